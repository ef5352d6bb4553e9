//! Decisions, with time passed in. No IO: storage is reached through [`Tables`].

pub mod admission;
mod backoff;
mod batch;
mod book;
mod cadence;
pub mod canary;
mod index;
mod intake;
mod ledger;
mod lifecycle;
pub mod progress;
mod schema;
mod tables;

pub use batch::*;
pub use book::*;
pub use cadence::*;
pub use index::*;
pub use intake::*;
pub use ledger::*;
pub use lifecycle::*;
pub use schema::*;
pub use tables::*;
