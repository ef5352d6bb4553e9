//! The `[sandbox]`, `[plugins.NAME]` and `[types.NAME]` tables.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::secrets::Setting;
use crate::model::*;
use crate::sandbox::{DirGrant, Grants, GuestLimits, OriginRule};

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

/// Declares the two tables that can set the sandbox's limits.
macro_rules! tables_with_limits {
    ($($limit:ident: $type:ty,)+) => {
        #[derive(Clone, Copy, Default, Deserialize)]
        #[serde(deny_unknown_fields)]
        pub struct SandboxTable {
            $($limit: Option<$type>,)+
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
                dirs: Vec<DirTable>,
                http: Vec<OriginRule>,
                ca_certs: Vec<PathBuf>,
                env: BTreeMap<String, Setting>,
                settings: BTreeMap<String, Setting>,
                spawn: Vec<String>,
                reuse: bool,
                $($limit: Option<$type>,)+
            }
        }

        impl SandboxTable {
            fn of(plugin: &PluginTable) -> Self {
                Self { $($limit: plugin.$limit,)+ }
            }

            pub fn over(self, base: GuestLimits) -> Result<GuestLimits> {
                GuestLimits { $($limit: self.$limit.map_or(base.$limit, Into::into),)+ }.checked()
            }
        }
    };
}

tables_with_limits! {
    memory: Size,
    max_timeout: Span,
    table_elements: usize,
    handles: usize,
    host_call_size: Size,
    http_body: Size,
    max_write: Size,
    io_rate: Size,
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
        // A secret that holds another must be hidden first.
        secrets.sort_by_key(|secret| std::cmp::Reverse(secret.len()));
        let dirs =
            self.dirs.iter().map(|dir| DirGrant::new(&folder.join(&dir.host), &dir.guest, dir.access == Access::Write));
        Ok(Grants {
            plugin: name.into(),
            limits: SandboxTable::of(self).over(base)?,
            dirs: dirs.collect::<Result<_>>()?,
            http: self.http.clone(),
            ca_certs,
            env,
            settings,
            secrets: secrets.into(),
            secret_files: self
                .env
                .values()
                .chain(self.settings.values())
                .filter_map(|value| value.file(folder))
                .collect(),
            spawn: self.spawn.clone(),
            reuse: self.reuse,
        })
    }
}
