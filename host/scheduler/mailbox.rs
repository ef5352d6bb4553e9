//! How every other thread reaches the one that writes.

use std::sync::OnceLock;
use std::thread::Thread;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::core::{Core, Request};
use crate::model::*;
use crate::policy::Ledger;
use crate::policy::admission::Conditions;

type Inspection = Box<dyn FnOnce(&Core, &Conditions) + Send>;

#[derive(Default)]
pub struct Mail {
    pub requests: Vec<Box<dyn Request>>,
    /// Whether a request must see exactly which tasks have started.
    pub needs_recall: bool,
    pub inspections: Vec<Inspection>,
    pub events: Vec<Event>,
    pub conditions: Option<Conditions>,
    /// The newest journal entry that another node has announced.
    pub announced: Option<u64>,
    pub stop: bool,
}

/// Whether a change can affect tasks that are claimed but have not started.
#[derive(Clone, Copy, PartialEq)]
pub enum Reach {
    NewWork,
    ClaimedWork,
}

#[derive(Default)]
pub struct Mailbox {
    /// With whether the writer has gone.
    mail: Mutex<(Mail, bool)>,
    writer: OnceLock<Thread>,
}

impl Mailbox {
    pub fn post(&self, add: impl FnOnce(&mut Mail)) {
        if let (mail, false) = &mut *self.mail.lock() {
            add(mail);
        }
        self.wake();
    }

    pub fn wake(&self) {
        if let Some(writer) = self.writer.get() {
            writer.unpark();
        }
    }

    /// Answers once the change is durable.
    pub async fn write<T: Send + 'static>(
        &self,
        reach: Reach,
        change: impl FnOnce(&mut Ledger) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (reply, answer) = oneshot::channel();
        self.post(|mail| {
            mail.requests.push(Box::new(Call { change: Some(change), result: None, reply }));
            mail.needs_recall |= reach == Reach::ClaimedWork;
        });
        answer.await.map_err(|_| Error::stopped())?
    }

    pub async fn inspect<T: Send + 'static>(
        &self,
        look: impl FnOnce(&Core, &Conditions) -> T + Send + 'static,
    ) -> Result<T> {
        let (reply, answer) = oneshot::channel();
        self.post(|mail| mail.inspections.push(Box::new(|core, conditions| drop(reply.send(look(core, conditions))))));
        let answer = tokio::time::timeout(Duration::from_secs(30), answer).await;
        answer.map_err(|_| Error::unavailable("the store does not answer"))?.map_err(|_| Error::stopped())
    }

    /// For the writer, before it first takes mail.
    pub fn open(&self) {
        self.writer.get_or_init(std::thread::current);
    }

    pub fn take(&self) -> Mail {
        std::mem::take(&mut self.mail.lock().0)
    }

    pub fn close(&self) {
        let _unanswered = std::mem::replace(&mut *self.mail.lock(), (Mail::default(), true));
    }
}

struct Call<F, T> {
    change: Option<F>,
    result: Option<Result<T>>,
    reply: oneshot::Sender<Result<T>>,
}

impl<F: FnOnce(&mut Ledger) -> Result<T> + Send, T: Send> Request for Call<F, T> {
    fn apply(&mut self, ledger: &mut Ledger) -> Result<()> {
        self.result = self.change.take().map(|change| change(ledger));
        match &self.result {
            Some(Err(error)) if error.code() == ErrorCode::Unavailable => Err(error.clone()),
            _ => Ok(()),
        }
    }

    fn answer(self: Box<Self>, committed: Result<()>) {
        self.reply.send(committed.and(self.result.unwrap_or_else(|| Err(Error::stopped())))).ok();
    }
}
