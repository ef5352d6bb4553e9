//! How hard the machine is pressed: samplers, sources, and the thread that polls them.

mod gauge;
mod system;

use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use gauge::Gauge;
use serde::Deserialize;

use crate::model::*;
use crate::policy::admission::Conditions;

/// Reads the machine's counters. The default reads them from the operating system.
pub trait Sampler: Send + 'static {
    /// Called once per `pressure.interval`.
    fn sample(&mut self) -> Sample;
}

/// One reading of a [`Sampler`].
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub struct Sample {
    /// Running totals, not the bytes since the last sample.
    pub io: IoBytes,
    /// The share of memory in use, from 0 to 1, without the page cache.
    pub memory: f64,
    /// The share of the CPU that other processes use, from 0 to 1.
    pub cpu: f64,
}

/// A source of pressure in the program that embeds the scheduler. Any `Fn() -> f64` is one.
pub trait PressureSource: Send + Sync + 'static {
    /// From 0 to 1. Called once per `pressure.interval`.
    fn pressure(&self) -> f64;
}

impl<F: Fn() -> f64 + Send + Sync + 'static> PressureSource for F {
    fn pressure(&self) -> f64 {
        self()
    }
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct PressureConfig {
    pub memory: bool,
    pub cpu: bool,
    pub bandwidth_limit: Option<Size>,
    pub disk_limit: Option<Size>,
    /// The network interfaces that count. All do, if it is empty.
    pub interfaces: Vec<String>,
    pub interval: Span,
    /// The weight of a new sample.
    pub smoothing: f64,
}

impl Default for PressureConfig {
    fn default() -> Self {
        Self {
            memory: false,
            cpu: false,
            bandwidth_limit: None,
            disk_limit: None,
            interfaces: Vec::new(),
            interval: Span::seconds(1),
            smoothing: crate::policy::progress::SMOOTHING,
        }
    }
}

#[derive(Default)]
pub(crate) struct Instruments {
    pub sampler: Option<Box<dyn Sampler>>,
    pub sources: Vec<(String, Arc<dyn PressureSource>)>,
}

enum Order {
    Configure(PressureConfig),
    Push(String, Option<(f64, Duration)>, tokio::sync::oneshot::Sender<Result<Pressure>>),
}

/// Samples until it is dropped.
pub(crate) struct Monitor(mpsc::Sender<Order>);

impl Monitor {
    pub fn start(
        config: PressureConfig,
        instruments: Instruments,
        on_change: impl Fn(Conditions) + Send + 'static,
    ) -> Result<Self> {
        let (sender, orders) = mpsc::channel();
        let thread = std::thread::Builder::new().name("sandmill-pressure".into());
        thread
            .spawn(move || watch(config, instruments, &orders, on_change))
            .map_err(|error| Error::setup(error.to_string()))?;
        Ok(Self(sender))
    }

    pub fn configure(&self, config: PressureConfig) {
        self.0.send(Order::Configure(config)).ok();
    }

    /// Sets a named value for a time, or clears it.
    pub async fn push(&self, name: &str, value: Option<(f64, Duration)>) -> Result<Pressure> {
        names::check_identifier("name for a source of pressure", name)?;
        if value.is_some_and(|(value, _)| !(0.0..=1.0).contains(&value)) {
            return Err(Error::invalid("a pressure value must be from 0 to 1"));
        }
        let (reply, answer) = tokio::sync::oneshot::channel();
        self.0.send(Order::Push(name.into(), value, reply)).ok();
        answer.await.map_err(|_| Error::stopped())?
    }
}

fn watch(
    mut config: PressureConfig,
    mut instruments: Instruments,
    orders: &mpsc::Receiver<Order>,
    on_change: impl Fn(Conditions),
) {
    let (mut gauge, mut system, mut published) =
        (Gauge::default(), system::SystemSampler::default(), Conditions::default());
    let mut next_sample = Instant::now();
    loop {
        let mut pushed = None;
        match orders.recv_timeout(
            gauge.next_expiry().unwrap_or(next_sample).min(next_sample).saturating_duration_since(Instant::now()),
        ) {
            Ok(Order::Configure(new)) => (config, next_sample) = (new, Instant::now()),
            Ok(Order::Push(name, value, reply)) => pushed = Some((gauge.push(name, value, Instant::now()), reply)),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return,
        }
        let now = Instant::now();
        if now >= next_sample {
            next_sample = now + config.interval.0;
            let sample =
                instruments.sampler.as_mut().map_or_else(|| system.sample(&config), |sampler| sampler.sample());
            gauge.record(
                sample,
                instruments.sources.iter().map(|(name, source)| (name.clone(), source.pressure())).collect(),
                config.smoothing,
                now,
            );
        }
        let conditions = gauge.conditions(&config, now);
        if conditions != published {
            published = conditions.clone();
            on_change(conditions);
        }
        if let Some((result, reply)) = pushed {
            reply.send(result.map(|()| published.pressure.clone())).ok();
        }
    }
}
