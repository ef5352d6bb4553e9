use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{IoBytes, Name, Timestamp, is_default, words_from_serde};

/// One run of a task.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Attempt {
    /// Counts from 1 over the task's whole life.
    pub number: u32,
    /// The stage that it ran.
    pub stage: u32,
    /// The node that ran it.
    #[schema(value_type = String)]
    pub(crate) node: Name,
    /// The hex SHA-256 of the plugin file that ran it. A native executor has none.
    #[schema(value_type = Option<String>)]
    pub(crate) digest: Option<Name>,
    /// When it began.
    pub started_at: Timestamp,
    /// When it ended.
    pub finished_at: Option<Timestamp>,
    /// How it ended.
    pub outcome: Option<AttemptOutcome>,
    /// Why it did not succeed.
    pub error: Option<String>,
    /// The bytes that the host measured.
    pub io: IoBytes,
    /// The bytes that the executor reported itself.
    pub reported_io: IoBytes,
    /// The most memory that the guest held, in bytes.
    pub peak_memory: u64,
    /// The size of its stored log.
    pub log_size: u64,
}

impl Attempt {
    /// The name of the node that ran it.
    pub fn node(&self) -> &str {
        &self.node
    }

    /// The hex SHA-256 of the plugin file that ran it. A native executor has none.
    pub fn digest(&self) -> Option<&str> {
        self.digest.as_deref()
    }
}

/// The stored form of an [`Attempt`]: every task carries one, so it is as short as it can be.
#[derive(Serialize, Deserialize)]
#[serde(remote = "Attempt")]
pub(crate) struct StoredAttempt {
    #[serde(rename = "n")]
    number: u32,
    #[serde(default, skip_serializing_if = "is_default")]
    stage: u32,
    #[serde(rename = "on")]
    node: Name,
    #[serde(rename = "by", skip_serializing_if = "Option::is_none")]
    digest: Option<Name>,
    #[serde(rename = "at", with = "as_millis")]
    started_at: Timestamp,
    #[serde(rename = "to", default, with = "as_millis", skip_serializing_if = "Option::is_none")]
    finished_at: Option<Timestamp>,
    #[serde(rename = "as", skip_serializing_if = "Option::is_none")]
    outcome: Option<AttemptOutcome>,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<String>,
    #[serde(default, skip_serializing_if = "is_default")]
    io: IoBytes,
    #[serde(default, skip_serializing_if = "is_default")]
    reported_io: IoBytes,
    #[serde(rename = "mem", default, skip_serializing_if = "is_default")]
    peak_memory: u64,
    #[serde(default, skip_serializing_if = "is_default")]
    log_size: u64,
}

/// Times as numbers, which are shorter and quicker to write than text.
mod as_millis {
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    use super::Timestamp;

    pub fn serialize<S: Serializer>(
        time: &(impl Copy + Into<Option<Timestamp>>),
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        (*time).into().map(Timestamp::as_millis).serialize(serializer)
    }

    pub fn deserialize<'de, D: Deserializer<'de>, T: From<Timestamp>>(deserializer: D) -> Result<T, D::Error> {
        i64::deserialize(deserializer).map(|millis| Timestamp::from_millis(millis).into())
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct AttemptRecord(#[serde(with = "StoredAttempt")] pub Attempt);

/// How an attempt ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum AttemptOutcome {
    /// It gave a result.
    Completed,
    /// It asked for the next stage.
    NextStage,
    /// It asked to be resumed from outside.
    Suspended,
    /// It asked to run later.
    Snoozed,
    /// It failed in a way that another attempt may not.
    Retryable,
    /// It failed for good.
    Failed,
    /// Its task was cancelled or superseded.
    Cancelled,
    /// It was stopped or lost through no fault of its own, and cost no attempt.
    Interrupted,
}

words_from_serde!(AttemptOutcome);

/// How far a running task has come.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Progress {
    /// From 0 to 1, where it is known.
    pub fraction: Option<f64>,
    /// The executor's own words.
    pub message: Option<String>,
    /// Bytes moved so far.
    pub bytes_done: Option<u64>,
    /// Bytes to move in all.
    pub bytes_total: Option<u64>,
    /// The smoothed rate.
    pub bytes_per_second: Option<f64>,
    /// The time left at that rate.
    pub seconds_left: Option<f64>,
    /// True when the executor has reported nothing, and the figures come from its type's history.
    pub estimated: bool,
}
