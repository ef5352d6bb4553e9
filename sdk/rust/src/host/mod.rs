//! What stands behind a `Context`: the real host in wasm, and memory everywhere else.
//!
//! The choice is made at compile time, so that a plugin imports only the functions that it calls.

use std::collections::BTreeMap;

use crate::http::{Body, Request, Response};
use crate::{ChildOutcome, IoBytes, Result, Submission};

pub mod bindings;
#[cfg(not(target_family = "wasm"))]
pub mod memory;
// These two are compiled natively too, so that they are checked and linted without a wasm target.
#[cfg_attr(not(target_family = "wasm"), allow(dead_code))]
mod component;
#[cfg_attr(not(target_family = "wasm"), allow(dead_code))]
mod wasi_http;

#[cfg(target_family = "wasm")]
pub type Backend = component::Component;
#[cfg(not(target_family = "wasm"))]
pub type Backend = memory::Memory;

pub trait Host {
    fn id(&self) -> u64;
    fn attempt(&self) -> u32;
    fn stage(&self) -> u32;
    fn tags(&self) -> BTreeMap<String, String>;
    fn setting(&self, name: &str) -> Option<String>;
    fn payload_size(&self) -> u64;
    fn read_payload(&self, offset: u64, length: u32) -> Vec<u8>;
    fn state(&self) -> Option<Vec<u8>>;
    fn save_state(&self, state: &[u8]) -> Result<(), String>;
    fn signal(&self) -> Option<Vec<u8>>;
    fn stop_requested(&self) -> bool;
    fn progress(&self, fraction: f64, message: Option<&str>);
    fn transferred(&self, done: u64, total: Option<u64>);
    fn report_io(&self, bytes: IoBytes);
    fn measured_io(&self) -> IoBytes;
    fn spawn_child(&self, child: Submission) -> Result<(), String>;
    fn submit(&self, follow_up: Submission) -> Result<(), String>;
    fn child_outcomes(&self, offset: u32, limit: u32) -> Vec<ChildOutcome>;
    fn send(&self, request: Request<Body>) -> Result<Response<Body>>;
}
