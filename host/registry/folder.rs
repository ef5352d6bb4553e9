//! What is in the plugin folder. File system events are only hints to look.

use std::collections::BTreeMap;
use std::io::Read;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

use notify::{RecursiveMode, Watcher};

use super::Source;
use crate::model::*;

pub enum Sighting {
    /// Its bytes may differ from those last read.
    Changed(PathBuf),
    Gone,
}

type Fingerprint = (u64, u64, i64, i64, Option<SystemTime>);

struct Seen {
    /// `None` while the file is missing.
    fingerprint: Option<Fingerprint>,
    since: Instant,
    reports: u8,
}

pub struct Folder {
    source: Source,
    seen: BTreeMap<Name, Seen>,
    _watcher: Option<notify::RecommendedWatcher>,
}

impl Folder {
    /// How long a file must stay as it is before it is read.
    const SETTLING: Duration = Duration::from_millis(40);
    /// How long a file must be missing before its plugin goes, since many tools replace a file by deleting it first.
    const ABSENCE: Duration = Duration::from_secs(1);
    /// A second look, because a file system with coarse times can hide a write that follows closely on another.
    const RECHECK: Duration = Duration::from_secs(3);

    pub fn open(source: Source, watch: bool, hint: impl Fn() + Send + 'static) -> Result<Self> {
        let mut watcher = None;
        if let Source::Folder(path) = &source {
            std::fs::create_dir_all(path).map_err(|error| {
                Error::setup(format!("cannot use {} as the plugin folder: {error}", path.display()))
            })?;
            let start = || {
                let mut watcher = notify::recommended_watcher(move |event: notify::Result<notify::Event>| {
                    if !event.is_ok_and(|event| event.kind.is_access()) {
                        hint();
                    }
                })?;
                watcher.watch(path, RecursiveMode::NonRecursive).map(|()| watcher)
            };
            watcher = watch.then(start).and_then(|started| {
                started
                    .inspect_err(|error| {
                        tracing::warn!("cannot watch the plugin folder, so only rescans will find changes: {error}")
                    })
                    .ok()
            });
        }
        Ok(Self { source, seen: BTreeMap::new(), _watcher: watcher })
    }

    pub fn path(&self) -> Option<&Path> {
        match &self.source {
            Source::Folder(path) => Some(path),
            Source::File(_) => None,
        }
    }

    /// Has every file read again.
    pub fn forget(&mut self) {
        self.seen.values_mut().for_each(|seen| seen.reports = 0);
    }

    /// Also says how soon to look again, if something is under way.
    pub fn scan(&mut self, is_first: bool) -> (Vec<(Name, Sighting)>, Option<Duration>) {
        let paths = match &self.source {
            Source::Folder(folder) => match list(folder) {
                Ok(paths) => paths,
                Err(error) if error.kind() == std::io::ErrorKind::NotFound => Vec::new(),
                // Being out of descriptors, say, must not unload anything.
                Err(_) => return (Vec::new(), None),
            },
            Source::File(file) if is_first => vec![file.clone()],
            Source::File(_) => return (Vec::new(), None),
        };
        let present: BTreeMap<Name, _> =
            paths.into_iter().filter_map(|path| Some((path.file_stem()?.to_string_lossy().into(), path))).collect();
        let (now, mut sightings, mut look_again) = (Instant::now(), Vec::new(), None::<Duration>);
        for name in present.keys() {
            self.seen.entry(name.clone()).or_insert(Seen { fingerprint: None, since: now, reports: 0 });
        }
        self.seen.retain(|name, seen| {
            let path = present.get(name);
            let file = path.and_then(|path| path.metadata().ok());
            let fingerprint =
                file.map(|file| (file.ino(), file.len(), file.ctime(), file.ctime_nsec(), file.modified().ok()));
            if fingerprint != seen.fingerprint {
                *seen = Seen { fingerprint, since: now, reports: 0 };
            }
            let wait = match (path, seen.reports) {
                (None, _) => Self::ABSENCE,
                (_, 0) if is_first => Duration::ZERO,
                (_, 0) => Self::SETTLING,
                (_, 1) => Self::RECHECK,
                _ => return true,
            };
            if let Some(left) = wait.checked_sub(now - seen.since).filter(|left| !left.is_zero()) {
                look_again = Some(look_again.map_or(left, |soonest| soonest.min(left)));
                return true;
            }
            seen.reports += 1;
            sightings.push((name.clone(), path.cloned().map_or(Sighting::Gone, Sighting::Changed)));
            path.is_some()
        });
        (sightings, look_again)
    }
}

pub fn list(folder: &Path) -> std::io::Result<Vec<PathBuf>> {
    let mut paths = std::fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<_>>>()?;
    paths.retain(|path| {
        let is_hidden = path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
        !is_hidden && path.extension().is_some_and(|extension| extension == "wasm") && path.is_file()
    });
    paths.sort();
    Ok(paths)
}

pub fn read(path: &Path, limit: Size) -> Result<Vec<u8>> {
    let unreadable = |error| Error::invalid(format!("the file cannot be read: {error}"));
    let file = std::fs::File::open(path).map_err(unreadable)?;
    let size = file.metadata().map_err(unreadable)?.len() as usize;
    check_size("file", size, limit, "plugin_file")?;
    let mut bytes = Vec::with_capacity(size);
    file.take(limit.0).read_to_end(&mut bytes).map_err(unreadable)?;
    Ok(bytes)
}
