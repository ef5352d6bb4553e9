//! Databases that released versions wrote must open, whole. A fixture is never edited: a new format adds one.

use super::*;

#[tokio::test]
async fn format_1_opens_whole_and_its_live_tasks_go_on() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("tasks.db");
    rusqlite::Connection::open(&path).unwrap().execute_batch(include_str!("../fixtures/format-1.sql")).unwrap();
    let keep_all = "[retention]\nmax_age = \"36500d\"\nfailed_max_age = \"36500d\"";
    let scheduler = Scheduler::builder().database(path).config(keep_all).hold_dispatch().start().await.unwrap();

    let expected: serde_json::Value = serde_json::from_str(include_str!("../fixtures/format-1.json")).unwrap();
    for task in expected["tasks"].as_array().unwrap() {
        let id = TaskId(task["task"]["id"].as_u64().unwrap());
        let text = |bytes: Result<Vec<u8>>| String::from_utf8(bytes.unwrap()).unwrap();
        let found = scheduler.task(id).await.unwrap();
        let result = if found.state == State::Completed { Some(text(scheduler.result(id).await)) } else { None };
        let (payload, log) = (text(scheduler.payload(id).await), text(scheduler.log(id, None).await));
        assert_contains(&serde_json::json!({"task": found, "payload": payload, "log": log, "result": result}), task);
    }
    let stats = scheduler.stats().await.unwrap();
    let schedules = scheduler.schedules().await.unwrap();
    let found = serde_json::json!({"counts": stats.counts, "pauses": stats.pauses, "groups": stats.limits.groups, "schedules": schedules});
    assert_contains(&found, &expected["state"]);

    let again = scheduler.submit(Submission::new("probe:noop").key("held").allow_unknown()).await.unwrap();
    assert_eq!(again.outcome, Submitted::Duplicate);
    for task_type in stats.types.keys() {
        scheduler.register(task_type, Run(echo)).await.unwrap();
    }
    scheduler.resume(Pause::group("held")).await.unwrap();
    scheduler.resume_where(Filter::all(), None).await.unwrap();
    scheduler.start_dispatch().await.unwrap();
    for task in
        scheduler.list(Filter::new(), Page::default()).await.unwrap().tasks.iter().filter(|task| !task.state.is_final())
    {
        assert_eq!(scheduler.wait(task.id).await.unwrap().state, State::Completed, "{task:?}");
    }
}

/// Later versions may add fields.
fn assert_contains(found: &serde_json::Value, expected: &serde_json::Value) {
    match expected {
        serde_json::Value::Object(members) => {
            members.iter().for_each(|(name, member)| assert_contains(&found[name], member))
        }
        serde_json::Value::Array(items) if found.as_array().is_some_and(|found| found.len() == items.len()) => {
            items.iter().enumerate().for_each(|(position, item)| assert_contains(&found[position], item));
        }
        _ => assert_eq!(found, expected),
    }
}
