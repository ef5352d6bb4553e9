//! What operators and time do to a task: cancel, retry, pause, resume, edit, delete and expiry.

use bytes::Bytes;

use super::ending::ended_as;
use super::submit::dependencies_of;
use super::*;
use crate::policy::*;

/// An [`Edit`] whose fields are valid.
#[derive(Debug, Clone)]
pub struct CheckedEdit {
    priority: Option<Priority>,
    due: Option<Due>,
    timeout: Option<Span>,
    payload: Option<Bytes>,
    /// Why the payload does not fit these types.
    refusals: Map<Name, Error>,
}

impl CheckedEdit {
    /// Checks a payload here against the schemas of the types that it `may_reach`, so that the writer need not.
    pub fn new(edit: Edit, intake: &Intake, may_reach: impl Fn(&str) -> bool) -> Result<Self> {
        let Edit { priority, delay, run_at, timeout, payload, payload_text, payload_base64 } = edit;
        let (due, payload) = (due_time(delay, run_at)?, decode_payload(payload, payload_text, payload_base64)?);
        TaskDefaults { timeout, ..TaskDefaults::default() }.check()?;
        check_size("payload", payload.as_ref().map_or(0, Bytes::len), intake.limits.payload, "payload")?;
        if priority.is_none() && due.is_none() && timeout.is_none() && payload.is_none() {
            return Err(Error::invalid(
                "the edit is empty; give a priority, a delay, a run_at, a timeout or a payload",
            ));
        }
        let refusal = |(name, known): (&Name, &KnownType)| {
            Some((name.clone(), known.schema.as_ref()?.check(name, payload.as_ref()?).err()?))
        };
        let refusals = intake.known.iter().filter(|(name, _)| may_reach(name)).filter_map(refusal).collect();
        Ok(Self { priority, due, timeout, payload, refusals })
    }

    pub fn suits(&self, task_type: &str) -> Result<()> {
        self.refusals.get(task_type).cloned().map_or(Ok(()), Err)
    }
}

impl Ledger<'_> {
    fn require_state(&mut self, id: TaskId, allows: impl Fn(State) -> bool, rule: &str) -> Result<&TaskRecord> {
        let task = self.require(id)?;
        if allows(task.state) { Ok(task) } else { Err(Error::conflict(format!("task {id} is {}; {rule}", task.state))) }
    }

    pub fn cancel(&mut self, id: TaskId) -> Result<()> {
        let allows = |state: State| !state.is_final() || state == State::Cancelled;
        if self.require_state(id, allows, "it has already ended")?.state == State::Cancelled {
            return Ok(());
        }
        self.finish(id, State::Cancelled, None, None)?;
        self.settle()
    }

    pub fn retry(&mut self, id: TaskId) -> Result<()> {
        let task =
            self.require_state(id, State::can_be_retried, "only a failed, cancelled or expired task can be retried")?;
        let (task_type, children) = (task.task_type.clone(), task.details.children);
        let (key_hash, parent, dependencies) = (task.key_hash, task.parent, dependencies_of(task));
        if task.attempt().is_none() && self.is_stopping_elsewhere(id) {
            return Err(Error::conflict(format!("another node is still stopping task {id}; try again in a moment")));
        }
        if let Some(holder) = key_hash.map(|hash| self.key_holder(&hash)).transpose()?.flatten() {
            return Err(Error::conflict(format!(
                "task {holder} is live and has the key of task {id}; cancel it first"
            )));
        }
        if let Some((dependency, state)) = self.failed_dependency(id)? {
            let how = ended_as(state);
            return Err(Error::conflict(format!(
                "task {id} depends on task {dependency}, which {how}; retry that first"
            )));
        }
        if children.count > 0 && self.flush().and_then(|()| self.tables.count_stored(children))? < children.count {
            return Err(Error::conflict(format!(
                "task {id} needs the outcomes of children that have left the history; submit it anew"
            )));
        }
        let (now, open) = (self.now, self.count_open(&dependencies)?);
        self.link(id, &dependencies)?;
        let awaits_hook = self.edit_hook(&task_type, id, |hook| hook.is_awaited = true);
        let next_id = self.world.book.last(Counter::Task) + 1;
        self.update(id, |task| {
            let details = &mut task.details;
            if let Some(wait) = details.wait.take() {
                let first = if details.replaced.count > 0 { details.replaced.first } else { wait.children.first };
                details.replaced = IdRange { first, count: next_id.saturating_sub(first) };
            }
            (details.spent_attempts, details.interruptions, details.open_dependencies) = (0, 0, open);
            (details.error, details.reason, details.progress) = (None, None, None);
            (details.expires_at, details.awaits_hook) = (details.ttl.map(|ttl| now + ttl.0), awaits_hook);
            (task.due_at, task.finished_at) = (now, None);
            enqueue(task);
        })?;
        if let Some(parent) = parent
            && self.is_waiting_for(parent, id)?
        {
            self.update(parent, |task| {
                let Some(wait) = &mut task.details.wait else { return };
                (wait.open, wait.failed) = (wait.open + 1, wait.failed.saturating_sub(1));
            })?;
        }
        self.emit(EventKind::Queued, id, Some("retried".into()));
        Ok(())
    }

    /// As [`retry`](Self::retry), but refuses a descendant that a revived ancestor spawns anew, or already has.
    pub fn retry_among_others(&mut self, id: TaskId) -> Result<()> {
        let task = self.require(id)?;
        let (mut below, mut above, root) = (id, task.parent, task.details.root);
        while let Some(ancestor) = above {
            if self.is_waiting_for(ancestor, below)? {
                break;
            }
            above = match self.find(ancestor)? {
                Some(task) if task.state.is_final() && !task.details.replaced.contains(below) => task.parent,
                Some(_) => {
                    return Err(Error::conflict(format!("task {ancestor} no longer waits for its descendant {id}")));
                }
                None => root.filter(|root| *root != ancestor),
            };
            below = ancestor;
        }
        self.retry(id)
    }

    /// A task that is not queued now is held when it next would be.
    pub fn pause(&mut self, id: TaskId, pause: TaskPause) -> Result<()> {
        self.require_state(id, |state| !state.is_final(), "it has already ended")?;
        self.update(id, |task| {
            task.details.pause = Some(TaskPause { interrupt: pause.interrupt && task.may_be_running(), ..pause });
            if task.state.is_queued() && !task.may_be_running() {
                enqueue(task);
            }
        })?;
        self.emit(EventKind::Paused, id, None);
        Ok(())
    }

    /// Ends a pause, or sends a suspended task on to its next stage.
    pub fn resume(&mut self, id: TaskId, signal: Option<Bytes>) -> Result<()> {
        check_size("signal", signal.as_ref().map_or(0, Bytes::len), self.limits.payload, "payload")?;
        let (now, task) = (self.now, self.require(id)?);
        let is_paused = task.details.pause.is_some_and(|pause| pause.until.is_none_or(|until| until > now));
        // Ending a pause must not pass for the approval that a suspended task waits for.
        if task.state == State::Suspended && (signal.is_some() || !is_paused) {
            self.update(id, |task| task.details.pause = None)?;
            return self.next_stage(id, signal);
        }
        if signal.is_some() || task.details.pause.is_none() {
            let rule = if signal.is_some() {
                "only a suspended task takes data"
            } else {
                "it is neither paused nor suspended"
            };
            return Err(Error::conflict(format!("task {id} is {}; {rule}", task.state)));
        }
        self.update(id, |task| {
            task.details.pause = None;
            if task.state == State::Paused {
                enqueue(task);
            }
        })?;
        self.emit(EventKind::Resumed, id, None);
        Ok(())
    }

    pub fn edit(&mut self, id: TaskId, edit: &CheckedEdit) -> Result<()> {
        let allows = |state: State| !state.is_final() && state != State::Running;
        let task = self.require_state(id, allows, "only a live task that is not running can be edited")?;
        if task.may_be_running() {
            return Err(Error::conflict(format!("another node is starting task {id}, so it cannot be edited now")));
        }
        let mut key_hash = task.key_hash;
        if let Some(payload) = &edit.payload {
            edit.suits(&task.task_type)?;
            if key_hash.is_some() && task.key.is_none() {
                let hash = hash_key(&task.task_type, None, payload, &task.details.args);
                if let Some(holder) = self.key_holder(&hash)?.filter(|holder| *holder != id) {
                    return Err(Error::new(
                        ErrorCode::Duplicate,
                        format!("task {holder} is live and has that payload"),
                    ));
                }
                key_hash = Some(hash);
            }
            self.replace_payload(id, payload.clone())?;
        }
        let now = self.now;
        self.update(id, |task| {
            task.key_hash = key_hash;
            task.priority = edit.priority.unwrap_or(task.priority);
            task.due_at = edit.due.map_or(task.due_at, |due| due.at(now));
            task.details.timeout_ms =
                edit.timeout.map_or(task.details.timeout_ms, |timeout| timeout.0.as_millis() as u64);
        })?;
        self.emit(EventKind::Edited, id, None);
        Ok(())
    }

    pub fn delete(&mut self, id: TaskId) -> Result<()> {
        let parent = self.require_state(id, State::is_final, "cancel it before you delete it")?.parent;
        if let Some(parent) = parent
            && self.live(parent)?.is_some()
        {
            return Err(Error::conflict(format!(
                "the parent of task {id}, task {parent}, is live and may need its outcome"
            )));
        }
        self.emit(EventKind::Deleted, id, None);
        self.forget(id)
    }

    /// Expires tasks and ends their pauses. Returns false if more are due than one transaction should take.
    pub fn ring_alarms(&mut self) -> Result<bool> {
        const MOST: usize = 5000;
        let due: Vec<_> = self.world.index.alarms_due(self.now).take(MOST).collect();
        self.prefetch(Shelf::Live, due.iter().copied())?;
        let now = self.now;
        for &id in &due {
            let Some(task) = self.live(id)? else { continue };
            if task.expiry().is_some_and(|expiry| expiry <= now) {
                self.finish(id, State::Expired, None, Some("its ttl ran out".into()))?;
            } else {
                self.resume(id, None)?;
            }
        }
        self.settle().map(|()| due.len() < MOST)
    }
}
