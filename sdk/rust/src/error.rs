use std::fmt::{self, Display};
use std::time::Duration;

/// A result whose error is an [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an attempt failed, and whether another may follow.
///
/// Any standard error converts with `?` into a retryable one, with its sources in the message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    pub(crate) message: String,
    pub(crate) retry: Retry,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Retry {
    Never,
    WithBackoff,
    After(Duration),
}

impl Error {
    /// Fails the task for good.
    pub fn permanent(message: impl Display) -> Self {
        Self { message: message.to_string(), retry: Retry::Never }
    }

    /// Fails this attempt. If the task has another, it follows after the task's backoff.
    pub fn retryable(message: impl Display) -> Self {
        Self { message: message.to_string(), retry: Retry::WithBackoff }
    }

    /// Fails this attempt. If the task has another, it follows after `delay`.
    pub fn retry_after(message: impl Display, delay: Duration) -> Self {
        Self { message: message.to_string(), retry: Retry::After(delay) }
    }

    /// Whether this error fails the task for good.
    pub fn is_permanent(&self) -> bool {
        self.retry == Retry::Never
    }
}

impl Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.message)
    }
}

// `Error` is not a `std::error::Error` itself, or this would overlap with `From<T> for T`.
impl<E: Into<Box<dyn std::error::Error>>> From<E> for Error {
    fn from(error: E) -> Self {
        let error = error.into();
        let mut message = error.to_string();
        for source in std::iter::successors(error.source(), |source| source.source()) {
            // Many errors already quote their source.
            let cause = source.to_string();
            if !message.ends_with(&cause) {
                message = format!("{message}: {cause}");
            }
        }
        Self { message, retry: Retry::WithBackoff }
    }
}

/// Adjusts an error on its way up: `fs::read(path).context("cannot read the input").permanent()?`.
pub trait ResultExt<T> {
    /// Puts `what` before the error's message.
    fn context(self, what: impl Display) -> Result<T>;

    /// Makes the error fail the task for good.
    fn permanent(self) -> Result<T>;
}

impl<T, E: Into<Error>> ResultExt<T> for Result<T, E> {
    fn context(self, what: impl Display) -> Result<T> {
        self.map_err(Into::into).map_err(|error| Error { message: format!("{what}: {error}"), ..error })
    }

    fn permanent(self) -> Result<T> {
        self.map_err(|error| Error { retry: Retry::Never, ..error.into() })
    }
}
