//! Which task starts next.

mod gates;
mod queue;
mod rules;

pub use gates::{Hold, Refusal};
pub use queue::Queue;
pub use rules::{Conditions, Rules};
