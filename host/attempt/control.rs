//! The scheduler's orders to a running attempt.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

use tokio::sync::Notify;

/// Why an attempt is to end.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stop {
    /// Its task was cancelled, or taken over by another node.
    Revoked,
    Paused,
    Preempted,
    ShuttingDown,
}

#[derive(Default)]
pub struct Control {
    stop: OnceLock<Stop>,
    frozen: AtomicBool,
    changed: Notify,
}

impl Control {
    pub fn stop(&self, why: Stop) {
        self.stop.get_or_init(|| why);
        self.changed.notify_waiters();
    }

    pub fn stop_reason(&self) -> Option<Stop> {
        self.stop.get().copied()
    }

    pub fn set_frozen(&self, frozen: bool) {
        self.frozen.store(frozen, Ordering::SeqCst);
        self.changed.notify_waiters();
    }

    pub fn is_frozen(&self) -> bool {
        self.frozen.load(Ordering::SeqCst)
    }

    pub async fn until(&self, holds: impl Fn(&Self) -> bool) {
        loop {
            let changed = self.changed.notified();
            if holds(self) {
                return;
            }
            changed.await;
        }
    }
}
