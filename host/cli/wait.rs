//! Commands that wait for tasks, and print their results.

use std::time::{Duration, Instant};

use clap::Args;

use super::bars::Bars;
use super::client::Client;
use super::output;
use crate::model::*;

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
