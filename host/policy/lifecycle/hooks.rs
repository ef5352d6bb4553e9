//! Cancel hooks. One is stored with the cancel and kept until it has run, on any node that has its plugin.
//! A retry waits for it, so that no attempt runs beside the one before or beside its clean-up.

use bytes::Bytes;

use super::*;
use crate::policy::*;

impl Ledger<'_> {
    /// Stores the hooks of the tasks that have been stopped, unless there is nothing left to wait for.
    pub fn store_hooks(&mut self, has_none: impl Fn(&Name) -> bool) {
        for hook in std::mem::take(&mut self.hooks).into_values() {
            if hook.node.is_some() || hook.is_awaited || !has_none(&hook.task_type) {
                self.world.book.hooks.set(Hook::name(&hook.task_type, hook.task), hook);
            }
        }
    }

    /// Returns whether the task has a hook that is due.
    pub(super) fn edit_hook(&mut self, task_type: &str, task: TaskId, edit: impl FnOnce(&mut Hook)) -> bool {
        if let Some(hook) = self.hooks.get_mut(&task) {
            edit(hook);
            return true;
        }
        let (name, stored) = (Hook::name(task_type, task), &mut self.world.book.hooks);
        let Some(mut hook) = stored.get(&name).cloned() else { return false };
        edit(&mut hook);
        stored.set(name, hook);
        true
    }

    pub(super) fn tasks_with_hooks(&self) -> Set<TaskId> {
        self.hooks.values().chain(self.world.book.hooks.values()).map(|hook| hook.task).collect()
    }

    /// Takes up to `most` hooks of a type for this node. It passes over those that another node is still responsible
    /// for, and those whose task `is_busy` here.
    pub fn take_hooks(&mut self, task_type: &str, most: usize, is_busy: impl Fn(TaskId) -> bool) -> Vec<Hook> {
        let (own, book) = (self.world.index.node, &mut self.world.book);
        let is_elsewhere = |node: NodeId| node != own && book.nodes.get(&node.to_string()).is_some();
        let is_free = |hook: &&Hook| !hook.node.is_some_and(is_elsewhere) && !is_busy(hook.task);
        let taken: Vec<_> =
            book.hooks.starting_with(&format!("{task_type} ")).filter(is_free).take(most).cloned().collect();
        for hook in &taken {
            book.hooks.set(Hook::name(task_type, hook.task), Hook { node: Some(own), ..hook.clone() });
        }
        taken
    }

    pub fn end_hook(&mut self, hook: &Hook, log: Option<Bytes>) -> Result<()> {
        let id = hook.task;
        self.drop_hook(&hook.task_type, id);
        let Some(awaits_hook) = self.find(id)?.map(|task| task.details.awaits_hook) else { return Ok(()) };
        if log.is_some() {
            self.set_blob(id, BlobKey::HookLog, log);
        }
        if awaits_hook {
            let now = self.now;
            self.update(id, |task| {
                (task.details.awaits_hook, task.due_at) = (false, task.due_at.max(now));
                enqueue(task);
            })?;
            self.emit(EventKind::Queued, id, None);
        }
        Ok(())
    }

    pub(in crate::policy) fn drop_hook(&mut self, task_type: &str, task: TaskId) {
        self.hooks.remove(&task);
        if !self.world.book.hooks.is_empty() {
            self.world.book.hooks.remove(&Hook::name(task_type, task));
        }
    }
}
