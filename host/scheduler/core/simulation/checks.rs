//! What must hold after every transaction. It is judged from the store and the events, not from the core's index.

use super::*;
use crate::store::{Selection, Sizes};

#[derive(Default)]
pub struct Checker {
    /// Whether each task has ended, by its events.
    has_ended: Map<TaskId, bool>,
    metered_claims: Vec<Timestamp>,
}

impl Checker {
    pub(super) fn note(
        &mut self,
        acknowledged: impl Iterator<Item = TaskId>,
        events: &[Event],
        claimed: &[Job],
        now: Timestamp,
    ) {
        use EventKind::*;
        for (event, id) in events.iter().filter_map(|event| Some((event, event.task.as_ref()?.id))) {
            let (expected, next) = match event.kind {
                Submitted => (None, false),
                Completed | Failed | Cancelled | Expired | Superseded => (Some(false), true),
                Queued if event.message.as_deref() == Some("retried") => (Some(true), false),
                Deleted => (Some(true), true),
                _ => (Some(false), false),
            };
            assert_eq!(self.has_ended.insert(id, next), expected, "{event:?}");
        }
        acknowledged
            .for_each(|id| assert!(self.has_ended.contains_key(&id), "task {id} was acknowledged, and never stored"));
        self.metered_claims
            .extend(claimed.iter().filter(|job| job.assignment.lineage.task_type == "metered").map(|_| now));
        for (earlier, time) in self.metered_claims.iter().rev().enumerate().take(12) {
            assert!(earlier < 2 + now.since(*time).as_millis() as usize / 200, "the rate limit was passed");
        }
    }

    pub(super) fn check_all_have_ended(&self) {
        assert!(self.has_ended.len() > 100 && self.has_ended.values().all(|has_ended| *has_ended));
    }

    /// Errs towards no: it is certain only a whole interval after the last token was taken.
    fn has_token(&self, now: Timestamp) -> bool {
        self.metered_claims.last().is_none_or(|last| now.since(*last).as_millis() >= 200)
    }
}

impl Simulation {
    pub(super) fn live_tasks(&mut self) -> Vec<TaskRecord> {
        let filter = State::ALL.into_iter().filter(|state| !state.is_final()).fold(Filter::new(), Filter::state);
        let ids = self
            .core
            .store
            .select(&Selection { filter, after: None, ascending: true, limit: 100_000 }, Sizes::default())
            .unwrap();
        self.core.store.tasks_in_order(&ids).unwrap()
    }

    pub(super) fn check(&mut self) {
        let live = self.live_tasks();
        let ids: Set<_> = live.iter().map(|task| task.id).collect();
        assert_eq!(
            ids,
            self.checker.has_ended.iter().filter(|(_, has_ended)| !**has_ended).map(|(id, _)| *id).collect()
        );
        let is_behind_its_twin = |task: &TaskRecord| {
            task.details.open_dependencies > 0
                && live.iter().any(|twin| Some(twin.id) == task.details.follows && twin.key_hash == task.key_hash)
        };
        let keys: Vec<_> =
            live.iter().filter(|task| !is_behind_its_twin(task)).filter_map(|task| task.key_hash).collect();
        assert_eq!(keys.len(), keys.iter().collect::<Set<_>>().len(), "two live tasks share a key");
        let stored = self.core.store.totals(&Filter::new(), None).unwrap().into_values().next().unwrap_or_default();
        assert_eq!(self.core.stats(&self.conditions).counts, stored.counts);
        live.iter().for_each(|task| self.check_is_not_stranded(task, &ids));
        self.check_limits();
        if self.jobs.len() < 4 {
            live.iter().for_each(|task| assert!(!self.could_start(task), "a slot idles beside {task:?}"));
        }
    }

    fn check_is_not_stranded(&mut self, task: &TaskRecord, live: &Set<TaskId>) {
        let details = &task.details;
        let dependencies: Set<_> =
            details.depends_on.iter().chain(&details.follows).filter(|id| live.contains(id)).collect();
        assert!(details.open_dependencies as usize <= dependencies.len(), "{task:?}");
        let is_claimed = self.jobs.iter().any(|job| job.assignment.ticket() == task.ticket());
        assert!(is_claimed || task.node.is_none(), "a claim that has ended is still stored: {task:?}");
        let alarm = task.alarm_at().filter(|_| !is_claimed);
        assert!(alarm.is_none_or(|time| time > self.now) || self.wake_in == Some(Duration::ZERO), "{task:?}");
        assert!(
            !details.awaits_hook || self.core.book().hooks.get(&Hook::name(&task.task_type, task.id)).is_some(),
            "{task:?}"
        );
        match task.state {
            State::Blocked => assert!(details.open_dependencies > 0 || details.awaits_hook, "{task:?}"),
            State::Running => assert!(is_claimed, "{task:?}"),
            State::Waiting => {
                let wait = details.wait.as_ref().unwrap();
                assert!(
                    wait.open > 0 && wait.open == wait.children.ids().filter(|id| live.contains(id)).count() as u64,
                    "{task:?}"
                );
                let children: Vec<_> = wait.children.ids().collect();
                assert_eq!(
                    self.core.store.tasks_in_order(&children).unwrap().len(),
                    children.len(),
                    "a child was pruned"
                );
            }
            _ => {}
        }
    }

    fn held(&self, holds: impl Fn(&Job) -> bool) -> usize {
        self.jobs.iter().filter(|job| holds(job)).count()
    }

    fn group_room(&self, group: &Name) -> Option<usize> {
        (if group == "serial" { 1 } else { 2usize }).checked_sub(self.held(|job| job.group.as_ref() == Some(group)))
    }

    fn capped(&self) -> usize {
        self.held(|job| job.assignment.lineage.task_type == "capped")
    }

    fn check_limits(&self) {
        let started: Vec<_> =
            self.jobs.iter().filter(|job| job.is_started).map(|job| job.assignment.lineage.id).collect();
        assert_eq!(started.len(), started.iter().collect::<Set<_>>().len(), "a task runs twice at once");
        assert!(self.held(|job| job.is_started) <= 4 && self.capped() <= 2);
        assert!(self.jobs.iter().flat_map(|job| &job.group).all(|group| self.group_room(group).is_some()));
        assert!(self.held(|job| job.io > 0) <= 1 || self.jobs.iter().map(|job| job.io).sum::<u64>() <= 1600);
    }

    fn could_start(&self, task: &TaskRecord) -> bool {
        let is_paused = self.core.pauses().iter().any(|pause| pause.group.as_deref() == task.group.as_deref());
        let is_throttled =
            self.conditions.pressure.level > if task.priority.0 >= 192 { 0.5 } else { 0.75 } && task.priority.0 >= 128;
        let (io, io_held) = (task.expected_io.disk_read, self.jobs.iter().map(|job| job.io).sum::<u64>());
        task.state == State::Pending
            && task.due_at <= self.now
            && self.held(|job| job.assignment.ticket() == task.ticket()) == 0
            && !is_paused
            && !is_throttled
            && task.group.as_ref().is_none_or(|group| self.group_room(group) > Some(0))
            && (task.task_type != "capped" || self.capped() < 2)
            && (task.task_type != "metered" || self.checker.has_token(self.now))
            && (io == 0 || io_held == 0 || io + io_held <= 1600)
    }
}
