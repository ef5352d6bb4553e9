//! Executors that spawn tasks or run in stages.

use std::collections::BTreeMap;

use base64::prelude::{BASE64_STANDARD, Engine};
use sandmill_sdk::{
    Bytes, ChildOutcome, Context, Decode, Encode, Error, Result, ResultExt, Step, Submission, Value, json,
};
use serde::Deserialize;

/// A submission as the HTTP API takes it.
#[derive(Clone, Deserialize)]
struct Entry {
    #[serde(rename = "type")]
    task_type: String,
    payload: Option<Value>,
    payload_text: Option<String>,
    payload_base64: Option<String>,
    group: Option<String>,
    #[serde(default)]
    tags: BTreeMap<String, String>,
    #[serde(flatten)]
    options: BTreeMap<String, Value>,
}

impl Entry {
    fn into_submission(self) -> Result<Submission> {
        let payload = match (self.payload, self.payload_text, self.payload_base64) {
            (Some(value), ..) => value.encode()?,
            (_, Some(text), _) => text.into_bytes(),
            (.., Some(encoded)) => BASE64_STANDARD.decode(encoded).permanent()?,
            _ => Vec::new(),
        };
        let mut submission = Submission::new(self.task_type, Bytes(payload))?;
        submission.group = self.group;
        submission.tags = self.tags;
        submission.options.extend(self.options);
        Ok(submission)
    }
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Spawn {
    children: Vec<Entry>,
    follow_ups: Vec<Entry>,
    gather: bool,
    fail_attempts: u32,
}

pub fn spawn(context: &Context, plan: Spawn) -> Result<Step<Value>> {
    if context.stage() > 0 {
        return Ok(Step::Complete(context.child_outcomes().map(describe).collect()));
    }
    for child in plan.children {
        context.spawn_child(child.into_submission()?)?;
    }
    for follow_up in plan.follow_ups {
        context.submit(follow_up.into_submission()?)?;
    }
    if context.attempt() <= plan.fail_attempts {
        return Err(Error::retryable(format!("attempt {} failed", context.attempt())));
    }
    if plan.gather { Step::next_stage(()) } else { Ok(Step::Complete(Value::Null)) }
}

fn describe(child: ChildOutcome) -> Value {
    let result = child.output.as_ref().ok().map(|bytes| match Value::decode(bytes.clone()) {
        Ok(value) if !bytes.is_empty() => value,
        _ => String::from_utf8_lossy(bytes).into(),
    });
    json!({ "id": child.id, "type": child.task_type, "result": result, "error": child.output.err() })
}

#[derive(Deserialize)]
pub struct Fan {
    count: u32,
    child: Option<Entry>,
}

pub fn fan(context: &Context, Fan { count, child }: Fan) -> Result<Step<Value>> {
    if context.stage() > 0 {
        let (completed, failed): (Vec<_>, Vec<_>) =
            context.child_outcomes().map(|child| child.output.is_ok()).partition(|&completed| completed);
        return Ok(Step::Complete(json!({ "completed": completed.len(), "failed": failed.len() })));
    }
    let child = child.map_or_else(|| Submission::new(":noop", Bytes::default()), Entry::into_submission)?;
    for _ in 0..count {
        context.spawn_child(child.clone())?;
    }
    Step::next_stage(())
}

#[derive(Deserialize)]
pub struct Recurse {
    depth: Option<u32>,
    width: Option<u32>,
}

pub fn recurse(context: &Context, Recurse { depth, width }: Recurse) -> Result<()> {
    if depth == Some(0) {
        return Ok(());
    }
    let child = Submission::new(":recurse", json!({ "depth": depth.map(|depth| depth - 1), "width": width }))?;
    (0..width.unwrap_or(1)).try_for_each(|_| context.spawn_child(child.clone()))
}

#[derive(Deserialize)]
pub struct Stages {
    count: u32,
    flaky_stage: Option<u32>,
}

pub fn stages(context: &Context, Stages { count, flaky_stage }: Stages) -> Result<Step<Vec<u32>>> {
    let stage = context.stage();
    if flaky_stage == Some(stage) && context.attempt() == 1 {
        return Err(Error::retryable(format!("stage {stage} failed")));
    }
    let mut seen: Vec<u32> = context.state()?.unwrap_or_default();
    seen.push(stage);
    if stage + 1 < count { Step::next_stage(seen) } else { Ok(Step::Complete(seen)) }
}
