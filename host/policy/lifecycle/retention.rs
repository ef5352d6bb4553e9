use super::*;
use crate::policy::*;

impl Ledger<'_> {
    pub const PRUNING_STEP: u64 = 1000;

    /// Removes one small step of old history. Returns whether there may be more to remove.
    pub fn prune(&mut self, retention: Retention) -> Result<bool> {
        for (failures, max_age) in [(false, retention.max_age), (true, retention.failed_max_age)] {
            // Other tasks make room for failures, which count only against each other.
            let kept = self.world.book.finished(|state| !failures || state == State::Failed);
            let (before, limit) = match kept.saturating_sub(retention.max_tasks) {
                _ if kept == 0 => continue,
                0 => (self.now.minus(max_age.0), Self::PRUNING_STEP),
                excess => (Timestamp::MAX, excess.min(Self::PRUNING_STEP)),
            };
            self.flush()?;
            let spared = self.tasks_with_hooks();
            let candidates = self.tables.prunable(failures, before, limit + spared.len() as u64)?;
            let ids: Vec<_> = candidates.into_iter().filter(|id| !spared.contains(id)).take(limit as usize).collect();
            self.prefetch(Shelf::History, ids.iter().copied())?;
            ids.iter().try_for_each(|id| self.forget(*id))?;
            if ids.len() as u64 == limit {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
