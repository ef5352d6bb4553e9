//! Follows the config file. A bad edit is reported, and the last good config stays.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};
use std::time::Duration;

use super::handle::Owner;
use crate::config::Config;
use crate::model::*;

type Adjustment = Arc<dyn Fn(&mut Config) + Send + Sync>;

#[derive(Clone, Default)]
pub struct ConfigSource {
    pub file: Option<PathBuf>,
    /// Whether the file may be absent, and appear later.
    pub is_optional: bool,
    pub text: String,
    /// What the program or the command line sets over the file.
    pub adjustments: Vec<Adjustment>,
}

impl ConfigSource {
    pub fn load(&self) -> Result<Config> {
        let file = self.file.as_deref().filter(|file| !self.is_optional || file.exists());
        let mut config = match file {
            Some(file) => Config::load(file)?,
            None => Config::parse(&self.text, Path::new(""))?,
        };
        self.adjustments.iter().for_each(|adjust| adjust(&mut config));
        config.check().and_then(|()| config.check_write_grants(file)).map(|()| config)
    }

    /// The file's content, which tells a change more surely than its times do.
    pub fn stamp(&self) -> Option<Vec<u8>> {
        std::fs::read(self.file.as_ref()?).ok()
    }
}

pub async fn keep_reloading(
    source: ConfigSource,
    started: Arc<Config>,
    mut applied: Option<Vec<u8>>,
    owner: Weak<Owner>,
) {
    const SETTLING: Duration = Duration::from_millis(100);
    let load = || source.load().and_then(|config| config.check_write_grants_beside(&started).map(|()| config));
    let mut fault = None;
    while let Some(current) = owner.upgrade().map(|owner| owner.shared.catalog.get().sources.config.clone()) {
        tokio::time::sleep(current.rescan_interval.0.min(Duration::from_millis(500))).await;
        if !current.tokens.is_empty() {
            let mut config = Config::clone(&current);
            if let (true, Some(owner)) = (config.reread_tokens(), owner.upgrade()) {
                owner.shared.catalog.change(|sources| sources.config = config.into());
                continue;
            }
        }
        let stamp = source.stamp();
        let is_news = |loaded: Result<Config>| match loaded {
            Ok(config) => config.grants != current.grants || fault.is_some(),
            Err(error) => Some(error) != fault,
        };
        // A file that has not changed can come to mean something else: a secret is replaced, or a folder comes back.
        let may_differ = current.has_secret_files() || fault.is_some();
        if stamp.is_none() || (stamp == applied && !(may_differ && is_news(load()))) {
            continue;
        }
        // An editor empties the file before it writes it.
        tokio::time::sleep(SETTLING).await;
        let (loaded, Some(owner)) = (load(), owner.upgrade()) else { return };
        if source.stamp() != stamp {
            continue;
        }
        (applied, fault) = (stamp, loaded.as_ref().err().cloned());
        match loaded {
            Ok(config) => apply(&owner, config.into()),
            Err(error) => tracing::error!("the config was not reloaded, and the last good one stays: {error}"),
        }
    }
}

fn apply(owner: &Owner, config: Arc<Config>) {
    let old = owner.shared.catalog.change(|sources| std::mem::replace(&mut sources.config, config.clone()));
    owner.shared.mailbox.post(|mail| mail.events.push(Event::new(EventKind::LimitsChanged)));
    owner.monitor.configure(config.pressure.clone());
    if let Some(registry) = &owner.registry {
        registry.configure(config.clone());
    }
    tracing::info!("reloaded the config");
    for setting in config.needs_restart_for(&old) {
        tracing::warn!("the change of {setting} takes effect at the next start");
    }
}
