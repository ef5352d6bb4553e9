//! This node's place among the others: its record, its lease, and the tasks of nodes that have died.

use std::time::Duration;

use super::*;

pub struct Membership {
    pub name: Name,
    /// `None` when the store is this node's alone.
    pub lease: Option<Duration>,
    /// The last journal entry that was read or written.
    pub journal: u64,
    started_at: Option<Timestamp>,
    renewed_at: Timestamp,
    /// Since when this node has renewed its lease without a gap.
    steady_since: Timestamp,
}

impl Membership {
    const JOURNAL_KEPT: Duration = Duration::from_secs(60);

    pub fn new(name: Name, lease: Option<Duration>) -> Self {
        Self {
            name,
            lease,
            journal: 0,
            started_at: None,
            renewed_at: Timestamp::default(),
            steady_since: Timestamp::default(),
        }
    }

    /// Without `always`, it writes only what has changed.
    pub fn announce(&mut self, ledger: &mut Ledger, setup: &Setup, always: bool) {
        let World { book, index, .. } = &mut *ledger.world;
        if self.lease.is_none() {
            let crashed: Vec<_> = book.nodes.values().map(|node| node.id).filter(|node| *node != index.node).collect();
            crashed.into_iter().for_each(|node| forget(book, node));
        }
        let record = NodeRecord {
            id: index.node,
            name: self.name.clone(),
            version: env!("CARGO_PKG_VERSION").into(),
            started_at: *self.started_at.get_or_insert(ledger.now),
            types: setup.served.clone(),
            concurrency: index.queue.rules().limits.concurrency,
            schedules: setup.config.schedules.keys().cloned().collect(),
        };
        let name = index.node.to_string();
        if always || book.nodes.get(&name) != Some(&record) {
            book.nodes.set(name.into(), record);
        }
    }

    /// Renews the lease when it is due, and takes back the tasks of dead nodes. Returns when to call again.
    pub fn tend(&mut self, ledger: &mut Ledger) -> Result<Option<Timestamp>> {
        let (now, own) = (ledger.now, ledger.world.index.node);
        let book = &mut ledger.world.book;
        let Some(lease) = self.lease else { return Ok(None) };
        let is_due = book.leases.get(&own.to_string()).is_none_or(|until| until.since(now) <= lease - lease / 3);
        if is_due {
            if now.since(self.renewed_at) > lease / 2 {
                self.steady_since = now;
            }
            self.renewed_at = now;
            book.leases.set(own.to_string().into(), now + lease);
        }
        // If the store was out of reach for this node, it may have been for the others too. They get time to return.
        let patient_until = self.steady_since + lease / 3;
        let deadline =
            |node: &NodeRecord| book.leases.get(&node.id.to_string()).map_or(now, |until| patient_until.max(*until));
        let others: Vec<_> = book
            .nodes
            .values()
            .filter(|node| node.id != own)
            .map(|node| (deadline(node), node.id, node.name.clone()))
            .collect();
        let mut next = self.renewed_at + lease / 3;
        for (deadline, node, name) in others {
            if deadline > now {
                next = next.min(deadline);
                continue;
            }
            tracing::warn!("node {name} has lost its lease, so its tasks go back to the queue");
            ledger.recover_all(node)?;
            forget(&mut ledger.world.book, node);
        }
        Ok(Some(next))
    }

    pub fn leave(&self, ledger: &mut Ledger) {
        forget(&mut ledger.world.book, ledger.world.index.node);
    }

    pub fn append(&mut self, store: &mut Store, now: Timestamp, entry: &JournalEntry) -> Result<()> {
        self.journal += 1;
        store.append_journal(self.journal, now, entry)?;
        if self.renewed_at == now { store.prune_journal(now.minus(Self::JOURNAL_KEPT), self.journal) } else { Ok(()) }
    }
}

fn forget(book: &mut Book, node: NodeId) {
    book.nodes.remove(&node.to_string());
    book.leases.remove(&node.to_string());
}
