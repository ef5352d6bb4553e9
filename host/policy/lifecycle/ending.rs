//! The end of a task, and what it does to its children, its parent and its dependents.

use std::collections::BTreeSet;

use super::submit::dependencies_of;
use super::*;
use crate::policy::*;

impl Ledger<'_> {
    /// Ends a live task that has been read. [`settle`](Self::settle) then tells its relatives.
    pub(super) fn finish(
        &mut self,
        id: TaskId,
        state: State,
        reason: Option<FailureReason>,
        error: Option<String>,
    ) -> Result<()> {
        let now = self.now;
        if state.was_stopped() {
            self.note_stopping(id);
        }
        let (hook, has_relatives) = self.update(id, |task| {
            let has_hook_already = std::mem::take(&mut task.details.awaits_hook);
            let hook = (state.was_stopped() && task.attempt().is_some() && !has_hook_already)
                .then(|| Hook::of(task, task.node));
            close_attempt(task, AttemptOutcome::Cancelled, None, now);
            end_claim(task);
            (task.state, task.finished_at) = (state, Some(now));
            let details = &mut task.details;
            (details.reason, details.error) = (reason, error.clone());
            (details.pause, details.suspended_for) = (None, None);
            if let Some(progress) = details.progress.as_mut().filter(|_| state == State::Completed) {
                (progress.fraction, progress.seconds_left) = (Some(1.0), None);
            }
            let depends = details.has_dependents || !details.depends_on.is_empty() || details.follows.is_some();
            (hook, depends || details.wait.is_some() || task.parent.is_some())
        })?;
        self.hooks.extend(hook.map(|hook| (id, hook)));
        if has_relatives {
            self.ended.push_back(id);
        }
        let kind = match state {
            State::Completed => EventKind::Completed,
            State::Cancelled => EventKind::Cancelled,
            State::Expired => EventKind::Expired,
            State::Superseded => EventKind::Superseded,
            _ => EventKind::Failed,
        };
        self.emit(kind, id, error);
        Ok(())
    }

    /// Carries every end through to all the tasks that it affects.
    pub(super) fn settle(&mut self) -> Result<()> {
        while let Some(id) = self.ended.pop_front() {
            self.shed_if_large()?;
            if self.cached(id).is_none() {
                self.prefetch(Shelf::History, self.ended.iter().take(1000).copied().chain([id]).collect::<Vec<_>>())?;
            }
            let Some(task) = self.cached(id) else { continue };
            let (state, parent, has_dependents) = (task.state, task.parent, task.details.has_dependents);
            let open_children = task.details.wait.as_ref().filter(|wait| wait.open > 0).map(|wait| wait.children);
            let failure = (state != State::Completed).then(|| match state {
                State::Failed => format!("child {id} failed: {}", names::clip(&task.failure_text(), 2000)),
                _ => format!("child {id} was {state}"),
            });
            for dependency in dependencies_of(task) {
                self.attachments.dependencies.insert((dependency, id), None);
            }
            if let Some(children) = open_children {
                self.cancel_children(children, format!("its parent {id} {}", ended_as(state)))?;
            }
            if let Some(parent) = parent {
                self.tell_parent(parent, id, failure)?;
            }
            if has_dependents {
                self.tell_dependents(id, state)?;
            }
        }
        Ok(())
    }

    fn cancel_children(&mut self, children: IdRange, why: String) -> Result<()> {
        self.prefetch(Shelf::Live, children.ids())?;
        for child in children.ids() {
            if self.cached(child).is_some_and(|task| !task.state.is_final()) {
                self.finish(child, State::Cancelled, None, Some(why.clone()))?;
            }
        }
        Ok(())
    }

    pub(super) fn is_waiting_for(&mut self, parent: TaskId, child: TaskId) -> Result<bool> {
        let waiting = self.live(parent)?.filter(|task| task.state == State::Waiting);
        Ok(waiting.and_then(|task| task.details.wait.as_ref()).is_some_and(|wait| wait.children.contains(child)))
    }

    fn tell_parent(&mut self, parent: TaskId, child: TaskId, failure: Option<String>) -> Result<()> {
        if !self.is_waiting_for(parent, child)? {
            return Ok(());
        }
        let (open, fails_fast) = self.update(parent, |task| {
            let open = task.details.wait.as_mut().map_or(0, |wait| {
                wait.open = wait.open.saturating_sub(1);
                wait.failed += u64::from(failure.is_some());
                wait.open
            });
            (open, !task.details.tolerates_failures)
        })?;
        match failure {
            Some(_) if fails_fast => self.finish(parent, State::Failed, Some(FailureReason::Child), failure),
            _ if open == 0 => self.after_children(parent),
            _ => Ok(()),
        }
    }

    /// Does what the task's last attempt asked for, now that its children have ended.
    pub(super) fn after_children(&mut self, id: TaskId) -> Result<()> {
        let Some(wait) = self.require(id)?.details.wait.as_deref().cloned() else { return Ok(()) };
        match wait.then {
            AfterChildren::Complete if wait.failed == 0 => self.finish(id, State::Completed, None, None),
            AfterChildren::Complete => {
                let error = format!("{} of its {} children did not complete", wait.failed, wait.children.count);
                self.finish(id, State::Failed, Some(FailureReason::Child), Some(error))
            }
            AfterChildren::NextStage => {
                let old_state = self.update(id, |task| task.details.state_stage.replace(task.details.stage + 1))?;
                if let Some(stage) = old_state {
                    self.set_blob(id, BlobKey::State(stage), None);
                }
                self.next_stage(id, None)
            }
            AfterChildren::Suspend => {
                let why = self.update(id, |task| {
                    task.state = State::Suspended;
                    end_claim(task);
                    task.details.suspended_for.clone()
                })?;
                self.emit(EventKind::Suspended, id, why);
                Ok(())
            }
        }
    }

    pub(super) fn next_stage(&mut self, id: TaskId, signal: Option<bytes::Bytes>) -> Result<()> {
        let now = self.now;
        let had_signal = self.update(id, |task| {
            let details = &mut task.details;
            details.children = details.wait.take().map(|wait| wait.children).unwrap_or_default();
            (details.stage, details.spent_attempts) = (details.stage.saturating_add(1), 0);
            (details.suspended_for, details.progress) = (None, None);
            task.due_at = now;
            enqueue(task);
            std::mem::replace(&mut task.details.has_signal, signal.is_some())
        })?;
        if had_signal || signal.is_some() {
            self.set_blob(id, BlobKey::Signal, signal);
        }
        self.emit(EventKind::Queued, id, None);
        Ok(())
    }

    /// It does without a flush, which would write a task once for each of its dependencies.
    fn open_dependents(&mut self, id: TaskId) -> Result<BTreeSet<TaskId>> {
        let mut dependents = BTreeSet::from_iter(self.tables.open_dependents(id)?);
        for ((_, dependent), is_open) in self.attachments.dependencies.range((id, TaskId(0))..=(id, TaskId(u64::MAX))) {
            match is_open {
                Some(true) => dependents.insert(*dependent),
                _ => dependents.remove(dependent),
            };
        }
        Ok(dependents)
    }

    /// The run that is still ahead of one that has ended before its turn.
    fn live_predecessor(&mut self, mut id: TaskId) -> Result<Option<TaskId>> {
        let was_waiting = |task: &&TaskRecord| task.details.open_dependencies > 0;
        while let Some(earlier) = self.find(id)?.filter(was_waiting).and_then(|task| task.details.follows) {
            if self.live(earlier)?.is_some() {
                return Ok(Some(earlier));
            }
            id = earlier;
        }
        Ok(None)
    }

    fn tell_dependents(&mut self, id: TaskId, state: State) -> Result<()> {
        let dependents = self.open_dependents(id)?;
        self.prefetch(Shelf::Live, dependents.iter().copied())?;
        for dependent in dependents {
            let Some(task) = self.live(dependent)? else { continue };
            let only_follows = task.details.follows == Some(id) && !task.details.depends_on.contains(&id);
            let goes_on = only_follows || task.details.on_dependency_failure == OnDependencyFailure::Ignore;
            if only_follows && let Some(earlier) = self.live_predecessor(id)? {
                self.attachments.dependencies.insert((id, dependent), None);
                self.update(dependent, |task| task.details.follows = Some(earlier))?;
                self.link(dependent, &[earlier])?;
                continue;
            }
            self.attachments.dependencies.insert((id, dependent), Some(false));
            if state != State::Completed && !goes_on {
                self.fail_for_dependency(dependent, (id, state))?;
                continue;
            }
            let now = self.now;
            let is_free = self.update(dependent, |task| {
                task.details.open_dependencies = task.details.open_dependencies.saturating_sub(1);
                if task.details.open_dependencies == 0 {
                    task.due_at = task.due_at.max(now);
                    enqueue(task);
                }
                task.state == State::Pending
            })?;
            if is_free {
                self.emit(EventKind::Queued, dependent, None);
            }
        }
        Ok(())
    }

    pub(super) fn fail_for_dependency(&mut self, id: TaskId, (dependency, state): (TaskId, State)) -> Result<()> {
        let error = Some(format!("its dependency {dependency} {}", ended_as(state)));
        match self.require(id)?.details.on_dependency_failure {
            OnDependencyFailure::Fail => self.finish(id, State::Failed, Some(FailureReason::Dependency), error),
            _ => self.finish(id, State::Cancelled, None, error),
        }
    }
}

pub(super) fn ended_as(state: State) -> String {
    if state.was_stopped() { format!("was {state}") } else { format!("has {state}") }
}
