//! This node's slots. A slot passes to the next claimed task the moment that its guest ends, without the writer.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Mutex, MutexGuard};
use tokio::runtime::Handle;
use tokio::sync::Notify;

use super::catalog::{Catalog, Choice};
use super::core::Report;
use super::driver;
use super::services::StoreServices;
use crate::attempt::{Assignment, Context, Stop};
use crate::model::*;
use crate::policy::{AttemptEnd, Hook};

pub struct Job {
    pub assignment: Assignment,
    pub choice: Choice,
    pub catalog: Arc<Catalog>,
    /// After aging.
    pub priority: Priority,
    /// The writer does not expire a claimed task, which may have started, so the runner gives it back at this time.
    pub expiry: Option<Timestamp>,
    /// Whether its start is already stored.
    pub is_started: bool,
}

struct Running {
    context: Context,
    priority: Priority,
    /// A native executor is never frozen, since it may hold a lock that others need.
    is_guest: bool,
    /// Its start, until the writer is told. Most short attempts end first, and their task is then written only once.
    unreported_start: Option<(Report, Instant)>,
}

#[derive(Default)]
struct Slots {
    limit: usize,
    most_frozen: usize,
    /// Claimed ahead of a free slot, with the time of the claim.
    queue: BTreeMap<(Priority, u64), (Box<Job>, Instant)>,
    queued_so_far: u64,
    running: Map<Ticket, Running>,
    frozen: usize,
    hooks: usize,
    reports: Vec<Report>,
    report_bytes: usize,
    reports_since: Option<Instant>,
    /// No unreported start is older than this.
    starts_since: Option<Instant>,
    /// The length of the queue at which the writer is wanted at once.
    low_mark: usize,
    is_hungry: bool,
}

/// What the writer needs to know between rounds.
pub struct Outlook {
    /// When the waiting reports should be written.
    pub reports_due: Option<Instant>,
    /// Since when the least urgent claimed task has waited for a slot.
    pub queued_since: Option<Instant>,
    pub is_busy: bool,
}

pub struct Runner {
    slots: Mutex<Slots>,
    services: Arc<StoreServices>,
    guest_runtime: Handle,
    native_runtime: Handle,

    went_idle: Notify,
}

impl Runner {
    /// How long outcomes wait for others to share their commit, while there is plenty left to run.
    const LINGER: Duration = Duration::from_millis(20);
    const MOST_UNWRITTEN: usize = 32 << 20;

    pub fn new(services: Arc<StoreServices>, guest_runtime: Handle, native_runtime: Handle) -> Self {
        Self { slots: Mutex::default(), services, guest_runtime, native_runtime, went_idle: Notify::new() }
    }

    pub fn outlook(&self) -> Outlook {
        let slots = self.slots.lock();
        let linger = if slots.is_hungry { Duration::ZERO } else { Self::LINGER };
        Outlook {
            reports_due: [
                slots.reports_since.map(|since| since + linger),
                slots.starts_since.map(|since| since + Self::LINGER),
            ]
            .into_iter()
            .flatten()
            .min(),
            queued_since: slots.queue.last_key_value().map(|(_, (_, since))| *since),
            is_busy: !slots.running.is_empty(),
        }
    }

    pub fn frozen(&self) -> usize {
        self.slots.lock().frozen
    }

    /// With `recall`, tasks that have not started are given back, so the reports then tell the whole truth.
    pub fn take_reports(self: &Arc<Self>, reports: &mut Vec<Report>, recall: bool) {
        let mut slots = self.slots.lock();
        slots.report_starts(if recall { Duration::ZERO } else { Self::LINGER });
        reports.append(&mut slots.reports);
        (slots.report_bytes, slots.reports_since, slots.is_hungry) = (0, None, false);
        if recall {
            reports.extend(
                std::mem::take(&mut slots.queue)
                    .into_values()
                    .map(|(job, _)| Report::Recalled(job.assignment.ticket())),
            );
        }
        self.fill(slots, Vec::new());
    }

    pub fn collect_usage(&self) {
        let mut slots = self.slots.lock();
        let changed = slots.running.iter().filter_map(|(ticket, running)| {
            let (usage, has_changed) = running.context.take_usage();
            has_changed.then(|| Report::Usage(*ticket, usage.into()))
        });
        let changed: Vec<_> = changed.collect();
        if !changed.is_empty() {
            slots.report_starts(Duration::ZERO);
        }
        for report in changed {
            slots.report(report);
            slots.is_hungry = true;
        }
    }

    #[expect(clippy::vec_box, reason = "jobs are large, and are queued boxed")]
    pub fn add(self: &Arc<Self>, jobs: Vec<Box<Job>>, limits: &Limits) {
        let (mut slots, now, mut launches) = (self.slots.lock(), Instant::now(), Vec::new());
        (slots.limit, slots.most_frozen) = (limits.concurrency as usize, limits.max_frozen as usize);
        for job in jobs {
            if job.is_started {
                launches.push(slots.start(*job, Timestamp::now()));
            } else {
                slots.queued_so_far += 1;
                let place = (job.priority, slots.queued_so_far);
                slots.queue.insert(place, (job, now));
            }
        }
        slots.low_mark = slots.queue.len() / 2;
        self.fill(slots, launches);
    }

    pub fn stop(&self, orders: &[(Ticket, Stop)]) {
        let (mut slots, mut unstarted) = (self.slots.lock(), Set::default());
        for (ticket, why) in orders {
            match slots.running.get(ticket) {
                Some(running) => running.context.control().stop(*why),
                None => drop(unstarted.insert(*ticket)),
            }
        }
        if !unstarted.is_empty() {
            let recalled = slots.queue.extract_if(.., |_, (job, _)| unstarted.contains(&job.assignment.ticket()));
            let tickets: Vec<_> = recalled.map(|(_, (job, _))| job.assignment.ticket()).collect();
            tickets.into_iter().for_each(|ticket| slots.report(Report::Recalled(ticket)));
        }
    }

    pub fn stop_all(&self, why: Stop) {
        self.slots.lock().running.values().for_each(|running| running.context.control().stop(why));
    }

    /// Waits until no attempt is running, and with `hooks` no cancel hook either.
    pub async fn idle(&self, hooks: bool) {
        loop {
            let went_idle = self.went_idle.notified();
            if self.slots.lock().is_idle(hooks) {
                return;
            }
            went_idle.await;
        }
    }

    pub fn is_idle(&self) -> bool {
        let slots = self.slots.lock();
        slots.is_idle(true) && slots.reports.is_empty()
    }

    pub fn run_hook(self: &Arc<Self>, hook: Hook, choice: Choice, catalog: Arc<Catalog>) {
        self.slots.lock().hooks += 1;
        let runner = self.clone();
        self.runtime_for(&choice).spawn(async move {
            let log = Box::pin(driver::run_hook(hook.task, &choice, &catalog, &runner.services)).await;
            let mut slots = runner.slots.lock();
            if let Ok(log) = log {
                slots.report(Report::HookEnded(hook, log));
            }
            (slots.hooks, slots.is_hungry) = (slots.hooks - 1, true);
            drop(slots);
            runner.services.mailbox.wake();
            runner.went_idle.notify_waiters();
        });
    }

    fn runtime_for(&self, choice: &Choice) -> &Handle {
        if choice.release().is_some() { &self.guest_runtime } else { &self.native_runtime }
    }

    /// Gives out the free slots, and launches outside the lock.
    fn fill(self: &Arc<Self>, mut slots: MutexGuard<Slots>, mut launches: Vec<Launch>) {
        launches.extend(std::iter::from_fn(|| slots.next()));
        drop(slots);
        for Launch { choice, context, grace } in launches {
            let runner = self.clone();
            self.runtime_for(&choice).spawn(async move {
                let (end, bytes) = driver::run(&choice, &context, &runner.services, grace).await;
                runner.finish(end, bytes);
            });
        }
    }

    fn finish(self: &Arc<Self>, end: Box<AttemptEnd>, bytes: usize) {
        let mut slots = self.slots.lock();
        let mut running = slots.running.remove(&end.ticket);
        slots.frozen -= usize::from(running.as_ref().is_some_and(|running| running.context.control().is_frozen()));
        let was_known = (slots.reports_since.is_some(), slots.is_hungry);
        slots
            .reports
            .extend(running.as_mut().and_then(|running| running.unreported_start.take()).map(|(start, _)| start));
        if slots.running.is_empty() {
            slots.starts_since = None;
        }
        slots.report(Report::Ended(end));
        slots.report_bytes += bytes;
        slots.is_hungry |= slots.queue.len() <= slots.low_mark || slots.report_bytes > Self::MOST_UNWRITTEN;
        let (is_news, may_go_idle) = (was_known != (true, slots.is_hungry), slots.running.is_empty());
        self.fill(slots, Vec::new());
        if is_news {
            self.services.mailbox.wake();
        }
        if may_go_idle {
            self.went_idle.notify_waiters();
        }
    }
}

struct Launch {
    choice: Choice,
    context: Context,
    grace: Duration,
}

impl Slots {
    fn is_idle(&self, with_hooks: bool) -> bool {
        self.running.is_empty() && self.queue.is_empty() && !(with_hooks && self.hooks > 0)
    }

    fn report(&mut self, report: Report) {
        self.reports_since.get_or_insert_with(Instant::now);
        self.reports.push(report);
    }

    /// Reports the starts that have waited this long.
    fn report_starts(&mut self, waited: Duration) {
        if self.starts_since.is_none() {
            return;
        }
        let (now, mut left_since) = (Instant::now(), None::<Instant>);
        for running in self.running.values_mut() {
            let due = running.unreported_start.take_if(|(_, since)| now - *since >= waited);
            self.reports.extend(due.map(|(start, _)| start));
            left_since = left_since.into_iter().chain(running.unreported_start.as_ref().map(|(_, since)| *since)).min();
        }
        self.starts_since = left_since;
        if !self.reports.is_empty() {
            self.reports_since.get_or_insert(now);
        }
    }

    fn start(&mut self, Job { assignment, choice, catalog, priority, is_started, .. }: Job, at: Timestamp) -> Launch {
        let ticket = assignment.ticket();
        let unreported_start = (!is_started).then(|| {
            let now = Instant::now();
            self.starts_since.get_or_insert(now);
            (Report::Started { ticket, at, digest: choice.digest() }, now)
        });
        let context = Context::new(assignment, catalog.surroundings.clone());
        self.running.insert(
            ticket,
            Running { context: context.clone(), priority, is_guest: choice.release().is_some(), unreported_start },
        );
        Launch { choice, context, grace: catalog.sources.config.cancel_grace.0 }
    }

    fn next(&mut self) -> Option<Launch> {
        loop {
            let is_realtime =
                self.queue.first_key_value().is_some_and(|((priority, _), _)| *priority == Priority::REALTIME);
            match self.running.len() - self.frozen < self.limit {
                true if !is_realtime && self.frozen > 0 && self.thaw() => {}
                true if self.report_bytes > Runner::MOST_UNWRITTEN => return None,
                true => {
                    let ((_, (job, _)), now) = (self.queue.pop_first()?, Timestamp::now());
                    if job.expiry.is_none_or(|expiry| expiry > now) {
                        return Some(self.start(*job, now));
                    }
                    self.report(Report::Recalled(job.assignment.ticket()));
                }
                false if is_realtime && self.preempt() => {}
                false => return None,
            }
        }
    }

    /// The guests that are frozen, or those that are not, leaving out any that are about to end.
    fn guests(&self, frozen: bool) -> impl Iterator<Item = &Running> {
        self.running.values().filter(move |running| {
            running.is_guest && running.context.control().is_frozen() == frozen && !running.context.stop_requested()
        })
    }

    fn thaw(&mut self) -> bool {
        let Some(guest) = self.guests(true).min_by_key(|guest| (guest.priority, guest.context.id())) else {
            return false;
        };
        guest.context.control().set_frozen(false);
        self.report(Report::Preemption(guest.context.id(), EventKind::Thawed));
        self.frozen -= 1;
        true
    }

    /// Returns whether a slot is free now.
    fn preempt(&mut self) -> bool {
        let victims = self.guests(false).filter(|guest| guest.priority != Priority::REALTIME);
        let Some(victim) = victims.max_by_key(|guest| (guest.priority, guest.context.id())) else { return false };
        if self.frozen >= self.most_frozen {
            let is_yielding = |running: &Running| running.context.control().stop_reason() == Some(Stop::Preempted);
            if !self.running.values().any(is_yielding) {
                victim.context.control().stop(Stop::Preempted);
            }
            return false;
        }
        victim.context.control().set_frozen(true);
        let id = victim.context.id();
        self.report_starts(Duration::ZERO);
        self.report(Report::Preemption(id, EventKind::Frozen));
        self.frozen += 1;
        true
    }
}
