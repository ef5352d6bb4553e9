use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_PAD_INDIFFERENT};
use bytes::Bytes;
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::value::RawValue;
use utoipa::ToSchema;

use super::*;

with_task_options! {
    documented;
    /// A request to run a task. Only the type is required.
    #[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
    #[serde(deny_unknown_fields, expecting = "a submission, such as {\"type\": \"echo\"}")]
    pub struct Submission {
        /// `plugin:executor`, or the bare plugin name for its `main` executor.
        #[serde(rename = "type")]
        #[schema(value_type = String, examples("echo"))]
        pub(crate) task_type: Name,
        /// Any JSON. Give at most one of the three payload fields.
        #[serde(default, deserialize_with = "present", skip_serializing_if = "Option::is_none")]
        #[schema(value_type = Option<serde_json::Value>)]
        pub(crate) payload: Option<Box<RawValue>>,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub(crate) payload_text: Option<String>,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub(crate) payload_base64: Option<String>,
        /// Arguments for a WASI command.
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        pub(crate) args: Vec<String>,
        /// Identifies duplicates. Without one, the payload and the arguments do.
        #[serde(skip_serializing_if = "Option::is_none")]
        #[schema(value_type = Option<String>)]
        pub(crate) key: Option<Name>,
        /// A name for people.
        #[serde(skip_serializing_if = "Option::is_none")]
        #[schema(value_type = Option<String>)]
        pub(crate) label: Option<Name>,
        #[serde(default, skip_serializing_if = "Tags::is_empty")]
        pub(crate) tags: Tags,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub(crate) delay: Option<Span>,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub(crate) run_at: Option<Timestamp>,
        /// What other entries of the same batch call this one in `depends_on`.
        #[serde(rename = "ref", skip_serializing_if = "Option::is_none")]
        #[schema(value_type = Option<String>)]
        pub(crate) reference: Option<Name>,
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        pub(crate) depends_on: Vec<Dependency>,
        /// Accepts a type that no plugin serves yet.
        #[serde(default, skip_serializing_if = "is_default")]
        pub(crate) allow_unknown: bool,
        /// What a typed task declares for itself. It yields to the config, as a manifest does.
        #[serde(skip)]
        pub(crate) declared: Option<Box<TaskDefaults>>,
        /// A builder method's failure, which the submitting call reports.
        #[serde(skip)]
        pub(crate) fault: Option<Box<Error>>,
    }
}

/// Keeps a JSON `null` as a value.
pub(crate) fn present<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Box<RawValue>>, D::Error> {
    Box::deserialize(deserializer).map(Some)
}

/// A task's id, or the `ref` of another entry in the same batch.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(untagged, expecting = "expected a task id, or the ref of another entry in the batch")]
pub(crate) enum Dependency {
    Id(TaskId),
    Ref(String),
}

impl Submission {
    /// A task of this type with an empty payload.
    pub fn new(task_type: impl AsRef<str>) -> Self {
        Self { task_type: task_type.as_ref().into(), ..Self::default() }
    }

    /// Sets the payload to the JSON form of `value`.
    #[must_use]
    pub fn json(self, value: &impl Serialize) -> Self {
        let (payload, fault) = match serde_json::value::to_raw_value(value) {
            Ok(json) => (Some(json), None),
            Err(error) => (None, Some(Error::invalid(format!("the payload has no JSON form: {error}")).into())),
        };
        Self { payload, fault, payload_text: None, payload_base64: None, ..self }
    }

    /// Sets the payload to these bytes.
    #[must_use]
    pub fn payload(self, bytes: impl Into<Vec<u8>>) -> Self {
        let (payload_text, payload_base64) = encode_payload(bytes.into());
        Self { payload: None, fault: None, payload_text, payload_base64, ..self }
    }

    /// Adds an argument for a WASI command.
    #[must_use]
    pub fn arg(mut self, arg: impl Into<String>) -> Self {
        self.args.push(arg.into());
        self
    }

    /// Adds a tag.
    #[must_use]
    pub fn tag(mut self, key: impl Into<String>, value: impl Into<String>) -> Self {
        self.tags.insert(key.into(), value.into());
        self
    }

    /// Waits for another task to end.
    #[must_use]
    pub fn depends_on(mut self, id: TaskId) -> Self {
        self.depends_on.push(Dependency::Id(id));
        self
    }

    /// Waits for the entry of the same batch that has this [`reference`](Self::reference).
    #[must_use]
    pub fn depends_on_ref(mut self, reference: &str) -> Self {
        self.depends_on.push(Dependency::Ref(reference.into()));
        self
    }

    /// Accepts a type that no plugin serves yet. The task waits for one.
    #[must_use]
    pub fn allow_unknown(self) -> Self {
        Self { allow_unknown: true, ..self }
    }

    setters! {
        /// Identifies duplicates, in place of the payload.
        key: &str;
        /// A name for people.
        label: &str;
        /// Postpones the start by this long.
        delay: Duration;
        /// Postpones the start until this time.
        run_at: Timestamp;
        /// Names this entry for [`depends_on_ref`](Self::depends_on_ref).
        reference: &str;
    }

    task_option_setters!();
}

pub(crate) fn encode_payload(bytes: Vec<u8>) -> (Option<String>, Option<String>) {
    match String::from_utf8(bytes) {
        Ok(text) => (Some(text), None),
        Err(binary) => (None, Some(STANDARD.encode(binary.as_bytes()))),
    }
}

pub(crate) fn decode_payload(
    json: Option<Box<RawValue>>,
    text: Option<String>,
    base64: Option<String>,
) -> Result<Option<Bytes>> {
    let bytes = match (json, text, base64) {
        (None, None, None) => return Ok(None),
        (Some(json), None, None) => json::minify(json.get()),
        (None, Some(text), None) => text.into_bytes(),
        (None, None, Some(base64)) => STANDARD_PAD_INDIFFERENT
            .decode(base64.replace(['\r', '\n'], ""))
            .map_err(|error| Error::invalid(format!("payload_base64 is not base64: {error}")))?,
        _ => return Err(Error::invalid("give only one of payload, payload_text and payload_base64")),
    };
    Ok(Some(bytes.into()))
}

pub(crate) fn due_time(delay: Option<Span>, run_at: Option<Timestamp>) -> Result<Option<Due>> {
    match (delay, run_at) {
        (Some(_), Some(_)) => Err(Error::invalid("give either delay or run_at, not both")),
        _ => Ok(delay.map(|delay| Due::After(delay.0)).or(run_at.map(Due::At))),
    }
}

#[derive(Debug, Clone, Copy)]
pub(crate) enum Due {
    After(Duration),
    At(Timestamp),
}

impl Due {
    /// A time in the past counts as now, or it would be a way to jump the queue.
    pub fn at(self, now: Timestamp) -> Timestamp {
        match self {
            Self::After(delay) => now + delay,
            Self::At(time) => time.max(now),
        }
    }
}

/// The answer to a submission.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Receipt {
    /// The task that now stands for the work.
    pub id: TaskId,
    /// What the submission did.
    pub outcome: Submitted,
}

/// What a submission did.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Submitted {
    /// It made a new task.
    Created,
    /// A live task has the key, and nothing changed.
    Duplicate,
    /// A live task has the key, and took the newcomer's priority.
    Upgraded,
    /// A run with the new payload is queued.
    Requeued,
    /// It replaced the task that had the key.
    Superseded,
}

words_from_serde!(Submitted);

/// Changes to a task that is live and not running.
#[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Edit {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) priority: Option<Priority>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) delay: Option<Span>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) run_at: Option<Timestamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) timeout: Option<Span>,
    #[serde(deserialize_with = "present", skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<serde_json::Value>)]
    pub(crate) payload: Option<Box<RawValue>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) payload_text: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) payload_base64: Option<String>,
}

impl Edit {
    setters! {
        /// A new priority.
        priority: Priority;
        /// Makes the task due this long from now.
        delay: Duration;
        /// Makes the task due at this time.
        run_at: Timestamp;
        /// A new bound on one attempt.
        timeout: Duration;
    }

    /// A new payload.
    #[must_use]
    pub fn payload(self, bytes: impl Into<Vec<u8>>) -> Self {
        let (payload_text, payload_base64) = encode_payload(bytes.into());
        Self { payload: None, payload_text, payload_base64, ..self }
    }
}

#[cfg(test)]
proptest::proptest! {
    #![proptest_config(crate::testing::seeded())]
    #[test]
    fn any_bytes_pass_through_json_as_a_payload(bytes in proptest::collection::vec(0u8..=255, 0..4)) {
        let sent = serde_json::to_vec(&Submission::new("echo").payload(bytes.clone())).unwrap();
        let Submission { payload, payload_text, payload_base64, .. } = json::parse(&sent).unwrap();
        assert_eq!(decode_payload(payload, payload_text, payload_base64), Ok(Some(bytes.into())));
    }
}
