use std::collections::BTreeMap;

use serde_json::{Map, Value};

use crate::{Decode, Encode, Error, IoBytes, Result, ResultExt};

/// A new task, for [`Context::spawn_child`](crate::Context::spawn_child) or
/// [`Context::submit`](crate::Context::submit).
///
/// ```
/// # fn fan_out(context: &sandmill_sdk::Context) -> sandmill_sdk::Result<()> {
/// use sandmill_sdk::{Submission, json};
///
/// let page = Submission::new(":page", json!({ "number": 1 }))?;
/// context.spawn_child(page.tag("book", "Emma").option("timeout", "5m"))?;
/// # Ok(()) }
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Submission {
    /// `plugin:executor`, a bare plugin name, or `:executor` for one of this plugin's own.
    pub task_type: String,
    /// The encoded payload.
    pub payload: Vec<u8>,
    /// Lower runs first.
    pub priority: Option<u8>,
    /// The group whose limits apply.
    pub group: Option<String>,
    /// Tags of its own; a child also inherits its parent's.
    pub tags: BTreeMap<String, String>,
    /// The estimate for the IO budget.
    pub expected_io: Option<IoBytes>,
    /// Further fields of the HTTP API's submission.
    pub options: Map<String, Value>,
}

impl Submission {
    /// A task of `task_type`. Another plugin's types need the operator's `spawn` grant.
    pub fn new(task_type: impl Into<String>, payload: impl Encode) -> Result<Self> {
        Ok(Self {
            task_type: task_type.into(),
            payload: payload.encode()?,
            priority: None,
            group: None,
            tags: BTreeMap::new(),
            expected_io: None,
            options: Map::new(),
        })
    }

    /// Lower runs first. A spawned task is never more urgent than the one that spawned it.
    #[must_use]
    pub fn priority(self, priority: u8) -> Self {
        Self { priority: Some(priority), ..self }
    }

    /// Puts the task under a group's concurrency and rate limits.
    #[must_use]
    pub fn group(self, group: impl Into<String>) -> Self {
        Self { group: Some(group.into()), ..self }
    }

    /// Adds a tag.
    #[must_use]
    pub fn tag(mut self, key: impl Into<String>, value: impl Into<String>) -> Self {
        self.tags.insert(key.into(), value.into());
        self
    }

    /// Tells the IO budget how much the task will move.
    #[must_use]
    pub fn expected_io(self, bytes: IoBytes) -> Self {
        Self { expected_io: Some(bytes), ..self }
    }

    /// Sets a field of the HTTP API's submission: `key`, `on_duplicate`, `label`, `delay`, `run_at`, `ttl`,
    /// `timeout`, `max_attempts`, `backoff`, `args`, `fail_fast`, `ref`, `depends_on` (the refs of siblings) or
    /// `on_dependency_failure`. The host checks it when the task is spawned.
    #[must_use]
    pub fn option(mut self, name: impl Into<String>, value: impl Into<Value>) -> Self {
        self.options.insert(name.into(), value.into());
        self
    }
}

/// How a child of the previous stage ended.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ChildOutcome {
    /// The child's task id.
    pub id: u64,
    /// The child's task type.
    pub task_type: String,
    /// Its result, or why it has none.
    pub output: Result<Vec<u8>, String>,
}

impl ChildOutcome {
    /// The decoded result. A child that did not complete gives a permanent error.
    pub fn result<T: Decode>(self) -> Result<T> {
        let Self { id, task_type, output } = self;
        output.map_err(Error::permanent).and_then(T::decode).context(format_args!("child {id} ({task_type})"))
    }
}
