//! Samples from the operating system.
//!
//! Of sysinfo's counters, those named `total_*` are running totals. The others are changes since its last refresh.

use std::time::Instant;

use sysinfo::{DiskRefreshKind, Disks, Networks, ProcessRefreshKind, ProcessesToUpdate, System};

use super::{PressureConfig, Sample};
use crate::model::*;

#[derive(Default)]
pub struct SystemSampler {
    system: Option<System>,
    disks: Option<Disks>,
    networks: Option<Networks>,
    /// The configured interfaces that the last sample did not find.
    missing: Vec<String>,
    /// The CPU seconds of this process and of its container at the last sample.
    cpu_seconds: Option<(Instant, f64, Option<f64>)>,
}

impl SystemSampler {
    pub fn sample(&mut self, config: &PressureConfig) -> Sample {
        let ((disk_read, disk_write), (net_rx, net_tx)) =
            (self.disk().unwrap_or_default(), self.network(config).unwrap_or_default());
        let (memory, cpu) = (config.memory || config.cpu).then(|| self.load()).flatten().unwrap_or_default();
        Sample { io: IoBytes { disk_read, disk_write, net_rx, net_tx }, memory, cpu }
    }

    fn disk(&mut self) -> Option<(u64, u64)> {
        let disks = self.disks.take().or_else(|| Disks::new().ok())?;
        let disks = self.disks.insert(disks);
        disks.refresh_specifics(true, DiskRefreshKind::nothing().with_io_usage());
        // A device is listed once for each of its mounts.
        let devices: Map<_, _> = disks.iter().map(|disk| (disk.name(), disk.usage())).collect();
        Some(devices.values().fold((0, 0), |(read, written), usage| {
            (read + usage.total_read_bytes, written + usage.total_written_bytes)
        }))
    }

    fn network(&mut self, config: &PressureConfig) -> Option<(u64, u64)> {
        let networks = self.networks.take().or_else(|| Networks::new().ok())?;
        let networks = self.networks.insert(networks);
        networks.refresh(true);
        let is_missing = |listed: &&String| networks.iter().all(|(name, _)| **name != ***listed);
        let missing: Vec<_> = config.interfaces.iter().filter(is_missing).cloned().collect();
        for name in missing.iter().filter(|name| !self.missing.contains(name)) {
            tracing::warn!("pressure.interfaces names {name}, but this machine has no such interface");
        }
        self.missing = missing;
        let counted = networks.iter().filter(|(name, _)| {
            config.interfaces.is_empty() || config.interfaces.iter().any(|listed| **name == **listed)
        });
        Some(counted.fold((0, 0), |(rx, tx), (_, data)| (rx + data.total_received(), tx + data.total_transmitted())))
    }

    fn load(&mut self) -> Option<(f64, f64)> {
        let system = self.system.take().or_else(|| System::new().ok())?;
        let (system, pid) = (self.system.insert(system), sysinfo::get_current_pid().ok()?);
        system.refresh_memory();
        system.refresh_cpu_usage();
        system.refresh_processes_specifics(
            ProcessesToUpdate::Some(&[pid]),
            true,
            ProcessRefreshKind::nothing().with_cpu(),
        );
        let process = system.process(pid)?;
        let container = process.cgroup_limits().map(|limits| (limits.rss, limits.total_memory));
        let memory = memory_share(
            (system.total_memory().saturating_sub(system.available_memory()), system.total_memory()),
            container,
        );

        let (now, own, quota) = (Instant::now(), process.accumulated_cpu_time() as f64 / 1000.0, container_cpu());
        let Some((then, own_before, used_before)) = self.cpu_seconds.replace((now, own, quota.map(|(used, _)| used)))
        else {
            return Some((memory, 0.0));
        };
        let seconds = (now - then).as_secs_f64();
        let own_cores = (own - own_before) / seconds;
        let on_host = f64::from(system.global_cpu_usage()) / 100.0 - own_cores / system.cpus().len().max(1) as f64;
        let in_container =
            quota.zip(used_before).map(|((used, cores), before)| ((used - before) / seconds - own_cores) / cores);
        Some((memory, on_host.max(in_container.unwrap_or(0.0))))
    }
}

/// Each pair is the bytes in use without the page cache, and the bytes in all. The tighter one counts.
fn memory_share(host: (u64, u64), container: Option<(u64, u64)>) -> f64 {
    container.into_iter().chain([host]).map(|(used, total)| used as f64 / total.max(1) as f64).fold(0.0, f64::max)
}

/// The CPU seconds that this container has used and the cores that it may use, if it has a quota.
fn container_cpu() -> Option<(f64, f64)> {
    let read = |name: &str| std::fs::read_to_string(format!("/sys/fs/cgroup/{name}")).ok();
    let (limit, statistics) = (read("cpu.max")?, read("cpu.stat")?);
    let (quota, period) = limit.trim().split_once(' ')?;
    let used: f64 = statistics.lines().find_map(|line| line.strip_prefix("usage_usec "))?.parse().ok()?;
    Some((used / 1e6, quota.parse::<f64>().ok()? / period.parse::<f64>().ok()?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn memory_follows_the_container_and_leaves_out_its_page_cache() {
        let (host, limit) = ((2 << 30, 64 << 30), 512 << 20);
        // 464 MiB are charged to the container, and 400 MiB of them are page cache.
        assert_eq!(memory_share(host, Some((64 << 20, limit))), 0.125);
        assert_eq!(memory_share(host, Some((480 << 20, limit))), 0.9375);
    }

    #[test]
    fn the_real_machine_gives_plausible_figures() {
        let sample = SystemSampler::default().sample(&PressureConfig { memory: true, ..PressureConfig::default() });
        assert!(sample.memory > 0.0 && sample.memory < 1.0, "{sample:?}");
    }
}
