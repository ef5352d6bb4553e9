//! A plugin as the scheduler sees it: the version that serves, and perhaps one on trial.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, mpsc};

use parking_lot::Mutex;

use super::{Loader, Order, Version};
use crate::config::Canary;
use crate::model::*;
use crate::policy::KnownType;
use crate::policy::canary::{self, Score, Verdict};
use crate::sandbox::Deployment;

/// A version under the grants of the moment.
pub struct Release {
    pub version: Arc<Version>,
    pub deployment: Deployment,
    score: Mutex<Score>,
    trial: Option<Trial>,
}

struct Trial {
    rule: Canary,
    against: Arc<Release>,
    offered: AtomicU64,
    verdict: Mutex<Option<Verdict>>,
    keeper: mpsc::Sender<Order>,
}

impl Release {
    pub(super) fn new(name: &str, version: Arc<Version>, loader: &Loader) -> Self {
        let (grants, wants) = (loader.config.grants_of(name), version.manifest.wants.clone());
        let deployment = Deployment::new(loader.runtime.clone(), version.code.clone(), grants, wants);
        Self { version, deployment, score: Mutex::default(), trial: None }
    }

    pub(super) fn on_trial(self, rule: Canary, against: Arc<Self>, keeper: mpsc::Sender<Order>) -> Self {
        Self {
            trial: Some(Trial { rule, against, offered: AtomicU64::new(0), verdict: Mutex::default(), keeper }),
            ..self
        }
    }

    /// Notes how an attempt went. Returns whether it was part of a trial, in which failures cost no attempts.
    pub fn record(&self, failed: bool) -> bool {
        let score = {
            let mut score = self.score.lock();
            score.record(failed);
            *score
        };
        let Some(trial) = &self.trial else { return false };
        let mut verdict = trial.verdict.lock();
        if verdict.is_none() {
            *verdict = canary::judge(score, *trial.against.score.lock(), trial.rule.attempts);
            if let Some(verdict) = *verdict {
                let (plugin, digest) = (self.deployment.grants.plugin.clone(), self.version.digest.clone());
                trial.keeper.send(Order::Conclude { plugin, digest, verdict }).ok();
            }
        }
        true
    }

    /// Spreads the share evenly, and starts with the first attempt.
    fn takes_next(&self) -> bool {
        self.trial.as_ref().filter(|trial| *trial.verdict.lock() != Some(Verdict::RollBack)).is_some_and(|trial| {
            let offered = trial.offered.fetch_add(1, Ordering::Relaxed) as f64;
            ((offered + 1.0) * trial.rule.share).ceil() > (offered * trial.rule.share).ceil()
        })
    }
}

pub struct Plugin {
    pub(super) info: PluginInfo,
    pub serving: Option<Arc<Release>>,
    pub(super) canary: Option<Arc<Release>>,
}

impl Plugin {
    pub fn info(&self) -> PluginInfo {
        let canary = self.canary.as_ref().and_then(|release| {
            let Score { attempts, failures } = *release.score.lock();
            Some(CanaryInfo {
                digest: release.version.digest.to_string(),
                share: release.trial.as_ref()?.rule.share,
                attempts,
                failures,
            })
        });
        PluginInfo { canary, ..self.info.clone() }
    }

    /// Its types. A manifest's timeout is held to the operator's `max_timeout`.
    pub fn types(&self) -> impl Iterator<Item = (Name, ExecutorInfo, KnownType)> {
        self.serving.iter().flat_map(|release| {
            release.version.manifest.executors.iter().map(|(executor, info)| {
                let mut info = info.clone();
                info.defaults.timeout =
                    info.defaults.timeout.map(|timeout| timeout.min(release.deployment.grants.limits.max_timeout));
                let known = KnownType {
                    defaults: info.defaults.clone(),
                    schema: release.version.schemas.get(executor).cloned(),
                };
                (names::join_type(&self.info.name, executor), info, known)
            })
        })
    }

    /// The version for a task's next attempt. A task that has just failed on the canary goes to the other one.
    pub fn choose(&self, task: &TaskRecord) -> Option<&Arc<Release>> {
        let suits = |canary: &&Arc<Release>| {
            let failed_here = task
                .attempt()
                .is_some_and(|last| last.error.is_some() && last.digest.as_ref() == Some(&canary.version.digest));
            !failed_here
                && canary.version.manifest.executors.contains_key(names::split_type(&task.task_type).1)
                && canary.takes_next()
        };
        self.canary.as_ref().filter(suits).or(self.serving.as_ref())
    }
}
