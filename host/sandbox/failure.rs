//! Turns the ways in which a guest can fail into errors that name the cause and the fix.

use wasmtime::component::ResourceTableError;

use super::Grants;
use super::attachment::Current;
use crate::model::*;

/// Ends a guest from inside a host call.
#[derive(Debug, thiserror::Error)]
#[error("{}", .0.message)]
pub struct LimitPassed(pub TaskError);

impl LimitPassed {
    pub fn retryable(message: String) -> wasmtime::Error {
        Self(TaskError::retryable(message)).into()
    }
}

pub fn from_trap(trap: &wasmtime::Error, grants: &Grants, current: &Current) -> TaskError {
    if let Some(LimitPassed(error)) = trap.downcast_ref() {
        return error.clone();
    }
    let (limits, cause) = (grants.limits, trap.root_cause().to_string());
    TaskError::retryable(match trap.downcast_ref() {
        Some(ResourceTableError::Full) => grants.limit_passed("handles", limits.handles),
        // wasmtime gives these no types of their own.
        _ if cause.contains("resource table has no free keys") => grants.limit_passed("handles", limits.handles),
        _ if cause.contains("fuel") || cause.contains("exceeds limit") => {
            grants.limit_passed("host_call_size", limits.host_call_size)
        }
        _ => with_stderr(format!("{} crashed: {cause}", grants.plugin), current),
    })
}

pub fn from_exit(code: i32, grants: &Grants, current: &Current) -> TaskError {
    const TEMPORARY_FAILURE: i32 = 75;
    let message = with_stderr(format!("{} exited with code {code}", grants.plugin), current);
    if code == TEMPORARY_FAILURE { TaskError::retryable(message) } else { TaskError::permanent(message) }
}

fn with_stderr(message: String, current: &Current) -> String {
    match String::from_utf8_lossy(&current.stderr_tail).trim() {
        "" => message,
        stderr => format!("{message}\n{stderr}"),
    }
}

/// Adds what the host refused, which the guest only saw as an error code.
pub fn explained(mut error: TaskError, grants: &Grants, wants: &Capabilities, current: &Current) -> TaskError {
    match &current.refusal {
        Some(refusal) if error.message.contains(refusal) => {}
        Some(refusal) => error.message = format!("{refusal}\n  it then failed with: {}", error.message),
        None => {
            if let Some(hint) = folder_hint(&error.message, grants, wants) {
                error.message = format!("{}\n{hint}", names::clip(&error.message, 3000));
            }
        }
    }
    error
}

/// A guest's own library refuses paths outside its folders, so the host can only guess from the words.
fn folder_hint(message: &str, grants: &Grants, wants: &Capabilities) -> Option<String> {
    let message = names::clip(message, 3000).to_lowercase();
    let says = |phrases: &[&str]| phrases.iter().any(|phrase| message.contains(phrase));
    if says(&["not permitted", "permission denied", "read-only"]) {
        let dir = grants.dirs.iter().find(|dir| !dir.writable)?;
        let line = format!("dirs = [{{ host = \"…\", guest = {:?}, access = \"write\" }}]", dir.guest);
        return Some(grants.denial(&format!("write in {}, or leave it", dir.guest), &line));
    }
    let is_granted = |path: &str| grants.dirs.iter().any(|dir| std::path::Path::new(path).starts_with(&dir.guest));
    let mut paths = message
        .split(|c: char| c.is_whitespace() || "\"':,()".contains(c))
        .filter(|word| word.len() > 1 && word.starts_with('/'));
    let missing = match paths.next() {
        Some(path) if is_granted(path) => return None,
        Some(path) => path.split_inclusive('/').take(2).collect::<String>().trim_end_matches('/').to_owned(),
        None => wants
            .dirs
            .iter()
            .find(|dir| !is_granted(dir))
            .cloned()
            .or(grants.dirs.is_empty().then(|| "/data".into()))?,
    };
    let missing = names::clip(&missing, 200);
    let line = format!("dirs = [{{ host = \"…\", guest = {missing:?}, access = \"read\" }}]");
    says(&["no such file", "pre-open", "bad file", "capabilities insufficient"])
        .then(|| grants.denial(&format!("open {missing}"), &line))
}
