//! The handle's changes to tasks, one at a time and by filter.

use std::sync::Arc;

use super::Scheduler;
use super::mailbox::Reach;
use crate::model::*;
use crate::policy::{CheckedEdit, Counter, Ledger, Shelf};
use crate::store::Selection;

impl Scheduler {
    /// Cancels a live task with its descendants, and tells its dependents.
    pub async fn cancel(&self, id: TaskId) -> Result<Task> {
        self.change(id, move |ledger| ledger.cancel(id)).await
    }

    /// Revives a failed, cancelled or expired task at the stage where it ended.
    pub async fn retry(&self, id: TaskId) -> Result<Task> {
        self.change(id, move |ledger| ledger.retry(id)).await
    }

    /// Holds one task. Of `pause`, only [`until`](Pause::until) and [`interrupt`](Pause::interrupt) count.
    pub async fn pause_task(&self, id: TaskId, pause: Pause) -> Result<Task> {
        self.change(id, move |ledger| ledger.pause(id, TaskPause { until: pause.until, interrupt: pause.interrupt }))
            .await
    }

    /// Ends a task's pause, or sends a suspended task on to its next stage, which can read `signal`.
    pub async fn resume_task(&self, id: TaskId, signal: Option<Vec<u8>>) -> Result<Task> {
        self.change(id, move |ledger| ledger.resume(id, signal.map(Into::into))).await
    }

    /// Changes a live task that is not running.
    pub async fn edit(&self, id: TaskId, edit: Edit) -> Result<Task> {
        let task_type = self.task(id).await?.task_type;
        let edit = self.check_aside(move |intake| CheckedEdit::new(edit, intake, |name| name == task_type)).await?;
        self.change(id, move |ledger| ledger.edit(id, &edit)).await
    }

    /// Removes a finished task from the history.
    pub async fn delete(&self, id: TaskId) -> Result<()> {
        self.shared().mailbox.write(Reach::NewWork, move |ledger| ledger.delete(id)).await
    }

    /// Cancels the live tasks that pass the filter. Like all calls by filter, it works in steps,
    /// leaves out the tasks whose state does not allow the change, and returns how many it changed.
    pub async fn cancel_where(&self, filter: Filter) -> Result<u64> {
        self.change_where(filter, |state| !state.is_final(), |ledger, id| ledger.cancel(id)).await
    }

    /// Retries the tasks that pass the filter.
    pub async fn retry_where(&self, filter: Filter) -> Result<u64> {
        self.change_where(filter, State::can_be_retried, |ledger, id| ledger.retry_among_others(id)).await
    }

    /// Pauses the tasks that pass the filter.
    pub async fn pause_where(&self, filter: Filter, pause: Pause) -> Result<u64> {
        let pause = TaskPause { until: pause.until, interrupt: pause.interrupt };
        self.change_where(filter, |state| !state.is_final(), move |ledger, id| ledger.pause(id, pause)).await
    }

    /// Resumes the tasks that pass the filter.
    pub async fn resume_where(&self, filter: Filter, signal: Option<Vec<u8>>) -> Result<u64> {
        let signal = signal.map(bytes::Bytes::from);
        check_size(
            "signal",
            signal.as_ref().map_or(0, |signal| signal.len()),
            self.config().limits.payload,
            "payload",
        )?;
        let allows = |state: State| !state.is_final() && !matches!(state, State::Pending | State::Blocked);
        self.change_where(filter, allows, move |ledger, id| ledger.resume(id, signal.clone())).await
    }

    /// Edits the tasks that pass the filter.
    pub async fn edit_where(&self, filter: Filter, edit: Edit) -> Result<u64> {
        let only = filter.task_type.as_deref().map(names::canonical_type).map(Name::from);
        let wanted = only.clone();
        let may_reach = move |name: &str| wanted.as_ref().is_none_or(|wanted| wanted == name);
        let edit = self.check_aside(|intake| CheckedEdit::new(edit, intake, may_reach)).await?;
        only.map_or(Ok(()), |task_type| edit.suits(&task_type))?;
        self.change_where(filter, |state| !state.is_final(), move |ledger, id| ledger.edit(id, &edit)).await
    }

    /// Deletes the finished tasks that pass the filter.
    pub async fn delete_where(&self, filter: Filter) -> Result<u64> {
        self.change_where(filter, State::is_final, |ledger, id| ledger.delete(id)).await
    }

    async fn change(
        &self,
        id: TaskId,
        change: impl FnOnce(&mut Ledger) -> Result<()> + Send + 'static,
    ) -> Result<Task> {
        self.shared().mailbox.write(Reach::ClaimedWork, change).await?;
        self.task(id).await
    }

    async fn change_where(
        &self,
        mut filter: Filter,
        allows: fn(State) -> bool,
        change: impl Fn(&mut Ledger, TaskId) -> Result<()> + Send + Sync + 'static,
    ) -> Result<u64> {
        const STEP: usize = 2000;
        filter.check_deliberate()?;
        filter.states = State::ALL
            .into_iter()
            .filter(|state| allows(*state) && (filter.states.is_empty() || filter.states.contains(state)))
            .collect();
        let Some(shelf) = filter.states.first().copied().map(Shelf::of) else { return Ok(0) };
        // Tasks that arrive meanwhile are left alone, or this might never end.
        let newest =
            self.shared().mailbox.write(Reach::NewWork, |ledger| Ok(ledger.world.book.last(Counter::Task))).await?;
        let (change, mut after, mut changed) = (Arc::new(change), None, 0);
        loop {
            let (selection, sizes) = (
                Selection { filter: filter.clone(), after, ascending: true, limit: STEP },
                *self.shared().sizes.lock(),
            );
            let mut ids = self.read(move |store| store.select(&selection, sizes)).await?;
            ids.retain(|id| id.0 <= newest);
            after = ids.get(STEP - 1).copied();
            let (change, states) = (change.clone(), filter.states.clone());
            let step = self.shared().mailbox.write(Reach::ClaimedWork, move |ledger| {
                ledger.prefetch(shelf, ids.iter().copied())?;
                ids.retain(|id| ledger.cached(*id).is_some_and(|task| states.contains(&task.state)));
                ids.into_iter().try_fold(0, |changed, id| match change(ledger, id) {
                    Err(error) if error.code() == ErrorCode::Unavailable => Err(error),
                    result => Ok(changed + u64::from(result.is_ok())),
                })
            });
            changed += step.await?;
            if after.is_none() {
                return Ok(changed);
            }
        }
    }
}
