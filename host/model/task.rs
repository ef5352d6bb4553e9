use std::time::Duration;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::*;

/// A task as callers see it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Task {
    /// Its number.
    pub id: TaskId,
    /// `plugin:executor`.
    #[serde(rename = "type")]
    pub task_type: String,
    /// Where it is in its life.
    pub state: State,
    /// Why it failed.
    pub reason: Option<FailureReason>,
    /// The latest error, until the task completes.
    pub error: Option<String>,
    /// What holds it back.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub waiting_for: Option<WaitingFor>,
    /// How far it has come.
    pub progress: Option<Progress>,
    /// Its name for people.
    pub label: Option<String>,
    /// The key that it was given.
    pub key: Option<String>,
    /// The group whose limits it shares.
    pub group: Option<String>,
    /// Its own tags and those that it inherited.
    pub tags: Tags,
    /// Lower runs first.
    pub priority: Priority,
    /// The arguments of a WASI command.
    pub args: Vec<String>,
    /// The bound on one attempt.
    #[serde(with = "as_span")]
    #[schema(value_type = Span)]
    pub timeout: Duration,
    /// How often one stage may run.
    pub max_attempts: u32,
    /// The wait between attempts.
    pub backoff: Backoff,
    /// Whether the first child that does not complete fails it.
    pub fail_fast: bool,
    /// The task that spawned it.
    pub parent: Option<TaskId>,
    /// The tasks that must end first.
    pub depends_on: Vec<TaskId>,
    /// What happens if one of those does not complete.
    pub on_dependency_failure: OnDependencyFailure,
    /// Counts from 0.
    pub stage: u32,
    /// When it was submitted.
    pub created_at: Timestamp,
    /// When it is or was next due.
    pub run_at: Timestamp,
    /// When its `ttl` runs out.
    pub expires_at: Option<Timestamp>,
    /// When its latest attempt began.
    pub started_at: Option<Timestamp>,
    /// When it ended.
    pub finished_at: Option<Timestamp>,
    /// In bytes.
    pub payload_size: u64,
    /// In bytes, once it has completed.
    pub result_size: Option<u64>,
    /// The submitter's estimate.
    pub expected_io: IoBytes,
    /// What the host measured, over all attempts.
    pub actual_io: IoBytes,
    /// What the executor reported, over all attempts.
    pub reported_io: IoBytes,
    /// Oldest first: the latest 100 for a single task, and the latest one in a list.
    pub attempts: Vec<Attempt>,
}

/// Why a task is not running.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct WaitingFor {
    /// What holds it.
    pub gate: Gate,
    /// The same for people, with names and figures.
    pub message: String,
    /// When the hold ends, where that is known.
    pub until: Option<Timestamp>,
}

/// Something that can hold a task back.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Gate {
    /// Its due time: a delay, a backoff or a snooze.
    Time,
    /// The tasks that it depends on.
    Dependencies,
    /// Its children.
    Children,
    /// The end of its cancelled attempt, and of its cancel hook.
    Cleanup,
    /// A resume from outside.
    Signal,
    /// A pause, or a scheduler that is not dispatching.
    Pause,
    /// A plugin that serves its type.
    Plugin,
    /// A free slot, or a concurrency limit.
    Concurrency,
    /// A rate limit.
    Rate,
    /// Pressure on the machine.
    Pressure,
    /// The IO budget.
    IoBudget,
}

words_from_serde!(Gate);

impl WaitingFor {
    pub(crate) fn new(gate: Gate, message: impl Into<String>) -> Self {
        Self { gate, message: message.into(), until: None }
    }

    pub(crate) fn until(self, until: Option<Timestamp>) -> Self {
        Self { until, ..self }
    }
}

impl Task {
    pub(crate) fn new(record: TaskRecord, mut attempts: Vec<Attempt>) -> Self {
        let running = record.attempt().filter(|attempt| attempt.outcome.is_none()).cloned().unwrap_or_default();
        let details = record.details;
        attempts.extend(details.last_attempt.map(|last| last.0));
        Self {
            id: record.id,
            task_type: record.task_type.into(),
            state: record.state,
            reason: details.reason,
            error: details.error,
            waiting_for: None,
            progress: details.progress.map(|progress| *progress),
            label: details.label.map(Into::into),
            key: record.key.map(Into::into),
            group: record.group.map(Into::into),
            tags: details.tags,
            priority: record.priority,
            args: details.args,
            timeout: Duration::from_millis(details.timeout_ms),
            max_attempts: details.max_attempts,
            backoff: details.backoff,
            fail_fast: !details.tolerates_failures,
            parent: record.parent,
            depends_on: details.depends_on.into_iter().chain(details.follows).collect(),
            on_dependency_failure: details.on_dependency_failure,
            stage: details.stage,
            created_at: record.created_at,
            run_at: record.due_at,
            expires_at: details.expires_at,
            started_at: attempts.last().map(|attempt| attempt.started_at),
            finished_at: record.finished_at,
            payload_size: details.payload_size,
            result_size: details.result_size.filter(|_| record.state == State::Completed),
            expected_io: record.expected_io,
            actual_io: record.actual_io.plus(running.io),
            reported_io: details.reported_io.plus(running.reported_io),
            attempts,
        }
    }
}
