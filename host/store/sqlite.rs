use std::borrow::Cow;
use std::fs::File;
use std::path::Path;

use rusqlite::types::ValueRef;
use rusqlite::{Connection, OpenFlags, Statement};

use super::*;

const MIGRATIONS: &[&str] = &[include_str!("../../migrations/sqlite/0001_tasks.sql")];
const APPLICATION_ID: i64 = 0x534d_494c;
/// Readers that overlap without a gap keep SQLite from ever reusing its log. Past this size the writer waits for them.
const LARGEST_WAL: u64 = 32 << 20;

pub struct Sqlite {
    connection: Connection,
    /// The writer's lock, and the path of its log.
    exclusive: Option<(File, PathBuf)>,
}

impl From<rusqlite::Error> for Error {
    fn from(error: rusqlite::Error) -> Self {
        Self::unavailable(format!("the store failed: {error}"))
    }
}

fn beside(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

impl Sqlite {
    fn connect(path: &Path, flags: OpenFlags) -> Result<Connection> {
        // SQLite gives some relative names, such as `:memory:`, a meaning of their own.
        let path = std::path::absolute(path).map_err(|error| failure(&error))?;
        let connection = Connection::open_with_flags(path, flags | OpenFlags::SQLITE_OPEN_NO_MUTEX)?;
        connection.set_prepared_statement_cache_capacity(64);
        connection.busy_timeout(Duration::from_secs(5))?;
        Ok(connection)
    }

    pub fn open_writer(path: &Path, durability: Durability) -> Result<Self> {
        if let Some(folder) = path.parent().filter(|folder| !folder.as_os_str().is_empty() && !folder.is_dir()) {
            return Err(Error::setup(format!("the folder {} does not exist; create it", folder.display())));
        }
        let mut connection = Self::connect(path, OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_CREATE)?;
        missing_migrations(&connection)?;
        let path = path.canonicalize().map_err(|error| failure(&error))?;
        let lock = File::create(beside(&path, "-lock")).map_err(|error| failure(&error))?;
        lock.try_lock()
            .map_err(|_| Error::setup("another server is using it; stop that one, or share a PostgreSQL database"))?;
        let synchronous = if durability == Durability::Full { "FULL" } else { "NORMAL" };
        connection.execute_batch(&format!(
            "PRAGMA page_size = 8192; PRAGMA temp_store = MEMORY; PRAGMA journal_mode = WAL; \
             PRAGMA synchronous = {synchronous}; PRAGMA fullfsync = ON; \
             PRAGMA cache_size = -8192; PRAGMA wal_autocheckpoint = 2500; PRAGMA journal_size_limit = {LARGEST_WAL};"
        ))?;
        migrate(&mut connection)?;
        Ok(Self { connection, exclusive: Some((lock, beside(&path, "-wal"))) })
    }

    pub fn open_reader(path: &Path) -> Result<Self> {
        Ok(Self { connection: Self::connect(path, OpenFlags::SQLITE_OPEN_READ_ONLY)?, exclusive: None })
    }

    #[cfg(test)]
    pub fn in_memory() -> Self {
        let mut connection = Connection::open_in_memory().unwrap();
        migrate(&mut connection).unwrap();
        Self { connection, exclusive: None }
    }

    /// `path` is absolute, and its file is empty.
    pub fn copy_to(&self, path: &Path) -> Result<()> {
        missing_migrations(&self.connection)?;
        Ok(self.connection.execute("VACUUM INTO ?1", [path.to_string_lossy()]).map(drop)?)
    }

    fn run(&self, sql: &str) -> Result<()> {
        Ok(self.connection.prepare_cached(sql)?.raw_execute().map(drop)?)
    }

    fn run_for_each(&self, sql: &str, width: usize, values: &[Value]) -> Result<()> {
        let mut statement = self.connection.prepare_cached(sql)?;
        let mut bound = [].as_slice();
        for row in values.chunks(width) {
            bind(&mut statement, row, std::mem::replace(&mut bound, row))?;
            statement.raw_execute()?;
        }
        Ok(())
    }
}

/// Only reads, so that a database that is refused stays untouched.
fn missing_migrations(connection: &Connection) -> Result<&'static [&'static str]> {
    let number = |sql| connection.query_row(sql, [], |row| row.get::<_, i64>(0));
    if number("PRAGMA application_id")? != APPLICATION_ID && number("SELECT count(*) FROM sqlite_schema")? > 0 {
        return Err(Error::setup("it is the database of another program; choose another file"));
    }
    pending_migrations(MIGRATIONS, number("PRAGMA user_version")?)
}

fn migrate(connection: &mut Connection) -> Result<()> {
    let missing = missing_migrations(connection)?;
    if !missing.is_empty() {
        let transaction = connection.transaction()?;
        missing.iter().try_for_each(|sql| transaction.execute_batch(sql))?;
        transaction.execute_batch(&format!(
            "PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {}",
            MIGRATIONS.len()
        ))?;
        transaction.commit()?;
    }
    Ok(())
}

/// Passes over the values that are `bound` from the statement's last run. In a batch, most are.
fn bind(statement: &mut Statement, values: &[Value], bound: &[Value]) -> Result<()> {
    for (index, value) in values.iter().enumerate().filter(|(index, value)| bound.get(*index) != Some(value)) {
        let value = match value {
            Value::Null => ValueRef::Null,
            Value::Int(number) => ValueRef::Integer(*number),
            Value::Text(text) => ValueRef::Text(text.as_bytes()),
            Value::Blob(bytes) => ValueRef::Blob(bytes),
        };
        statement.raw_bind_parameter(index + 1, value)?;
    }
    Ok(())
}

fn read(statement: &mut Statement, parameters: &[Value], each: EachRow) -> Result<()> {
    bind(statement, parameters, &[])?;
    let mut rows = statement.raw_query();
    while let Some(row) = rows.next()? {
        each(row)?;
    }
    Ok(())
}

impl Database for Sqlite {
    fn is_shared(&self) -> bool {
        false
    }

    fn begin(&mut self, access: Access) -> Result<Option<Timestamp>> {
        self.run(if matches!(access, Access::Write) { "BEGIN IMMEDIATE" } else { "BEGIN" }).map(|()| None)
    }

    fn commit(&mut self) -> Result<()> {
        self.run("COMMIT")
    }

    fn rollback(&mut self) {
        // After some errors SQLite has rolled back by itself.
        if !self.connection.is_autocommit()
            && let Err(error) = self.run("ROLLBACK")
        {
            tracing::warn!("{error}");
        }
    }

    fn maintain(&mut self) {
        let size = self.exclusive.as_ref().and_then(|(_, wal)| wal.metadata().ok()).map_or(0, |wal| wal.len());
        if size > LARGEST_WAL
            && let Err(error) = self.connection.execute_batch("PRAGMA wal_checkpoint(RESTART)")
        {
            tracing::warn!("cannot shorten the database's log: {error}");
        }
    }

    fn query(&mut self, sql: &str, parameters: &[Value], each: EachRow) -> Result<()> {
        read(&mut *self.connection.prepare_cached(&sql.replace('$', "?"))?, parameters, each)
    }

    fn rows_by_id(&mut self, table: &Table, ids: &[TaskId], _lock: bool, each: EachRow) -> Result<()> {
        let mut statement =
            self.connection.prepare_cached(&format!("SELECT * FROM {} WHERE id BETWEEN ? AND ?", table.name))?;
        runs(ids.iter().filter_map(|id| id.0.try_into().ok()).collect())
            .chunks(2)
            .try_for_each(|run| read(&mut statement, run, each))
    }

    fn put(&mut self, table: &Table, mut values: &[Value], rows: Rows) -> Result<()> {
        let row = format!("(?{})", ", ?".repeat(table.columns.len() - 1));
        // A statement opens its table, its indexes and its undo journal once for all its rows.
        for together in [64, 8, 1] {
            let width = table.columns.len() * together;
            let (whole, rest) = values.split_at(values.len() - values.len() % width);
            if !whole.is_empty() {
                let sql = table.insert_sql(&format!("VALUES {}", vec![row.as_str(); together].join(", ")), rows);
                self.run_for_each(&sql, width, whole)?;
            }
            values = rest;
        }
        Ok(())
    }

    fn delete(&mut self, table: &Table, width: usize, keys: &[Value]) -> Result<()> {
        let (name, columns) = (table.name, table.names(width));
        if width > 1 {
            return self.run_for_each(
                &format!("DELETE FROM {name} WHERE ({columns}) = (?{})", ", ?".repeat(width - 1)),
                width,
                keys,
            );
        }
        let ids = keys.iter().filter_map(|key| if let Value::Int(id) = key { Some(*id) } else { None });
        self.run_for_each(&format!("DELETE FROM {name} WHERE {columns} BETWEEN ? AND ?"), 2, &runs(ids.collect()))
    }
}

/// The first and the last id of each run of neighbours, which one scan handles faster than a lookup each.
fn runs(mut ids: Vec<i64>) -> Vec<Value<'static>> {
    ids.sort_unstable();
    ids.dedup();
    ids.chunk_by(|left, right| left + 1 == *right)
        .flat_map(|run| [run[0], run[run.len() - 1]])
        .map(Value::Int)
        .collect()
}

impl Row for rusqlite::Row<'_> {
    fn int(&self, column: usize) -> Option<i64> {
        self.get_ref(column).ok()?.as_i64().ok()
    }

    fn text(&self, column: usize) -> Option<Cow<'_, str>> {
        self.get_ref(column).ok()?.as_str().ok().map(Cow::Borrowed)
    }

    fn blob(&self, column: usize) -> Option<&[u8]> {
        self.get_ref(column).ok()?.as_blob().ok()
    }
}
