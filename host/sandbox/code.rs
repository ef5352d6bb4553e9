//! Compiled and linked code, ready to be instantiated.

use wasmtime::component::{Component, ComponentExportIndex, InstancePre};
use wasmtime_wasi::p2::bindings::CommandPre;

use super::guest::Guest;
use super::{Kind, Runtime};
use crate::model::*;

pub struct Code(pub(super) Linked);

pub(super) enum Linked {
    Component(PluginCode),
    Command(CommandPre<Guest>),
    Module(wasmtime::InstancePre<Guest>),
}

pub(super) struct PluginCode {
    pub pre: InstancePre<Guest>,
    pub describe: ComponentExportIndex,
    pub execute: ComponentExportIndex,
    pub on_cancel: Option<ComponentExportIndex>,
}

impl Code {
    /// `compiled` must be what [`precompile`](super::precompile) gave, unchanged: it is native code.
    #[expect(unsafe_code, reason = "wasmtime cannot check native code, so the caller vouches for it")]
    pub fn link(runtime: &Runtime, kind: Kind, compiled: &[u8]) -> Result<Self> {
        let refuse = |why: &str, error: wasmtime::Error| {
            Error::invalid(format!("{why} ({})", names::clip(&format!("{error:#}"), 500)))
        };
        let too_large = |error| refuse("it is larger than the sandbox allows", error);
        let unlinkable = |error| {
            refuse(
                "it imports something that this host does not provide; upgrade Sandmill, or rebuild it for WASI 0.2 or preview 1",
                error,
            )
        };
        if kind == Kind::Module {
            // SAFETY: see above.
            let module = unsafe { wasmtime::Module::deserialize(&runtime.engine, compiled) }.map_err(too_large)?;
            return Ok(Self(Linked::Module(runtime.modules.instantiate_pre(&module).map_err(unlinkable)?)));
        }
        // SAFETY: see above.
        let component = unsafe { Component::deserialize(&runtime.engine, compiled) }.map_err(too_large)?;
        let pre = runtime.components.instantiate_pre(&component).map_err(unlinkable)?;
        if kind == Kind::Command {
            return Ok(Self(Linked::Command(CommandPre::new(pre).map_err(unlinkable)?)));
        }
        let export = |interface: &str, function: &str| {
            let interface = component.get_export_index(None, format!("sandmill:plugin/{interface}@1.0.0"))?;
            component.get_export_index(Some(&interface), function)
        };
        let (describe, execute) =
            export("executor", "describe").zip(export("executor", "execute")).ok_or_else(|| {
                Error::invalid(
                    "its executor interface lacks describe or execute; rebuild it against the plugin contract",
                )
            })?;
        Ok(Self(Linked::Component(PluginCode {
            pre,
            describe,
            execute,
            on_cancel: export("cancel-hook", "on-cancel"),
        })))
    }

    pub fn kind(&self) -> Kind {
        match self.0 {
            Linked::Component(_) => Kind::Component,
            Linked::Command(_) => Kind::Command,
            Linked::Module(_) => Kind::Module,
        }
    }

    pub fn has_cancel_hook(&self) -> bool {
        matches!(&self.0, Linked::Component(code) if code.on_cancel.is_some())
    }
}
