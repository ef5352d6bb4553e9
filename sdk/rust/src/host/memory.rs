use std::cell::RefCell;
use std::collections::BTreeMap;
use std::fmt;

use super::Host;
use crate::http::{Body, Request, Response};
use crate::testing::{Progress, Record};
use crate::{ChildOutcome, Error, IoBytes, Result, Submission};

pub type Server = Box<dyn Fn(Request<Body>) -> Result<Response<Body>>>;

/// A host for native tests: the fields are what it tells the executor, and `record` is what it was told.
#[derive(Default)]
pub struct Memory {
    pub id: u64,
    pub attempt: u32,
    pub stage: u32,
    pub tags: BTreeMap<String, String>,
    pub settings: BTreeMap<String, String>,
    pub payload: Vec<u8>,
    pub state: RefCell<Option<Vec<u8>>>,
    pub signal: Option<Vec<u8>>,
    pub stop_requested: bool,
    pub measured_io: IoBytes,
    pub child_outcomes: Vec<ChildOutcome>,
    pub server: Option<Server>,
    pub record: RefCell<Record>,
}

impl fmt::Debug for Memory {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Memory").field("stage", &self.stage).field("attempt", &self.attempt).finish()
    }
}

impl Host for Memory {
    fn id(&self) -> u64 {
        self.id
    }

    fn attempt(&self) -> u32 {
        self.attempt
    }

    fn stage(&self) -> u32 {
        self.stage
    }

    fn tags(&self) -> BTreeMap<String, String> {
        self.tags.clone()
    }

    fn setting(&self, name: &str) -> Option<String> {
        self.settings.get(name).cloned()
    }

    fn payload_size(&self) -> u64 {
        self.payload.len() as u64
    }

    fn read_payload(&self, offset: u64, length: u32) -> Vec<u8> {
        page(&self.payload, offset, length)
    }

    fn state(&self) -> Option<Vec<u8>> {
        self.state.borrow().clone()
    }

    fn save_state(&self, state: &[u8]) -> Result<(), String> {
        self.state.replace(Some(state.to_vec()));
        Ok(())
    }

    fn signal(&self) -> Option<Vec<u8>> {
        self.signal.clone()
    }

    fn stop_requested(&self) -> bool {
        self.stop_requested
    }

    fn progress(&self, fraction: f64, message: Option<&str>) {
        let report = Progress::Fraction(fraction.clamp(0.0, 1.0), message.map(str::to_owned));
        self.record.borrow_mut().progress.push(report);
    }

    fn transferred(&self, done: u64, total: Option<u64>) {
        self.record.borrow_mut().progress.push(Progress::Transferred(done, total));
    }

    fn report_io(&self, bytes: IoBytes) {
        let sum = &mut self.record.borrow_mut().reported_io;
        sum.disk_read = sum.disk_read.saturating_add(bytes.disk_read);
        sum.disk_write = sum.disk_write.saturating_add(bytes.disk_write);
        sum.net_rx = sum.net_rx.saturating_add(bytes.net_rx);
        sum.net_tx = sum.net_tx.saturating_add(bytes.net_tx);
    }

    fn measured_io(&self) -> IoBytes {
        self.measured_io
    }

    fn spawn_child(&self, child: Submission) -> Result<(), String> {
        self.record.borrow_mut().children.push(child);
        Ok(())
    }

    fn submit(&self, follow_up: Submission) -> Result<(), String> {
        self.record.borrow_mut().follow_ups.push(follow_up);
        Ok(())
    }

    fn child_outcomes(&self, offset: u32, limit: u32) -> Vec<ChildOutcome> {
        page(&self.child_outcomes, offset.into(), limit)
    }

    fn send(&self, request: Request<Body>) -> Result<Response<Body>> {
        match &self.server {
            Some(server) => server(request),
            None => Err(Error::permanent("a test has no network; answer its requests with TestTask::http")),
        }
    }
}

fn page<T: Clone>(items: &[T], offset: u64, limit: u32) -> Vec<T> {
    let rest = &items[offset.min(items.len() as u64) as usize..];
    rest[..rest.len().min(limit as usize)].to_vec()
}
