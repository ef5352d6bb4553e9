//! The public handle: its life, its executors, and submission.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::Builder;
use super::catalog::{Current, Sources};
use super::events::{EventLog, Subscription};
use super::mailbox::{Mailbox, Reach};
use super::runner::Runner;
use super::telemetry::Telemetry;
use crate::attempt::{Executor, Stop};
use crate::config::Config;
use crate::model::*;
use crate::policy::{Batch, Intake};
use crate::pressure::Monitor;
use crate::registry::Registry;
use crate::store::{Readers, Sizes};

/// A running scheduler. Clones are cheap, and all refer to the same one.
///
/// Call [`shutdown`](Self::shutdown) to stop it. If the last clone is dropped instead, running tasks are
/// requeued at once.
#[derive(Clone)]
pub struct Scheduler(pub(super) Arc<Owner>);

pub(super) struct Owner {
    pub shared: Arc<Shared>,
    pub monitor: Monitor,
    pub registry: Option<Registry>,
    /// Closes when the writer has.
    pub has_stopped: tokio::sync::watch::Receiver<()>,
}

/// What the handle and the writer both use.
pub(super) struct Shared {
    pub mailbox: Arc<Mailbox>,
    pub readers: Readers,
    pub catalog: Current,
    pub runner: Arc<Runner>,
    pub events: Arc<EventLog>,
    pub telemetry: Telemetry,
    pub health: Mutex<Result<()>>,
    pub sizes: Mutex<Sizes>,
}

impl Drop for Owner {
    fn drop(&mut self) {
        self.shared.runner.stop_all(Stop::ShuttingDown);
        self.shared.mailbox.post(|mail| mail.stop = true);
    }
}

impl std::fmt::Debug for Scheduler {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Scheduler").finish_non_exhaustive()
    }
}

impl Scheduler {
    /// Begins to set one up.
    pub fn builder() -> Builder {
        Builder::default()
    }

    /// Returns once the task is on disk. Takes a [`Submission`] or a [`TypedTask`](crate::TypedTask).
    pub async fn submit(&self, submission: impl Into<Submission>) -> Result<Receipt> {
        let receipts = self.submit_checked(self.intake().single(submission.into())?).await?;
        receipts.first().copied().ok_or_else(Error::stopped)
    }

    /// Stores all of the tasks or none. The receipts are in the same order.
    pub async fn submit_batch(
        &self,
        submissions: impl IntoIterator<Item = impl Into<Submission>>,
    ) -> Result<Vec<Receipt>> {
        self.submit_checked(self.intake().batch(submissions.into_iter().map(Into::into).collect())?).await
    }

    /// Runs the tasks of a type in this process. It replaces any other executor of that type.
    pub async fn register(&self, task_type: &str, executor: impl Executor) -> Result<()> {
        self.register_with(task_type, Arc::new(executor), TaskDefaults::default()).await
    }

    /// Removes a native executor, and says whether there was one. Running attempts finish, and other tasks wait.
    pub async fn unregister(&self, task_type: &str) -> Result<bool> {
        self.change_catalog(|sources| sources.natives.remove(names::canonical_type(task_type)).is_some()).await
    }

    /// Ends the hold of [`Builder::hold_dispatch`].
    pub async fn start_dispatch(&self) -> Result<()> {
        self.change_catalog(|sources| sources.is_held = false).await
    }

    /// The events from now on that pass the filter.
    pub fn subscribe(&self, filter: EventFilter) -> Subscription {
        self.shared().events.subscribe(filter)
    }

    /// Fails while the store does, and after the scheduler has stopped.
    pub fn health(&self) -> Result<()> {
        self.shared().health.lock().clone()
    }

    /// Starts nothing more, lets running tasks finish for `drain_timeout`, and requeues what is left.
    pub async fn shutdown(&self) {
        self.shutdown_within(self.config().drain_timeout.0).await;
    }

    /// As [`shutdown`](Self::shutdown), with another time to drain.
    pub async fn shutdown_within(&self, drain: Duration) {
        let Shared { runner, mailbox, readers, .. } = self.shared();
        if let Some(registry) = &self.0.registry {
            registry.stop();
        }
        let slack = self.config().cancel_grace.0 + Duration::from_secs(5);
        tokio::time::timeout(slack, self.change_catalog(|sources| sources.is_draining = true)).await.ok();
        let drained = async {
            loop {
                runner.idle(true).await;
                // The last outcomes may call for cancel hooks, and the end of one hook for the next.
                if mailbox.write(Reach::NewWork, |_| Ok(())).await.is_err() || runner.is_idle() {
                    break;
                }
            }
        };
        tokio::time::timeout(drain, drained).await.ok();
        runner.stop_all(Stop::ShuttingDown);
        tokio::time::timeout(slack, runner.idle(false)).await.ok();
        // The last connection to close folds SQLite's log into the file, and only the writer's can.
        readers.close().await;
        mailbox.post(|mail| mail.stop = true);
        self.0.has_stopped.clone().changed().await.ok();
    }
}

impl Scheduler {
    pub(super) fn shared(&self) -> &Shared {
        &self.0.shared
    }

    pub(crate) fn config(&self) -> Arc<Config> {
        self.shared().catalog.get().sources.config.clone()
    }

    pub(crate) fn intake(&self) -> Arc<Intake> {
        self.shared().catalog.get().setup.intake.clone()
    }

    /// Runs a check that may be slow on a thread where it delays neither the writer nor other callers.
    pub(crate) async fn check_aside<T: Send + 'static>(
        &self,
        check: impl FnOnce(&Intake) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let intake = self.intake();
        tokio::task::spawn_blocking(move || check(&intake)).await.map_err(|_| Error::stopped())?
    }

    pub(crate) fn telemetry(&self) -> &Telemetry {
        &self.shared().telemetry
    }

    pub(crate) async fn submit_checked(&self, batch: Batch) -> Result<Vec<Receipt>> {
        let reach = if batch.may_replace() { Reach::ClaimedWork } else { Reach::NewWork };
        self.shared().mailbox.write(reach, |ledger| ledger.submit(batch)).await
    }

    pub(super) async fn register_with(
        &self,
        task_type: &str,
        executor: Arc<dyn Executor>,
        defaults: TaskDefaults,
    ) -> Result<()> {
        names::check_type(task_type).and_then(|()| defaults.check())?;
        self.change_catalog(|sources| {
            drop(sources.natives.insert(names::canonical_type(task_type).into(), (executor, defaults)))
        })
        .await
    }

    /// Returns once admission goes by the change.
    pub(super) async fn change_catalog<T>(&self, change: impl FnOnce(&mut Sources) -> T) -> Result<T> {
        let result = self.shared().catalog.change(change);
        self.shared().mailbox.write(Reach::ClaimedWork, |_| Ok(())).await.map(|()| result)
    }
}
