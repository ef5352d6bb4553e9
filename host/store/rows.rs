//! The tables' columns, and tasks as rows.

use bytes::Bytes;

use super::Kind::{Blob, Int, Text};
use super::*;
use crate::policy::Shelf;

const TASK_COLUMNS: &[(&str, Kind)] = &[
    ("id", Int),
    ("type", Text),
    ("task_group", Text),
    ("state", Int),
    ("priority", Int),
    ("due_at", Int),
    ("alarm_at", Int),
    ("node", Int),
    ("origin", Int),
    ("key_hash", Blob),
    ("expected_disk_read", Int),
    ("expected_disk_write", Int),
    ("expected_net_rx", Int),
    ("expected_net_tx", Int),
    ("created_at", Int),
    ("finished_at", Int),
    ("parent", Int),
    ("key", Text),
    ("reason", Text),
    ("actual_disk_read", Int),
    ("actual_disk_write", Int),
    ("actual_net_rx", Int),
    ("actual_net_tx", Int),
    ("payload", Blob),
    ("result", Blob),
    ("details", Text),
];
/// How many of the first columns make up a [`Placement`].
pub const PLACEMENT_WIDTH: usize = 14;

pub const LIVE: Table = Table { name: "live", key_width: 1, columns: TASK_COLUMNS };
pub const HISTORY: Table = Table { name: "history", key_width: 1, columns: TASK_COLUMNS };
pub const BLOBS: Table =
    Table { name: "blobs", key_width: 3, columns: &[("task", Int), ("kind", Int), ("number", Int), ("bytes", Blob)] };
pub const ATTEMPTS: Table =
    Table { name: "attempts", key_width: 2, columns: &[("task", Int), ("number", Int), ("details", Text)] };
pub const TAGS: Table = Table { name: "tags", key_width: 3, columns: &[("key", Text), ("value", Text), ("task", Int)] };
pub const DEPENDENCIES: Table =
    Table { name: "dependencies", key_width: 2, columns: &[("dependency", Int), ("dependent", Int), ("open", Int)] };
pub const BOOK: Table =
    Table { name: "book", key_width: 2, columns: &[("kind", Text), ("name", Text), ("json", Text)] };

pub fn table_of(shelf: Shelf) -> &'static Table {
    match shelf {
        Shelf::Live => &LIVE,
        Shelf::History => &HISTORY,
    }
}

pub fn blob_key(id: TaskId, key: BlobKey) -> [Value<'static>; 3] {
    let (kind, number) = match key {
        BlobKey::Payload => (0, 0),
        BlobKey::Result => (1, 0),
        BlobKey::State(stage) => (2, stage),
        BlobKey::Signal => (3, 0),
        BlobKey::Log(attempt) => (4, attempt),
        BlobKey::HookLog => (5, 0),
    };
    [id.into(), Value::Int(kind), Value::Int(number.into())]
}

pub fn json_value(value: &impl serde::Serialize) -> Result<Value<'static>> {
    serde_json::to_string(value).map(Into::into).map_err(|error| failure(&error))
}

/// The rows of these tasks, one after the other. Their JSON is written into `buffer`, which spares an allocation each.
pub fn task_rows<'a>(tasks: &[&'a TaskRecord], buffer: &'a mut Vec<u8>) -> Result<Vec<Value<'a>>> {
    buffer.clear();
    let mut spans = Vec::with_capacity(tasks.len());
    for task in tasks {
        let start = buffer.len();
        serde_json::to_writer(&mut *buffer, &task.details).map_err(|error| failure(&error))?;
        spans.push(start..buffer.len());
    }
    let (json, mut values) = (
        str::from_utf8(buffer).map_err(|error| failure(&error))?,
        Vec::with_capacity(tasks.len() * TASK_COLUMNS.len()),
    );
    for (task, span) in tasks.iter().zip(spans) {
        push_task(&mut values, task, &json[span]);
    }
    Ok(values)
}

fn push_task<'a>(values: &mut Vec<Value<'a>>, task: &'a TaskRecord, details: &'a str) {
    values.extend([
        task.id.into(),
        task.task_type.as_str().into(),
        task.group.as_deref().into(),
        Value::Int(task.state as i64),
        Value::Int(task.priority.0.into()),
        task.due_at.into(),
        task.alarm_at().into(),
        task.node.into(),
        task.origin.into(),
        task.key_hash.as_ref().map(|hash| hash.as_slice()).into(),
    ]);
    values.extend(task.expected_io.axes().map(Value::from));
    values.extend([
        task.created_at.into(),
        task.finished_at.into(),
        task.parent.into(),
        task.key.as_deref().into(),
        task.details.reason.map(|reason| reason.to_string()).into(),
    ]);
    values.extend(task.actual_io.axes().map(Value::from));
    values.extend([task.payload.as_deref().into(), task.result.as_deref().into(), details.into()]);
}

pub fn read_state(row: &dyn Row, column: usize) -> Result<State> {
    row.int(column).and_then(State::from_code).ok_or_else(|| Error::unavailable("a stored task has an unknown state"))
}

pub fn read_placement(row: &dyn Row) -> Result<Placement> {
    Ok(Placement {
        id: row.id(0).unwrap_or_default(),
        task_type: row.name(1).unwrap_or_default(),
        group: row.name(2),
        state: read_state(row, 3)?,
        priority: Priority(row.count(4) as u8),
        due_ms: row.int(5).unwrap_or(0),
        alarm_at: row.time(6),
        node: row.int(7).map(|node| node as NodeId),
        origin: row.id(8),
        key_prefix: row.blob(9).and_then(key_prefix),
        expected_io: row.io(10),
        interrupted: false,
    })
}

pub fn read_task(row: &dyn Row) -> Result<TaskRecord> {
    let Placement { id, task_type, group, state, priority, due_ms, node, origin, expected_io, .. } =
        read_placement(row)?;
    Ok(TaskRecord {
        id,
        task_type,
        group,
        state,
        priority,
        due_at: Timestamp::from_millis(due_ms),
        node,
        origin,
        key_hash: row.blob(9).and_then(|hash| hash.try_into().ok()),
        expected_io,
        created_at: row.time(14).unwrap_or_default(),
        finished_at: row.time(15),
        parent: row.id(16),
        key: row.name(17),
        actual_io: row.io(19),
        payload: row.blob(23).map(Bytes::copy_from_slice),
        result: row.blob(24).map(Bytes::copy_from_slice),
        details: row.json(25).map_err(|error| error.at(format_args!("task {id}")))?,
    })
}
