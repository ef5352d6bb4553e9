//! The command line. Client commands use the HTTP API; the others use the library.

mod answers;
mod arguments;
mod bars;
mod bench;
mod changes;
mod client;
mod database;
mod events;
mod keys;
mod limits;
mod logging;
mod logs;
mod output;
mod pauses;
mod plugins;
mod pressure;
mod process;
mod project;
mod run;
mod schedules;
mod serve;
mod spelling;
mod stats;
mod submit;
mod tasks;
mod wait;
mod watch;

use std::io::{Read, Write};
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use client::Client;

use crate::model::*;
use crate::sandbox::{Kind, Layout, precompile};

/// A durable task scheduler whose executors are sandboxed WebAssembly plugins.
#[derive(Parser)]
#[command(
    version,
    arg_required_else_help = true,
    max_term_width = 110,
    after_help = "\
Examples:
  sandmill serve                           serve the plugins in plugins/
  sandmill submit echo --payload hi --wait
  sandmill new hello --lang python         start a plugin of your own

Exit codes: 0 success, 1 a failed task or request, 2 bad usage."
)]
struct CommandLine {
    #[command(subcommand)]
    command: Command,
    /// The server that client commands talk to. A token is taken from SANDMILL_TOKEN
    #[arg(
        long,
        global = true,
        env = "SANDMILL_URL",
        default_value = "http://127.0.0.1:7171",
        help_heading = "Common options"
    )]
    url: String,
    /// Print JSON
    #[arg(long, global = true, help_heading = "Common options")]
    json: bool,
}

#[derive(Subcommand)]
enum Command {
    Serve(serve::Serve),
    Run(run::Run),
    Submit(submit::Submit),
    List(tasks::List),
    Show(tasks::Show),
    Logs(logs::Logs),
    Result(wait::GetResult),
    Wait(wait::Wait),
    /// Cancel tasks and their descendants
    #[command(after_help = "Examples:\n  sandmill cancel 7 8\n  sandmill cancel --tag album=2026")]
    Cancel(arguments::Targets),
    /// Revive failed, cancelled or expired tasks
    #[command(after_help = "Examples:\n  sandmill retry 7\n  sandmill retry --reason exhausted      all dead letters")]
    Retry(arguments::Targets),
    Edit(changes::EditTasks),
    /// Delete finished tasks
    #[command(
        after_help = "Examples:\n  sandmill delete 7\n  sandmill delete --state completed --until 2030-01-01T00:00:00Z"
    )]
    Delete(arguments::Targets),
    Pause(pauses::PauseCommand),
    Resume(pauses::Resume),
    Stats(stats::ShowStats),
    Watch(watch::Watch),
    Events(events::Events),
    Limit(limits::Limit),
    Pressure(pressure::PressureCommand),
    #[command(subcommand)]
    Schedule(schedules::ScheduleCommand),
    /// List the servers that share the database
    #[command(after_help = "Example:\n  sandmill nodes")]
    Nodes,
    #[command(subcommand)]
    Plugin(plugins::PluginCommand),
    Keygen(keys::Keygen),
    New(project::New),
    Build(project::Build),
    Check(plugins::Check),
    Backup(database::Backup),
    Migrate(database::Migrate),
    Bench(bench::Bench),
    /// Print a completion script for a shell
    #[command(
        after_help = "Example:\n  sandmill completions bash > ~/.local/share/bash-completion/completions/sandmill"
    )]
    Completions {
        shell: clap_complete::Shell,
    },
    /// The child process in which a server compiles
    #[command(hide = true)]
    Compile {
        kind: Kind,
        layout: Layout,
    },
}

/// Runs the command that the arguments name.
pub fn main() -> ExitCode {
    let CommandLine { command, url, json } = CommandLine::parse();
    match execute(command, &Client::new(&url, json)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            output::report(&error, json);
            ExitCode::FAILURE
        }
    }
}

fn execute(command: Command, client: &Client) -> Result<()> {
    let json = client.prints_json;
    match command {
        Command::Serve(serve) => serve.run(json),
        Command::Run(run) => run.run(json),
        Command::Submit(submit) => submit.run(client),
        Command::List(list) => list.run(client),
        Command::Show(show) => show.run(client),
        Command::Logs(logs) => logs.run(client),
        Command::Result(result) => result.run(client),
        Command::Wait(wait) => wait.run(client),
        Command::Cancel(targets) => changes::act(client, &targets, ("POST", "/cancel", "cancelled"), Vec::new()),
        Command::Retry(targets) => changes::act(client, &targets, ("POST", "/retry", "retried"), Vec::new()),
        Command::Edit(edit) => edit.run(client),
        Command::Delete(targets) => changes::act(client, &targets, ("DELETE", "", "deleted"), Vec::new()),
        Command::Pause(pause) => pause.run(client),
        Command::Resume(resume) => resume.run(client),
        Command::Stats(stats) => stats.run(client),
        Command::Watch(watch) => watch.run(client),
        Command::Events(events) => events.run(client),
        Command::Limit(limit) => limit.run(client),
        Command::Pressure(pressure) => pressure.run(client),
        Command::Schedule(schedule) => schedule.run(client),
        Command::Nodes => stats::nodes(client),
        Command::Plugin(plugin) => plugin.run(client),
        Command::Keygen(keygen) => keygen.run(json),
        Command::New(new) => new.run(json),
        Command::Build(build) => build.run(json),
        Command::Check(check) => check.run(json),
        Command::Backup(backup) => backup.run(json),
        Command::Migrate(migrate) => migrate.run(json),
        Command::Bench(bench) => bench.run(client),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut CommandLine::command(), "sandmill", &mut script);
            output::write(&script);
            Ok(())
        }
        Command::Compile { kind, layout } => {
            let mut wasm = Vec::new();
            std::io::stdin().read_to_end(&mut wasm).map_err(|error| Error::setup(error.to_string()))?;
            std::io::stdout()
                .write_all(&precompile(&wasm, kind, layout)?)
                .map_err(|error| Error::setup(error.to_string()))
        }
    }
}

/// Exits with code 2, as for any other bad usage.
fn bad_usage(message: &str) -> ! {
    clap::Error::raw(clap::error::ErrorKind::ArgumentConflict, format!("{message}\n")).exit()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_command_is_consistent_and_has_an_example() {
        CommandLine::command().debug_assert();
        for command in CommandLine::command().get_subcommands().filter(|command| !command.is_hide_set()) {
            assert!(command.get_after_help().is_some_and(|help| help.to_string().contains("sandmill")), "{command}");
        }
    }
}
