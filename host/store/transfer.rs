//! Whole databases: copies and moves.

use std::path::Path;

use super::rows::*;
use super::*;
use crate::policy::Counter;

/// Copies a SQLite database as of one moment, while its server runs on.
pub fn backup(from: &Path, to: &Path) -> Result<()> {
    if to.exists() {
        return Err(Error::invalid(format!("{} exists; choose another name, or remove it", to.display())));
    }
    let copied = require_file(from).and_then(|()| copy_file(from, to));
    copied.map_err(|error| error.at(format_args!("cannot copy {} to {}", from.display(), to.display())))
}

/// The copy gets its name only once it is whole, and is no more readable than the database.
fn copy_file(from: &Path, to: &Path) -> Result<()> {
    let failed = |error: std::io::Error| failure(&error);
    let to = std::path::absolute(to).map_err(failed)?;
    let folder = to.parent().unwrap_or(&to);
    let draft = tempfile::NamedTempFile::new_in(folder).map_err(failed)?;
    sqlite::Sqlite::open_reader(from)?.copy_to(draft.path())?;
    let publish = || {
        // Some file systems have no permissions to set.
        draft.as_file().set_permissions(from.metadata()?.permissions()).ok();
        draft.as_file().sync_all()?;
        draft.persist_noclobber(&to)?;
        std::fs::File::open(folder)?.sync_all()
    };
    publish().map_err(failed)
}

fn require_file(path: &Path) -> Result<()> {
    if path.is_file() { Ok(()) } else { Err(Error::not_found(format!("there is no database at {}", path.display()))) }
}

/// Copies every row into an empty database, in one transaction. Returns the number of tasks.
pub fn transfer(from: &Path, to: &Location) -> Result<u64> {
    require_file(from)?;
    let open = |location| Store::open(location, Durability::Full, Duration::from_secs(600));
    let source = Location::File(from.into());
    let (mut source, mut target) = (open(&source)?, open(to)?);
    source.database.begin(Access::Read)?;
    target.begin()?;
    let book = target.read_book()?;
    if book.last(Counter::Task) > 0 || book.schedules.values().len() > 0 {
        return Err(Error::conflict(format!("{to} already has tasks or schedules; migrate into an empty database")));
    }
    if book.nodes.values().len() > 0 {
        return Err(Error::conflict(format!("a server is using {to}; stop it first")));
    }
    let mut tasks = 0;
    for table in [&LIVE, &HISTORY] {
        tasks += copy(&mut source, &mut target, table)?;
    }
    for table in [&BLOBS, &ATTEMPTS, &TAGS, &DEPENDENCIES, &BOOK] {
        copy(&mut source, &mut target, table)?;
    }
    target.commit().map(|()| tasks)
}

fn copy(source: &mut Store, target: &mut Store, table: &Table) -> Result<u64> {
    let (mut values, mut bytes, mut rows) = (Vec::new(), 0, 0);
    source.database.query(&format!("SELECT {} FROM {}", table.all_names(), table.name), &[], &mut |row| {
        values.extend(table.columns.iter().enumerate().map(|(column, (_, kind))| {
            match kind {
                Kind::Int => row.int(column).map_or(Value::Null, Value::Int),
                Kind::Text => row.text(column).map(String::from).into(),
                Kind::Blob => row
                    .blob(column)
                    .inspect(|blob| bytes += blob.len())
                    .map_or(Value::Null, |blob| Value::Blob(blob.to_vec().into())),
            }
        }));
        rows += 1;
        if values.len() > 50_000 || bytes > 16 << 20 {
            bytes = 0;
            target.database.put(table, &std::mem::take(&mut values), Rows::MayExist)?;
        }
        Ok(())
    })?;
    target.database.put(table, &values, Rows::MayExist).map(|()| rows)
}
