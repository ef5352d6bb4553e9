//! The server's own log.

use std::io::{IsTerminal, Write};

use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::Scheduler;
use crate::model::*;

pub async fn log_events(scheduler: Scheduler) {
    let mut events = scheduler.subscribe(EventFilter::default());
    while let Some(Event { number, kind, task, name, message, .. }) = events.next().await {
        let (id, task_type) = task.as_ref().map(|task| (task.id.0, task.task_type())).unzip();
        tracing::debug!(number, task = id, "type" = task_type, name, detail = message, "{kind}");
    }
}

/// Indents all lines of an entry but its first, so that text from a plugin cannot pass for another entry.
struct LogEntry;

impl Write for LogEntry {
    fn write(&mut self, entry: &[u8]) -> std::io::Result<usize> {
        let text = String::from_utf8_lossy(entry).trim_end().replace('\n', "\n  ").replace('\r', "\\r") + "\n";
        std::io::stderr().write_all(text.as_bytes()).map(|()| entry.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

pub fn start_logging(level: Level, as_json: bool) {
    let layer = tracing_subscriber::fmt::layer().with_writer(|| LogEntry).with_target(false).log_internal_errors(false);
    let layer = match as_json {
        true => layer.json().flatten_event(true).boxed(),
        false => layer.with_ansi(std::io::stderr().is_terminal()).boxed(),
    };
    tracing_subscriber::registry().with(layer.with_filter(Targets::new().with_target("sandmill", level))).init();
}
