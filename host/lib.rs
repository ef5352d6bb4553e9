//! A durable task scheduler whose executors are sandboxed WebAssembly plugins.
//!
//! This library is the same scheduler that `sandmill serve` runs. Beside plugins, it runs
//! [native executors](Executor) and [typed tasks](TypedTask).
//!
//! ```no_run
//! use sandmill::{Scheduler, Submission};
//!
//! # async fn example() -> sandmill::Result<()> {
//! let scheduler = Scheduler::builder().database("tasks.db").plugins("plugins").start().await?;
//! let request = serde_json::json!({"path": "/data"});
//! let receipt = scheduler.submit(Submission::new("checksum").json(&request).tag("album", "2026")).await?;
//! let manifest = scheduler.result(receipt.id).await?;
//! scheduler.shutdown().await;
//! # Ok(())
//! # }
//! ```

mod api;
mod attempt;
mod cli;
mod config;
mod dashboard;
mod model;
mod policy;
mod pressure;
mod registry;
mod sandbox;
mod scheduler;
mod signing;
mod store;
#[cfg(test)]
mod testing;
mod text;
mod tls;

/// Goes on each `impl` of [`Executor`].
pub use async_trait::async_trait;
pub use attempt::{Context, Executor};
/// The binary's entry point. It is not part of the library's API.
#[doc(hidden)]
pub use cli::main as run_command_line;
pub use model::{
    Aging, Attempt, AttemptOutcome, Backoff, CanaryInfo, Capabilities, ChildOutcome, Counts, Edit, Error, ErrorCode,
    Event, EventFilter, EventKind, ExecutorInfo, FailureReason, Filter, Gate, GroupBy, GroupStats, IoBudget, IoBytes,
    Limits, Missed, Node, OnDependencyFailure, OnDuplicate, Outcome, Page, Pause, PluginInfo, PluginStatus, Pressure,
    Priority, Progress, Rate, Receipt, Result, Schedule, ScheduleSpec, ScopeLimits, State, Stats, Submission,
    Submitted, Tags, Task, TaskDefaults, TaskError, TaskHeader, TaskId, TaskList, ThrottleStep, Timestamp, Totals,
    TypeStats, WaitingFor,
};
pub use pressure::{PressureSource, Sample, Sampler};
pub use scheduler::{Builder, Scheduler, Subscription, TypedTask};

#[cfg(doctest)]
#[doc = include_str!("../docs/library.md")]
struct Manual;
