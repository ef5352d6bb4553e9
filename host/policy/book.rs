//! All stored state that is not a task. It is small, so every node keeps the whole of it in memory.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::model::*;

/// One stored entry, or its removal.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct BookEntry {
    pub kind: Name,
    pub name: Name,
    pub json: Option<String>,
}

/// Named values of one kind, which remembers the names that have changed.
pub struct Chapter<V> {
    values: BTreeMap<Name, V>,
    changed: BTreeSet<Name>,
}

impl<V> Default for Chapter<V> {
    fn default() -> Self {
        Self { values: BTreeMap::new(), changed: BTreeSet::new() }
    }
}

impl<V: Serialize + DeserializeOwned> Chapter<V> {
    pub fn get(&self, name: &str) -> Option<&V> {
        self.values.get(name)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Name, &V)> {
        self.values.iter()
    }

    pub fn starting_with(&self, prefix: &str) -> impl Iterator<Item = &V> {
        let rest = self.values.range::<str, _>((Bound::Included(prefix), Bound::Unbounded));
        rest.take_while(move |(name, _)| name.starts_with(prefix)).map(|(_, value)| value)
    }

    pub fn is_empty(&self) -> bool {
        self.values.is_empty()
    }

    pub fn values(&self) -> impl ExactSizeIterator<Item = &V> {
        self.values.values()
    }

    pub fn is_changed(&self) -> bool {
        !self.changed.is_empty()
    }

    pub fn set(&mut self, name: Name, value: V) {
        self.changed.insert(name.clone());
        self.values.insert(name, value);
    }

    pub fn edit(&mut self, name: &Name) -> &mut V
    where
        V: Default,
    {
        self.changed.insert(name.clone());
        self.values.entry(name.clone()).or_default()
    }

    pub fn remove(&mut self, name: &str) -> Option<V> {
        let (name, value) = self.values.remove_entry(name)?;
        self.changed.insert(name);
        Some(value)
    }

    fn read(&mut self, entry: &BookEntry) -> serde_json::Result<()> {
        match &entry.json {
            Some(json) => self.values.insert(entry.name.clone(), serde_json::from_str(json)?),
            None => self.values.remove(&entry.name),
        };
        Ok(())
    }

    fn take_changes(&mut self, kind: &str, entries: &mut Vec<BookEntry>) -> serde_json::Result<()> {
        for name in std::mem::take(&mut self.changed) {
            let json = self.values.get(&name).map(serde_json::to_string).transpose()?;
            entries.push(BookEntry { kind: kind.into(), name, json });
        }
        Ok(())
    }
}

/// The fields' names are the stored kinds.
macro_rules! book {
    ($($(#[$meta:meta])* $kind:ident: $value:ty,)+) => {
        #[derive(Default)]
        pub struct Book {
            $($(#[$meta])* pub $kind: Chapter<$value>,)+
        }

        impl Book {
            pub fn read(&mut self, entry: &BookEntry) -> Result<()> {
                let read = match entry.kind.as_str() {
                    $(stringify!($kind) => self.$kind.read(entry),)+
                    _ => Ok(()),
                };
                let BookEntry { kind, name, .. } = entry;
                read.map_err(|error| Error::unavailable(format!("the stored {kind} {name} is damaged: {error}")))
            }

            pub fn take_changes(&mut self) -> Result<Vec<BookEntry>> {
                let mut entries = Vec::new();
                let unwritable = |error: serde_json::Error| Error::unavailable(error.to_string());
                $(self.$kind.take_changes(stringify!($kind), &mut entries).map_err(unwritable)?;)+
                Ok(entries)
            }
        }
    };
}

book! {
    /// The last number given out, by [`Counter`].
    counters: u64,
    types: TypeHistory,
    /// One merge patch over the config's limits, under [`Book::OVERRIDES`].
    limits: serde_json::Value,
    /// By scope.
    pauses: Pause,
    /// By scope.
    buckets: Bucket,
    schedules: Schedule,
    /// By id.
    nodes: NodeRecord,
    /// By node id. Apart from `nodes`, which is large, because it changes every few seconds.
    leases: Timestamp,
    /// The cancel hooks that have yet to run, by [`Hook::name`].
    hooks: Hook,
    /// By task id, and only while there are several nodes.
    stopping: Stopping,
}

#[derive(Clone, Copy)]
pub enum Counter {
    Task,
    Event,
    Node,
}

impl Counter {
    fn name(self) -> Name {
        Name::new_static(match self {
            Self::Task => "task",
            Self::Event => "event",
            Self::Node => "node",
        })
    }
}

impl Book {
    pub const OVERRIDES: &str = "overrides";

    pub fn last(&self, counter: Counter) -> u64 {
        self.counters.get(&counter.name()).copied().unwrap_or(0)
    }

    /// Gives out `count` consecutive numbers, and returns the first.
    pub fn allot(&mut self, counter: Counter, count: u64) -> u64 {
        let last = self.counters.edit(&counter.name());
        *last += count;
        *last - count + 1
    }

    /// Since when a node that is up now has had this schedule in its config. Only a shared store has leases.
    pub fn declared_since(&self, schedule: &Schedule, now: Timestamp) -> Option<Timestamp> {
        let is_up = |node: &&NodeRecord| self.leases.get(&node.id.to_string()).is_none_or(|until| *until > now);
        let declaring =
            self.nodes.values().filter(|node| schedule.from_config && node.schedules.contains(&schedule.name));
        declaring.filter(is_up).map(|node| node.started_at).min()
    }

    /// One from a config that no node has any more is kept, since its node may only be restarting, but does not fire.
    pub fn schedules_in_force(&self, now: Timestamp) -> impl Iterator<Item = &Schedule> {
        self.schedules
            .values()
            .filter(move |schedule| !schedule.from_config || self.declared_since(schedule, now).is_some())
    }

    pub fn finished(&self, selects: impl Fn(State) -> bool) -> u64 {
        let counts = self.types.values().flat_map(|history| &history.finished);
        counts.filter(|(state, _)| selects(**state)).map(|(_, count)| count).sum()
    }
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct TypeHistory {
    /// The tasks that are in the history now.
    pub finished: BTreeMap<State, u64>,
    pub successes: u64,
    pub failures: u64,
    pub average_seconds: f64,
    pub average_io: IoBytes,
}

impl TypeHistory {
    pub fn record_success(&mut self, duration: Duration, io: IoBytes) {
        self.successes += 1;
        // A plain mean at first, so that the first run does not weigh on for long.
        let weight = (1.0 / self.successes as f64).max(0.1);
        let blend = |old: f64, new: f64| old + weight * (new - old);
        self.average_seconds = blend(self.average_seconds, duration.as_secs_f64());
        self.average_io = self.average_io.zip(io, |old, new| blend(old as f64, new as f64) as u64);
    }
}

/// A cancel hook that is due. A type without one has an entry only while its guest is being stopped.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Hook {
    pub task: TaskId,
    pub task_type: Name,
    /// The node that is running it, or that is still stopping the task's guest.
    pub node: Option<NodeId>,
    /// Whether the task has been retried, and so may be waiting for it.
    pub is_awaited: bool,
}

impl Hook {
    pub fn of(task: &TaskRecord, node: Option<NodeId>) -> Self {
        Self { task: task.id, task_type: task.task_type.clone(), node, is_awaited: false }
    }

    /// The type comes first, so that a node can find the hooks that it is able to run.
    pub fn name(task_type: &str, task: TaskId) -> Name {
        smol_str::format_smolstr!("{task_type} {task}")
    }
}

/// A guest that may still be running, though its task has been cancelled or superseded.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Stopping {
    pub task: TaskId,
    pub task_type: Name,
    pub group: Option<Name>,
    pub node: NodeId,
}

/// A token bucket, kept as the time at which it is full again.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Bucket {
    pub nanos_per_token: i64,
    pub full_at_nanos: i64,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct NodeRecord {
    pub id: NodeId,
    pub name: Name,
    pub version: String,
    pub started_at: Timestamp,
    pub types: BTreeMap<Name, ExecutorInfo>,
    pub concurrency: u32,
    /// Those that its config declares.
    #[serde(default)]
    pub schedules: BTreeSet<String>,
}
