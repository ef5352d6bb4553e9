use serde::{Deserialize, Serialize};

use super::*;

#[derive(Serialize, Deserialize)]
struct Scale {
    value: u32,
}

impl TypedTask for Scale {
    const TYPE: &'static str = "math:scale";
    type Output = u32;

    fn defaults() -> TaskDefaults {
        TaskDefaults::default().priority(Priority::BACKGROUND).max_attempts(7)
    }

    fn key(&self) -> Option<String> {
        Some(format!("scale-{}", self.value))
    }

    fn label(&self) -> Option<String> {
        Some("Scale".into())
    }
}

struct Factor(u32);

async fn scale(task: Scale, context: Context) -> Result<u32, TaskError> {
    Ok(task.value * context.app_state::<Factor>().unwrap().0)
}

#[tokio::test]
async fn a_typed_task_declares_its_options_and_the_config_wins() {
    let scheduler =
        start(Scheduler::builder().app_state(Factor(3)).config("[types.\"math:scale\"]\nmax_attempts = 2")).await;
    scheduler.handle(scale).await.unwrap();
    assert_eq!(scheduler.clone().run(Scale { value: 14 }).await, Ok(42));
    let task = scheduler.find_by_key("math:scale", "scale-14").await.unwrap().unwrap();
    assert_eq!((task.priority, task.max_attempts, task.label.as_deref()), (Priority::BACKGROUND, 2, Some("Scale")));
}

#[tokio::test]
async fn a_payload_that_does_not_fit_fails_for_good_and_names_the_field() {
    let scheduler = start(Scheduler::builder()).await;
    scheduler.handle(scale).await.unwrap();
    let id = scheduler.submit(Submission::new("math:scale").payload(r#"{"value":"x"}"#)).await.unwrap().id;
    let error = scheduler.output::<Scale>(id).await.unwrap_err();
    assert!(error.code() == ErrorCode::TaskFailed && error.message().contains("value: invalid type"), "{error}");
    assert_eq!(scheduler.task(id).await.unwrap().reason, Some(FailureReason::Permanent));
}

#[tokio::test]
async fn held_dispatch_starts_nothing_and_events_survive_serialising() {
    let scheduler = start(Scheduler::builder().app_state(Factor(1)).hold_dispatch()).await;
    scheduler.handle(scale).await.unwrap();
    let mut events = scheduler.subscribe(EventFilter::default().task_type("math:scale"));
    let id = scheduler.submit(Scale { value: 1 }).await.unwrap().id;
    assert!(held_by(Gate::Pause)(&scheduler.task(id).await.unwrap()));
    scheduler.start_dispatch().await.unwrap();
    for kind in [EventKind::Submitted, EventKind::Started, EventKind::Completed] {
        let event = events.next().await.unwrap();
        assert_eq!((event.kind, event.task.as_ref().unwrap().key()), (kind, Some("scale-1")));
        assert_eq!(serde_json::from_str::<Event>(&serde_json::to_string(&event).unwrap()).unwrap(), event);
    }
    scheduler.shutdown().await;
    assert_eq!(events.next().await, None);
    assert_eq!(scheduler.submit(Scale { value: 2 }).await.unwrap_err().code(), ErrorCode::Unavailable);
}

#[tokio::test]
async fn a_schedule_keeps_the_options_of_its_typed_task_through_a_restart() {
    let folder = tempfile::tempdir().unwrap();
    let builder = || Scheduler::builder().database(folder.path().join("tasks.db"));
    let held = builder().hold_dispatch().start().await.unwrap();
    let task = Submission::from(Scale { value: 1 }).allow_unknown();
    held.put_schedule("scale", ScheduleSpec::every(Duration::from_millis(10), task)).await.unwrap();
    held.shutdown().await;
    let scheduler = builder().start().await.unwrap();
    let task = loop {
        match scheduler.find_by_key("math:scale", "scale-1").await.unwrap() {
            Some(task) => break task,
            None => tokio::time::sleep(Duration::from_millis(5)).await,
        }
    };
    assert_eq!((task.priority, task.max_attempts), (Priority::BACKGROUND, 7));
}
