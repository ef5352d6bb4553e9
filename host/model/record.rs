//! A task as it is stored.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::*;

pub type NodeId = u64;
pub type KeyHash = [u8; 32];

/// Larger payloads and results live in their own table, so that scans and state changes never touch them.
pub const LARGEST_INLINE: usize = 512;

/// One row of the live or the history table.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct TaskRecord {
    pub id: TaskId,
    pub task_type: Name,
    pub group: Option<Name>,
    pub state: State,
    pub priority: Priority,
    pub created_at: Timestamp,
    pub due_at: Timestamp,
    pub finished_at: Option<Timestamp>,
    /// The node that has claimed or is running the task.
    pub node: Option<NodeId>,
    pub parent: Option<TaskId>,
    /// The task, submitted from outside, from which this one comes through children and follow-ups.
    pub origin: Option<TaskId>,
    pub key: Option<Name>,
    pub key_hash: Option<KeyHash>,
    pub expected_io: IoBytes,
    /// Measured over all attempts that have ended.
    pub actual_io: IoBytes,
    /// `None` when it is stored as a blob.
    pub payload: Option<Bytes>,
    /// `None` when it is stored as a blob, or there is none.
    pub result: Option<Bytes>,
    pub details: Details,
}

/// Declares a struct whose stored JSON leaves out the fields that have their default value.
macro_rules! sparse {
    ($(#[$meta:meta])* pub struct $name:ident { $($(#[$field_meta:meta])* pub $field:ident: $type:ty,)+ }) => {
        $(#[$meta])*
        #[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
        #[serde(default)]
        pub struct $name {
            $($(#[$field_meta])* #[serde(skip_serializing_if = "is_default")] pub $field: $type,)+
        }
    };
}

sparse! {
    /// What no query selects by. It is stored as JSON, so a field's name and default are part of the format.
    /// The fields that every task has are stored under short names, because the writer's time follows its bytes.
    pub struct Details {
        /// Rises whenever a claim on the task ends. It is the token that fences stale attempts.
        #[serde(rename = "rev")]
        pub revision: u32,
        pub label: Option<Name>,
        pub tags: Tags,
        pub args: Vec<String>,
        #[serde(rename = "ms")]
        pub timeout_ms: u64,
        #[serde(rename = "max")]
        pub max_attempts: u32,
        pub backoff: Backoff,
        /// The opposite of `fail_fast`.
        pub tolerates_failures: bool,
        pub on_dependency_failure: OnDependencyFailure,
        pub ttl: Option<Span>,
        pub expires_at: Option<Timestamp>,
        #[serde(rename = "in")]
        pub payload_size: u64,
        #[serde(rename = "out")]
        pub result_size: Option<u64>,
        pub stage: u32,
        /// Runs of the current stage that count towards `max_attempts` and have ended.
        pub spent_attempts: u32,
        pub interruptions: u32,
        /// Earlier attempts are rows of their own.
        #[serde(rename = "try")]
        pub last_attempt: Option<Box<AttemptRecord>>,
        pub progress: Option<Box<Progress>>,
        pub reported_io: IoBytes,
        pub error: Option<String>,
        pub reason: Option<FailureReason>,
        /// The stage under which the saved state is stored.
        pub state_stage: Option<u32>,
        pub has_signal: bool,

        pub suspended_for: Option<String>,
        pub pause: Option<TaskPause>,
        pub depth: u32,
        pub root: Option<TaskId>,
        /// Kept on the root of a tree.
        pub descendants: u64,
        pub wait: Option<Box<ChildWait>>,
        /// The children of the previous stage.
        pub children: IdRange,
        /// Holds the ids of all descendants whose stage a retry has repeated.
        pub replaced: IdRange,
        pub depends_on: Vec<TaskId>,
        /// The run that this one was put behind, by `requeue` or by a schedule.
        pub follows: Option<TaskId>,
        pub open_dependencies: u32,
        /// Whether it was retried before its cancelled guest and its cancel hook had ended.
        pub awaits_hook: bool,
        pub has_dependents: bool,
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct TaskPause {
    pub until: Option<Timestamp>,
    pub interrupt: bool,
}

/// The children of one stage get consecutive ids.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct IdRange {
    pub first: u64,
    pub count: u64,
}

impl IdRange {
    pub fn contains(self, id: TaskId) -> bool {
        (self.first..self.first + self.count).contains(&id.0)
    }

    pub fn ids(self) -> impl Iterator<Item = TaskId> {
        (self.first..self.first + self.count).map(TaskId)
    }
}

/// What a waiting parent waits for, and what it does then.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ChildWait {
    pub children: IdRange,
    pub open: u64,
    pub failed: u64,
    pub then: AfterChildren,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AfterChildren {
    Complete,
    NextStage,
    Suspend,
}

/// Names one of a task's blobs.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum BlobKey {
    Payload,
    Result,
    /// The saved state of a stage.
    State(u32),
    Signal,
    /// The log of an attempt.
    Log(u32),
    HookLog,
}

sparse! {
    /// What admission and the counts need to know about a live task.
    pub struct Placement {
        pub id: TaskId,
        pub task_type: Name,
        pub group: Option<Name>,
        pub state: State,
        pub priority: Priority,
        pub due_ms: i64,
        pub alarm_at: Option<Timestamp>,
        pub node: Option<NodeId>,
        pub origin: Option<TaskId>,
        pub key_prefix: Option<u64>,
        pub expected_io: IoBytes,
        /// Whether a pause wants its running attempt stopped.
        pub interrupted: bool,
    }
}

/// Enough of a key's hash to find its holder among a few candidates.
pub fn key_prefix(hash: &[u8]) -> Option<u64> {
    hash.first_chunk().map(|bytes| u64::from_be_bytes(*bytes))
}

/// Proof that an attempt may write to its task.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Ticket {
    pub id: TaskId,
    pub revision: u32,
}

impl TaskRecord {
    pub fn ticket(&self) -> Ticket {
        Ticket { id: self.id, revision: self.details.revision }
    }

    /// The news of a start comes some time after it, so a claimed task counts as running until it is given back.
    pub fn may_be_running(&self) -> bool {
        self.node.is_some()
    }

    pub fn attempt(&self) -> Option<&Attempt> {
        self.details.last_attempt.as_ref().map(|record| &record.0)
    }

    pub fn attempt_mut(&mut self) -> Option<&mut Attempt> {
        self.details.last_attempt.as_mut().map(|record| &mut record.0)
    }

    pub fn attempt_count(&self) -> u32 {
        self.attempt().map_or(0, |attempt| attempt.number)
    }

    /// When `ttl` ends the task, unless it starts first. The later stages of work that is under way never expire.
    pub fn expiry(&self) -> Option<Timestamp> {
        let waits = self.state == State::Suspended || (self.state.is_queued() && self.details.stage == 0);
        self.details.expires_at.filter(|_| waits)
    }

    /// When time alone next changes the task's state.
    pub fn alarm_at(&self) -> Option<Timestamp> {
        let pause_ends = self.details.pause.and_then(|pause| pause.until).filter(|_| self.state == State::Paused);
        self.expiry().into_iter().chain(pause_ends).min()
    }

    pub fn placement(&self) -> Option<Placement> {
        (!self.state.is_final()).then(|| Placement {
            id: self.id,
            task_type: self.task_type.clone(),
            group: self.group.clone(),
            state: self.state,
            priority: self.priority,
            due_ms: self.due_at.as_millis(),
            alarm_at: self.alarm_at(),
            node: self.node,
            origin: self.origin,
            key_prefix: self.key_hash.and_then(|hash| key_prefix(&hash)),
            expected_io: self.expected_io,
            interrupted: self.may_be_running() && self.details.pause.is_some_and(|pause| pause.interrupt),
        })
    }

    /// False only if the task certainly has no blobs and no earlier attempts.
    pub fn may_have_attachments(&self) -> bool {
        let details = &self.details;
        self.payload.is_none()
            || (self.result.is_none() && details.result_size.is_some())
            || self.attempt().is_some_and(|attempt| attempt.number > 1 || attempt.log_size > 0)
            || details.state_stage.is_some()
            || details.descendants > 0
            || details.stage > 0
            || self.state != State::Completed
    }

    /// Why a task that has ended has no result.
    pub fn failure_text(&self) -> String {
        self.details.error.clone().unwrap_or_else(|| self.state.to_string())
    }
}
