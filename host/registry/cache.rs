//! What is kept on disk between runs: compiled code, and the versions of each plugin that have served.
//! Whatever is missing or damaged here is a miss, never an error.

use std::io::Write;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::model::Name;

pub fn digest(bytes: &[u8]) -> Name {
    hex::encode(Sha256::digest(bytes)).into()
}

fn write_atomically(path: &Path, parts: &[&[u8]]) {
    let write = || {
        let folder = path.parent().unwrap_or(path);
        // Only its owner may write where native code is loaded from.
        std::fs::DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
        let mut file = tempfile::NamedTempFile::new_in(folder)?;
        parts.iter().try_for_each(|part| file.write_all(part))?;
        file.persist(path).map(drop).map_err(|error| error.error)
    };
    if let Err(error) = write() {
        tracing::warn!(
            "cannot write {}, so a restart will be slower; set cache_dir to a writable folder: {error}",
            path.display()
        );
    }
}

pub struct CodeCache {
    folder: PathBuf,
    engine: u64,
}

impl CodeCache {
    const UNUSED_FOR: Duration = Duration::from_secs(30 * 86_400);

    pub fn open(root: &Path, engine: u64) -> Self {
        let folder = root.join("code");
        for entry in std::fs::read_dir(&folder).into_iter().flatten().flatten() {
            let unused_for =
                entry.metadata().and_then(|file| file.modified()).ok().and_then(|time| time.elapsed().ok());
            if unused_for.is_some_and(|time| time > Self::UNUSED_FOR) {
                std::fs::remove_file(entry.path()).ok();
            }
        }
        Self { folder, engine }
    }

    fn path(&self, digest: &str) -> PathBuf {
        self.folder.join(format!("{digest}-{:016x}", self.engine))
    }

    fn checksum(digest: &str, code: &[u8]) -> [u8; 32] {
        Sha256::new().chain_update(digest).chain_update(code).finalize().into()
    }

    pub fn get(&self, digest: &str) -> Option<Vec<u8>> {
        let mut code = std::fs::read(self.path(digest)).ok()?;
        let checksum = code.split_off(code.len().checked_sub(32)?);
        std::fs::File::open(self.path(digest)).and_then(|file| file.set_modified(SystemTime::now())).ok();
        (checksum == Self::checksum(digest, &code)).then_some(code)
    }

    pub fn put(&self, digest: &str, code: &[u8]) {
        write_atomically(&self.path(digest), &[code, &Self::checksum(digest, code)]);
    }
}

/// The digests that matter in one plugin's past.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Past {
    pub serving: Option<Name>,
    pub previous: Option<Name>,
    /// A version that must not come back only because its file is still in the folder.
    pub rolled_back: Option<Name>,
}

/// Copies of one plugin's good versions.
pub struct Archive(PathBuf);

impl Archive {
    pub fn new(root: &Path, plugin_folder: &Path, plugin: &str) -> Self {
        let folder = plugin_folder.canonicalize().unwrap_or_else(|_| plugin_folder.into());
        Self(root.join("versions").join(&digest(folder.as_os_str().as_encoded_bytes())[..16]).join(plugin))
    }

    pub fn past(&self) -> Past {
        std::fs::read(self.0.join("past.json"))
            .ok()
            .and_then(|json| serde_json::from_slice(&json).ok())
            .unwrap_or_default()
    }

    /// Also removes the copies that are no longer needed.
    pub fn record(&self, past: &Past, on_trial: Option<&Name>) {
        write_atomically(&self.0.join("past.json"), &[&serde_json::to_vec(past).unwrap_or_default()]);
        let needed = [past.serving.as_ref(), past.previous.as_ref(), on_trial];
        for path in super::folder::list(&self.0).unwrap_or_default() {
            if !needed.iter().flatten().any(|digest| path.file_stem().is_some_and(|stem| stem == digest.as_str())) {
                std::fs::remove_file(path).ok();
            }
        }
    }

    pub fn get(&self, wanted: &str) -> Option<Vec<u8>> {
        std::fs::read(self.0.join(format!("{wanted}.wasm"))).ok().filter(|wasm| digest(wasm) == wanted)
    }

    pub fn put(&self, digest: &str, wasm: &[u8]) {
        let path = self.0.join(format!("{digest}.wasm"));
        if !std::fs::read(&path).is_ok_and(|kept| kept == wasm) {
            write_atomically(&path, &[wasm]);
        }
    }

    pub fn clear(&self) {
        std::fs::remove_dir_all(&self.0).ok();
    }
}
