//! The writer's reads and writes.

use super::rows::*;
use super::*;
use crate::policy::*;

impl Tables for Store {
    fn tasks(&mut self, shelf: Shelf, ids: &[TaskId]) -> Result<Vec<TaskRecord>> {
        self.load(shelf, ids, false)
    }

    fn lock_live(&mut self, ids: &[TaskId]) -> Result<Vec<TaskRecord>> {
        self.load(Shelf::Live, ids, true)
    }

    fn open_dependents(&mut self, dependency: TaskId) -> Result<Vec<TaskId>> {
        self.ids(
            "SELECT dependent FROM dependencies WHERE dependency = $1 AND open = 1 ORDER BY 1",
            &[dependency.into()],
        )
    }

    fn count_stored(&mut self, ids: IdRange) -> Result<u64> {
        let sql = "SELECT count(*) FROM live WHERE id >= $1 AND id < $2 \
                   UNION ALL SELECT count(*) FROM history WHERE id >= $1 AND id < $2";
        let mut stored = 0;
        self.database.query(sql, &[ids.first.into(), (ids.first + ids.count).into()], &mut |row| {
            stored += row.count(0);
            Ok(())
        })?;
        Ok(stored)
    }

    fn claimed_by(&mut self, node: NodeId) -> Result<Vec<TaskId>> {
        self.ids("SELECT id FROM live WHERE node = $1 ORDER BY 1", &[node.into()])
    }

    fn prunable(&mut self, failures: bool, ended_before: Timestamp, limit: u64) -> Result<Vec<TaskId>> {
        let state = if failures { "state = 17" } else { "state <> 17" };
        let sql = format!(
            "SELECT id FROM history h WHERE {state} AND finished_at < $1 \
             AND NOT EXISTS (SELECT 1 FROM live WHERE live.id = h.parent) \
             AND NOT EXISTS (SELECT 1 FROM dependencies WHERE dependency = h.id) ORDER BY finished_at LIMIT $2"
        );
        self.ids(&sql, &[ended_before.into(), limit.into()])
    }

    fn write(&mut self, tasks: &TaskChanges, attachments: &Attachments) -> Result<()> {
        for shelf in [Shelf::Live, Shelf::History] {
            let moved = tasks.moved_from.iter().filter(|(from, _)| *from == shelf);
            self.delete(table_of(shelf), 1, moved.map(|(_, id)| (*id).into()))?;
            self.save(shelf, &tasks.arrived, Rows::AllNew)?;
            self.save(shelf, &tasks.updated, Rows::MayExist)?;
        }
        self.put(&TAGS, tasks.created.iter().flat_map(|task| tag_rows(task)), Rows::AllNew)?;
        self.attach(attachments)?;
        let deleted = || tasks.deleted.iter();
        self.delete(&HISTORY, 1, deleted().map(|task| task.id.into()))?;
        self.delete(&TAGS, 3, deleted().flat_map(|task| tag_rows(task)))?;
        for table in [&BLOBS, &ATTEMPTS] {
            self.delete(table, 1, deleted().filter(|task| task.may_have_attachments()).map(|task| task.id.into()))?;
        }
        Ok(())
    }
}

fn tag_rows(task: &TaskRecord) -> impl Iterator<Item = Value<'_>> {
    task.details.tags.iter().flat_map(|(key, value)| [key.into(), value.into(), task.id.into()])
}

impl Store {
    pub fn read_book(&mut self) -> Result<Book> {
        let mut book = Book::default();
        self.database.query("SELECT kind, name, json FROM book", &[], &mut |row| {
            let (kind, name) = (row.name(0).unwrap_or_default(), row.name(1).unwrap_or_default());
            book.read(&BookEntry { kind, name, json: row.text(2).map(Into::into) })
        })?;
        Ok(book)
    }

    pub fn write_book(&mut self, entries: &[BookEntry]) -> Result<()> {
        fn key(entry: &BookEntry) -> [Value<'_>; 2] {
            [entry.kind.as_str().into(), entry.name.as_str().into()]
        }
        let (kept, removed): (Vec<_>, Vec<_>) = entries.iter().partition(|entry| entry.json.is_some());
        self.delete(&BOOK, 2, removed.into_iter().flat_map(key))?;
        let rows = kept.into_iter().flat_map(|entry| key(entry).into_iter().chain([entry.json.as_deref().into()]));
        self.put(&BOOK, rows, Rows::MayExist)
    }

    pub fn scan_live(&mut self, each: &mut dyn FnMut(Placement)) -> Result<()> {
        let sql = format!("SELECT {} FROM live", LIVE.names(PLACEMENT_WIDTH));
        self.database.query(&sql, &[], &mut |row| read_placement(row).map(&mut *each))
    }

    pub fn store_claims(&mut self, node: NodeId, ids: &[TaskId]) -> Result<()> {
        if ids.is_empty() { Ok(()) } else { self.database.claim(node, ids) }
    }

    pub(super) fn load(&mut self, shelf: Shelf, ids: &[TaskId], lock: bool) -> Result<Vec<TaskRecord>> {
        let mut tasks = Vec::with_capacity(ids.len());
        if !ids.is_empty() {
            self.database
                .rows_by_id(table_of(shelf), ids, lock, &mut |row| read_task(row).map(|task| tasks.push(task)))?;
        }
        Ok(tasks)
    }

    pub(super) fn ids(&mut self, sql: &str, parameters: &[Value]) -> Result<Vec<TaskId>> {
        let mut ids = Vec::new();
        self.database.query(sql, parameters, &mut |row| {
            ids.extend(row.id(0));
            Ok(())
        })?;
        Ok(ids)
    }

    fn save(&mut self, shelf: Shelf, tasks: &[&TaskRecord], rows: Rows) -> Result<()> {
        // SQLite is quickest with what fits in the processor's cache, and PostgreSQL with few round trips.
        let (mut buffer, step) = (Vec::new(), if self.is_shared() { 2000 } else { 256 });
        let tasks: Vec<_> = tasks.iter().copied().filter(|task| Shelf::of(task.state) == shelf).collect();
        for chunk in tasks.chunks(step) {
            self.database.put(table_of(shelf), &task_rows(chunk, &mut buffer)?, rows)?;
        }
        Ok(())
    }

    fn attach(&mut self, Attachments { blobs, earlier_attempts, dependencies }: &Attachments) -> Result<()> {
        let removed = blobs.iter().filter(|(_, bytes)| bytes.is_none());
        self.delete(&BLOBS, 3, removed.flat_map(|((id, key), _)| blob_key(*id, *key)))?;
        let kept = blobs.iter().filter(|(_, bytes)| bytes.is_some());
        let rows = kept.flat_map(|((id, key), bytes)| blob_key(*id, *key).into_iter().chain([bytes.as_deref().into()]));
        self.put(&BLOBS, rows, Rows::MayExist)?;

        let mut rows = Vec::new();
        for (id, attempt) in earlier_attempts {
            rows.extend([(*id).into(), Value::Int(attempt.0.number.into()), json_value(attempt)?]);
        }
        self.put(&ATTEMPTS, rows.into_iter(), Rows::MayExist)?;

        let removed = dependencies.iter().filter(|(_, open)| open.is_none());
        self.delete(&DEPENDENCIES, 2, removed.flat_map(|((from, to), _)| [(*from).into(), (*to).into()]))?;
        let kept = dependencies
            .iter()
            .filter_map(|((from, to), open)| Some([(*from).into(), (*to).into(), Value::Int((*open)?.into())]));
        self.put(&DEPENDENCIES, kept.flatten(), Rows::MayExist)
    }

    fn put<'a>(&mut self, table: &Table, values: impl Iterator<Item = Value<'a>>, rows: Rows) -> Result<()> {
        let values: Vec<_> = values.collect();
        if values.is_empty() { Ok(()) } else { self.database.put(table, &values, rows) }
    }

    fn delete<'a>(&mut self, table: &Table, width: usize, keys: impl Iterator<Item = Value<'a>>) -> Result<()> {
        let keys: Vec<_> = keys.collect();
        if keys.is_empty() { Ok(()) } else { self.database.delete(table, width, &keys) }
    }
}
