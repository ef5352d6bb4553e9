use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// The result of a call to the scheduler.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call was refused. The message names the cause and, where there is one, the fix.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error, Serialize, Deserialize, ToSchema)]
#[error("{message}")]
pub struct Error {
    code: ErrorCode,
    message: String,
}

/// The kind of an [`Error`], as in the `code` field of the HTTP API.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ErrorCode {
    /// The input is malformed or contradicts itself.
    Invalid,
    /// No plugin or executor serves the task type.
    UnknownType,
    /// The payload fails the executor's schema.
    InvalidPayload,
    /// A dependency is missing, or dependencies form a cycle.
    InvalidDependency,
    /// The input passes a size limit.
    TooLarge,
    /// There is no such task, schedule, plugin or route.
    NotFound,
    /// The route does not take this method.
    MethodNotAllowed,
    /// A live task holds the key, and the submission asked for `reject`.
    Duplicate,
    /// The task's state does not allow the change.
    Conflict,
    /// `max_pending` is reached. Try again later.
    QueueFull,
    /// The request has no valid token.
    Unauthorized,
    /// The request's token, host or origin may not do this.
    Forbidden,
    /// The store is failing or the scheduler has stopped.
    Unavailable,
    /// The awaited task did not complete.
    TaskFailed,
    /// The configuration, the database or the machine does not allow a start.
    Setup,
}

impl Error {
    pub(crate) fn new(code: ErrorCode, message: impl Into<String>) -> Self {
        Self { code, message: message.into() }
    }

    pub(crate) fn invalid(message: impl Into<String>) -> Self {
        Self::new(ErrorCode::Invalid, message)
    }

    pub(crate) fn too_large(message: impl Into<String>) -> Self {
        Self::new(ErrorCode::TooLarge, message)
    }

    pub(crate) fn not_found(message: impl Into<String>) -> Self {
        Self::new(ErrorCode::NotFound, message)
    }

    pub(crate) fn conflict(message: impl Into<String>) -> Self {
        Self::new(ErrorCode::Conflict, message)
    }

    pub(crate) fn unavailable(message: impl Into<String>) -> Self {
        Self::new(ErrorCode::Unavailable, message)
    }

    pub(crate) fn stopped() -> Self {
        Self::unavailable("the scheduler has stopped")
    }

    pub(crate) fn setup(message: impl Into<String>) -> Self {
        Self::new(ErrorCode::Setup, message)
    }

    pub(crate) fn no_such_task(id: super::TaskId) -> Self {
        Self::not_found(format!("there is no task {id}; it never existed, or it has left the history"))
    }

    pub(crate) fn task_failed(id: super::TaskId, state: super::State, error: Option<&str>) -> Self {
        let was = if state.was_stopped() { "was " } else { "" };
        let why = error.map(|error| format!(": {error}")).unwrap_or_default();
        Self::new(ErrorCode::TaskFailed, format!("task {id} {was}{state}{why}"))
    }

    /// Says where the fault lies, as in `tasks[3]: …`.
    pub(crate) fn at(self, place: impl std::fmt::Display) -> Self {
        Self::new(self.code, format!("{place}: {}", self.message))
    }

    /// The kind of error.
    pub fn code(&self) -> ErrorCode {
        self.code
    }

    /// The text for people.
    pub fn message(&self) -> &str {
        &self.message
    }
}
