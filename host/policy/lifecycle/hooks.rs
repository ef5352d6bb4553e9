//! Cancel hooks. One is stored with the cancel and kept until it has run, on any node that has its plugin.

use bytes::Bytes;

use super::*;
use crate::policy::*;

impl Ledger<'_> {
    /// Stores the hooks of the tasks that have been stopped, but for the types that are known to have none.
    pub fn store_hooks(&mut self, has_none: impl Fn(&Name) -> bool) {
        for hook in std::mem::take(&mut self.hooks).into_values().filter(|hook| !has_none(&hook.task_type)) {
            self.world.book.hooks.set(Hook::name(&hook.task_type, hook.task), hook);
        }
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
        self.drop_hook(&hook.task_type, hook.task);
        if log.is_some() && self.find(hook.task)?.is_some() {
            self.set_blob(hook.task, BlobKey::HookLog, log);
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
