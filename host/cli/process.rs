//! What the commands that run a scheduler in this process share.

use std::path::PathBuf;

use clap::Args;
use tokio::signal::unix::{Signal, SignalKind, signal};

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
    let mut builder = own_program().map_or_else(Scheduler::builder, |program| Scheduler::builder().compiler(program));
    builder.config = config;
    builder
}

/// From now on the signal does not end the process.
pub fn survive(kind: SignalKind) -> Result<()> {
    listen(kind).map(drop)
}

fn listen(kind: SignalKind) -> Result<Signal> {
    signal(kind).map_err(|error| Error::setup(error.to_string()))
}

pub struct Signals([Signal; 2]);

impl Signals {
    pub fn new() -> Result<Self> {
        // Handled, a file size limit is an error like a full disk, and does not end the process.
        survive(SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw()))?;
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
