//! Turns a submission into a task: checks it, and fills in its options.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use sha2::{Digest, Sha256};

use super::lifecycle::inline_or_blob;
use super::{Batch, Cadence, PayloadSchema};
use crate::model::*;

/// A valid submission with all its options resolved.
#[derive(Debug, Clone)]
pub struct NewTask {
    pub record: Box<TaskRecord>,
    pub(super) large_payload: Option<Bytes>,
    pub(super) on_duplicate: OnDuplicate,
    /// The task whose follow-up this is.
    pub(super) submitter: Option<TaskId>,
    pub(super) due: Option<Due>,
    pub(super) reference: Option<Name>,
    pub(super) depends_on_refs: Vec<String>,
    pub(super) depends_on_entries: Vec<usize>,
}

impl NewTask {
    /// About the bytes that it takes up in memory.
    pub fn size(&self) -> usize {
        let details = &self.record.details;
        let texts = details.args.iter().chain(&self.depends_on_refs).map(|text| text.len() + size_of::<String>());
        let tags = details.tags.iter().map(|(key, value)| key.len() + value.len() + 2 * size_of::<String>());
        size_of::<TaskRecord>() + details.payload_size as usize + texts.chain(tags).sum::<usize>()
    }
}

/// What the executor of a type declares.
#[derive(Clone, Default)]
pub struct KnownType {
    pub defaults: TaskDefaults,
    pub schema: Option<Arc<PayloadSchema>>,
}

/// What tasks inherit from the attempt that spawns them.
#[derive(Debug, Clone, Default)]
pub struct Lineage {
    pub id: TaskId,
    pub task_type: Name,
    pub priority: Priority,
    pub tags: Tags,
    pub expires_at: Option<Timestamp>,
    pub depth: u32,
    pub root: Option<TaskId>,
    pub origin: Option<TaskId>,
}

impl From<&TaskRecord> for Lineage {
    fn from(task: &TaskRecord) -> Self {
        let Details { tags, expires_at, depth, root, .. } = &task.details;
        let (task_type, tags) = (task.task_type.clone(), tags.clone());
        let (expires_at, depth, root) = (*expires_at, *depth, *root);
        Self { id: task.id, task_type, priority: task.priority, tags, expires_at, depth, root, origin: task.origin }
    }
}

#[derive(Clone, Default)]
pub struct Intake {
    pub limits: SizeLimits,
    pub global: TaskDefaults,
    pub by_plugin: Map<Name, TaskDefaults>,
    pub by_type: Map<Name, TaskDefaults>,
    pub known: Map<Name, KnownType>,
}

impl Intake {
    const MOST_ARGS: usize = 1024;
    const LONGEST_ARGS: Size = Size::kib(64);
    const MOST_DEPENDENCIES: usize = 10_000;

    pub fn single(&self, submission: Submission) -> Result<Batch> {
        Batch::plan(vec![self.resolve(submission, true)?], false)
    }

    pub fn batch(&self, submissions: Vec<Submission>) -> Result<Batch> {
        let most = self.limits.batch_tasks;
        if submissions.len() > most {
            let message = format!(
                "the batch has {} tasks, over the limit of {most} (limits.batch_tasks); split it",
                submissions.len()
            );
            return Err(Error::too_large(message));
        }
        let resolve = |(position, submission)| {
            self.resolve(submission, true).map_err(|error| error.at(format_args!("tasks[{position}]")))
        };
        let tasks: Vec<_> = submissions.into_iter().enumerate().map(resolve).collect::<Result<_>>()?;
        let size = tasks.iter().map(|task| task.record.details.payload_size as usize).sum();
        check_size("batch", size, self.limits.batch_size, "batch_size")?;
        Batch::plan(tasks, true)
    }

    pub fn check_schedule(&self, name: &str, spec: &ScheduleSpec) -> Result<()> {
        names::check_identifier("schedule name", name)?;
        Cadence::of(spec)?;
        self.scheduled_run(name, spec.task.clone()).map(drop).map_err(|error| error.at("task"))
    }

    pub fn scheduled_run(&self, schedule: &str, submission: Submission) -> Result<NewTask> {
        if submission.run_at.is_some() || !submission.depends_on.is_empty() {
            return Err(Error::invalid("a scheduled task cannot have run_at or depends_on"));
        }
        let mut run = self.resolve(submission, false)?;
        run.record.details.tags.insert(Tags::SCHEDULE.into(), schedule.into());
        Ok(run)
    }

    /// A child or a follow-up. A type such as `:resize` names an executor of the parent's own plugin.
    pub fn spawned(&self, mut submission: Submission, parent: &Lineage, is_child: bool) -> Result<NewTask> {
        if submission.depends_on.iter().any(|dependency| matches!(dependency, Dependency::Id(_))) {
            return Err(Error::invalid("a spawned task can depend only on its siblings, by their ref"));
        }
        if is_child && parent.depth >= self.limits.depth {
            return Err(Error::too_large(format!(
                "the tree would be deeper than {} (limits.depth)",
                self.limits.depth
            )));
        }
        submission.task_type = spawned_type(&submission.task_type, &parent.task_type);
        if is_child {
            submission.priority.get_or_insert(parent.priority);
        }
        // A plugin must not slip out of the group that the operator has put it in.
        let task_type = names::canonical_type(&submission.task_type);
        if [self.by_type.get(task_type), self.by_plugin.get(names::plugin_of(task_type))]
            .into_iter()
            .flatten()
            .any(|options| options.group.is_some())
        {
            submission.group = None;
        }
        let mut task = self.resolve(submission, !is_child)?;
        if task.on_duplicate == OnDuplicate::Reject {
            task.on_duplicate = OnDuplicate::Skip;
        }
        task.submitter = (!is_child).then_some(parent.id);
        let record = &mut task.record;
        record.priority = record.priority.max(parent.priority);
        record.origin = parent.origin.or(Some(parent.id));
        if is_child {
            record.parent = Some(parent.id);
            let details = &mut record.details;
            (details.depth, details.root) = (parent.depth + 1, parent.root.or(Some(parent.id)));
            (details.tags, details.expires_at) = (details.tags.over(&parent.tags), parent.expires_at);
            self.check_tag_count(details.tags.iter().filter(|(key, _)| !key.starts_with(Tags::RESERVED)).count())?;
        }
        Ok(task)
    }

    pub fn has_schemas(&self) -> bool {
        self.known.values().any(|known| known.schema.is_some())
    }

    fn resolve(&self, mut submission: Submission, keyed_by_payload: bool) -> Result<NewTask> {
        if let Some(fault) = submission.fault {
            return Err(*fault);
        }
        let task_type = Name::from(names::canonical_type(&submission.task_type));
        let known = self.known.get(&task_type);
        if known.is_none() {
            self.check_unknown(&task_type, submission.allow_unknown)?;
        }
        let layers = [
            self.by_type.get(&task_type),
            self.by_plugin.get(names::plugin_of(&task_type)),
            submission.declared.as_deref(),
            known.map(|known| &known.defaults),
        ];
        let fallback =
            layers.into_iter().flatten().rfold(self.global.clone(), |below, layer| layer.options_over(&below));
        let options = submission.options_over(&fallback);
        options.check()?;
        self.check_sizes(&submission)?;
        let payload =
            decode_payload(submission.payload, submission.payload_text, submission.payload_base64)?.unwrap_or_default();
        check_size("payload", payload.len(), self.limits.payload, "payload")?;
        if let Some(schema) = known.and_then(|known| known.schema.as_ref()) {
            schema.check(&task_type, &payload)?;
        }
        let on_duplicate = options.on_duplicate.unwrap_or_default();
        let has_key = on_duplicate != OnDuplicate::Allow && (keyed_by_payload || submission.key.is_some());
        let key_hash = has_key.then(|| hash_key(&task_type, submission.key.as_deref(), &payload, &submission.args));
        let (mut depends_on, mut depends_on_refs) = (Vec::new(), Vec::new());
        for dependency in submission.depends_on.drain(..) {
            match dependency {
                Dependency::Id(id) => depends_on.push(id),
                Dependency::Ref(name) => depends_on_refs.push(name),
            }
        }
        let details = Details {
            label: submission.label,
            tags: submission.tags,
            args: submission.args,
            timeout_ms: options.timeout.map_or(Duration::from_secs(60), |timeout| timeout.0).as_millis() as u64,
            max_attempts: options.max_attempts.unwrap_or(3),
            backoff: options.backoff.unwrap_or_default().settled(),
            tolerates_failures: options.fail_fast == Some(false),
            on_dependency_failure: options.on_dependency_failure.unwrap_or_default(),
            ttl: options.ttl,
            payload_size: payload.len() as u64,
            depends_on,
            ..Details::default()
        };
        let (payload, large_payload) = inline_or_blob(payload);
        let record = Box::new(TaskRecord {
            task_type,
            group: options.group,
            priority: options.priority.unwrap_or_default(),
            key: submission.key,
            key_hash,
            expected_io: IoBytes::from_axes(options.expected_io.unwrap_or_default().axes()),
            payload,
            details,
            ..TaskRecord::default()
        });
        let (due, reference) = (due_time(submission.delay, submission.run_at)?, submission.reference);
        Ok(NewTask {
            record,
            large_payload,
            on_duplicate,
            submitter: None,
            due,
            reference,
            depends_on_refs,
            depends_on_entries: Vec::new(),
        })
    }

    fn check_unknown(&self, task_type: &str, allow_unknown: bool) -> Result<()> {
        names::check_type(task_type)?;
        if allow_unknown {
            return Ok(());
        }
        let hint = match names::nearest(task_type, self.known.keys().map(Name::as_str)) {
            Some(nearest) => format!("the nearest known one is {nearest}. Add its plugin"),
            None => "no plugin is loaded. Put one in the plugin folder".into(),
        };
        let message =
            format!("unknown task type {task_type}; {hint}, or set allow_unknown to let the task wait for it");
        Err(Error::new(ErrorCode::UnknownType, message))
    }

    fn check_tag_count(&self, count: usize) -> Result<()> {
        match self.limits.tags {
            most if count > most => {
                Err(Error::too_large(format!("the task has {count} tags, over the limit of {most} (limits.tags)")))
            }
            _ => Ok(()),
        }
    }

    fn check_sizes(&self, submission: &Submission) -> Result<()> {
        self.check_tag_count(submission.tags.len())?;
        for (key, value) in submission.tags.iter() {
            names::check_length("tag key (limits.tag_key)", key, self.limits.tag_key)?;
            names::check_length("tag value (limits.tag_value)", value, self.limits.tag_value)?;
            if key.is_empty() || key.contains('=') {
                return Err(Error::invalid(format!(
                    "the tag key {key:?} is empty or has a '=', so no filter could name it"
                )));
            }
            if key.starts_with(Tags::RESERVED) {
                return Err(Error::invalid(format!(
                    "the tag key {key:?} is reserved, like all under \"sandmill.\"; rename it"
                )));
            }
        }
        for (what, text) in [("key", &submission.key), ("label", &submission.label), ("ref", &submission.reference)] {
            names::check_length(what, text.as_deref().unwrap_or_default(), 512)?;
        }
        let args = &submission.args;
        if args.len() > Self::MOST_ARGS || args.iter().map(String::len).sum::<usize>() > Self::LONGEST_ARGS.bytes() {
            let (count, size) = (Self::MOST_ARGS, Self::LONGEST_ARGS);
            return Err(Error::too_large(format!(
                "args may hold {count} arguments and {size} at most; use the payload"
            )));
        }
        if submission.depends_on.len() > Self::MOST_DEPENDENCIES {
            return Err(Error::too_large(format!("a task may have {} dependencies at most", Self::MOST_DEPENDENCIES)));
        }
        Ok(())
    }
}

pub fn spawned_type(written: &Name, parent_type: &str) -> Name {
    written
        .strip_prefix(':')
        .map_or_else(|| written.clone(), |executor| names::join_type(names::plugin_of(parent_type), executor))
}

/// Every part is preceded by its length, so that no two inputs run together into the same bytes.
pub(super) fn hash_key(task_type: &str, key: Option<&str>, payload: &[u8], args: &[String]) -> KeyHash {
    let mut hash = Sha256::new();
    let mut add = |part: &[u8]| {
        hash.update((part.len() as u32).to_le_bytes());
        hash.update(part);
    };
    add(task_type.as_bytes());
    match key {
        Some(key) => [b"k", key.as_bytes()].into_iter().for_each(add),
        None => [b"p", payload].into_iter().chain(args.iter().map(String::as_bytes)).for_each(add),
    }
    hash.finalize().into()
}
