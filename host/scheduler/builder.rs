use std::any::TypeId;
use std::path::PathBuf;
use std::sync::Arc;

use tokio::runtime::Handle;
use tokio::sync::{oneshot, watch};

use super::catalog::{Current, Sources};
use super::core::Core;
use super::engine::Engine;
use super::handle::{Owner, Scheduler, Shared};
use super::mailbox::Mailbox;
use super::reload::{ConfigSource, keep_reloading};
use super::runner::Runner;
use super::services::{AppState, StoreServices};
use crate::config::Config;
use crate::model::*;
use crate::pressure::{Instruments, Monitor, PressureSource, Sampler};
use crate::registry::{Registry, Source};
use crate::store::{Listener, Location, Readers, Store};

/// Sets up a [`Scheduler`]. What is set here wins over the config.
#[derive(Default)]
#[must_use]
pub struct Builder {
    pub(crate) config: ConfigSource,
    /// In place of a folder.
    pub(crate) plugin_file: Option<PathBuf>,
    compiler: Option<PathBuf>,
    is_held: bool,
    app_state: AppState,
    instruments: Instruments,
}

impl Builder {
    /// A SQLite file, or a `postgres://` URL. The default is `sandmill.db`.
    pub fn database(mut self, location: impl Into<PathBuf>) -> Self {
        let location = location.into();
        self.config.adjustments.push(Arc::new(move |config| config.database = Some(location.clone())));
        self
    }

    /// The plugin folder. Without one, here or in the config, only native executors run.
    pub fn plugins(mut self, folder: impl Into<PathBuf>) -> Self {
        let folder = folder.into();
        self.config.adjustments.push(Arc::new(move |config| config.plugin_dir = Some(folder.clone())));
        self
    }

    /// Reads the config from this file, and again whenever it changes.
    pub fn config_file(mut self, path: impl Into<PathBuf>) -> Self {
        self.config.file = Some(path.into());
        self
    }

    /// The config, as the text of a `sandmill.toml`. It applies when there is no [`config_file`](Self::config_file).
    pub fn config(mut self, toml: impl Into<String>) -> Self {
        self.config.text = toml.into();
        self
    }

    /// The number of slots. The default is four per core.
    pub fn concurrency(mut self, slots: u32) -> Self {
        self.config.adjustments.push(Arc::new(move |config| config.concurrency = slots));
        self
    }

    /// Compiles plugins by running this `sandmill` binary under the `[compile]` budget, and not in this process.
    /// It must be of the same version as the library.
    pub fn compiler(self, program: impl Into<PathBuf>) -> Self {
        Self { compiler: Some(program.into()), ..self }
    }

    /// Starts no task and fires no schedule until [`Scheduler::start_dispatch`], so that executors can be registered
    /// first.
    pub fn hold_dispatch(self) -> Self {
        Self { is_held: true, ..self }
    }

    /// Gives native executors a value, which they find by its type with [`Context::app_state`](crate::Context::app_state).
    pub fn app_state<T: Send + Sync + 'static>(mut self, value: T) -> Self {
        self.app_state.insert(TypeId::of::<T>(), Arc::new(value));
        self
    }

    /// Replaces the readings of the machine's counters.
    pub fn sampler(mut self, sampler: impl Sampler) -> Self {
        self.instruments.sampler = Some(Box::new(sampler));
        self
    }

    /// Adds a named source of pressure.
    pub fn pressure_source(mut self, name: impl Into<String>, source: impl PressureSource) -> Self {
        self.instruments.sources.push((name.into(), Arc::new(source)));
        self
    }

    /// Opens the database, recovers from a crash, and loads the plugins that are in the folder.
    /// Native executors run on the Tokio runtime that this is called on.
    pub async fn start(self) -> Result<Scheduler> {
        let stamp = self.config.stamp();
        let config = Arc::new(self.config.load()?);
        let location = Location::or_default(config.database.clone());
        let (mailbox, readers) = (Arc::new(Mailbox::default()), Readers::new(location.clone()));
        let services =
            Arc::new(StoreServices { mailbox: mailbox.clone(), readers: readers.clone(), app_state: self.app_state });
        let (plugins, natives, elsewhere) = Default::default();
        // Nothing starts before the plugins have loaded, or the first to load would go first.
        let sources =
            Sources { config: config.clone(), plugins, natives, elsewhere, is_held: true, is_draining: false };
        let guests = GuestRuntime::new()?;
        let (stopped, has_stopped) = watch::channel(());
        let shared = Arc::new(Shared {
            catalog: Current::new(sources, services.clone()),
            runner: Arc::new(Runner::new(services, guests.handle.clone(), Handle::current())),
            events: Arc::default(),
            telemetry: Default::default(),
            health: Ok(()).into(),
            sizes: Default::default(),
            mailbox: mailbox.clone(),
            readers,
        });
        let (ready, started) = oneshot::channel();
        let (writer, writer_config) = (shared.clone(), config.clone());
        let thread = std::thread::Builder::new().name("sandmill-writer".into()).spawn(move || {
            write(&location, &writer_config, &writer, ready);
            writer.mailbox.close();
            writer.events.close();
            *writer.health.lock() = Err(Error::stopped());
            drop((guests, stopped));
        });
        thread.map_err(|error| Error::setup(error.to_string()))?;
        let monitor = Monitor::start(config.pressure.clone(), self.instruments, move |now| {
            mailbox.post(|mail| mail.conditions = Some(now))
        });
        let mut owner = Owner { shared: shared.clone(), monitor: monitor?, registry: None, has_stopped };
        started.await.map_err(|_| Error::stopped())??;

        if let Some(source) =
            self.plugin_file.map(Source::File).or_else(|| config.plugin_dir.clone().map(Source::Folder))
        {
            let shared = shared.clone();
            let registry = Registry::start(source, config.clone(), self.compiler, move |plugins, events| {
                shared.catalog.change(|sources| sources.plugins = plugins);
                shared.mailbox.post(|mail| mail.events.extend(events));
            });
            owner.registry = Some(registry.await?);
        }
        let scheduler = Scheduler(Arc::new(owner));
        scheduler.change_catalog(|sources| sources.is_held = self.is_held).await?;
        if self.config.file.is_some() {
            tokio::spawn(keep_reloading(self.config, config, stamp, Arc::downgrade(&scheduler.0)));
        }
        Ok(scheduler)
    }
}

fn write(location: &Location, config: &Config, shared: &Arc<Shared>, ready: oneshot::Sender<Result<()>>) {
    let start = || {
        let patience = (config.lease.0 / 2).max(std::time::Duration::from_secs(2));
        let store = Store::open(location, config.durability, patience)?;
        let name = config.node_name.clone().or_else(|| sysinfo::System::host_name().ok()).unwrap_or_default();
        let mailbox = shared.mailbox.clone();
        let listener = match location {
            Location::Postgres(url) => {
                Some(Listener::start(url, move |number| mailbox.post(|mail| mail.announced = Some(number)))?)
            }
            Location::File(_) => None,
        };
        Ok((Engine::start(Core::new(store, name.into(), config.lease.0, fastrand::u64(..)), shared.clone())?, listener))
    };
    match start() {
        Ok((engine, _listener)) => {
            ready.send(Ok(())).ok();
            engine.run();
        }
        Err(error) => drop(ready.send(Err(error))),
    }
}

/// Guests have threads of their own, so that one that spins cannot delay the caller's tasks or timers.
struct GuestRuntime {
    handle: Handle,
    runtime: Option<tokio::runtime::Runtime>,
}

impl GuestRuntime {
    fn new() -> Result<Self> {
        let runtime = tokio::runtime::Builder::new_multi_thread().thread_name("sandmill-guest").enable_all().build();
        let runtime = runtime.map_err(|error| Error::setup(error.to_string()))?;
        Ok(Self { handle: runtime.handle().clone(), runtime: Some(runtime) })
    }
}

impl Drop for GuestRuntime {
    /// A guest's file call may block for ever, so this does not wait.
    fn drop(&mut self) {
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}
