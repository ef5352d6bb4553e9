use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use serde_json::json;

use super::*;

struct Memory(Arc<AtomicBool>);

impl Sampler for Memory {
    fn sample(&mut self) -> Sample {
        let mut sample = Sample::default();
        sample.memory = if self.0.load(Ordering::SeqCst) { 0.6 } else { 0.0 };
        sample
    }
}

#[tokio::test]
async fn a_sampler_and_a_source_hold_back_background_work() {
    let is_full = Arc::new(AtomicBool::new(true));
    let builder = Scheduler::builder().config("[pressure]\nmemory = true\ninterval = \"5ms\"");
    let scheduler = start(builder.sampler(Memory(is_full.clone())).pressure_source("app", || 0.25)).await;
    scheduler.register("echo", Run(echo)).await.unwrap();
    let pressure = scheduler.set_pressure("pushed", 0.1, Duration::from_secs(600)).await.unwrap();
    assert_eq!(json!(pressure), json!({"level": 0.6, "sources": {"app": 0.25, "memory": 0.6, "pushed": 0.1}}));
    let [background, normal] = [Priority::BACKGROUND, Priority::NORMAL]
        .map(|priority| Submission::new("echo").json(&priority).priority(priority));
    let receipts = scheduler.submit_batch([background, normal]).await.unwrap();
    scheduler.wait(receipts[1].id).await.unwrap();
    assert!(held_by(Gate::Pressure)(&scheduler.task(receipts[0].id).await.unwrap()));
    is_full.store(false, Ordering::SeqCst);
    assert_eq!(scheduler.wait(receipts[0].id).await.unwrap().state, State::Completed);
}

#[tokio::test]
async fn limits_pauses_and_bulk_changes_act_at_once() {
    let scheduler = start(Scheduler::builder()).await;
    scheduler.register("job", Run(until_stopped)).await.unwrap();
    scheduler.change_limits(json!({"groups": {"disk": {"concurrency": 1}}})).await.unwrap();
    let tasks = (0..3).map(|number| Submission::new("job").json(&number).group("disk"));
    let receipts = scheduler.submit_batch(tasks).await.unwrap();
    assert!(held_by(Gate::Concurrency)(&scheduler.task(receipts[1].id).await.unwrap()));
    scheduler.pause(Pause::group("disk").interrupt()).await.unwrap();
    task_once(&scheduler, receipts[0].id, held_by(Gate::Pause)).await;
    assert_eq!(scheduler.cancel_where(Filter::new()).await.unwrap_err().code(), ErrorCode::Invalid);
    assert_eq!(scheduler.cancel_where(Filter::new().group("disk")).await, Ok(3));
    assert_eq!(scheduler.retry_where(Filter::all()).await, Ok(3));
    assert_eq!(scheduler.stats().await.unwrap().counts.get(State::Pending), 3);
}

#[tokio::test]
async fn a_cycle_is_named_and_stores_nothing() {
    let scheduler = start(Scheduler::builder()).await;
    let entry = |name, needs| Submission::new("job").allow_unknown().key(name).reference(name).depends_on_ref(needs);
    let error = scheduler.submit_batch([entry("a", "b"), entry("b", "a")]).await.unwrap_err();
    assert_eq!(error.message(), "tasks[0]: the dependencies form a cycle: a -> b -> a");
    assert_eq!(scheduler.stats().await.unwrap().counts.total(), 0);
}

#[tokio::test]
async fn a_schedule_ends_after_its_last_run() {
    let scheduler = start(Scheduler::builder()).await;
    scheduler.register("echo", Run(echo)).await.unwrap();
    let mut completions =
        scheduler.subscribe(EventFilter::default().kind(EventKind::Completed).tag("sandmill.schedule", "tick"));
    scheduler
        .put_schedule("tick", ScheduleSpec::every(Duration::from_millis(10), Submission::new("echo")).max_runs(2))
        .await
        .unwrap();
    completions.next().await.unwrap();
    let last = completions.next().await.unwrap().task.unwrap().id;
    let schedule = scheduler.schedule("tick").await.unwrap();
    assert_eq!((schedule.runs, schedule.next_run, schedule.last_task), (2, None, Some(last)));
}

#[tokio::test]
async fn a_subscriber_that_falls_behind_is_told() {
    let scheduler = start(Scheduler::builder()).await;
    let mut events = scheduler.subscribe(EventFilter::default());
    for _ in 0..4 {
        let task = Submission::new("later").allow_unknown().on_duplicate(OnDuplicate::Allow);
        scheduler.submit_batch(vec![task; 9000]).await.unwrap();
    }
    let (missed, next) = (events.next().await.unwrap(), events.next().await.unwrap());
    assert_eq!((missed.kind, next.kind, next.number), (EventKind::Missed, EventKind::Submitted, missed.number + 1));
}
