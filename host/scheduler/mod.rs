//! The loop that joins policy, store, sandbox and plugins, and the public handle to it.

mod admin;
mod builder;
mod catalog;
mod changes;
mod core;
mod driver;
mod engine;
mod events;
mod handle;
mod mailbox;
mod reads;
mod reload;
mod runner;
mod services;
mod telemetry;
mod typed;

pub use builder::Builder;
pub use events::Subscription;
pub use handle::Scheduler;
pub(crate) use reads::WhichLog;
pub(crate) use reload::ConfigSource;
pub(crate) use telemetry::TimelineSample;
pub use typed::TypedTask;
