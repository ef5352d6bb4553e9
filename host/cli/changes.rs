//! Commands that change tasks, by id or by filter.

use clap::Args;

use super::arguments::{PayloadArgs, Targets};
use super::client::{Client, json_body};
use super::output;
use crate::api::wire::Changed;
use crate::model::*;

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
        let mut edit = Edit { priority, delay, run_at, timeout, ..Edit::default() };
        if let Some(bytes) = payload.read()? {
            edit = edit.payload(bytes);
        }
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
