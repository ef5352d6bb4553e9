//! The handle's control of gates, schedules and plugins.

use std::time::Duration;

use super::Scheduler;
use super::mailbox::Reach;

use crate::model::*;
use crate::policy::Ledger;
use crate::registry::no_such_plugin;

impl Scheduler {
    /// Stores a pause. Returns all that are in force.
    pub async fn pause(&self, pause: Pause) -> Result<Vec<Pause>> {
        self.shared()
            .mailbox
            .write(Reach::ClaimedWork, |ledger| ledger.pause_scope(pause).map(|()| pauses_in(ledger)))
            .await
    }

    /// Ends the pause of the same plugin, type or group, or the global one. Returns those that are left.
    pub async fn resume(&self, pause: Pause) -> Result<Vec<Pause>> {
        self.shared()
            .mailbox
            .write(Reach::NewWork, move |ledger| ledger.resume_scope(&pause).map(|()| pauses_in(ledger)))
            .await
    }

    /// The pauses in force.
    pub async fn pauses(&self) -> Result<Vec<Pause>> {
        self.shared().mailbox.inspect(|core, _| core.pauses()).await
    }

    /// The limits in force.
    pub async fn limits(&self) -> Result<Limits> {
        self.shared().mailbox.inspect(|core, _| core.limits().clone()).await
    }

    /// Stores a change of the limits, given as a JSON merge patch such as `{"groups": {"disk": {"concurrency": 2}}}`.
    /// It wins over the config until a `null` takes it back.
    pub async fn change_limits(&self, patch: serde_json::Value) -> Result<Limits> {
        let configured = self.config().admission_limits();
        self.shared().mailbox.write(Reach::ClaimedWork, move |ledger| ledger.change_limits(&configured, patch)).await
    }

    /// The pressure on this node.
    pub async fn pressure(&self) -> Result<Pressure> {
        self.shared().mailbox.inspect(|_, conditions| conditions.pressure.clone()).await
    }

    /// Sets a named source of pressure on this node, from 0 to 1, until `ttl` has passed.
    pub async fn set_pressure(&self, name: &str, value: f64, ttl: Duration) -> Result<Pressure> {
        self.0.monitor.push(name, Some((value, ttl))).await
    }

    /// Removes a value of [`set_pressure`](Self::set_pressure).
    pub async fn clear_pressure(&self, name: &str) -> Result<Pressure> {
        self.0.monitor.push(name, None).await
    }

    /// Adds a schedule, or replaces the one of that name.
    pub async fn put_schedule(&self, name: &str, spec: ScheduleSpec) -> Result<Schedule> {
        let checked = name.to_owned();
        let spec = self.check_aside(move |intake| intake.check_schedule(&checked, &spec).map(|()| spec)).await?;
        self.change_schedule(name, |ledger, name| ledger.put_schedule(name, spec, false)).await
    }

    /// Stops a schedule from firing.
    pub async fn pause_schedule(&self, name: &str) -> Result<Schedule> {
        self.change_schedule(name, |ledger, name| ledger.pause_schedule(name, true)).await
    }

    /// Lets a schedule fire again. The runs that it skipped are not made up for.
    pub async fn resume_schedule(&self, name: &str) -> Result<Schedule> {
        self.change_schedule(name, |ledger, name| ledger.pause_schedule(name, false)).await
    }

    /// Removes a schedule. The tasks that it has submitted stay.
    pub async fn remove_schedule(&self, name: &str) -> Result<Schedule> {
        self.change_schedule(name, |ledger, name| ledger.remove_schedule(name, false)).await
    }

    /// One schedule.
    pub async fn schedule(&self, name: &str) -> Result<Schedule> {
        self.change_schedule(name, |ledger, name| ledger.stored_schedule(name)).await
    }

    /// All schedules, by name.
    pub async fn schedules(&self) -> Result<Vec<Schedule>> {
        self.shared().mailbox.inspect(|core, _| core.book().schedules.values().cloned().collect()).await
    }

    /// The plugins in this node's folder, by name.
    pub fn plugins(&self) -> Vec<PluginInfo> {
        self.shared().catalog.get().sources.plugins.values().map(|plugin| plugin.info()).collect()
    }

    /// Ends a plugin's canary, or else goes back to its earlier version, until another file is put in the folder.
    pub async fn roll_back(&self, plugin: &str) -> Result<PluginInfo> {
        self.0.registry.as_ref().ok_or_else(|| no_such_plugin(plugin))?.roll_back(plugin).await?;
        self.plugin(plugin)
    }

    /// The servers that share the database.
    pub async fn nodes(&self) -> Result<Vec<Node>> {
        self.shared().mailbox.inspect(|core, _| core.nodes()).await
    }

    pub(crate) fn plugin(&self, name: &str) -> Result<PluginInfo> {
        self.shared()
            .catalog
            .get()
            .sources
            .plugins
            .get(name)
            .map(|plugin| plugin.info())
            .ok_or_else(|| no_such_plugin(name))
    }

    async fn change_schedule(
        &self,
        name: &str,
        change: impl FnOnce(&mut Ledger, &str) -> Result<Schedule> + Send + 'static,
    ) -> Result<Schedule> {
        let name = name.to_owned();
        self.shared().mailbox.write(Reach::NewWork, move |ledger| change(ledger, &name)).await
    }
}

fn pauses_in(ledger: &Ledger) -> Vec<Pause> {
    ledger.world.book.pauses.values().cloned().collect()
}
