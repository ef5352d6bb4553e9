//! New tasks: duplicates, dependencies and `max_pending`.

use bytes::Bytes;

use super::*;
use crate::policy::*;

impl Ledger<'_> {
    /// Submits a caller's batch, whole or not at all.
    pub fn submit(&mut self, batch: Batch) -> Result<Vec<Receipt>> {
        self.prefetch_for(&batch)?;
        self.check(&batch)?;
        let receipts = self.add_all(batch, None)?;
        self.settle().map(|()| receipts)
    }

    pub(super) fn prefetch_for(&mut self, batch: &Batch) -> Result<()> {
        let keys = batch.tasks.iter().filter_map(|task| task.record.key_hash.as_ref());
        let holders: Vec<_> = keys.flat_map(|hash| self.world.index.key_candidates(hash)).collect();
        let dependencies = || batch.tasks.iter().flat_map(|task| task.record.details.depends_on.iter().copied());
        self.prefetch(Shelf::Live, holders.into_iter().chain(dependencies()))?;
        self.prefetch(Shelf::History, dependencies())
    }

    fn check(&mut self, batch: &Batch) -> Result<()> {
        let limits = &self.world.index.queue.rules().limits;
        let is_bounded = limits.max_pending > 0 || limits.groups.values().any(|group| group.max_pending.is_some());
        let tracks_keys = is_bounded || batch.tasks.iter().any(|task| task.on_duplicate == OnDuplicate::Reject);
        let (mut keys, mut added, mut added_by_group) = (Set::default(), 0, Map::default());
        for &position in &batch.order {
            let task = &batch.tasks[position];
            if let Some(id) = task.record.details.depends_on.iter().find(|id| self.cached(**id).is_none()) {
                let message = format!("it depends on task {id}, which never existed or has left the history");
                return Err(batch.locate(position, Error::new(ErrorCode::InvalidDependency, message)));
            }
            let hash = task.record.key_hash.as_ref().filter(|_| tracks_keys);
            let holder = hash.map(|hash| self.key_holder(hash)).transpose()?.flatten().and_then(|id| self.cached(id));
            let is_repeat = hash.is_some_and(|hash| !keys.insert(hash));
            let (adds_to_queue, adds_to_group) = match (task.on_duplicate, holder) {
                (_, None) if !is_repeat => (true, true),
                (OnDuplicate::Reject, _) => {
                    let holder = holder.map_or("an earlier entry".into(), |task| format!("task {}", task.id));
                    let message = format!("{holder} is live and has the same key, and on_duplicate is reject");
                    return Err(batch.locate(position, Error::new(ErrorCode::Duplicate, message)));
                }
                (OnDuplicate::Supersede, Some(holder)) if !is_repeat => {
                    let makes_room = holder.state.is_queued();
                    (!makes_room, !makes_room || holder.group != task.record.group)
                }
                (OnDuplicate::Requeue, Some(holder)) if !is_repeat && has_started(holder) => (true, true),
                _ => (false, false),
            };
            added += u64::from(adds_to_queue);
            tally(&mut added_by_group, task.record.group.as_ref().filter(|_| is_bounded && adds_to_group), 1);
        }
        let Index { queue, census, .. } = &self.world.index;
        check_room("the queue", census.queued, added, queue.rules().limits.max_pending)?;
        added_by_group.into_iter().try_for_each(|(group, added)| {
            let limit = queue.rules().of_group(group).and_then(|limits| limits.max_pending).unwrap_or(0);
            check_room(&format!("group {group}"), census.queued_by_group.get(group).copied().unwrap_or(0), added, limit)
        })
    }

    /// Cannot refuse. `tree` is the root of the parent, when the tasks are children.
    pub(super) fn add_all(&mut self, batch: Batch, tree: Option<TaskId>) -> Result<Vec<Receipt>> {
        let mut receipts = vec![Receipt { id: TaskId(0), outcome: Submitted::Created }; batch.tasks.len()];
        self.effects.events.reserve(batch.tasks.len());
        let mut tasks: Vec<_> = batch.tasks.into_iter().map(Some).collect();
        for position in batch.order {
            let Some(mut task) = tasks[position].take() else { continue };
            let depends_on = &mut task.record.details.depends_on;
            // A sibling that was a duplicate stands for a task that may itself be waiting for this family.
            let is_safe =
                |entry: &Receipt| tree.is_none() || matches!(entry.outcome, Submitted::Created | Submitted::Superseded);
            depends_on.extend(
                task.depends_on_entries.iter().map(|entry| receipts[*entry]).filter(is_safe).map(|entry| entry.id),
            );
            depends_on.sort_unstable();
            depends_on.dedup();
            receipts[position] = self.add(task, tree)?;
        }
        Ok(receipts)
    }

    pub(super) fn add(&mut self, mut new: NewTask, tree: Option<TaskId>) -> Result<Receipt> {
        let holder = new.record.key_hash.map(|hash| self.key_holder(&hash)).transpose()?.flatten();
        let follows = holder.and_then(|id| self.cached(id)?.details.follows);
        self.prefetch(Shelf::Live, follows)?;
        let Some(holder) = holder.and_then(|id| self.cached(id)) else {
            return Ok(Receipt { id: self.create(new)?, outcome: Submitted::Created });
        };
        let (id, priority) = (holder.id, new.record.priority);
        let is_more_urgent = priority < holder.priority;
        let has_started = has_started(holder);
        // A child that replaced its own ancestor would strand itself, and one that queued behind it would deadlock.
        let root = holder.details.root.unwrap_or(id);
        let followed = follows
            .and_then(|id| self.cached(id))
            .filter(|task| !task.state.is_final() && task.key_hash == new.record.key_hash);
        let is_own_tree = tree.is_some_and(|tree| {
            tree == root || followed.is_some_and(|task| tree == task.details.root.unwrap_or(task.id))
        });
        let followed = followed.map(|task| task.id);
        // A follow-up waits for the task that submitted it, and must not end that task with its children.
        let on_duplicate = if new.submitter == Some(id) { OnDuplicate::Requeue } else { new.on_duplicate };
        let (id, outcome) = match on_duplicate {
            OnDuplicate::Supersede if !is_own_tree => {
                let successor = self.world.book.last(Counter::Task) + 1;
                let spared = followed.filter(|id| new.submitter == Some(*id));
                new.record.details.follows = spared.or(new.record.details.follows);
                for id in [id].into_iter().chain(followed.filter(|_| spared.is_none())) {
                    self.finish(id, State::Superseded, None, Some(format!("task {successor} has taken its place")))?;
                }
                (self.create(new)?, Submitted::Superseded)
            }
            OnDuplicate::Requeue if !has_started => {
                let payload = new.record.payload.take().or(new.large_payload).unwrap_or_default();
                self.replace_payload(id, payload)?;
                self.update(id, |task| {
                    task.details.args = std::mem::take(&mut new.record.details.args);
                    task.details.spent_attempts = 0;
                    task.priority = task.priority.min(priority);
                    enqueue(task);
                })?;
                self.emit(EventKind::Edited, id, None);
                (id, Submitted::Requeued)
            }
            OnDuplicate::Requeue if tree.is_none() => {
                new.record.details.follows = Some(id);
                (self.create(new)?, Submitted::Requeued)
            }
            _ if is_more_urgent => {
                self.update(id, |task| task.priority = priority)?;
                self.emit(EventKind::Edited, id, None);
                (id, Submitted::Upgraded)
            }
            _ => (id, Submitted::Duplicate),
        };
        Ok(Receipt { id, outcome })
    }

    fn create(&mut self, new: NewTask) -> Result<TaskId> {
        let NewTask { record: mut task, large_payload, due, .. } = new;
        task.created_at = self.now;
        task.due_at = due.map_or(self.now, |due| due.at(self.now));
        let own_expiry = task.details.ttl.map(|ttl| self.now + ttl.0);
        task.details.expires_at = own_expiry.into_iter().chain(task.details.expires_at).min();
        let dependencies = dependencies_of(&task);
        let open = self.count_open(&dependencies)?;
        task.details.open_dependencies = open;
        enqueue(&mut task);
        let id = self.insert(task);
        if large_payload.is_some() {
            self.set_blob(id, BlobKey::Payload, large_payload);
        }
        if !dependencies.is_empty() {
            self.link(id, &dependencies)?;
            if let Some(failed) = self.failed_dependency(id)? {
                self.fail_for_dependency(id, failed)?;
            }
        }
        Ok(id)
    }

    pub(super) fn count_open(&mut self, dependencies: &[TaskId]) -> Result<u32> {
        dependencies.iter().try_fold(0, |open, id| Ok(open + u32::from(self.live(*id)?.is_some())))
    }

    /// A link to a dependency that has ended only keeps it from being pruned.
    pub(super) fn link(&mut self, dependent: TaskId, dependencies: &[TaskId]) -> Result<()> {
        for &dependency in dependencies {
            let has_dependents = self.live(dependency)?.map(|task| task.details.has_dependents);
            if has_dependents == Some(false) {
                self.update(dependency, |task| task.details.has_dependents = true)?;
            }
            self.attachments.dependencies.insert((dependency, dependent), Some(has_dependents.is_some()));
        }
        Ok(())
    }

    /// A dependency that has ended in a way that keeps this task from running.
    pub(super) fn failed_dependency(&mut self, id: TaskId) -> Result<Option<(TaskId, State)>> {
        let details = &self.require(id)?.details;
        if details.on_dependency_failure != OnDependencyFailure::Ignore {
            for dependency in details.depends_on.clone() {
                let state = self.find(dependency)?.map_or(State::Completed, |task| task.state);
                if state.is_final() && state != State::Completed {
                    return Ok(Some((dependency, state)));
                }
            }
        }
        Ok(None)
    }

    pub(super) fn replace_payload(&mut self, id: TaskId, payload: Bytes) -> Result<()> {
        let size = payload.len() as u64;
        let (inline, blob) = inline_or_blob(payload);
        self.set_blob(id, BlobKey::Payload, blob);
        self.update(id, |task| (task.payload, task.details.payload_size) = (inline, size))
    }
}

fn has_started(task: &TaskRecord) -> bool {
    let has_saved_work = task.details.stage > 0 || task.details.state_stage.is_some();
    has_saved_work || !task.state.is_queued() || task.may_be_running()
}

pub(super) fn dependencies_of(task: &TaskRecord) -> Vec<TaskId> {
    let follows = task.details.follows.filter(|id| !task.details.depends_on.contains(id));
    task.details.depends_on.iter().copied().chain(follows).collect()
}

fn check_room(what: &str, queued: u64, added: u64, limit: u64) -> Result<()> {
    if limit > 0 && added > 0 && queued + added > limit {
        let message =
            format!("{what} holds {queued} tasks, and {added} more would pass max_pending of {limit}; try again later");
        return Err(Error::new(ErrorCode::QueueFull, message));
    }
    Ok(())
}
