//! Every statement is unnamed and every setting is local to a transaction, so a transaction pooler may sit in between.

mod connect;
mod listener;
mod values;

use std::pin::pin;

use connect::{Connector, Session};
pub use connect::{address_in, ca_file_in};
use futures_util::TryStreamExt;
pub use listener::Listener;
use tokio_postgres::SimpleQueryMessage;
use values::*;

use super::*;

const MIGRATIONS: &[&str] = &[include_str!("../../../migrations/postgres/0001_tasks.sql")];
const WRITERS_LOCK: i64 = 0x534d_494c;

const SETTINGS: &str = "SET LOCAL search_path = sandmill; SET LOCAL jit = off";
/// Statistics lag far behind a queue, and every write finds its rows by key.
const BY_INDEX: &str =
    "SET LOCAL enable_seqscan = off; SET LOCAL enable_hashjoin = off; SET LOCAL enable_mergejoin = off";

pub struct Postgres {
    connector: Connector,
    session: Option<Session>,
    begin_writing: String,
}

impl From<tokio_postgres::Error> for Error {
    fn from(error: tokio_postgres::Error) -> Self {
        failure(&error)
    }
}

impl Postgres {
    pub fn open_reader(url: &str) -> Result<Self> {
        Ok(Self { connector: Connector::new(url)?, session: None, begin_writing: String::new() })
    }

    pub fn open_writer(url: &str, durability: Durability, patience: Duration) -> Result<Self> {
        let relaxed = if durability == Durability::Relaxed { "SET LOCAL synchronous_commit = off;" } else { "" };
        let begin_writing = format!(
            "BEGIN ISOLATION LEVEL READ COMMITTED; {SETTINGS}; {BY_INDEX}; {relaxed} \
             SET LOCAL idle_in_transaction_session_timeout = {}; SELECT pg_advisory_xact_lock({WRITERS_LOCK}); \
             SELECT (extract(epoch FROM clock_timestamp()) * 1000)::bigint",
            patience.as_millis().min(i32::MAX as u128)
        );
        let mut postgres = Self { begin_writing, ..Self::open_reader(url)? };
        postgres.migrate().map(|()| postgres)
    }

    fn migrate(&mut self) -> Result<()> {
        self.begin(Access::Write)?;
        if self.run("SELECT count(to_regclass('sandmill.format'))")? == Some(0) {
            if self.run("SELECT count(to_regnamespace('sandmill'))")? == Some(0) {
                self.run("CREATE SCHEMA sandmill")?;
            }
            self.run("CREATE TABLE format (version BIGINT NOT NULL); INSERT INTO format VALUES (0)")?;
        }
        for sql in pending_migrations(MIGRATIONS, self.run("SELECT version FROM format")?.unwrap_or(0))? {
            self.run(&format!("{sql}; UPDATE format SET version = version + 1"))?;
        }
        self.commit()
    }

    fn session(&self) -> Result<&Session> {
        self.session.as_ref().ok_or_else(|| Error::unavailable("the connection to PostgreSQL is lost"))
    }

    /// Runs statements without parameters. Returns the number in the last row, if there is one.
    fn run(&self, sql: &str) -> Result<Option<i64>> {
        let session = self.session()?;
        let messages = session.block_on(session.client.simple_query(sql))?;
        Ok(messages.iter().rev().find_map(|message| match message {
            SimpleQueryMessage::Row(row) => row.try_get(0).ok()??.parse().ok(),
            _ => None,
        }))
    }

    fn stream(&self, sql: &str, parameters: Vec<Parameter>, each: EachRow) -> Result<()> {
        let session = self.session()?;
        session.block_on(async {
            let mut rows = pin!(session.client.query_typed_raw(sql, parameters).await?);
            while let Some(row) = rows.try_next().await? {
                each(&row)?;
            }
            Ok(())
        })
    }

    /// Sends rows as one array per column, in place of the `{}` in `sql`.
    fn run_on_rows(&self, sql: &str, columns: &[(&str, Kind)], values: &[Value]) -> Result<()> {
        let arrays: Vec<_> = (1..=columns.len()).map(|number| format!("${number}")).collect();
        let sql = sql.replace("{}", &format!("unnest({})", arrays.join(", ")));
        in_portions(values, columns.len())
            .try_for_each(|rows| self.stream(&sql, column_arrays(columns, rows), &mut |_| Ok(())))
    }
}

impl Database for Postgres {
    fn is_shared(&self) -> bool {
        true
    }

    fn begin(&mut self, access: Access) -> Result<Option<Timestamp>> {
        let sql = match access {
            Access::Read => format!("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; {SETTINGS}"),
            Access::Write => self.begin_writing.clone(),
        };
        // A connection that broke while it was idle shows only now.
        let time = self.run(&sql).or_else(|_| {
            self.session = None;
            self.session = Some(self.connector.connect(|_| {})?);
            self.run(&sql)
        })?;
        Ok(time.map(Timestamp::from_millis))
    }

    fn commit(&mut self) -> Result<()> {
        self.run("COMMIT").map(drop)
    }

    fn rollback(&mut self) {
        if self.run("ROLLBACK").is_err() {
            self.session = None;
        }
    }

    fn query(&mut self, sql: &str, parameters: &[Value], each: EachRow) -> Result<()> {
        self.stream(sql, parameters.iter().map(scalar).collect(), each)
    }

    fn rows_by_id(&mut self, table: &Table, ids: &[TaskId], lock: bool, each: EachRow) -> Result<()> {
        let lock = if lock { "FOR UPDATE SKIP LOCKED" } else { "" };
        self.stream(
            &format!("SELECT {} FROM {} WHERE id = ANY($1) {lock}", table.all_names(), table.name),
            vec![id_array(ids)],
            each,
        )
    }

    fn put(&mut self, table: &Table, values: &[Value], rows: Rows) -> Result<()> {
        self.run_on_rows(&table.insert_sql("SELECT * FROM {}", rows), table.columns, values)
    }

    fn delete(&mut self, table: &Table, width: usize, keys: &[Value]) -> Result<()> {
        let (name, columns) = (table.name, table.names(width));
        let sql = match width {
            1 => format!("DELETE FROM {name} WHERE {columns} = ANY($1)"),
            _ => format!("DELETE FROM {name} WHERE ({columns}) IN (SELECT * FROM {{}})"),
        };
        self.run_on_rows(&sql, &table.columns[..width], keys)
    }

    fn claim(&mut self, node: NodeId, ids: &[TaskId]) -> Result<()> {
        let node = Value::from(node);
        self.stream("UPDATE live SET node = $1 WHERE id = ANY($2)", vec![scalar(&node), id_array(ids)], &mut |_| Ok(()))
    }
}
