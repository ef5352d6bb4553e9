//! File handling that the bundled plugins share.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};
use std::path::{Component, Path, PathBuf};

use sandmill_sdk::{Context, Error, Result};

/// Large enough that the cost of a host call does not show.
pub const CHUNK: usize = 256 * 1024;

/// An error that names the file, and is permanent unless another attempt could go differently.
pub fn explain(action: &str, path: &Path, error: io::Error) -> Error {
    let message = format!("cannot {action} {}: {error}", path.display());
    match error.kind() {
        ErrorKind::NotFound => {
            Error::permanent(format!("{message}; the path must be in a folder that the plugin's `dirs` grants"))
        }
        ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem => Error::permanent(format!(
            "{message}; check the file's permissions, and the `access` of the plugin's `dirs` grant"
        )),
        ErrorKind::IsADirectory | ErrorKind::NotADirectory | ErrorKind::InvalidFilename | ErrorKind::InvalidInput => {
            Error::permanent(message)
        }
        _ => Error::retryable(message),
    }
}

/// Opens a regular file for reading, and gives its length.
pub fn open(path: &Path) -> Result<(File, u64)> {
    let explain = |error| explain("read", path, error);
    // Opening a pipe would wait for a writer.
    let metadata = fs::metadata(path).map_err(explain)?;
    if !metadata.is_file() {
        return Err(Error::permanent(format!("cannot read {}: it is not a regular file", path.display())));
    }
    Ok((File::open(path).map_err(explain)?, metadata.len()))
}

/// Whether two paths name one file, as far as WASI can tell: it does not show that two grants overlap.
pub fn is_same(left: &Path, right: &Path) -> bool {
    let plain = |path: &Path| {
        let mut plain = PathBuf::from("/");
        for part in fs::canonicalize(path).as_deref().unwrap_or(path).components() {
            match part {
                Component::Normal(name) => plain.push(name),
                Component::ParentDir => drop(plain.pop()),
                _ => {}
            }
        }
        plain
    };
    plain(left) == plain(right)
}

/// The input would be lost, and a repeated attempt would work on the first one's output.
pub fn refuse_overwriting(input: &Path, output: &Path) -> Result<()> {
    if is_same(input, output) { Err(Error::permanent("`output` must not be the input file")) } else { Ok(()) }
}

/// Passes a file to `consume` in pieces, with byte progress, until it ends or the host asks for a stop.
pub fn stream(context: &Context, path: &Path, mut consume: impl FnMut(&[u8])) -> Result<()> {
    let (mut file, length) = open(path)?;
    // Most files are small, and a fresh instance pays for each page that it touches.
    let mut buffer = vec![0; length.clamp(4096, CHUNK as u64) as usize];
    let mut done = 0;
    loop {
        context.check_stop()?;
        let count = file.read(&mut buffer).map_err(|error| explain("read", path, error))?;
        if count == 0 {
            return Ok(());
        }
        consume(&buffer[..count]);
        done += count as u64;
        context.transferred(done, length.max(done));
    }
}

/// Writes a whole file, so that a reader finds either all of it or what was there before.
pub fn write(context: &Context, path: &Path, bytes: &[u8]) -> Result<()> {
    let draft = Draft::of(context, path)?;
    let attempt = || {
        let mut file = draft.open_at(0)?;
        file.write_all(bytes).and_then(|()| file.sync_data()).map_err(|error| draft.explain(error))?;
        draft.publish()
    };
    attempt().inspect_err(|_| draft.discard())
}

/// A hidden file beside its destination, which one task fills over any number of attempts and then renames.
pub struct Draft {
    path: PathBuf,
    destination: PathBuf,
}

impl Draft {
    const PREFIX: &str = ".sandmill-";
    const SUFFIX: &str = ".part";

    pub fn of(context: &Context, destination: &Path) -> Result<Self> {
        Self::salted(context, destination, 0)
    }

    /// A random `salt`, which the task must remember, keeps it apart from the draft of a task with the same id.
    pub fn salted(context: &Context, destination: &Path, salt: u64) -> Result<Self> {
        if destination.file_name().is_none() || destination.to_string_lossy().ends_with('/') || destination.is_dir() {
            return Err(Error::permanent(format!("cannot write {}: name a file, not a folder", destination.display())));
        }
        // Ids repeat between servers, and each `sandmill run` starts at 1. The hash is FNV-1a, which never changes.
        let name = destination.file_name().unwrap_or_default().as_encoded_bytes();
        let mix = |hash: u64, byte: &u8| (hash ^ u64::from(*byte)).wrapping_mul(0x100_0000_01b3);
        let hash = name.iter().fold(0xcbf2_9ce4_8422_2325, mix) ^ salt;
        let path = destination.with_file_name(format!("{}{}-{hash:016x}{}", Self::PREFIX, context.id(), Self::SUFFIX));
        Ok(Self { path, destination: destination.into() })
    }

    /// Whether `path` is the draft of any task.
    pub fn is_one(path: &Path) -> bool {
        let middle = || path.file_name()?.to_str()?.strip_prefix(Self::PREFIX)?.strip_suffix(Self::SUFFIX);
        middle().and_then(|middle| middle.split_once('-')).is_some_and(|(id, _)| id.parse::<u64>().is_ok())
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The bytes that it holds, or `None` if it does not exist.
    pub fn length(&self) -> Option<u64> {
        fs::metadata(&self.path).ok().map(|metadata| metadata.len())
    }

    /// Opens it for writing after its first `keep` bytes. Whatever an interrupted attempt wrote beyond them goes.
    pub fn open_at(&self, keep: u64) -> Result<File> {
        if self.length().unwrap_or(0) < keep {
            return Err(Error::permanent(format!("{} was removed or cut short; submit again", self.path.display())));
        }
        let open = || {
            if let Some(folder) = self.path.parent().filter(|folder| !folder.is_dir()) {
                fs::create_dir_all(folder)?;
            }
            let mut file = File::options().create(true).write(true).truncate(false).open(&self.path)?;
            file.set_len(keep)?;
            file.seek(SeekFrom::Start(keep))?;
            Ok(file)
        };
        open().map_err(|error| self.explain(error))
    }

    /// Renames it to its destination.
    pub fn publish(&self) -> Result<()> {
        fs::rename(&self.path, &self.destination).map_err(|error| self.explain(error))
    }

    /// For a task that knows it was about to publish: whether an interrupted attempt got that far.
    pub fn is_published(&self) -> bool {
        self.length().is_none() && self.destination.is_file()
    }

    /// Removes it if it can. This runs when something else has gone wrong, which is the error worth reporting.
    pub fn discard(&self) {
        let _ = fs::remove_file(&self.path);
    }

    pub fn explain(&self, error: io::Error) -> Error {
        explain("write", &self.destination, error)
    }
}

#[cfg(test)]
mod tests {
    use sandmill_sdk::testing::{Outcome, Progress, TestTask};

    use super::*;

    #[test]
    fn streaming_reports_bytes_and_heeds_a_stop() {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, vec![7; CHUNK + 1]).unwrap();
        let count = |context: &Context| {
            let mut bytes = 0;
            stream(context, file.path(), |piece| bytes += piece.len()).map(|()| bytes)
        };
        let mut task = TestTask::new(());
        assert_eq!(task.run(count).result::<usize>(), CHUNK + 1);
        let total = CHUNK as u64 + 1;
        assert_eq!(task.record().progress, [total - 1, total].map(|done| Progress::Transferred(done, Some(total))));
        assert!(matches!(task.request_stop().run(count), Outcome::Retryable(..)));
    }

    #[test]
    fn a_draft_resumes_at_its_checkpoint_and_publishes_once() {
        let folder = tempfile::tempdir().unwrap();
        let destination = folder.path().join("new/out");
        let draft = Draft::of(TestTask::new(()).context(), &destination).unwrap();
        draft.open_at(0).unwrap().write_all(b"kept, lost").unwrap();
        draft.open_at(4).unwrap().write_all(b"!").unwrap();
        assert!(Draft::is_one(draft.path()) && !destination.exists());
        assert_ne!(
            Draft::of(TestTask::new(()).context(), &folder.path().join("new/other")).unwrap().path(),
            draft.path()
        );
        draft.publish().unwrap();
        assert!(draft.is_published() && draft.publish().is_err());
        assert_eq!(fs::read(&destination).unwrap(), b"kept!");
        assert!(draft.open_at(5).unwrap_err().is_permanent());
    }

    #[test]
    fn a_missing_file_or_a_folder_fails_for_good() {
        let folder = tempfile::tempdir().unwrap();
        let missing = open(&folder.path().join("missing")).unwrap_err();
        assert!(missing.is_permanent() && missing.to_string().contains("`dirs`"));
        assert!(open(folder.path()).unwrap_err().is_permanent());
        assert!(write(TestTask::new(()).context(), folder.path(), b"").unwrap_err().is_permanent());
    }
}
