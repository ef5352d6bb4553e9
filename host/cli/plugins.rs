//! Commands that look at plugins, in a server or as files.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::{Args, Subcommand};

use super::client::{Client, encoded};
use super::keys::{Sign, Verify};
use super::output::{self, joined, or_blank};
use super::process::{ConfigArg, own_program};
use super::serve::listen_address;
use crate::api::wire::PluginList;
use crate::model::*;
use crate::registry::{Loader, list_folder, read_file};

/// List, inspect, sign, verify and roll back plugins
#[derive(Subcommand)]
#[command(after_help = "\
Examples:
  sandmill plugin list
  sandmill plugin inspect downloads/images.wasm
  sandmill plugin sign images.wasm --key sandmill.key
  sandmill plugin rollback images")]
pub enum PluginCommand {
    /// List the server's plugins
    List,
    /// Show a plugin's executors, schemas and imports, and what it wants against what it is granted
    Inspect {
        /// A .wasm file, or the name of one of the server's plugins
        plugin: String,
        #[command(flatten)]
        config: ConfigArg,
    },
    Sign(Sign),
    Verify(Verify),
    /// End a plugin's canary, or else go back to its earlier version
    Rollback {
        name: String,
    },
}

impl PluginCommand {
    pub fn run(self, client: &Client) -> Result<()> {
        match self {
            Self::List => client.show("GET", "/v1/plugins", Vec::new(), |PluginList { plugins }| print_list(&plugins)),
            Self::Inspect { plugin, config } if plugin.ends_with(".wasm") || plugin.contains('/') => {
                let mut config = config.source().load()?;
                // Looking at a file is how an operator decides whether to trust it.
                config.trusted_keys = None;
                let info = load(&mut Loader::new(config.into(), own_program())?, plugin.as_ref())?;
                output::show(client.prints_json, &info, describe);
                Ok(())
            }
            Self::Inspect { plugin, .. } => {
                client.show("GET", &format!("/v1/plugins/{}", encoded(&plugin)), Vec::new(), |info| describe(&info))
            }
            Self::Sign(sign) => sign.run(client.prints_json),
            Self::Verify(verify) => verify.run(client.prints_json),
            Self::Rollback { name } => client.show(
                "POST",
                &format!("/v1/plugins/{}/rollback", encoded(&name)),
                Vec::new(),
                |info: PluginInfo| {
                    output::line(format_args!("{name} now serves {}", or_blank(info.digest)));
                },
            ),
        }
    }
}

fn load(loader: &mut Loader, path: &Path) -> Result<PluginInfo> {
    let (name, wasm) = read_file(path, loader.config.limits.plugin_file)?;
    let version = loader.load(&name, &wasm).map_err(|error| error.at(path.display()))?;
    Ok(version.info(&name, &loader.config))
}

fn print_list(plugins: &[PluginInfo]) {
    if plugins.is_empty() {
        return output::note("no plugins; put a .wasm file in the plugin folder");
    }
    let row = |plugin: &PluginInfo| {
        let digest = names::clip(plugin.digest.as_deref().unwrap_or_default(), 12).into();
        let status = if plugin.canary.is_some() {
            format!("{}, with a canary", plugin.status)
        } else {
            plugin.status.to_string()
        };
        [plugin.name.clone(), status, or_blank(plugin.version.as_ref()), digest, joined(&plugin.types)]
    };
    output::table(["NAME", "STATUS", "VERSION", "DIGEST", "TYPES"], plugins.iter().map(row));
    for plugin in plugins {
        if let Some(error) = &plugin.error {
            output::line(format_args!("\n{}: {error}", plugin.name));
        }
    }
}

fn describe(plugin: &PluginInfo) {
    let canary = plugin
        .canary
        .as_ref()
        .map(|canary| format!("{}: {} of {} attempts failed", canary.digest, canary.failures, canary.attempts));
    output::fields([
        ("name", plugin.name.clone()),
        ("status", plugin.status.to_string()),
        ("error", or_blank(plugin.error.as_ref())),
        ("kind", or_blank(plugin.kind.as_ref())),
        ("version", or_blank(plugin.version.as_ref())),
        ("description", or_blank(plugin.description.as_ref())),
        ("digest", or_blank(plugin.digest.as_ref())),
        ("signer", plugin.signer.clone().unwrap_or_else(|| "none".into())),
        ("canary", or_blank(canary)),
        ("warnings", plugin.warnings.join("\n")),
        ("imports", plugin.imports.join("\n")),
    ]);
    for (name, executor) in &plugin.executors {
        output::line("");
        output::fields([
            ("type", names::join_type(&plugin.name, name).into()),
            ("description", or_blank(executor.description.as_ref())),
            ("defaults", or_blank(serde_json::to_string(&executor.defaults).ok().filter(|json| json != "{}"))),
            ("schema", or_blank(executor.payload_schema.as_ref())),
        ]);
    }
    output::line("");
    let lists = |all: &Capabilities| [&all.dirs, &all.http, &all.env, &all.settings, &all.spawn].map(joined);
    let rows =
        ["dirs", "http", "env", "settings", "spawn"].into_iter().zip(lists(&plugin.wants)).zip(lists(&plugin.granted));
    let or_none = |list: String| if list.is_empty() { "-".into() } else { list };
    output::table(
        ["GRANT", "WANTED", "GRANTED"],
        rows.map(|((name, wanted), granted)| [name.into(), or_none(wanted), or_none(granted)]),
    );
}

/// Check the config and every plugin, without starting a server
#[derive(Args)]
#[command(after_help = "Example:\n  sandmill check --config /etc/sandmill/sandmill.toml")]
pub struct Check {
    /// The plugin folder [default: plugins]
    #[arg(long, value_name = "DIR")]
    plugins: Option<PathBuf>,
    #[command(flatten)]
    config: ConfigArg,
}

impl Check {
    pub fn run(self, as_json: bool) -> Result<()> {
        let mut source = self.config.server_source();
        if let Some(folder) = self.plugins {
            source.adjustments.push(Arc::new(move |config| config.plugin_dir = Some(folder.clone())));
        }
        let config = Arc::new(source.load()?);
        listen_address(None, &config)?;
        let folder = config.plugin_dir.clone().unwrap_or_default();
        let files = match list_folder(&folder) {
            // A server makes the usual folder when it is missing.
            Err(error) if folder != Path::new(crate::config::Config::DEFAULT_PLUGINS) => {
                return Err(Error::setup(format!("cannot read the plugin folder {}: {error}", folder.display())));
            }
            files => files.unwrap_or_default(),
        };
        let mut loader = Loader::new(config.clone(), own_program())?;
        let check = |path: &PathBuf| {
            let name = path.file_stem().unwrap_or_default().to_string_lossy().into();
            load(&mut loader, path).unwrap_or_else(|error| PluginInfo {
                name,
                status: PluginStatus::Failed,
                error: Some(error.to_string()),
                ..PluginInfo::default()
            })
        };
        let list = PluginList { plugins: files.iter().map(check).collect() };
        for name in config.grants.keys().filter(|name| list.plugins.iter().all(|plugin| plugin.name != **name)) {
            output::note(format_args!("warning: the config has [plugins.{name}], but the folder has no {name}.wasm"));
        }
        let served = || list.plugins.iter().flat_map(|plugin| &plugin.types);
        for name in config.named_types().filter(|name| served().all(|served| served != name)) {
            output::note(format_args!(
                "warning: the config names the type {name}, but no plugin in the folder serves it"
            ));
        }
        output::show(as_json, &list, |list| {
            output::line("the config is valid");
            print_list(&list.plugins);
        });
        let failed = joined(list.plugins.iter().filter(|plugin| plugin.error.is_some()).map(|plugin| &plugin.name));
        if failed.is_empty() { Ok(()) } else { Err(Error::invalid(format!("these plugins would not load: {failed}"))) }
    }
}
