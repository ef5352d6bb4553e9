//! Submits no-op tasks to taskmill in bulk, drains them, and prints the time taken as JSON.

use std::error::Error;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use taskmill::{Domain, DomainKey, DomainTaskContext, Scheduler, TaskError, TaskSubmission, TypedExecutor, TypedTask};
use tokio_util::sync::CancellationToken;

static EXECUTED: AtomicU64 = AtomicU64::new(0);

struct Bench;

impl DomainKey for Bench {
    const NAME: &'static str = "bench";
}

#[derive(serde::Serialize, serde::Deserialize)]
struct Noop(u64);

impl TypedTask for Noop {
    type Domain = Bench;
    const TASK_TYPE: &'static str = "noop";
}

struct Counter;

impl TypedExecutor<Noop> for Counter {
    async fn execute<'a>(&'a self, _: Noop, _: DomainTaskContext<'a, Bench>) -> Result<(), TaskError> {
        EXECUTED.fetch_add(1, Ordering::Relaxed);
        Ok(())
    }
}

fn submission(n: u64, grouped: bool) -> TaskSubmission {
    let task = TaskSubmission::new("bench::noop").payload_json(&Noop(n));
    if !grouped {
        return task;
    }
    task.group(format!("g{}", n % 100)).tag("a", "x").tag("b", "y").tag("n", (n % 50).to_string())
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [database, count, slots, shape] = arguments.as_slice() else {
        return Err("usage: taskmill-peer DATABASE TASKS SLOTS plain|grouped".into());
    };
    let (count, grouped) = (count.parse::<u64>()?, shape == "grouped");
    let mut builder = Scheduler::builder()
        .store_path(database)
        .domain(Domain::<Bench>::new().task::<Noop>(Counter))
        .max_concurrency(slots.parse()?)
        .poll_interval(Duration::from_millis(10));
    if grouped {
        builder = builder.default_group_concurrency(4);
    }
    let scheduler = builder.build().await?;
    let tasks: Vec<_> = (0..count).map(|n| submission(n, grouped)).collect();

    let start = Instant::now();
    scheduler.submit_batch(&tasks).await?;
    let runner = scheduler.clone();
    tokio::spawn(async move { runner.run(CancellationToken::new()).await });
    // The store is asked only at the end, so that watching takes nothing from the work.
    let store = scheduler.store();
    while EXECUTED.load(Ordering::Relaxed) < count || store.pending_count().await? + store.running_count().await? > 0 {
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    let seconds = start.elapsed().as_secs_f64();

    println!(r#"{{"seconds": {seconds}, "completed": {}}}"#, EXECUTED.load(Ordering::Relaxed));
    Ok(())
}
