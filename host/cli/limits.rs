use clap::Args;
use serde_json::{Value, json};

use super::client::{Client, json_body};
use super::output::{self, joined, or_blank};
use super::spelling::note_unserved;
use crate::model::*;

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
        for (table, name) in [("plugins", &self.plugin), ("types", &self.task_type), ("groups", &self.group)] {
            if let Some(name) = name {
                patch = json!({table: {name: patch}});
            }
        }
        client.show("PATCH", "/v1/limits", json_body(&patch), print_limits)?;
        note_unserved(client, self.plugin.as_deref(), self.task_type.as_deref());
        Ok(())
    }
}

fn print_limits(limits: Limits) {
    let Aging { enabled, after, interval, up_to } = limits.aging;
    let aging = format!("one level per {} after {}, up to {up_to}", Span::from(interval), Span::from(after));
    let IoBudget { share, window, .. } = limits.io_budget;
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
        ("io_budget", format!("{share} of the capacity over {}", Span::from(window))),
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

#[cfg(test)]
proptest::proptest! {
    #![proptest_config(crate::testing::seeded())]
    #[test]
    fn settings_combine_into_one_patch(table in "[a-z]{1,5}", number: u32, rate in "[0-9]{1,3}/s") {
        let mut patch = json!({});
        for setting in [format!("{table}.a={number}"), format!("{table}.b={rate}"), format!("{table}.c=")] {
            combine(&mut patch, parse_setting(&setting).unwrap());
        }
        assert_eq!(patch, json!({table: {"a": number, "b": rate, "c": null}}));
    }
}
