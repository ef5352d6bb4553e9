//! Answers that come from memory, between two rounds.

use super::*;
use crate::store::Sizes;

impl Core {
    const BUSIEST_GROUPS: usize = 100;

    pub fn book(&self) -> &Book {
        &self.world.book
    }

    pub fn census(&self) -> &Census {
        &self.world.index.census
    }

    pub fn limits(&self) -> &Limits {
        &self.world.index.queue.rules().limits
    }

    pub fn pauses(&self) -> Vec<Pause> {
        self.book().pauses.values().cloned().collect()
    }

    pub fn sizes(&self) -> Sizes {
        Sizes { live: self.census().by_type.values().sum(), history: self.book().finished(|_| true) }
    }

    /// Leaves `running` and `frozen` for the caller to fill in.
    pub fn stats(&self, conditions: &Conditions) -> Stats {
        let mut types = BTreeMap::<String, TypeStats>::new();
        for (name, history) in self.book().types.iter() {
            let attempts = history.successes + history.failures;
            let mut counts = Counts::default();
            history.finished.iter().for_each(|(state, count)| counts.add(*state, *count));
            let TypeHistory { failures, average_seconds, average_io, .. } = *history;
            let failure_rate = failures as f64 / attempts.max(1) as f64;
            types.insert(
                name.to_string(),
                TypeStats { counts, attempts, failures, failure_rate, average_seconds, average_io },
            );
        }
        for ((name, state), count) in &self.census().by_type {
            types.entry(name.to_string()).or_default().counts.add(*state, *count);
        }
        let mut counts = Counts::default();
        types.values().flat_map(|stats| stats.counts.iter()).for_each(|(state, count)| counts.add(state, count));
        Stats {
            counts,
            running: Vec::new(),
            pressure: conditions.pressure.clone(),
            limits: self.limits().clone(),
            pauses: self.pauses(),
            types,
            groups: self.busiest_groups(),
            io_capacity: self.world.index.queue.rules().io_capacity(conditions),
            frozen: 0,
        }
    }

    fn busiest_groups(&self) -> BTreeMap<String, GroupStats> {
        let Census { queued_by_group: queued, running_by_group: running, .. } = self.census();
        let count = |counts: &Map<Name, u64>, name| counts.get(name).copied().unwrap_or(0);
        let only_running = running.keys().filter(|name| !queued.contains_key(*name)).map(|name| (name, &0));
        let mut groups: Vec<_> =
            queued.iter().chain(only_running).map(|(name, queued)| (count(running, name), *queued, name)).collect();
        if groups.len() > Self::BUSIEST_GROUPS {
            groups.select_nth_unstable_by(Self::BUSIEST_GROUPS, |left, right| right.cmp(left));
        }
        groups
            .into_iter()
            .take(Self::BUSIEST_GROUPS)
            .map(|(running, queued, name)| (name.to_string(), GroupStats { queued, running }))
            .collect()
    }

    pub fn nodes(&self) -> Vec<Node> {
        let node = |record: &NodeRecord| Node {
            id: record.id,
            name: record.name.to_string(),
            version: record.version.clone(),
            started_at: record.started_at,
            lease_until: self.book().leases.get(&record.id.to_string()).copied(),
            concurrency: record.concurrency,
            running: self.census().running_by_node.get(&record.id).copied().unwrap_or(0),
            types: record.types.keys().map(ToString::to_string).collect(),
            is_self: record.id == self.world.index.node,
        };
        let mut nodes: Vec<_> = self.book().nodes.values().map(node).collect();
        nodes.sort_by_key(|node| node.id);
        nodes
    }

    pub fn types_of_other_nodes(&self) -> BTreeMap<Name, ExecutorInfo> {
        self.book()
            .nodes
            .values()
            .filter(|node| node.id != self.world.index.node)
            .flat_map(|node| node.types.clone())
            .collect()
    }

    /// Says which gate holds a pending task, and estimates the progress of a silent running one.
    pub fn explain(&self, task: &mut Task, clock: Timestamp) {
        let now = Timestamp::from_millis(clock.as_millis() + self.clock_offset_ms);
        if task.state == State::Running && task.progress.is_none() {
            let average = self.book().types.get(&task.task_type).map_or(0.0, |history| history.average_seconds);
            task.progress = progress::extrapolate(now.since(task.started_at.unwrap_or(now)), average);
        }
        if task.state != State::Pending {
            return;
        }
        let runs_elsewhere = || self.book().nodes.values().any(|node| node.types.contains_key(task.task_type.as_str()));
        task.waiting_for = Some(match self.world.index.queue.refusal(task, self.book(), now) {
            _ if self.world.is_claimed_here(task.id) => WaitingFor::new(
                Gate::Concurrency,
                "it has passed every gate, and is starting or next in line for a slot",
            ),
            _ if task.run_at > now => {
                let why = if task.error.is_some() { "it is backing off" } else { "it is not due" };
                WaitingFor::new(Gate::Time, format!("{why} until {}", task.run_at)).until(Some(task.run_at))
            }
            Some(admission::Refusal::NotServed(_)) if runs_elsewhere() => {
                WaitingFor::new(Gate::Concurrency, "it waits for a free slot on a node that has its plugin")
            }
            Some(refusal) => refusal.into(),
            None => WaitingFor::new(
                Gate::Concurrency,
                format!("it waits for one of {} slots (concurrency)", self.limits().concurrency),
            ),
        });
    }
}
