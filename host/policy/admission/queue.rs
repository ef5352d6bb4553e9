//! The pending tasks, arranged so that a pick costs the same behind any number of blocked ones.
//!
//! Tasks that every gate treats alike share a lane. Only the head of a lane is ever checked, and a lane that
//! is refused sits on that gate's bench until the gate has room again.

use std::collections::BTreeSet;
use std::time::Duration;

use super::gates::Gates;
use super::{Conditions, Hold, Refusal, Rules};
use crate::model::*;
use crate::policy::Book;

type LaneId = usize;

#[derive(Clone, PartialEq, Eq, Hash)]
struct LaneKey {
    task_type: Name,
    group: Option<Name>,
    priority: Priority,
    io_class: IoClass,
}

/// Estimates within a factor of two on every axis.
type IoClass = [u8; 4];

fn io_class(io: IoBytes) -> IoClass {
    io.axes().map(|bytes| (u64::BITS - bytes.leading_zeros()) as u8)
}

impl From<&Placement> for LaneKey {
    fn from(task: &Placement) -> Self {
        let Placement { task_type, group, priority, .. } = task;
        Self {
            task_type: task_type.clone(),
            group: group.clone(),
            priority: *priority,
            io_class: io_class(task.expected_io),
        }
    }
}

struct Lane {
    key: LaneKey,
    /// By due time, then id.
    tasks: BTreeSet<(i64, TaskId)>,
    seat: Option<(Seat, Rank)>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    share: u64,
    priority: Priority,
    due_ms: i64,
    id: TaskId,
    lane: LaneId,
}

#[derive(Clone)]
enum Seat {
    /// Its head is not due.
    Asleep,
    /// It may be able to start. If it was called from a bench, the next lane there is called after it.
    Contending(Option<Bench>),
    Benched(Bench),
}

/// What a refused lane waits for.
#[derive(Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
enum Bench {
    OtherRules,
    Slot(Scope),
    Token(Scope),
    Io(IoClass),
}

/// A task that has passed every gate, and now holds its place in each.
pub struct Pick {
    pub id: TaskId,
    pub hold: Hold,
    pub is_rate_limited: bool,
    due_ms: i64,
    own_priority: Priority,
    declared_io: IoBytes,
}

#[derive(Default)]
pub struct Queue {
    gates: Gates,
    now: Timestamp,
    lanes: Vec<Option<Lane>>,
    free_lanes: Vec<LaneId>,
    lane_ids: Map<LaneKey, LaneId>,
    estimates: Map<TaskId, IoBytes>,
    contenders: BTreeSet<Rank>,
    sleepers: BTreeSet<(i64, LaneId)>,
    benches: Map<Bench, BTreeSet<Rank>>,
    io_benches: BTreeSet<IoClass>,
    token_times: BTreeSet<(Timestamp, Scope)>,
    /// Kept only under fair share, where a group's lanes change rank together.
    lanes_by_group: Map<Option<Name>, Vec<LaneId>>,
    aged_at: Timestamp,
}

impl Queue {
    pub fn rules(&self) -> &Rules {
        &self.gates.rules
    }

    pub fn conditions(&self) -> &Conditions {
        &self.gates.conditions
    }

    pub fn set_rules(&mut self, rules: Rules) {
        self.gates.rules = rules;
        self.lanes_by_group.clear();
        if self.gates.rules.shares_fairly {
            for (key, id) in &self.lane_ids {
                self.lanes_by_group.entry(key.group.clone()).or_default().push(*id);
            }
        }
        self.reseat_all();
    }

    pub fn set_conditions(&mut self, conditions: Conditions) {
        let rules = &self.gates.rules;
        let effect = |conditions| (rules.throttled_from(conditions), rules.io_capacity(conditions));
        let matters = effect(&conditions) != effect(&self.gates.conditions);
        self.gates.conditions = conditions;
        if matters {
            self.reseat_all();
        }
    }

    /// Wakes the lanes whose time has come.
    pub fn advance(&mut self, now: Timestamp) {
        self.now = now;
        while let Some(&(_, lane)) = self.sleepers.first().filter(|(due, _)| *due <= now.as_millis()) {
            self.reseat(lane);
        }
        while self.token_times.first().is_some_and(|(time, _)| *time <= now)
            && let Some((_, scope)) = self.token_times.pop_first()
        {
            self.call(Bench::Token(scope));
        }
        if self.next_aging().is_some_and(|time| time <= now) {
            self.reseat_all();
        }
    }

    pub fn next_wake(&self) -> Option<Timestamp> {
        let due = self.sleepers.first().map(|(due, _)| Timestamp::from_millis(*due));
        [due, self.token_times.first().map(|(time, _)| *time), self.next_aging()].into_iter().flatten().min()
    }

    fn next_aging(&self) -> Option<Timestamp> {
        let aging = self.gates.rules.limits.aging;
        let someone_waits = self.lane_ids.len() > self.sleepers.len();
        (aging.enabled && someone_waits).then(|| self.aged_at + (aging.interval / 4).max(Duration::from_millis(10)))
    }

    pub fn insert(&mut self, task: &Placement) {
        if !task.expected_io.is_zero() {
            self.estimates.insert(task.id, task.expected_io);
        }
        let id = self.lane_for(task.into());
        let Some(lane) = &mut self.lanes[id] else { return };
        let entry = (task.due_ms, task.id);
        let is_head = lane.tasks.first().is_none_or(|head| entry < *head);
        lane.tasks.insert(entry);
        if is_head {
            self.reseat(id);
        }
    }

    /// Does nothing for a task that has been picked.
    pub fn remove(&mut self, task: &Placement) {
        let Some(&id) = self.lane_ids.get(&task.into()) else { return };
        let Some(lane) = &mut self.lanes[id] else { return };
        let entry = (task.due_ms, task.id);
        match lane.tasks.first() {
            Some(head) if entry < *head => return,
            Some(head) if entry == *head => {
                lane.tasks.pop_first();
                self.reseat(id);
            }
            _ => drop(lane.tasks.remove(&entry)),
        }
        self.estimates.remove(&task.id);
    }

    /// The most urgent task that passes every gate, if `has_room` for its priority and for whether a rate applies.
    pub fn pick(&mut self, book: &mut Book, has_room: impl Fn(Priority, bool) -> bool) -> Option<Pick> {
        self.gates.check_open().ok()?;
        loop {
            let rank = *self.contenders.first().filter(|rank| has_room(rank.priority, false))?;
            let key = &self.lanes[rank.lane].as_ref()?.key;
            let own_priority = key.priority;
            let declared_io = self.estimates.get(&rank.id).copied().unwrap_or_default();
            let io = self.gates.estimate(&key.task_type, declared_io, book);
            let hold = Hold { task_type: key.task_type.clone(), group: key.group.clone(), priority: rank.priority, io };
            match self.gates.check(&hold, book, self.now) {
                Ok(true) if !has_room(rank.priority, true) => return None,
                Ok(is_rate_limited) => {
                    if is_rate_limited {
                        self.gates.take_tokens(&hold, book, self.now);
                    }
                    self.estimates.remove(&rank.id);
                    self.lanes[rank.lane].as_mut()?.tasks.pop_first();
                    self.reseat(rank.lane);
                    self.hold(&hold);
                    return Some(Pick {
                        id: rank.id,
                        hold,
                        is_rate_limited,
                        due_ms: rank.due_ms,
                        own_priority,
                        declared_io,
                    });
                }
                Err(refusal) => self.bench(rank, refusal, io),
            }
        }
    }

    pub fn put_back(&mut self, pick: Pick) {
        self.release(&pick.hold);
        let Pick { id, hold, due_ms, own_priority: priority, declared_io: expected_io, .. } = pick;
        let Hold { task_type, group, .. } = hold;
        self.insert(&Placement { id, task_type, group, priority, due_ms, expected_io, ..Placement::default() });
    }

    pub fn hold(&mut self, hold: &Hold) {
        self.gates.count(hold, 1);
        self.rerank_group(&hold.group);
    }

    pub fn release(&mut self, hold: &Hold) {
        self.gates.count(hold, -1);
        self.rerank_group(&hold.group);
        if !self.benches.is_empty() {
            hold.scopes().for_each(|scope| self.call(Bench::Slot(scope)));
        }
        if !hold.io.is_zero() {
            self.io_benches.clone().into_iter().for_each(|class| self.call(Bench::Io(class)));
        }
    }

    /// The gate that refuses a task that is pending and due.
    pub fn refusal(&self, task: &Task, book: &Book, now: Timestamp) -> Option<Refusal> {
        let hold = Hold {
            task_type: task.task_type.as_str().into(),
            group: task.group.as_deref().map(Into::into),
            priority: self.gates.rules.aged(task.priority, now.since(task.run_at)),
            io: self.gates.estimate(&task.task_type, task.expected_io, book),
        };
        self.gates.check_open().and_then(|()| self.gates.check(&hold, book, now)).err()
    }

    fn lane_for(&mut self, key: LaneKey) -> LaneId {
        if let Some(id) = self.lane_ids.get(&key) {
            return *id;
        }
        let id = self.free_lanes.pop().unwrap_or_else(|| {
            self.lanes.push(None);
            self.lanes.len() - 1
        });
        if self.gates.rules.shares_fairly {
            self.lanes_by_group.entry(key.group.clone()).or_default().push(id);
        }
        self.lane_ids.insert(key.clone(), id);
        self.lanes[id] = Some(Lane { key, tasks: BTreeSet::new(), seat: None });
        id
    }

    fn close_lane(&mut self, id: LaneId) {
        let Some(lane) = self.lanes[id].take() else { return };
        self.lane_ids.remove(&lane.key);
        self.free_lanes.push(id);
        if let Some(lanes) = self.lanes_by_group.get_mut(&lane.key.group) {
            lanes.retain(|other| *other != id);
            if lanes.is_empty() {
                self.lanes_by_group.remove(&lane.key.group);
            }
        }
    }

    fn rank(&self, id: LaneId) -> Option<Rank> {
        let lane = self.lanes[id].as_ref()?;
        let &(due_ms, task) = lane.tasks.first()?;
        let rules = &self.gates.rules;
        let priority = rules.aged(lane.key.priority, self.now.since(Timestamp::from_millis(due_ms)));
        let shares = rules.shares_fairly && priority != Priority::REALTIME;
        let share = if shares { self.gates.share(lane.key.group.as_ref()) } else { 0 };
        Some(Rank { share, priority, due_ms, id: task, lane: id })
    }

    fn sit(&mut self, seat: Seat, rank: Rank) {
        match &seat {
            Seat::Asleep => self.sleepers.insert((rank.due_ms, rank.lane)),
            Seat::Contending(_) => self.contenders.insert(rank),
            Seat::Benched(bench) => {
                if let Bench::Io(class) = bench {
                    self.io_benches.insert(*class);
                }
                self.benches.entry(bench.clone()).or_default().insert(rank)
            }
        };
        if let Some(lane) = &mut self.lanes[rank.lane] {
            lane.seat = Some((seat, rank));
        }
    }

    fn stand(&mut self, id: LaneId) -> Option<Seat> {
        let (seat, rank) = self.lanes[id].as_mut()?.seat.take()?;
        match &seat {
            Seat::Asleep => drop(self.sleepers.remove(&(rank.due_ms, id))),
            Seat::Contending(_) => drop(self.contenders.remove(&rank)),
            Seat::Benched(bench) => {
                let ranks = self.benches.get_mut(bench)?;
                ranks.remove(&rank);
                if ranks.is_empty() {
                    self.benches.remove(bench);
                    if let Bench::Io(class) = bench {
                        self.io_benches.remove(class);
                    }
                }
            }
        }
        Some(seat)
    }

    /// Seats a lane afresh, after its head has changed.
    fn reseat(&mut self, id: LaneId) {
        let left = self.stand(id);
        match self.rank(id) {
            Some(rank) if rank.due_ms > self.now.as_millis() => self.sit(Seat::Asleep, rank),
            Some(rank) => self.sit(Seat::Contending(None), rank),
            None => self.close_lane(id),
        }
        if let Some(Seat::Contending(Some(bench))) = left {
            self.call(bench);
        }
    }

    fn reseat_all(&mut self) {
        self.aged_at = self.now;
        self.token_times.clear();
        (0..self.lanes.len()).for_each(|id| drop(self.stand(id)));
        (0..self.lanes.len()).for_each(|id| self.reseat(id));
    }

    fn rerank_group(&mut self, group: &Option<Name>) {
        for id in self.lanes_by_group.get(group).cloned().unwrap_or_default() {
            if let Some((seat, rank)) = self.stand(id).zip(self.rank(id)) {
                self.sit(seat, rank);
            }
        }
    }

    fn bench(&mut self, rank: Rank, refusal: Refusal, io: IoBytes) {
        let bench = match refusal {
            Refusal::Concurrency(scope, _) => Bench::Slot(scope),
            Refusal::Rate(scope, _, time) => {
                self.token_times.insert((time, scope.clone()));
                Bench::Token(scope)
            }
            Refusal::IoBudget(_) => Bench::Io(io_class(io)),
            _ => Bench::OtherRules,
        };
        let left = self.stand(rank.lane);
        self.sit(Seat::Benched(bench.clone()), rank);
        match left {
            Some(Seat::Contending(Some(caller))) if caller != bench => self.call(caller),
            _ => {}
        }
    }

    /// Lets the best lane on a bench contend again.
    fn call(&mut self, bench: Bench) {
        if let Some(&rank) = self.benches.get(&bench).and_then(BTreeSet::first) {
            self.stand(rank.lane);
            self.sit(Seat::Contending(Some(bench)), rank);
        }
    }
}
