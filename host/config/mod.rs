//! The config file.

mod plugins;
mod secrets;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use plugins::Canary;
use plugins::{PluginTable, SandboxTable, TypeTable};
pub use secrets::{Role, Token};
use serde::Deserialize;

use crate::model::*;
use crate::policy::{Cadence, Intake};
use crate::pressure::PressureConfig;
use crate::sandbox::{DirGrant, Grants};
use crate::signing::Identity;
use crate::store::Durability;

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
    pub tokens: Vec<Token>,
    pub trusted_keys: Option<Vec<Identity>>,
    pub watch: bool,
    pub rescan_interval: Span,
    pub drain_timeout: Span,
    pub cancel_grace: Span,
    pub cancel_hook_timeout: Span,
    pub lease: Span,
    pub poll_interval: Span,
    pub concurrency: u32,
    group_concurrency: u32,
    max_pending: u64,
    pub max_frozen: u32,
    learn_io: bool,
    io_capacity: IoBytes,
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

/// A payload is kept as JSON text, which only a JSON reader can give.
fn through_json<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<BTreeMap<String, ScheduleSpec>, D::Error> {
    json::from_value(&serde_json::Value::deserialize(deserializer)?)
        .map_err(|error| serde::de::Error::custom(error.at("schedules")))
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
        let Limits { group_concurrency, max_pending, max_frozen, learn_io, io_capacity, throttle, aging, .. } =
            Limits::default();
        Self {
            database: None,
            plugin_dir: None,
            cache_dir: None,
            listen: None,
            node_name: None,
            durability: Durability::Full,
            allowed_hosts: Vec::new(),
            tokens: Vec::new(),
            trusted_keys: None,
            watch: true,
            rescan_interval: Span::seconds(2),
            drain_timeout: Span::seconds(30),
            cancel_grace: Span::seconds(1),
            cancel_hook_timeout: Span::seconds(30),
            lease: Span::seconds(15),
            poll_interval: Span::seconds(1),
            concurrency: 4 * std::thread::available_parallelism().map_or(1, |cores| cores.get() as u32),
            group_concurrency,
            max_pending,
            max_frozen,
            learn_io,
            io_capacity,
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
        let mut config: Self = toml::from_str(text).map_err(|error| {
            let explained = Error::setup(names::with_suggestion(error.message()));
            error.span().map_or(explained.clone(), |span| {
                explained.at(format_args!("line {}", crate::text::line_of(text, span.start)))
            })
        })?;
        config.resolve(folder).and_then(|()| config.check()).map_err(|error| Error::setup(error.message()))?;
        Ok(config)
    }

    fn resolve(&mut self, folder: &Path) -> Result<()> {
        for path in [&mut self.database, &mut self.plugin_dir, &mut self.cache_dir].into_iter().flatten() {
            if !path.to_string_lossy().contains("://") {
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

    pub fn check(&self) -> Result<()> {
        self.admission_limits().check()?;
        let intake = self.intake();
        intake.global.check().map_err(|error| error.at("defaults"))?;
        for (name, options) in intake.by_plugin.iter().chain(&intake.by_type) {
            names::check_type(name).and_then(|()| options.check()).map_err(|error| error.at(name))?;
        }
        for (name, spec) in &self.schedules {
            check_schedule(name, &ScheduleSpec { task: spec.task.clone().allow_unknown(), ..spec.clone() }, &intake)
                .map_err(|error| error.at(format_args!("schedules.{name}")))?;
        }
        let intervals = [
            ("rescan_interval", self.rescan_interval),
            ("lease", self.lease),
            ("poll_interval", self.poll_interval),
            ("pressure.interval", self.pressure.interval),
            ("compile.timeout", self.compile.timeout),
        ];
        if let Some((name, _)) = intervals.iter().find(|(_, interval)| interval.0.is_zero()) {
            return Err(Error::invalid(format!("{name} must be longer than zero")));
        }
        if [self.pressure.bandwidth_limit, self.pressure.disk_limit].contains(&Some(Size(0))) {
            return Err(Error::invalid("a pressure limit must be more than zero; leave it out to turn the source off"));
        }
        let limits = &self.limits;
        if limits.tag_key.saturating_add(limits.tag_value) > 600 {
            return Err(Error::invalid(
                "limits.tag_key and limits.tag_value may be 600 together, the most that an index holds",
            ));
        }
        if [limits.payload, limits.result, limits.state, limits.log].iter().any(|size| *size > Size::mib(256)) {
            return Err(Error::invalid("limits.payload, result, state and log may be 256 MiB at most"));
        }
        Ok(())
    }

    /// A guest that could write any of the server's own files could grant itself anything.
    pub fn check_write_grants(&self, file: Option<&Path>) -> Result<()> {
        let real = |path: &Path| {
            let path = std::path::absolute(path).ok()?;
            path.ancestors().find_map(|above| {
                Some(above.canonicalize().ok()?.iter().chain(path.strip_prefix(above).ok()?).collect::<PathBuf>())
            })
        };
        let (cache, database) =
            (self.cache_folder(), self.database.as_deref().filter(|path| !path.to_string_lossy().contains("://")));
        let own = [
            ("config", file),
            ("plugin folder", self.plugin_dir.as_deref()),
            ("database", database),
            ("cache", cache.as_deref()),
        ];
        let tokens = self.tokens.iter().map(|token| ("token file", token.file.as_deref()));
        let authorities =
            self.grants.values().flat_map(|grants| &grants.ca_certs).map(|path| ("CA file", Some(path.as_path())));
        for (what, path) in
            own.into_iter().chain(tokens).chain(authorities).filter_map(|(what, path)| Some((what, real(path?)?)))
        {
            let reaches = |dir: &&DirGrant| {
                dir.writable && (path.starts_with(&dir.host) || (what == "cache" && dir.host.starts_with(&path)))
            };
            if let Some((name, dir)) =
                self.grants.iter().find_map(|(name, grants)| Some((name, grants.dirs.iter().find(reaches)?)))
            {
                let (folder, path) = (dir.host.display(), path.display());
                return Err(Error::setup(format!(
                    "{name} may not write in {folder}, which would let it change Sandmill's {what} ({path}); grant another folder, or only reading"
                )));
            }
        }
        Ok(())
    }

    /// Whether it holds other secrets or grants than `other`, as after a token's file has changed.
    pub fn resolves_differently(&self, other: &Self) -> bool {
        self.grants != other.grants
            || self.tokens.iter().map(|token| &token.value).ne(other.tokens.iter().map(|token| &token.value))
    }

    /// Revokes the tokens whose files are now missing or empty. Returns whether there were any.
    pub fn revoke_lost_tokens(&mut self) -> bool {
        let is_lost = |file: &Path| crate::text::read(file).ok().is_none_or(|text| text.trim().is_empty());
        let lost = self
            .tokens
            .iter_mut()
            .filter(|token| !token.value.is_empty() && token.file.as_deref().is_some_and(is_lost));
        lost.fold(false, |_, token| {
            token.value.clear();
            true
        })
    }

    pub fn has_secrets(&self) -> bool {
        !self.tokens.is_empty() || self.grants.values().any(|grants| !grants.secrets.is_empty())
    }

    pub fn admission_limits(&self) -> Limits {
        let scope = |concurrency, rate, burst| ScopeLimits { concurrency, rate, burst, ..ScopeLimits::default() };
        let plugins =
            self.plugins.iter().map(|(name, table)| (name.clone(), scope(table.concurrency, table.rate, table.burst)));
        let types =
            self.types.iter().map(|(name, table)| (name.clone(), scope(table.concurrency, table.rate, table.burst)));
        Limits {
            concurrency: self.concurrency,
            group_concurrency: self.group_concurrency,
            max_pending: self.max_pending,
            max_frozen: self.max_frozen,
            learn_io: self.learn_io,
            io_capacity: self.io_capacity,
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

pub fn check_schedule(name: &str, spec: &ScheduleSpec, intake: &Intake) -> Result<()> {
    names::check_identifier("schedule name", name)?;
    Cadence::of(spec)?;
    intake.scheduled_run(name, spec.task.clone()).map(drop).map_err(|error| error.at("task"))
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
    fn a_write_grant_may_not_cover_the_servers_own_files() {
        let folder = tempfile::tempdir().unwrap();
        let check = |access: &str| {
            let text = format!(
                "database = \"state/tasks.db\"\n[plugins.a]\ndirs = [{{ host = \".\", guest = \"/a\", access = \"{access}\" }}]"
            );
            Config::parse(&text, folder.path()).unwrap().check_write_grants(None)
        };
        assert_eq!(check("read"), Ok(()));
        assert!(check("write").unwrap_err().message().contains("change Sandmill's database"));
    }

    #[test]
    fn a_token_whose_file_has_gone_is_revoked() {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("token"), "secret\n").unwrap();
        let mut config = Config::parse("[[tokens]]\nrole = \"admin\"\nfile = \"token\"", folder.path()).unwrap();
        assert_eq!((config.revoke_lost_tokens(), config.tokens[0].value.as_str()), (false, "secret"));
        std::fs::remove_file(folder.path().join("token")).unwrap();
        assert_eq!((config.revoke_lost_tokens(), config.tokens[0].value.as_str()), (true, ""));
    }

    #[test]
    fn a_schedule_takes_its_payload_as_a_table() {
        let text = "[schedules.nightly]\ncron = \"30 2 * * *\"\ntask = { type = \"echo\", payload = { n = [1, 2] } }";
        let config = Config::parse(text, Path::new("")).unwrap();
        assert_eq!(config.schedules["nightly"].task.payload.as_ref().unwrap().get(), r#"{"n":[1,2]}"#);
    }
}
