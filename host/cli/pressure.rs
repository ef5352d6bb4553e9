use clap::Args;

use super::client::{Client, encoded, json_body};
use super::output::{self, joined, or_blank};
use crate::api::wire::PushedPressure;
use crate::model::*;

/// Show the pressure on the server, or set a named source of it
#[derive(Args)]
#[command(after_help = "\
Examples:
  sandmill pressure
  sandmill pressure database 0.8 --ttl 5m
  sandmill pressure database --clear")]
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
