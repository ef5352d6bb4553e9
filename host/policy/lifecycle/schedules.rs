//! Stored schedules, and the runs that they submit.

use std::collections::BTreeMap;

use super::*;
use crate::policy::*;

impl Ledger<'_> {
    pub fn stored_schedule(&self, name: &str) -> Result<Schedule> {
        let schedules = &self.world.book.schedules;
        schedules.get(name).cloned().ok_or_else(|| {
            let nearest = names::nearest(name, schedules.iter().map(|(name, _)| name.as_str()));
            let hint = nearest.map(|name| format!("; the nearest is {name}")).unwrap_or_default();
            Error::not_found(format!("there is no schedule {:?}{hint}", names::clip(name, 80)))
        })
    }

    fn is_declared(&self, schedule: &Schedule) -> bool {
        self.world.book.declared_since(schedule, self.now).is_some()
    }

    fn save_schedule(&mut self, schedule: Schedule) -> Schedule {
        self.effects.events.push(Event::named(EventKind::ScheduleChanged, &schedule.name, None));
        self.world.book.schedules.set(schedule.name.as_str().into(), schedule.clone());
        schedule
    }

    /// Adds or replaces a schedule. Its next run stays as it is unless its times have changed.
    pub fn put_schedule(&mut self, name: &str, spec: ScheduleSpec, from_config: bool) -> Result<Schedule> {
        let cadence = Cadence::of(&spec)?;
        let old = self.world.book.schedules.get(name);
        if old.is_some_and(|old| !from_config && self.is_declared(old)) {
            return Err(declared_in_config(name));
        }
        let times = |spec: &ScheduleSpec| (spec.cron.clone(), spec.timezone.clone(), spec.every);
        let kept = old.filter(|old| times(&old.spec) == times(&spec)).and_then(|old| old.next_run);
        let mut schedule = Schedule {
            name: name.into(),
            task_defaults: spec.task.declared.clone(),
            spec,
            paused: old.is_some_and(|old| old.paused),
            from_config,
            next_run: None,
            last_run: old.and_then(|old| old.last_run),
            last_task: old.and_then(|old| old.last_task),
            earlier_tasks: old.map(|old| old.earlier_tasks.clone()).unwrap_or_default(),
            error: None,
            runs: old.map_or(0, |old| old.runs),
        };
        schedule.next_run = kept.or_else(|| cadence.after(self.now)).filter(|_| is_active(&schedule));
        Ok(self.save_schedule(schedule))
    }

    pub fn pause_schedule(&mut self, name: &str, paused: bool) -> Result<Schedule> {
        let mut schedule = Schedule { paused, ..self.stored_schedule(name)? };
        let next_run = schedule.next_run.or(Cadence::of(&schedule.spec)?.after(self.now));
        schedule.next_run = next_run.filter(|_| is_active(&schedule));
        Ok(self.save_schedule(schedule))
    }

    pub fn remove_schedule(&mut self, name: &str, from_config: bool) -> Result<Schedule> {
        let schedule = self.stored_schedule(name)?;
        if !from_config && self.is_declared(&schedule) {
            return Err(declared_in_config(name));
        }
        self.world.book.schedules.remove(name);
        self.effects.events.push(Event::named(EventKind::ScheduleRemoved, name, None));
        Ok(schedule)
    }

    /// Stores the schedules that the config declares, and removes those that no node declares and `may_remove` allows.
    pub fn declare_schedules(
        &mut self,
        declared: &BTreeMap<String, ScheduleSpec>,
        may_remove: impl Fn(&str) -> bool,
    ) -> Result<()> {
        let is_dropped = |old: &&Schedule| {
            old.from_config && !declared.contains_key(&old.name) && !self.is_declared(old) && may_remove(&old.name)
        };
        for name in
            self.world.book.schedules.values().filter(is_dropped).map(|old| old.name.clone()).collect::<Vec<_>>()
        {
            self.remove_schedule(&name, true)?;
        }
        for (name, spec) in declared {
            let json = |spec| serde_json::to_string(spec).ok();
            if !self.world.book.schedules.get(name).is_some_and(|old| old.from_config && json(&old.spec) == json(spec))
            {
                self.put_schedule(name, spec.clone(), true)?;
            }
        }
        Ok(())
    }

    /// Submits the runs that are due. Those before `up_since`, or from before their config's node was up, count as missed.
    pub fn fire_schedules(&mut self, intake: &Intake, up_since: Timestamp) -> Result<()> {
        let is_due = |schedule: &&Schedule| schedule.next_run.is_some_and(|time| time <= self.now);
        for mut schedule in self.world.book.schedules_in_force(self.now).filter(is_due).cloned().collect::<Vec<_>>() {
            let up_since = up_since.max(self.world.book.declared_since(&schedule, self.now).unwrap_or_default());
            let fired = Cadence::of(&schedule.spec).and_then(|cadence| {
                let first = schedule.next_run.unwrap_or(self.now);
                let (runs, next_run) =
                    cadence.catch_up(first, self.now, up_since, schedule.spec.missed, self.limits.missed_runs);
                schedule.next_run = next_run;
                let makes_up_each = schedule.spec.missed == Missed::All && first < up_since;
                self.submit_runs(&mut schedule, runs, makes_up_each, intake)
            });
            schedule.error = match fired {
                Err(error) if error.code() == ErrorCode::Unavailable => return Err(error),
                fired => fired.err().map(|error| error.to_string()),
            };
            schedule.next_run = schedule.next_run.filter(|time| *time > self.now && is_active(&schedule));
            self.world.book.schedules.set(schedule.name.as_str().into(), schedule);
        }
        Ok(())
    }

    /// Without `overlap`, a live run makes it skip these, or with `makes_up_each` queue them behind that one.
    fn submit_runs(&mut self, schedule: &mut Schedule, runs: u32, makes_up_each: bool, intake: &Intake) -> Result<()> {
        let (overlaps, mut line) = (schedule.spec.overlap, Vec::new());
        for &id in schedule.earlier_tasks.iter().chain(&schedule.last_task).filter(|_| !overlaps) {
            line.extend(self.live(id)?.map(|task| task.id));
        }
        if !line.is_empty() && !makes_up_each {
            return Ok(());
        }
        let runs = runs.min(self.limits.missed_runs.saturating_sub(line.len() as u32));
        if runs == 0 {
            return Ok(());
        }
        let task = Submission { declared: schedule.task_defaults.clone(), ..schedule.spec.task.clone() };
        for mut run in std::iter::repeat_n(intake.scheduled_run(&schedule.name, task.allow_unknown())?, runs as usize) {
            if !is_active(schedule) {
                break;
            }
            run.record.details.follows = line.last().copied();
            let is_run = |receipt: &Receipt| !matches!(receipt.outcome, Submitted::Duplicate | Submitted::Upgraded);
            let Some(receipt) = self.submit(Batch::plan(vec![run], false)?)?.pop().filter(is_run) else { break };
            schedule.earlier_tasks.clone_from(&line);
            line.extend((!overlaps).then_some(receipt.id));
            (schedule.last_task, schedule.last_run) = (Some(receipt.id), Some(self.now));
            schedule.runs += 1;
        }
        Ok(())
    }
}

fn is_active(schedule: &Schedule) -> bool {
    !schedule.paused && schedule.spec.max_runs.is_none_or(|most| schedule.runs < most)
}

fn declared_in_config(name: &str) -> Error {
    Error::conflict(format!("the config file declares the schedule {name}; change it there, or pause it"))
}
