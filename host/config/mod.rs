//! The config file.

mod checks;
mod plugins;
mod secrets;
mod write_grants;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use plugins::Canary;
use plugins::{PluginTable, SandboxTable, TypeTable};
pub use secrets::{Role, Token};
use serde::Deserialize;

use crate::model::*;
use crate::policy::Intake;
use crate::pressure::PressureConfig;
use crate::sandbox::Grants;
use crate::signing::Identity;
use crate::store::Durability;
use crate::text::line_of;

#[derive(Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub database: Option<PathBuf>,
    pub plugin_dir: Option<PathBuf>,
    pub cache_dir: Option<PathBuf>,
    pub listen: Option<String>,
    pub node_name: Option<String>,
    pub durability: Durability,
    pub allowed_hosts: Vec<String>,
    pub max_connections: usize,
    pub connection_timeout: Span,
    pub tokens: Vec<Token>,
    pub trusted_keys: Option<Vec<Identity>>,
    pub watch: bool,
    pub rescan_interval: Span,
    pub drain_timeout: Span,
    pub cancel_grace: Span,
    pub cancel_hook_timeout: Span,
    pub cancel_hook_concurrency: usize,
    pub lease: Span,
    pub poll_interval: Span,
    pub concurrency: u32,
    group_concurrency: u32,
    max_pending: u64,
    pub max_frozen: u32,
    learn_io: bool,
    io_capacity: IoBytes,
    io_budget: IoBudget,
    throttle: Vec<ThrottleStep>,
    aging: Aging,
    defaults: TaskDefaults,
    pub limits: SizeLimits,
    pub retention: Retention,
    pub pressure: PressureConfig,
    pub compile: CompileBudget,
    sandbox: SandboxTable,
    plugins: BTreeMap<String, PluginTable>,
    types: BTreeMap<String, TypeTable>,
    groups: BTreeMap<String, ScopeLimits>,
    #[serde(deserialize_with = "through_json")]
    pub schedules: BTreeMap<String, ScheduleSpec>,
    /// What `plugins` comes to, with its paths and secrets resolved.
    #[serde(skip)]
    pub grants: BTreeMap<String, Arc<Grants>>,
}

fn is_url(location: &Path) -> bool {
    location.to_string_lossy().contains("://")
}

/// A payload is kept as JSON text, which only a JSON reader can give.
fn through_json<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<BTreeMap<String, ScheduleSpec>, D::Error> {
    json::from_value(&json_of(toml::Value::deserialize(deserializer)?))
        .map_err(|error| serde::de::Error::custom(error.at("schedules")))
}

fn json_of(value: toml::Value) -> serde_json::Value {
    match value {
        toml::Value::String(text) => text.into(),
        toml::Value::Integer(number) => number.into(),
        toml::Value::Float(number) => number.into(),
        toml::Value::Boolean(flag) => flag.into(),
        toml::Value::Datetime(time) => time.to_string().into(),
        toml::Value::Array(items) => items.into_iter().map(json_of).collect(),
        toml::Value::Table(members) => members.into_iter().map(|(name, member)| (name, json_of(member))).collect(),
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct CompileBudget {
    pub timeout: Span,
    pub memory: Size,
}

impl Default for CompileBudget {
    fn default() -> Self {
        Self { timeout: Span::seconds(180), memory: Size::mib(4096) }
    }
}

impl Default for Config {
    fn default() -> Self {
        let Limits {
            group_concurrency,
            max_pending,
            max_frozen,
            learn_io,
            io_capacity,
            io_budget,
            throttle,
            aging,
            ..
        } = Limits::default();
        Self {
            database: None,
            plugin_dir: None,
            cache_dir: None,
            listen: None,
            node_name: None,
            durability: Durability::Full,
            allowed_hosts: Vec::new(),
            max_connections: 10_000,
            connection_timeout: Span::seconds(120),
            tokens: Vec::new(),
            trusted_keys: None,
            watch: true,
            rescan_interval: Span::seconds(2),
            drain_timeout: Span::seconds(30),
            cancel_grace: Span::seconds(1),
            cancel_hook_timeout: Span::seconds(30),
            cancel_hook_concurrency: 4,
            lease: Span::seconds(15),
            poll_interval: Span::seconds(1),
            concurrency: 4 * std::thread::available_parallelism().map_or(1, |cores| cores.get() as u32),
            group_concurrency,
            max_pending,
            max_frozen,
            learn_io,
            io_capacity,
            io_budget,
            throttle,
            aging,
            defaults: TaskDefaults::default(),
            limits: SizeLimits::default(),
            retention: Retention::default(),
            pressure: PressureConfig::default(),
            compile: CompileBudget::default(),
            sandbox: SandboxTable::default(),
            plugins: BTreeMap::new(),
            types: BTreeMap::new(),
            groups: BTreeMap::new(),
            schedules: BTreeMap::new(),
            grants: BTreeMap::new(),
        }
    }
}

impl Config {
    pub const DEFAULT_FILE: &str = "sandmill.toml";
    pub const DEFAULT_PLUGINS: &str = "plugins";

    pub fn load(path: &Path) -> Result<Self> {
        let text = crate::text::read(path).map_err(|error| Error::setup(error.message()))?;
        Self::parse(&text, path.parent().unwrap_or(Path::new(""))).map_err(|error| error.at(path.display()))
    }

    /// Relative paths start at `folder`.
    pub fn parse(text: &str, folder: &Path) -> Result<Self> {
        let at_line = |message: &str, line: Option<usize>| match line {
            Some(line) => Error::setup(format!("line {line}: {message}")),
            None => Error::setup(message),
        };
        let config: Self = toml::from_str(text).map_err(|error| {
            at_line(&names::with_suggestion(error.message()), error.span().map(|span| line_of(text, span.start)))
        })?;
        config.checked(folder).map_err(|error| at_line(error.message(), Self::line_that_causes(&error, text, folder)))
    }

    fn checked(mut self, folder: &Path) -> Result<Self> {
        self.resolve(folder).and_then(|()| self.check()).map(|()| self)
    }

    /// Parsed values have lost their places, so this finds the shortest start of the file that has the same fault.
    fn line_that_causes(error: &Error, text: &str, folder: &Path) -> Option<usize> {
        const MOST_LINES: usize = 500;
        let ends = text.match_indices('\n').map(|(newline, _)| newline + 1).chain([text.len()]).take(MOST_LINES);
        let fault_up_to = |end: usize| toml::from_str::<Self>(&text[..end]).ok()?.checked(folder).err();
        (1..).zip(ends).find(|(_, end)| fault_up_to(*end).as_ref() == Some(error)).map(|(line, _)| line)
    }

    fn resolve(&mut self, folder: &Path) -> Result<()> {
        for path in [&mut self.database, &mut self.plugin_dir, &mut self.cache_dir].into_iter().flatten() {
            if !is_url(path) {
                *path = folder.join(&*path);
            }
        }
        self.tokens.iter_mut().try_for_each(|token| token.resolve(folder).map_err(|error| error.at("tokens")))?;
        let limits = self.sandbox.over(Default::default()).map_err(|error| error.at("sandbox"))?;
        for (name, table) in &self.plugins {
            let grants =
                table.grants(name, limits, folder).map_err(|error| error.at(format_args!("plugins.{name}")))?;
            self.grants.insert(name.clone(), grants.into());
        }
        Ok(())
    }

    pub fn admission_limits(&self) -> Limits {
        let scope = |concurrency, rate, burst| ScopeLimits { concurrency, rate, burst, ..ScopeLimits::default() };
        let plugins =
            self.plugins.iter().map(|(name, table)| (name.clone(), scope(table.concurrency, table.rate, table.burst)));
        let types = self.types.iter().map(|(name, table)| {
            (names::canonical_type(name).to_owned(), scope(table.concurrency, table.rate, table.burst))
        });
        Limits {
            concurrency: self.concurrency,
            group_concurrency: self.group_concurrency,
            max_pending: self.max_pending,
            max_frozen: self.max_frozen,
            learn_io: self.learn_io,
            io_capacity: self.io_capacity,
            io_budget: self.io_budget,
            throttle: self.throttle.clone(),
            aging: self.aging,
            plugins: plugins.filter(|(_, limits)| !is_default(limits)).collect(),
            types: types.filter(|(_, limits)| !is_default(limits)).collect(),
            groups: self.groups.clone(),
        }
    }

    /// Knows no types yet.
    pub fn intake(&self) -> Intake {
        let none = TaskDefaults::default();
        Intake {
            limits: self.limits.clone(),
            global: self.defaults.clone(),
            by_plugin: self.plugins.iter().map(|(name, table)| (name.into(), table.options_over(&none))).collect(),
            by_type: self
                .types
                .iter()
                .map(|(name, table)| (names::canonical_type(name).into(), table.options_over(&none)))
                .collect(),
            known: Map::default(),
        }
    }

    pub fn grants_of(&self, plugin: &str) -> Arc<Grants> {
        self.grants.get(plugin).cloned().unwrap_or_else(|| {
            let limits = self.sandbox.over(Default::default()).unwrap_or_default();
            Grants { plugin: plugin.into(), limits, ..Grants::default() }.into()
        })
    }

    /// The types that have a table or a schedule.
    pub fn named_types(&self) -> impl Iterator<Item = &str> {
        let scheduled = self.schedules.values().map(|schedule| schedule.task.task_type.as_str());
        self.types.keys().map(String::as_str).chain(scheduled).map(names::canonical_type)
    }

    pub fn canary_of(&self, plugin: &str) -> Option<Canary> {
        self.plugins.get(plugin)?.canary
    }

    /// Where compiled plugins are kept.
    pub fn cache_folder(&self) -> Option<PathBuf> {
        let variable = |name| std::env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
        let shared = || variable("XDG_CACHE_HOME").or_else(|| Some(variable("HOME")?.join(".cache")));
        self.cache_dir.clone().or_else(|| variable("SANDMILL_CACHE_DIR")).or_else(|| Some(shared()?.join("sandmill")))
    }

    /// The settings that differ from `old`, and are read only at the start.
    pub fn needs_restart_for(&self, old: &Self) -> Vec<&'static str> {
        let differences = [
            ("database", self.database != old.database),
            ("plugin_dir", self.plugin_dir != old.plugin_dir),
            ("cache_dir", self.cache_dir != old.cache_dir),
            ("listen", self.listen != old.listen),
            ("node_name", self.node_name != old.node_name),
            ("durability", self.durability != old.durability),
            ("watch", self.watch != old.watch),
            ("lease", self.lease != old.lease),
        ];
        differences.into_iter().filter(|(_, differs)| *differs).map(|(name, _)| name).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn error(text: &str) -> String {
        Config::parse(text, Path::new("")).err().unwrap().to_string()
    }

    #[test]
    fn an_error_gives_the_line_and_the_nearest_name() {
        assert_eq!(
            error("\n[plugins.images]\nmemroy = \"1GiB\""),
            "line 3: unknown field `memroy`; did you mean `memory`?"
        );
        assert!(
            error("[defaults]\ntimeout = 60")
                .starts_with("line 2: invalid value: integer `60`, expected a duration with units")
        );
    }

    #[test]
    fn a_grant_that_cannot_work_is_refused() {
        assert!(
            error("[plugins.a]\ndirs = [{ host = \"no-such-folder\", guest = \"/a\" }]").contains("no-such-folder")
        );
        assert!(error("[plugins.a]\nhttp = [\"example.com\"]").contains("is not an origin"));
        assert!(error("[plugins.a]\nenv = { A = { env = \"SANDMILL_UNSET_VARIABLE\" } }").contains("is not set"));
    }

    #[test]
    fn a_type_has_one_table_under_either_of_its_names() {
        assert!(error("[types.a]\nconcurrency = 1\n[types.'a:main']\nconcurrency = 2").contains("the same type"));
    }

    #[test]
    fn a_schedule_takes_its_payload_as_a_table() {
        let text =
            "[schedules.nightly]\ncron = \"30 2 * * *\"\ntask = { type = \"echo\", payload = { n = [1, 2026-01-02] } }";
        let config = Config::parse(text, Path::new("")).unwrap();
        assert_eq!(config.schedules["nightly"].task.payload.as_ref().unwrap().get(), r#"{"n":[1,"2026-01-02"]}"#);
    }

    proptest::proptest! {
        #![proptest_config(crate::testing::seeded())]
        #[test]
        fn an_error_has_the_line_of_the_bad_setting(
            good in proptest::sample::subsequence(vec!["", "# é", "watch = false", "lease = '9s'", "max_frozen = 1"], 0..5),
            bad in r"(concurrency|poll_interval|unheard_of) = (-1|0|'0s'|\[|\{ a = 1 \})",
        ) {
            let text: String = good.iter().map(|line| format!("{line}\n")).collect();
            assert!(Config::parse(&text, Path::new("")).is_ok());
            let message = error(&format!("{text}{bad}{}", if bad.ends_with('[') { "" } else { "\nlearn_io = true" }));
            assert!(message.starts_with(&format!("line {}: ", good.len() + 1)), "{message}");
        }
    }
}
