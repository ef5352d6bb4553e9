use std::collections::BTreeMap;

use crate::host::{Backend, Host};
use crate::{ChildOutcome, Decode, Encode, Error, Result, ResultExt, Submission};

const CHILDREN_PER_PAGE: u32 = 1000;

/// Bytes moved, on each axis of the IO budget.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct IoBytes {
    /// Read from files.
    pub disk_read: u64,
    /// Written to files.
    pub disk_write: u64,
    /// Received from the network.
    pub net_rx: u64,
    /// Sent to the network.
    pub net_tx: u64,
}

/// The running attempt: its task, and all that it can ask of the host.
#[derive(Debug)]
pub struct Context {
    pub(crate) host: Backend,
}

impl Context {
    /// The task's id, which it keeps across attempts and stages.
    pub fn id(&self) -> u64 {
        self.host.id()
    }

    /// Counts from 1 within the current stage.
    pub fn attempt(&self) -> u32 {
        self.host.attempt()
    }

    /// Counts from 0, and rises with each new stage.
    pub fn stage(&self) -> u32 {
        self.host.stage()
    }

    /// The task's tags.
    pub fn tags(&self) -> BTreeMap<String, String> {
        self.host.tags()
    }

    /// A value from the operator's `settings` for this plugin.
    pub fn setting(&self, name: &str) -> Option<String> {
        self.host.setting(name)
    }

    /// The whole payload, decoded. An executor usually takes it as its second argument instead.
    pub fn payload<T: Decode>(&self) -> Result<T> {
        let size = usize::try_from(self.payload_size()).unwrap_or(usize::MAX);
        T::decode(self.read_payload(0, size)).context("invalid payload")
    }

    /// The payload's length in bytes.
    pub fn payload_size(&self) -> u64 {
        self.host.payload_size()
    }

    /// `length` bytes of the payload from `offset`, or fewer where it ends.
    pub fn read_payload(&self, offset: u64, length: usize) -> Vec<u8> {
        let read = |done: usize| {
            let wanted = u32::try_from(length - done).unwrap_or(u32::MAX);
            self.host.read_payload(offset.saturating_add(done as u64), wanted)
        };
        let mut bytes = read(0);
        while bytes.len() < length {
            let more = read(bytes.len());
            if more.is_empty() {
                break;
            }
            bytes.extend(more);
        }
        bytes
    }

    /// What [`save_state`](Self::save_state) or [`Step::next_stage`](crate::Step::next_stage) last stored.
    pub fn state<T: Decode>(&self) -> Result<Option<T>> {
        self.host.state().map(T::decode).transpose().context("invalid saved state")
    }

    /// Stores a checkpoint durably, so that a later attempt can resume from it.
    pub fn save_state(&self, state: impl Encode) -> Result<()> {
        self.host.save_state(&state.encode()?).map_err(Error::retryable)
    }

    /// The data sent by whoever resumed the task after [`Step::Suspend`](crate::Step::Suspend).
    pub fn signal<T: Decode>(&self) -> Result<Option<T>> {
        self.host.signal().map(T::decode).transpose().context("invalid signal")
    }

    /// True once the host wants this attempt to end. It is stopped after a grace period.
    pub fn stop_requested(&self) -> bool {
        self.host.stop_requested()
    }

    /// A retryable error once a stop is requested, for `context.check_stop()?` in a long loop.
    pub fn check_stop(&self) -> Result<()> {
        if self.stop_requested() { Err(Error::retryable("stopped at the host's request")) } else { Ok(()) }
    }

    /// Reports how much is done, from 0 to 1, with a message or `None`.
    pub fn progress<'a>(&self, fraction: f64, message: impl Into<Option<&'a str>>) {
        self.host.progress(fraction, message.into());
    }

    /// Reports the bytes moved so far, of a total or `None`. The host derives the rate and the time left.
    pub fn transferred(&self, done: u64, total: impl Into<Option<u64>>) {
        self.host.transferred(done, total.into());
    }

    /// Adds IO that the host cannot see. It measures files and HTTP itself.
    pub fn report_io(&self, bytes: IoBytes) {
        self.host.report_io(bytes);
    }

    /// File and HTTP bytes that the host has measured for this attempt.
    pub fn measured_io(&self) -> IoBytes {
        self.host.measured_io()
    }

    /// Adds a child, which is created only if this attempt succeeds. The next stage starts when every child has
    /// ended. A refusal is a permanent error.
    pub fn spawn_child(&self, child: Submission) -> Result<()> {
        self.host.spawn_child(child).map_err(Error::permanent)
    }

    /// Adds a follow-up task, which is created only if this attempt succeeds, and is not waited for. A refusal is
    /// a permanent error.
    pub fn submit(&self, follow_up: Submission) -> Result<()> {
        self.host.submit(follow_up).map_err(Error::permanent)
    }

    /// The previous stage's children, in the order they were spawned. They are fetched a page at a time.
    pub fn child_outcomes(&self) -> impl Iterator<Item = ChildOutcome> {
        let mut offset = 0;
        std::iter::from_fn(move || {
            // A page is bounded in bytes too, so only an empty one is the last.
            let page = self.host.child_outcomes(offset, CHILDREN_PER_PAGE);
            offset += page.len() as u32;
            (!page.is_empty()).then_some(page)
        })
        .flatten()
    }
}
