use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::*;

/// Selects tasks, live and finished. All conditions must hold.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Filter {
    pub(crate) states: Vec<State>,
    pub(crate) tags: Vec<(String, String)>,
    pub(crate) tag_prefixes: Vec<(String, String)>,
    pub(crate) reason: Option<FailureReason>,
    pub(crate) task_type: Option<String>,
    pub(crate) plugin: Option<String>,
    pub(crate) group: Option<String>,
    pub(crate) parent: Option<TaskId>,
    pub(crate) depends_on: Option<TaskId>,
    pub(crate) key: Option<String>,
    pub(crate) since: Option<Timestamp>,
    pub(crate) until: Option<Timestamp>,
    pub(crate) all: bool,
}

impl Filter {
    /// A filter with no conditions yet. Calls that change tasks refuse it until it has one.
    pub fn new() -> Self {
        Self::default()
    }

    /// Every task, even in a call that changes them.
    pub fn all() -> Self {
        Self { all: true, ..Self::default() }
    }

    /// Tasks in this state. Several calls select any of several states.
    #[must_use]
    pub fn state(mut self, state: State) -> Self {
        self.states.push(state);
        self
    }

    /// Tasks that have this tag.
    #[must_use]
    pub fn tag(mut self, key: impl Into<String>, value: impl Into<String>) -> Self {
        self.tags.push((key.into(), value.into()));
        self
    }

    /// Tasks whose value for the tag starts with `prefix`.
    #[must_use]
    pub fn tag_prefix(mut self, key: impl Into<String>, prefix: impl Into<String>) -> Self {
        self.tag_prefixes.push((key.into(), prefix.into()));
        self
    }

    setters! {
        /// Tasks that failed for this reason.
        reason: FailureReason;
        /// Tasks of this type.
        task_type: &str;
        /// Tasks of any of this plugin's types.
        plugin: &str;
        /// Tasks in this group.
        group: &str;
        /// The children of this task.
        parent: TaskId;
        /// The live tasks that depend on this one.
        depends_on: TaskId;
        /// Tasks that were given this key.
        key: &str;
        /// Tasks submitted at or after this time.
        since: Timestamp;
        /// Tasks submitted before this time.
        until: Timestamp;
    }

    pub(crate) fn is_empty(&self) -> bool {
        *self == Self { all: self.all, ..Self::default() }
    }

    pub(crate) fn check_deliberate(&self) -> Result<()> {
        if self.is_empty() && !self.all {
            return Err(Error::invalid("the filter is empty; add a condition, or pass `all` to act on every task"));
        }
        // An unset shell variable must not widen a change.
        if let Some((key, _)) = self.tag_prefixes.iter().find(|(_, prefix)| prefix.is_empty() && !self.all) {
            let key = names::clip(key, 80);
            return Err(Error::invalid(format!(
                "the prefix for the tag {key} is empty; give one, or pass `all` to act on every task with that tag"
            )));
        }
        Ok(())
    }
}

/// Which part of a list to return. The default is the newest 50 tasks.
#[derive(Debug, Clone, Default)]
pub struct Page {
    pub(crate) limit: Option<u32>,
    pub(crate) cursor: Option<String>,
    pub(crate) oldest_first: bool,
}

impl Page {
    pub(crate) const LARGEST: u32 = 1000;

    setters! {
        /// At most this many tasks, up to 1,000.
        limit: u32;
        /// Goes on from an earlier page's [`next_cursor`](TaskList::next_cursor).
        cursor: &str;
    }

    /// Lists by rising id.
    #[must_use]
    pub fn oldest_first(self) -> Self {
        Self { oldest_first: true, ..self }
    }
}

/// One page of tasks.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct TaskList {
    /// The tasks on this page.
    pub tasks: Vec<Task>,
    /// Where the next page starts, if there is one.
    pub next_cursor: Option<String>,
}

/// What to break totals down by.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum GroupBy {
    /// The values of the tag with this key.
    Tag(String),
    /// Task types.
    Type,
    /// Groups.
    Group,
}
