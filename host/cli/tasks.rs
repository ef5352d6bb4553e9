//! Commands that look at tasks, wait for them and change them.

use std::time::{Duration, Instant};

use clap::Args;

use super::arguments::{FilterArgs, PayloadArgs, Targets};
use super::client::{Client, Parameters, json_body};
use super::output::{self, joined, or_blank};
use super::watch::Bars;
use crate::api::wire::{Changed, Counted};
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
        let query = filter
            .with("limit", [self.limit])
            .with("cursor", self.cursor)
            .with("order", self.oldest_first.then_some("asc"));
        client.show("GET", &query.on("/v1/tasks"), Vec::new(), |page: TaskList| {
            if page.tasks.is_empty() {
                return output::note("no tasks; `sandmill submit` adds one");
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
            page.next_cursor
                .into_iter()
                .for_each(|cursor| output::note(format_args!("for more, add --cursor {cursor}")));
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

/// Print the log of a task's latest attempt
#[derive(Args)]
#[command(after_help = "Examples:\n  sandmill logs 7 -f\n  sandmill logs 7 --attempt 1")]
pub struct Logs {
    id: TaskId,
    /// Keep printing until the task has ended
    #[arg(short, long, conflicts_with_all = ["attempt", "hook"])]
    follow: bool,
    #[arg(long, value_name = "N")]
    attempt: Option<u32>,
    /// The log of its cancel hook
    #[arg(long, conflicts_with = "attempt")]
    hook: bool,
}

impl Logs {
    pub fn run(self, client: &Client) -> Result<()> {
        let fetch = |attempt: Option<u32>| {
            let query = Parameters::default().with("attempt", attempt).with("hook", self.hook.then_some(true));
            client.bytes("GET", &query.on(&format!("/v1/tasks/{}/logs", self.id)), Vec::new())
        };
        let print = |log: &[u8]| match client.prints_json {
            true => output::json(&output::with_bytes(&serde_json::json!({"id": self.id}), "log", log.into())),
            false => output::raw(log),
        };
        if !self.follow {
            return fetch(self.attempt).map(|log| print(&log));
        }
        let (mut attempt, mut shown, mut wait) = (0, Vec::new(), "0s");
        loop {
            let task: Task =
                client.get(&format!("/v1/tasks/{}?wait={}", self.id, std::mem::replace(&mut wait, "250ms")))?;
            let latest = task.attempts.last().map_or(0, |attempt| attempt.number);
            for number in if attempt == 0 { latest.max(1) } else { attempt }..=latest {
                if std::mem::replace(&mut attempt, number) != number {
                    shown.clear();
                }
                let log = fetch(Some(number))?;
                Some(unseen(&shown, &log)).filter(|new| !new.is_empty()).into_iter().for_each(print);
                shown = log;
            }
            if task.state.is_final() {
                return Ok(());
            }
        }
    }
}

/// A log that is full loses its middle, so the end of what was shown has to be found again.
fn unseen<'a>(shown: &[u8], log: &'a [u8]) -> &'a [u8] {
    log.strip_prefix(shown).unwrap_or_else(|| {
        let (end, common) = (
            &shown[shown.len().saturating_sub(256)..],
            shown.iter().zip(log).take_while(|(old, new)| old == new).count(),
        );
        &log[log.windows(end.len()).rposition(|window| window == end).map_or(common, |at| at + end.len())..]
    })
}

/// Print a task's result
#[derive(Args)]
#[command(after_help = "Example:\n  sandmill result 7 --wait > thumbnail.png")]
pub struct GetResult {
    id: TaskId,
    /// Wait for the task to end
    #[arg(long)]
    wait: bool,
}

impl GetResult {
    pub fn run(self, client: &Client) -> Result<()> {
        let task =
            if self.wait { wait_for(client, self.id, None) } else { client.get(&format!("/v1/tasks/{}", self.id)) };
        print_result(client, &task?)
    }
}

pub fn print_result(client: &Client, task: &Task) -> Result<()> {
    print_outcome(client.prints_json, task, client.bytes("GET", &format!("/v1/tasks/{}/result", task.id), Vec::new()))
}

pub fn print_outcome(as_json: bool, task: &Task, result: Result<Vec<u8>>) -> Result<()> {
    match (as_json, &result) {
        (true, Ok(result)) => output::json(&output::with_bytes(task, "result", result.clone())),
        (true, Err(_)) => output::json(task),
        (false, Ok(result)) => output::result(result),
        (false, Err(_)) => {}
    }
    result.map(drop)
}

/// Wait for tasks to end. Exits with 1 unless all complete
#[derive(Args)]
#[command(after_help = "Example:\n  sandmill wait 7 8 --timeout 10m")]
pub struct Wait {
    #[arg(value_name = "ID", required = true)]
    ids: Vec<TaskId>,
    /// Give up after this long
    #[arg(long, value_name = "DURATION")]
    timeout: Option<Span>,
}

impl Wait {
    pub fn run(self, client: &Client) -> Result<()> {
        wait_for_all(client, self.ids, self.timeout.map(|timeout| Instant::now() + timeout.0))
    }
}

pub fn wait_for_all(client: &Client, ids: impl IntoIterator<Item = TaskId>, deadline: Option<Instant>) -> Result<()> {
    let mut verdict = Ok(());
    for id in ids {
        let task = wait_for(client, id, deadline)?;
        output::show(client.prints_json, &task, |task| output::line(format_args!("{id} {}", task.state)));
        if task.state != State::Completed {
            verdict = verdict.and(Err(Error::task_failed(id, task.state, task.error.as_deref())));
        }
    }
    verdict
}

/// Shows progress meanwhile, on a terminal.
pub fn wait_for(client: &Client, id: TaskId, deadline: Option<Instant>) -> Result<Task> {
    let mut bars = Bars::default();
    let step = if Bars::are_visible() { Bars::INTERVAL } else { Duration::from_secs(30) };
    loop {
        let left = deadline.map_or(step, |deadline| deadline.saturating_duration_since(Instant::now()));
        let task: Task = client.get(&format!("/v1/tasks/{id}?wait={}", Span::from(left.min(step))))?;
        if task.state.is_final() {
            return Ok(task);
        }
        if left.is_zero() {
            return Err(Error::conflict(format!("task {id} is still {} after the timeout", task.state)));
        }
        let children = match task.state == State::Waiting && Bars::are_visible() {
            true => client.get::<TaskList>(&format!("/v1/tasks?parent={id}&state=running&limit=10&order=asc"))?.tasks,
            false => Vec::new(),
        };
        bars.show([&task].into_iter().chain(&children));
    }
}

/// Change tasks that are live and not running
#[derive(Args)]
#[command(after_help = "Examples:\n  sandmill edit 7 --delay 0s\n  sandmill edit --tag album=2026 --priority high")]
pub struct EditTasks {
    #[arg(long)]
    priority: Option<Priority>,
    /// Make them due this long from now
    #[arg(long, value_name = "DURATION")]
    delay: Option<Span>,
    /// Make them due at this time
    #[arg(long, value_name = "TIME", conflicts_with = "delay")]
    run_at: Option<Timestamp>,
    #[arg(long, value_name = "DURATION")]
    timeout: Option<Span>,
    #[command(flatten)]
    payload: PayloadArgs,
    #[command(flatten)]
    targets: Targets,
}

impl EditTasks {
    pub fn run(self, client: &Client) -> Result<()> {
        let Self { priority, delay, run_at, timeout, payload, targets } = self;
        let edit = payload
            .read()?
            .into_iter()
            .fold(Edit { priority, delay, run_at, timeout, ..Edit::default() }, Edit::payload);
        act(client, &targets, ("PATCH", "", "edited"), json_body(&edit))
    }
}

/// Acts on each id, or on all tasks that pass the filter. One refusal does not hold up the other ids.
pub fn act(
    client: &Client,
    targets: &Targets,
    (method, suffix, done): (&str, &str, &str),
    body: Vec<u8>,
) -> Result<()> {
    let filter = targets.filter.parameters().with("all", targets.all.then_some(true));
    match (targets.ids.is_empty(), filter.0.is_empty()) {
        (true, true) => super::bad_usage("give task ids, a filter such as --tag KEY=VALUE, or --all"),
        (false, false) => super::bad_usage("give either task ids or a filter, not both"),
        (true, false) => client.show(method, &filter.on(&format!("/v1/tasks{suffix}")), body, |Changed { count }| {
            output::line(format_args!("{done} {count} {}", if count == 1 { "task" } else { "tasks" }));
        }),
        (false, true) => {
            let mut refusal = None;
            for id in &targets.ids {
                let print = |_: serde::de::IgnoredAny| output::line(format_args!("{done} task {id}"));
                if let Err(error) = client.show(method, &format!("/v1/tasks/{id}{suffix}"), body.clone(), print)
                    && let Some(earlier) = refusal.replace(error)
                {
                    output::report(&earlier, client.prints_json);
                }
            }
            refusal.map_or(Ok(()), Err)
        }
    }
}
