//! The plugin folder: watch, verify, compile, cache, swap and roll back. One thread owns all loads.

mod cache;
mod compiler;
mod folder;
mod loader;
mod plugin;
mod slot;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

pub use folder::list as list_folder;
use folder::{Folder, Sighting};
pub use loader::{Loader, Version};
pub use plugin::{Plugin, Release};
use slot::Slot;
use tokio::sync::oneshot;

use crate::config::Config;
use crate::model::*;
use crate::policy::canary::Verdict;

/// The state of all plugins, by name.
pub type Plugins = BTreeMap<Name, Arc<Plugin>>;

pub enum Source {
    Folder(PathBuf),
    /// One file, read once.
    File(PathBuf),
}

enum Order {
    Rescan,
    Configure(Arc<Config>),
    Conclude { plugin: Name, digest: Name, verdict: Verdict },
    RollBack(Name, oneshot::Sender<Result<()>>),
    Stop,
}

pub struct Registry(mpsc::Sender<Order>);

impl Registry {
    /// Returns once every plugin that is there now has loaded or been refused.
    /// `compiler` is the program to compile in; without one, this process does.
    pub async fn start(
        source: Source,
        config: Arc<Config>,
        compiler: Option<PathBuf>,
        on_change: impl Fn(Plugins, Vec<Event>) + Send + 'static,
    ) -> Result<Self> {
        let ((sender, orders), (ready, started)) = (mpsc::channel(), oneshot::channel());
        let own_sender = sender.clone();
        let thread = std::thread::Builder::new().name("sandmill-plugins".into()).spawn(move || {
            match Keeper::new(source, config, compiler, own_sender, Box::new(on_change)) {
                Ok(mut keeper) => {
                    let next = keeper.scan(true);
                    ready.send(Ok(())).ok();
                    keeper.run(&orders, next);
                }
                Err(error) => drop(ready.send(Err(error))),
            }
        });
        thread.map_err(|error| Error::setup(error.to_string()))?;
        let registry = Self(sender);
        started.await.map_err(|_| Error::stopped())?.map(|()| registry)
    }

    pub fn configure(&self, config: Arc<Config>) {
        self.0.send(Order::Configure(config)).ok();
    }

    pub async fn roll_back(&self, plugin: &str) -> Result<()> {
        let (reply, answer) = oneshot::channel();
        self.0.send(Order::RollBack(plugin.into(), reply)).ok();
        answer.await.map_err(|_| Error::stopped())?
    }

    pub fn stop(&self) {
        self.0.send(Order::Stop).ok();
    }
}

impl Drop for Registry {
    fn drop(&mut self) {
        self.stop();
    }
}

struct Keeper {
    folder: Folder,
    loader: Loader,
    slots: BTreeMap<Name, Slot>,
    sender: mpsc::Sender<Order>,
    events: Vec<Event>,
    on_change: Box<dyn Fn(Plugins, Vec<Event>) + Send>,
}

impl Keeper {
    fn new(
        source: Source,
        config: Arc<Config>,
        compiler: Option<PathBuf>,
        sender: mpsc::Sender<Order>,
        on_change: Box<dyn Fn(Plugins, Vec<Event>) + Send>,
    ) -> Result<Self> {
        let hint = sender.clone();
        let folder = Folder::open(source, config.watch, move || drop(hint.send(Order::Rescan)))?;
        let loader = Loader::new(config, compiler)?;
        Ok(Self { folder, loader, slots: BTreeMap::new(), sender, events: Vec::new(), on_change })
    }

    fn run(&mut self, orders: &mpsc::Receiver<Order>, mut next_scan: Instant) {
        loop {
            match orders.recv_timeout(next_scan.saturating_duration_since(Instant::now())) {
                // Events come in bursts.
                Ok(Order::Rescan) => next_scan = next_scan.min(Instant::now() + Duration::from_millis(10)),
                Ok(Order::Configure(config)) => {
                    self.loader.configure(config);
                    self.slots.values_mut().for_each(|slot| slot.reconfigure(&mut self.loader, &mut self.events));
                    self.folder.forget();
                    self.publish();
                    next_scan = Instant::now();
                }
                Ok(Order::Conclude { plugin, digest, verdict }) => {
                    if let Some(slot) = self.slots.get_mut(&plugin) {
                        slot.conclude(&digest, verdict, &mut self.events);
                    }
                    self.publish();
                }
                Ok(Order::RollBack(name, reply)) => {
                    let slot = self.slots.get_mut(&name).ok_or_else(|| no_such_plugin(&name));
                    let result = slot.and_then(|slot| slot.roll_back(&mut self.loader, &mut self.events));
                    self.publish();
                    reply.send(result).ok();
                }
                Ok(Order::Stop) | Err(RecvTimeoutError::Disconnected) => return,
                Err(RecvTimeoutError::Timeout) => {}
            }
            if Instant::now() >= next_scan {
                next_scan = self.scan(false);
            }
        }
    }

    /// Returns when to scan next.
    fn scan(&mut self, is_first: bool) -> Instant {
        let (sightings, look_again) = self.folder.scan(is_first);
        for (name, sighting) in sightings {
            match sighting {
                Sighting::Changed(path) => self.take_up(&name, &path),
                Sighting::Gone => {
                    if let Some(slot) = self.slots.remove(&name) {
                        slot.remove(&mut self.events);
                        self.publish();
                    }
                }
            }
        }
        Instant::now() + look_again.unwrap_or(Duration::MAX).min(self.loader.config.rescan_interval.0)
    }

    fn take_up(&mut self, name: &Name, path: &std::path::Path) {
        if !self.slots.contains_key(name) {
            let archive = self.folder.path().and_then(|folder| self.loader.archive(folder, name));
            self.slots.insert(name.clone(), Slot::new(name.clone(), archive, self.sender.clone()));
            self.publish();
        }
        let Some(slot) = self.slots.get_mut(name) else { return };
        let file = folder::read(path, self.loader.config.limits.plugin_file);
        if slot.offer(file, &mut self.loader, &mut self.events).is_err() {
            self.folder.forget();
        }
        if !self.events.is_empty() || slot.take_changed() {
            self.publish();
        }
    }

    fn publish(&mut self) {
        let plugins =
            self.slots.iter().map(|(name, slot)| (name.clone(), Arc::new(slot.plugin(&self.loader.config)))).collect();
        for Event { kind, name, message, .. } in &self.events {
            let (name, message) = (name.as_deref().unwrap_or_default(), message.as_deref().unwrap_or_default());
            match kind {
                EventKind::PluginRejected => tracing::warn!("refused plugin {name}: {message}"),
                EventKind::PluginRolledBack => tracing::warn!("rolled back plugin {name}: {message}"),
                EventKind::PluginRemoved => tracing::info!("removed plugin {name}"),
                EventKind::PluginCanary => tracing::info!("trying out plugin {name} {}", names::clip(message, 12)),
                _ => tracing::info!("loaded plugin {name} {}", names::clip(message, 12)),
            }
        }
        (self.on_change)(plugins, std::mem::take(&mut self.events));
    }
}

pub fn no_such_plugin(name: &str) -> Error {
    Error::not_found(format!(
        "there is no plugin {:?}; `sandmill plugin list` shows those in the folder",
        names::clip(name, 80)
    ))
}

/// The name and the bytes of a plugin file.
pub fn read_file(path: &std::path::Path, limit: Size) -> Result<(Name, Vec<u8>)> {
    let wasm = folder::read(path, limit).map_err(|error| error.at(path.display()))?;
    Ok((path.file_stem().unwrap_or_default().to_string_lossy().into(), wasm))
}
