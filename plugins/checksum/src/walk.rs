//! Lists a folder in a fixed order, so that a later stage can go on from a name.

use std::io;
use std::path::{Path, PathBuf};

use plugin_files::Draft;
use sandmill_sdk::{Error, Result};
use walkdir::{DirEntry, WalkDir};

use crate::Folder;

/// WASI's EILSEQ, which is how the host refuses a name that is not UTF-8.
const ILLEGAL_BYTES: i32 = 25;

pub struct Found {
    pub path: PathBuf,
    /// Relative to the folder.
    pub name: String,
}

/// The regular files whose names come after `after`. Symbolic links are not followed.
pub fn files(folder: &Folder, after: Option<String>) -> impl Iterator<Item = Result<Found>> {
    let root = folder.path.as_path();
    // Paths compare by component, which is the order of a sorted walk.
    let is_ahead = move |entry: &DirEntry| {
        let Some(after) = after.as_deref().map(Path::new) else { return true };
        let name = name_under(root, entry);
        name > after || (is_folder(entry) && (entry.depth() == 0 || after.starts_with(name)))
    };
    let is_input = move |entry: &DirEntry| {
        let is_file = if entry.depth() == 0 { root.is_file() } else { entry.file_type().is_file() };
        let is_output = |output: &Path| {
            output.file_name() == Some(entry.file_name()) && plugin_files::is_same(output, entry.path())
        };
        is_file && !Draft::is_one(entry.path()) && !folder.output.as_deref().is_some_and(is_output)
    };
    WalkDir::new(root).sort_by_file_name().into_iter().filter_entry(is_ahead).filter_map(move |entry| match entry {
        Ok(entry) => is_input(&entry).then(|| found(root, entry)),
        Err(error) => Some(Err(explain(root, error))),
    })
}

/// The root may be a link to a folder.
fn is_folder(entry: &DirEntry) -> bool {
    if entry.depth() == 0 { entry.path().is_dir() } else { entry.file_type().is_dir() }
}

fn name_under<'a>(root: &Path, entry: &'a DirEntry) -> &'a Path {
    match entry.path().strip_prefix(root) {
        Ok(name) if entry.depth() > 0 => name,
        _ => Path::new(entry.file_name()),
    }
}

fn found(root: &Path, entry: DirEntry) -> Result<Found> {
    let name = name_under(root, &entry).to_str().ok_or_else(|| not_utf8(root))?.to_owned();
    Ok(Found { name, path: entry.into_path() })
}

fn explain(root: &Path, error: walkdir::Error) -> Error {
    let path = error.path().unwrap_or(root).to_owned();
    match error.into_io_error().unwrap_or_else(|| io::Error::other("its links form a loop")) {
        cause if cause.raw_os_error() == Some(ILLEGAL_BYTES) => not_utf8(&path),
        cause => plugin_files::explain("list", &path, cause),
    }
}

fn not_utf8(folder: &Path) -> Error {
    Error::permanent(format!("a name under {} is not UTF-8, so no plugin can open it; rename it", folder.display()))
}
