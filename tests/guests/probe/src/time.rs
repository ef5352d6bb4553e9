//! Executors that only take time.

use std::hint::black_box;
use std::path::{Path, PathBuf};
use std::thread;
use std::time::Duration;

use sandmill_sdk::{Context, Error, IoBytes, Result, Value, json};
use serde::Deserialize;

const POLL_INTERVAL: Duration = Duration::from_millis(5);

pub fn noop(_: &Context) -> Result<()> {
    Ok(())
}

#[derive(Deserialize)]
pub struct Sleep {
    ms: u64,
}

pub fn sleep(_: &Context, Sleep { ms }: Sleep) -> Result<()> {
    thread::sleep(Duration::from_millis(ms));
    Ok(())
}

pub fn spin(_: &Context) -> Result<()> {
    loop {
        black_box(());
    }
}

#[derive(Deserialize)]
pub struct Work {
    rounds: u64,
}

pub fn work(_: &Context, Work { rounds }: Work) -> Result<u32> {
    let mix = |sum: u64, round: u64| (sum ^ (sum >> 29) ^ round).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    Ok(((0..rounds).fold(1, mix) >> 32) as u32)
}

#[derive(Deserialize)]
pub struct Gate {
    path: PathBuf,
    #[serde(default)]
    heed_stop: bool,
    #[serde(default)]
    fail: bool,
}

pub fn gate(context: &Context, gate: Gate) -> Result<Value> {
    println!("waiting");
    context.progress(0.5, "waiting");
    let check = || if gate.heed_stop { context.check_stop() } else { Ok(()) };
    wait_for(&gate.path, check).inspect_err(|_| println!("stopping"))?;
    if gate.fail {
        return Err(Error::permanent("failed at the gate"));
    }
    Ok(json!({ "attempt": context.attempt() }))
}

pub fn wait_for(path: &Path, check: impl Fn() -> Result<()>) -> Result<()> {
    while !path.exists() {
        check()?;
        thread::sleep(POLL_INTERVAL);
    }
    Ok(())
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Io {
    disk_read: u64,
    disk_write: u64,
    net_rx: u64,
    net_tx: u64,
}

#[derive(Deserialize)]
pub struct Progress {
    fraction: Option<f64>,
    message: Option<String>,
    done: Option<u64>,
    total: Option<u64>,
    io: Option<Io>,
    gate: Option<PathBuf>,
}

pub fn progress(context: &Context, report: Progress) -> Result<()> {
    if let Some(fraction) = report.fraction {
        context.progress(fraction, report.message.as_deref());
    }
    if let Some(done) = report.done {
        context.transferred(done, report.total);
    }
    if let Some(Io { disk_read, disk_write, net_rx, net_tx }) = report.io {
        context.report_io(IoBytes { disk_read, disk_write, net_rx, net_tx });
    }
    report.gate.map_or(Ok(()), |path| wait_for(&path, || Ok(())))
}
