//! Ties an instance's streams and bodies to the attempt that it is running now, and meters them.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

use super::Grants;
use super::failure::LimitPassed;
use crate::attempt::Context;
use crate::model::*;

#[derive(Clone)]
pub struct Attachment(Arc<Inner>);

struct Inner {
    grants: Arc<Grants>,
    current: Mutex<Current>,
}

/// A reused instance gets a new one for each attempt.
#[derive(Default)]
pub struct Current {
    pub context: Option<Context>,
    /// The first thing that the host refused the guest, or could not do for it.
    pub refusal: Option<String>,
    pub stderr_tail: Vec<u8>,
    /// A command's result.
    pub stdout: Vec<u8>,
    written: u64,
    /// When `io_rate` next allows IO.
    free_at: Option<Instant>,
}

#[derive(Clone, Copy)]
pub enum Axis {
    DiskRead,
    DiskWrite,
    NetRx,
    NetTx,
}

impl Attachment {
    pub fn new(grants: Arc<Grants>) -> Self {
        Self(Arc::new(Inner { grants, current: Mutex::default() }))
    }

    pub fn grants(&self) -> &Grants {
        &self.0.grants
    }

    pub fn current(&self) -> parking_lot::MutexGuard<'_, Current> {
        self.0.current.lock()
    }

    /// Tells the task's log and the server's, and keeps the first refusal for the task's error.
    pub fn refuse(&self, message: String) {
        let current = &mut *self.current();
        let Some(context) = &current.context else { return };
        context.log(format_args!("sandmill: {message}"));
        if current.refusal.is_none() {
            tracing::warn!(task = context.id().0, "{}", context.presentable_error(&message));
            current.refusal = Some(message);
        }
    }

    /// Counts bytes against `max_write` before they are written.
    pub fn allow_write(&self, bytes: u64) -> wasmtime::Result<()> {
        let mut current = self.current();
        current.written = current.written.saturating_add(bytes);
        match self.grants().limits.max_write {
            Some(limit) if current.written > limit.0 => {
                Err(LimitPassed::retryable(self.grants().limit_passed("max_write", limit)))
            }
            _ => Ok(()),
        }
    }

    pub fn count(&self, axis: Axis, bytes: usize) {
        let mut current = self.current();
        if let Some(context) = current.context.as_ref().filter(|_| bytes > 0) {
            let mut axes = [0; 4];
            axes[axis as usize] = bytes as u64;
            context.measure(IoBytes::from_axes(axes));
        }
        if let Some(rate) = self.grants().limits.io_rate {
            // A little credit makes up for timers that fire late.
            let earliest = Instant::now() - Duration::from_millis(10);
            let from = current.free_at.map_or(earliest, |free_at| free_at.max(earliest));
            current.free_at = Some(from + Duration::from_secs_f64(bytes as f64 / rate.0 as f64));
        }
    }

    pub fn throttled_until(&self) -> Option<Instant> {
        self.grants().limits.io_rate?;
        self.current().free_at.filter(|free_at| *free_at > Instant::now())
    }

    pub async fn wait_for_rate(&self) {
        while let Some(free_at) = self.throttled_until() {
            tokio::time::sleep_until(free_at).await;
        }
    }

    /// How much of `wanted` one call may move, so that `io_rate` holds over short times too.
    pub fn portion(&self, wanted: usize) -> usize {
        self.grants().limits.io_rate.map_or(wanted, |rate| wanted.min((rate.bytes() / 10).max(4096)))
    }
}
