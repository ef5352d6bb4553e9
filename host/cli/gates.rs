//! Commands for pauses, limits and pressure.

use std::path::PathBuf;

use clap::Args;
use serde_json::{Value, json};

use super::arguments::{Targets, read_input};
use super::client::{Client, encoded, json_body};
use super::output::{self, joined, or_blank};
use super::tasks;
use crate::api::wire::{Pauses, PushedPressure, TaskPauseBody};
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
                client.show("POST", "/v1/pause", json_body(&Pause { until, interrupt, ..scope }), print_pauses)
            }
            None => tasks::act(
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
            None => tasks::act(client, &self.targets, ("POST", "/resume", "resumed"), signal.unwrap_or_default()),
        }
    }
}

/// Show the limits, or change them. A change is stored, and wins over the config
#[derive(Args)]
#[command(after_help = "\
Examples:
  sandmill limit
  sandmill limit concurrency=16 aging.enabled=true
  sandmill limit --group s3://backups concurrency=8 rate=100/s
  sandmill limit --group s3://backups rate=        back to the config's value")]
pub struct Limit {
    /// Settings with the config's names. An empty value takes an earlier change back
    #[arg(value_name = "NAME=VALUE", value_parser = parse_setting)]
    settings: Vec<Value>,
    #[arg(long, group = "scope", requires = "settings")]
    plugin: Option<String>,
    #[arg(long = "type", value_name = "TYPE", group = "scope", requires = "settings")]
    task_type: Option<String>,
    #[arg(long, group = "scope", requires = "settings")]
    group: Option<String>,
}

fn parse_setting(text: &str) -> Result<Value> {
    let (name, value) =
        text.split_once('=').ok_or_else(|| Error::invalid("write it as NAME=VALUE, such as concurrency=8"))?;
    let value =
        if value.is_empty() { Value::Null } else { serde_json::from_str(value).unwrap_or_else(|_| value.into()) };
    Ok(name.rsplit('.').fold(value, |value, name| json!({name: value})))
}

/// Unlike a merge patch, it keeps nulls.
fn combine(into: &mut Value, from: Value) {
    match from {
        Value::Object(members) if into.is_object() => {
            members.into_iter().for_each(|(name, member)| combine(&mut into[name], member))
        }
        other => *into = other,
    }
}

impl Limit {
    pub fn run(self, client: &Client) -> Result<()> {
        if self.settings.is_empty() {
            return client.show("GET", "/v1/limits", Vec::new(), print_limits);
        }
        let mut patch = json!({});
        self.settings.into_iter().for_each(|setting| combine(&mut patch, setting));
        for (table, name) in [("plugins", self.plugin), ("types", self.task_type), ("groups", self.group)] {
            if let Some(name) = name {
                patch = json!({table: {name: patch}});
            }
        }
        client.show("PATCH", "/v1/limits", json_body(&patch), print_limits)
    }
}

fn print_limits(limits: Limits) {
    let Aging { enabled, after, interval, up_to } = limits.aging;
    let aging = format!("one level per {} after {}, up to {up_to}", Span::from(interval), Span::from(after));
    let throttle = limits.throttle.iter().map(|step| format!("{} waits above {}", step.priority, step.above));
    let settings = [
        ("concurrency", limits.concurrency.to_string()),
        ("group_concurrency", limits.group_concurrency.to_string()),
        ("max_pending", limits.max_pending.to_string()),
        ("max_frozen", limits.max_frozen.to_string()),
        ("learn_io", limits.learn_io.to_string()),
        (
            "io_capacity",
            if limits.io_capacity.is_zero() { "the highest rate seen".into() } else { output::io(limits.io_capacity) },
        ),
        ("throttle", joined(throttle)),
        ("aging", if enabled { aging } else { "off".into() }),
    ];
    output::table(["SETTING", "VALUE"], settings.map(|(name, value)| [name.into(), value]));
    if limits.scopes().next().is_some() {
        output::line("");
        let row = |(scope, limits): (Scope, &ScopeLimits)| {
            let ScopeLimits { concurrency, rate, burst, weight, min_slots, max_pending } = *limits;
            [
                scope.to_string(),
                or_blank(concurrency),
                or_blank(rate),
                or_blank(burst),
                or_blank(weight),
                or_blank(min_slots),
                or_blank(max_pending),
            ]
        };
        output::table(
            ["SCOPE", "CONCURRENCY", "RATE", "BURST", "WEIGHT", "MIN_SLOTS", "MAX_PENDING"],
            limits.scopes().map(row),
        );
    }
}

/// Show the pressure on the server, or set a named source of it
#[derive(Args)]
#[command(
    after_help = "Examples:\n  sandmill pressure\n  sandmill pressure database 0.8 --ttl 5m\n  sandmill pressure database --clear"
)]
pub struct PressureCommand {
    #[arg(requires = "change")]
    name: Option<String>,
    /// From 0 to 1
    #[arg(group = "change")]
    value: Option<f64>,
    /// How long the value holds [default: 1m]
    #[arg(long, value_name = "DURATION", requires = "value")]
    ttl: Option<Span>,
    /// Remove the source
    #[arg(long, group = "change", requires = "name")]
    clear: bool,
}

pub fn describe_pressure(pressure: &Pressure) -> String {
    let sources = joined(pressure.sources.iter().map(|(name, value)| format!("{name} {value:.2}")));
    format!("{:.2} ({})", pressure.level, if sources.is_empty() { "no sources" } else { &sources })
}

impl PressureCommand {
    pub fn run(self, client: &Client) -> Result<()> {
        let path = format!("/v1/pressure{}", or_blank(self.name.map(|name| format!("/{}", encoded(&name)))));
        let (method, body) = match self.value {
            Some(value) => ("PUT", json_body(&PushedPressure { value, ttl: self.ttl })),
            None => (if self.clear { "DELETE" } else { "GET" }, Vec::new()),
        };
        client.show(method, &path, body, |pressure| output::line(describe_pressure(&pressure)))
    }
}
