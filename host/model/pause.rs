use std::fmt;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::*;

/// Stops new starts: of everything, or of one plugin, type or group.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Pause {
    /// The plugin that is paused.
    pub plugin: Option<String>,
    /// The type that is paused.
    #[serde(rename = "type")]
    pub task_type: Option<String>,
    /// The group that is paused.
    pub group: Option<String>,
    /// When the pause ends by itself.
    pub until: Option<Timestamp>,
    /// Whether running work is stopped and requeued too.
    pub interrupt: bool,
}

impl Pause {
    /// A pause of all tasks.
    pub fn everything() -> Self {
        Self::default()
    }

    /// A pause of one plugin's tasks.
    pub fn plugin(name: impl Into<String>) -> Self {
        Self { plugin: Some(name.into()), ..Self::default() }
    }

    /// A pause of one type's tasks.
    pub fn task_type(name: impl Into<String>) -> Self {
        Self { task_type: Some(name.into()), ..Self::default() }
    }

    /// A pause of one group's tasks.
    pub fn group(name: impl Into<String>) -> Self {
        Self { group: Some(name.into()), ..Self::default() }
    }

    setters! {
        /// Ends the pause at this time.
        until: Timestamp;
    }

    /// Also stops and requeues running work, at no cost in attempts.
    #[must_use]
    pub fn interrupt(self) -> Self {
        Self { interrupt: true, ..self }
    }

    pub(crate) fn scope(&self) -> Result<Scope> {
        Ok(match (&self.plugin, &self.task_type, &self.group) {
            (None, None, None) => Scope::Everything,
            (Some(plugin), None, None) => {
                names::check_identifier("plugin name", plugin)?;
                Scope::Plugin(plugin.into())
            }
            (None, Some(task_type), None) => {
                names::check_type(task_type)?;
                Scope::Type(names::canonical_type(task_type).into())
            }
            (None, None, Some(group)) => {
                check_group(&group.into())?;
                Scope::Group(group.into())
            }
            _ => return Err(Error::invalid("give only one of plugin, type and group")),
        })
    }
}

/// A set of tasks that a pause or a limit applies to. Its text form is the name under which they are stored.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Scope {
    Everything,
    Plugin(Name),
    Type(Name),
    Group(Name),
}

impl Scope {
    /// The scopes that hold a task of this type and group, beside [`Everything`](Self::Everything).
    pub fn of(task_type: &Name, group: Option<&Name>) -> impl Iterator<Item = Self> + use<> {
        let always = [Self::Plugin(names::plugin_of(task_type).into()), Self::Type(task_type.clone())];
        always.into_iter().chain(group.cloned().map(Self::Group))
    }
}

impl fmt::Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Everything => f.write_str("everything"),
            Self::Plugin(name) => write!(f, "plugin {name}"),
            Self::Type(name) => write!(f, "type {name}"),
            Self::Group(name) => write!(f, "group {name}"),
        }
    }
}
