use clap::Args;

use super::arguments::FilterArgs;
use super::bars::{Bars, status, title};
use super::client::Client;
use super::output;
use crate::api::wire::Counted;
use crate::model::*;

/// Show running tasks with live progress
#[derive(Args)]
#[command(after_help = "Examples:\n  sandmill watch\n  sandmill watch --tag album=2026 --until-idle")]
pub struct Watch {
    /// Exit when no task that passes the filter is live
    #[arg(long)]
    until_idle: bool,
    #[command(flatten)]
    filter: FilterArgs,
}

impl Watch {
    pub fn run(self, client: &Client) -> Result<()> {
        let filter = self.filter.parameters();
        let states = if filter.0.iter().any(|(name, _)| *name == "state") {
            [].as_slice()
        } else {
            &[State::Running, State::Waiting]
        };
        let active = filter.clone().with("state", states).with("limit", [20]).with("order", ["asc"]).on("/v1/tasks");
        let (mut bars, mut last) = (Bars::default(), String::new());
        loop {
            let (Counted { counts, .. }, TaskList { tasks, .. }) =
                (client.get(&filter.on("/v1/tasks/count"))?, client.get(&active)?);
            let summary = output::counts(&counts);
            let is_done = self.until_idle && counts.live() == 0;
            let text = match client.prints_json {
                true => serde_json::json!({"counts": counts, "tasks": tasks}).to_string(),
                false => tasks
                    .iter()
                    .fold(summary.clone(), |text, task| format!("{text}\n  {} {}", title(task), status(task))),
            };
            if Bars::are_visible() && !client.prints_json && !is_done {
                bars.headline(summary);
                bars.show(&tasks);
            } else if text != last {
                bars = Bars::default();
                output::line(&text);
                last = text;
            }
            if is_done {
                return Ok(());
            }
            std::thread::sleep(Bars::INTERVAL * 2);
        }
    }
}
