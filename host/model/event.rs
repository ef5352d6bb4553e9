use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::*;

/// A change of a task, a plugin, a schedule, a pause or the limits.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Event {
    /// Rises by one with each event, across restarts and nodes.
    pub number: u64,
    /// When it happened.
    pub time: Timestamp,
    /// What happened.
    pub kind: EventKind,
    /// The task that it happened to.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub task: Option<TaskHeader>,
    /// The plugin, schedule or pause that it happened to.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    /// An error, a reason or a digest.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub message: Option<String>,
    /// Set on `progress` events.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub progress: Option<Box<Progress>>,
}

impl Event {
    /// The number and the time are filled in at the commit.
    pub(crate) fn new(kind: EventKind) -> Self {
        Self { number: 0, time: Timestamp::default(), kind, task: None, name: None, message: None, progress: None }
    }

    pub(crate) fn named(kind: EventKind, name: impl Into<String>, message: Option<String>) -> Self {
        Self { name: Some(name.into()), message, ..Self::new(kind) }
    }

    pub(crate) fn of_task(kind: EventKind, task: &TaskRecord) -> Self {
        let header = TaskHeader {
            id: task.id,
            state: task.state,
            tags: task.details.tags.clone(),
            task_type: task.task_type.clone(),
            key: task.key.clone(),
            label: task.details.label.clone(),
            group: task.group.clone(),
        };
        Self { task: Some(header), ..Self::new(kind) }
    }
}

/// What every event says about its task.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct TaskHeader {
    /// The task's number.
    pub id: TaskId,
    /// Its state after the change.
    pub state: State,
    /// Its tags.
    pub tags: Tags,
    #[serde(rename = "type")]
    #[schema(value_type = String)]
    task_type: Name,
    #[schema(value_type = Option<String>)]
    key: Option<Name>,
    #[schema(value_type = Option<String>)]
    label: Option<Name>,
    #[schema(value_type = Option<String>)]
    group: Option<Name>,
}

impl TaskHeader {
    /// The task's type.
    pub fn task_type(&self) -> &str {
        &self.task_type
    }

    /// The key that it was given.
    pub fn key(&self) -> Option<&str> {
        self.key.as_deref()
    }

    /// Its name for people.
    pub fn label(&self) -> Option<&str> {
        self.label.as_deref()
    }

    /// Its group.
    pub fn group(&self) -> Option<&str> {
        self.group.as_deref()
    }
}

/// What an [`Event`] reports.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum EventKind {
    /// A task was created.
    Submitted,
    /// An attempt began.
    Started,
    /// A running task reported progress.
    Progress,
    /// An attempt failed, and another will follow.
    Retrying,
    /// A task is queued again: unblocked, snoozed, interrupted, resumed, revived or at its next stage.
    Queued,
    /// A task waits for its children.
    Waiting,
    /// A task waits to be resumed.
    Suspended,
    /// A task, or what `name` says, was paused.
    Paused,
    /// A pause ended.
    Resumed,
    /// A running guest gave its slot to a realtime task.
    Frozen,
    /// A frozen guest runs on.
    Thawed,
    /// A task's priority, due time, timeout or payload changed.
    Edited,
    /// A task completed.
    Completed,
    /// A task failed.
    Failed,
    /// A task was cancelled.
    Cancelled,
    /// A task's `ttl` ran out.
    Expired,
    /// A task was replaced.
    Superseded,
    /// A finished task was deleted on request.
    Deleted,
    /// A version of a plugin began to serve.
    PluginLoaded,
    /// A version of a plugin began to take a share of attempts.
    PluginCanary,
    /// A plugin file was refused.
    PluginRejected,
    /// A plugin went back to its earlier version.
    PluginRolledBack,
    /// A plugin's file has gone.
    PluginRemoved,
    /// A schedule was added, changed, paused or resumed.
    ScheduleChanged,
    /// A schedule was removed.
    ScheduleRemoved,
    /// The limits changed.
    LimitsChanged,
    /// The subscriber has missed events up to this number. No filter hides it.
    Missed,
}

words_from_serde!(EventKind);

/// Selects events. All conditions must hold.
#[derive(Debug, Clone, Default)]
pub struct EventFilter {
    pub(crate) kinds: Vec<EventKind>,
    pub(crate) tags: Vec<(String, String)>,
    pub(crate) task: Option<TaskId>,
    pub(crate) task_type: Option<String>,
    pub(crate) plugin: Option<String>,
    pub(crate) group: Option<String>,
    pub(crate) after: Option<u64>,
}

impl EventFilter {
    /// Events of this kind. Several calls select any of several kinds.
    #[must_use]
    pub fn kind(mut self, kind: EventKind) -> Self {
        self.kinds.push(kind);
        self
    }

    /// Events of tasks that have this tag.
    #[must_use]
    pub fn tag(mut self, key: impl Into<String>, value: impl Into<String>) -> Self {
        self.tags.push((key.into(), value.into()));
        self
    }

    setters! {
        /// Events of this task.
        task: TaskId;
        /// Events of tasks of this type.
        task_type: &str;
        /// Events of this plugin and its tasks.
        plugin: &str;
        /// Events of tasks in this group.
        group: &str;
        /// Starts after the event with this number, instead of now.
        after: u64;
    }

    pub(crate) fn matches(&self, event: &Event) -> bool {
        let task = event.task.as_ref();
        let task_type = task.map(TaskHeader::task_type);
        let plugin = task_type.map(names::plugin_of).or(event.name.as_deref());
        let agrees = |wanted: Option<&str>, actual: Option<&str>| wanted.is_none() || wanted == actual;
        (self.kinds.is_empty() || self.kinds.contains(&event.kind))
            && self.task.is_none_or(|id| task.is_some_and(|task| task.id == id))
            && agrees(self.task_type.as_deref().map(names::canonical_type), task_type)
            && agrees(self.plugin.as_deref(), plugin)
            && agrees(self.group.as_deref(), task.and_then(TaskHeader::group))
            && self.tags.iter().all(|(key, value)| task.and_then(|task| task.tags.get(key)) == Some(value))
    }
}
