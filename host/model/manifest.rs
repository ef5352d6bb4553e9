//! What a plugin says about itself, and what the host says about a plugin.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::*;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Manifest {
    pub version: Option<String>,
    pub description: Option<String>,
    pub executors: BTreeMap<String, ExecutorInfo>,
    #[serde(default)]
    pub wants: Capabilities,
}

/// One executor of a plugin.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct ExecutorInfo {
    /// What it does.
    pub description: Option<String>,
    /// The options of its tasks, where nothing else sets them.
    pub defaults: TaskDefaults,
    /// The JSON Schema that payloads must meet.
    pub payload_schema: Option<Value>,
}

/// What a plugin wants, or has been granted. Values of variables and settings are never listed.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct Capabilities {
    /// Folders, by their path in the guest.
    pub dirs: Vec<String>,
    /// Origins.
    pub http: Vec<String>,
    /// Names of environment variables.
    pub env: Vec<String>,
    /// Names of settings.
    pub settings: Vec<String>,
    /// Other plugins, or types of theirs.
    pub spawn: Vec<String>,
}

impl Manifest {
    const LARGEST: Size = Size::kib(256);
    const MOST_EXECUTORS: usize = 256;

    /// The manifest of a WASI command, which cannot describe itself.
    pub fn of_command() -> Self {
        Self { executors: [(names::MAIN_EXECUTOR.into(), ExecutorInfo::default())].into(), ..Self::default() }
    }

    /// Unknown keys only give warnings, so that a newer plugin loads on an older host.
    pub fn parse(text: &str) -> Result<(Self, Vec<String>)> {
        if text.len() > Self::LARGEST.bytes() {
            return Err(Error::too_large(format!("it is larger than {}", Self::LARGEST)));
        }
        let mut value: Value = json::parse(text.as_bytes())?;
        let mut warnings = Vec::new();
        let mut keep_only = |object: Option<&mut Value>, known: &[&str]| {
            let Some(members) = object.and_then(Value::as_object_mut) else { return };
            members.retain(|key, member| {
                let is_known = known.contains(&key.as_str());
                if !is_known && warnings.len() < 20 {
                    warnings.push(format!("the manifest key {:?} is unknown and ignored", names::clip(key, 64)));
                }
                is_known && !member.is_null()
            });
        };
        keep_only(Some(&mut value), &["version", "description", "executors", "wants"]);
        keep_only(value.get_mut("wants"), &["dirs", "http", "env", "settings", "spawn"]);
        for executor in
            value.get_mut("executors").and_then(Value::as_object_mut).into_iter().flat_map(|all| all.values_mut())
        {
            keep_only(Some(executor), &["description", "defaults", "payload_schema"]);
            keep_only(executor.get_mut("defaults"), &TaskDefaults::NAMES);
            keep_only(executor.pointer_mut("/defaults/backoff"), &["curve", "initial", "max", "jitter"]);
            keep_only(executor.pointer_mut("/defaults/expected_io"), &IoBytes::AXES);
        }
        let mut manifest: Self = json::from_value(&value)?;
        if !(1..=Self::MOST_EXECUTORS).contains(&manifest.executors.len()) {
            return Err(Error::invalid(format!("it must list 1 to {} executors", Self::MOST_EXECUTORS)));
        }
        for (name, executor) in &mut manifest.executors {
            names::check_identifier("executor name", name)?;
            executor.defaults.check().map_err(|error| error.at(name))?;
            if executor.defaults.priority.is_some_and(|priority| priority < Priority::HIGH) {
                executor.defaults.priority = Some(Priority::HIGH);
                warnings.push(format!("{name} asks for a priority above high, which only the operator can give"));
            }
        }
        Ok((manifest, warnings))
    }
}

/// A plugin in the folder.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct PluginInfo {
    /// Its file's stem.
    pub name: String,
    /// Whether it serves.
    pub status: PluginStatus,
    /// The hex SHA-256 of the file of the version that serves.
    pub digest: Option<String>,
    /// The task types that it serves.
    pub types: Vec<String>,
    /// Why the file that is in the folder now does not serve.
    pub error: Option<String>,
    /// Faults that did not stop it from loading.
    pub warnings: Vec<String>,
    /// `component`, `command` (WASI preview 2) or `module` (WASI preview 1).
    pub kind: Option<String>,
    /// The version in its manifest.
    pub version: Option<String>,
    /// The description in its manifest.
    pub description: Option<String>,
    /// Its executors, by name.
    pub executors: BTreeMap<String, ExecutorInfo>,
    /// The interfaces that it imports.
    pub imports: Vec<String>,
    /// What its manifest asks for.
    pub wants: Capabilities,
    /// What the config grants it.
    pub granted: Capabilities,
    /// The `did:key` of its valid signature.
    pub signer: Option<String>,
    /// When the serving version was loaded.
    pub loaded_at: Option<Timestamp>,
    /// The version that a rollback would restore.
    pub previous_digest: Option<String>,
    /// A new version on trial.
    pub canary: Option<CanaryInfo>,
}

/// Whether a plugin serves.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum PluginStatus {
    /// A version serves.
    Ready,
    /// Its first version is being compiled.
    #[default]
    Loading,
    /// No version serves.
    Failed,
}

words_from_serde!(PluginStatus);

/// A version that takes a share of a plugin's attempts until it has proved itself.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct CanaryInfo {
    /// The hex SHA-256 of its file.
    pub digest: String,
    /// Its share of attempts, from 0 to 1.
    pub share: f64,
    /// Its attempts so far.
    pub attempts: u64,
    /// How many of those failed.
    pub failures: u64,
}

#[cfg(test)]
proptest::proptest! {
    #![proptest_config(crate::testing::seeded())]
    #[test]
    fn a_manifest_that_is_accepted_is_valid_and_never_realtime(
        defaults in crate::testing::json("priority|realtime|timeout|0s|1s|max_attempts|backoff|curve|later"),
        name in "[a:.]{0,2}",
    ) {
        let text = serde_json::json!({"executors": {name: {"defaults": defaults}}, "later": 1}).to_string();
        if let Ok((manifest, warnings)) = Manifest::parse(&text) {
            assert!(warnings[0].contains("\"later\" is unknown"));
            for (name, ExecutorInfo { defaults, .. }) in manifest.executors {
                assert_eq!(names::check_type(&format!("plugin:{name}")).and(defaults.check()), Ok(()));
                assert!(defaults.priority.unwrap_or_default() >= Priority::HIGH);
            }
        }
    }
}
