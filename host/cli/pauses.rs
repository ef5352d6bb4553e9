//! `pause` and `resume`.

use std::path::PathBuf;

use clap::Args;

use super::arguments::{Targets, read_input};
use super::changes;
use super::client::{Client, json_body};
use super::output::{self, joined, or_blank};
use super::spelling::note_unserved;
use crate::api::wire::{Pauses, TaskPauseBody};
use crate::model::*;

/// Stop new starts: of everything, of a plugin, type or group, or of the tasks that are named or filtered
#[derive(Args)]
#[command(mut_arg("until", |arg| arg.help("End the pause at this time").help_heading(None)), after_help = "\
Examples:
  sandmill pause                  everything
  sandmill pause --group backups --for 2h --interrupt
  sandmill pause 7
  sandmill pause --tag album=2026")]
pub struct PauseCommand {
    /// End the pause after this long
    #[arg(long = "for", value_name = "DURATION", conflicts_with = "until")]
    duration: Option<Span>,
    /// Also stop and requeue running work
    #[arg(long)]
    interrupt: bool,
    #[command(flatten)]
    targets: Targets,
}

/// The scope, if the targets are everything or one plugin, type or group. Its pause also holds tasks that come later.
fn scope_of(targets: &Targets) -> Option<Pause> {
    let filter = &targets.filter;
    let scope = Pause {
        plugin: filter.plugin.clone(),
        task_type: filter.task_type.clone(),
        group: filter.group.clone(),
        ..Pause::everything()
    };
    let is_scope = filter.parameters().0.len() == usize::from(scope != Pause::everything());
    (targets.ids.is_empty() && is_scope).then_some(scope)
}

pub fn describe_pause(pause: &Pause) -> String {
    format!("{}{}", or_blank(pause.scope().ok()), or_blank(pause.until.map(|until| format!(" until {until}"))))
}

fn print_pauses(Pauses { pauses }: Pauses) {
    match pauses.is_empty() {
        true => output::line("nothing is paused"),
        false => output::line(format_args!("paused: {}", joined(pauses.iter().map(describe_pause)))),
    }
}

impl PauseCommand {
    pub fn run(mut self, client: &Client) -> Result<()> {
        let until = self.targets.filter.until.take().or(self.duration.map(|duration| Timestamp::now() + duration.0));
        let interrupt = self.interrupt;
        match scope_of(&self.targets) {
            Some(scope) => {
                let pause = Pause { until, interrupt, ..scope };
                client.show("POST", "/v1/pause", json_body(&pause), print_pauses)?;
                note_unserved(client, pause.plugin.as_deref(), pause.task_type.as_deref());
                Ok(())
            }
            None => changes::act(
                client,
                &self.targets,
                ("POST", "/pause", "paused"),
                json_body(&TaskPauseBody { until, interrupt }),
            ),
        }
    }
}

/// End a pause, or send suspended tasks on to their next stage
#[derive(Args)]
#[command(
    after_help = "Examples:\n  sandmill resume\n  sandmill resume --group backups\n  sandmill resume 7 --data approved"
)]
pub struct Resume {
    /// The signal that a suspended task reads
    #[arg(long, value_name = "TEXT")]
    data: Option<String>,
    /// A file whose bytes are the signal, or - for stdin
    #[arg(long, value_name = "FILE", conflicts_with = "data")]
    data_file: Option<PathBuf>,
    #[command(flatten)]
    targets: Targets,
}

impl Resume {
    pub fn run(self, client: &Client) -> Result<()> {
        let signal =
            self.data_file.map_or(Ok(self.data.map(String::into_bytes)), |path| read_input(&path).map(Some))?;
        match scope_of(&self.targets).filter(|_| signal.is_none()) {
            Some(scope) => client.show("POST", "/v1/resume", json_body(&scope), print_pauses),
            None => changes::act(client, &self.targets, ("POST", "/resume", "resumed"), signal.unwrap_or_default()),
        }
    }
}
