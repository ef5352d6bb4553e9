use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use clap::Args;

use super::arguments::TaskArgs;
use super::bars::Bars;
use super::process::{self, ConfigArg, Signals};
use super::{logging, output, wait};
use crate::Scheduler;
use crate::model::*;
use crate::sandbox::{DirGrant, Grants, OriginRule};
use crate::store::Durability;

/// Run one task and its children without a server. The result goes to stdout, and logs to stderr
#[derive(Args)]
#[command(after_help = "\
Examples:
  sandmill run hello.wasm --payload '{\"name\":\"Ada\"}'
  sandmill run checksum.wasm --dir photos::/data --payload '{\"path\":\"/data\"}'
  sandmill run tool.wasm --payload-file input.txt -- --verbose")]
pub struct Run {
    file: PathBuf,
    /// [default: main, or the only one]
    executor: Option<String>,
    /// Grant a folder for reading and writing, or with ::read at the end for reading only
    #[arg(long, value_name = "HOST::GUEST", value_parser = parse_dir)]
    dir: Vec<DirGrant>,
    /// Grant an origin, such as https://*.example.com
    #[arg(long, value_name = "ORIGIN")]
    http: Vec<OriginRule>,
    /// Grant an environment variable
    #[arg(long, value_name = "NAME=VALUE", value_parser = Tags::parse_pair)]
    env: Vec<(String, String)>,
    /// Grant a setting
    #[arg(long, value_name = "NAME=VALUE", value_parser = Tags::parse_pair)]
    setting: Vec<(String, String)>,
    #[command(flatten)]
    config: ConfigArg,
    #[command(flatten)]
    task: TaskArgs,
}

fn parse_dir(text: &str) -> Result<DirGrant> {
    let (paths, writable) = text
        .strip_suffix("::read")
        .map_or((text.strip_suffix("::write").unwrap_or(text), true), |paths| (paths, false));
    let (host, guest) = paths.split_once("::").unwrap_or((paths, paths));
    DirGrant::new(host.as_ref(), guest, writable)
}

impl Run {
    pub fn run(self, as_json: bool) -> Result<()> {
        logging::start_logging(tracing::Level::ERROR, as_json);
        let scratch =
            tempfile::tempdir().map_err(|error| Error::setup(format!("cannot make a temporary folder: {error}")))?;
        let (name, _) = crate::registry::read_file(&self.file, Size(u64::MAX))?;
        let Self { file, executor, dir, http, env, setting, config, task } = self;
        let mut source = config.source();
        let plugin = name.clone();
        source.adjustments.push(Arc::new(move |config| {
            let mut grants = Grants::clone(&config.grants_of(&plugin));
            grants.dirs.extend(dir.clone());
            grants.http.extend(http.clone());
            grants.env.extend(env.clone());
            grants.settings.extend(setting.clone());
            config.grants.insert(plugin.to_string(), grants.into());
            (config.durability, config.schedules, config.plugin_dir) = (Durability::Relaxed, Default::default(), None);
        }));
        let mut builder = process::builder(source).database(scratch.path().join("run.db"));
        builder.plugin_file = Some(file.clone());
        process::runtime()?.block_on(async {
            let mut signals = Signals::new()?;
            let work = async {
                let scheduler = builder.start().await?;
                let plugin = scheduler.plugin(&name)?;
                plugin.error.as_ref().map_or(Ok(()), |error| Err(Error::invalid(error).at(file.display())))?;
                let ran = run_task(&scheduler, task.submission(&type_to_run(&plugin, executor)?)?, as_json).await;
                scheduler.shutdown_within(Duration::from_secs(1)).await;
                ran
            };
            tokio::select! {
                ran = work => ran,
                () = signals.next() => Err(Error::conflict("interrupted")),
            }
        })
    }
}

fn type_to_run(plugin: &PluginInfo, executor: Option<String>) -> Result<Name> {
    let only = plugin.executors.keys().next().filter(|_| plugin.executors.len() == 1);
    let executor = executor.or(only.cloned()).unwrap_or_else(|| names::MAIN_EXECUTOR.into());
    if plugin.executors.contains_key(&executor) {
        return Ok(names::join_type(&plugin.name, &executor));
    }
    let known = output::joined(plugin.executors.keys());
    Err(Error::new(
        ErrorCode::UnknownType,
        format!("{} has no executor {executor:?}; name one of: {known}", plugin.name),
    ))
}

async fn run_task(scheduler: &Scheduler, submission: Submission, as_json: bool) -> Result<()> {
    let id = scheduler.submit(submission).await?.id;
    let mut bars = Bars::default();
    let task = loop {
        if let Ok(task) = tokio::time::timeout(Bars::INTERVAL, scheduler.wait(id)).await {
            break task?;
        }
        if let Some(task) =
            scheduler.list(Filter::new().state(State::Suspended), Page::default().limit(1)).await?.tasks.pop()
        {
            let why = output::or_blank(task.waiting_for.map(|waiting| waiting.message));
            return Err(Error::conflict(format!(
                "task {} is suspended ({why}), and only a server can resume it; use `sandmill serve`",
                task.id
            )));
        }
        let running = scheduler
            .list(Filter::new().state(State::Running).parent(id), Page::default().limit(10).oldest_first())
            .await?;
        bars.show([&scheduler.task(id).await?].into_iter().chain(&running.tasks));
    };
    drop(bars);
    print_logs(scheduler).await?;
    wait::print_outcome(as_json, &task, scheduler.result(id).await)
}

async fn print_logs(scheduler: &Scheduler) -> Result<()> {
    for task in scheduler.list(Filter::new(), Page::default().limit(Page::LARGEST).oldest_first()).await?.tasks {
        for number in 1..=task.attempts.last().map_or(0, |attempt| attempt.number) {
            let log = scheduler.log(task.id, Some(number)).await?;
            if !log.is_empty() {
                output::note(String::from_utf8_lossy(&log).trim_end());
            }
        }
    }
    Ok(())
}

#[cfg(test)]
proptest::proptest! {
    #![proptest_config(crate::testing::seeded())]
    #[test]
    fn a_folder_is_writable_unless_it_is_granted_for_reading(guest in "/[a-z/]{1,8}", access in "(::read|::write)?") {
        let grant = parse_dir(&format!(".::{guest}{access}")).unwrap();
        assert_eq!((grant.guest, grant.writable), (guest, access != "::read"));
    }
}
