//! The engine that all plugins share.

use std::hash::{Hash, Hasher};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Weak};
use std::thread::Thread;
use std::time::Duration;

use wasmtime::{Config, Enabled, Engine, InstanceAllocationStrategy, PoolingAllocationConfig, component};

use super::guest::Guest;
use super::{GuestLimits, Kind, contract, files, preview1, request_line};
use crate::model::*;

/// How memories are laid out. Compiled code is valid for one layout only.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Layout {
    /// 4 GiB of address space each, so that code needs no bounds checks.
    Roomy,
    /// For a process with little address space.
    Compact,
}

fn config(layout: Layout) -> Config {
    let mut config = Config::new();
    config.epoch_interruption(true).wasm_backtrace_max_frames(None).generate_address_map(false);
    if layout == Layout::Compact {
        config.memory_reservation(0).memory_guard_size(64 << 10).memory_reservation_for_growth(16 << 20);
    }
    config
}

fn pool(instances: u32) -> PoolingAllocationConfig {
    let mut pool = PoolingAllocationConfig::new();
    pool.total_component_instances(instances).total_stacks(instances).total_gc_heaps(instances);
    pool.total_core_instances(instances * 64).total_memories(instances * 2).total_tables(instances * 4);
    pool.max_core_instances_per_component(64).max_memories_per_component(8).max_tables_per_component(16);
    pool.max_memories_per_module(8).max_tables_per_module(8).table_elements(GuestLimits::MOST_TABLE_ELEMENTS);
    pool.max_core_instance_size(4 << 20).max_component_instance_size(16 << 20).max_unused_warm_slots(32);
    // With the scan, a slot is reset by rewriting the few pages that a guest has touched.
    let resident = if PoolingAllocationConfig::is_pagemap_scan_available() { 4 << 20 } else { 64 << 10 };
    pool.pagemap_scan(Enabled::Auto).linear_memory_keep_resident(resident).table_keep_resident(1 << 20);
    pool
}

/// Compiles without needing a [`Runtime`], so that a child process can do it.
pub fn precompile(wasm: &[u8], kind: Kind, layout: Layout) -> Result<Vec<u8>> {
    let compiled = Engine::new(&config(layout)).and_then(|engine| match kind {
        Kind::Module => engine.precompile_module(wasm),
        Kind::Component | Kind::Command => engine.precompile_component(wasm),
    });
    compiled.map_err(|error| {
        Error::invalid(format!("it does not compile ({}); rebuild it", names::clip(&format!("{error:#}"), 500)))
    })
}

pub struct Runtime {
    pub(super) engine: Engine,
    pub(super) components: component::Linker<Guest>,
    pub(super) modules: wasmtime::Linker<Guest>,
    pub layout: Layout,
    /// Instances that `reuse` keeps idle. They may take up half of the pool.
    pub(super) idle_places: Arc<tokio::sync::Semaphore>,
    pool_warning: std::sync::Once,
    clock: Arc<Clock>,
    ticker: Thread,
}

#[derive(Default)]
struct Clock {
    running_guests: AtomicUsize,
    parked: AtomicBool,
}

/// Keeps the epoch ticking.
pub(super) struct Ticking<'a>(&'a Clock);

impl Runtime {
    const TICK: Duration = Duration::from_millis(5);

    /// `guests` is how many are expected to be alive at once.
    pub fn new(guests: u32) -> Result<Self> {
        Self::build(guests.saturating_mul(2).clamp(1024, 4096))
            .map_err(|error| Error::setup(format!("cannot start the WebAssembly engine: {error:#}")))
    }

    fn build(instances: u32) -> wasmtime::Result<Self> {
        let pooled = Engine::new(
            config(Layout::Roomy).allocation_strategy(InstanceAllocationStrategy::Pooling(pool(instances))),
        );
        let (engine, layout) = match pooled {
            Ok(engine) => (engine, Layout::Roomy),
            Err(error) => {
                tracing::warn!(
                    "cannot reserve the instance pool, so falling back to on-demand allocation, which is slower: {error}"
                );
                (Engine::new(&config(Layout::Compact))?, Layout::Compact)
            }
        };
        let mut components = component::Linker::new(&engine);
        wasmtime_wasi::p2::add_to_linker_async(&mut components)?;
        wasmtime_wasi_http::p2::add_only_http_to_linker_async(&mut components)?;
        contract::link(&mut components)?;
        files::link(components.allow_shadowing(true))?;
        request_line::link(&mut components)?;
        let mut modules = wasmtime::Linker::new(&engine);
        preview1::link(&mut modules)?;

        let clock = Arc::new(Clock::default());
        let (ticked, watched) = (engine.clone(), Arc::downgrade(&clock));
        let ticker =
            std::thread::Builder::new().name("sandmill-epoch".into()).spawn(move || tick(&ticked, &watched))?;
        let idle_places = Arc::new(tokio::sync::Semaphore::new(instances as usize / 2));
        Ok(Self {
            engine,
            components,
            modules,
            layout,
            idle_places,
            pool_warning: std::sync::Once::new(),
            clock,
            ticker: ticker.thread().clone(),
        })
    }

    /// Differs whenever compiled code would.
    pub fn fingerprint(&self) -> u64 {
        let mut hasher = std::hash::DefaultHasher::new();
        self.engine.precompile_compatibility_hash().hash(&mut hasher);
        hasher.finish()
    }

    pub(super) fn warn_of_full_pool(&self) {
        self.pool_warning.call_once(|| {
            tracing::warn!("the instance pool is full, so tasks wait; it is sized at the start, from `concurrency`");
        });
    }

    pub(super) fn keep_ticking(&self) -> Ticking<'_> {
        self.clock.running_guests.fetch_add(1, Ordering::SeqCst);
        if self.clock.parked.load(Ordering::SeqCst) {
            self.ticker.unpark();
        }
        Ticking(&self.clock)
    }
}

fn tick(engine: &Engine, clock: &Weak<Clock>) {
    while let Some(clock) = clock.upgrade() {
        clock.parked.store(true, Ordering::SeqCst);
        if clock.running_guests.load(Ordering::SeqCst) == 0 {
            std::thread::park();
        }
        clock.parked.store(false, Ordering::SeqCst);
        drop(clock);
        std::thread::sleep(Runtime::TICK);
        engine.increment_epoch();
    }
}

impl Drop for Ticking<'_> {
    fn drop(&mut self) {
        self.0.running_guests.fetch_sub(1, Ordering::SeqCst);
    }
}

impl Drop for Runtime {
    fn drop(&mut self) {
        // Keeps the ticker from parking again before it sees that the clock has gone.
        self.clock.running_guests.fetch_add(1, Ordering::SeqCst);
        self.ticker.unpark();
    }
}
