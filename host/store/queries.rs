//! The readers' queries.

use std::collections::BTreeMap;

use bytes::Bytes;

use super::rows::*;
use super::*;
use crate::policy::Shelf;

/// About how many rows each shelf has, for choosing a plan.
#[derive(Clone, Copy, Default)]
pub struct Sizes {
    pub live: u64,
    pub history: u64,
}

pub struct Selection {
    pub filter: Filter,
    pub after: Option<TaskId>,
    pub ascending: bool,
    pub limit: usize,
}

/// Conditions on the task `x`, with their parameters.
#[derive(Default)]
struct Conditions<'a> {
    parameters: Vec<Value<'a>>,
}

impl<'a> Conditions<'a> {
    fn bind(&mut self, value: impl Into<Value<'a>>) -> String {
        self.parameters.push(value.into());
        format!("${}", self.parameters.len())
    }

    /// `None` if no task on the shelf can match.
    fn of(&mut self, filter: &'a Filter, shelf: Shelf, skipped_tags: usize) -> Option<String> {
        let mut all = vec!["1 = 1".to_owned()];
        let states: Vec<_> = filter.states.iter().filter(|state| Shelf::of(**state) == shelf).collect();
        if (states.is_empty() && !filter.states.is_empty()) || (filter.reason.is_some() && shelf == Shelf::Live) {
            return None;
        }
        if !states.is_empty() {
            let codes: Vec<_> = states.iter().map(|state| (**state as u8).to_string()).collect();
            all.push(format!("x.state IN ({})", codes.join(", ")));
            // Spelled out, so that the partial index on the rarer states applies.
            let commonest = if shelf == Shelf::Live { State::Pending } else { State::Completed };
            all.extend((!states.contains(&&commonest)).then(|| format!("x.state <> {}", commonest as u8)));
        }
        if let Some(reason) = filter.reason {
            all.push(format!("x.state <> 16 AND x.state = 17 AND x.reason = {}", self.bind(reason.to_string())));
        }
        let task_type = filter.task_type.as_deref().map(names::canonical_type);
        let comparisons: [(_, Option<Value>); 6] = [
            ("x.type =", task_type.map(Into::into)),
            ("x.task_group =", filter.group.as_deref().map(Into::into)),
            ("x.key =", filter.key.as_deref().map(Into::into)),
            ("x.parent =", filter.parent.map(Into::into)),
            ("x.created_at >=", filter.since.map(Into::into)),
            ("x.created_at <", filter.until.map(Into::into)),
        ];
        for (comparison, value) in comparisons {
            all.extend(value.map(|value| format!("{comparison} {}", self.bind(value))));
        }
        if let Some(plugin) = &filter.plugin {
            all.push(format!("substr(x.type || ':', 1, {}) = {}", plugin.len() + 1, self.bind(format!("{plugin}:"))));
        }
        if let Some(id) = filter.depends_on {
            all.push(format!("x.id IN (SELECT dependent FROM dependencies WHERE dependency = {})", self.bind(id)));
        }
        for (key, value) in filter.tags.iter().skip(skipped_tags) {
            let (key, value) = (self.bind(key.as_str()), self.bind(value.as_str()));
            all.push(format!(
                "EXISTS (SELECT 1 FROM tags g WHERE g.key = {key} AND g.value = {value} AND g.task = x.id)"
            ));
        }
        for (key, prefix) in &filter.tag_prefixes {
            let last = format!("{prefix}{}", char::MAX.to_string().repeat(4));
            let (key, first, last) = (self.bind(key.as_str()), self.bind(prefix.as_str()), self.bind(last));
            all.push(format!(
                "x.id IN (SELECT task FROM tags g WHERE g.key = {key} AND g.value BETWEEN {first} AND {last})"
            ));
        }
        Some(all.join(" AND "))
    }
}

impl Store {
    pub fn task(&mut self, id: TaskId) -> Result<TaskRecord> {
        self.tasks_in_order(&[id])?.pop().ok_or_else(|| Error::no_such_task(id))
    }

    /// Leaves out the tasks that do not exist.
    pub fn tasks_in_order(&mut self, ids: &[TaskId]) -> Result<Vec<TaskRecord>> {
        let mut found = Map::default();
        for shelf in [Shelf::History, Shelf::Live] {
            let missing: Vec<_> = ids.iter().copied().filter(|id| !found.contains_key(id)).collect();
            found.extend(self.load(shelf, &missing, false)?.into_iter().map(|task| (task.id, task)));
        }
        Ok(ids.iter().filter_map(|id| found.remove(id)).collect())
    }

    pub fn blob(&mut self, id: TaskId, key: BlobKey) -> Result<Option<Bytes>> {
        let (sql, mut bytes) = ("SELECT bytes FROM blobs WHERE task = $1 AND kind = $2 AND number = $3", None);
        self.database.query(sql, &blob_key(id, key), &mut |row| {
            bytes = row.blob(0).map(Bytes::copy_from_slice);
            Ok(())
        })?;
        Ok(bytes)
    }

    pub fn payload(&mut self, task: &TaskRecord) -> Result<Bytes> {
        task.payload.clone().map_or_else(|| self.blob(task.id, BlobKey::Payload).map(Option::unwrap_or_default), Ok)
    }

    pub fn result(&mut self, task: &TaskRecord) -> Result<Bytes> {
        task.result.clone().map_or_else(|| self.blob(task.id, BlobKey::Result).map(Option::unwrap_or_default), Ok)
    }

    /// Up to 99 attempts before the latest, oldest first.
    pub fn earlier_attempts(&mut self, task: &TaskRecord) -> Result<Vec<Attempt>> {
        let mut attempts = Vec::new();
        if task.attempt_count() > 1 {
            let sql = "SELECT details FROM attempts WHERE task = $1 AND number >= $2 ORDER BY number";
            let parameters = [task.id.into(), Value::Int(i64::from(task.attempt_count()) - 99)];
            self.database
                .query(sql, &parameters, &mut |row| row.json(0).map(|AttemptRecord(attempt)| attempts.push(attempt)))?;
        }
        Ok(attempts)
    }

    pub fn select(&mut self, selection: &Selection, sizes: Sizes) -> Result<Vec<TaskId>> {
        let Selection { filter, ascending, limit, .. } = selection;
        let mut ids: Vec<TaskId> = Vec::new();
        // The shelf that is likelier to fill the page goes first, and bounds the search of the other.
        let mut shelves = [(Shelf::Live, sizes.live), (Shelf::History, sizes.history)];
        shelves.sort_by_key(|(_, size)| std::cmp::Reverse(*size));
        for (shelf, size) in shelves {
            let bound = ids.last().copied().filter(|_| ids.len() >= *limit);
            let by_tag = size > 5000 && !filter.tags.is_empty() && !is_narrow(filter);
            ids.extend(self.select_from(selection, shelf, bound, by_tag)?);
            ids.sort_unstable_by(|left, right| if *ascending { left.cmp(right) } else { right.cmp(left) });
        }
        ids.truncate(*limit);
        Ok(ids)
    }

    fn select_from(
        &mut self,
        selection: &Selection,
        shelf: Shelf,
        bound: Option<TaskId>,
        by_tag: bool,
    ) -> Result<Vec<TaskId>> {
        let (table, mut conditions) = (table_of(shelf).name, Conditions::default());
        let Some(mut matches) = conditions.of(&selection.filter, shelf, usize::from(by_tag)) else {
            return Ok(Vec::new());
        };
        let (mut source, mut id) = (format!("{table} x"), "x.id");
        if let Some((key, value)) = selection.filter.tags.first().filter(|_| by_tag) {
            // SQLite keeps the order of a CROSS JOIN.
            (source, id) = (format!("tags t CROSS JOIN {table} x"), "t.task");
            let (key, value) = (conditions.bind(key.as_str()), conditions.bind(value.as_str()));
            matches += &format!(" AND t.key = {key} AND t.value = {value} AND x.id = t.task");
        }
        let (above, below) = if selection.ascending { (selection.after, bound) } else { (bound, selection.after) };
        for (limit, comparison, extreme) in [(above, ">", "min"), (below, "<", "max")] {
            match limit {
                Some(limit) => matches += &format!(" AND {id} {comparison} {}", conditions.bind(limit)),
                None if by_tag => matches += &format!(" AND {id} {comparison}= (SELECT {extreme}(id) FROM {table})"),
                None => {}
            }
        }
        let (order, limit) =
            (if selection.ascending { "ASC" } else { "DESC" }, conditions.bind(selection.limit as u64));
        self.ids(
            &format!("SELECT {id} FROM {source} WHERE {matches} ORDER BY {id} {order} LIMIT {limit}"),
            &conditions.parameters,
        )
    }

    /// Without `by`, everything is under the empty name.
    pub fn totals(&mut self, filter: &Filter, by: Option<&GroupBy>) -> Result<BTreeMap<String, Totals>> {
        // Sums of doubles cannot overflow, and are exact up to 9 PB.
        let sum = |column: String| {
            let sum = format!("sum(CAST(x.{column} AS DOUBLE PRECISION))");
            format!("CAST(CASE WHEN {sum} > 9e15 THEN 9e15 ELSE {sum} END AS BIGINT)")
        };
        let columns =
            ["expected", "actual"].into_iter().flat_map(|kind| IoBytes::AXES.map(|axis| format!("{kind}_{axis}")));
        let sums = columns.map(sum).collect::<Vec<_>>().join(", ");
        let mut totals = BTreeMap::<String, Totals>::new();
        for shelf in [Shelf::Live, Shelf::History] {
            let (table, mut conditions) = (table_of(shelf).name, Conditions::default());
            let Some(matches) = conditions.of(filter, shelf, 0) else { continue };
            let (name, join) = match by {
                None => ("CAST('' AS TEXT)", String::new()),
                Some(GroupBy::Type) => ("x.type", String::new()),
                Some(GroupBy::Group) => ("x.task_group", String::new()),
                Some(GroupBy::Tag(key)) => {
                    ("t.value", format!("JOIN tags t ON t.task = x.id AND t.key = {}", conditions.bind(key.as_str())))
                }
            };
            let sql =
                format!("SELECT {name}, x.state, count(*), {sums} FROM {table} x {join} WHERE {matches} GROUP BY 1, 2");
            self.database.query(&sql, &conditions.parameters, &mut |row| {
                let Some(name) = row.text(0) else { return Ok(()) };
                let total = totals.entry(name.into()).or_default();
                total.counts.add(read_state(row, 1)?, row.count(2));
                (total.expected_io, total.actual_io) =
                    (total.expected_io.plus(row.io(3)), total.actual_io.plus(row.io(7)));
                Ok(())
            })?;
        }
        Ok(totals)
    }
}

/// Whether an index other than the tags' is likely to find few tasks.
fn is_narrow(filter: &Filter) -> bool {
    let rare_states = !filter.states.is_empty()
        && filter.states.iter().all(|state| !matches!(state, State::Pending | State::Completed));
    rare_states || filter.parent.is_some() || filter.key.is_some() || filter.depends_on.is_some()
}
