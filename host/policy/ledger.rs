//! The working copy of the tasks that one transaction touches.

use std::collections::VecDeque;

use bytes::Bytes;

use super::*;
use crate::model::*;

/// What a node keeps in memory between transactions. After a failed one it is rebuilt from the store.
pub struct World {
    pub book: Book,
    pub index: Index,
    pub random: fastrand::Rng,
    /// Between transactions, the tasks that this node has claimed, and some that it may soon claim.
    cache: Map<TaskId, Entry>,
}

struct Entry {
    task: Box<TaskRecord>,
    stored_on: Option<Shelf>,
    /// Whether its row names a node, as it does after any write while the task was claimed.
    is_claim_stored: bool,
    changed: bool,
}

impl Entry {
    fn stored(task: TaskRecord, shelf: Shelf) -> Self {
        Self { is_claim_stored: task.node.is_some(), task: Box::new(task), stored_on: Some(shelf), changed: false }
    }
}

impl World {
    pub fn new(seed: u64) -> Self {
        Self {
            book: Book::default(),
            index: Index::default(),
            random: fastrand::Rng::with_seed(seed),
            cache: Map::default(),
        }
    }

    pub fn is_claimed_here(&self, id: TaskId) -> bool {
        self.cache.get(&id).is_some_and(|entry| entry.task.node == Some(self.index.node))
    }

    /// Takes in a change that another node has committed. Returns whether it concerns a task claimed ahead here.
    pub fn follow(&mut self, Move(before, after): &Move) -> bool {
        if let Some(task) = before {
            self.cache.remove(&task.id);
        }
        self.index.apply(before.as_ref(), after.as_ref());
        after.as_ref().is_some_and(|task| task.state == State::Pending && task.node == Some(self.index.node))
    }
}

/// What is to be made known once the transaction has committed.
#[derive(Default)]
pub struct Effects {
    pub events: Vec<Event>,
    /// Collected only when there are other nodes to tell.
    pub moves: Option<Vec<Move>>,

    /// The results of the first few tasks that have completed, which spares those who wait for them a read.
    pub results: Vec<(TaskId, Bytes)>,
    /// How long each task that has started had been due.
    pub waits: Vec<std::time::Duration>,
}

/// A method that refuses has changed nothing, unless the error is [`ErrorCode::Unavailable`]: then the store
/// has failed, and the transaction is void.
pub struct Ledger<'a> {
    pub now: Timestamp,
    pub limits: &'a SizeLimits,
    pub world: &'a mut World,
    pub effects: Effects,
    /// The hooks of the tasks that this transaction has stopped, whether or not their types have one.
    pub(super) hooks: Map<TaskId, Hook>,
    pub(super) tables: &'a mut dyn Tables,
    pub(super) attachments: Attachments,
    /// Tasks whose end has yet to reach their relatives. A list, since chains are too long for recursion.
    pub(super) ended: VecDeque<TaskId>,
    changed: Vec<TaskId>,
    /// Cached tasks that may not be claimed by this node any more.
    evictable: Vec<TaskId>,
    #[expect(clippy::vec_box, reason = "the records are large and already boxed")]
    deleted: Vec<Box<TaskRecord>>,
}

impl<'a> Ledger<'a> {
    // Tiny under test, so that the simulation's few tasks are evicted and read back too.
    const MOST_CACHED: usize = if cfg!(test) { 8 } else { 30_000 };
    const MOST_KEPT: usize = if cfg!(test) { 4 } else { 4096 };

    pub fn new(now: Timestamp, limits: &'a SizeLimits, world: &'a mut World, tables: &'a mut dyn Tables) -> Self {
        let (effects, hooks, attachments, ended, changed, evictable, deleted) = Default::default();
        Self { now, limits, world, tables, effects, hooks, attachments, ended, changed, evictable, deleted }
    }

    /// Reads in one go what would otherwise be read one by one.
    pub fn prefetch(&mut self, shelf: Shelf, ids: impl IntoIterator<Item = TaskId>) -> Result<()> {
        let missing: Vec<_> = ids.into_iter().filter(|id| !self.world.cache.contains_key(id)).collect();
        if missing.is_empty() {
            return Ok(());
        }
        if !self.deleted.is_empty() {
            self.flush()?;
        }
        let tasks = self.tables.tasks(shelf, &missing)?;
        self.adopt(shelf, tasks);
        Ok(())
    }

    /// Reads tasks in order to claim them. One that another transaction has locked stays out of the cache.
    pub fn lock(&mut self, ids: impl IntoIterator<Item = TaskId>) -> Result<()> {
        let missing: Vec<_> = ids.into_iter().filter(|id| !self.world.cache.contains_key(id)).collect();
        let tasks = self.tables.lock_live(&missing)?;
        self.adopt(Shelf::Live, tasks);
        Ok(())
    }

    fn adopt(&mut self, shelf: Shelf, tasks: Vec<TaskRecord>) {
        for task in tasks {
            self.evictable.push(task.id);
            self.world.cache.entry(task.id).or_insert_with(|| Entry::stored(task, shelf));
        }
    }

    pub fn cached(&self, id: TaskId) -> Option<&TaskRecord> {
        self.world.cache.get(&id).map(|entry| &*entry.task)
    }

    pub(super) fn is_claim_stored(&self, id: TaskId) -> bool {
        self.world.cache.get(&id).is_some_and(|entry| entry.is_claim_stored)
    }

    pub fn live(&mut self, id: TaskId) -> Result<Option<&TaskRecord>> {
        self.prefetch(Shelf::Live, [id])?;
        Ok(self.cached(id).filter(|task| !task.state.is_final()))
    }

    pub fn find(&mut self, id: TaskId) -> Result<Option<&TaskRecord>> {
        self.prefetch(Shelf::Live, [id])?;
        self.prefetch(Shelf::History, [id])?;
        Ok(self.cached(id))
    }

    pub(super) fn require(&mut self, id: TaskId) -> Result<&TaskRecord> {
        self.find(id)?.ok_or_else(|| Error::no_such_task(id))
    }

    /// A started task shares its key with the run that `requeue` has put behind it. The newer one is the holder.
    pub(super) fn key_holder(&mut self, hash: &KeyHash) -> Result<Option<TaskId>> {
        for id in self.world.index.key_candidates(hash).collect::<Vec<_>>().into_iter().rev() {
            if self.live(id)?.is_some_and(|task| task.key_hash.as_ref() == Some(hash)) {
                return Ok(Some(id));
            }
        }
        Ok(None)
    }

    pub(super) fn insert(&mut self, mut task: Box<TaskRecord>) -> TaskId {
        let id = TaskId(self.world.book.allot(Counter::Task, 1));
        task.id = id;
        self.effects.events.push(Event::of_task(EventKind::Submitted, &task));
        self.record_move(None, task.placement());
        self.world.cache.insert(id, Entry { task, stored_on: None, is_claim_stored: false, changed: true });
        self.changed.push(id);
        self.evictable.push(id);
        id
    }

    /// Changes a task that has been read, and keeps the index and the counts in step.
    pub(super) fn update<T>(&mut self, id: TaskId, change: impl FnOnce(&mut TaskRecord) -> T) -> Result<T> {
        let result = self.update_unsaved(id, change)?;
        if self.world.cache.get_mut(&id).is_some_and(|entry| !std::mem::replace(&mut entry.changed, true)) {
            self.changed.push(id);
        }
        Ok(result)
    }

    /// A quicker [`update`](Self::update), for a change that leaves the task's [`Placement`] as it is.
    pub(super) fn annotate<T>(&mut self, id: TaskId, change: impl FnOnce(&mut TaskRecord) -> T) -> Result<T> {
        match self.world.cache.get_mut(&id).filter(|entry| entry.changed) {
            Some(entry) => Ok(change(&mut entry.task)),
            None => self.update(id, change),
        }
    }

    /// As [`update`](Self::update), for a change that the caller stores itself, or that need not be stored.
    pub(super) fn update_unsaved<T>(&mut self, id: TaskId, change: impl FnOnce(&mut TaskRecord) -> T) -> Result<T> {
        let unread = || Error::unavailable(format!("task {id} was changed before it was read"));
        let task = &mut self.world.cache.get_mut(&id).ok_or_else(unread)?.task;
        let (before, old_state) = (task.placement(), task.state);
        let result = change(task);
        if task.state != old_state {
            count_finished(&mut self.world.book, &task.task_type, old_state, -1);
            count_finished(&mut self.world.book, &task.task_type, task.state, 1);
        }
        if task.node.is_none() {
            self.evictable.push(id);
        }
        let after = task.placement();
        self.record_move(before, after);
        Ok(result)
    }

    fn record_move(&mut self, before: Option<Placement>, after: Option<Placement>) {
        self.world.index.apply(before.as_ref(), after.as_ref());
        if let Some(moves) = &mut self.effects.moves {
            moves.push(Move(before, after));
        }
    }

    /// Removes a finished task for good.
    pub(super) fn forget(&mut self, id: TaskId) -> Result<()> {
        if self.world.cache.get(&id).is_some_and(|entry| entry.changed) {
            self.flush()?;
        }
        if let Some(Entry { task, .. }) = self.world.cache.remove(&id) {
            count_finished(&mut self.world.book, &task.task_type, task.state, -1);
            self.drop_hook(&task.task_type, id);
            self.deleted.push(task);
        }
        Ok(())
    }

    pub(super) fn set_blob(&mut self, id: TaskId, key: BlobKey, bytes: Option<Bytes>) {
        self.attachments.blobs.insert((id, key), bytes);
    }

    pub fn emit(&mut self, kind: EventKind, id: TaskId, message: Option<String>) {
        let event = self.cached(id).map(|task| Event { message, ..Event::of_task(kind, task) });
        self.effects.events.extend(event);
    }

    /// Writes all changes so far, so that queries see them.
    pub fn flush(&mut self) -> Result<()> {
        self.changed.sort_unstable();
        let mut changes = TaskChanges { deleted: &self.deleted, ..TaskChanges::default() };
        for entry in self.changed.iter().filter_map(|id| self.world.cache.get(id)) {
            match entry.stored_on {
                Some(shelf) if shelf == Shelf::of(entry.task.state) => {
                    changes.updated.push(&entry.task);
                    continue;
                }
                Some(shelf) => changes.moved_from.push((shelf, entry.task.id)),
                None => changes.created.push(&entry.task),
            }
            changes.arrived.push(&entry.task);
        }
        self.tables.write(&changes, &std::mem::take(&mut self.attachments))?;
        self.deleted.clear();
        for id in self.changed.drain(..) {
            if let Some(entry) = self.world.cache.get_mut(&id) {
                (entry.changed, entry.stored_on) = (false, Some(Shelf::of(entry.task.state)));
                entry.is_claim_stored = entry.task.node.is_some();
            }
        }
        Ok(())
    }

    /// Bounds memory during a change that reaches very many tasks.
    pub(super) fn shed_if_large(&mut self) -> Result<()> {
        if self.evictable.len() > Self::MOST_CACHED { self.shed() } else { Ok(()) }
    }

    fn shed(&mut self) -> Result<()> {
        self.flush()?;
        let World { cache, index, .. } = &mut *self.world;
        for id in self.evictable.drain(..) {
            let has_room = cache.len() <= Self::MOST_KEPT;
            let is_wanted = |task: &TaskRecord| match task.node {
                Some(node) => node == index.node,
                None => has_room && task.state == State::Pending && task.due_at <= self.now,
            };
            if let std::collections::hash_map::Entry::Occupied(entry) = cache.entry(id)
                && !is_wanted(&entry.get().task)
            {
                entry.remove();
            }
        }
        Ok(())
    }

    /// Writes what is left, and numbers the events.
    pub fn close(mut self) -> Result<Effects> {
        self.shed()?;
        if !self.effects.events.is_empty() {
            let first = self.world.book.allot(Counter::Event, self.effects.events.len() as u64);
            for (event, number) in self.effects.events.iter_mut().zip(first..) {
                (event.number, event.time) = (number, self.now);
            }
        }
        Ok(self.effects)
    }
}

fn count_finished(book: &mut Book, task_type: &Name, state: State, change: i64) {
    if state.is_final() {
        let count = book.types.edit(task_type).finished.entry(state).or_default();
        *count = count.saturating_add_signed(change);
    }
}
