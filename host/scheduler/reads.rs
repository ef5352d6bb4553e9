//! The handle's questions about tasks.

use std::collections::BTreeMap;

use bytes::Bytes;

use super::Scheduler;
use crate::model::*;
use crate::store::{Selection, Store};

#[derive(Clone, Copy)]
pub enum WhichLog {
    Latest,
    Attempt(u32),
    CancelHook,
}

impl Scheduler {
    /// One task, live or finished.
    pub async fn task(&self, id: TaskId) -> Result<Task> {
        let task = self.read(move |store| read_task(store, id)).await?;
        self.explained(vec![task]).await?.pop().ok_or_else(|| Error::no_such_task(id))
    }

    /// Waits until the task has ended, in whatever way.
    pub async fn wait(&self, id: TaskId) -> Result<Task> {
        let is_live = |task: &Result<Task>| task.as_ref().is_ok_and(|task| !task.state.is_final());
        let read = || async { Some(self.read(move |store| read_task(store, id)).await).filter(|task| !is_live(task)) };
        self.until_ended(id, read, |_| None).await
    }

    /// Waits until the task has ended. Fails with [`ErrorCode::TaskFailed`] unless it has completed.
    pub async fn result(&self, id: TaskId) -> Result<Vec<u8>> {
        let is_live = |result: &Result<Bytes>| result.as_ref().is_err_and(|error| error.code() == ErrorCode::Conflict);
        let read = || async { Some(self.result_now(id).await).filter(|result| !is_live(result)) };
        self.until_ended(id, read, Some).await.map(Vec::from)
    }

    /// The task's payload.
    pub async fn payload(&self, id: TaskId) -> Result<Vec<u8>> {
        self.read(move |store| store.task(id).and_then(|task| store.payload(&task))).await.map(Vec::from)
    }

    /// The log of one attempt, by its [`number`](Attempt::number), or else of the latest.
    pub async fn log(&self, id: TaskId, attempt: Option<u32>) -> Result<Vec<u8>> {
        self.log_of(id, attempt.map_or(WhichLog::Latest, WhichLog::Attempt)).await.map(Vec::from)
    }

    /// One page of the tasks that pass the filter.
    pub async fn list(&self, filter: Filter, page: Page) -> Result<TaskList> {
        let limit = page.limit.unwrap_or(50);
        if !(1..=Page::LARGEST).contains(&limit) {
            return Err(Error::invalid(format!("limit must be from 1 to {}; page on with the cursor", Page::LARGEST)));
        }
        let after = page.cursor.map(|cursor| cursor.parse()).transpose();
        let after = after.map_err(|_| Error::invalid("the cursor is not valid; pass an earlier page's next_cursor"))?;
        let selection = Selection { filter, after, ascending: page.oldest_first, limit: limit as usize + 1 };
        let sizes = *self.shared().sizes.lock();
        let reading = self.read(move |store| {
            let mut ids = store.select(&selection, sizes)?;
            let has_more = ids.len() > limit as usize;
            ids.truncate(limit as usize);
            let tasks = store.tasks_in_order(&ids)?.into_iter().map(|task| present(task, Vec::new())).collect();
            Ok((tasks, ids.last().filter(|_| has_more).map(ToString::to_string)))
        });
        let (tasks, next_cursor) = reading.await?;
        Ok(TaskList { tasks: self.explained(tasks).await?, next_cursor })
    }

    /// The newest task of this type that was given this key.
    pub async fn find_by_key(&self, task_type: &str, key: &str) -> Result<Option<Task>> {
        Ok(self.list(Filter::new().task_type(task_type).key(key), Page::default().limit(1)).await?.tasks.pop())
    }

    /// Counts and IO sums over the tasks that pass the filter.
    pub async fn totals(&self, filter: Filter) -> Result<Totals> {
        Ok(self.read(move |store| store.totals(&filter, None)).await?.into_values().next().unwrap_or_default())
    }

    /// As [`totals`](Self::totals), for each value of a tag, each type or each group.
    pub async fn totals_by(&self, filter: Filter, by: GroupBy) -> Result<BTreeMap<String, Totals>> {
        self.read(move |store| store.totals(&filter, Some(&by))).await
    }

    /// A snapshot of the scheduler.
    pub async fn stats(&self) -> Result<Stats> {
        self.stats_listing(None).await
    }
}

impl Scheduler {
    pub(super) async fn read<T: Send + 'static>(
        &self,
        read: impl FnOnce(&mut Store) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.shared().readers.read(read).await
    }

    /// `read` gives `None` while the task is live.
    async fn until_ended<T, Read: Future<Output = Option<Result<T>>>>(
        &self,
        id: TaskId,
        read: impl Fn() -> Read,
        from_result: fn(Bytes) -> Option<T>,
    ) -> Result<T> {
        let events = &self.shared().events;
        loop {
            let mut watch = events.watch(id);
            match read().await {
                Some(answer) => return answer,
                None if events.is_closed() => return Err(Error::stopped()),
                None => {
                    if let Some(answer) = watch.changed().await.and_then(from_result) {
                        return Ok(answer);
                    }
                }
            }
        }
    }

    /// The snapshot, with up to this many running tasks.
    pub(crate) async fn stats_listing(&self, running: Option<u32>) -> Result<Stats> {
        let mut stats = self.stats_from_memory().await?;
        let limit = running.unwrap_or(100).min(Page::LARGEST);
        if limit > 0 && stats.counts.get(State::Running) > 0 {
            let page = Page::default().limit(limit).oldest_first();
            stats.running = self.list(Filter::new().state(State::Running), page).await?.tasks;
        }
        Ok(stats)
    }

    pub(crate) async fn stats_from_memory(&self) -> Result<Stats> {
        let stats = self.shared().mailbox.inspect(|core, conditions| core.stats(conditions)).await?;
        Ok(Stats { frozen: self.shared().runner.frozen() as u32, ..stats })
    }

    pub(crate) async fn result_now(&self, id: TaskId) -> Result<Bytes> {
        let reading = self.read(move |store| {
            let task = store.task(id)?;
            match task.state {
                State::Completed => store.result(&task),
                state if state.is_final() => Err(Error::task_failed(id, state, task.details.error.as_deref())),
                state => Err(Error::conflict(format!("task {id} is {state}, so it has no result yet; wait for it"))),
            }
        });
        reading.await
    }

    pub(crate) async fn log_of(&self, id: TaskId, which: WhichLog) -> Result<Bytes> {
        let reading = self.read(move |store| {
            let key = match (which, store.task(id)?.attempt_count()) {
                (WhichLog::Latest, latest) => BlobKey::Log(latest),
                (WhichLog::Attempt(number), latest) if (1..=latest).contains(&number) => BlobKey::Log(number),
                (WhichLog::Attempt(number), latest) => {
                    return Err(Error::not_found(format!("task {id} has no attempt {number}; it has had {latest}")));
                }
                (WhichLog::CancelHook, _) => BlobKey::HookLog,
            };
            store.blob(id, key).map(Option::unwrap_or_default)
        });
        reading.await
    }

    async fn explained(&self, mut tasks: Vec<Task>) -> Result<Vec<Task>> {
        if !tasks.iter().any(|task| matches!(task.state, State::Pending | State::Running)) {
            return Ok(tasks);
        }
        let explaining = self.shared().mailbox.inspect(move |core, _| {
            tasks.iter_mut().for_each(|task| core.explain(task, Timestamp::now()));
            tasks
        });
        explaining.await
    }
}

fn read_task(store: &mut Store, id: TaskId) -> Result<Task> {
    let task = store.task(id)?;
    store.earlier_attempts(&task).map(|attempts| present(task, attempts))
}

fn present(task: TaskRecord, earlier_attempts: Vec<Attempt>) -> Task {
    let details = &task.details;
    let waiting_for = match (task.state, &details.wait) {
        (State::Blocked, _) if details.awaits_hook => {
            Some(WaitingFor::new(Gate::Cleanup, "its cancelled attempt, or its cancel hook, has yet to end"))
        }
        (State::Blocked, _) => Some(WaitingFor::new(
            Gate::Dependencies,
            format!("{} of its dependencies have not ended", details.open_dependencies),
        )),
        (State::Waiting, Some(wait)) => Some(WaitingFor::new(
            Gate::Children,
            format!("{} of its {} children have not ended", wait.open, wait.children.count),
        )),
        (State::Suspended, _) => {
            let why = details.suspended_for.clone().filter(|why| !why.is_empty());
            Some(WaitingFor::new(Gate::Signal, why.unwrap_or_else(|| "it waits to be resumed".into())))
        }
        (State::Paused, _) => {
            Some(WaitingFor::new(Gate::Pause, "it is paused").until(details.pause.and_then(|pause| pause.until)))
        }
        _ => None,
    };
    let children = details
        .wait
        .as_ref()
        .filter(|_| task.state == State::Waiting)
        .map(|wait| (wait.children.count - wait.open, wait.children.count));
    let mut task = Task { waiting_for, ..Task::new(task, earlier_attempts) };
    if let Some((ended, all)) = children {
        let (fraction, message) = (Some(ended as f64 / all as f64), Some(format!("{ended} of {all} children")));
        task.progress = Some(Progress { fraction, message, ..Progress::default() });
    }
    task
}
