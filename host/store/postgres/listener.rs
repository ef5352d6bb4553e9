//! Notifications of other nodes' writes. They are only a hint: a node that gets none still polls.

use std::sync::Arc;
use std::time::Duration;

use super::connect::Connector;
use crate::model::Result;
use crate::store::Store;

/// Listens until it is dropped.
pub struct Listener {
    _alive: Arc<()>,
}

impl Listener {
    /// `on_write` is given the number of each new journal entry.
    pub fn start(url: &str, on_write: impl Fn(u64) + Send + Clone + 'static) -> Result<Self> {
        let (connector, alive) = (Connector::new(url)?, Arc::new(()));
        let owner = Arc::downgrade(&alive);
        let pause = Duration::from_secs(1);
        std::thread::spawn(move || {
            while owner.strong_count() > 0 {
                let on_write = on_write.clone();
                if let Ok(session) =
                    connector.connect(move |notice| on_write(notice.payload().parse().unwrap_or(u64::MAX)))
                {
                    session.block_on(async {
                        let listens =
                            session.client.batch_execute(&format!("LISTEN {}", Store::JOURNAL_CHANNEL)).await.is_ok();
                        while listens && owner.strong_count() > 0 && !session.client.is_closed() {
                            tokio::time::sleep(pause).await;
                        }
                    });
                }
                std::thread::sleep(pause);
            }
        });
        Ok(Self { _alive: alive })
    }
}
