//! Stored pauses and limits.

use serde_json::{Value, json};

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
    pub fn change_limits(&mut self, configured: &Limits, mut patch: Value) -> Result<Limits> {
        if !patch.is_object() {
            return Err(Error::invalid("a change of limits is a JSON object, such as {\"concurrency\": 8}"));
        }
        check_names(&patch, &|table| table)?;
        if let Some(Value::Object(types)) = patch.get_mut("types") {
            let named = std::mem::take(types).into_iter();
            *types = named.map(|(name, change)| (names::canonical_type(&name).into(), change)).collect();
        }
        let mut overrides = self.world.book.limits.get(Book::OVERRIDES).cloned().unwrap_or_default();
        json::merge(&mut overrides, &patch);
        let limits = configured.overridden(&overrides)?;
        // What is set now is held to the strict rules, so that a new `burst` is not ignored.
        let mut newly_set = Value::Null;
        json::merge(&mut newly_set, &patch);
        limits.merged(&newly_set)?.check()?;
        self.world.book.limits.set(Book::OVERRIDES.into(), overrides);
        self.effects.events.push(Event::new(EventKind::LimitsChanged));
        Ok(limits)
    }
}

/// Refuses a misspelt name even if its value is null, which a merge would pass over.
/// `place` puts `table` where it stands in the patch.
fn check_names(table: &Value, place: &dyn Fn(Value) -> Value) -> Result<()> {
    for (name, change) in table.as_object().into_iter().flatten() {
        let place = |value| place(json!({name: value}));
        match json::from_value::<Limits>(&place(json!({}))) {
            Ok(_) => check_names(change, &place)?,
            Err(error) if error.message().contains("unknown field") => return Err(error),
            Err(_) => {}
        }
    }
    Ok(())
}
