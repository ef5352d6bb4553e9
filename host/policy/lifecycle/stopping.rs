//! A guest runs on for a while after its task is cancelled. Its own node counts it through its claim, and these
//! entries make the other nodes count it too.

use super::*;
use crate::policy::admission::Hold;
use crate::policy::*;

impl Ledger<'_> {
    pub(super) fn note_stopping(&mut self, id: TaskId) {
        let has_peers = self.effects.moves.is_some();
        if let Some(task) = self.cached(id).filter(|_| has_peers)
            && let Some(node) = task.node
        {
            let guest = Stopping { task: id, task_type: task.task_type.clone(), group: task.group.clone(), node };
            self.world.book.stopping.set(id.to_string().into(), guest);
        }
    }

    pub(super) fn is_stopping_elsewhere(&self, id: TaskId) -> bool {
        self.world.book.stopping.get(&id.to_string()).is_some_and(|guest| guest.node != self.world.index.node)
    }

    /// Forgets the guests that have ended, and counts those of other nodes. `claimed` lists this node's tasks.
    pub fn count_stopping(&mut self, claimed: impl Iterator<Item = TaskId>) {
        let World { book, index, .. } = &mut *self.world;
        if book.stopping.is_empty() && index.stopping_elsewhere.is_empty() {
            return;
        }
        let claimed: Set<_> = claimed.collect();
        let has_ended = |guest: &&Stopping| match guest.node == index.node {
            true => !claimed.contains(&guest.task),
            false => book.nodes.get(&guest.node.to_string()).is_none(),
        };
        for task in book.stopping.values().filter(has_ended).map(|guest| guest.task).collect::<Vec<_>>() {
            book.stopping.remove(&task.to_string());
        }
        let holds = book.stopping.values().filter(|guest| guest.node != index.node).map(|guest| Hold {
            task_type: guest.task_type.clone(),
            group: guest.group.clone(),
            priority: Priority::default(),
            io: IoBytes::default(),
        });
        let counted = std::mem::replace(&mut index.stopping_elsewhere, holds.collect());
        index.stopping_elsewhere.iter().for_each(|hold| index.queue.hold(hold));
        counted.iter().for_each(|hold| index.queue.release(hold));
    }
}
