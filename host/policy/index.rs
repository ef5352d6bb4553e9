//! What a node remembers about every live task, so that no decision needs a scan.

use std::collections::BTreeSet;
use std::hash::Hash;

use serde::{Deserialize, Serialize};

use super::admission::{Hold, Queue};
use crate::model::*;

/// A change of one task. `None` stands for a task that is not live.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Move(pub Option<Placement>, pub Option<Placement>);

#[derive(Default)]
pub struct Index {
    /// This node.
    pub node: NodeId,
    pub queue: Queue,
    pub census: Census,
    /// In memory, because hashes would scatter a database's writes over the whole of an index.
    keys: BTreeSet<(u64, TaskId)>,
    alarms: BTreeSet<(Timestamp, TaskId)>,
    /// Tasks whose claim this node has lost.
    pub revoked: Vec<TaskId>,
    /// Tasks that run on this node, and that a pause wants stopped.
    pub interrupted: Vec<TaskId>,
    /// What the guests that other nodes are still stopping take up in the queue's gates.
    pub(super) stopping_elsewhere: Vec<Hold>,
}

impl Index {
    pub fn apply(&mut self, before: Option<&Placement>, after: Option<&Placement>) {
        if before == after {
            return;
        }
        let key = |task: Option<&Placement>| task.and_then(|task| Some((task.key_prefix?, task.id)));
        replace(&mut self.keys, key(before), key(after));
        // A claimed task may have started in time, though the news has yet to arrive.
        let alarm = |task: Option<&Placement>| {
            task.filter(|task| task.node.is_none()).and_then(|task| Some((task.alarm_at?, task.id)))
        };
        replace(&mut self.alarms, alarm(before), alarm(after));
        if let Some(task) = before {
            self.census.count(task, -1);
            match task.node {
                None if task.state == State::Pending => self.queue.remove(task),
                None => {}
                Some(node) if node != self.node => self.queue.release(&task.into()),
                Some(node) if after.and_then(|task| task.node) != Some(node) => self.revoked.push(task.id),
                Some(_) => {}
            }
        }
        if let Some(task) = after {
            self.census.count(task, 1);
            match task.node {
                None if task.state == State::Pending => self.queue.insert(task),
                Some(node) if node != self.node => self.queue.hold(&task.into()),
                Some(_) if task.interrupted => self.interrupted.push(task.id),
                _ => {}
            }
        }
    }

    /// Fills an empty index from a scan of all live tasks.
    pub fn fill(&mut self, scan: impl FnOnce(&mut dyn FnMut(Placement)) -> Result<()>) -> Result<()> {
        // Sorted and built in one go, the set of keys is ready several times sooner.
        let mut keys = Vec::new();
        scan(&mut |mut task| {
            keys.extend(task.key_prefix.take().map(|prefix| (prefix, task.id)));
            self.apply(None, Some(&task));
        })?;
        keys.sort_unstable();
        self.keys = keys.into_iter().collect();
        Ok(())
    }

    /// The live tasks that may hold this key.
    pub fn key_candidates(&self, hash: &KeyHash) -> impl Iterator<Item = TaskId> + use<'_> {
        let prefix = key_prefix(hash).unwrap_or_default();
        self.keys.range((prefix, TaskId(0))..).take_while(move |(found, _)| *found == prefix).map(|(_, id)| *id)
    }

    pub fn next_alarm(&self) -> Option<Timestamp> {
        self.alarms.first().map(|(time, _)| *time)
    }

    pub fn alarms_due(&self, now: Timestamp) -> impl Iterator<Item = TaskId> {
        self.alarms.iter().take_while(move |(time, _)| *time <= now).map(|(_, id)| *id)
    }
}

fn replace<T: Ord>(set: &mut BTreeSet<T>, old: Option<T>, new: Option<T>) {
    if old != new {
        if let Some(old) = old {
            set.remove(&old);
        }
        set.extend(new);
    }
}

/// Counts of live tasks.
#[derive(Default)]
pub struct Census {
    pub by_type: Map<(Name, State), u64>,
    pub queued: u64,
    pub running: u64,
    pub queued_by_group: Map<Name, u64>,
    pub running_by_group: Map<Name, u64>,
    pub running_by_node: Map<NodeId, u64>,
    pub by_origin: Map<TaskId, u64>,
}

impl Census {
    fn count(&mut self, task: &Placement, change: i64) {
        tally(&mut self.by_type, Some((task.task_type.clone(), task.state)), change);
        tally(&mut self.by_origin, task.origin, change);
        if task.state.is_queued() {
            self.queued = self.queued.saturating_add_signed(change);
            tally(&mut self.queued_by_group, task.group.clone(), change);
        } else if task.state == State::Running {
            self.running = self.running.saturating_add_signed(change);
            tally(&mut self.running_by_group, task.group.clone(), change);
            tally(&mut self.running_by_node, task.node, change);
        }
    }
}

/// Changes a count, and forgets it at zero.
pub fn tally<K: Hash + Eq>(counts: &mut Map<K, u64>, key: Option<K>, change: i64) {
    use std::collections::hash_map::Entry;
    match key.map(|key| counts.entry(key)) {
        Some(Entry::Occupied(mut count)) => match count.get().saturating_add_signed(change) {
            0 => drop(count.remove()),
            changed => *count.get_mut() = changed,
        },
        Some(Entry::Vacant(count)) if change > 0 => drop(count.insert(change as u64)),
        _ => {}
    }
}
