//! The Rust SDK's conformance guest. Its behaviour is listed in ../../README.md.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};
use std::hint::black_box;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;
use std::{fs, thread};

use sandmill_sdk::http::{self, Request};
use sandmill_sdk::{Bytes, Context, Error, IoBytes, Result, Step, Submission, Text, Value, json};
use serde::Deserialize;

sandmill_sdk::plugin! {
    manifest: {
        "version": "1.2.3",
        "description": "Exercises the whole contract",
        "wants": { "dirs": ["/data"], "settings": ["greeting"] },
    },
    executors: {
        "main" => echo,
        "info" => info,
        "slice" => slice,
        "progress" => progress,
        "io" => io,
        "file" => file,
        "log" => log,
        "checkpoint" => checkpoint,
        "family" => family,
        "follow_up" => follow_up,
        "suspend" => suspend,
        "snooze" => snooze,
        "retry" => retry,
        "fail" => fail,
        "crash" => crash,
        "hog" => hog,
        "random" => random,
        "count" => count,
        "typed" => typed {
            "description": "Greets a person",
            "defaults": { "timeout": "7s", "max_attempts": 2 },
            "payload_schema": {
                "type": "object",
                "required": ["name"],
                "properties": { "name": { "type": "string" }, "times": { "type": "integer" } },
            },
        },
        "fetch" => fetch,
    },
    on_cancel: on_cancel,
}

fn on_cancel(context: &Context, executor: &str) -> Result<()> {
    println!("cancelled {executor} {}", context.id());
    Ok(())
}

fn echo(_: &Context, payload: Bytes) -> Result<Bytes> {
    Ok(payload)
}

fn info(context: &Context) -> Result<Value> {
    Ok(json!({
        "id": context.id(),
        "attempt": context.attempt(),
        "stage": context.stage(),
        "tags": context.tags(),
        "payload_size": context.payload_size(),
        "greeting": context.setting("greeting"),
        "missing": context.setting("missing"),
        "stop_requested": context.stop_requested(),
    }))
}

fn slice(context: &Context) -> Result<Bytes> {
    Ok(Bytes(context.read_payload(3, 5)))
}

#[derive(Deserialize)]
struct Progress {
    bytes: bool,
}

fn progress(context: &Context, Progress { bytes }: Progress) -> Result<()> {
    if bytes {
        context.transferred(512, 2048);
    } else {
        context.progress(0.25, "a quarter");
    }
    while !context.stop_requested() {
        thread::sleep(Duration::from_millis(10));
    }
    println!("stop requested");
    Err(Error::retryable("stopped"))
}

fn io(context: &Context) -> Result<Bytes> {
    context.report_io(IoBytes { disk_read: 1, disk_write: 2, net_rx: 3, net_tx: 5_000_000_000 });
    Ok(Bytes::default())
}

#[derive(Deserialize)]
struct File {
    path: String,
    text: String,
}

fn file(context: &Context, File { path, text }: File) -> Result<Value> {
    fs::write(&path, text)?;
    let text = fs::read_to_string(&path)?;
    let measured = context.measured_io();
    Ok(json!({ "text": text, "disk_read": measured.disk_read, "disk_write": measured.disk_write }))
}

fn log(_: &Context) -> Result<Bytes> {
    println!("to stdout");
    eprintln!("to stderr");
    Ok(Bytes::default())
}

fn checkpoint(context: &Context) -> Result<Bytes> {
    if let Some(state) = context.state()? {
        return Ok(state);
    }
    context.save_state(Text(format!("saved by attempt {}", context.attempt())))?;
    Err(Error::retry_after("interrupted", Duration::from_millis(1)))
}

#[derive(Deserialize)]
struct Family {
    children: u32,
    failing: bool,
}

fn family(context: &Context, Family { children, failing }: Family) -> Result<Step<Value>> {
    if context.stage() > 0 {
        return gather(context).map(Step::Complete);
    }
    for index in 0..children {
        let child = Submission::new(":main", Text(format!("child {index}")))?
            .priority(200)
            .group("family")
            .tag("index", index.to_string())
            .expected_io(IoBytes { disk_read: 1, disk_write: 2, net_rx: 3, net_tx: 4 })
            .option("label", "kid");
        context.spawn_child(child)?;
    }
    if failing {
        context.spawn_child(Submission::new(":fail", Text("bad child".into()))?)?;
    }
    Step::next_stage(Text("spawned".into()))
}

fn gather(context: &Context) -> Result<Value> {
    let children: Vec<_> = context
        .child_outcomes()
        .map(|child| {
            let result = child.output.as_deref().ok().map(String::from_utf8_lossy);
            json!({ "id": child.id, "type": child.task_type, "result": result, "error": child.output.as_ref().err() })
        })
        .collect();
    Ok(json!({ "stage": context.stage(), "state": context.state()?.map(|Text(text)| text), "children": children }))
}

#[derive(Deserialize)]
struct FollowUp {
    #[serde(rename = "type")]
    task_type: String,
    options: BTreeMap<String, Value>,
}

fn follow_up(context: &Context, FollowUp { task_type, options }: FollowUp) -> Result<Text> {
    let mut task = Submission::new(task_type, Text("followed".into()))?;
    task.options.extend(options);
    context.submit(task)?;
    Ok(Text("submitted".into()))
}

fn suspend(context: &Context) -> Result<Step<Bytes>> {
    if context.stage() == 0 {
        return Ok(Step::Suspend("needs approval".into()));
    }
    Ok(Step::Complete(context.signal()?.unwrap_or_default()))
}

fn snooze(context: &Context) -> Result<Step<Value>> {
    if context.state::<Bytes>()?.is_some() {
        return Ok(Step::Complete(json!({ "attempt": context.attempt() })));
    }
    context.save_state(Text("snoozed".into()))?;
    Ok(Step::Snooze(Duration::from_millis(200)))
}

#[derive(Deserialize)]
struct Retry {
    succeed_on: u32,
    after_ms: Option<u64>,
}

fn retry(context: &Context, Retry { succeed_on, after_ms }: Retry) -> Result<Value> {
    let attempt = context.attempt();
    if attempt >= succeed_on {
        return Ok(json!({ "attempt": attempt }));
    }
    let message = format!("attempt {attempt} failed");
    Err(match after_ms {
        Some(ms) => Error::retry_after(message, Duration::from_millis(ms)),
        None => Error::retryable(message),
    })
}

fn fail(_: &Context, Text(message): Text) -> Result<()> {
    Err(Error::permanent(message))
}

fn crash(_: &Context, Text(message): Text) -> Result<()> {
    panic!("{message}")
}

fn hog(_: &Context) -> Result<()> {
    loop {
        black_box(vec![1_u8; 1 << 20].leak());
    }
}

fn random(_: &Context) -> Result<[String; 2]> {
    Ok([(); 2].map(|()| RandomState::new().hash_one(()).to_string()))
}

fn count(_: &Context) -> Result<u32> {
    static RUNS: AtomicU32 = AtomicU32::new(0);
    Ok(RUNS.fetch_add(1, Ordering::Relaxed) + 1)
}

#[derive(Deserialize)]
struct Person {
    name: String,
    times: Option<usize>,
}

fn typed(_: &Context, Person { name, times }: Person) -> Result<Value> {
    Ok(json!({ "greeting": vec![format!("Hello, {name}!"); times.unwrap_or(1)].join(" ") }))
}

#[derive(Deserialize)]
struct Fetch {
    url: String,
    method: String,
    body: String,
}

fn fetch(context: &Context, Fetch { url, method, body }: Fetch) -> Result<Value> {
    let request = Request::builder().method(method.as_str()).uri(url).header("x-conformance", "yes").body(body)?;
    let (head, body) = http::send(context, request).map_err(Error::retryable)?.into_parts();
    let reply = head.headers.get("x-reply").map(|value| value.to_str()).transpose()?;
    Ok(json!({ "status": head.status.as_u16(), "reply": reply, "body": body.text()? }))
}
