use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Error, json};

/// A task's number. Ids rise, and none is ever used twice.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, ToSchema)]
pub struct TaskId(pub u64);

impl fmt::Display for TaskId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl FromStr for TaskId {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        text.parse().map(Self).map_err(|_| Error::invalid(format!("{text:?} is not a task id, which is a number")))
    }
}

/// Gives a plain enum the words of its JSON form in flags, tables and messages too.
macro_rules! words_from_serde {
    ($($type:ty),+) => {$(
        impl std::fmt::Display for $type {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                serde::Serialize::serialize(self, f)
            }
        }

        impl std::str::FromStr for $type {
            type Err = $crate::model::Error;

            fn from_str(word: &str) -> std::result::Result<Self, $crate::model::Error> {
                $crate::model::parse_word(word)
            }
        }
    )+};
}
pub(crate) use words_from_serde;

pub(crate) fn parse_word<T: serde::de::DeserializeOwned>(word: &str) -> Result<T, Error> {
    json::from_value(&word.into())
}

/// Where a task is in its life.
// The numbers are stored.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum State {
    /// Queued, delayed or backing off.
    #[default]
    Pending = 0,
    /// Waiting for its dependencies, or after a retry for its cancel hook.
    Blocked = 1,
    /// An attempt is under way.
    Running = 2,
    /// Waiting for its children.
    Waiting = 3,
    /// Waiting to be resumed from outside.
    Suspended = 4,
    /// Held by an operator.
    Paused = 5,
    /// Ended with a result.
    Completed = 16,
    /// Ended with an error.
    Failed = 17,
    /// Ended on request.
    Cancelled = 18,
    /// Waited longer than its `ttl`.
    Expired = 19,
    /// Replaced by a newer task with the same key.
    Superseded = 20,
}

impl State {
    pub(crate) const ALL: [Self; 11] = [
        Self::Pending,
        Self::Blocked,
        Self::Running,
        Self::Waiting,
        Self::Suspended,
        Self::Paused,
        Self::Completed,
        Self::Failed,
        Self::Cancelled,
        Self::Expired,
        Self::Superseded,
    ];

    /// Whether the task has ended.
    pub fn is_final(self) -> bool {
        self >= Self::Completed
    }

    /// Whether the task was ended from outside, which calls for its cancel hook.
    pub(crate) fn was_stopped(self) -> bool {
        matches!(self, Self::Cancelled | Self::Superseded)
    }

    /// Whether `retry` can revive the task.
    pub(crate) fn can_be_retried(self) -> bool {
        matches!(self, Self::Failed | Self::Cancelled | Self::Expired)
    }

    /// Whether the task counts towards `max_pending`.
    pub(crate) fn is_queued(self) -> bool {
        matches!(self, Self::Pending | Self::Blocked | Self::Paused)
    }

    pub(crate) fn from_code(code: i64) -> Option<Self> {
        Self::ALL.into_iter().find(|state| *state as i64 == code)
    }
}

/// Why a task failed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum FailureReason {
    /// The executor said that another attempt cannot succeed.
    Permanent,
    /// All attempts are spent. These tasks are the dead letters.
    Exhausted,
    /// A child did not complete.
    Child,
    /// A dependency did not complete.
    Dependency,
    /// The server died under it too many times.
    Interrupted,
}

words_from_serde!(State, FailureReason);
