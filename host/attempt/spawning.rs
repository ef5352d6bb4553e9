//! The tasks that an attempt spawns. They are held here until its outcome commits.

use super::Context;
use crate::model::*;
use crate::policy::{Batch, NewTask, Spawned};

#[derive(Default)]
pub(super) struct Brood {
    children: Vec<NewTask>,
    follow_ups: Vec<NewTask>,
    bytes: usize,
}

impl Context {
    /// Adds a child, which commits with a successful outcome. The next stage starts when every child has ended.
    pub fn spawn_child(&self, child: impl Into<Submission>) -> Result<()> {
        self.spawn(child.into(), true)
    }

    /// Adds a follow-up that this task does not wait for. It commits with a successful outcome.
    pub fn submit(&self, follow_up: impl Into<Submission>) -> Result<()> {
        self.spawn(follow_up.into(), false)
    }

    pub(crate) fn spawn(&self, submission: Submission, is_child: bool) -> Result<()> {
        let task = self.0.surroundings.intake.spawned(submission, &self.assignment().lineage, is_child)?;
        let limits = self.limits();
        let brood = &mut self.0.notes.lock().brood;
        let (tasks, what) =
            if is_child { (&mut brood.children, "children") } else { (&mut brood.follow_ups, "follow-ups") };
        if tasks.len() >= limits.children {
            return Err(Error::too_large(format!(
                "one stage may have {} {what} at most (limits.children)",
                limits.children
            )));
        }
        check_size("batch of spawned tasks", brood.bytes + task.size(), limits.batch_size, "batch_size")?;
        brood.bytes += task.size();
        tasks.push(task);
        Ok(())
    }

    /// Also gives their size in bytes.
    pub(crate) fn take_spawned(&self) -> Result<(Option<Box<Spawned>>, usize)> {
        let Brood { children, follow_ups, bytes } = std::mem::take(&mut self.0.notes.lock().brood);
        if children.is_empty() && follow_ups.is_empty() {
            return Ok((None, 0));
        }
        Ok((
            Some(Box::new(Spawned {
                children: Batch::plan(children, true)?,
                follow_ups: Batch::plan(follow_ups, true)?,
            })),
            bytes,
        ))
    }
}
