//! What a config that parses must also meet.

use super::Config;
use crate::model::*;

impl Config {
    pub fn check(&self) -> Result<()> {
        self.admission_limits().check()?;
        for (name, short) in self.types.keys().map(|name| (name, names::canonical_type(name))) {
            if short != name && self.types.contains_key(short) {
                return Err(Error::invalid(format!("{name} and {short} are the same type; give it one table")));
            }
        }
        let intake = self.intake();
        intake.global.check().map_err(|error| error.at("defaults"))?;
        for (name, options) in intake.by_plugin.iter().chain(&intake.by_type) {
            names::check_type(name).and_then(|()| options.check()).map_err(|error| error.at(name))?;
        }
        for (name, spec) in &self.schedules {
            intake
                .check_schedule(name, &ScheduleSpec { task: spec.task.clone().allow_unknown(), ..spec.clone() })
                .map_err(|error| error.at(format_args!("schedules.{name}")))?;
        }
        let intervals = [
            ("rescan_interval", self.rescan_interval),
            ("connection_timeout", self.connection_timeout),
            ("lease", self.lease),
            ("poll_interval", self.poll_interval),
            ("pressure.interval", self.pressure.interval),
            ("compile.timeout", self.compile.timeout),
        ];
        if let Some((name, _)) = intervals.iter().find(|(_, interval)| interval.0.is_zero()) {
            return Err(Error::invalid(format!("{name} must be longer than zero")));
        }
        if [self.pressure.bandwidth_limit, self.pressure.disk_limit].contains(&Some(Size(0))) {
            return Err(Error::invalid("a pressure limit must be more than zero; leave it out to turn the source off"));
        }
        if !(self.pressure.smoothing > 0.0 && self.pressure.smoothing <= 1.0) {
            return Err(Error::invalid("pressure.smoothing is the weight of a new sample, above 0 and up to 1"));
        }
        let counts = [
            ("max_connections", self.max_connections),
            ("cancel_hook_concurrency", self.cancel_hook_concurrency),
            ("limits.missed_runs", self.limits.missed_runs as usize),
        ];
        if let Some((name, _)) = counts.iter().find(|(_, count)| *count == 0) {
            return Err(Error::invalid(format!("{name} must be at least 1")));
        }
        let limits = &self.limits;
        if limits.tag_key.saturating_add(limits.tag_value) > 600 {
            return Err(Error::invalid(
                "limits.tag_key and limits.tag_value may be 600 together, the most that an index holds",
            ));
        }
        if [limits.payload, limits.result, limits.state, limits.log].iter().any(|size| *size > Size::mib(256)) {
            return Err(Error::invalid("limits.payload, result, state and log may be 256 MiB at most"));
        }
        Ok(())
    }
}
