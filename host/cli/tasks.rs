//! Commands that look at tasks.

use clap::Args;

use super::arguments::FilterArgs;
use super::client::Client;
use super::output::{self, joined, or_blank};
use crate::api::wire::Counted;
use crate::model::*;

/// List tasks, newest first
#[derive(Args)]
#[command(after_help = "Examples:\n  sandmill list --state failed\n  sandmill list --tag album=2026 --count")]
pub struct List {
    /// Up to 1000
    #[arg(long, default_value_t = 50)]
    limit: u32,
    /// Go on from an earlier page
    #[arg(long)]
    cursor: Option<String>,
    #[arg(long)]
    oldest_first: bool,
    /// Print only how many there are
    #[arg(long, conflicts_with_all = ["limit", "cursor", "oldest_first"])]
    count: bool,
    #[command(flatten)]
    filter: FilterArgs,
}

impl List {
    pub fn run(self, client: &Client) -> Result<()> {
        let filter = self.filter.parameters();
        if self.count {
            return client
                .show("GET", &filter.on("/v1/tasks/count"), Vec::new(), |Counted { count, .. }| output::line(count));
        }
        let if_empty = if filter.0.is_empty() { "no tasks; `sandmill submit` adds one" } else { "no tasks match" };
        let query = filter
            .with("limit", [self.limit])
            .with("cursor", self.cursor)
            .with("order", self.oldest_first.then_some("asc"));
        client.show("GET", &query.on("/v1/tasks"), Vec::new(), |page: TaskList| {
            if page.tasks.is_empty() {
                return output::note(if_empty);
            }
            let row = |task: &Task| {
                let age = Span::seconds(Timestamp::now().since(task.created_at).as_secs()).to_string();
                let age = age.split_inclusive(char::is_alphabetic).next().unwrap_or_default().into();
                [
                    task.id.to_string(),
                    task.task_type.clone(),
                    task.state.to_string(),
                    age,
                    output::fitted(&or_blank(task.label.as_ref()), 30),
                    detail(task),
                ]
            };
            output::table(["ID", "TYPE", "STATE", "AGE", "LABEL", "DETAIL"], page.tasks.iter().map(row));
            if let Some(cursor) = page.next_cursor {
                output::note(format_args!("for more, add --cursor {cursor}"));
            }
        })
    }
}

/// The one thing most worth knowing about a task beside its state.
fn detail(task: &Task) -> String {
    let progress = task.progress.as_ref().filter(|_| task.state == State::Running).map(output::progress);
    task.waiting_for
        .as_ref()
        .map(|waiting| waiting.message.clone())
        .or(progress)
        .or(task.error.clone())
        .unwrap_or_default()
}

/// Show one task with its attempts
#[derive(Args)]
#[command(after_help = "Examples:\n  sandmill show 7\n  sandmill show 7 --payload > payload.bin")]
pub struct Show {
    id: TaskId,
    /// Print only its payload
    #[arg(long)]
    payload: bool,
}

impl Show {
    pub fn run(self, client: &Client) -> Result<()> {
        let path = format!("/v1/tasks/{}", self.id);
        if !self.payload {
            return client.show("GET", &path, Vec::new(), |task| describe(&task));
        }
        let payload = client.bytes("GET", &format!("{path}/payload"), Vec::new())?;
        match client.prints_json {
            true => output::json(&output::with_bytes(&serde_json::json!({"id": self.id}), "payload", payload)),
            false => output::result(&payload),
        }
        Ok(())
    }
}

fn describe(task: &Task) {
    output::fields([
        ("id", task.id.to_string()),
        ("type", task.task_type.clone()),
        ("state", task.reason.map_or(task.state.to_string(), |reason| format!("{} ({reason})", task.state))),
        ("waiting for", or_blank(task.waiting_for.as_ref().map(|waiting| &waiting.message))),
        ("progress", or_blank(task.progress.as_ref().map(output::progress))),
        ("error", or_blank(task.error.as_ref())),
        ("label", or_blank(task.label.as_ref())),
        ("key", or_blank(task.key.as_ref())),
        ("group", or_blank(task.group.as_ref())),
        ("tags", joined(task.tags.iter().map(|(key, value)| format!("{key}={value}")))),
        ("priority", task.priority.to_string()),
        ("args", task.args.join(" ")),
        ("parent", or_blank(task.parent)),
        ("depends on", joined(&task.depends_on)),
        ("stage", or_blank(Some(task.stage).filter(|stage| *stage > 0))),
        ("timeout", Span::from(task.timeout).to_string()),
        ("submitted", task.created_at.to_string()),
        ("expires", or_blank(task.expires_at)),
        ("finished", or_blank(task.finished_at)),
        ("payload", Size(task.payload_size).to_string()),
        ("result", or_blank(task.result_size.map(Size))),
        ("expected IO", output::io(task.expected_io)),
        ("measured IO", output::io(task.actual_io)),
        ("reported IO", output::io(task.reported_io)),
    ]);
    if !task.attempts.is_empty() {
        output::line("");
        let row = |attempt: &Attempt| {
            let took = attempt.finished_at.map(|end| Span(end.since(attempt.started_at)));
            let (outcome, memory) = (
                attempt.outcome.map_or("running".into(), |outcome| outcome.to_string()),
                Size(attempt.peak_memory).to_string(),
            );
            [
                attempt.number.to_string(),
                attempt.node().into(),
                attempt.started_at.to_string(),
                or_blank(took),
                memory,
                outcome,
                or_blank(attempt.error.as_ref()),
            ]
        };
        output::table(
            ["ATTEMPT", "NODE", "STARTED", "TOOK", "MEMORY", "OUTCOME", "ERROR"],
            task.attempts.iter().map(row),
        );
    }
}
