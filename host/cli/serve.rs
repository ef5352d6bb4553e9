use std::io::{IsTerminal, Write};
use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, ValueEnum};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::signal::unix::{SignalKind, signal};
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::api::{self, Access};
use crate::config::Config;
use crate::model::*;
use crate::scheduler::ConfigSource;
use crate::{Builder, Scheduler};

#[derive(Args)]
pub struct ConfigArg {
    /// The config file [default: sandmill.toml, if it is there]
    #[arg(long, value_name = "FILE", env = "SANDMILL_CONFIG")]
    config: Option<PathBuf>,
}

impl ConfigArg {
    /// With the places that a server uses when nothing names others.
    pub fn server_source(&self) -> ConfigSource {
        let mut source = self.source();
        source.adjustments.push(std::sync::Arc::new(|config| {
            config.plugin_dir.get_or_insert_with(|| Config::DEFAULT_PLUGINS.into());
            config.database.get_or_insert_with(|| crate::store::Location::DEFAULT.into());
        }));
        source
    }

    pub fn source(&self) -> ConfigSource {
        let file = self.config.clone().or(Some(Config::DEFAULT_FILE.into()));
        ConfigSource { file, is_optional: self.config.is_none(), ..ConfigSource::default() }
    }
}

/// Run the scheduler, its HTTP API and its dashboard
#[derive(Args)]
#[command(after_help = "\
Examples:
  sandmill serve
  SANDMILL_TOKEN=… sandmill serve --listen 0.0.0.0:7171 --db postgres://sandmill@db.example.com/tasks")]
pub struct Serve {
    /// The plugin folder [default: plugins]
    #[arg(long, value_name = "DIR")]
    plugins: Option<PathBuf>,
    /// A SQLite file or a postgres:// URL [default: sandmill.db]
    #[arg(long, env = "SANDMILL_DB", hide_env_values = true)]
    db: Option<PathBuf>,
    /// Any address but loopback needs a token [default: 127.0.0.1:7171]
    #[arg(long, value_name = "ADDR")]
    listen: Option<String>,
    #[command(flatten)]
    config: ConfigArg,
    /// How many tasks run at once [default: 4 per core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=Limits::MOST_SLOTS as i64))]
    concurrency: Option<u32>,
    #[arg(long, env = "SANDMILL_LOG_FORMAT", default_value = "text")]
    log_format: LogFormat,
    /// error, warn, info or debug. With debug, every event is logged
    #[arg(long, env = "SANDMILL_LOG", default_value = "info")]
    log_level: Level,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

impl Serve {
    pub fn run(self, as_json: bool) -> Result<()> {
        start_logging(self.log_level, as_json || self.log_format == LogFormat::Json);
        // Each guest may hold hundreds of files open.
        let most = getrlimit(Resource::Nofile).maximum;
        setrlimit(Resource::Nofile, Rlimit { current: most, maximum: most }).ok();
        runtime()?.block_on(self.serve())
    }

    async fn serve(self) -> Result<()> {
        let config = self.config.source().load()?;
        let (address, access) = listen_address(self.listen.as_deref(), &config)?;
        let (listener, address) = api::bind(address).await?;
        let builder = self.plugins.into_iter().fold(builder(self.config.server_source()), Builder::plugins);
        let builder = self
            .concurrency
            .into_iter()
            .fold(self.db.into_iter().fold(builder, Builder::database), Builder::concurrency);
        let mut signals = Signals::new()?;
        let scheduler = tokio::select! {
            started = builder.start() => started?,
            () = signals.next() => return Ok(()),
        };
        let (closing, closed) = tokio::sync::watch::channel(false);
        let server = tokio::spawn(api::serve(listener, scheduler.clone(), access, closed));
        if self.log_level >= Level::DEBUG {
            tokio::spawn(log_events(scheduler.clone()));
        }
        tracing::info!("listening on http://{address}");

        signals.next().await;
        tracing::info!(
            "shutting down; running tasks get {} to finish, or until the next signal",
            scheduler.config().drain_timeout
        );
        tokio::select! {
            () = scheduler.shutdown() => {}
            () = signals.next() => scheduler.shutdown_within(Duration::ZERO).await,
        }
        closing.send_replace(true);
        tokio::time::timeout(Duration::from_secs(1), server).await.ok();
        tracing::info!("stopped");
        Ok(())
    }
}

/// Also checks that the address may be served with the tokens that there are.
pub fn listen_address(given: Option<&str>, config: &Config) -> Result<(SocketAddr, Access)> {
    let text = given.or(config.listen.as_deref()).unwrap_or("127.0.0.1:7171");
    let address = text.to_socket_addrs().ok().and_then(|mut addresses| addresses.next());
    let address = address.ok_or_else(|| {
        Error::setup(format!("cannot listen on {text:?}; write it as HOST:PORT, like 127.0.0.1:7171"))
    })?;
    Ok((address, Access::new(address, std::env::var("SANDMILL_TOKEN").ok(), config)?))
}

async fn log_events(scheduler: Scheduler) {
    let mut events = scheduler.subscribe(EventFilter::default());
    while let Some(Event { number, kind, task, name, message, .. }) = events.next().await {
        let (id, task_type) = task.as_ref().map(|task| (task.id.0, task.task_type())).unzip();
        tracing::debug!(number, task = id, "type" = task_type, name, detail = message, "{kind}");
    }
}

/// Indents all lines of an entry but its first, so that text from a plugin cannot pass for another entry.
struct LogEntry;

impl Write for LogEntry {
    fn write(&mut self, entry: &[u8]) -> std::io::Result<usize> {
        let text = String::from_utf8_lossy(entry).trim_end().replace('\n', "\n  ").replace('\r', "\\r") + "\n";
        std::io::stderr().write_all(text.as_bytes()).map(|()| entry.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

pub fn start_logging(level: Level, as_json: bool) {
    let layer = tracing_subscriber::fmt::layer().with_writer(|| LogEntry).with_target(false).log_internal_errors(false);
    let layer = match as_json {
        true => layer.json().flatten_event(true).boxed(),
        false => layer.with_ansi(std::io::stderr().is_terminal()).boxed(),
    };
    tracing_subscriber::registry().with(layer.with_filter(Targets::new().with_target("sandmill", level))).init();
}

pub fn runtime() -> Result<tokio::runtime::Runtime> {
    tokio::runtime::Builder::new_multi_thread()
        .thread_name("sandmill-api")
        .enable_all()
        .build()
        .map_err(|error| Error::setup(error.to_string()))
}

/// On Linux, this path still runs the same version after an upgrade has replaced the file.
pub fn own_program() -> Option<PathBuf> {
    Some(PathBuf::from("/proc/self/exe")).filter(|path| path.exists()).or_else(|| std::env::current_exe().ok())
}

pub fn builder(config: ConfigSource) -> Builder {
    let mut builder = own_program().into_iter().fold(Scheduler::builder(), Builder::compiler);
    builder.config = config;
    builder
}

pub struct Signals([tokio::signal::unix::Signal; 2]);

impl Signals {
    pub fn new() -> Result<Self> {
        let listen = |kind| signal(kind).map_err(|error| Error::setup(error.to_string()));
        // Handled, a file size limit is an error like a full disk, and does not end the process.
        drop(listen(SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw()))?);
        Ok(Self([listen(SignalKind::interrupt())?, listen(SignalKind::terminate())?]))
    }

    pub async fn next(&mut self) {
        let [interrupt, terminate] = &mut self.0;
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    }
}
