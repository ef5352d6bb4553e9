use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, ValueEnum};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::signal::unix::SignalKind;
use tracing::Level;

use super::logging::{log_events, start_logging};
use super::process::{ConfigArg, Signals, builder, runtime, survive};
use crate::api::{self, Access};
use crate::config::Config;
use crate::model::*;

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
        let mut builder = builder(self.config.server_source());
        if let Some(folder) = self.plugins {
            builder = builder.plugins(folder);
        }
        if let Some(database) = self.db {
            builder = builder.database(database);
        }
        if let Some(slots) = self.concurrency {
            builder = builder.concurrency(slots);
        }
        let mut signals = Signals::new()?;
        // Operators send it to ask for a reload, which happens by itself.
        survive(SignalKind::hangup())?;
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
