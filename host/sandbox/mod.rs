//! One attempt in wasmtime: limits, grants, meters, the plugin contract and WASI commands.

mod attachment;
mod code;
mod contract;
mod deployment;
mod failure;
mod file_input;
mod file_output;
mod file_steps;
mod files;
mod grants;
mod guest;
mod http;
mod inspect;
mod origins;
mod preview1;
mod request_line;
mod runtime;
mod stdio;

pub use code::Code;
pub use deployment::Deployment;
pub use grants::{DirGrant, Grants, GuestLimits};
pub use inspect::{Kind, Shape};
pub use origins::OriginRule;
pub use runtime::{Layout, Runtime, precompile};
