//! The SDK as a plugin's author uses it, against the in-memory host.

use std::time::Duration;

use sandmill_sdk::__private::bindings::plugin::exports::sandmill::plugin::executor::{self, Guest};
use sandmill_sdk::http::{self, Request, Response};
use sandmill_sdk::testing::{Outcome, Progress, TestTask};
use sandmill_sdk::{Bytes, Context, Decode, Error, Result, ResultExt, Step, Submission, Text, Value, json};
use serde::Deserialize;

#[derive(Deserialize)]
struct Order {
    #[serde(default)]
    counts: Vec<u32>,
}

fn total(_: &Context, order: Order) -> Result<u32> {
    Ok(order.counts.iter().sum())
}

fn nap(_: &Context) -> Result<Step<()>> {
    Ok(Step::Snooze(Duration::from_micros(1500)))
}

sandmill_sdk::plugin! {
    manifest: { "description": "Adds up", "wants": { "dirs": ["/data"] } },
    executors: { "main" => total { "defaults": { "timeout": "5s" } }, "nap" => nap },
}

#[test]
fn the_manifest_joins_the_macro_and_cargo_toml() {
    let expected = json!({
        "version": env!("CARGO_PKG_VERSION"),
        "description": "Adds up",
        "wants": { "dirs": ["/data"] },
        "executors": { "main": { "defaults": { "timeout": "5s" } }, "nap": {} },
    });
    assert_eq!(Value::decode(__SandmillPlugin::describe().into()).unwrap(), expected);
}

#[test]
fn the_export_dispatches_by_name() {
    let execute = |name: &str| <__SandmillPlugin as Guest>::execute(name.into());
    assert!(matches!(execute("main"), executor::Outcome::Completed(result) if result == b"0"));
    assert!(matches!(execute("nap"), executor::Outcome::Snooze(2)));
    assert!(matches!(execute("other"), executor::Outcome::Failed(message) if message.ends_with("main, nap")));
}

#[test]
fn a_bad_payload_fails_for_good_and_names_the_field() {
    let message = TestTask::new(json!({ "counts": [1, "two"] })).run(total).failure();
    assert!(message.starts_with("invalid payload: counts[1]: "), "{message}");
    assert!(TestTask::new(Text("{} {}".into())).run(total).failure().contains("trailing"));
}

#[test]
fn text_and_bytes_are_not_json() {
    let shout = |_: &Context, Text(text): Text| Ok(Text(text.to_uppercase()));
    assert_eq!(TestTask::new(Text("é".into())).run(shout), Outcome::Completed("É".into()));
    assert!(TestTask::new(Bytes(vec![0xff])).run(shout).failure().contains("utf-8"));
}

#[test]
fn a_ranged_read_stops_at_the_end() {
    let task = TestTask::new(Text("abcdef".into()));
    let read = |offset, length| task.context().read_payload(offset, length);
    assert_eq!([read(1, 2), read(4, usize::MAX), read(u64::MAX, 1)], [&b"bc"[..], b"ef", b""]);
}

#[test]
fn the_question_mark_is_retryable_unless_marked() {
    let parse = |_: &Context| "x".parse::<u8>().context("bad count");
    let message = "bad count: invalid digit found in string";
    assert_eq!(TestTask::new(()).run(parse), Outcome::Retryable(message.into(), None));
    assert_eq!(TestTask::new(()).run(|context: &Context| parse(context).permanent()).failure(), message);
}

#[test]
fn a_failed_attempt_keeps_its_checkpoint_and_loses_its_children() {
    let resume = |context: &Context| {
        context.spawn_child(Submission::new(":child", ())?)?;
        if let Some(saved) = context.state::<u32>()? {
            return Ok([saved, context.attempt()]);
        }
        context.save_state(7)?;
        Err(Error::retry_after("later", Duration::from_secs(3)))
    };
    let mut task = TestTask::new(());
    assert_eq!(task.run(resume), Outcome::Retryable("later".into(), Some(Duration::from_secs(3))));
    assert!(task.record().children.is_empty());
    assert_eq!(task.run(resume).result::<[u32; 2]>(), [7, 2]);
    assert_eq!(task.record().children.len(), 1);
}

#[test]
fn child_outcomes_span_pages() {
    let mut task = TestTask::new(());
    for number in 0..2500 {
        task.child_completed(number);
    }
    let numbers: Result<Vec<u32>> = task.context().child_outcomes().map(|child| child.result()).collect();
    assert_eq!(numbers.unwrap(), Vec::from_iter(0..2500));
}

#[test]
fn a_suspended_task_gets_its_signal_in_the_next_stage() {
    let approve = |context: &Context| {
        context.progress(2.0, None);
        Ok(context.signal::<bool>()?.map_or(Step::Suspend("why".into()), |yes| Step::Complete((yes, context.stage()))))
    };
    let mut task = TestTask::new(());
    assert_eq!(task.run(approve), Outcome::Suspend("why".into()));
    assert_eq!(task.record().progress, [Progress::Fraction(1.0, None)]);
    assert_eq!(task.signal(true).run(approve).result::<(bool, u32)>(), (true, 1));
}

#[test]
fn a_request_carries_the_length_of_its_body() {
    let mut task = TestTask::new(());
    task.http(|request| {
        assert_eq!(request.headers()["content-length"], "4");
        Ok(Response::new(request.into_body()))
    });
    let response = http::send(task.context(), Request::post("https://a.test/").body("ping").unwrap());
    assert_eq!(response.unwrap().into_body().text().unwrap(), "ping");
}

#[test]
fn http_errors_quote_no_secret() {
    let mut task = TestTask::new(());
    task.http(|_| Err(Error::retryable("refused")));
    let error = |url| http::get(task.context(), url).unwrap_err();
    assert_eq!(
        error("https://a.test/?token=secret"),
        Error::retryable("the request to https://a.test failed: refused")
    );
    for url in ["https://ada:secret@a.test/", "ftp://a.test/?token=secret", "https://a.test/secret token", "/secret"] {
        assert!(error(url).is_permanent() && !error(url).to_string().contains("secret"), "{url}");
    }
}
