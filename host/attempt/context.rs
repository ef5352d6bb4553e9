use std::any::TypeId;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use bytes::Bytes;
use parking_lot::Mutex;

use super::control::Control;
use super::spawning::Brood;
use super::{Log, Services, Surroundings};
use crate::model::*;
use crate::policy::progress::Tracker;
use crate::policy::{Lineage, Usage};

/// What an attempt needs from its task's record.
#[derive(Debug, Clone, Default)]
pub(crate) struct Assignment {
    pub lineage: Lineage,
    pub revision: u32,
    /// Over the task's whole life.
    pub number: u32,
    pub attempt_of_stage: u32,
    pub stage: u32,
    pub args: Vec<String>,
    pub timeout: Duration,
    pub children: IdRange,
    pub inline_payload: Option<Bytes>,
    pub state_stage: Option<u32>,
    pub has_signal: bool,
}

impl Assignment {
    /// For the task's next attempt.
    pub fn of(task: &TaskRecord) -> Self {
        let details = &task.details;
        Self {
            lineage: task.into(),
            revision: details.revision,
            number: task.attempt_count().saturating_add(1),
            attempt_of_stage: details.spent_attempts.saturating_add(1),
            stage: details.stage,
            args: details.args.clone(),
            timeout: Duration::from_millis(details.timeout_ms),
            children: details.children,
            inline_payload: task.payload.clone(),
            state_stage: details.state_stage,
            has_signal: details.has_signal,
        }
    }

    pub fn ticket(&self) -> Ticket {
        Ticket { id: self.lineage.id, revision: self.revision }
    }
}

/// What an attempt may need from its task's blobs.
#[derive(Default)]
pub(crate) struct Inputs {
    pub payload: Bytes,
    pub state: Option<Bytes>,
    pub signal: Option<Bytes>,
}

/// An executor's view of the task that it is running. Clones refer to the same attempt.
#[derive(Clone)]
pub struct Context(pub(super) Arc<Shared>);

pub(super) struct Shared {
    pub assignment: Assignment,
    pub surroundings: Arc<Surroundings>,
    started: Instant,
    control: Control,
    inputs: OnceLock<Inputs>,
    pub notes: Mutex<Notes>,
}

#[derive(Default)]
pub(super) struct Notes {
    progress: Tracker,
    log: Log,
    io: IoBytes,
    reported_io: IoBytes,
    peak_memory: u64,
    io_changed: bool,
    saved_state: Option<Bytes>,
    secrets: Option<Arc<[String]>>,
    pub brood: Brood,
}

impl Context {
    const LONGEST_MESSAGE: usize = 1024;
    const LONGEST_ERROR: usize = 4096;

    /// The task's id.
    pub fn id(&self) -> TaskId {
        self.assignment().lineage.id
    }

    /// The task's type.
    pub fn task_type(&self) -> &str {
        &self.assignment().lineage.task_type
    }

    /// Counts from 1 within the current stage.
    pub fn attempt(&self) -> u32 {
        self.assignment().attempt_of_stage
    }

    /// Counts from 0.
    pub fn stage(&self) -> u32 {
        self.assignment().stage
    }

    /// The task's tags.
    pub fn tags(&self) -> &Tags {
        &self.assignment().lineage.tags
    }

    /// The task's payload.
    pub fn payload(&self) -> &[u8] {
        self.0.inputs.get().map_or(&[], |inputs| &inputs.payload)
    }

    /// The payload as JSON. One that does not fit fails the task for good.
    pub fn json<'de, T: serde::Deserialize<'de>>(&'de self) -> Result<T, TaskError> {
        json::parse(self.payload()).map_err(|error| TaskError::permanent(format!("the payload does not fit: {error}")))
    }

    /// The bytes last stored by [`save_state`](Self::save_state) or [`Outcome::NextStage`].
    pub fn state(&self) -> Option<Vec<u8>> {
        let saved = self.0.notes.lock().saved_state.clone();
        saved.or_else(|| self.0.inputs.get()?.state.clone()).map(Vec::from)
    }

    /// Stores a checkpoint durably, so that a later attempt can resume from it.
    pub async fn save_state(&self, state: impl Into<Vec<u8>>) -> Result<()> {
        let state = Bytes::from(state.into());
        check_size("state", state.len(), self.limits().state, "state")?;
        self.services()?.save_state(self.assignment().ticket(), state.clone()).await?;
        self.0.notes.lock().saved_state = Some(state);
        Ok(())
    }

    /// The data sent by whoever resumed the task after [`Outcome::Suspend`].
    pub fn signal(&self) -> Option<&[u8]> {
        self.0.inputs.get()?.signal.as_deref()
    }

    /// True once the scheduler wants this attempt to end. It is stopped after a grace period.
    pub fn stop_requested(&self) -> bool {
        self.control().stop_reason().is_some()
    }

    /// Waits until [`stop_requested`](Self::stop_requested) is true.
    pub async fn stopping(&self) {
        self.control().until(|control| control.stop_reason().is_some()).await;
    }

    /// Reports a fraction from 0 to 1.
    pub fn progress(&self, fraction: f64, message: Option<&str>) {
        let message = message.map(|message| self.presentable(message, Self::LONGEST_MESSAGE));
        self.0.notes.lock().progress.report(fraction, message);
    }

    /// Reports the bytes moved so far, from which the rate and the time left follow.
    pub fn transferred(&self, done: u64, total: Option<u64>) {
        self.0.notes.lock().progress.transferred(done, total, self.elapsed());
    }

    /// Adds to the IO that this attempt reports.
    pub fn report_io(&self, bytes: IoBytes) {
        let mut notes = self.0.notes.lock();
        (notes.reported_io, notes.io_changed) = (notes.reported_io.plus(bytes), true);
    }

    /// Adds a line to the attempt's log.
    pub fn log(&self, line: impl std::fmt::Display) {
        self.write_log(format!("{line}\n").as_bytes());
    }

    /// A page of the previous stage's children, in the order they were spawned.
    /// A page may be shorter than `limit`; only an empty one is the end.
    pub async fn child_outcomes(&self, offset: u32, limit: u32) -> Result<Vec<ChildOutcome>> {
        let children = self.assignment().children;
        match children.count.saturating_sub(offset.into()).min(limit.min(1000).into()) {
            0 => Ok(Vec::new()),
            count => {
                self.services()?.child_outcomes(IdRange { first: children.first + u64::from(offset), count }).await
            }
        }
    }

    /// The value of this type that was given to [`Builder::app_state`](crate::Builder::app_state).
    pub fn app_state<T: Send + Sync + 'static>(&self) -> Option<Arc<T>> {
        self.services().ok()?.app_state(TypeId::of::<T>())?.downcast().ok()
    }
}

impl Context {
    pub(crate) fn new(assignment: Assignment, surroundings: Arc<Surroundings>) -> Self {
        let (control, inputs, notes) = Default::default();
        Self(Arc::new(Shared { assignment, surroundings, started: Instant::now(), control, inputs, notes }))
    }

    /// For a guest that runs outside any task.
    pub(crate) fn detached() -> Self {
        Self::new(Assignment::default(), Arc::new(Surroundings { intake: Arc::default(), services: None }))
    }

    pub(crate) fn assignment(&self) -> &Assignment {
        &self.0.assignment
    }

    pub(crate) fn control(&self) -> &Control {
        &self.0.control
    }

    pub(crate) fn limits(&self) -> &SizeLimits {
        &self.0.surroundings.intake.limits
    }

    pub(crate) fn elapsed(&self) -> Duration {
        self.0.started.elapsed()
    }

    fn services(&self) -> Result<&dyn Services> {
        self.0.surroundings.services.as_deref().ok_or_else(|| Error::conflict("no task is running"))
    }

    pub(crate) fn provide(&self, inputs: Inputs) {
        self.0.inputs.get_or_init(|| inputs);
    }

    pub(crate) fn shared_payload(&self) -> Bytes {
        self.0.inputs.get().map(|inputs| inputs.payload.clone()).unwrap_or_default()
    }

    pub(crate) fn write_log(&self, bytes: &[u8]) {
        self.0.notes.lock().log.write(bytes, self.limits().log.bytes());
    }

    pub(crate) fn measure(&self, bytes: IoBytes) {
        let mut notes = self.0.notes.lock();
        (notes.io, notes.io_changed) = (notes.io.plus(bytes), true);
    }

    pub(crate) fn measured(&self) -> IoBytes {
        self.0.notes.lock().io
    }

    pub(crate) fn set_peak_memory(&self, bytes: u64) {
        self.0.notes.lock().peak_memory = bytes;
    }

    /// Keeps these values out of the log, progress messages and errors.
    pub(crate) fn hide(&self, secrets: Arc<[String]>) {
        self.0.notes.lock().secrets = Some(secrets);
    }

    fn presentable(&self, text: &str, longest: usize) -> String {
        let secrets = self.0.notes.lock().secrets.clone();
        let text = redact(names::clip(text, 16 * longest).into(), secrets.as_deref());
        names::clip(&String::from_utf8_lossy(&text), longest).into()
    }

    pub(crate) fn presentable_error(&self, text: &str) -> String {
        self.presentable(text, Self::LONGEST_ERROR)
    }

    /// Also says whether any of it has changed since the last call.
    pub(crate) fn take_usage(&self) -> (Usage, bool) {
        let notes = &mut *self.0.notes.lock();
        let log = notes.log.take().map(|log| redact(log, notes.secrets.as_deref()).into());
        let progress = notes.progress.take(self.elapsed());
        let changed = std::mem::take(&mut notes.io_changed) || log.is_some() || progress.is_some();
        (Usage { io: notes.io, reported_io: notes.reported_io, peak_memory: notes.peak_memory, progress, log }, changed)
    }
}

fn redact(mut bytes: Vec<u8>, secrets: Option<&[String]>) -> Vec<u8> {
    for secret in secrets.into_iter().flatten().map(String::as_bytes).filter(|secret| !secret.is_empty()) {
        let (mut clean, mut rest) = (Vec::new(), bytes.as_slice());
        while let Some(at) = rest.windows(secret.len()).position(|window| window == secret) {
            clean.extend(rest[..at].iter().chain(b"[secret]"));
            rest = &rest[at + secret.len()..];
        }
        clean.extend(rest);
        bytes = clean;
    }
    bytes
}
