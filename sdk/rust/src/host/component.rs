use std::collections::BTreeMap;

use super::bindings::plugin::sandmill::plugin::{accounting, progress, spawning, task};
use super::{Host, wasi_http};
use crate::http::{Body, Request, Response};
use crate::{ChildOutcome, IoBytes, Result, Submission, Value};

/// The real host, reached through the component's imports.
#[derive(Debug, Default)]
pub struct Component;

impl Host for Component {
    fn id(&self) -> u64 {
        task::id()
    }

    fn attempt(&self) -> u32 {
        task::attempt()
    }

    fn stage(&self) -> u32 {
        task::stage()
    }

    fn tags(&self) -> BTreeMap<String, String> {
        task::tags().into_iter().collect()
    }

    fn setting(&self, name: &str) -> Option<String> {
        task::setting(name)
    }

    fn payload_size(&self) -> u64 {
        task::payload_size()
    }

    fn read_payload(&self, offset: u64, length: u32) -> Vec<u8> {
        task::read_payload(offset, length)
    }

    fn state(&self) -> Option<Vec<u8>> {
        task::state()
    }

    fn save_state(&self, state: &[u8]) -> Result<(), String> {
        task::save_state(state)
    }

    fn signal(&self) -> Option<Vec<u8>> {
        task::signal()
    }

    fn stop_requested(&self) -> bool {
        task::stop_requested()
    }

    fn progress(&self, fraction: f64, message: Option<&str>) {
        progress::report(fraction, message);
    }

    fn transferred(&self, done: u64, total: Option<u64>) {
        progress::transferred(done, total);
    }

    fn report_io(&self, bytes: IoBytes) {
        accounting::report_io(lower_io(bytes));
    }

    fn measured_io(&self) -> IoBytes {
        let accounting::IoBytes { disk_read, disk_write, net_rx, net_tx } = accounting::measured_io();
        IoBytes { disk_read, disk_write, net_rx, net_tx }
    }

    fn spawn_child(&self, child: Submission) -> Result<(), String> {
        spawning::spawn_child(lower_submission(child)?)
    }

    fn submit(&self, follow_up: Submission) -> Result<(), String> {
        spawning::submit(lower_submission(follow_up)?)
    }

    fn child_outcomes(&self, offset: u32, limit: u32) -> Vec<ChildOutcome> {
        spawning::child_outcomes(offset, limit)
            .into_iter()
            .map(|child| ChildOutcome { id: child.id, task_type: child.task_type, output: child.output })
            .collect()
    }

    fn send(&self, request: Request<Body>) -> Result<Response<Body>> {
        wasi_http::send(request)
    }
}

fn lower_io(IoBytes { disk_read, disk_write, net_rx, net_tx }: IoBytes) -> accounting::IoBytes {
    accounting::IoBytes { disk_read, disk_write, net_rx, net_tx }
}

fn lower_submission(submission: Submission) -> Result<spawning::Submission, String> {
    let lowered = spawning::Submission::new(&submission.task_type, &submission.payload);
    if let Some(priority) = submission.priority {
        lowered.set_priority(priority);
    }
    if let Some(group) = &submission.group {
        lowered.set_group(group);
    }
    for (key, value) in &submission.tags {
        lowered.set_tag(key, value);
    }
    if let Some(bytes) = submission.expected_io {
        lowered.set_expected_io(lower_io(bytes));
    }
    if !submission.options.is_empty() {
        lowered.set_options(&Value::Object(submission.options).to_string())?;
    }
    Ok(lowered)
}
