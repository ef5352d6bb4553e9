//! One transaction after another, with no threads and no clock of its own, so that it can be simulated.

mod claims;
mod membership;
mod round;
#[cfg(test)]
mod simulation;
mod view;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use claims::Claims;
use membership::Membership;

use crate::attempt::Stop;
use crate::config::Config;
use crate::model::*;
use crate::policy::admission::Conditions;
use crate::policy::*;
use crate::store::{JournalEntry, Store};

/// What this node is configured and able to do.
pub struct Setup {
    pub config: Arc<Config>,
    pub intake: Arc<Intake>,
    pub served: BTreeMap<Name, ExecutorInfo>,
    /// Those of `served` that have a cancel hook.
    pub hooked: Set<Name>,
    /// Nothing starts, and no schedule fires, since the executors and their defaults are not all known yet.
    pub is_held: bool,
    /// Only cancel hooks start.
    pub is_draining: bool,
}

impl Setup {
    fn has_no_hook(&self, task_type: &Name) -> bool {
        self.served.contains_key(task_type) && !self.hooked.contains(task_type)
    }
}

/// News of a claim or a hook, in the order in which it happened.
pub enum Report {
    /// It was given back before it started.
    Recalled(Ticket),
    Started {
        ticket: Ticket,
        at: Timestamp,
        digest: Option<Name>,
    },
    Usage(Ticket, Box<Usage>),
    Preemption(TaskId, EventKind),
    Ended(Box<AttemptEnd>),
    /// With the hook's log.
    HookEnded(Hook, Option<bytes::Bytes>),
}

/// A caller's change.
pub trait Request: Send {
    /// Fails only if the store has.
    fn apply(&mut self, ledger: &mut Ledger) -> Result<()>;
    fn answer(self: Box<Self>, committed: Result<()>);
}

/// After a failed round, the same reports and events must be given again.
pub struct Inputs<'a> {
    /// A shared store's own clock replaces this.
    pub clock: Timestamp,
    pub setup: &'a Arc<Setup>,
    pub conditions: &'a Conditions,
    pub reports: &'a [Report],
    pub events: &'a [Event],
    pub requests: &'a mut [Box<dyn Request>],
    /// How many tasks may be claimed beyond the free slots.
    pub read_ahead: usize,
    pub is_last: bool,
}

/// Turns claimed tasks into something that can run.
pub trait Dispatch {
    /// Returns the digest of the code that will run it. With `is_started`, its start is part of this transaction.
    fn prepare(&mut self, task: &TaskRecord, priority: Priority, is_started: bool) -> Option<Name>;
}

#[derive(Default)]
pub struct Outputs {
    pub effects: Effects,
    pub stops: Vec<(Ticket, Stop)>,
    pub hooks: Vec<Hook>,
    /// Whether changes may have gone by without their events.
    pub reloaded: bool,
    /// Whether claims that have not started were made under rules that no longer hold.
    pub rules_changed: bool,
    /// Whether another node has changed a task that was claimed here and may not have started.
    pub needs_recall: bool,
    pub nodes_changed: bool,
    /// When time alone next calls for a round.
    pub wake_in: Option<Duration>,
}

pub struct Core {
    store: Store,
    world: World,
    duties: Duties,
    /// This node's id, once that is stored.
    node: Option<NodeId>,
    /// The end of the stored lease, while there are other nodes.
    shared_until: Option<Timestamp>,
    needs_reload: bool,
    /// The store's clock, less this machine's.
    clock_offset_ms: i64,
}

/// What a round keeps beside the [`World`], and keeps through a reload.
struct Duties {
    claims: Claims,
    /// With their types.
    running_hooks: Map<TaskId, Name>,
    membership: Membership,
    applied: Option<Arc<Setup>>,
    up_since: Timestamp,
    prune_at: Timestamp,
    /// Whether the last step of pruning found all that it wanted.
    can_prune: bool,
}

impl Core {
    pub fn new(store: Store, node_name: Name, lease: Duration, seed: u64) -> Self {
        let membership = Membership::new(node_name, store.is_shared().then_some(lease));
        let (claims, running_hooks, up_since, prune_at) = Default::default();
        let duties = Duties { claims, running_hooks, membership, applied: None, up_since, prune_at, can_prune: true };
        Self {
            store,
            world: World::new(seed),
            duties,
            node: None,
            shared_until: None,
            needs_reload: true,
            clock_offset_ms: 0,
        }
    }

    /// Folds all inputs into one transaction. On failure nothing has happened, and the prepared work must be dropped.
    pub fn round(&mut self, inputs: Inputs, dispatch: &mut dyn Dispatch) -> Result<Outputs> {
        let outputs = self.transact(inputs, dispatch).inspect_err(|_| self.abandon())?;
        self.duties.claims.conclude(true);
        self.duties.running_hooks.extend(outputs.hooks.iter().map(|hook| (hook.task, hook.task_type.clone())));
        self.node = Some(self.world.index.node);
        Ok(outputs)
    }

    /// Voids the open transaction.
    pub fn abandon(&mut self) {
        self.store.rollback();
        self.duties.claims.conclude(false);
        self.needs_reload = true;
    }

    pub fn maintain(&mut self) {
        self.store.maintain();
    }

    /// Whether the stored lease has run out while there are other nodes to notice.
    pub fn may_have_lost_lease(&self, clock: Timestamp) -> bool {
        self.shared_until.is_some_and(|until| clock.as_millis() + self.clock_offset_ms > until.as_millis())
    }

    pub fn last_journal_number(&self) -> u64 {
        self.duties.membership.journal
    }

    fn transact(&mut self, inputs: Inputs, dispatch: &mut dyn Dispatch) -> Result<Outputs> {
        let now = self.store.begin()?.unwrap_or(inputs.clock);
        self.clock_offset_ms = now.as_millis() - inputs.clock.as_millis();
        let mut outputs = Outputs::default();
        let mut events = if self.needs_reload { Vec::new() } else { self.follow(&mut outputs)? };
        let claimed = if self.needs_reload { Some(self.reload(now, &mut outputs)?) } else { None };
        self.world.index.queue.advance(now);
        let has_peers =
            self.store.is_shared() && self.world.book.nodes.values().any(|node| node.id != self.world.index.node);

        let mut ledger = Ledger::new(now, &inputs.setup.config.limits, &mut self.world, &mut self.store);
        ledger.effects.moves = has_peers.then(Vec::new);
        let unstarted = self.duties.work(&mut ledger, inputs, claimed, dispatch, &mut outputs)?;
        outputs.effects = ledger.close()?;
        self.store.store_claims(self.world.index.node, &unstarted)?;
        outputs.nodes_changed |= self.world.book.nodes.is_changed();
        let book = self.world.book.take_changes()?;
        self.store.write_book(&book)?;
        if let Some(moves) = outputs.effects.moves.take().filter(|moves| !moves.is_empty() || !book.is_empty()) {
            let entry = JournalEntry { moves, events: std::mem::take(&mut outputs.effects.events), book };
            self.duties.membership.append(&mut self.store, now, &entry)?;
            outputs.effects.events = entry.events;
        }
        self.store.commit()?;
        self.shared_until =
            has_peers.then(|| self.world.book.leases.get(&self.world.index.node.to_string()).copied()).flatten();
        if !events.is_empty() {
            events.append(&mut outputs.effects.events);
            outputs.effects.events = events;
        }
        Ok(outputs)
    }

    /// Takes in what other nodes have written. Returns their events.
    fn follow(&mut self, outputs: &mut Outputs) -> Result<Vec<Event>> {
        let (mut events, world) = (Vec::new(), &mut self.world);
        if self.store.is_shared() {
            let is_whole = self.store.follow_journal(&mut self.duties.membership.journal, |entry| {
                entry.moves.iter().for_each(|change| outputs.needs_recall |= world.follow(change));
                events.extend(entry.events);
                entry.book.iter().try_for_each(|change| {
                    outputs.rules_changed |= matches!(change.kind.as_str(), "limits" | "pauses");
                    outputs.nodes_changed |= change.kind == "nodes";
                    world.book.read(change)
                })
            })?;
            // Once a node has been given up for dead, the others may stop writing the journal for it.
            self.needs_reload = !is_whole || world.book.nodes.get(&world.index.node.to_string()).is_none();
        }
        Ok(events)
    }

    /// Rebuilds the world from the store. Returns the stored claims.
    fn reload(&mut self, now: Timestamp, outputs: &mut Outputs) -> Result<Vec<(TaskId, NodeId)>> {
        let mut claimed = Vec::new();
        self.world = World::new(self.world.random.u64(..));
        self.world.book = self.store.read_book()?;
        self.world.index.node = self.node.unwrap_or_else(|| self.world.book.allot(Counter::Node, 1));
        self.world.index.queue.advance(now);
        self.world.index.fill(|add| {
            self.store.scan_live(&mut |task| {
                claimed.extend(task.node.map(|node| (task.id, node)));
                add(task);
            })
        })?;
        if self.store.is_shared() {
            self.duties.membership.journal = self.store.last_journal_number()?;
        }
        (self.needs_reload, self.duties.applied, self.duties.up_since) = (false, None, now);
        (outputs.reloaded, outputs.nodes_changed) = (true, true);
        Ok(claimed)
    }
}
