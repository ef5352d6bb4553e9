use clap::{Args, Subcommand};

use super::arguments::TaskArgs;
use super::client::{Client, encoded, json_body};
use super::output::{self, or_blank};
use crate::api::wire::Schedules;
use crate::model::*;

/// Submit tasks by the clock
#[derive(Subcommand)]
#[command(after_help = "\
Examples:
  sandmill schedule add nightly checksum --cron '30 2 * * *' --timezone Europe/Berlin --payload '{\"path\":\"/data\"}'
  sandmill schedule add ping echo --every 5m
  sandmill schedule list")]
pub enum ScheduleCommand {
    /// Add a schedule, or replace the one of that name
    Add(Box<Add>),
    /// List schedules
    List,
    /// Stop a schedule from firing
    Pause { name: String },
    /// Let a schedule fire again
    Resume { name: String },
    /// Remove a schedule
    Remove { name: String },
}

#[derive(Args)]
pub struct Add {
    name: String,
    #[arg(value_name = "TYPE")]
    task_type: String,
    /// Five fields, or six with seconds first
    #[arg(long, required_unless_present = "every")]
    cron: Option<String>,
    /// An IANA zone for --cron [default: UTC]
    #[arg(long, value_name = "ZONE", conflicts_with = "every")]
    timezone: Option<String>,
    #[arg(long, value_name = "DURATION", conflicts_with = "cron")]
    every: Option<Span>,
    /// Submit a run even while the one before is live
    #[arg(long)]
    overlap: bool,
    /// What becomes of runs that fell due while no server was up: once, skip or all
    #[arg(long, default_value = "once")]
    missed: Missed,
    #[arg(long, value_name = "N")]
    max_runs: Option<u64>,
    #[command(flatten)]
    task: TaskArgs,
}

impl ScheduleCommand {
    pub fn run(self, client: &Client) -> Result<()> {
        let path = |name: &str, action: &str| format!("/v1/schedules/{}{action}", encoded(name));
        let print_one = |schedule| print(vec![schedule]);
        match self {
            Self::Add(add) => {
                let Add { name, task_type, cron, timezone, every, overlap, missed, max_runs, task } = *add;
                let spec = ScheduleSpec {
                    cron,
                    timezone,
                    every,
                    overlap,
                    missed,
                    max_runs,
                    task: task.submission(&task_type)?,
                };
                client.show("PUT", &path(&name, ""), json_body(&spec), print_one)
            }
            Self::List => client.show("GET", "/v1/schedules", Vec::new(), |Schedules { schedules }| print(schedules)),
            Self::Pause { name } => client.show("POST", &path(&name, "/pause"), Vec::new(), print_one),
            Self::Resume { name } => client.show("POST", &path(&name, "/resume"), Vec::new(), print_one),
            Self::Remove { name } => client.show("DELETE", &path(&name, ""), Vec::new(), |_: Schedule| {
                output::line(format_args!("removed schedule {name}"))
            }),
        }
    }
}

fn print(schedules: Vec<Schedule>) {
    if schedules.is_empty() {
        return output::note("no schedules; `sandmill schedule add` makes one");
    }
    let row = |Schedule { name, spec, paused, next_run, last_task, runs, error, .. }| {
        let when = spec.every.map_or_else(
            || format!("{} {}", or_blank(spec.cron), or_blank(spec.timezone)),
            |every| format!("every {every}"),
        );
        let next = next_run.map_or_else(|| if paused { "paused" } else { "ended" }.into(), |time| time.to_string());
        [name, spec.task.task_type.into(), when, next, runs.to_string(), or_blank(last_task), or_blank(error)]
    };
    output::table(["NAME", "TYPE", "WHEN", "NEXT RUN", "RUNS", "LAST TASK", "ERROR"], schedules.into_iter().map(row));
}
