//! What each cause does to a task, its parent, its dependents and its key. Both stores share these rules.

mod attempts;
mod control;
mod ending;
mod gates;
mod hooks;
mod retention;
mod schedules;
mod stopping;
mod submit;

pub use attempts::{AttemptEnd, Ending, Spawned, Usage};
pub use control::CheckedEdit;

use crate::model::*;

/// Puts a task where it waits its turn, and ends any claim on it.
fn enqueue(task: &mut TaskRecord) {
    task.state = match (task.details.pause, task.details.open_dependencies) {
        (Some(_), _) => State::Paused,
        (None, 0) if !task.details.awaits_hook => State::Pending,
        (None, _) => State::Blocked,
    };
    end_claim(task);
}

fn end_claim(task: &mut TaskRecord) {
    if task.node.take().is_some() {
        task.details.revision = task.details.revision.wrapping_add(1);
    }
}

/// Numbers the attempt, and returns the one before it.
fn open_attempt(task: &mut TaskRecord, attempt: Attempt) -> Option<AttemptRecord> {
    let attempt = Attempt { number: task.attempt_count().saturating_add(1), stage: task.details.stage, ..attempt };
    task.details.last_attempt.replace(AttemptRecord(attempt).into()).map(|earlier| *earlier)
}

fn close_attempt(task: &mut TaskRecord, outcome: AttemptOutcome, error: Option<String>, at: Timestamp) {
    if let Some(attempt) = task.attempt_mut().filter(|attempt| attempt.outcome.is_none()) {
        (attempt.outcome, attempt.error, attempt.finished_at) =
            (Some(outcome), error, Some(at.max(attempt.started_at)));
        let (io, reported_io) = (attempt.io, attempt.reported_io);
        task.actual_io = task.actual_io.plus(io);
        task.details.reported_io = task.details.reported_io.plus(reported_io);
    }
}

/// Splits bytes into what is kept in the task's row and what becomes a blob.
pub(super) fn inline_or_blob(bytes: bytes::Bytes) -> (Option<bytes::Bytes>, Option<bytes::Bytes>) {
    if bytes.len() <= LARGEST_INLINE { (Some(bytes), None) } else { (None, Some(bytes)) }
}
