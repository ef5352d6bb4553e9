//! What the operator allows one plugin.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use super::OriginRule;
use crate::model::*;

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Grants {
    pub plugin: Name,
    pub limits: GuestLimits,
    pub dirs: Vec<DirGrant>,
    pub http: Vec<OriginRule>,
    pub ca_certs: Vec<PathBuf>,
    pub env: BTreeMap<String, String>,
    pub settings: BTreeMap<String, String>,
    /// The values of `env` and `settings` that came from a file or a variable.
    pub secrets: Arc<[String]>,
    /// The files among the sources of `secrets`.
    pub secret_files: Vec<PathBuf>,
    /// Plugins, or single types.
    pub spawn: Vec<String>,
    pub reuse: bool,
}

#[derive(Debug, Clone, PartialEq)]
pub struct DirGrant {
    /// The folder as the operator wrote it.
    pub named: PathBuf,
    /// The same, with no links in it.
    pub host: PathBuf,
    pub guest: String,
    pub writable: bool,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct GuestLimits {
    pub memory: Size,
    /// Caps the timeouts that a plugin sets itself, in its manifest or on spawned tasks.
    pub max_timeout: Span,
    pub table_elements: usize,
    pub handles: usize,
    pub host_call_size: Size,
    pub http_body: Size,
    pub max_write: Option<Size>,
    /// Bytes per second.
    pub io_rate: Option<Size>,
}

impl GuestLimits {
    pub(super) const MOST_TABLE_ELEMENTS: usize = 1 << 20;

    pub fn checked(self) -> Result<Self> {
        if self.table_elements > Self::MOST_TABLE_ELEMENTS {
            return Err(Error::invalid(format!("table_elements may be {} at most", Self::MOST_TABLE_ELEMENTS)));
        }
        if self.io_rate == Some(Size(0)) || self.max_timeout.0.is_zero() {
            return Err(Error::invalid("io_rate and max_timeout must be more than zero"));
        }
        Ok(self)
    }
}

impl Default for GuestLimits {
    fn default() -> Self {
        Self {
            memory: Size::mib(256),
            max_timeout: Span::seconds(3600),
            table_elements: 200_000,
            handles: 512,
            host_call_size: Size::mib(16),
            http_body: Size::mib(1024),
            max_write: None,
            io_rate: None,
        }
    }
}

impl Grants {
    pub fn summary(&self) -> Capabilities {
        Capabilities {
            dirs: self.dirs.iter().map(|dir| dir.guest.clone()).collect(),
            http: self.http.iter().map(ToString::to_string).collect(),
            env: self.env.keys().cloned().collect(),
            settings: self.settings.keys().cloned().collect(),
            spawn: self.spawn.clone(),
        }
    }

    pub(super) fn may_spawn(&self, task_type: &str) -> bool {
        let plugin = names::plugin_of(task_type);
        plugin == self.plugin
            || self.spawn.iter().any(|granted| granted == plugin || names::canonical_type(granted) == task_type)
    }

    fn table(&self) -> String {
        if self.plugin.contains('.') {
            format!("[plugins.{:?}]", self.plugin)
        } else {
            format!("[plugins.{}]", self.plugin)
        }
    }

    /// Says what the plugin may not do, and which line would allow it.
    pub(super) fn denial(&self, action: &str, line: &str) -> String {
        format!("{} may not {action}\n  allow it in sandmill.toml:  {}  {line}", self.plugin, self.table())
    }

    pub(super) fn limit_passed(&self, setting: &str, limit: impl std::fmt::Display) -> String {
        format!(
            "{} passed its {setting} limit of {limit}\n  raise it in sandmill.toml:  {}  {setting} = …",
            self.plugin,
            self.table()
        )
    }
}

impl DirGrant {
    pub fn new(named: &std::path::Path, guest: &str, writable: bool) -> Result<Self> {
        let folder = named.canonicalize().ok().filter(|folder| folder.is_dir());
        let host = folder.ok_or_else(|| {
            Error::invalid(format!("the granted folder {} does not exist; create it", named.display()))
        })?;
        if guest.is_empty() {
            return Err(Error::invalid("a granted folder needs a path in the guest, such as \"/data\""));
        }
        Ok(Self { named: named.into(), host, guest: guest.into(), writable })
    }
}
