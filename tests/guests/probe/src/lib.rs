//! A plugin that pushes on each rule and limit of the host. Its behaviour is listed in ../../README.md.

mod descriptors;
mod files;
mod grants;
mod limits;
mod outcomes;
mod time;
mod workflows;

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::PathBuf;

use sandmill_sdk::{Context, Result};
use serde::{Deserialize, Serialize};

sandmill_sdk::plugin! {
    executors: {
        "noop" => time::noop,
        "sleep" => time::sleep,
        "spin" => time::spin,
        "work" => time::work,
        "gate" => time::gate,
        "progress" => time::progress,
        "read" => files::read,
        "write" => files::write,
        "pread" => files::pread,
        "pwrite" => files::pwrite,
        "copy" => files::copy,
        "truncate" => files::truncate,
        "rename" => files::rename,
        "remove" => files::remove,
        "mkdir" => files::mkdir,
        "symlink" => files::symlink,
        "env" => grants::env,
        "setting" => grants::setting,
        "http" => grants::http,
        "hog" => limits::hog,
        "leak_handles" => limits::leak_handles,
        "big_random" => limits::big_random,
        "spam_progress" => limits::spam_progress,
        "spam_spawn" => limits::spam_spawn,
        "spam_log" => limits::spam_log,
        "big_result" => limits::big_result,
        "big_state" => limits::big_state,
        "spawn" => workflows::spawn,
        "fan" => workflows::fan,
        "recurse" => workflows::recurse,
        "stages" => workflows::stages,
        "flaky" => outcomes::flaky,
        "fail" => outcomes::fail,
        "suspend" => outcomes::suspend,
        "snooze" => outcomes::snooze,
    },
    on_cancel: on_cancel,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Hook {
    hook_path: Option<PathBuf>,
    hook_gate: Option<PathBuf>,
    hook_panic: bool,
}

fn on_cancel(context: &Context, executor: &str) -> Result<()> {
    let line = format!("cancel hook of {executor} for task {}\n", context.id());
    print!("{line}");
    let hook: Hook = context.payload().unwrap_or_default();
    if let Some(path) = hook.hook_path {
        File::options().create(true).append(true).open(path)?.write_all(line.as_bytes())?;
    }
    if let Some(path) = hook.hook_gate {
        time::wait_for(&path, || Ok(()))?;
    }
    assert!(!hook.hook_panic, "the hook panicked");
    Ok(())
}

const CHUNK: usize = 64 * 1024;

/// How long a stream was, and how it began.
#[derive(Serialize)]
struct Sample {
    bytes: u64,
    text: String,
}

impl Sample {
    const TEXT_BYTES: u64 = 4096;

    fn of(stream: impl Read) -> io::Result<Self> {
        let mut stream = io::BufReader::with_capacity(CHUNK, stream);
        let mut head = Vec::new();
        stream.by_ref().take(Self::TEXT_BYTES).read_to_end(&mut head)?;
        let bytes = head.len() as u64 + io::copy(&mut stream, &mut io::sink())?;
        Ok(Self { bytes, text: String::from_utf8_lossy(&head).into() })
    }
}
