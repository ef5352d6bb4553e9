//! Live progress bars.

use std::collections::BTreeMap;
use std::io::IsTerminal;
use std::time::Duration;

use indicatif::{MultiProgress, ProgressBar, ProgressStyle};

use super::output;
use crate::model::*;

pub fn title(task: &Task) -> String {
    output::fitted(&format!("{} {}", task.id, task.label.as_ref().unwrap_or(&task.task_type)), 32)
}

pub fn status(task: &Task) -> String {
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

    pub fn headline(&mut self, text: String) {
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
