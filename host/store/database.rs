//! What SQLite and PostgreSQL each provide.

use std::borrow::Cow;

use crate::model::*;

pub trait Database: Send {
    fn is_shared(&self) -> bool;
    /// One writer at a time, across all nodes. A shared database tells a writer the time.
    fn begin(&mut self, access: Access) -> Result<Option<Timestamp>>;
    fn commit(&mut self) -> Result<()>;
    fn rollback(&mut self);
    fn maintain(&mut self) {}

    /// Parameters are written `$1`, `$2` and so on.
    fn query(&mut self, sql: &str, parameters: &[Value], each: EachRow) -> Result<()>;
    /// The rows of `table` with these ids. With `lock`, rows that another transaction has locked are left out.
    fn rows_by_id(&mut self, table: &Table, ids: &[TaskId], lock: bool, each: EachRow) -> Result<()>;
    /// `values` holds whole rows, one after the other.
    fn put(&mut self, table: &Table, values: &[Value], rows: Rows) -> Result<()>;
    /// `keys` holds the first `width` columns of each row to delete.
    fn delete(&mut self, table: &Table, width: usize, keys: &[Value]) -> Result<()>;
    /// Shows other nodes that `node` has claimed these tasks.
    fn claim(&mut self, _node: NodeId, _ids: &[TaskId]) -> Result<()> {
        Ok(())
    }
}

pub type EachRow<'a> = &'a mut dyn FnMut(&dyn Row) -> Result<()>;

#[derive(Clone, Copy)]
pub enum Access {
    Read,
    Write,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Rows {
    AllNew,
    MayExist,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Int,
    Text,
    Blob,
}

pub struct Table {
    pub name: &'static str,
    /// How many of the first columns form the primary key.
    pub key_width: usize,
    pub columns: &'static [(&'static str, Kind)],
}

impl Table {
    pub fn names(&self, count: usize) -> String {
        self.columns.iter().take(count).map(|(name, _)| *name).collect::<Vec<_>>().join(", ")
    }

    pub fn all_names(&self) -> String {
        self.names(self.columns.len())
    }

    /// `source` is a `VALUES` list or a `SELECT`.
    pub fn insert_sql(&self, source: &str, rows: Rows) -> String {
        let insert = format!("INSERT INTO {} ({}) {source}", self.name, self.all_names());
        if rows == Rows::AllNew {
            return insert;
        }
        let updates: Vec<_> =
            self.columns[self.key_width..].iter().map(|(name, _)| format!("{name} = excluded.{name}")).collect();
        match updates.is_empty() {
            true => format!("{insert} ON CONFLICT DO NOTHING"),
            false => {
                format!("{insert} ON CONFLICT ({}) DO UPDATE SET {}", self.names(self.key_width), updates.join(", "))
            }
        }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub enum Value<'a> {
    Null,
    Int(i64),
    Text(Cow<'a, str>),
    Blob(Cow<'a, [u8]>),
}

impl From<u64> for Value<'_> {
    fn from(number: u64) -> Self {
        Self::Int(number.try_into().unwrap_or(i64::MAX))
    }
}

impl From<TaskId> for Value<'_> {
    fn from(id: TaskId) -> Self {
        id.0.into()
    }
}

impl From<Timestamp> for Value<'_> {
    fn from(time: Timestamp) -> Self {
        Self::Int(time.as_millis())
    }
}

impl<'a> From<&'a str> for Value<'a> {
    fn from(text: &'a str) -> Self {
        Self::Text(text.into())
    }
}

impl From<String> for Value<'_> {
    fn from(text: String) -> Self {
        Self::Text(text.into())
    }
}

impl<'a> From<&'a [u8]> for Value<'a> {
    fn from(bytes: &'a [u8]) -> Self {
        Self::Blob(bytes.into())
    }
}

impl<'a, T: Into<Value<'a>>> From<Option<T>> for Value<'a> {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}

/// Each getter gives `None` for NULL.
pub trait Row {
    fn int(&self, column: usize) -> Option<i64>;
    fn text(&self, column: usize) -> Option<Cow<'_, str>>;
    fn blob(&self, column: usize) -> Option<&[u8]>;
}

impl dyn Row + '_ {
    pub fn count(&self, column: usize) -> u64 {
        self.int(column).unwrap_or(0) as u64
    }

    pub fn id(&self, column: usize) -> Option<TaskId> {
        self.int(column).map(|id| TaskId(id as u64))
    }

    pub fn time(&self, column: usize) -> Option<Timestamp> {
        self.int(column).map(Timestamp::from_millis)
    }

    pub fn name(&self, column: usize) -> Option<Name> {
        self.text(column).map(Name::new)
    }

    pub fn io(&self, first_column: usize) -> IoBytes {
        IoBytes::from_axes(std::array::from_fn(|axis| self.count(first_column + axis)))
    }

    pub fn json<T: serde::de::DeserializeOwned>(&self, column: usize) -> Result<T> {
        serde_json::from_str(&self.text(column).unwrap_or_default()).map_err(|error| failure(&error))
    }
}

pub fn failure(error: &dyn std::error::Error) -> Error {
    Error::unavailable(format!("the store failed: {}", error_chain(error)))
}

/// The migrations that a database of this `version` still needs.
pub fn pending_migrations(all: &'static [&'static str], version: i64) -> Result<&'static [&'static str]> {
    usize::try_from(version).ok().and_then(|done| all.get(done..)).ok_or_else(|| {
        let known = all.len();
        Error::setup(format!(
            "its format is {version}, newer than the {known} that this Sandmill knows; upgrade Sandmill"
        ))
    })
}
