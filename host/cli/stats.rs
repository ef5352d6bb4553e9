use clap::Args;

use super::arguments::FilterArgs;
use super::client::{Client, encoded};
use super::output::{self, counts, joined, or_blank};
use crate::api::wire::{Breakdown, Nodes};
use crate::model::*;

/// Show counts, pressure, pauses and the history of each type
#[derive(Args)]
#[command(after_help = "Examples:\n  sandmill stats\n  sandmill stats --by-tag album --state completed")]
pub struct ShowStats {
    /// Counts and IO sums for each value of this tag
    #[arg(long, value_name = "KEY", group = "by")]
    by_tag: Option<String>,
    /// Counts and IO sums for each type
    #[arg(long, group = "by")]
    by_type: bool,
    /// Counts and IO sums for each group
    #[arg(long, group = "by")]
    by_group: bool,
    #[command(flatten)]
    filter: FilterArgs,
}

impl ShowStats {
    pub fn run(self, client: &Client) -> Result<()> {
        let filter = self.filter.parameters();
        let (path, heading) = match &self.by_tag {
            Some(key) => (format!("/v1/stats/tags/{}", encoded(key)), "VALUE"),
            None if self.by_type => ("/v1/stats/types".into(), "TYPE"),
            None if self.by_group => ("/v1/stats/groups".into(), "GROUP"),
            None if filter.0.is_empty() => return client.show("GET", "/v1/stats", Vec::new(), snapshot),
            None => super::bad_usage("a filter needs --by-tag, --by-type or --by-group"),
        };
        client.show("GET", &filter.on(&path), Vec::new(), |Breakdown { values }| {
            let row = |(name, totals): (String, Totals)| {
                [name, counts(&totals.counts), output::io(totals.expected_io), output::io(totals.actual_io)]
            };
            output::table([heading, "TASKS", "EXPECTED IO", "MEASURED IO"], values.into_iter().map(row));
        })
    }
}

fn snapshot(stats: Stats) {
    output::fields([
        ("tasks", counts(&stats.counts)),
        ("slots", stats.limits.concurrency.to_string()),
        ("pressure", super::pressure::describe_pressure(&stats.pressure)),
        ("paused", joined(stats.pauses.iter().map(super::pauses::describe_pause))),
    ]);
    if !stats.types.is_empty() {
        output::line("");
        let row = |(name, stats): (String, TypeStats)| {
            let (failed, average) =
                (format!("{:.1}%", stats.failure_rate * 100.0), format!("{:.3}s", stats.average_seconds));
            [name, counts(&stats.counts), stats.attempts.to_string(), failed, average, output::io(stats.average_io)]
        };
        output::table(
            ["TYPE", "TASKS", "ATTEMPTS", "FAILED", "AVERAGE", "AVERAGE IO"],
            stats.types.into_iter().map(row),
        );
    }
}

pub fn nodes(client: &Client) -> Result<()> {
    client.show("GET", "/v1/nodes", Vec::new(), |Nodes { nodes }| {
        let row = |node: Node| {
            let slots = format!("{} of {}", node.running, node.concurrency);
            [node.id.to_string(), node.name, node.version, slots, or_blank(node.lease_until), joined(node.types)]
        };
        output::table(["ID", "NAME", "VERSION", "RUNNING", "LEASE UNTIL", "TYPES"], nodes.into_iter().map(row));
    })
}
