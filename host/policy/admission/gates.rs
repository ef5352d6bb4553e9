//! Whether one task may start, given what is running.

use super::{Conditions, Rules};
use crate::model::*;
use crate::policy::{Book, Bucket, tally};

/// What a task takes up from its claim until its guest has ended.
#[derive(Debug, Clone)]
pub struct Hold {
    pub task_type: Name,
    pub group: Option<Name>,
    pub priority: Priority,
    pub io: IoBytes,
}

/// The IO budget is each node's own, so another node's task takes up none of it.
impl From<&Placement> for Hold {
    fn from(task: &Placement) -> Self {
        Self {
            task_type: task.task_type.clone(),
            group: task.group.clone(),
            priority: task.priority,
            io: IoBytes::default(),
        }
    }
}

impl Hold {
    pub(super) fn scopes(&self) -> impl Iterator<Item = Scope> + use<> {
        Scope::of(&self.task_type, self.group.as_ref())
    }
}

#[derive(Debug, Clone, PartialEq)]
pub enum Refusal {
    NotDispatching,
    Paused(Scope, Option<Timestamp>),
    NotServed(Name),
    Pressure(f64),
    Concurrency(Scope, u32),
    Rate(Scope, Rate, Timestamp),
    IoBudget(&'static str),
}

impl From<Refusal> for WaitingFor {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::NotDispatching => Self::new(Gate::Pause, "the scheduler is not dispatching"),
            Refusal::Paused(scope, until) => Self::new(Gate::Pause, format!("{scope} is paused")).until(until),
            Refusal::NotServed(name) => Self::new(Gate::Plugin, format!("no plugin serves {name}")),
            Refusal::Pressure(level) => {
                Self::new(Gate::Pressure, format!("the pressure is {level:.2}, too high for its priority"))
            }
            Refusal::Concurrency(scope, limit) => {
                Self::new(Gate::Concurrency, format!("{scope} is at its concurrency limit of {limit}"))
            }
            Refusal::Rate(scope, rate, until) => {
                Self::new(Gate::Rate, format!("{scope} is at its rate limit of {rate}")).until(Some(until))
            }
            Refusal::IoBudget(axis) => Self::new(Gate::IoBudget, format!("running tasks fill the {axis} budget")),
        }
    }
}

#[derive(Default)]
pub(super) struct Gates {
    pub rules: Rules,
    pub conditions: Conditions,
    /// Across all nodes.
    held: Map<Scope, u64>,
    held_without_group: u64,
    io: [u128; 4],
}

impl Gates {
    pub fn count(&mut self, hold: &Hold, change: i64) {
        hold.scopes().for_each(|scope| tally(&mut self.held, Some(scope), change));
        if hold.group.is_none() {
            self.held_without_group = self.held_without_group.saturating_add_signed(change);
        }
        for (total, bytes) in self.io.iter_mut().zip(hold.io.axes()) {
            *total = total.saturating_add_signed(i128::from(change) * i128::from(bytes));
        }
    }

    fn held(&self, scope: &Scope) -> u64 {
        self.held.get(scope).copied().unwrap_or(0)
    }

    /// Lower goes first: groups under their minimum, then the others by slots held per weight.
    pub fn share(&self, group: Option<&Name>) -> u64 {
        const UNIT: u64 = 1 << 32;
        let held = group.map_or(self.held_without_group, |group| self.held(&Scope::Group(group.clone())));
        let limits = group.and_then(|group| self.rules.of_group(group));
        let minimum = u64::from(limits.and_then(|limits| limits.min_slots).unwrap_or(0));
        match held < minimum {
            true => 1 + held * UNIT / minimum,
            false => 1 + UNIT + held * UNIT / u64::from(limits.and_then(|limits| limits.weight).unwrap_or(1).max(1)),
        }
    }

    pub fn estimate(&self, task_type: &str, declared: IoBytes, book: &Book) -> IoBytes {
        match self.rules.limits.learn_io && declared.is_zero() {
            true => book.types.get(task_type).map(|history| history.average_io).unwrap_or_default(),
            false => declared,
        }
    }

    /// The gates that stop everything.
    pub fn check_open(&self) -> Result<(), Refusal> {
        match self.rules.pauses.get(&Scope::Everything) {
            Some(pause) => Err(Refusal::Paused(Scope::Everything, pause.until)),
            None if self.rules.dispatching => Ok(()),
            None => Err(Refusal::NotDispatching),
        }
    }

    /// Passes with whether a rate limit applies.
    pub fn check(&self, task: &Hold, book: &Book, now: Timestamp) -> Result<bool, Refusal> {
        let mut rate_limited = false;
        for scope in task.scopes() {
            if let Some(pause) = self.rules.pauses.get(&scope) {
                return Err(Refusal::Paused(scope, pause.until));
            }
            let limits = self.rules.scopes.get(&scope);
            let default = if matches!(scope, Scope::Group(_)) { self.rules.limits.group_concurrency } else { 0 };
            let limit = limits.and_then(|limits| limits.concurrency).unwrap_or(default);
            if limit > 0 && self.held(&scope) >= u64::from(limit) {
                return Err(Refusal::Concurrency(scope, limit));
            }
            if let Some((rate, burst)) = limits.and_then(|limits| Some((limits.rate?, limits.burst))) {
                rate_limited = true;
                let bucket = bucket(book, &scope, rate, now);
                let spare = bucket.nanos_per_token.saturating_mul(i64::from(burst.unwrap_or(rate.count())) - 1);
                let next_token = bucket.full_at_nanos.saturating_sub(spare);
                if next_token > nanos(now) {
                    return Err(Refusal::Rate(scope, rate, Timestamp::from_millis((next_token - 1) / 1_000_000 + 1)));
                }
            }
        }
        if !self.rules.served.contains(&task.task_type) {
            return Err(Refusal::NotServed(task.task_type.clone()));
        }
        if self.rules.throttled_from(&self.conditions).is_some_and(|from| task.priority >= from) {
            return Err(Refusal::Pressure(self.conditions.pressure.level));
        }
        self.check_io(task.io).map(|()| rate_limited)
    }

    fn check_io(&self, io: IoBytes) -> Result<(), Refusal> {
        if io.is_zero() {
            return Ok(());
        }
        let capacity = self.rules.io_capacity(&self.conditions).axes();
        for (axis, wanted) in io.axes().into_iter().enumerate() {
            let budget = self.rules.limits.io_budget.of(capacity[axis]);
            if wanted > 0 && self.io[axis] > 0 && self.io[axis] + u128::from(wanted) > budget {
                return Err(Refusal::IoBudget(IoBytes::AXES[axis]));
            }
        }
        Ok(())
    }

    pub fn take_tokens(&self, task: &Hold, book: &mut Book, now: Timestamp) {
        for scope in task.scopes() {
            if let Some(rate) = self.rules.scopes.get(&scope).and_then(|limits| limits.rate) {
                let mut bucket = bucket(book, &scope, rate, now);
                bucket.full_at_nanos = bucket.full_at_nanos.saturating_add(bucket.nanos_per_token);
                book.buckets.set(scope.to_string().into(), bucket);
            }
        }
    }
}

fn nanos(time: Timestamp) -> i64 {
    time.as_millis().saturating_mul(1_000_000)
}

/// A bucket starts full when its rate changes.
fn bucket(book: &Book, scope: &Scope, rate: Rate, now: Timestamp) -> Bucket {
    let nanos_per_token = (rate.period() / rate.count()).as_nanos().try_into().unwrap_or(i64::MAX);
    let stored = book.buckets.get(&scope.to_string()).filter(|bucket| bucket.nanos_per_token == nanos_per_token);
    Bucket { nanos_per_token, full_at_nanos: stored.map_or(0, |bucket| bucket.full_at_nanos).max(nanos(now)) }
}
