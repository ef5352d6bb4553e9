use std::time::{Duration, Instant};

use clap::Args;

use super::client::{Client, json_body};
use super::output;
use crate::api::wire::{BatchBody, Receipts};
use crate::model::*;

/// Measure a running server: submit many tasks, and time them until all have ended
#[derive(Args)]
#[command(after_help = "\
Examples:
  sandmill bench                     needs echo.wasm in the server's folder
  sandmill bench --tasks 100000

The tasks stay in the history, with the label `bench`.")]
pub struct Bench {
    /// The type of the tasks. Each has its number as its payload
    #[arg(value_name = "TYPE", default_value = "echo")]
    task_type: String,
    #[arg(long, default_value_t = 20_000, value_parser = clap::value_parser!(u64).range(1..))]
    tasks: u64,
    /// Tasks in each request
    #[arg(long, default_value_t = 1000, value_parser = clap::value_parser!(u64).range(1..))]
    batch: u64,
}

impl Bench {
    pub fn run(self, client: &Client) -> Result<()> {
        let counts = || {
            Ok::<_, Error>(
                client
                    .get::<Stats>("/v1/stats?running=0")?
                    .types
                    .remove(names::canonical_type(&self.task_type))
                    .unwrap_or_default(),
            )
        };

        let before = counts()?;
        if before.counts.live() > 0 {
            return Err(Error::conflict(format!(
                "{} has live tasks, which would spoil the measurement; wait for them",
                self.task_type
            )));
        }
        let started = Instant::now();
        for first in (0..self.tasks).step_by(self.batch as usize) {
            let submission = |number: u64| Submission::new(&self.task_type).json(&number).label("bench");
            let tasks = (first..self.tasks.min(first.saturating_add(self.batch))).map(submission).collect();
            client.call::<Receipts>("POST", "/v1/tasks/batch", json_body(&BatchBody { tasks }))?;
        }
        let submitted = started.elapsed().as_secs_f64();
        let after = loop {
            match counts()? {
                stats if stats.counts.live() == 0 => break stats,
                _ => std::thread::sleep(Duration::from_millis(20)),
            }
        };
        if after.failures > before.failures {
            return Err(Error::new(
                ErrorCode::TaskFailed,
                format!("attempts failed; see `sandmill list --type {}`", self.task_type),
            ));
        }
        let (tasks, seconds) = (self.tasks, started.elapsed().as_secs_f64());
        let rate = tasks as f64 / seconds;
        let figures = serde_json::json!({"tasks": tasks, "submit_seconds": submitted, "seconds": seconds, "tasks_per_second": rate});
        output::show(client.prints_json, &figures, |_| {
            output::line(format_args!(
                "{tasks} tasks in {seconds:.2} s, submitted within {submitted:.2} s: {rate:.0} tasks/s"
            ));
        });
        Ok(())
    }
}
