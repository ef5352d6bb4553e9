//! Executors that ask for too much.

use std::hint::black_box;
use std::io::{self, BufWriter, Write};
use std::mem;

use sandmill_sdk::{Bytes, Context, Result, ResultExt, Step, Submission, Value, json};
use serde::Deserialize;

const MIB: usize = 1 << 20;
const LOG_LINE: usize = 64;

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Amount {
    #[serde(alias = "mib")]
    count: Option<u64>,
    bytes: Option<usize>,
    follow_ups: bool,
    persist: bool,
    stderr: bool,
    next_stage: bool,
}

impl Amount {
    fn rounds(&self) -> std::ops::Range<u64> {
        0..self.count.unwrap_or(u64::MAX)
    }

    fn filler(&self, default_bytes: usize) -> String {
        "x".repeat(self.bytes.unwrap_or(default_bytes))
    }
}

pub fn hog(_: &Context, amount: Amount) -> Result<Value> {
    let mut blocks = Vec::new();
    for _ in amount.rounds() {
        blocks.push(black_box(vec![1_u8; MIB]));
    }
    Ok(json!({ "mib": blocks.len() }))
}

pub fn leak_handles(_: &Context, amount: Amount) -> Result<Value> {
    amount.rounds().for_each(|_| mem::forget(wasip2::clocks::monotonic_clock::subscribe_duration(1_000_000_000)));
    Ok(json!({ "count": amount.count }))
}

pub fn big_random(_: &Context, amount: Amount) -> Result<Value> {
    let bytes = wasip2::random::random::get_random_bytes(amount.bytes.unwrap_or(1024 * MIB) as u64);
    Ok(json!({ "bytes": bytes.len() }))
}

pub fn spam_progress(context: &Context, amount: Amount) -> Result<Value> {
    let message = amount.filler(100);
    amount.rounds().for_each(|round| context.progress((round % 1000) as f64 / 1000.0, message.as_str()));
    Ok(json!({ "count": amount.count }))
}

pub fn spam_spawn(context: &Context, amount: Amount) -> Result<Value> {
    let padding = amount.filler(0);
    let (mut accepted, mut refused) = (0_u64, 0_u64);
    for round in amount.rounds() {
        let task = Submission::new(":noop", (context.id(), round, &padding))?;
        match if amount.follow_ups { context.submit(task) } else { context.spawn_child(task) } {
            Ok(()) => accepted += 1,
            Err(_) if amount.persist => refused += 1,
            Err(refusal) => return Err(refusal),
        }
    }
    Ok(json!({ "accepted": accepted, "refused": refused }))
}

pub fn spam_log(_: &Context, amount: Amount) -> Result<()> {
    let stream: Box<dyn Write> = if amount.stderr { Box::new(io::stderr()) } else { Box::new(io::stdout()) };
    let mut log = BufWriter::new(stream);
    let line = "x".repeat(LOG_LINE);
    let bytes = amount.bytes.unwrap_or(MIB);
    writeln!(log, "first line")?;
    for start in (0..bytes).step_by(LOG_LINE) {
        writeln!(log, "{}", &line[..LOG_LINE.min(bytes - start)])?;
    }
    writeln!(log, "last line")?;
    Ok(log.flush()?)
}

pub fn big_result(_: &Context, amount: Amount) -> Result<Bytes> {
    Ok(Bytes(amount.filler(0).into_bytes()))
}

pub fn big_state(context: &Context, amount: Amount) -> Result<Step<Value>> {
    if context.stage() == 0 {
        let state = Bytes(amount.filler(0).into_bytes());
        if amount.next_stage {
            return Step::next_stage(state);
        }
        context.save_state(state).permanent()?;
    }
    Ok(Step::Complete(json!({ "bytes": context.state::<Bytes>()?.unwrap_or_default().0.len() })))
}
