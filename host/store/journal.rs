//! How the nodes of a shared store learn of each other's changes.

use serde::{Deserialize, Serialize};

use super::rows::json_value;
use super::*;
use crate::policy::{BookEntry, Move};

#[derive(Serialize, Deserialize)]
pub struct JournalEntry {
    pub moves: Vec<Move>,
    pub events: Vec<Event>,
    pub book: Vec<BookEntry>,
}

impl Store {
    pub const JOURNAL_CHANNEL: &str = "sandmill";

    pub fn last_journal_number(&mut self) -> Result<u64> {
        Ok(self.ids("SELECT max(number) FROM journal", &[])?.first().map_or(0, |number| number.0))
    }

    /// Passes on the entries after `last`, and moves it on. Returns false if some of them have been pruned.
    pub fn follow_journal(&mut self, last: &mut u64, mut each: impl FnMut(JournalEntry) -> Result<()>) -> Result<bool> {
        let mut is_whole = true;
        self.database.query(
            "SELECT number, json FROM journal WHERE number > $1 ORDER BY 1",
            &[(*last).into()],
            &mut |row| {
                is_whole &= row.count(0) == *last + 1;
                if is_whole {
                    *last += 1;
                    each(row.json(1)?)?;
                }
                Ok(())
            },
        )?;
        Ok(is_whole)
    }

    pub fn append_journal(&mut self, number: u64, now: Timestamp, entry: &JournalEntry) -> Result<()> {
        let sql = "WITH entry AS (INSERT INTO journal VALUES ($1, $2, $3)) SELECT pg_notify($4, $1::text)";
        let parameters = [number.into(), now.into(), json_value(entry)?, Self::JOURNAL_CHANNEL.into()];
        self.database.query(sql, &parameters, &mut |_| Ok(()))
    }

    /// Keeps the newest entry, by which a node that has slept sees what it has missed.
    pub fn prune_journal(&mut self, before: Timestamp, newest: u64) -> Result<()> {
        let sql = "DELETE FROM journal WHERE written_at < $1 AND number < $2";
        self.database.query(sql, &[before.into(), newest.into()], &mut |_| Ok(()))
    }
}
