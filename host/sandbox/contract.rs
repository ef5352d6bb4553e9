//! The host's half of `wit/plugin.wit`.

use std::time::Duration;

use bindings::exports::sandmill::plugin::executor;
use bindings::sandmill::plugin::{accounting, progress, spawning, task};
use wasmtime::component::{HasSelf, Linker, Resource};

use super::failure::LimitPassed;
use super::guest::Guest;
use crate::model::*;
use crate::policy::spawned_type;

mod bindings {
    wasmtime::component::bindgen!({
        path: "wit",
        world: "plugin",
        imports: {
            "sandmill:plugin/task.save-state": async,
            "sandmill:plugin/spawning.child-outcomes": async | trappable,
            "sandmill:plugin/spawning": trappable,
        },
        exports: { default: async },
        with: { "sandmill:plugin/spawning.submission": super::Draft },
    });
}

pub type GuestOutcome = executor::Outcome;

pub fn link(linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
    bindings::Plugin::add_to_linker::<_, HasSelf<_>>(linker, |guest| guest)
}

pub fn outcome(outcome: GuestOutcome) -> Result<Outcome, TaskError> {
    match outcome {
        GuestOutcome::Completed(result) => Ok(Outcome::Completed(result)),
        GuestOutcome::NextStage(state) => Ok(Outcome::NextStage(state)),
        GuestOutcome::Suspend(why) => Ok(Outcome::Suspend(why)),
        GuestOutcome::Snooze(millis) => Ok(Outcome::Snooze(Duration::from_millis(millis))),
        GuestOutcome::Retryable(retry) => Err(TaskError {
            retry_after: retry.after_ms.map(Duration::from_millis),
            ..TaskError::retryable(retry.message)
        }),
        GuestOutcome::Failed(message) => Err(TaskError::permanent(message)),
    }
}

impl task::Host for Guest {
    fn id(&mut self) -> u64 {
        self.context.id().0
    }

    fn attempt(&mut self) -> u32 {
        self.context.attempt()
    }

    fn stage(&mut self) -> u32 {
        self.context.stage()
    }

    fn tags(&mut self) -> Vec<(String, String)> {
        self.context.tags().iter().map(|(key, value)| (key.into(), value.into())).collect()
    }

    fn setting(&mut self, name: String) -> Option<String> {
        self.grants().settings.get(&name).cloned()
    }

    fn payload_size(&mut self) -> u64 {
        self.context.payload().len() as u64
    }

    fn read_payload(&mut self, offset: u64, length: u32) -> Vec<u8> {
        let rest =
            usize::try_from(offset).ok().and_then(|offset| self.context.payload().get(offset..)).unwrap_or_default();
        rest[..rest.len().min(length as usize)].to_vec()
    }

    fn state(&mut self) -> Option<Vec<u8>> {
        self.context.state()
    }

    async fn save_state(&mut self, state: Vec<u8>) -> Result<(), String> {
        self.context.save_state(state).await.map_err(|error| error.to_string())
    }

    fn signal(&mut self) -> Option<Vec<u8>> {
        self.context.signal().map(Vec::from)
    }

    fn stop_requested(&mut self) -> bool {
        self.context.stop_requested()
    }
}

impl progress::Host for Guest {
    fn report(&mut self, fraction: f64, message: Option<String>) {
        self.context.progress(fraction, message.as_deref());
    }

    fn transferred(&mut self, done: u64, total: Option<u64>) {
        self.context.transferred(done, total);
    }
}

impl From<accounting::IoBytes> for IoBytes {
    fn from(bytes: accounting::IoBytes) -> Self {
        Self::from_axes([bytes.disk_read, bytes.disk_write, bytes.net_rx, bytes.net_tx])
    }
}

impl accounting::Host for Guest {
    fn report_io(&mut self, bytes: accounting::IoBytes) {
        self.context.report_io(bytes.into());
    }

    fn measured_io(&mut self) -> accounting::IoBytes {
        let IoBytes { disk_read, disk_write, net_rx, net_tx } = self.context.measured();
        accounting::IoBytes { disk_read, disk_write, net_rx, net_tx }
    }
}

/// A submission that a guest is building.
pub struct Draft {
    submission: Submission,
    bytes: usize,
}

impl Guest {
    /// Counts `bytes` against what all drafts together may hold.
    fn draft(&mut self, draft: &Resource<Draft>, bytes: usize) -> wasmtime::Result<&mut Submission> {
        self.draft_bytes += bytes;
        check_size("batch of unfinished submissions", self.draft_bytes, self.context.limits().batch_size, "batch_size")
            .map_err(|error| LimitPassed::retryable(error.to_string()))?;
        let draft = self.table().get_mut(draft)?;
        draft.bytes += bytes;
        Ok(&mut draft.submission)
    }

    fn take_draft(&mut self, draft: Resource<Draft>) -> wasmtime::Result<Submission> {
        let Draft { submission, bytes } = self.table().delete(draft)?;
        self.draft_bytes = self.draft_bytes.saturating_sub(bytes);
        Ok(submission)
    }

    fn spawn(&mut self, draft: Resource<Draft>, is_child: bool) -> wasmtime::Result<Result<(), String>> {
        let mut submission = self.take_draft(draft)?;
        let task_type = spawned_type(&submission.task_type, self.context.task_type());
        let (task_type, grants) = (names::canonical_type(&task_type), self.grants());
        if let Err(error) = names::check_type(task_type) {
            return Ok(Err(error.to_string()));
        }
        if !grants.may_spawn(task_type) {
            let granted: Vec<_> = grants.spawn.iter().map(String::as_str).chain([task_type]).collect();
            let denial = grants.denial(&format!("spawn {task_type}"), &format!("spawn = {granted:?}"));
            self.attachment.refuse(denial.clone());
            return Ok(Err(denial));
        }
        submission.timeout = submission.timeout.map(|timeout| timeout.min(grants.limits.max_timeout));
        Ok(self.context.spawn(submission, is_child).map_err(|error| error.to_string()))
    }
}

/// `submission` with the fields of a JSON object set on it.
fn with_options(submission: &Submission, options: &str) -> Result<Submission> {
    type Fields = std::collections::BTreeMap<String, serde_json::Value>;
    check_size("JSON of options", options.len(), Size::kib(256), "options, which is fixed")?;
    let options: Fields = json::parse(options.as_bytes())?;
    if let Some(name) = options.keys().find(|name| *name == "type" || name.starts_with("payload")) {
        return Err(Error::invalid(format!("{} is given to the constructor, not as an option", names::clip(name, 40))));
    }
    let mut merged = serde_json::to_value(submission).map_err(|error| Error::invalid(error.to_string()))?;
    json::merge(&mut merged, &options.into_iter().collect());
    json::from_value(&merged)
}

impl spawning::HostSubmission for Guest {
    fn new(&mut self, task_type: String, payload: Vec<u8>) -> wasmtime::Result<Resource<Draft>> {
        let draft = self.table().push(Draft { submission: Submission::default(), bytes: 0 })?;
        let bytes = task_type.len() + payload.len();
        *self.draft(&draft, bytes)? = Submission::new(task_type).payload(payload);
        Ok(draft)
    }

    fn set_priority(&mut self, draft: Resource<Draft>, priority: u8) -> wasmtime::Result<()> {
        self.draft(&draft, 0).map(|submission| submission.priority = Some(Priority(priority)))
    }

    fn set_group(&mut self, draft: Resource<Draft>, group: String) -> wasmtime::Result<()> {
        self.draft(&draft, group.len()).map(|submission| submission.group = Some(group.into()))
    }

    fn set_tag(&mut self, draft: Resource<Draft>, key: String, value: String) -> wasmtime::Result<()> {
        self.draft(&draft, key.len() + value.len() + 128).map(|submission| submission.tags.insert(key, value))
    }

    fn set_expected_io(&mut self, draft: Resource<Draft>, bytes: accounting::IoBytes) -> wasmtime::Result<()> {
        self.draft(&draft, 0).map(|submission| submission.expected_io = Some(bytes.into()))
    }

    fn set_options(&mut self, draft: Resource<Draft>, json: String) -> wasmtime::Result<Result<(), String>> {
        // Parsed, JSON can take up many times its length.
        let submission = self.draft(&draft, json.len() * 8)?;
        Ok(with_options(submission, &json).map(|merged| *submission = merged).map_err(|error| error.to_string()))
    }

    fn drop(&mut self, draft: Resource<Draft>) -> wasmtime::Result<()> {
        self.take_draft(draft).map(drop)
    }
}

impl spawning::Host for Guest {
    fn spawn_child(&mut self, child: Resource<Draft>) -> wasmtime::Result<Result<(), String>> {
        self.spawn(child, true)
    }

    fn submit(&mut self, follow_up: Resource<Draft>) -> wasmtime::Result<Result<(), String>> {
        self.spawn(follow_up, false)
    }

    async fn child_outcomes(&mut self, offset: u32, limit: u32) -> wasmtime::Result<Vec<spawning::ChildOutcome>> {
        let children = self.context.child_outcomes(offset, limit).await?.into_iter();
        Ok(children
            .map(|child| spawning::ChildOutcome {
                id: child.id.0,
                task_type: child.task_type.into(),
                output: child.output,
            })
            .collect())
    }
}
