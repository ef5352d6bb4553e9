//! Live progress bars.

use std::collections::BTreeMap;
use std::io::IsTerminal;
use std::time::Duration;

use clap::Args;
use indicatif::{MultiProgress, ProgressBar, ProgressStyle};

use super::arguments::FilterArgs;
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
            let summary = output::joined(
                counts.iter().filter(|(_, count)| *count > 0).map(|(state, count)| format!("{count} {state}")),
            );
            let summary = if summary.is_empty() { "no tasks".into() } else { summary };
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

fn title(task: &Task) -> String {
    output::fitted(&format!("{} {}", task.id, task.label.as_ref().unwrap_or(&task.task_type)), 32)
}

fn status(task: &Task) -> String {
    let progress = task.progress.as_ref().filter(|_| !task.state.is_queued()).map(output::progress);
    output::fitted(
        &progress
            .or(task.waiting_for.as_ref().map(|waiting| waiting.message.clone()))
            .unwrap_or(task.state.to_string()),
        100,
    )
}

/// One bar for each task, on stderr. They vanish when this is dropped.
#[derive(Default)]
pub struct Bars {
    display: MultiProgress,
    bars: BTreeMap<TaskId, ProgressBar>,
    headline: Option<ProgressBar>,
}

impl Bars {
    pub const INTERVAL: Duration = Duration::from_millis(200);

    pub fn are_visible() -> bool {
        std::io::stderr().is_terminal()
    }

    fn add(display: &MultiProgress, template: &str) -> ProgressBar {
        let style = ProgressStyle::with_template(template)
            .unwrap_or_else(|_| ProgressStyle::default_bar())
            .progress_chars("=> ");
        display.add(ProgressBar::new(1000).with_style(style))
    }

    fn headline(&mut self, text: String) {
        self.headline.get_or_insert_with(|| Self::add(&self.display, "{wide_msg}")).set_message(text);
    }

    pub fn show<'a>(&mut self, tasks: impl IntoIterator<Item = &'a Task>) {
        let mut ended = std::mem::take(&mut self.bars);
        for task in tasks {
            let bar =
                ended.remove(&task.id).unwrap_or_else(|| Self::add(&self.display, "{prefix:32} [{bar:24}] {wide_msg}"));
            bar.set_position(
                (task.progress.as_ref().and_then(|progress| progress.fraction).unwrap_or(0.0) * 1000.0) as u64,
            );
            bar.set_prefix(title(task));
            bar.set_message(status(task));
            self.bars.insert(task.id, bar);
        }
        ended.values().for_each(|bar| self.display.remove(bar));
    }
}

impl Drop for Bars {
    fn drop(&mut self) {
        self.bars.values().chain(&self.headline).for_each(ProgressBar::finish_and_clear);
    }
}
