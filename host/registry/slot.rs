//! The versions under one plugin's name, and which of them serves.

use std::sync::{Arc, mpsc};

use super::cache::{self, Archive, Past};
use super::{Loader, Order, Plugin, Release, Version};
use crate::config::Config;
use crate::model::*;
use crate::policy::canary::Verdict;
use crate::signing::check_trust;

pub struct Slot {
    name: Name,
    serving: Option<Arc<Release>>,
    /// The version on trial, and its release for when it is promoted.
    canary: Option<(Arc<Release>, Arc<Release>)>,
    /// The digest of the file that was last judged.
    judged: Option<Name>,
    error: Option<String>,
    changed: bool,
    past: Past,
    archive: Option<Archive>,
    keeper: mpsc::Sender<Order>,
}

impl Slot {
    pub(super) fn new(name: Name, archive: Option<Archive>, keeper: mpsc::Sender<Order>) -> Self {
        let past = archive.as_ref().map(Archive::past).unwrap_or_default();
        Self { name, serving: None, canary: None, judged: None, error: None, changed: false, past, archive, keeper }
    }

    pub fn plugin(&self, config: &Config) -> Plugin {
        let info = match &self.serving {
            Some(release) => release.version.info(&self.name, config),
            None => {
                let status = if self.error.is_some() { PluginStatus::Failed } else { PluginStatus::Loading };
                PluginInfo { name: self.name.to_string(), status, ..PluginInfo::default() }
            }
        };
        let info = PluginInfo {
            error: self.error.clone(),
            previous_digest: self.past.previous.as_deref().map(Into::into),
            ..info
        };
        Plugin {
            info,
            serving: self.serving.clone(),
            canary: self.canary.as_ref().map(|(on_trial, _)| on_trial.clone()),
        }
    }

    pub fn take_changed(&mut self) -> bool {
        std::mem::take(&mut self.changed)
    }

    /// Takes up the file that is in the folder now. Fails only if it is worth offering again.
    pub fn offer(&mut self, file: Result<Vec<u8>>, loader: &mut Loader, events: &mut Vec<Event>) -> Result<()> {
        let digest = file.as_ref().ok().map(|wasm| cache::digest(wasm));
        if digest.is_some() && digest == self.judged {
            return Ok(());
        }
        (self.judged, self.changed) = (digest.clone(), true);
        let is_rolled_back = digest.is_some() && digest == self.past.rolled_back;
        let needs_rival = is_rolled_back || loader.config.canary_of(&self.name).is_some();
        if needs_rival && digest != self.past.serving {
            self.restore_last_good(loader, events);
        }
        if is_rolled_back && self.serving.is_some() {
            self.error.get_or_insert_with(|| "this version was rolled back; put another in the folder".into());
            return Ok(());
        }
        if digest.is_some() && digest.as_ref() == self.canary.as_ref().map(|(on_trial, _)| &on_trial.version.digest) {
            return Ok(());
        }
        self.canary = None;
        if digest.is_some() && digest.as_ref() == self.serving.as_ref().map(|release| &release.version.digest) {
            (self.error, self.past.rolled_back) = (None, None);
            self.save();
            return Ok(());
        }
        match file.and_then(|wasm| Ok((loader.load(&self.name, &wasm)?, wasm))) {
            Ok((version, wasm)) => {
                if let Some(archive) = &self.archive {
                    archive.put(&version.digest, &wasm);
                }
                (self.error, self.past.rolled_back) = (None, None);
                self.admit(version.into(), loader, events);
                Ok(())
            }
            Err(error) => {
                if self.error.replace(error.to_string()) != self.error {
                    events.push(Event::named(EventKind::PluginRejected, &*self.name, self.error.clone()));
                }
                self.restore_last_good(loader, events);
                if error.code() != ErrorCode::Unavailable {
                    return Ok(());
                }
                self.judged = None;
                Err(error)
            }
        }
    }

    fn admit(&mut self, version: Arc<Version>, loader: &Loader, events: &mut Vec<Event>) {
        let release = || Release::new(&self.name, version.clone(), loader);
        match loader.config.canary_of(&self.name).zip(self.serving.clone()) {
            Some((rule, serving)) => {
                self.canary = Some((release().on_trial(rule, serving, self.keeper.clone()).into(), release().into()));
                events.push(Event::named(EventKind::PluginCanary, &*self.name, Some(version.digest.to_string())));
                self.save();
            }
            None => self.serve(release().into(), events),
        }
    }

    fn serve(&mut self, release: Arc<Release>, events: &mut Vec<Event>) {
        let digest = release.version.digest.clone();
        events.push(Event::named(EventKind::PluginLoaded, &*self.name, Some(digest.to_string())));
        if self.past.serving.as_ref() != Some(&digest) {
            self.past.previous = self.past.serving.replace(digest);
        }
        self.serving = Some(release);
        self.save();
    }

    fn save(&self) {
        let on_trial = self.canary.as_ref().map(|(on_trial, _)| &on_trial.version.digest);
        if let Some(archive) = &self.archive {
            archive.record(&self.past, on_trial);
        }
    }

    fn archived(&self, digest: Option<&Name>, loader: &mut Loader) -> Option<Result<Arc<Release>>> {
        let wasm = self.archive.as_ref()?.get(digest?)?;
        Some(loader.load(&self.name, &wasm).map(|version| Release::new(&self.name, version.into(), loader).into()))
    }

    fn restore_last_good(&mut self, loader: &mut Loader, events: &mut Vec<Event>) {
        if self.serving.is_none()
            && let Some(Ok(release)) = self.archived(self.past.serving.as_ref(), loader)
        {
            self.serve(release, events);
        }
    }

    /// Applies new grants, and unloads what is no longer trusted. The file is then judged afresh.
    pub fn reconfigure(&mut self, loader: &mut Loader, events: &mut Vec<Event>) {
        let (config, name) = (loader.config.clone(), self.name.clone());
        let is_trusted =
            |release: &Arc<Release>| check_trust(&release.version.signer, config.trusted_keys.as_deref()).is_ok();
        self.serving = self.serving.take().filter(is_trusted).map(|release| {
            match release.deployment.grants == config.grants_of(&name) {
                true => release,
                false => Release::new(&name, release.version.clone(), loader).into(),
            }
        });
        if let Some((on_trial, _)) = self.canary.take().filter(|(on_trial, _)| is_trusted(on_trial)) {
            self.admit(on_trial.version.clone(), loader, events);
        }
        self.judged = None;
    }

    pub fn conclude(&mut self, digest: &Name, verdict: Verdict, events: &mut Vec<Event>) {
        let Some((_, promoted)) = self.canary.take_if(|(on_trial, _)| on_trial.version.digest == *digest) else {
            return;
        };
        match verdict {
            Verdict::Promote => self.serve(promoted, events),
            Verdict::RollBack => self.mark_rolled_back(
                digest.clone(),
                "its canary failed clearly more often than the version before",
                events,
            ),
        }
    }

    /// Ends a trial, or else goes back to the version before.
    pub fn roll_back(&mut self, loader: &mut Loader, events: &mut Vec<Event>) -> Result<()> {
        let digest = match self.canary.take() {
            Some((on_trial, _)) => on_trial.version.digest.clone(),
            None => {
                let none = || Error::conflict(format!("{} has no earlier version to roll back to", self.name));
                self.serving = Some(self.archived(self.past.previous.as_ref(), loader).ok_or_else(none)??);
                std::mem::replace(&mut self.past.serving, self.past.previous.take()).unwrap_or_default()
            }
        };
        self.mark_rolled_back(digest, "the operator asked for it", events);
        Ok(())
    }

    fn mark_rolled_back(&mut self, digest: Name, why: &str, events: &mut Vec<Event>) {
        self.error = Some(format!(
            "version {} was rolled back, because {why}; put another in the folder",
            names::clip(&digest, 12)
        ));
        events.push(Event::named(EventKind::PluginRolledBack, &*self.name, self.error.clone()));
        // After a second step back, the folder still holds the version that was rolled back first.
        self.past.rolled_back.get_or_insert(digest);
        self.save();
    }

    pub fn remove(self, events: &mut Vec<Event>) {
        if let Some(archive) = &self.archive {
            archive.clear();
        }
        events.push(Event::named(EventKind::PluginRemoved, self.name, None));
    }
}
