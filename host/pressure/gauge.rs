//! Turns samples into smoothed rates and pressure. Time is passed in.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::{PressureConfig, Sample};
use crate::model::*;
use crate::policy::admission::Conditions;
use crate::policy::progress::smooth;

#[derive(Default)]
pub struct Gauge {
    last: Option<(IoBytes, Instant)>,
    /// Bytes per second.
    rates: [f64; 4],
    peak_io: IoBytes,
    memory: Option<f64>,
    cpu: Option<f64>,
    embedded: Vec<(String, f64)>,
    pushed: BTreeMap<String, (f64, Instant)>,
}

fn share(value: f64) -> f64 {
    if value.is_nan() { 0.0 } else { value.clamp(0.0, 1.0) }
}

impl Gauge {
    const MOST_PUSHED: usize = 100;

    pub fn record(&mut self, sample: Sample, embedded: Vec<(String, f64)>, smoothing: f64, now: Instant) {
        if let Some((totals, then)) = self.last.replace((sample.io, now)).filter(|(_, then)| now > *then) {
            // A total falls when a disk or an interface goes away.
            for (rate, bytes) in self.rates.iter_mut().zip(sample.io.zip(totals, u64::saturating_sub).axes()) {
                *rate = smooth(Some(*rate), bytes as f64 / (now - then).as_secs_f64(), smoothing);
            }
            self.peak_io = self.peak_io.zip(IoBytes::from_axes(self.rates.map(|rate| rate as u64)), u64::max);
        }
        self.memory = Some(smooth(self.memory, share(sample.memory), smoothing));
        self.cpu = Some(smooth(self.cpu, share(sample.cpu), smoothing));
        self.embedded = embedded;
    }

    pub fn push(&mut self, name: String, value: Option<(f64, Duration)>, now: Instant) -> Result<()> {
        self.pushed.remove(&name);
        if value.is_some() && self.pushed.len() >= Self::MOST_PUSHED {
            return Err(Error::too_large(format!(
                "there may be {} pushed sources of pressure at most",
                Self::MOST_PUSHED
            )));
        }
        self.pushed.extend(value.map(|(value, ttl)| (name, (value, now + Span::from(ttl).0))));
        Ok(())
    }

    pub fn next_expiry(&self) -> Option<Instant> {
        self.pushed.values().map(|(_, expiry)| *expiry).min()
    }

    pub fn conditions(&mut self, config: &PressureConfig, now: Instant) -> Conditions {
        self.pushed.retain(|_, (_, expiry)| *expiry > now);
        let [disk_read, disk_write, net_rx, net_tx] = self.rates;
        let built_in = [
            ("memory", self.memory.filter(|_| config.memory)),
            ("cpu", self.cpu.filter(|_| config.cpu)),
            ("network", config.bandwidth_limit.map(|limit| net_rx.max(net_tx) / limit.0 as f64)),
            ("disk", config.disk_limit.map(|limit| disk_read.max(disk_write) / limit.0 as f64)),
        ];
        let built_in = built_in.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value?)));
        let pushed = self.pushed.iter().map(|(name, (value, _))| (name.clone(), *value));
        let mut sources = BTreeMap::<String, f64>::new();
        for (name, value) in built_in.chain(self.embedded.iter().cloned()).chain(pushed) {
            let highest = sources.entry(name).or_default();
            *highest = highest.max((share(value) * 1000.0).round() / 1000.0);
        }
        Conditions {
            pressure: Pressure { level: sources.values().copied().fold(0.0, f64::max), sources },
            peak_io: self.peak_io,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn totals_become_smoothed_rates_and_the_peak_stays() {
        let config = PressureConfig { bandwidth_limit: Some(Size(1000)), ..PressureConfig::default() };
        let (mut gauge, start) = (Gauge::default(), Instant::now());
        let levels = [(0, 5_000_000), (1, 5_001_000), (2, 5_002_000), (3, 5_002_000)].map(|(second, net_rx)| {
            let now = start + Duration::from_secs(second);
            gauge.record(
                Sample { io: IoBytes { net_rx, ..IoBytes::default() }, ..Sample::default() },
                Vec::new(),
                config.smoothing,
                now,
            );
            gauge.conditions(&config, now).pressure.level
        });
        assert_eq!(levels, [0.0, 0.3, 0.51, 0.357]);
        assert_eq!(gauge.peak_io.net_rx, 510);
    }

    #[test]
    fn smoothing_is_the_weight_of_a_new_sample() {
        let (mut gauge, now) = (Gauge::default(), Instant::now());
        for memory in [0.0, 1.0] {
            gauge.record(Sample { memory, ..Sample::default() }, Vec::new(), 0.75, now);
        }
        assert_eq!(gauge.memory, Some(0.75));
    }

    #[test]
    fn a_pushed_value_expires() {
        let (mut gauge, now, ttl) = (Gauge::default(), Instant::now(), Duration::from_secs(5));
        gauge.push("db".into(), Some((0.8, ttl)), now).unwrap();
        assert_eq!(
            [now, now + ttl].map(|time| gauge.conditions(&PressureConfig::default(), time).pressure.level),
            [0.8, 0.0]
        );
    }
}
