//! The limits, the pauses and the state of the node, in the form in which the gates consult them.

use std::time::Duration;

use crate::model::*;

/// What a node has measured about its machine.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Conditions {
    pub pressure: Pressure,
    /// The highest smoothed bytes per second so far.
    pub peak_io: IoBytes,
}

#[derive(Clone, Default)]
pub struct Rules {
    pub limits: Limits,
    pub(super) scopes: Map<Scope, ScopeLimits>,
    pub pauses: Map<Scope, Pause>,
    /// The types that this node can run.
    pub(super) served: Set<Name>,
    /// False while dispatch is held, and during shutdown.
    pub dispatching: bool,
    pub(super) shares_fairly: bool,
}

impl Rules {
    pub fn new<'a>(
        limits: Limits,
        pauses: impl Iterator<Item = &'a Pause>,
        served: Set<Name>,
        dispatching: bool,
    ) -> Self {
        Self {
            scopes: limits.scopes().map(|(scope, limits)| (scope, limits.clone())).collect(),
            shares_fairly: limits.groups.values().any(|group| group.weight.is_some() || group.min_slots.is_some()),
            pauses: pauses.filter_map(|pause| Some((pause.scope().ok()?, pause.clone()))).collect(),
            limits,
            served,
            dispatching,
        }
    }

    pub fn of_group(&self, group: &Name) -> Option<&ScopeLimits> {
        self.scopes.get(&Scope::Group(group.clone()))
    }

    /// The most urgent priority that waits under this pressure.
    pub(super) fn throttled_from(&self, conditions: &Conditions) -> Option<Priority> {
        let passed = self.limits.throttle.iter().filter(|step| conditions.pressure.level > step.above);
        passed.map(|step| step.priority).min()
    }

    pub fn io_capacity(&self, conditions: &Conditions) -> IoBytes {
        let least = self.limits.io_budget.least_capacity;
        let choose = |configured, peak: u64| if configured > 0 { configured } else { peak.max(least) };
        self.limits.io_capacity.zip(conditions.peak_io, choose)
    }

    /// The priority of a task that has been due for `waited`.
    pub fn aged(&self, priority: Priority, waited: Duration) -> Priority {
        let aging = self.limits.aging;
        if !aging.enabled || priority <= aging.up_to {
            return priority;
        }
        let levels = waited.saturating_sub(aging.after).as_millis() / aging.interval.as_millis().max(1);
        Priority(priority.0.saturating_sub(levels.try_into().unwrap_or(u8::MAX))).max(aging.up_to)
    }

    pub fn interrupts(&self, task_type: &Name, group: Option<&Name>) -> bool {
        Scope::of(task_type, group)
            .chain([Scope::Everything])
            .any(|scope| self.pauses.get(&scope).is_some_and(|pause| pause.interrupt))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn aging_raises_one_level_per_interval_up_to_high_and_never_demotes() {
        let mut rules = Rules::default();
        let aged = |rules: &Rules, level, seconds| rules.aged(Priority(level), Duration::from_secs(seconds)).0;
        assert_eq!(aged(&rules, 128, 100_000), 128);
        rules.limits.aging.enabled = true;
        assert_eq!([359, 360, 900, 100_000].map(|seconds| aged(&rules, 128, seconds)), [128, 127, 118, 64]);
        assert_eq!(aged(&rules, 3, 100_000), 3);
    }
}
