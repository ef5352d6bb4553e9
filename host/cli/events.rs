use std::io::{BufRead, BufReader};

use clap::Args;

use super::answers;
use super::arguments::pairs;
use super::client::{Client, Parameters};
use super::output;
use crate::model::*;

/// Print events as they happen
#[derive(Args)]
#[command(
    after_help = "Examples:\n  sandmill events --kind failed,retrying\n  sandmill events --tag album=2026 --json"
)]
pub struct Events {
    /// Any of these kinds, such as submitted, started, completed or failed
    #[arg(long, value_delimiter = ',')]
    kind: Vec<EventKind>,
    #[arg(long, value_name = "ID")]
    task: Option<TaskId>,
    #[arg(long = "type", value_name = "TYPE")]
    task_type: Option<String>,
    #[arg(long)]
    plugin: Option<String>,
    #[arg(long)]
    group: Option<String>,
    #[arg(long, value_name = "KEY=VALUE", value_parser = Tags::parse_pair)]
    tag: Vec<(String, String)>,
    /// Start after the event with this number
    #[arg(long, value_name = "NUMBER")]
    after: Option<u64>,
    /// Exit after this many events
    #[arg(long, value_name = "N")]
    limit: Option<usize>,
}

impl Events {
    pub fn run(self, client: &Client) -> Result<()> {
        let query = Parameters::default()
            .with("kind", self.kind)
            .with("task", self.task)
            .with("type", self.task_type)
            .with("plugin", self.plugin);
        let query = query.with("group", self.group).with("tag", pairs(&self.tag)).with("after", self.after);
        let lines =
            BufReader::new(client.open("GET", &query.on("/v1/events"), Vec::new())?).lines().map_while(Result::ok);
        let mut events = lines.filter_map(|line| line.strip_prefix("data: ").map(String::from));
        for _ in 0..self.limit.unwrap_or(usize::MAX) {
            let json = events
                .next()
                .ok_or_else(|| Error::unavailable("the server has closed the stream; go on with --after"))?;
            match answers::read(json.as_bytes()).ok().filter(|_| !client.prints_json) {
                Some(event) => output::line(describe(event)),
                None => output::line(json),
            }
        }
        Ok(())
    }
}

fn describe(event: Event) -> String {
    let subject = event.task.map(|task| format!("task {} {}", task.id, task.task_type())).or(event.name);
    let words = [subject, event.message, event.progress.as_deref().map(output::progress)]
        .into_iter()
        .flatten()
        .collect::<Vec<_>>();
    output::fitted(&format!("{} {} {} {}", event.number, event.time, event.kind, words.join(": ")), 300)
}
