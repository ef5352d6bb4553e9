//! Stored pauses and limits.

use serde_json::Value;

use super::*;
use crate::policy::*;

impl Ledger<'_> {
    pub fn pause_scope(&mut self, pause: Pause) -> Result<()> {
        let scope = pause.scope()?.to_string();
        if let Some(until) = pause.until.filter(|until| *until < self.now) {
            return Err(Error::invalid(format!("the pause would end at {until}, which has passed; give a later time")));
        }
        self.world.book.pauses.set(scope.as_str().into(), pause);
        self.effects.events.push(Event::named(EventKind::Paused, scope, None));
        Ok(())
    }

    pub fn resume_scope(&mut self, pause: &Pause) -> Result<()> {
        let scope = pause.scope()?.to_string();
        if self.world.book.pauses.remove(&scope).is_some() {
            self.effects.events.push(Event::named(EventKind::Resumed, scope, None));
        }
        Ok(())
    }

    pub fn end_timed_pauses(&mut self) -> Result<()> {
        let is_over = |pause: &&Pause| pause.until.is_some_and(|until| until <= self.now);
        let over: Vec<_> = self.world.book.pauses.values().filter(is_over).cloned().collect();
        over.iter().try_for_each(|pause| self.resume_scope(pause))
    }

    /// Adds a merge patch to the stored changes of `configured`. A null takes an earlier change back.
    pub fn change_limits(&mut self, configured: &Limits, patch: &Value) -> Result<Limits> {
        if !patch.is_object() {
            return Err(Error::invalid("a change of limits is a JSON object, such as {\"concurrency\": 8}"));
        }
        let mut overrides = self.world.book.limits.get(Book::OVERRIDES).cloned().unwrap_or_default();
        json::merge(&mut overrides, patch);
        let limits = configured.patched(&overrides)?;
        self.world.book.limits.set(Book::OVERRIDES.into(), overrides);
        self.effects.events.push(Event::new(EventKind::LimitsChanged));
        Ok(limits)
    }
}
