//! The store, as attempts use it.

use std::any::{Any, TypeId};
use std::sync::Arc;

use bytes::Bytes;

use super::mailbox::{Mailbox, Reach};
use crate::attempt::{Assignment, Inputs, Services};
use crate::model::*;
use crate::store::Readers;

pub type AppState = Map<TypeId, Arc<dyn Any + Send + Sync>>;

pub struct StoreServices {
    pub mailbox: Arc<Mailbox>,
    pub readers: Readers,
    pub app_state: AppState,
}

impl StoreServices {
    const LARGEST_PAGE: usize = 8 << 20;

    pub async fn inputs(&self, task: &Assignment) -> Result<Inputs> {
        let (id, inline, state_stage, has_signal) =
            (task.lineage.id, task.inline_payload.clone(), task.state_stage, task.has_signal);
        if let (Some(payload), None, false) = (&inline, state_stage, has_signal) {
            return Ok(Inputs { payload: payload.clone(), ..Inputs::default() });
        }
        let reading = self.readers.read(move |store| {
            let mut blob = |key: Option<BlobKey>| key.map_or(Ok(None), |key| store.blob(id, key));
            let payload = blob(inline.is_none().then_some(BlobKey::Payload))?.or(inline).unwrap_or_default();
            Ok(Inputs {
                payload,
                state: blob(state_stage.map(BlobKey::State))?,
                signal: blob(has_signal.then_some(BlobKey::Signal))?,
            })
        });
        Box::pin(reading).await
    }
}

#[async_trait::async_trait]
impl Services for StoreServices {
    fn app_state(&self, type_id: TypeId) -> Option<Arc<dyn Any + Send + Sync>> {
        self.app_state.get(&type_id).cloned()
    }

    async fn save_state(&self, ticket: Ticket, state: Bytes) -> Result<()> {
        self.mailbox.write(Reach::NewWork, move |ledger| ledger.checkpoint(ticket, state)).await
    }

    async fn child_outcomes(&self, children: IdRange) -> Result<Vec<ChildOutcome>> {
        let reading = self.readers.read(move |store| {
            let (ids, mut outcomes, mut bytes) = (children.ids().collect::<Vec<_>>(), Vec::new(), 0);
            let mut tasks = store.tasks_in_order(&ids)?.into_iter().peekable();
            for id in ids {
                let (task_type, output) = match tasks.next_if(|task| task.id == id) {
                    Some(task) if task.state == State::Completed => {
                        (task.task_type.clone(), Ok(Vec::from(store.result(&task)?)))
                    }
                    Some(task) => (task.task_type.clone(), Err(task.failure_text())),
                    None => (Name::default(), Err("it has left the history".into())),
                };
                bytes += output.as_ref().map_or(0, Vec::len);
                outcomes.push(ChildOutcome { id, task_type, output });
                if bytes > Self::LARGEST_PAGE {
                    break;
                }
            }
            Ok(outcomes)
        });
        reading.await
    }
}
