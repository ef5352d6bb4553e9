//! What the lifecycle rules ask of a store: batch reads and writes inside one transaction.

use std::collections::BTreeMap;

use bytes::Bytes;

use crate::model::*;

pub trait Tables {
    /// The tasks among `ids` that are in `table`, in any order.
    fn tasks(&mut self, table: Shelf, ids: &[TaskId]) -> Result<Vec<TaskRecord>>;
    /// The live tasks among `ids` that no other transaction has locked.
    fn lock_live(&mut self, ids: &[TaskId]) -> Result<Vec<TaskRecord>>;
    /// How many of these tasks are live or in the history.
    fn count_stored(&mut self, ids: IdRange) -> Result<u64>;
    fn claimed_by(&mut self, node: NodeId) -> Result<Vec<TaskId>>;
    /// The oldest failures, or the oldest other finished tasks, that no live task refers to.
    fn prunable(&mut self, failures: bool, ended_before: Timestamp, limit: u64) -> Result<Vec<TaskId>>;
    /// The tasks that still wait for `dependency` to end.
    fn open_dependents(&mut self, dependency: TaskId) -> Result<Vec<TaskId>>;
    fn write(&mut self, tasks: &TaskChanges, attachments: &Attachments) -> Result<()>;
}

/// Live tasks and finished ones are kept apart.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Shelf {
    Live,
    History,
}

impl Shelf {
    pub fn of(state: State) -> Self {
        if state.is_final() { Self::History } else { Self::Live }
    }
}

#[derive(Default)]
pub struct TaskChanges<'a> {
    /// Tasks that are not yet on the shelf of their state.
    pub arrived: Vec<&'a TaskRecord>,
    pub updated: Vec<&'a TaskRecord>,
    /// Those of `arrived` that were never stored before.
    pub created: Vec<&'a TaskRecord>,
    /// Rows to remove, because the task has moved to the other shelf.
    pub moved_from: Vec<(Shelf, TaskId)>,
    /// Finished tasks to remove with all that belongs to them.
    pub deleted: &'a [Box<TaskRecord>],
}

/// Changes to what is stored beside tasks. `None` removes an entry.
#[derive(Default)]
pub struct Attachments {
    pub blobs: Map<(TaskId, BlobKey), Option<Bytes>>,
    pub earlier_attempts: Vec<(TaskId, AttemptRecord)>,
    /// By dependency and dependent: whether the dependent still waits.
    pub dependencies: BTreeMap<(TaskId, TaskId), Option<bool>>,
}
