//! How much one read or write of a file may move. Each costs a trip to a blocking thread, so large steps are faster,
//! but the host holds their bytes meanwhile.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// One stream's hold on the few large steps that a guest may have under way.
pub struct Steps {
    large: Arc<Semaphore>,
    permit: Option<OwnedSemaphorePermit>,
}

impl Steps {
    pub const SMALL: usize = 64 << 10;
    const LARGE: usize = 1 << 20;
    const LARGE_AT_ONCE: usize = 4;

    pub fn for_guest() -> Self {
        Self { large: Semaphore::new(Self::LARGE_AT_ONCE).into(), permit: None }
    }

    /// For another stream of the same guest.
    pub fn share(&self) -> Self {
        Self { large: self.large.clone(), permit: None }
    }

    /// How much of `wanted` may move. That holds until [`release`](Self::release).
    pub fn reserve(&mut self, wanted: usize) -> usize {
        if self.permit.is_none() && wanted > Self::SMALL {
            self.permit = self.large.clone().try_acquire_owned().ok();
        }
        wanted.min(if self.permit.is_some() { Self::LARGE } else { Self::SMALL })
    }

    pub fn release(&mut self) {
        self.permit = None;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_guest_has_only_a_few_large_steps_at_once() {
        let guest = Steps::for_guest();
        let mut streams = [(); 5].map(|()| guest.share());
        assert_eq!(streams.each_mut().map(|stream| stream.reserve(usize::MAX) >> 10), [1024, 1024, 1024, 1024, 64]);
        streams[0].release();
        assert_eq!(streams[4].reserve(100_000), 100_000);
    }
}
