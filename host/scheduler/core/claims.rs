//! The tasks that this node has claimed. A claim outlives its task's cancellation until the guest has ended,
//! so that limits count what really runs.

use crate::model::*;
use crate::policy::admission::{Hold, Queue};
use crate::policy::tally;

pub struct Claim {
    pub hold: Hold,
    is_started: bool,
}

#[derive(Default)]
pub struct Claims {
    claims: Map<Ticket, Claim>,
    unstarted: Map<Priority, u64>,
    realtime: u64,
    /// The changes of the open transaction, to undo if it fails.
    added: Vec<Ticket>,
    released: Vec<(Ticket, Claim)>,
}

impl Claims {
    pub fn len(&self) -> usize {
        self.claims.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = (Ticket, &Hold)> {
        self.claims.iter().map(|(ticket, claim)| (*ticket, &claim.hold))
    }

    pub fn room(&self, slots: usize, read_ahead: usize) -> Room {
        let free = slots.saturating_sub(self.len());
        Room {
            free,
            read_ahead: read_ahead as u64,
            unstarted: self.unstarted.clone(),
            preemptible: (slots as u64).saturating_sub(self.realtime),
        }
    }

    pub fn add(&mut self, ticket: Ticket, hold: Hold, is_started: bool) {
        self.added.push(ticket);
        self.insert(ticket, Claim { hold, is_started });
    }

    pub fn mark_started(&mut self, ticket: Ticket) {
        if let Some(claim) = self.claims.get_mut(&ticket).filter(|claim| !claim.is_started) {
            claim.is_started = true;
            tally(&mut self.unstarted, Some(claim.hold.priority), -1);
        }
    }

    pub fn release(&mut self, ticket: Ticket, queue: &mut Queue) {
        if let Some(claim) = self.remove(ticket) {
            queue.release(&claim.hold);
            self.released.push((ticket, claim));
        }
    }

    pub fn conclude(&mut self, committed: bool) {
        if committed {
            self.added.clear();
            return self.released.clear();
        }
        std::mem::take(&mut self.added).into_iter().for_each(|ticket| drop(self.remove(ticket)));
        std::mem::take(&mut self.released).into_iter().for_each(|(ticket, claim)| self.insert(ticket, claim));
    }

    fn insert(&mut self, ticket: Ticket, claim: Claim) {
        self.count(&claim, 1);
        self.claims.insert(ticket, claim);
    }

    fn remove(&mut self, ticket: Ticket) -> Option<Claim> {
        self.claims.remove(&ticket).inspect(|claim| self.count(claim, -1))
    }

    fn count(&mut self, claim: &Claim, change: i64) {
        tally(&mut self.unstarted, (!claim.is_started).then_some(claim.hold.priority), change);
        if claim.hold.priority == Priority::REALTIME {
            self.realtime = self.realtime.saturating_add_signed(change);
        }
    }
}

/// What may still be claimed in this round.
pub struct Room {
    free: usize,
    read_ahead: u64,
    unstarted: Map<Priority, u64>,
    /// The slots that are free or could be taken from less urgent guests.
    preemptible: u64,
}

impl Room {
    /// A task under a rate limit must start when it takes its token, so it is never read ahead.
    pub fn admits(&self, priority: Priority, is_rate_limited: bool) -> bool {
        let ahead =
            || self.unstarted.iter().filter(|(other, _)| **other <= priority).map(|(_, count)| count).sum::<u64>();
        self.free > 0
            || (priority == Priority::REALTIME && self.preemptible > 0)
            || (!is_rate_limited && ahead() < self.read_ahead)
    }

    /// Returns whether the task has a free slot.
    pub fn take(&mut self, priority: Priority) -> bool {
        let has_slot = self.free > 0;
        self.free -= usize::from(has_slot);
        self.preemptible = self.preemptible.saturating_sub((priority == Priority::REALTIME).into());
        tally(&mut self.unstarted, (!has_slot).then_some(priority), 1);
        has_slot
    }
}
