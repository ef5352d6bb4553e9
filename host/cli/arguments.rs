//! Flags that several commands share.

use std::io::Read;
use std::path::{Path, PathBuf};

use clap::Args;

use super::client::Parameters;
use crate::model::*;

#[derive(Args, Default)]
#[command(next_help_heading = "Filter")]
pub struct FilterArgs {
    /// Any of these states
    #[arg(long, value_delimiter = ',')]
    state: Vec<State>,
    /// Why they failed: permanent, exhausted, child, dependency or interrupted
    #[arg(long)]
    reason: Option<FailureReason>,
    #[arg(long = "type", value_name = "TYPE")]
    pub task_type: Option<String>,
    #[arg(long)]
    pub plugin: Option<String>,
    #[arg(long)]
    pub group: Option<String>,
    #[arg(long, value_name = "KEY=VALUE", value_parser = Tags::parse_pair)]
    tag: Vec<(String, String)>,
    #[arg(long, value_name = "KEY=PREFIX", value_parser = Tags::parse_pair)]
    tag_prefix: Vec<(String, String)>,
    /// The children of this task
    #[arg(long, value_name = "ID")]
    parent: Option<TaskId>,
    /// The live tasks that depend on this one
    #[arg(long, value_name = "ID")]
    depends_on: Option<TaskId>,
    #[arg(long)]
    key: Option<String>,
    /// Submitted at or after this time
    #[arg(long, value_name = "TIME")]
    since: Option<Timestamp>,
    /// Submitted before this time
    #[arg(long, value_name = "TIME")]
    pub until: Option<Timestamp>,
}

pub fn pairs(tags: &[(String, String)]) -> impl Iterator<Item = String> {
    tags.iter().map(|(key, value)| format!("{key}={value}"))
}

impl FilterArgs {
    pub fn parameters(&self) -> Parameters {
        let parameters =
            Parameters::default().with("state", &self.state).with("reason", self.reason).with("type", &self.task_type);
        let parameters = parameters.with("plugin", &self.plugin).with("group", &self.group).with("key", &self.key);
        let parameters = parameters.with("tag", pairs(&self.tag)).with("tag_prefix", pairs(&self.tag_prefix));
        let parameters = parameters.with("parent", self.parent).with("depends_on", self.depends_on);
        let parameters = parameters.with("since", self.since).with("until", self.until);
        // An unset shell variable must not widen a filter.
        if let Some((name, _)) = parameters.0.iter().find(|(_, value)| value.is_empty()) {
            super::bad_usage(&format!("--{name} is empty; give it a value, or leave it out"));
        }
        parameters
    }
}

/// Tasks by id, or by filter.
#[derive(Args)]
pub struct Targets {
    #[arg(value_name = "ID")]
    pub ids: Vec<TaskId>,
    /// Every task, when there is no other condition
    #[arg(long, conflicts_with = "ids")]
    pub all: bool,
    #[command(flatten)]
    pub filter: FilterArgs,
}

#[derive(Args)]
pub struct PayloadArgs {
    /// The payload, as it is
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    payload: Option<String>,
    /// A file whose bytes are the payload, or - for stdin
    #[arg(long, value_name = "FILE", conflicts_with = "payload")]
    payload_file: Option<PathBuf>,
    /// A JSON file in UTF-8 or UTF-16, which is checked and sent in compact form
    #[arg(long, value_name = "FILE", conflicts_with_all = ["payload", "payload_file"])]
    payload_json: Option<PathBuf>,
}

/// `-` is stdin.
pub fn read_input(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let read = if path == "-" { std::io::stdin().read_to_end(&mut bytes).map(|_| bytes) } else { std::fs::read(path) };
    read.map_err(|error| Error::invalid(format!("cannot read {}: {error}", path.display())))
}

impl PayloadArgs {
    pub fn read(self) -> Result<Option<Vec<u8>>> {
        if let Some(path) = self.payload_json {
            let compact = crate::text::decode(&read_input(&path)?)
                .and_then(|text| json::parse::<serde::de::IgnoredAny>(text.as_bytes()).map(|_| json::minify(&text)));
            return compact.map(Some).map_err(|error| error.at(path.display()));
        }
        self.payload_file.map_or(Ok(self.payload.map(String::into_bytes)), |path| read_input(&path).map(Some))
    }
}

#[derive(Args)]
#[command(next_help_heading = "Task options")]
pub struct TaskArgs {
    #[command(flatten)]
    payload: PayloadArgs,
    #[arg(long, value_name = "KEY=VALUE", value_parser = Tags::parse_pair)]
    tag: Vec<(String, String)>,
    /// 0 to 255, realtime, high, normal, background or idle
    #[arg(long)]
    priority: Option<Priority>,
    /// The group whose limits it shares
    #[arg(long)]
    group: Option<Name>,
    /// A name for people
    #[arg(long)]
    label: Option<Name>,
    /// Identifies duplicates, in place of the payload
    #[arg(long)]
    key: Option<Name>,
    /// skip, requeue, supersede, reject or allow
    #[arg(long, value_name = "STRATEGY")]
    on_duplicate: Option<OnDuplicate>,
    /// Start no sooner than this from now
    #[arg(long, value_name = "DURATION")]
    delay: Option<Span>,
    /// Start no sooner than this time
    #[arg(long, value_name = "TIME", conflicts_with = "delay")]
    run_at: Option<Timestamp>,
    /// Expire after waiting this long
    #[arg(long, value_name = "DURATION")]
    ttl: Option<Span>,
    /// The longest that one attempt may take
    #[arg(long, value_name = "DURATION")]
    timeout: Option<Span>,
    #[arg(long, value_name = "N")]
    max_attempts: Option<u32>,
    /// constant, linear or exponential
    #[arg(long, value_name = "CURVE")]
    backoff: Option<Curve>,
    /// The wait after the first failure
    #[arg(long, value_name = "DURATION")]
    backoff_initial: Option<Span>,
    /// The longest wait between attempts
    #[arg(long, value_name = "DURATION")]
    backoff_max: Option<Span>,
    /// Wait exactly as the backoff says
    #[arg(long)]
    no_jitter: bool,
    /// Tasks that must end first
    #[arg(long, value_name = "ID", value_delimiter = ',')]
    depends_on: Vec<TaskId>,
    /// cancel, fail or ignore
    #[arg(long, value_name = "ACTION")]
    on_dependency_failure: Option<OnDependencyFailure>,
    /// Whether the first child that does not complete fails the task
    #[arg(long, value_name = "BOOL")]
    fail_fast: Option<bool>,
    /// An estimate such as disk_read=10MB,net_tx=1MB
    #[arg(long, value_name = "AXIS=SIZE", value_parser = parse_io)]
    expected_io: Option<IoBytes>,
    /// Accept a type that no plugin serves yet
    #[arg(long)]
    allow_unknown: bool,
    /// Arguments for a WASI command
    #[arg(last = true)]
    args: Vec<String>,
}

fn parse_io(text: &str) -> Result<IoBytes> {
    let axes = text
        .split(',')
        .map(|pair| pair.split_once('=').ok_or_else(|| Error::invalid("write it like disk_read=10MB,net_tx=1MB")));
    json::from_value(&axes.collect::<Result<_>>()?)
}

impl TaskArgs {
    /// clap makes no group of arguments that flatten others.
    pub fn ids() -> Vec<clap::Id> {
        Self::augment_args(clap::Command::new("task")).get_arguments().map(|arg| arg.get_id().clone()).collect()
    }

    pub fn submission(self, task_type: &str) -> Result<Submission> {
        let usual = Backoff::default();
        let has_backoff =
            self.backoff.is_some() || self.backoff_initial.is_some() || self.backoff_max.is_some() || self.no_jitter;
        let backoff = has_backoff.then(|| Backoff {
            curve: self.backoff.unwrap_or(usual.curve),
            initial: self.backoff_initial.unwrap_or(usual.initial),
            max: self.backoff_max.unwrap_or(usual.max),
            jitter: !self.no_jitter,
        });
        let mut base = Submission::new(task_type);
        if let Some(bytes) = self.payload.read()? {
            base = base.payload(bytes);
        }
        for (key, value) in self.tag {
            if base.tags.get(&key).is_some_and(|earlier| earlier != value) {
                return Err(Error::invalid(format!("--tag gives {key} two values, and a tag has one; use two keys")));
            }
            base = base.tag(key, value);
        }
        base.depends_on = self.depends_on.into_iter().map(Dependency::Id).collect();
        let Self { priority, group, label, key, on_duplicate, delay, run_at, ttl, timeout, max_attempts, .. } = self;
        let Self { on_dependency_failure, fail_fast, expected_io, allow_unknown, args, .. } = self;
        Ok(Submission {
            priority,
            group,
            label,
            key,
            on_duplicate,
            delay,
            run_at,
            ttl,
            timeout,
            max_attempts,
            backoff,
            on_dependency_failure,
            fail_fast,
            expected_io,
            allow_unknown,
            args,
            ..base
        })
    }
}

#[cfg(test)]
proptest::proptest! {
    #![proptest_config(crate::testing::seeded())]
    #[test]
    fn an_estimate_lands_on_its_axes(disk_read: u32, net_tx in 0u64..1000, stray in "[a-z]{1,4}(=1)?") {
        let text = format!("net_tx={net_tx}MB,disk_read={disk_read}");
        let expected = IoBytes { disk_read: disk_read.into(), net_tx: net_tx * 1_000_000, ..IoBytes::default() };
        assert_eq!(parse_io(&text), Ok(expected));
        assert!(parse_io(&format!("{text},{stray}")).is_err());
    }
}
