//! SHA-256 manifests of folders.
//!
//! Each stage of `main` gathers the lines of the previous stage's children, and spawns a child for each of the next
//! files, as many as the host allows one stage.

mod manifest;
#[cfg(test)]
mod tests;
mod walk;

use std::io::Write;
use std::path::PathBuf;

use plugin_files::Draft;
use sandmill_sdk::{Context, Error, IoBytes, Result, ResultExt, Step, Submission, Text, json};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

sandmill_sdk::plugin! {
    manifest: { "wants": { "dirs": ["/data"] } },
    executors: {
        "main" => checksum_folder {
            "description": "Hashes every file under a folder, into a manifest for sha256sum -c",
            "defaults": { "timeout": "10m" },
            "payload_schema": {
                "type": "object",
                "required": ["path"],
                "additionalProperties": false,
                "properties": {
                    "path": { "type": "string", "minLength": 1 },
                    "output": { "type": "string", "minLength": 1 },
                },
            },
        },
        "file" => checksum_file {
            "description": "Hashes one file, into one line of a manifest",
            "defaults": { "timeout": "1h" },
            "payload_schema": {
                "type": "object",
                "required": ["path"],
                "additionalProperties": false,
                "properties": {
                    "path": { "type": "string", "minLength": 1 },
                    "name": { "type": "string", "minLength": 1 },
                },
            },
        },
    },
    on_cancel: discard_draft,
}

const FILES_PER_STAGE: usize = 10_000;
const DEFAULT_RESULT_BYTES: usize = 1 << 20;
const LABEL_CHARACTERS: usize = 120;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Folder {
    path: PathBuf,
    output: Option<PathBuf>,
}

#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
struct OneFile {
    path: PathBuf,
    name: Option<String>,
}

#[derive(Default, Deserialize, Serialize)]
struct State {
    /// The files that the first stage counted.
    expected: usize,
    gathered: usize,
    last_spawned: Option<String>,
    /// The gathered lines that are not in the draft of `output`: all of them, if there is no `output`.
    lines: String,
    draft_bytes: u64,
    /// Set by a checkpoint, after which only the renaming of the draft is left.
    draft_is_whole: bool,
}

fn checksum_folder(context: &Context, folder: Folder) -> Result<Step<Text>> {
    let draft = folder.output.as_deref().map(|output| Draft::of(context, output)).transpose()?;
    let mut state = match context.state()? {
        Some(state) => state,
        None => survey(context, &folder)?,
    };
    if !state.draft_is_whole {
        gather(context, &mut state, draft.as_ref())?;
        if spawn_next_files(context, &folder, &mut state)? > 0 {
            let State { gathered, expected, .. } = state;
            context.progress(gathered as f64 / expected.max(1) as f64, &*format!("{gathered} of {expected} files"));
            return Step::next_stage(state);
        }
    }
    let Some(draft) = draft else { return Ok(Step::Complete(Text(state.lines))) };
    if !(state.draft_is_whole && draft.is_published()) {
        state.draft_is_whole = true;
        context.save_state(&state)?;
        draft.publish()?;
    }
    Ok(Step::Complete(Text(json!({ "files": state.gathered, "output": folder.output }).to_string())))
}

/// Finds what would make the task fail before any file is hashed.
fn survey(context: &Context, folder: &Folder) -> Result<State> {
    folder.output.iter().try_for_each(|output| plugin_files::refuse_overwriting(&folder.path, output))?;
    let (mut files, mut manifest_bytes) = (0, 0);
    for file in walk::files(folder, None) {
        context.check_stop()?;
        files += 1;
        manifest_bytes += manifest::line(&[0; 32], &file?.name).len();
    }
    let limit = context.setting("result_bytes").map_or(Ok(DEFAULT_RESULT_BYTES), |bytes| bytes.parse());
    let limit = limit.context("the setting `result_bytes` must be a number of bytes").permanent()?;
    if folder.output.is_none() && manifest_bytes > limit {
        return Err(Error::permanent(format!(
            "the manifest of {files} files takes {manifest_bytes} bytes, and a result holds {limit}; \
             add \"output\" to the payload, with a file in a writable folder"
        )));
    }
    Ok(State { expected: files, ..State::default() })
}

fn gather(context: &Context, state: &mut State, draft: Option<&Draft>) -> Result<()> {
    for child in context.child_outcomes() {
        state.lines += &child.result::<Text>()?.0;
        state.gathered += 1;
    }
    if let Some(draft) = draft {
        let lines = std::mem::take(&mut state.lines);
        let mut file = draft.open_at(state.draft_bytes)?;
        file.write_all(lines.as_bytes()).and_then(|()| file.sync_data()).map_err(|error| draft.explain(error))?;
        state.draft_bytes += lines.len() as u64;
    }
    Ok(())
}

fn spawn_next_files(context: &Context, folder: &Folder, state: &mut State) -> Result<usize> {
    let mut spawned = 0;
    for file in walk::files(folder, state.last_spawned.clone()).take(FILES_PER_STAGE) {
        context.check_stop()?;
        let walk::Found { path, name } = file?;
        let size = path.metadata().map_err(|error| plugin_files::explain("read", &path, error))?.len();
        let child = Submission::new(":file", OneFile { path, name: Some(name.clone()) })?
            .expected_io(IoBytes { disk_read: size, ..IoBytes::default() })
            .option("label", name.escape_debug().take(LABEL_CHARACTERS).collect::<String>());
        match context.spawn_child(child) {
            Ok(()) => spawned += 1,
            // The operator allows a stage fewer children. Any other refusal recurs at the start of the next stage.
            Err(_) if spawned > 0 => break,
            Err(refusal) => return Err(refusal),
        }
        state.last_spawned = Some(name);
    }
    Ok(spawned)
}

fn checksum_file(context: &Context, OneFile { path, name }: OneFile) -> Result<Text> {
    let mut hasher = Sha256::new();
    plugin_files::stream(context, &path, |piece| hasher.update(piece))?;
    Ok(Text(manifest::line(&hasher.finalize(), name.as_deref().unwrap_or(&path.to_string_lossy()))))
}

fn discard_draft(context: &Context, executor: &str) -> Result<()> {
    if executor == "main"
        && let Some(output) = context.payload::<Folder>()?.output
    {
        Draft::of(context, &output)?.discard();
    }
    Ok(())
}
