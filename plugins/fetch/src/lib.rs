//! Resumable downloads into a granted folder.

mod request;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::fs::File;
use std::hash::{BuildHasher, RandomState};
use std::io::{Read, Write};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use plugin_files::{CHUNK, Draft};
use sandmill_sdk::http::Body;
use sandmill_sdk::{Context, Error, Result, ResultExt};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use url::Url;

sandmill_sdk::plugin! {
    manifest: { "wants": { "dirs": ["/downloads"] } },
    executors: {
        "main" => fetch {
            "description": "Downloads a URL to a file, resuming where an earlier attempt stopped",
            "defaults": { "timeout": "1h", "max_attempts": 5 },
            "payload_schema": {
                "type": "object",
                "required": ["url", "path"],
                "additionalProperties": false,
                "properties": {
                    "url": { "type": "string", "pattern": "^https?://" },
                    "path": { "type": "string", "minLength": 1 },
                    "sha256": { "type": "string", "pattern": "^[0-9a-fA-F]{64}$" },
                    "headers": { "type": "object", "additionalProperties": { "type": "string" } },
                },
            },
        },
    },
    on_cancel: discard_draft,
}

const CHECKPOINT_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Download {
    url: Url,
    path: PathBuf,
    sha256: Option<String>,
    #[serde(default)]
    headers: BTreeMap<String, String>,
}

#[derive(Default, Deserialize, Serialize)]
struct Checkpoint {
    /// Names the draft. In a shared one, the bytes that were hashed might not be those that are published.
    salt: u64,
    /// The payload can be edited between attempts.
    url: Option<Url>,
    /// The bytes of the draft that are known to be on disk.
    bytes: u64,
    /// What `If-Range` takes to tell whether the file has changed. Without it nothing is resumed.
    validator: Option<String>,
}

#[derive(Serialize)]
struct Downloaded {
    path: PathBuf,
    bytes: u64,
    sha256: String,
    resumed_from: u64,
}

fn fetch(context: &Context, download: Download) -> Result<Downloaded> {
    let saved = match context.state::<Checkpoint>()? {
        Some(saved) => saved,
        None => {
            let first = Checkpoint { salt: RandomState::new().hash_one(()), ..Checkpoint::default() };
            context.save_state(&first).map(|()| first)?
        }
    };
    let draft = Draft::salted(context, &download.path, saved.salt)?;
    fetch_into(context, download, &draft, saved).inspect_err(|error| {
        if error.is_permanent() || draft.length() == Some(0) {
            draft.discard();
        }
    })
}

fn fetch_into(context: &Context, download: Download, draft: &Draft, saved: Checkpoint) -> Result<Downloaded> {
    let salt = saved.salt;
    let earlier = Some(saved)
        .filter(|saved| saved.url.as_ref() == Some(&download.url) && draft.length() >= Some(saved.bytes))
        .unwrap_or_default();
    // A path that cannot be written should cost no request.
    draft.open_at(earlier.bytes)?;

    // Hashed first, because a server may not wait that long for us to read its answer.
    let mut hasher = Sha256::new();
    plugin_files::stream(context, draft.path(), |piece| hasher.update(piece))?;

    let answer = request::get(context, &download, &earlier)?;
    if answer.start == 0 {
        hasher = Sha256::new();
    }
    let checkpoint = Checkpoint { salt, url: Some(download.url), bytes: answer.start, validator: answer.validator };
    // Before the draft changes, so that an old validator never vouches for new bytes.
    context.save_state(&checkpoint)?;

    let mut transfer = Transfer { context, draft, file: draft.open_at(answer.start)?, checkpoint, hasher };
    let received = transfer.receive(answer.body, answer.total);
    transfer.save()?;
    received?;

    let sha256 = hex::encode(transfer.hasher.finalize());
    if let Some(expected) = download.sha256.filter(|expected| !expected.eq_ignore_ascii_case(&sha256)) {
        return Err(Error::permanent(format!("the download has the SHA-256 {sha256}, not {expected}")));
    }
    draft.publish()?;
    Ok(Downloaded { path: download.path, bytes: transfer.checkpoint.bytes, sha256, resumed_from: answer.start })
}

struct Transfer<'a> {
    context: &'a Context,
    draft: &'a Draft,
    file: File,
    checkpoint: Checkpoint,
    hasher: Sha256,
}

impl Transfer<'_> {
    fn receive(&mut self, mut body: Body, total: Option<u64>) -> Result<()> {
        let mut buffer = vec![0; CHUNK];
        let mut saved_at = Instant::now();
        loop {
            let done = self.checkpoint.bytes;
            self.context.transferred(done, total);
            self.context.check_stop()?;
            let count = body.read(&mut buffer).context(format_args!("the download broke off after {done} bytes"))?;
            if count == 0 {
                return match total.filter(|&total| total != done) {
                    Some(total) => Err(Error::retryable(format!("the download ended after {done} of {total} bytes"))),
                    None => Ok(()),
                };
            }
            self.file.write_all(&buffer[..count]).map_err(|error| self.draft.explain(error))?;
            self.hasher.update(&buffer[..count]);
            self.checkpoint.bytes += count as u64;
            if saved_at.elapsed() >= CHECKPOINT_INTERVAL {
                self.save()?;
                saved_at = Instant::now();
            }
        }
    }

    fn save(&self) -> Result<()> {
        self.file.sync_data().map_err(|error| self.draft.explain(error))?;
        self.context.save_state(&self.checkpoint)
    }
}

fn discard_draft(context: &Context, _executor: &str) -> Result<()> {
    if let Some(saved) = context.state::<Checkpoint>()? {
        Draft::salted(context, &context.payload::<Download>()?.path, saved.salt)?.discard();
    }
    Ok(())
}
