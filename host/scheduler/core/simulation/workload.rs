//! What callers, operators and guests do, at random.

use super::*;

pub const TYPES: [&str; 3] = ["plain", "capped", "metered"];
pub const INJECTED_FAULT: &str = "the disk is full";
const GROUPS: [&str; 3] = ["serial", "heavy", "other"];

impl Simulation {
    fn one_in(&mut self, chances: u8) -> bool {
        self.random.u8(..chances) == 0
    }

    fn any<T: Copy, const N: usize>(&mut self, choices: [T; N]) -> T {
        choices[self.random.usize(..N)]
    }

    fn moment(&mut self) -> Duration {
        Duration::from_millis(self.random.u64(..1500))
    }

    fn recent_task(&mut self) -> TaskId {
        TaskId(self.core.book().last(Counter::Task).saturating_sub(self.random.u64(..25)))
    }

    fn submission(&mut self, position: usize) -> Submission {
        use OnDuplicate::*;
        let payload = vec![self.random.u8(..40); self.any([1, 1, 1, 600])];
        let mut task = Submission::new(self.any(TYPES)).payload(payload).reference(&position.to_string());
        task = task.priority(Priority(self.any([0, 64, 128, 128, 200]))).fail_fast(self.random.bool());
        task = task.on_duplicate(self.any([Skip, Skip, Requeue, Supersede, Reject, Allow]));
        task = task.on_dependency_failure(self.any([
            OnDependencyFailure::Cancel,
            OnDependencyFailure::Fail,
            OnDependencyFailure::Ignore,
        ]));
        task.backoff = Some(Backoff::constant(self.moment()));
        task.group = self.random.bool().then(|| self.any(GROUPS).into());
        task.key = self.one_in(4).then(|| self.any(["a", "b"]).into());
        task.delay = self.one_in(5).then(|| self.moment().into());
        task.ttl = self.one_in(6).then(|| self.moment().into());
        task.expected_io =
            self.one_in(4).then(|| IoBytes { disk_read: self.any([300, 900, 5000]), ..IoBytes::default() });
        if position > 0 && self.one_in(3) {
            task = task.depends_on_ref(&self.random.usize(..position).to_string());
        }
        task
    }

    pub(super) fn change(&mut self) -> Change {
        let (id, until) = (self.recent_task(), self.random.bool().then(|| self.now + self.moment()));
        let (interrupt, intake) = (self.random.bool(), self.setup.intake.clone());
        let pause = Pause { until, interrupt, ..Pause::group(self.any(GROUPS)) };
        let edit = Edit::default()
            .priority(Priority(self.random.u8(1..)))
            .delay(self.moment())
            .payload([self.random.u8(..40)]);
        let change: Change<()> = match self.random.u8(..30) {
            0..3 => Box::new(move |ledger| ledger.cancel(id)),
            3..7 => Box::new(move |ledger| ledger.retry(id)),
            7 => Box::new(move |ledger| ledger.pause(id, TaskPause { until, interrupt })),
            8..11 => Box::new(move |ledger| ledger.resume(id, None)),
            11 => Box::new(move |ledger| ledger.edit(id, &CheckedEdit::new(edit, &intake, |_| true)?)),
            12 => Box::new(move |ledger| ledger.delete(id)),
            13 => Box::new(|ledger| ledger.pause_scope(pause)),
            14..16 => Box::new(move |ledger| ledger.resume_scope(&pause)),
            16 => Box::new(|ledger| ledger.flush().and(Err(Error::unavailable(INJECTED_FAULT)))),
            _ => {
                let mut tasks: Vec<_> =
                    (0..self.random.usize(1..4)).map(|position| self.submission(position)).collect();
                tasks[0].depends_on.extend(self.one_in(3).then_some(Dependency::Id(id)));
                self.random.shuffle(&mut tasks);
                return Box::new(move |ledger| ledger.submit(intake.batch(tasks)?));
            }
        };
        Box::new(|ledger| change(ledger).map(|()| Vec::new()))
    }

    /// Ends every hold that only an operator can end.
    pub(super) fn release_all(&self) -> Change {
        let last = self.core.book().last(Counter::Task);
        Box::new(move |ledger| {
            GROUPS.into_iter().try_for_each(|group| ledger.resume_scope(&Pause::group(group)))?;
            let census = &ledger.world.index.census;
            if census.by_type.keys().any(|(_, state)| matches!(state, State::Paused | State::Suspended)) {
                (1..=last).for_each(|id| drop(ledger.resume(TaskId(id), None)));
            }
            Ok(Vec::new())
        })
    }

    pub(super) fn ending(&mut self, job: &Job, is_calm: bool) -> AttemptEnd {
        let ending = match self.random.u8(..14) {
            _ if is_calm => Ending::Completed("done".into()),
            _ if job.is_stopped && self.random.bool() => Ending::Interrupted("stopped".into()),
            0..3 => Ending::Failed(TaskError::retryable("again")),
            3 => Ending::Failed(TaskError::permanent("never")),
            4..6 => Ending::NextStage("state".into()),
            6 => Ending::Suspend("approval".into()),
            7 => Ending::Snooze(self.moment()),
            _ => Ending::Completed(vec![0; self.any([4, 600])].into()),
        };
        let spawned = (!is_calm && self.one_in(4)).then(|| {
            let mut batch = |most, is_child| {
                let tasks = (0..self.random.usize(..most)).map(|position| {
                    let submission = self.submission(position);
                    self.setup.intake.spawned(submission, &job.assignment.lineage, is_child).unwrap()
                });
                Batch::plan(tasks.collect(), true).unwrap()
            };
            Box::new(Spawned { children: batch(5, true), follow_ups: batch(2, false) })
        });
        let (ticket, number) = (job.assignment.ticket(), job.assignment.number);
        AttemptEnd {
            ticket,
            number,
            at: self.now,
            duration: Duration::from_millis(1),
            ending,
            usage: Usage::default(),
            spawned,
        }
    }
}
