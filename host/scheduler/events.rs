//! Recent events, for subscribers to read at their own pace, and the callers that wait for a task to end.

use std::collections::VecDeque;
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::sync::{Notify, oneshot};

use crate::model::*;

#[derive(Default)]
pub struct EventLog {
    ring: Mutex<Ring>,
    grown: Notify,
    waiters: Mutex<Map<TaskId, Vec<oneshot::Sender<Bytes>>>>,
}

#[derive(Default)]
struct Ring {
    /// Their numbers are consecutive.
    events: VecDeque<Event>,
    last: u64,
    is_closed: bool,
}

impl EventLog {
    const KEPT: usize = 32_768;

    pub fn hand_over(&self, results: Vec<(TaskId, Bytes)>) {
        for (id, result) in results {
            for waiter in self.waiters.lock().remove(&id).unwrap_or_default() {
                waiter.send(result.clone()).ok();
            }
        }
    }

    /// `last` is the number of the newest event that exists, whether or not this node has seen it.
    pub fn publish(&self, events: Vec<Event>, last: u64, may_have_gaps: bool) {
        let mut waiters = self.waiters.lock();
        if may_have_gaps {
            waiters.clear();
        } else if !waiters.is_empty() {
            let ended = events.iter().filter_map(|event| event.task.as_ref()).filter(|task| task.state.is_final());
            ended.for_each(|task| drop(waiters.remove(&task.id)));
        }
        drop(waiters);
        let mut ring = self.ring.lock();
        if ring.last == last {
            return;
        }
        for event in events {
            if event.number != ring.last + 1 {
                ring.events.clear();
            } else if ring.events.len() == Self::KEPT {
                ring.events.pop_front();
            }
            ring.last = event.number;
            ring.events.push_back(event);
        }
        if std::mem::replace(&mut ring.last, last) != last {
            ring.events.clear();
        }
        drop(ring);
        self.grown.notify_waiters();
    }

    pub fn close(&self) {
        self.ring.lock().is_closed = true;
        self.waiters.lock().clear();
        self.grown.notify_waiters();
    }

    pub fn is_closed(&self) -> bool {
        self.ring.lock().is_closed
    }

    /// Starts to watch at once, so that nothing is missed while the caller reads the task.
    pub fn watch(&self, id: TaskId) -> Watch<'_> {
        let (sender, receiver) = oneshot::channel();
        self.waiters.lock().entry(id).or_default().push(sender);
        Watch { log: self, id, receiver }
    }

    pub fn subscribe(self: &Arc<Self>, filter: EventFilter) -> Subscription {
        let position = filter.after.unwrap_or_else(|| self.ring.lock().last);
        Subscription { log: self.clone(), filter, position, ready: VecDeque::new() }
    }
}

pub struct Watch<'a> {
    log: &'a EventLog,
    id: TaskId,
    receiver: oneshot::Receiver<Bytes>,
}

impl Watch<'_> {
    /// Returns when the task may have ended, with its result if that is at hand.
    pub async fn changed(&mut self) -> Option<Bytes> {
        (&mut self.receiver).await.ok()
    }
}

impl Drop for Watch<'_> {
    fn drop(&mut self) {
        self.receiver.close();
        let mut waiters = self.log.waiters.lock();
        if let Some(senders) = waiters.get_mut(&self.id) {
            senders.retain(|sender| !sender.is_closed());
            if senders.is_empty() {
                waiters.remove(&self.id);
            }
        }
    }
}

/// A stream of [`Event`]s. One that falls behind slows nothing: it gets [`EventKind::Missed`] and goes on.
pub struct Subscription {
    log: Arc<EventLog>,
    filter: EventFilter,
    position: u64,
    ready: VecDeque<Event>,
}

impl Subscription {
    /// How many events are looked at while the writer may have to wait.
    const STEP: usize = 512;

    /// The next event, or `None` once the scheduler has stopped.
    pub async fn next(&mut self) -> Option<Event> {
        let log = self.log.clone();
        loop {
            if let Some(event) = self.ready.pop_front() {
                return Some(event);
            }
            let grown = log.grown.notified();
            let (has_read, is_closed) = self.read(&log);
            match has_read {
                true => tokio::task::consume_budget().await,
                false if is_closed => return None,
                false => grown.await,
            }
        }
    }

    /// What is ready without waiting.
    pub(crate) fn ready(&mut self) -> impl Iterator<Item = Event> {
        self.ready.drain(..)
    }

    /// Skips to the present. Returns the newest event of each kind among the latest that match.
    pub(crate) fn sample(&mut self) -> Vec<Event> {
        let ring = self.log.ring.lock();
        let mut sample: Vec<Event> = Vec::new();
        for event in ring.events.iter().rev().take(Self::STEP).take_while(|event| event.number > self.position) {
            if sample.iter().all(|other| other.kind != event.kind) && self.filter.matches(event) {
                sample.insert(0, event.clone());
            }
        }
        self.position = ring.last;
        self.ready.clear();
        sample
    }

    /// Returns whether there was anything to look at, and whether the log is closed.
    fn read(&mut self, log: &EventLog) -> (bool, bool) {
        let ring = log.ring.lock();
        let (before, forgotten) = (self.position, ring.last - ring.events.len() as u64);
        if !(forgotten..=ring.last).contains(&self.position) {
            self.position = if self.position < forgotten { forgotten } else { ring.last };
            self.ready.push_back(Event {
                number: self.position,
                time: Timestamp::now(),
                ..Event::new(EventKind::Missed)
            });
        }
        for event in ring.events.range((self.position - forgotten) as usize..).take(Self::STEP) {
            self.position = event.number;
            self.ready.extend(self.filter.matches(event).then(|| event.clone()));
        }
        (self.position != before, ring.is_closed)
    }
}
