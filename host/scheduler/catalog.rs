//! The config, the plugins and the native executors of the moment, and what follows from them.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;

use super::core::Setup;
use crate::attempt::{Executor, Services, Surroundings};
use crate::config::Config;
use crate::model::*;
use crate::policy::{KnownType, PayloadSchema, SchemaBudget};
use crate::registry::{Plugins, Release};

#[derive(Clone)]
pub struct Sources {
    pub config: Arc<Config>,
    pub plugins: Plugins,
    pub natives: BTreeMap<Name, (Arc<dyn Executor>, TaskDefaults)>,
    /// The types of other nodes, which this one accepts but does not run.
    pub elsewhere: BTreeMap<Name, ExecutorInfo>,
    pub is_held: bool,
    pub is_draining: bool,
}

impl Sources {
    /// What would run the cancel hook of this type, if it has one.
    pub fn hook_of(&self, task_type: &Name) -> Option<Choice> {
        if let Some((executor, _)) = self.natives.get(task_type) {
            return Some(Choice::Native(executor.clone()));
        }
        let release = self.plugins.get(names::plugin_of(task_type))?.serving.clone()?;
        release.version.code.has_cancel_hook().then_some(Choice::Guest(release))
    }
}

pub struct Catalog {
    pub sources: Sources,
    pub setup: Arc<Setup>,
    pub surroundings: Arc<Surroundings>,
}

#[derive(Clone)]
pub enum Choice {
    Guest(Arc<Release>),
    Native(Arc<dyn Executor>),
}

impl Choice {
    pub fn executor(&self) -> &dyn Executor {
        match self {
            Self::Guest(release) => &release.deployment,
            Self::Native(executor) => &**executor,
        }
    }

    pub fn release(&self) -> Option<&Release> {
        match self {
            Self::Guest(release) => Some(release),
            Self::Native(_) => None,
        }
    }

    pub fn digest(&self) -> Option<Name> {
        self.release().map(|release| release.version.digest.clone())
    }
}

impl Catalog {
    fn new(sources: Sources, services: Option<Arc<dyn Services>>) -> Self {
        let (mut intake, mut served) = (sources.config.intake(), BTreeMap::new());
        let natives = sources.natives.iter().map(|(name, (_, defaults))| {
            let info = ExecutorInfo { defaults: defaults.clone(), ..ExecutorInfo::default() };
            (name.clone(), info, KnownType { defaults: defaults.clone(), schema: None })
        });
        // Natives come last, so that no file in the folder can take their types.
        for (name, info, known) in sources.plugins.values().flat_map(|plugin| plugin.types()).chain(natives) {
            intake.known.insert(name.clone(), known);
            served.insert(name, info);
        }
        for (name, info) in &sources.elsewhere {
            intake.known.entry(name.clone()).or_insert_with(|| {
                let schema = info
                    .payload_schema
                    .as_ref()
                    .and_then(|schema| PayloadSchema::compile(schema, &mut SchemaBudget::default()).ok());
                KnownType { defaults: info.defaults.clone(), schema: schema.map(Arc::new) }
            });
        }
        let intake = Arc::new(intake);
        let setup = Arc::new(Setup {
            config: sources.config.clone(),
            intake: intake.clone(),
            hooked: served.keys().filter(|name| sources.hook_of(name).is_some()).cloned().collect(),
            served,
            is_held: sources.is_held,
            is_draining: sources.is_draining,
        });
        Self { sources, setup, surroundings: Arc::new(Surroundings { intake, services }) }
    }

    pub fn choose(&self, task: &TaskRecord) -> Option<Choice> {
        let guest =
            || self.sources.plugins.get(names::plugin_of(&task.task_type))?.choose(task).cloned().map(Choice::Guest);
        self.sources.natives.get(&task.task_type).map(|(executor, _)| Choice::Native(executor.clone())).or_else(guest)
    }
}

/// The latest catalog.
pub struct Current(Mutex<Arc<Catalog>>);

impl Current {
    pub fn new(sources: Sources, services: Arc<dyn Services>) -> Self {
        Self(Mutex::new(Catalog::new(sources, Some(services)).into()))
    }

    pub fn get(&self) -> Arc<Catalog> {
        self.0.lock().clone()
    }

    pub fn change<T>(&self, change: impl FnOnce(&mut Sources) -> T) -> T {
        let mut current = self.0.lock();
        let mut sources = current.sources.clone();
        let result = change(&mut sources);
        let new = Catalog::new(sources, current.surroundings.services.clone());
        // Unloading a plugin takes a while, so it happens after the lock is released.
        let _old = std::mem::replace(&mut *current, new.into());
        drop(current);
        result
    }
}
