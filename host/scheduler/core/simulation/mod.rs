//! Runs the core in virtual time on a real SQLite, with random work, failing transactions and crashes.
//! `SANDMILL_SEEDS=FIRST..LAST` chooses other seeds.

mod checks;
mod workload;

use checks::Checker;
use fastrand::Rng;

use super::*;
use crate::attempt::Assignment;

const CONFIG: &str = r#"
    concurrency = 4
    group_concurrency = 2
    io_capacity = { disk_read = 1000 }
    aging = { enabled = true, after = "1s", interval = "200ms" }
    retention = { max_tasks = 60 }
    [groups.serial]
    concurrency = 1
    [types.capped]
    concurrency = 2
    [types.metered]
    rate = "5/s"
    burst = 2
"#;

struct Job {
    assignment: Assignment,
    group: Option<Name>,
    io: u64,
    is_started: bool,
    is_stopped: bool,
    /// Its start, until the writer is told.
    untold_start: Option<Timestamp>,
}

impl Dispatch for Vec<Job> {
    fn prepare(&mut self, task: &TaskRecord, _: Priority, is_started: bool) -> Option<Name> {
        let (assignment, group, io) = (Assignment::of(task), task.group.clone(), task.expected_io.disk_read);
        self.push(Job { assignment, group, io, is_started, is_stopped: false, untold_start: None });
        None
    }
}

impl Job {
    fn tell_start(&mut self) -> Option<Report> {
        Some(Report::Started { ticket: self.assignment.ticket(), at: self.untold_start.take()?, digest: None })
    }
}

type Change<T = Vec<Receipt>> = Box<dyn FnOnce(&mut Ledger) -> Result<T> + Send>;

struct Call {
    change: Option<Change>,
    receipts: Vec<Receipt>,
    acknowledge: std::sync::mpsc::Sender<TaskId>,
}

impl Request for Call {
    fn apply(&mut self, ledger: &mut Ledger) -> Result<()> {
        match self.change.take().unwrap()(ledger) {
            Ok(receipts) => self.receipts = receipts,
            Err(error) if error.code() == ErrorCode::Unavailable => return Err(error),
            Err(_) => {}
        }
        Ok(())
    }

    fn answer(self: Box<Self>, committed: Result<()>) {
        self.receipts
            .iter()
            .filter(|_| committed.is_ok())
            .for_each(|receipt| self.acknowledge.send(receipt.id).unwrap());
    }
}

struct Simulation {
    random: Rng,
    now: Timestamp,
    core: Core,
    setup: Arc<Setup>,
    conditions: Conditions,
    jobs: Vec<Job>,
    reports: Vec<Report>,
    wake_in: Option<Duration>,
    checker: Checker,
}

fn new_core(store: Store, random: &mut Rng) -> Core {
    Core::new(store, "simulated".into(), Duration::from_secs(15), random.u64(..))
}

impl Simulation {
    fn new(seed: u64) -> Self {
        let mut random = Rng::with_seed(seed);
        let shares = if random.bool() { "[groups.heavy]\nweight = 3\nmin_slots = 1" } else { "" };
        let config = Config::parse(&format!("{CONFIG}{shares}"), "".as_ref()).unwrap();
        let served: BTreeMap<Name, _> = workload::TYPES.map(|name| (name.into(), ExecutorInfo::default())).into();
        let intake = Intake {
            known: served.keys().map(|name| (name.clone(), KnownType::default())).collect(),
            ..config.intake()
        };
        let hooked = [workload::TYPES[0].into()].into_iter().collect();
        let setup = Arc::new(Setup {
            config: config.into(),
            intake: intake.into(),
            served,
            hooked,
            is_held: false,
            is_draining: false,
        });
        let (core, now) = (new_core(Store::in_memory(), &mut random), Timestamp::from_millis(1_800_000_000_000));
        let (conditions, jobs, reports, wake_in, checker) = Default::default();
        Self { random, now, core, setup, conditions, jobs, reports, wake_in, checker }
    }

    /// Loses all that is in memory.
    fn crash(&mut self) {
        let store = std::mem::replace(&mut self.core.store, Store::in_memory());
        self.core = new_core(store, &mut self.random);
        self.jobs.clear();
        self.reports.clear();
    }

    fn recall(&mut self) {
        self.reports.extend(self.jobs.iter_mut().filter_map(Job::tell_start));
        self.reports.extend(
            self.jobs.extract_if(.., |job| !job.is_started).map(|job| Report::Recalled(job.assignment.ticket())),
        );
    }

    fn round(&mut self, changes: Vec<Change>) {
        let (acknowledge, acknowledged) = std::sync::mpsc::channel();
        let call = |change| -> Box<dyn Request> {
            Box::new(Call { change: Some(change), receipts: Vec::new(), acknowledge: acknowledge.clone() })
        };
        let (mut requests, mut claimed) = (changes.into_iter().map(call).collect::<Vec<_>>(), Vec::<Job>::new());
        let inputs = Inputs {
            clock: self.now,
            setup: &self.setup,
            conditions: &self.conditions,
            reports: &self.reports,
            events: &[],
            requests: &mut requests,
            read_ahead: if self.random.u8(..20) == 0 { 200 } else { self.random.usize(..4) },
            is_last: false,
        };
        let outputs = self.core.round(inputs, &mut claimed);
        requests.into_iter().for_each(|request| request.answer(outputs.as_ref().map(drop).map_err(Clone::clone)));
        let outputs = match outputs {
            Ok(outputs) => outputs,
            Err(error) => {
                assert_eq!(error.message(), workload::INJECTED_FAULT);
                self.wake_in = Some(Duration::ZERO);
                return self.recall();
            }
        };
        self.reports.clear();
        self.wake_in = outputs.wake_in;
        for job in &mut self.jobs {
            job.is_stopped |= outputs.stops.iter().any(|(ticket, _)| *ticket == job.assignment.ticket());
        }
        self.checker.note(acknowledged.try_iter(), &outputs.effects.events, &claimed, self.now);
        self.jobs.extend(claimed);
        for hook in outputs.hooks {
            assert!(self.jobs.iter().all(|job| job.assignment.lineage.id != hook.task), "a hook ran beside its guest");
            self.reports.push(Report::HookEnded(hook, None));
        }
        self.check();
    }

    /// Ends some attempts, and passes their slots on as the runner does.
    fn work(&mut self, is_calm: bool) {
        for mut job in std::mem::take(&mut self.jobs) {
            self.reports.extend(job.tell_start());
            match (job.is_started, job.is_stopped) {
                (false, true) => self.reports.push(Report::Recalled(job.assignment.ticket())),
                (true, _) if is_calm || self.random.u8(..3) == 0 => {
                    let end = self.ending(&job, is_calm);
                    self.reports.push(Report::Ended(end.into()));
                }
                _ => self.jobs.push(job),
            }
        }
        let free = 4 - self.jobs.iter().filter(|job| job.is_started).count();
        for job in self.jobs.iter_mut().filter(|job| !job.is_started).take(free) {
            (job.is_started, job.untold_start) = (true, Some(self.now));
            if self.random.bool() {
                self.reports.extend(job.tell_start());
            }
        }
    }

    fn storm(&mut self, steps: usize) {
        for _ in 0..steps {
            self.now = self.now + Duration::from_millis(self.random.u64(..120));
            self.work(false);
            match self.random.u8(..40) {
                0 => self.crash(),
                1..4 => self.recall(),
                4 => self.conditions.pressure.level = self.random.f64(),
                _ => {}
            }
            let changes = (0..self.random.u8(..4)).map(|_| self.change()).collect();
            self.round(changes);
        }
    }

    /// Time moves only as far as the core asks, so a forgotten timer strands a task.
    fn drain(&mut self) {
        self.conditions = Conditions::default();
        for _ in 0..5000 {
            self.round(vec![self.release_all()]);
            if self.core.sizes().live == 0 && self.core.book().hooks.is_empty() {
                return self.checker.check_all_have_ended();
            }
            if self.jobs.is_empty() {
                self.now = self.now + self.wake_in.unwrap();
            }
            self.work(true);
        }
        panic!("the queue does not drain: {:?}", self.live_tasks());
    }
}

#[test]
fn nothing_is_lost_stranded_or_over_its_limit() {
    let seeds = std::env::var("SANDMILL_SEEDS").unwrap_or_else(|_| "0..12".into());
    let (first, last) = seeds.split_once("..").unwrap();
    for seed in first.parse().unwrap()..last.parse().unwrap() {
        println!("seed {seed}");
        let mut simulation = Simulation::new(seed);
        simulation.storm(200);
        simulation.drain();
    }
}

#[test]
fn a_task_that_completes_before_its_recovery_is_written_stays_completed() {
    let mut simulation = Simulation::new(1);
    let batch = simulation.setup.intake.single(Submission::new("plain")).unwrap();
    simulation.round(vec![Box::new(|ledger| ledger.submit(batch))]);
    let (id, node) = (simulation.jobs[0].assignment.lineage.id, simulation.core.node.unwrap());
    simulation.work(true);
    simulation.round(vec![Box::new(move |ledger| ledger.recover(id, node).map(|()| Vec::new()))]);
    let task = simulation.core.store.task(id).unwrap();
    assert_eq!((task.state, task.details.interruptions), (State::Completed, 0));
}

#[test]
fn a_start_that_is_heard_after_the_cancel_is_recorded_and_gets_its_hook() {
    let mut simulation = Simulation::new(1);
    let plain = |_| Submission::new("plain").on_duplicate(OnDuplicate::Allow);
    let batch = simulation.setup.intake.batch((0..5).map(plain).collect()).unwrap();
    simulation.round(vec![Box::new(|ledger| ledger.submit(batch))]);
    while simulation.jobs.len() < 5 {
        simulation.round(Vec::new());
    }
    let ticket = simulation.jobs[4].assignment.ticket();
    simulation.round(vec![Box::new(move |ledger| ledger.cancel(ticket.id).map(|()| Vec::new()))]);
    assert!(simulation.core.book().hooks.is_empty());
    simulation.reports.push(Report::Started { ticket, at: simulation.now, digest: None });
    simulation.round(Vec::new());
    let task = simulation.core.store.task(ticket.id).unwrap();
    assert_eq!((task.state, task.attempt().unwrap().outcome), (State::Cancelled, Some(AttemptOutcome::Cancelled)));
    assert_eq!(simulation.core.book().hooks.values().map(|hook| hook.task).collect::<Vec<_>>(), [ticket.id]);
}

#[test]
fn a_task_that_starts_in_time_does_not_expire_while_the_news_is_on_its_way() {
    let mut simulation = Simulation::new(1);
    let plain = |_| Submission::new("plain").on_duplicate(OnDuplicate::Allow).ttl(Duration::from_secs(1));
    let batch = simulation.setup.intake.batch((0..6).map(plain).collect()).unwrap();
    simulation.round(vec![Box::new(|ledger| ledger.submit(batch))]);
    while simulation.jobs.len() < 6 {
        simulation.round(Vec::new());
    }
    let (started, at) = (simulation.jobs[4].assignment.ticket(), simulation.now);
    simulation.now = simulation.now + Duration::from_secs(2);
    simulation.round(Vec::new());
    let recalled = simulation.jobs.remove(5).assignment.ticket();
    simulation.reports.extend([Report::Started { ticket: started, at, digest: None }, Report::Recalled(recalled)]);
    simulation.round(Vec::new());
    let states = [started, recalled].map(|ticket| simulation.core.store.task(ticket.id).unwrap().state);
    assert_eq!(states, [State::Running, State::Expired]);
}
