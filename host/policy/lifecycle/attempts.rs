//! Claims, and what an attempt's reports do to its task. A report with a stale ticket changes no state.

use std::time::Duration;

use bytes::Bytes;

use super::*;
use crate::policy::*;

/// What an attempt has used and said so far.
#[derive(Debug, Clone, Default)]
pub struct Usage {
    pub io: IoBytes,
    pub reported_io: IoBytes,
    pub peak_memory: u64,
    /// Set if it has changed.
    pub progress: Option<Box<Progress>>,
    /// Set if it has changed.
    pub log: Option<Bytes>,
}

#[derive(Debug, Clone, Default)]
pub struct Spawned {
    pub children: Batch,
    pub follow_ups: Batch,
}

#[derive(Debug, Clone)]
pub enum Ending {
    Completed(Bytes),
    NextStage(Bytes),
    Suspend(String),
    Snooze(Duration),
    Failed(TaskError),
    /// Through no fault of its own, for this reason.
    Interrupted(String),
}

#[derive(Debug, Clone)]
pub struct AttemptEnd {
    pub ticket: Ticket,
    pub number: u32,
    pub at: Timestamp,
    pub duration: Duration,
    pub ending: Ending,
    pub usage: Usage,
    pub spawned: Option<Box<Spawned>>,
}

impl Ledger<'_> {
    const MOST_HANDED_OVER: usize = 8;

    fn current(&mut self, ticket: Ticket) -> Result<Option<&TaskRecord>> {
        let node = self.world.index.node;
        Ok(self.live(ticket.id)?.filter(|task| task.ticket() == ticket && task.node == Some(node)))
    }

    /// Reserves a task that has been read. The caller stores the claim, if other nodes must see it.
    pub fn claim(&mut self, id: TaskId) -> Result<()> {
        let node = self.world.index.node;
        self.update_unsaved(id, |task| task.node = Some(node))
    }

    /// Gives back a claim under which nothing has run.
    pub fn unclaim(&mut self, ticket: Ticket, is_shared: bool) -> Result<()> {
        match self.current(ticket)?.is_some() {
            false => Ok(()),
            true if is_shared || self.is_claim_stored(ticket.id) => self.update(ticket.id, enqueue),
            true => self.update_unsaved(ticket.id, |task| task.node = None),
        }
    }

    pub fn start(&mut self, ticket: Ticket, at: Timestamp, node: Name, digest: Option<Name>) -> Result<()> {
        let (id, attempt) = (ticket.id, Attempt { node, digest, started_at: at, ..Attempt::default() });
        match self.current(ticket)?.map(|task| task.state) {
            Some(State::Pending) => {}
            Some(_) => return Ok(()),
            None => return self.start_after_end(ticket, attempt),
        }
        let (earlier, waited) = self.update(id, |task| {
            (task.state, task.details.progress) = (State::Running, None);
            (open_attempt(task, attempt), at.since(task.due_at))
        })?;
        self.attachments.earlier_attempts.extend(earlier.map(|attempt| (id, attempt)));
        self.effects.waits.push(waited);
        self.emit(EventKind::Started, id, None);
        Ok(())
    }

    /// A task can be cancelled while the news of its start is on the way. Its guest has run all the same.
    fn start_after_end(&mut self, ticket: Ticket, attempt: Attempt) -> Result<()> {
        let (id, now, node) = (ticket.id, self.now, Some(self.world.index.node));
        let is_news = |task: &&TaskRecord| task.attempt().is_none_or(|last| last.started_at < attempt.started_at);
        let ended_the_claim = |task: &&TaskRecord| task.details.revision == ticket.revision.wrapping_add(1);
        let Some(task) = self.find(id)?.filter(|task| task.state.was_stopped()).filter(ended_the_claim).filter(is_news)
        else {
            return Ok(());
        };
        let hook = Hook::of(task, node);
        self.hooks.insert(id, hook);
        let earlier = self.update(id, |task| {
            let earlier = open_attempt(task, attempt);
            close_attempt(task, AttemptOutcome::Cancelled, None, now);
            earlier
        })?;
        self.attachments.earlier_attempts.extend(earlier.map(|attempt| (id, attempt)));
        Ok(())
    }

    pub fn report_usage(&mut self, ticket: Ticket, usage: &Usage) -> Result<()> {
        let Some(task) = self.current(ticket)?.filter(|task| task.state == State::Running) else { return Ok(()) };
        if usage.progress.is_some() {
            let event = Event { progress: usage.progress.clone(), ..Event::of_task(EventKind::Progress, task) };
            self.effects.events.push(event);
        }
        self.record_usage(ticket.id, usage)
    }

    fn record_usage(&mut self, id: TaskId, usage: &Usage) -> Result<()> {
        let number = self.annotate(id, |task| {
            if usage.progress.is_some() {
                task.details.progress.clone_from(&usage.progress);
            }
            let attempt = task.attempt_mut()?;
            (attempt.io, attempt.reported_io, attempt.peak_memory) = (usage.io, usage.reported_io, usage.peak_memory);
            attempt.log_size = usage.log.as_ref()?.len() as u64;
            Some(attempt.number)
        })?;
        if let Some(number) = number {
            self.set_blob(id, BlobKey::Log(number), usage.log.clone());
        }
        Ok(())
    }

    pub fn checkpoint(&mut self, ticket: Ticket, state: Bytes) -> Result<()> {
        let stale = || Error::conflict("this attempt no longer holds its task, so its state was not saved");
        let stage = self.current(ticket)?.ok_or_else(stale)?.details.stage;
        if let Some(old) = self.update(ticket.id, |task| task.details.state_stage.replace(stage))? {
            self.set_blob(ticket.id, BlobKey::State(old), None);
        }
        self.set_blob(ticket.id, BlobKey::State(stage), Some(state));
        Ok(())
    }

    pub fn end_attempt(&mut self, end: &AttemptEnd) -> Result<()> {
        let id = end.ticket.id;
        if self.current(end.ticket)?.is_none_or(|task| task.state != State::Running) {
            return self.end_cancelled_attempt(end);
        }
        self.record_usage(id, &end.usage)?;
        let too_many = end.spawned.as_deref().map(|spawned| self.check_descendants(id, spawned)).transpose()?.flatten();
        match too_many.map(Ending::Failed).as_ref().unwrap_or(&end.ending) {
            Ending::Failed(error) => self.fail_attempt(end, error)?,
            Ending::Interrupted(why) => self.interrupt(id, why, end.at)?,
            Ending::Snooze(wait) => {
                let due = self.now + *wait;
                self.update(id, |task| {
                    close_attempt(task, AttemptOutcome::Snoozed, None, end.at);
                    task.due_at = due;
                    enqueue(task);
                })?;
                self.emit(EventKind::Queued, id, Some("snoozed".into()));
            }
            Ending::Completed(result) => {
                let (inline, blob) = inline_or_blob(result.clone());
                let had_blob = self.annotate(id, |task| {
                    let had_result = task.details.result_size.replace(result.len() as u64).is_some();
                    std::mem::replace(&mut task.result, inline).is_none() && had_result
                })?;
                if had_blob || blob.is_some() {
                    self.set_blob(id, BlobKey::Result, blob);
                }
                self.succeed(end, AttemptOutcome::Completed, AfterChildren::Complete)?;
                if end.spawned.is_none() && self.effects.results.len() < Self::MOST_HANDED_OVER {
                    self.effects.results.push((id, result.clone()));
                }
            }
            Ending::NextStage(state) => {
                let stage = self.require(id)?.details.stage + 1;
                self.set_blob(id, BlobKey::State(stage), Some(state.clone()));
                self.succeed(end, AttemptOutcome::NextStage, AfterChildren::NextStage)?;
            }
            Ending::Suspend(why) => {
                self.update(id, |task| task.details.suspended_for = Some(why.clone()))?;
                self.succeed(end, AttemptOutcome::Suspended, AfterChildren::Suspend)?;
            }
        }
        self.settle()
    }

    /// Keeps the log and the IO of a guest that was still running when its task was cancelled.
    fn end_cancelled_attempt(&mut self, end: &AttemptEnd) -> Result<()> {
        let id = end.ticket.id;
        let Some(task) = self.find(id)? else { return Ok(()) };
        let task_type = task.task_type.clone();
        let is_ours =
            |attempt: &&Attempt| attempt.number == end.number && attempt.outcome == Some(AttemptOutcome::Cancelled);
        let Some((io, reported_io)) = task.attempt().filter(is_ours).map(|last| (last.io, last.reported_io)) else {
            return Ok(());
        };

        self.edit_hook(&task_type, id, |hook| hook.node = None);
        self.record_usage(id, &end.usage)?;
        self.update(id, |task| {
            task.actual_io = task.actual_io.plus(end.usage.io.zip(io, u64::saturating_sub));
            let more = end.usage.reported_io.zip(reported_io, u64::saturating_sub);
            task.details.reported_io = task.details.reported_io.plus(more);
        })
    }

    fn check_descendants(&mut self, id: TaskId, spawned: &Spawned) -> Result<Option<TaskError>> {
        let task = self.require(id)?;
        let (root, origin) = (task.details.root.unwrap_or(id), task.origin.unwrap_or(id));
        let (children, follow_ups) = (spawned.children.tasks.len() as u64, spawned.follow_ups.tasks.len() as u64);
        let in_tree = self.find(root)?.map_or(0, |root| root.details.descendants) + children;
        let live = self.world.index.census.by_origin.get(&origin).copied().unwrap_or(0) + children + follow_ups;
        let limit = self.limits.descendants;
        let message = || format!("task {origin} would have more than {limit} descendants (limits.descendants)");
        Ok((in_tree.max(live) > limit).then(|| TaskError::permanent(message())))
    }

    fn succeed(&mut self, end: &AttemptEnd, outcome: AttemptOutcome, then: AfterChildren) -> Result<()> {
        let id = end.ticket.id;
        let (task_type, root) = self.annotate(id, |task| {
            close_attempt(task, outcome, None, end.at);
            task.details.error = None;
            (task.task_type.clone(), task.details.root.unwrap_or(id))
        })?;
        let io = end.usage.io.plus(end.usage.reported_io);
        self.world.book.types.edit(&task_type).record_success(end.duration, io);
        if end.spawned.is_none() && then == AfterChildren::Complete {
            return self.finish(id, State::Completed, None, None);
        }
        let Spawned { children, follow_ups } = end.spawned.as_deref().cloned().unwrap_or_default();
        let first = self.world.book.last(Counter::Task) + 1;
        self.prefetch_for(&children)?;
        self.add_all(children, Some(root))?;
        let children = IdRange { first, count: self.world.book.last(Counter::Task) + 1 - first };
        let wait = ChildWait { children, open: children.count, failed: 0, then };
        self.update(id, |task| task.details.wait = Some(wait.into()))?;
        if children.count == 0 {
            self.after_children(id)?;
        } else {
            if self.find(root)?.is_some() {
                self.update(root, |task| task.details.descendants += children.count)?;
            }
            self.update(id, |task| {
                task.state = State::Waiting;
                end_claim(task);
            })?;
            self.emit(EventKind::Waiting, id, None);
        }
        // A follow-up can take over the task's key: at once if the task has ended, or else by queuing behind it.
        self.prefetch_for(&follow_ups)?;
        self.add_all(follow_ups, None).map(drop)
    }

    fn fail_attempt(&mut self, end: &AttemptEnd, error: &TaskError) -> Result<()> {
        let (id, message) = (end.ticket.id, Some(error.message.clone()));
        let outcome = if error.permanent { AttemptOutcome::Failed } else { AttemptOutcome::Retryable };
        let (task_type, spent, most, curve) = self.update(id, |task| {
            close_attempt(task, outcome, message.clone(), end.at);
            task.details.spent_attempts += 1;
            (task.task_type.clone(), task.details.spent_attempts, task.details.max_attempts, task.details.backoff)
        })?;
        self.world.book.types.edit(&task_type).failures += 1;
        if error.permanent || spent >= most {
            let reason = if error.permanent { FailureReason::Permanent } else { FailureReason::Exhausted };
            return self.finish(id, State::Failed, Some(reason), message);
        }
        let due = self.now + error.retry_after.unwrap_or_else(|| backoff::wait(curve, spent, &mut self.world.random));
        self.update(id, |task| {
            (task.due_at, task.details.error) = (due, message.clone());
            enqueue(task);
        })?;
        self.emit(EventKind::Retrying, id, message);
        Ok(())
    }

    fn interrupt(&mut self, id: TaskId, why: &str, at: Timestamp) -> Result<()> {
        self.update(id, |task| {
            close_attempt(task, AttemptOutcome::Interrupted, Some(why.into()), at);
            enqueue(task);
        })?;
        self.emit(EventKind::Queued, id, Some(why.into()));
        Ok(())
    }

    pub fn recover_all(&mut self, node: NodeId) -> Result<()> {
        self.flush()?;
        let ids = self.tables.claimed_by(node)?;
        self.prefetch(Shelf::Live, ids.iter().copied())?;
        ids.into_iter().try_for_each(|id| self.recover(id, node))
    }

    /// Takes back a task that `node` had claimed and can no longer report on.
    pub fn recover(&mut self, id: TaskId, node: NodeId) -> Result<()> {
        match self.live(id)?.filter(|task| task.node == Some(node)).map(|task| task.state) {
            None => return Ok(()),
            Some(State::Running) => {}
            Some(_) => return self.update(id, enqueue),
        }
        let (now, why) = (self.now, "its server stopped without warning");
        let interruptions = self.update(id, |task| {
            task.details.interruptions += 1;
            task.details.interruptions
        })?;
        if interruptions < self.limits.interruptions {
            return self.interrupt(id, why, now);
        }
        self.update(id, |task| close_attempt(task, AttemptOutcome::Interrupted, Some(why.into()), now))?;
        let error = format!("{why} {interruptions} times while it ran (limits.interruptions)");
        self.finish(id, State::Failed, Some(FailureReason::Interrupted), Some(error))?;
        self.settle()
    }
}
