//! The `[sandbox]`, `[plugins.NAME]` and `[types.NAME]` tables.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::secrets::Setting;
use crate::model::*;
use crate::sandbox::{DirGrant, Grants, GuestLimits, OriginRule};

#[derive(Clone, Copy, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SandboxTable {
    memory: Option<Size>,
    max_timeout: Option<Span>,
    table_elements: Option<usize>,
    handles: Option<usize>,
    host_call_size: Option<Size>,
    http_body: Option<Size>,
    max_write: Option<Size>,
    io_rate: Option<Size>,
}

impl SandboxTable {
    pub fn over(self, base: GuestLimits) -> Result<GuestLimits> {
        if self.table_elements.is_some_and(|elements| elements > GuestLimits::MOST_TABLE_ELEMENTS) {
            return Err(Error::invalid(format!("table_elements may be {} at most", GuestLimits::MOST_TABLE_ELEMENTS)));
        }
        if self.io_rate == Some(Size(0)) || self.max_timeout.is_some_and(|timeout| timeout.0.is_zero()) {
            return Err(Error::invalid("io_rate and max_timeout must be more than zero"));
        }
        Ok(GuestLimits {
            memory: self.memory.unwrap_or(base.memory),
            max_timeout: self.max_timeout.unwrap_or(base.max_timeout),
            table_elements: self.table_elements.unwrap_or(base.table_elements),
            handles: self.handles.unwrap_or(base.handles),
            host_call_size: self.host_call_size.unwrap_or(base.host_call_size),
            http_body: self.http_body.unwrap_or(base.http_body),
            max_write: self.max_write.or(base.max_write),
            io_rate: self.io_rate.or(base.io_rate),
        })
    }
}

with_task_options! {
    undocumented;
    #[derive(Clone, Default, Deserialize)]
    #[serde(default, deny_unknown_fields)]
    pub struct TypeTable {
        pub concurrency: Option<u32>,
        pub rate: Option<Rate>,
        pub burst: Option<u32>,
    }
}

with_task_options! {
    undocumented;
    #[derive(Clone, Default, Deserialize)]
    #[serde(default, deny_unknown_fields)]
    pub struct PluginTable {
        pub concurrency: Option<u32>,
        pub rate: Option<Rate>,
        pub burst: Option<u32>,
        pub canary: Option<Canary>,
        memory: Option<Size>,
        max_timeout: Option<Span>,
        table_elements: Option<usize>,
        handles: Option<usize>,
        host_call_size: Option<Size>,
        http_body: Option<Size>,
        max_write: Option<Size>,
        io_rate: Option<Size>,
        dirs: Vec<DirTable>,
        http: Vec<OriginRule>,
        ca_certs: Vec<PathBuf>,
        env: BTreeMap<String, Setting>,
        settings: BTreeMap<String, Setting>,
        spawn: Vec<String>,
        reuse: bool,
    }
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
struct DirTable {
    host: PathBuf,
    guest: String,
    #[serde(default)]
    access: Access,
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Access {
    #[default]
    Read,
    Write,
}

#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(try_from = "CanaryForm")]
pub struct Canary {
    pub share: f64,
    /// The attempts after which a new version is promoted.
    pub attempts: u64,
}

#[derive(Deserialize)]
#[serde(untagged, deny_unknown_fields, expecting = "canary is a share such as 0.1, or { share = 0.1, attempts = 20 }")]
enum CanaryForm {
    Share(f64),
    Table { share: f64, attempts: Option<u64> },
}

impl TryFrom<CanaryForm> for Canary {
    type Error = &'static str;

    fn try_from(form: CanaryForm) -> Result<Self, Self::Error> {
        let (share, attempts) = match form {
            CanaryForm::Share(share) => (share, None),
            CanaryForm::Table { share, attempts } => (share, attempts),
        };
        let is_valid = share > 0.0 && share <= 1.0 && attempts != Some(0);
        is_valid
            .then_some(Self { share, attempts: attempts.unwrap_or(20) })
            .ok_or("canary needs a share above 0 and up to 1, and at least 1 attempt")
    }
}

impl PluginTable {
    pub fn grants(&self, name: &str, base: GuestLimits, folder: &Path) -> Result<Grants> {
        names::check_identifier("plugin name", name)?;
        self.spawn.iter().try_for_each(|granted| names::check_type(granted).map_err(|error| error.at("spawn")))?;
        let Self {
            memory, max_timeout, table_elements, handles, host_call_size, http_body, max_write, io_rate, ..
        } = *self;
        let own = SandboxTable {
            memory,
            max_timeout,
            table_elements,
            handles,
            host_call_size,
            http_body,
            max_write,
            io_rate,
        };
        let ca_certs: Vec<_> = self.ca_certs.iter().map(|path| folder.join(path)).collect();
        if !ca_certs.is_empty() {
            crate::tls::client_config(false, &ca_certs)?;
        }
        let mut secrets = Vec::new();
        let mut resolve = |settings: &BTreeMap<String, Setting>| -> Result<BTreeMap<_, _>> {
            let value = |(name, setting): (&String, &Setting)| {
                Ok((name.clone(), setting.resolve(folder, &mut secrets).map_err(|error| error.at(name))?))
            };
            settings.iter().map(value).collect()
        };
        let (env, settings) = (resolve(&self.env)?, resolve(&self.settings)?);
        let dirs =
            self.dirs.iter().map(|dir| DirGrant::new(&folder.join(&dir.host), &dir.guest, dir.access == Access::Write));
        Ok(Grants {
            plugin: name.into(),
            limits: own.over(base)?,
            dirs: dirs.collect::<Result<_>>()?,
            http: self.http.clone(),
            ca_certs,
            env,
            settings,
            secrets: secrets.into(),
            spawn: self.spawn.clone(),
            reuse: self.reuse,
        })
    }
}
