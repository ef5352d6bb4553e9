//! The writer's thread: it decides when a round is due, and acts on what each one has committed.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::catalog::Catalog;
use super::core::{Core, Dispatch, Inputs, Outputs, Report, Request};
use super::handle::Shared;
use super::runner::Job;
use crate::attempt::{Assignment, Stop};
use crate::model::*;
use crate::policy::Counter;
use crate::policy::admission::Conditions;

pub struct Engine {
    core: Core,
    shared: Arc<Shared>,
    catalog: Arc<Catalog>,
    conditions: Conditions,
    pace: Pace,
    // What is waiting to be written:
    requests: Vec<Box<dyn Request>>,
    reports: Vec<Report>,
    events: Vec<Event>,
    needs_recall: bool,
    round_at: Option<Instant>,
    usage_at: Instant,
    /// Set while the store is failing.
    retry_at: Option<Instant>,
}

impl Engine {
    const USAGE_INTERVAL: Duration = Duration::from_millis(250);
    /// A task that was claimed ahead is given back after this long, for another node or a better pick.
    const LONGEST_DWELL: Duration = Duration::from_millis(250);
    const RETRY_INTERVAL: Duration = Duration::from_millis(250);

    /// Runs the first round, which recovers from a crash.
    pub fn start(core: Core, shared: Arc<Shared>) -> Result<Self> {
        shared.mailbox.open();
        let (catalog, now) = (shared.catalog.get(), Instant::now());
        let (conditions, requests, reports, events) = Default::default();
        let pace = Pace { recent: 0.0, as_of: now };
        let mut engine = Self {
            core,
            shared,
            catalog,
            conditions,
            pace,
            requests,
            reports,
            events,
            needs_recall: false,
            round_at: None,
            usage_at: now,
            retry_at: None,
        };
        engine.round(false).map(|()| engine)
    }

    pub fn run(mut self) {
        while !self.read_mail() {
            let (now, due) = (Instant::now(), self.next_due());
            if due.is_some_and(|due| due <= now) {
                self.round(false).ok();
                continue;
            }
            let usage_at = (self.shared.runner.outlook().is_busy && self.retry_at.is_none()).then_some(self.usage_at);
            match due.into_iter().chain(usage_at).min() {
                Some(time) => std::thread::park_timeout(time.saturating_duration_since(now)),
                None => std::thread::park(),
            }
        }
        self.needs_recall = true;
        if let Err(error) = self.round(true).or_else(|_| self.round(true)) {
            tracing::error!("the last outcomes could not be stored, so their tasks will run again: {error}");
        }
    }

    /// Returns whether to stop.
    fn read_mail(&mut self) -> bool {
        let (mail, now) = (self.shared.mailbox.take(), Instant::now());
        let has_news =
            mail.conditions.is_some() || mail.announced.is_some_and(|number| number > self.core.last_journal_number());
        if let Some(conditions) = mail.conditions {
            let level = |conditions: &Conditions| conditions.pressure.level;
            self.needs_recall |= self
                .core
                .limits()
                .throttle
                .iter()
                .any(|step| (level(&self.conditions)..level(&conditions)).contains(&step.above));
            self.conditions = conditions;
        }
        mail.inspections.into_iter().for_each(|inspect| inspect(&self.core, &self.conditions));
        self.requests.extend(mail.requests);
        self.events.extend(mail.events);
        let catalog = self.shared.catalog.get();
        self.needs_recall |= mail.needs_recall || !Arc::ptr_eq(&catalog, &self.catalog);
        self.catalog = catalog;
        if has_news || self.needs_recall || !self.requests.is_empty() || !self.events.is_empty() {
            self.round_at = Some(now);
        }
        if now >= self.usage_at && self.retry_at.is_none() {
            self.usage_at = now + Self::USAGE_INTERVAL;
            self.shared.runner.collect_usage();
        }
        mail.stop
    }

    fn next_due(&self) -> Option<Instant> {
        let outlook = self.shared.runner.outlook();
        let times = [self.round_at, outlook.reports_due, outlook.queued_since.map(|since| since + Self::LONGEST_DWELL)];
        self.retry_at.or(times.into_iter().flatten().min())
    }

    fn round(&mut self, is_last: bool) -> Result<()> {
        let (started, runner) = (Instant::now(), &self.shared.runner);
        let has_dwelt = runner.outlook().queued_since.is_some_and(|since| started - since >= Self::LONGEST_DWELL);
        let known = self.reports.len();
        runner.take_reports(&mut self.reports, std::mem::take(&mut self.needs_recall) || has_dwelt);
        for report in &self.reports[known..] {
            if let Report::Ended(end) = report {
                self.pace.count(end.duration);
                self.shared.telemetry.attempt.observe(end.duration.as_secs_f64());
            }
        }
        let inputs = Inputs {
            clock: Timestamp::now(),
            setup: &self.catalog.setup,
            conditions: &self.conditions,
            reports: &self.reports,
            events: &self.events,
            requests: &mut self.requests,
            read_ahead: self.pace.read_ahead(started),
            is_last,
        };
        let mut jobs = Jobs { catalog: &self.catalog, jobs: Vec::new() };
        let outputs = std::panic::catch_unwind(AssertUnwindSafe(|| self.core.round(inputs, &mut jobs)));
        let outputs = outputs.unwrap_or_else(|_| {
            self.core.abandon();
            Err(Error::unavailable("the scheduler met an internal error; please report it with the server's log"))
        });
        let (jobs, committed) = (jobs.jobs, outputs.as_ref().map(drop).map_err(Clone::clone));
        self.note_health(&committed);
        if let Ok(outputs) = outputs {
            self.shared.telemetry.transaction.observe(started.elapsed().as_secs_f64());
            self.act(outputs, jobs);
        }
        self.requests.drain(..).for_each(|request| request.answer(committed.clone()));
        if committed.is_ok() {
            self.reports.clear();
            self.events.clear();
            self.core.maintain();
        } else {
            self.shared.runner.take_reports(&mut self.reports, true);
            // By now the other nodes may have taken these tasks over.
            if self.core.may_have_lost_lease(Timestamp::now()) {
                self.shared.runner.stop_all(Stop::Revoked);
            }
        }
        committed
    }

    fn note_health(&mut self, committed: &Result<()>) {
        match (committed, self.retry_at) {
            (Ok(()), None) => return,
            (Ok(()), Some(_)) => tracing::info!("the store works again"),
            (Err(error), None) => tracing::error!("{error}; nothing is acknowledged until it works again"),
            (Err(_), Some(_)) => {}
        }
        self.retry_at = committed.is_err().then(|| Instant::now() + Self::RETRY_INTERVAL);
        self.shared.health.lock().clone_from(committed);
    }

    #[expect(clippy::vec_box, reason = "jobs are large, and the runner queues them boxed")]
    fn act(&mut self, outputs: Outputs, jobs: Vec<Box<Job>>) {
        let Outputs { effects, stops, hooks, reloaded, rules_changed, needs_recall, nodes_changed, wake_in } = outputs;
        let Shared { runner, catalog, events, telemetry, .. } = &*self.shared;
        // Long sleeps are cut short, because the wall clock may jump meanwhile.
        self.round_at = wake_in.map(|wait| Instant::now() + wait.min(Duration::from_secs(30)));
        self.needs_recall = (rules_changed || needs_recall) && runner.outlook().queued_since.is_some();
        runner.stop(&stops);
        runner.add(jobs, self.core.limits());
        telemetry.record(&effects, self.core.census(), self.conditions.pressure.level);
        for hook in hooks {
            if let Some(choice) = self.catalog.sources.hook_of(&hook.task_type) {
                runner.run_hook(hook, choice, self.catalog.clone());
            }
        }
        if let Some(types) = nodes_changed
            .then(|| self.core.types_of_other_nodes())
            .filter(|types| *types != self.catalog.sources.elsewhere)
        {
            catalog.change(|sources| sources.elsewhere = types);
        }
        *self.shared.sizes.lock() = self.core.sizes();
        events.hand_over(effects.results);
        events.publish(effects.events, self.core.book().last(Counter::Event), reloaded);
    }
}

struct Jobs<'a> {
    catalog: &'a Arc<Catalog>,
    #[expect(clippy::vec_box, reason = "jobs are large, and the runner queues them boxed")]
    jobs: Vec<Box<Job>>,
}

impl Dispatch for Jobs<'_> {
    fn prepare(&mut self, task: &TaskRecord, priority: Priority, is_started: bool) -> Option<Name> {
        // Admission passes only the types of this same catalog.
        let choice = self.catalog.choose(task)?;
        let digest = choice.digest();
        self.jobs.push(Box::new(Job {
            assignment: Assignment::of(task),
            choice,
            catalog: self.catalog.clone(),
            priority,
            expiry: task.expiry(),
            is_started,
        }));
        digest
    }
}

/// About how many short attempts have ended lately, which is how many may be claimed ahead of a free slot.
struct Pace {
    recent: f64,
    as_of: Instant,
}

impl Pace {
    const HORIZON: f64 = 0.05;
    const MOST: usize = 2048;

    fn count(&mut self, duration: Duration) {
        self.recent += (Self::HORIZON / 10.0 / duration.as_secs_f64()).min(1.0);
    }

    fn read_ahead(&mut self, now: Instant) -> usize {
        // One long round must not wipe out what was learnt just before it.
        let elapsed = (now - std::mem::replace(&mut self.as_of, now)).as_secs_f64();
        let ahead = self.recent;
        self.recent *= (-elapsed / Self::HORIZON).exp();
        let ahead = if elapsed < 4.0 * Self::HORIZON { ahead } else { self.recent };
        if ahead < 4.0 { 0 } else { (ahead as usize).min(Self::MOST) }
    }
}
