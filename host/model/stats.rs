use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::*;

/// The number of tasks in each state. Every state is present.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[schema(value_type = BTreeMap<String, u64>)]
pub struct Counts(#[serde(deserialize_with = "known_states")] BTreeMap<State, u64>);

/// A newer server may have more.
fn known_states<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<BTreeMap<State, u64>, D::Error> {
    let counts = BTreeMap::<String, u64>::deserialize(deserializer)?;
    Ok(State::ALL.into_iter().map(|state| (state, counts.get(&state.to_string()).copied().unwrap_or(0))).collect())
}

impl Default for Counts {
    fn default() -> Self {
        Self(State::ALL.into_iter().map(|state| (state, 0)).collect())
    }
}

impl Counts {
    /// The number of tasks in one state.
    pub fn get(&self, state: State) -> u64 {
        self.0.get(&state).copied().unwrap_or(0)
    }

    /// The number of tasks that have not ended.
    pub fn live(&self) -> u64 {
        self.iter().filter(|(state, _)| !state.is_final()).map(|(_, count)| count).sum()
    }

    /// The number of tasks in any state.
    pub fn total(&self) -> u64 {
        self.0.values().sum()
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (State, u64)> {
        self.0.iter().map(|(state, count)| (*state, *count))
    }

    pub(crate) fn add(&mut self, state: State, count: u64) {
        *self.0.entry(state).or_default() += count;
    }
}

/// Counts and IO sums over a set of tasks.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Totals {
    /// Tasks by state.
    pub counts: Counts,
    /// The sum of their estimates.
    pub expected_io: IoBytes,
    /// The sum of what was measured.
    pub actual_io: IoBytes,
}

/// A snapshot of the scheduler.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Stats {
    /// All tasks by state, live and in the history.
    pub counts: Counts,
    /// Up to 100 running tasks, with their progress.
    pub running: Vec<Task>,
    /// The pressure on this node.
    pub pressure: Pressure,
    /// The limits in force.
    pub limits: Limits,
    /// The pauses in force.
    pub pauses: Vec<Pause>,
    /// Counts and history by type.
    pub types: BTreeMap<String, TypeStats>,
    /// The 100 busiest groups.
    pub groups: BTreeMap<String, GroupStats>,
    /// The bytes per second that this node's IO budget assumes.
    pub io_capacity: IoBytes,
    /// The guests that this node holds frozen.
    pub frozen: u32,
}

/// What one type's tasks are doing, and how its attempts have gone.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct TypeStats {
    /// Its tasks by state.
    pub counts: Counts,
    /// Its attempts that succeeded or failed, ever.
    pub attempts: u64,
    /// How many of those failed.
    pub failures: u64,
    /// The share of them that failed.
    pub failure_rate: f64,
    /// The recent average duration of an attempt that succeeded.
    pub average_seconds: f64,
    /// The recent average IO of an attempt that succeeded.
    pub average_io: IoBytes,
}

/// What one group's tasks are doing.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct GroupStats {
    /// Tasks that are pending, blocked or paused.
    pub queued: u64,
    /// Tasks that are running.
    pub running: u64,
}

/// How hard the machine is pressed, from 0 to 1.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Pressure {
    /// The highest of the sources.
    pub level: f64,
    /// Each source's value.
    pub sources: BTreeMap<String, f64>,
}

/// A server that shares the database.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Node {
    /// New at each start.
    pub id: u64,
    /// Its name in attempts.
    pub name: String,
    /// Its version of Sandmill.
    pub version: String,
    /// When it started.
    pub started_at: Timestamp,
    /// When others take its tasks over, unless it renews the lease. A SQLite server needs none.
    pub lease_until: Option<Timestamp>,
    /// Its slots.
    pub concurrency: u32,
    /// The tasks that it is running.
    pub running: u64,
    /// The types that it serves.
    pub types: Vec<String>,
    /// Whether it is the one that answered.
    pub is_self: bool,
}
