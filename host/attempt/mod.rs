//! One run of a task, as native executors and sandboxed guests both see it.

mod context;
pub(crate) mod control;
mod log;
mod spawning;

use std::any::{Any, TypeId};
use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
pub use context::Context;
pub(crate) use context::{Assignment, Inputs};
pub(crate) use control::Stop;
pub(crate) use log::Log;

use crate::model::*;
use crate::policy::Intake;

/// Runs the tasks of a type in this process, without a sandbox.
///
/// An attempt is stopped by dropping its future, so it should not block its thread.
#[async_trait]
pub trait Executor: Send + Sync + 'static {
    /// Runs one attempt.
    async fn execute(&self, context: &Context) -> Result<Outcome, TaskError>;

    /// Cleans up after a task that had started is cancelled or superseded. A crash can make it run again.
    async fn on_cancel(&self, _context: &Context) -> Result<(), TaskError> {
        Ok(())
    }
}

/// What an attempt asks of the scheduler.
#[async_trait]
pub(crate) trait Services: Send + Sync {
    fn app_state(&self, type_id: TypeId) -> Option<Arc<dyn Any + Send + Sync>>;
    async fn save_state(&self, ticket: Ticket, state: Bytes) -> Result<()>;
    async fn child_outcomes(&self, children: IdRange) -> Result<Vec<ChildOutcome>>;
}

/// What all attempts under one config and one set of plugins share.
pub(crate) struct Surroundings {
    pub intake: Arc<Intake>,
    /// `None` when a plugin only describes itself.
    pub services: Option<Arc<dyn Services>>,
}
