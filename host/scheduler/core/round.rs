//! The steps of one round, in order.

use super::*;
use crate::policy::admission::Rules;

impl Duties {
    /// The read-ahead at which thousands of short tasks end each second.
    const DEFER_STARTS_FROM: usize = 128;

    /// `stored_claims` is given after a reload. Returns the new claims that other nodes have yet to be shown.
    pub(super) fn work(
        &mut self,
        ledger: &mut Ledger,
        inputs: Inputs,
        stored_claims: Option<Vec<(TaskId, NodeId)>>,
        dispatch: &mut dyn Dispatch,
        outputs: &mut Outputs,
    ) -> Result<Vec<TaskId>> {
        let (now, setup) = (ledger.now, inputs.setup);
        if self.applied.as_ref().is_none_or(|applied| !Arc::ptr_eq(applied, setup)) {
            self.adopt(ledger, setup, outputs)?;
        }
        if let Some(stored_claims) = stored_claims {
            self.reconcile(ledger, stored_claims)?;
        }
        if ledger.world.index.queue.conditions() != inputs.conditions {
            ledger.world.index.queue.set_conditions(inputs.conditions.clone());
        }
        ledger.effects.events.reserve(inputs.reports.len());
        ledger.effects.events.extend_from_slice(inputs.events);
        inputs.reports.iter().try_for_each(|report| self.hear(ledger, report))?;
        inputs.requests.iter_mut().try_for_each(|request| request.apply(ledger))?;
        if inputs.is_last {
            self.claims.iter().try_for_each(|(ticket, _)| ledger.recover(ticket.id, ledger.world.index.node))?;
            self.membership.leave(ledger);
            ledger.store_hooks(|task_type| setup.has_no_hook(task_type));
            return Ok(Vec::new());
        }

        let lease_due = self.membership.tend(ledger)?;
        ledger.end_timed_pauses()?;
        if !setup.is_held {
            ledger.fire_schedules(&setup.intake, self.up_since)?;
        }
        let alarms_are_done = ledger.ring_alarms()?;
        self.prune(ledger, setup.config.retention)?;
        if outputs.rules_changed || ledger.world.book.pauses.is_changed() || ledger.world.book.limits.is_changed() {
            self.apply_rules(ledger, setup, outputs);
        }
        outputs.hooks = self.start_hooks(ledger, setup)?;
        let index = &mut ledger.world.index;
        for (ids, why) in [(&mut index.revoked, Stop::Revoked), (&mut index.interrupted, Stop::Paused)] {
            if !ids.is_empty() {
                let ids: Set<_> = ids.drain(..).collect();
                outputs.stops.extend(
                    self.claims.iter().filter(|(ticket, _)| ids.contains(&ticket.id)).map(|(ticket, _)| (ticket, why)),
                );
            }
        }
        ledger.count_stopping(self.claims.iter().map(|(ticket, _)| ticket.id));
        // A task whose ttl has run out must not start only because its alarm had to wait.
        let unstarted = if alarms_are_done { self.admit(ledger, inputs.read_ahead, dispatch)? } else { Vec::new() };

        let World { book, index, .. } = &*ledger.world;
        let poll = lease_due.map(|due| due.min(now + setup.config.poll_interval.0));
        let times = [poll, index.queue.next_wake(), index.next_alarm(), Some(self.prune_at)].into_iter();
        let times = times
            .chain(book.schedules_in_force(now).filter(|_| !setup.is_held).map(|schedule| schedule.next_run))
            .chain(book.pauses.values().map(|pause| pause.until));
        outputs.wake_in = times.flatten().min().map(|time| time.since(now));
        Ok(unstarted)
    }

    fn adopt(&mut self, ledger: &mut Ledger, setup: &Arc<Setup>, outputs: &mut Outputs) -> Result<()> {
        let before = self.applied.replace(setup.clone());
        self.apply_rules(ledger, setup, outputs);
        if before.as_ref().is_some_and(|before| Arc::ptr_eq(&before.config, &setup.config)) {
            return Ok(());
        }
        self.prune_at = ledger.now;
        // A schedule that this node has never declared may be in another node's config.
        let is_alone = ledger.world.book.nodes.values().len() == 1;
        let was_ours = |name: &str| before.as_ref().is_some_and(|before| before.config.schedules.contains_key(name));
        ledger.declare_schedules(&setup.config.schedules, |name| is_alone || was_ours(name))
    }

    fn apply_rules(&mut self, ledger: &mut Ledger, setup: &Setup, outputs: &mut Outputs) {
        let World { book, index, .. } = &mut *ledger.world;
        let configured = setup.config.admission_limits();
        let patched = book.limits.get(Book::OVERRIDES).and_then(|overrides| {
            configured
                .overridden(overrides)
                .inspect_err(|error| tracing::warn!("ignoring the limits set at run time: {error}"))
                .ok()
        });
        let rules = Rules::new(
            patched.unwrap_or(configured),
            book.pauses.values(),
            setup.served.keys().cloned().collect(),
            !setup.is_held && !setup.is_draining,
        );
        let interrupted = self.claims.iter().filter(|(_, hold)| rules.interrupts(&hold.task_type, hold.group.as_ref()));
        outputs.stops.extend(interrupted.map(|(ticket, _)| (ticket, Stop::Paused)));
        index.queue.set_rules(rules);
        outputs.rules_changed = true;
        // A write after each reload proves that the store takes writes again.
        self.membership.announce(ledger, setup, outputs.reloaded);
    }

    /// Squares the stored claims with what really runs here.
    fn reconcile(&mut self, ledger: &mut Ledger, stored_claims: Vec<(TaskId, NodeId)>) -> Result<()> {
        let (own, is_shared) = (ledger.world.index.node, self.membership.lease.is_some());
        ledger.prefetch(Shelf::Live, self.claims.iter().map(|(ticket, _)| ticket.id))?;
        let mut held = Set::default();
        for (ticket, hold) in self.claims.iter() {
            ledger.world.index.queue.hold(hold);
            match ledger.live(ticket.id)?.filter(|task| task.ticket() == ticket).map(|task| (task.node, task.state)) {
                Some((Some(node), _)) if node == own => {}
                Some((None, State::Pending)) if !is_shared => ledger.claim(ticket.id)?,
                _ => {
                    ledger.world.index.revoked.push(ticket.id);
                    continue;
                }
            }
            held.insert(ticket.id);
        }
        ledger.world.index.revoked.retain(|id| !held.contains(id));
        for (id, node) in stored_claims {
            let is_alive = is_shared && ledger.world.book.leases.get(&node.to_string()).is_some();
            let is_abandoned = if node == own { !held.contains(&id) } else { !is_alive };
            if is_abandoned {
                ledger.recover(id, node)?;
            }
        }
        Ok(())
    }

    fn hear(&mut self, ledger: &mut Ledger, report: &Report) -> Result<()> {
        match report {
            Report::Recalled(ticket) => {
                self.claims.release(*ticket, &mut ledger.world.index.queue);
                ledger.unclaim(*ticket, self.membership.lease.is_some())
            }
            Report::Started { ticket, at, digest } => {
                self.claims.mark_started(*ticket);
                ledger.start(*ticket, *at, self.membership.name.clone(), digest.clone())
            }
            Report::Usage(ticket, usage) => ledger.report_usage(*ticket, usage),
            Report::Preemption(id, kind) => {
                ledger.live(*id)?;
                ledger.emit(*kind, *id, None);
                Ok(())
            }
            Report::Ended(end) => {
                self.claims.release(end.ticket, &mut ledger.world.index.queue);
                ledger.end_attempt(end)
            }
            Report::HookEnded(hook, log) => {
                self.running_hooks.remove(&hook.task);
                ledger.end_hook(hook, log.clone())
            }
        }
    }

    /// The hook of a task that was running waits until its guest has ended.
    fn start_hooks(&self, ledger: &mut Ledger, setup: &Setup) -> Result<Vec<Hook>> {
        ledger.store_hooks(|task_type| setup.has_no_hook(task_type));
        let mut started = Vec::<Hook>::new();
        if setup.is_held || ledger.world.book.hooks.is_empty() {
            return Ok(started);
        }
        let claimed: Set<_> = self.claims.iter().map(|(ticket, _)| ticket.id).collect();
        let is_busy = |id| self.running_hooks.contains_key(&id) || claimed.contains(&id);
        for task_type in setup.served.keys() {
            if setup.hooked.contains(task_type) {
                let running = self.running_hooks.values().chain(started.iter().map(|hook| &hook.task_type));
                let of_plugin = running.filter(|other| names::plugin_of(other) == names::plugin_of(task_type)).count();
                let room = setup.config.cancel_hook_concurrency.saturating_sub(of_plugin);
                started.extend(ledger.take_hooks(task_type, room, is_busy));
                continue;
            }
            // These only marked a guest as stopping, or come from a node that did not know the type.
            for hook in ledger.take_hooks(task_type, usize::MAX, is_busy) {
                ledger.end_hook(&hook, None)?;
            }
        }
        Ok(started)
    }

    fn prune(&mut self, ledger: &mut Ledger, retention: Retention) -> Result<()> {
        let excess = ledger.world.book.finished(|_| true).saturating_sub(retention.max_tasks);
        if self.prune_at <= ledger.now || (self.can_prune && excess >= Ledger::PRUNING_STEP) {
            let shortest_age = retention.max_age.min(retention.failed_max_age).0;
            let pause = (shortest_age / 4).clamp(Duration::from_millis(100), Duration::from_secs(5));
            let has_more = ledger.prune(retention)?;
            self.can_prune = has_more || excess < Ledger::PRUNING_STEP;
            // Without the short pause, a history at its cap would be pruned a few rows at a time in every round.
            self.prune_at = ledger.now + if has_more { Duration::from_millis(50) } else { pause };
        }
        Ok(())
    }

    fn admit(&mut self, ledger: &mut Ledger, read_ahead: usize, dispatch: &mut dyn Dispatch) -> Result<Vec<TaskId>> {
        let World { book, index, .. } = &mut *ledger.world;
        let mut room = self.claims.room(index.queue.rules().limits.concurrency as usize, read_ahead);
        let mut picks = Vec::new();
        while let Some(pick) =
            index.queue.pick(book, |priority, is_rate_limited| room.admits(priority, is_rate_limited))
        {
            // While tasks are short, a start is stored with the outcome that soon follows, which saves a write.
            let has_slot = room.take(pick.hold.priority);
            picks.push((has_slot && (read_ahead < Self::DEFER_STARTS_FROM || pick.is_rate_limited), pick));
        }
        ledger.lock(picks.iter().map(|(_, pick)| pick.id))?;
        let mut unstarted = Vec::new();
        for (starts_now, pick) in picks {
            let Some(task) = ledger.cached(pick.id) else {
                ledger.world.index.queue.put_back(pick);
                continue;
            };
            let (ticket, digest) = (task.ticket(), dispatch.prepare(task, pick.hold.priority, starts_now));
            self.claims.add(ticket, pick.hold, starts_now);
            ledger.claim(ticket.id)?;
            match starts_now {
                true => ledger.start(ticket, ledger.now, self.membership.name.clone(), digest)?,
                false => unstarted.push(ticket.id),
            }
        }
        Ok(unstarted)
    }
}
