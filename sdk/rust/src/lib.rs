//! Write Sandmill executors as plain Rust functions, and export them with [`plugin!`].
//!
//! ```
//! use sandmill_sdk::testing::TestTask;
//! use sandmill_sdk::{Context, Result, Text, json};
//!
//! #[derive(serde::Deserialize)]
//! struct Person {
//!     name: String,
//! }
//!
//! fn greet(_: &Context, person: Person) -> Result<Text> {
//!     Ok(Text(format!("Hello, {}!", person.name)))
//! }
//!
//! sandmill_sdk::plugin! {
//!     executors: { "main" => greet },
//! }
//!
//! let outcome = TestTask::new(json!({ "name": "Ada" })).run(greet);
//! assert_eq!(outcome.result::<Text>().0, "Hello, Ada!");
//! ```
//!
//! An [`Executor`] takes the [`Context`] and, if it wants one, a payload. Payloads, results and saved states are
//! JSON, through serde, unless wrapped in [`Text`] or [`Bytes`]. Return a [`Step`] to go on later instead of
//! completing.
//!
//! An error passed up with `?` is retryable, and so is a panic, whose message reaches the task's error.
//! [`Error::permanent`] fails the task for good, as does a payload that does not decode.
//!
//! Files, clocks and random numbers work as usual, within the operator's grants. Standard output and standard
//! error are the attempt's log. An instance may run many tasks, so keep nothing about one in a static.

#![warn(missing_docs)]

mod codec;
mod context;
mod error;
mod executor;
mod export;
mod host;
pub mod http;
mod spawning;
#[cfg(not(target_family = "wasm"))]
pub mod testing;

pub use codec::{Bytes, Decode, Encode, Text};
pub use context::{Context, IoBytes};
pub use error::{Error, Result, ResultExt};
pub use executor::{Executor, Step};
pub use serde_json::{Value, json};
pub use spawning::{ChildOutcome, Submission};

/// What [`plugin!`] expands to. It may change in any release.
#[doc(hidden)]
pub mod __private {
    pub use crate::export::{CancelHook, Plugin, manifest, run, unknown_executor};
    pub use crate::host::bindings;
}
