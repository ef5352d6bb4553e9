use std::path::{Path, PathBuf};

use clap::Args;

use super::arguments::{TaskArgs, read_input};
use super::client::{Client, json_body};
use super::{output, wait};
use crate::api::wire::{BatchBody, Receipts};
use crate::model::*;

/// Submit a task, or a file of them
#[derive(Args)]
#[command(after_help = "\
Examples:
  sandmill submit echo --payload hello --wait
  sandmill submit checksum --payload '{\"path\":\"/data\"}' --tag album=2026 --priority background
  sandmill submit --batch tasks.jsonl")]
pub struct Submit {
    /// PLUGIN:EXECUTOR, or a bare plugin name for its main executor
    #[arg(value_name = "TYPE", required_unless_present = "batch")]
    task_type: Option<String>,
    /// A file with one JSON submission on each line, or - for stdin. All are stored, or none
    #[arg(long, value_name = "FILE", conflicts_with = "task_type", conflicts_with_all = TaskArgs::ids())]
    batch: Option<PathBuf>,
    /// Wait for the end, and print the result
    #[arg(long)]
    wait: bool,
    #[command(flatten)]
    task: TaskArgs,
}

impl Submit {
    pub fn run(self, client: &Client) -> Result<()> {
        if let Some(path) = &self.batch {
            return submit_batch(client, path, self.wait);
        }
        let submission = self.task.submission(&self.task_type.unwrap_or_default())?;
        let receipt: Receipt = client.call("POST", "/v1/tasks", json_body(&submission))?;
        if receipt.outcome != Submitted::Created && !client.prints_json {
            output::note(format_args!("{}: task {} stands for this work", receipt.outcome, receipt.id));
        }
        if self.wait {
            let unawaited =
                |error: Error| error.at(format_args!("task {} is submitted, but cannot be waited for", receipt.id));
            return wait::print_result(client, &wait::wait_for(client, receipt.id, None).map_err(unawaited)?);
        }
        output::show(client.prints_json, &receipt, |receipt| output::line(receipt.id));
        Ok(())
    }
}

fn submit_batch(client: &Client, path: &Path, wait: bool) -> Result<()> {
    let text = crate::text::decode(&read_input(path)?).map_err(|error| error.at(path.display()))?;
    let lines: Vec<_> = (1..).zip(text.lines()).filter(|(_, line)| !line.trim().is_empty()).collect();
    if lines.first().is_none_or(|(_, line)| line.trim_start().starts_with('[') || line.trim() == "{") {
        return Err(Error::invalid(format!(
            "{} must have one submission on each line, such as {{\"type\": \"echo\"}}",
            path.display()
        )));
    }
    let at_line = |number: usize, error: Error| error.at(format_args!("{}: line {number}", path.display()));
    let parse = |(number, line): &(usize, &str)| {
        json::parse(line.as_bytes()).map_err(|error| {
            at_line(*number, Error::new(error.code(), error.message().replace(" at line 1 column", " at column")))
        })
    };
    let body = BatchBody { tasks: lines.iter().map(parse).collect::<Result<_>>()? };
    let receipts: Receipts = client.call("POST", "/v1/tasks/batch", json_body(&body)).map_err(|error| {
        let entry = error.message().strip_prefix("tasks[").and_then(|rest| rest.split_once("]: "));
        let located =
            entry.and_then(|(position, message)| Some((lines.get(position.parse::<usize>().ok()?)?.0, message)));
        located.map_or(error.clone(), |(number, message)| at_line(number, Error::new(error.code(), message)))
    })?;
    if wait {
        let waited = wait::wait_for_all(client, receipts.tasks.iter().map(|receipt| receipt.id), None);
        return waited.map_err(|error| match error.code() {
            ErrorCode::TaskFailed => error,
            _ => error.at("the batch is submitted, but cannot be waited for"),
        });
    }
    output::show(client.prints_json, &receipts, |receipts| {
        receipts.tasks.iter().for_each(|receipt| output::line(receipt.id))
    });
    Ok(())
}
