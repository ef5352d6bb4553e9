//! Plain types that every layer shares. No IO.

mod attempt;
mod defaults;
mod error;
mod event;
mod filter;
mod io;
pub(crate) mod json;
mod limits;
mod manifest;
pub(crate) mod names;
mod outcome;
mod pause;
mod priority;
mod record;
mod schedule;
mod state;
mod stats;
mod submission;
mod tags;
mod task;
mod time;
mod units;

pub use attempt::*;
pub use defaults::*;
pub use error::*;
pub use event::*;
pub use filter::*;
pub use io::*;
pub use limits::*;
pub use manifest::*;
pub use outcome::*;
pub use pause::*;
pub use priority::*;
pub(crate) use record::*;
pub use schedule::*;
pub use state::*;
pub use stats::*;
pub use submission::*;
pub use tags::*;
pub use task::*;
pub use time::*;
pub use units::*;

/// A short string that is cheap to clone: a type, a group, a key.
pub(crate) type Name = smol_str::SmolStr;
pub(crate) type Map<K, V> = foldhash::HashMap<K, V>;
pub(crate) type Set<T> = foldhash::HashSet<T>;

pub(crate) fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
