//! Executors that end an attempt without completing.

use std::time::Duration;

use sandmill_sdk::{Context, Error, Result, Step, Text, Value, json};
use serde::Deserialize;

fn retryable(message: String, after_ms: Option<u64>) -> Error {
    match after_ms {
        Some(ms) => Error::retry_after(message, Duration::from_millis(ms)),
        None => Error::retryable(message),
    }
}

#[derive(Deserialize)]
pub struct Flaky {
    failures: u32,
    after_ms: Option<u64>,
}

pub fn flaky(context: &Context, Flaky { failures, after_ms }: Flaky) -> Result<Value> {
    let attempt = context.attempt();
    if attempt <= failures {
        context.save_state(attempt)?;
        return Err(retryable(format!("attempt {attempt} failed"), after_ms));
    }
    Ok(json!({ "attempt": attempt, "checkpoint": context.state::<u32>()? }))
}

#[derive(Default, Deserialize)]
#[serde(rename_all = "snake_case")]
enum How {
    #[default]
    Permanent,
    Retryable,
    Panic,
    Trap,
}

#[derive(Deserialize)]
pub struct Fail {
    message: Option<String>,
    #[serde(default)]
    how: How,
    after_ms: Option<u64>,
}

pub fn fail(_: &Context, Fail { message, how, after_ms }: Fail) -> Result<()> {
    let message = message.unwrap_or_else(|| "failed on purpose".into());
    match how {
        How::Permanent => Err(Error::permanent(message)),
        How::Retryable => Err(retryable(message, after_ms)),
        How::Panic => panic!("{message}"),
        How::Trap => std::process::abort(),
    }
}

#[derive(Deserialize)]
pub struct Suspend {
    reason: Option<String>,
}

pub fn suspend(context: &Context, Suspend { reason }: Suspend) -> Result<Step<Value>> {
    if context.stage() == 0 {
        return Ok(Step::Suspend(reason.unwrap_or_else(|| "waiting for a signal".into())));
    }
    Ok(Step::Complete(json!({ "signal": context.signal()?.map(|Text(text)| text) })))
}

#[derive(Deserialize)]
pub struct Snooze {
    ms: u64,
    times: Option<u32>,
}

pub fn snooze(context: &Context, Snooze { ms, times }: Snooze) -> Result<Step<Value>> {
    let snoozes: u32 = context.state()?.unwrap_or(0);
    if snoozes < times.unwrap_or(1) {
        context.save_state(snoozes + 1)?;
        return Ok(Step::Snooze(Duration::from_millis(ms)));
    }
    Ok(Step::Complete(json!({ "snoozes": snoozes, "attempt": context.attempt() })))
}
