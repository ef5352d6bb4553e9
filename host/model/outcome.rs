use std::time::Duration;

use serde::Serialize;

use super::{Name, TaskId};

/// How an attempt ends when it does not fail.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outcome {
    /// The result. With children, the task completes once they have.
    Completed(Vec<u8>),
    /// Runs again at the next stage, with this state, when the children have ended.
    NextStage(Vec<u8>),
    /// Gives up the slot until the task is resumed. The text says why.
    Suspend(String),
    /// Runs again after this long, at no cost in attempts.
    Snooze(Duration),
}

impl Outcome {
    /// Completes with the JSON form of `result`.
    pub fn json(result: &impl Serialize) -> Result<Self, TaskError> {
        let json = serde_json::to_vec(result);
        json.map(Self::Completed).map_err(|error| TaskError::permanent(format!("the result has no JSON form: {error}")))
    }
}

/// How an attempt fails. Any error converts to a retryable one, so `?` works.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TaskError {
    pub(crate) message: String,
    pub(crate) permanent: bool,
    pub(crate) retry_after: Option<Duration>,
}

impl TaskError {
    /// Another attempt may succeed.
    pub fn retryable(message: impl Into<String>) -> Self {
        Self { message: message.into(), permanent: false, retry_after: None }
    }

    /// Another attempt may succeed after `wait`, which replaces the backoff.
    pub fn retry_after(message: impl Into<String>, wait: Duration) -> Self {
        Self { retry_after: Some(wait), ..Self::retryable(message) }
    }

    /// No other attempt can succeed.
    pub fn permanent(message: impl Into<String>) -> Self {
        Self { permanent: true, ..Self::retryable(message) }
    }
}

impl std::fmt::Display for TaskError {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.message)
    }
}

impl<E: std::error::Error> From<E> for TaskError {
    fn from(error: E) -> Self {
        Self::retryable(error_chain(&error))
    }
}

/// An error with its causes, on one line.
pub(crate) fn error_chain(error: &dyn std::error::Error) -> String {
    let mut text = error.to_string();
    for cause in std::iter::successors(error.source(), |cause| cause.source()) {
        let cause = cause.to_string();
        if !text.contains(&cause) {
            text = format!("{text}: {cause}");
        }
    }
    text
}

/// How a child of the previous stage ended.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct ChildOutcome {
    /// The child's id.
    pub id: TaskId,
    pub(crate) task_type: Name,
    /// Its result, or why it did not complete.
    pub output: Result<Vec<u8>, String>,
}

impl ChildOutcome {
    /// The child's type.
    pub fn task_type(&self) -> &str {
        &self.task_type
    }
}
