//! Storage. The SQL is written once, over a narrow [`Database`] trait with SQLite and PostgreSQL behind it.

mod database;
mod journal;
mod postgres;
mod queries;
mod rows;
mod sqlite;
mod tables;
mod transfer;

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use database::*;
pub use journal::JournalEntry;
pub use postgres::{Listener, ca_file_in};
pub use queries::{Selection, Sizes};
use serde::Deserialize;
pub use transfer::{backup, transfer};

use crate::model::*;

/// Where the tasks are kept.
#[derive(Debug, Clone, PartialEq)]
pub enum Location {
    File(PathBuf),
    Postgres(String),
}

impl From<PathBuf> for Location {
    fn from(location: PathBuf) -> Self {
        match location.to_str() {
            Some(url) if url.starts_with("postgres://") || url.starts_with("postgresql://") => {
                Self::Postgres(url.into())
            }
            _ => Self::File(location),
        }
    }
}

impl Location {
    pub const DEFAULT: &str = "sandmill.db";

    pub fn or_default(location: Option<PathBuf>) -> Self {
        location.unwrap_or_else(|| Self::DEFAULT.into()).into()
    }
}

/// Never shows a password.
impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File(path) => path.display().fmt(f),
            Self::Postgres(url) => match postgres::address_in(url) {
                Some(address) => write!(f, "PostgreSQL at {address}"),
                None => f.write_str("PostgreSQL"),
            },
        }
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Durability {
    #[default]
    Full,
    Relaxed,
}

/// One connection.
pub struct Store {
    database: Box<dyn Database>,
}

impl Store {
    /// Opens the writer's connection, and creates or migrates the schema.
    /// Other nodes wait for at most `patience` on a writer that has stalled.
    pub fn open(location: &Location, durability: Durability, patience: Duration) -> Result<Self> {
        let opened = match location {
            Location::File(path) => sqlite::Sqlite::open_writer(path, durability).map(Self::new),
            Location::Postgres(url) => postgres::Postgres::open_writer(url, durability, patience).map(Self::new),
        };
        opened.map_err(|error| Error::setup(format!("cannot open {location}: {error}")))
    }

    #[cfg(test)]
    pub fn in_memory() -> Self {
        Self::new(sqlite::Sqlite::in_memory())
    }

    fn new(database: impl Database + 'static) -> Self {
        Self { database: Box::new(database) }
    }

    /// Whether other nodes can write to it.
    pub fn is_shared(&self) -> bool {
        self.database.is_shared()
    }

    /// Waits for the turn to write. A shared store answers with the time on its clock.
    pub fn begin(&mut self) -> Result<Option<Timestamp>> {
        self.database.begin(Access::Write)
    }

    pub fn commit(&mut self) -> Result<()> {
        self.database.commit()
    }

    pub fn rollback(&mut self) {
        self.database.rollback();
    }

    /// Upkeep that should not delay the answers to a commit.
    pub fn maintain(&mut self) {
        self.database.maintain();
    }
}

/// Connections for reading, which never wait for the writer.
#[derive(Clone)]
pub struct Readers(Arc<Pool>);

struct Pool {
    location: Location,
    idle: parking_lot::Mutex<Vec<Store>>,
    turns: tokio::sync::Semaphore,
}

impl Readers {
    const CONNECTIONS: usize = 6;

    pub fn new(location: Location) -> Self {
        Self(Arc::new(Pool {
            location,
            idle: Default::default(),
            turns: tokio::sync::Semaphore::new(Self::CONNECTIONS),
        }))
    }

    /// Runs `read` on one snapshot.
    pub async fn read<T: Send + 'static>(
        &self,
        read: impl FnOnce(&mut Store) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let _turn = self.0.turns.acquire().await.map_err(|_| Error::stopped())?;
        let pool = self.0.clone();
        let reading = tokio::task::spawn_blocking(move || {
            let mut store = pool.begin()?;
            let result = read(&mut store);
            store.rollback();
            pool.idle.lock().push(store);
            result
        });
        reading.await.map_err(|_| Error::stopped())?
    }

    /// Waits for the reads that are under way, and closes all connections.
    pub async fn close(&self) {
        let _all = self.0.turns.acquire_many(Self::CONNECTIONS as u32).await;
        self.0.turns.close();
        self.0.idle.lock().clear();
    }
}

impl Pool {
    fn begin(&self) -> Result<Store> {
        let idle = self.idle.lock().pop();
        let mut store = match (idle, &self.location) {
            (Some(store), _) => store,
            (None, Location::File(path)) => Store::new(sqlite::Sqlite::open_reader(path)?),
            (None, Location::Postgres(url)) => Store::new(postgres::Postgres::open_reader(url)?),
        };
        store.database.begin(Access::Read).map(|_| store)
    }
}
