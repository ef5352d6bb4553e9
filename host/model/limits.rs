//! The settings of the admission gates.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::*;

/// The admission limits. They have the same names in the config file and in a change made at run time.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Limits {
    /// The slots of each node.
    pub concurrency: u32,
    /// The limit of every group that has none of its own. 0 is unlimited.
    pub group_concurrency: u32,
    /// Submissions are refused while this many tasks are queued. 0 is unlimited.
    pub max_pending: u64,
    /// How many preempted guests may be kept frozen.
    pub max_frozen: u32,
    /// Whether a task with no estimate takes its type's recent average IO.
    pub learn_io: bool,
    /// Bytes per second on each axis. 0 stands for the highest rate seen.
    pub io_capacity: IoBytes,
    /// How much of that capacity running tasks may claim.
    pub io_budget: IoBudget,
    /// Which priorities wait under which pressure.
    pub throttle: Vec<ThrottleStep>,
    /// How waiting raises a priority.
    pub aging: Aging,
    /// Limits by plugin.
    pub plugins: BTreeMap<String, ScopeLimits>,
    /// Limits by type.
    pub types: BTreeMap<String, ScopeLimits>,
    /// Limits by group.
    pub groups: BTreeMap<String, ScopeLimits>,
}

impl Default for Limits {
    fn default() -> Self {
        let step = |above, priority| ThrottleStep { above, priority };
        Self {
            concurrency: 4,
            group_concurrency: 0,
            max_pending: 0,
            max_frozen: 16,
            learn_io: false,
            io_capacity: IoBytes::default(),
            io_budget: IoBudget::default(),
            throttle: vec![step(0.5, Priority::BACKGROUND), step(0.75, Priority::NORMAL)],
            aging: Aging::default(),
            plugins: BTreeMap::new(),
            types: BTreeMap::new(),
            groups: BTreeMap::new(),
        }
    }
}

/// The limits of one plugin, type or group.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct ScopeLimits {
    /// How many tasks may run at once, across all nodes. 0 is unlimited.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub concurrency: Option<u32>,
    /// How often tasks may start, across all nodes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rate: Option<Rate>,
    /// How many may start at once after a quiet spell. The default is the rate's count.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub burst: Option<u32>,
    /// A group's share of the slots, against a default of 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub weight: Option<u32>,
    /// The slots that a group gets before weights count.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub min_slots: Option<u32>,
    /// Submissions to a group are refused while this many of its tasks are queued. 0 is unlimited.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_pending: Option<u64>,
}

/// On each axis, the estimates of running tasks must fit into `share` of the capacity over `window`.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct IoBudget {
    /// Above 0 and up to 1.
    pub share: f64,
    /// The time in which the estimated bytes should have moved.
    #[serde(with = "as_span")]
    #[schema(value_type = Span)]
    pub window: std::time::Duration,
    /// The bytes per second that an axis with no `io_capacity` is taken to have at least.
    #[serde(deserialize_with = "bytes_with_units")]
    pub least_capacity: u64,
}

impl Default for IoBudget {
    fn default() -> Self {
        Self { share: 0.8, window: Span::seconds(2).0, least_capacity: 100_000_000 }
    }
}

impl IoBudget {
    pub(crate) fn of(self, capacity: u64) -> u128 {
        (capacity as f64 * self.share * self.window.as_secs_f64()).round() as u128
    }
}

/// Above this pressure, tasks of this priority and all less urgent ones wait.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct ThrottleStep {
    /// From 0 to 1.
    pub above: f64,
    /// The most urgent priority that waits.
    pub priority: Priority,
}

/// Raises the priority of a waiting task by one level per `interval`, starting `after` it became due.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Aging {
    /// Off by default.
    pub enabled: bool,
    /// The wait before aging starts.
    #[serde(with = "as_span")]
    #[schema(value_type = Span)]
    pub after: std::time::Duration,
    /// The wait per level.
    #[serde(with = "as_span")]
    #[schema(value_type = Span)]
    pub interval: std::time::Duration,
    /// The most urgent priority that aging gives.
    pub up_to: Priority,
}

impl Default for Aging {
    fn default() -> Self {
        Self { enabled: false, after: Span::seconds(300).0, interval: Span::seconds(60).0, up_to: Priority::HIGH }
    }
}

impl Limits {
    pub(crate) const MOST_SLOTS: u32 = 10_000;

    pub(crate) fn scopes(&self) -> impl Iterator<Item = (Scope, &ScopeLimits)> {
        let plugins = self.plugins.iter().map(|(name, limits)| (Scope::Plugin(name.into()), limits));
        let types = self.types.iter().map(|(name, limits)| (Scope::Type(names::canonical_type(name).into()), limits));
        plugins.chain(types).chain(self.groups.iter().map(|(name, limits)| (Scope::Group(name.into()), limits)))
    }

    /// These limits with a merge patch applied, not yet checked.
    pub(crate) fn merged(&self, patch: &serde_json::Value) -> Result<Self> {
        let mut merged = serde_json::to_value(self).map_err(|error| Error::invalid(error.to_string()))?;
        json::merge(&mut merged, patch);
        json::from_value(&merged)
    }

    /// These limits under the stored changes. A `burst` whose rate has since gone has no effect.
    pub(crate) fn overridden(&self, overrides: &serde_json::Value) -> Result<Self> {
        let mut limits = self.merged(overrides)?;
        for scope in [&mut limits.plugins, &mut limits.types, &mut limits.groups] {
            scope.values_mut().filter(|scope| scope.rate.is_none()).for_each(|scope| scope.burst = None);
        }
        limits.check().map(|()| limits)
    }

    pub(crate) fn check(&self) -> Result<()> {
        let require = |holds: bool, message: &str| if holds { Ok(()) } else { Err(Error::invalid(message)) };
        require(
            (1..=Self::MOST_SLOTS).contains(&self.concurrency),
            "concurrency must be from 1 to 10000; to run nothing, pause",
        )?;
        require(self.max_frozen <= Self::MOST_SLOTS, "max_frozen must be at most 10000")?;
        require(
            self.io_budget.share > 0.0 && self.io_budget.share <= 1.0 && !self.io_budget.window.is_zero(),
            "io_budget needs a share above 0 and up to 1, and a window longer than zero",
        )?;
        require(!self.aging.interval.is_zero(), "aging.interval must be longer than zero")?;
        require(
            self.throttle.iter().all(|step| (0.0..=1.0).contains(&step.above)),
            "throttle: `above` must be from 0 to 1",
        )?;
        self.scopes().try_for_each(|(scope, limits)| {
            let for_groups = limits.weight.is_some() || limits.min_slots.is_some() || limits.max_pending.is_some();
            match &scope {
                Scope::Group(name) => check_group(name),
                Scope::Plugin(name) | Scope::Type(name) if !for_groups => names::check_type(name),
                _ => Err(Error::invalid("weight, min_slots and max_pending apply to groups only")),
            }
            .and(require(limits.weight != Some(0), "weight must be at least 1"))
            .and(require(limits.burst != Some(0), "burst must be at least 1"))
            .and(require(limits.burst.is_none() || limits.rate.is_some(), "burst needs a rate"))
            .map_err(|error| error.at(scope))
        })
    }
}

/// Bounds on the size of what callers and guests hand in: the `[limits]` table of the config file.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct SizeLimits {
    pub payload: Size,
    pub result: Size,
    pub state: Size,
    pub log: Size,
    pub tags: usize,
    pub tag_key: usize,
    pub tag_value: usize,
    pub batch_tasks: usize,
    pub batch_size: Size,
    pub children: usize,
    pub depth: u32,
    pub descendants: u64,
    pub interruptions: u32,
    pub missed_runs: u32,
    pub plugin_file: Size,
}

impl Default for SizeLimits {
    fn default() -> Self {
        Self {
            payload: Size::mib(1),
            result: Size::mib(1),
            state: Size::mib(1),
            log: Size::kib(64),
            tags: 32,
            tag_key: 64,
            tag_value: 256,
            batch_tasks: 10_000,
            batch_size: Size::mib(64),
            children: 10_000,
            depth: 32,
            descendants: 1_000_000,
            interruptions: 10,
            missed_runs: 100,
            plugin_file: Size::mib(256),
        }
    }
}

/// Refuses `bytes` past the limit that `limits.{setting}` sets.
pub(crate) fn check_size(what: &str, bytes: usize, limit: Size, setting: &str) -> Result<()> {
    if bytes > limit.bytes() {
        let message = format!("the {what} has {bytes} bytes, over the limit of {limit} (limits.{setting})");
        return Err(Error::too_large(message));
    }
    Ok(())
}

/// How long finished tasks are kept: the `[retention]` table of the config file.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Retention {
    pub max_age: Span,
    pub failed_max_age: Span,
    pub max_tasks: u64,
}

impl Default for Retention {
    fn default() -> Self {
        Self { max_age: Span::seconds(7 * 86_400), failed_max_age: Span::seconds(30 * 86_400), max_tasks: 1_000_000 }
    }
}
