use std::time::Duration;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::*;

/// When to submit a task, again and again.
#[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ScheduleSpec {
    /// Five fields, or six with seconds first. Give this or `every`.
    #[schema(examples("30 2 * * *"))]
    pub(crate) cron: Option<String>,
    /// An IANA zone for `cron`. The default is UTC.
    pub(crate) timezone: Option<String>,
    pub(crate) every: Option<Span>,
    /// Whether a run may be submitted while the one before is live.
    #[serde(default)]
    pub(crate) overlap: bool,
    #[serde(default)]
    pub(crate) missed: Missed,
    /// The schedule ends after this many runs.
    pub(crate) max_runs: Option<u64>,
    pub(crate) task: Submission,
}

/// What a schedule does about runs that fell due while no server was up.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Missed {
    /// One run makes up for all.
    #[default]
    Once,
    /// They are dropped.
    Skip,
    /// Each is run, up to `limits.missed_runs`.
    All,
}

words_from_serde!(Missed);

impl ScheduleSpec {
    /// Submits `task` at the times of a cron expression: five fields, or six with seconds first.
    pub fn cron(expression: impl Into<String>, task: Submission) -> Self {
        Self { cron: Some(expression.into()), task, ..Self::default() }
    }

    /// Submits `task` at an interval, first one interval from now.
    pub fn every(interval: Duration, task: Submission) -> Self {
        Self { every: Some(interval.into()), task, ..Self::default() }
    }

    setters! {
        /// The IANA zone of the cron expression. The default is UTC.
        timezone: &str;
        /// Ends the schedule after this many runs.
        max_runs: u64;
    }

    /// Lets a run be submitted while the one before is live.
    #[must_use]
    pub fn overlap(self) -> Self {
        Self { overlap: true, ..self }
    }

    /// What to do about runs that fell due while no server was up.
    #[must_use]
    pub fn missed(self, missed: Missed) -> Self {
        Self { missed, ..self }
    }
}

/// A stored schedule.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Schedule {
    /// Its runs carry this in the tag `sandmill.schedule`.
    pub name: String,
    /// What it submits, and when.
    pub spec: ScheduleSpec,
    /// Whether it is paused.
    pub paused: bool,
    /// Whether the config file declares it.
    pub from_config: bool,
    /// When it next fires, unless it is paused or has ended.
    pub next_run: Option<Timestamp>,
    /// When it last fired.
    pub last_run: Option<Timestamp>,
    /// The task of its latest run.
    pub last_task: Option<TaskId>,
    /// Why its latest run could not be submitted.
    pub error: Option<String>,
    /// How many runs it has submitted.
    pub runs: u64,
    /// The runs before the latest that may still be live, when missed ones have been queued behind each other.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) earlier_tasks: Vec<TaskId>,
    /// What a typed task of the Rust library has declared for itself.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<TaskDefaults>)]
    pub(crate) task_defaults: Option<Box<TaskDefaults>>,
}
