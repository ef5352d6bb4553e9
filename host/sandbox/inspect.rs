//! What a file is, judged from its imports and exports before any time goes into compiling it.

use wasmparser::{Encoding, Parser, Payload};

use crate::model::*;

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Kind {
    /// Built against the plugin contract.
    Component,
    /// A WASI preview 2 command.
    Command,
    /// A WASI preview 1 command.
    Module,
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Component => "component",
            Self::Command => "command",
            Self::Module => "module",
        }
    }
}

pub struct Shape {
    pub kind: Kind,
    pub imports: Vec<String>,
}

impl Shape {
    pub fn of(wasm: &[u8]) -> Result<Self> {
        let refuse = |why: &str| Err(Error::invalid(why));
        match wasm {
            [] => return refuse("the file is empty; copy the plugin in again"),
            [0x7f, b'E', b'L', b'F', ..] => {
                return refuse(
                    "it is native or precompiled code, which is never loaded; use the .wasm that it was built from",
                );
            }
            _ if !wasm.starts_with(b"\0asm") && str::from_utf8(wasm).is_ok() => {
                return refuse("it is a text file, not WebAssembly; build it, or download the raw .wasm file");
            }
            _ if !wasm.starts_with(b"\0asm") => {
                return refuse("it is not WebAssembly; copy in the .wasm file that the build wrote");
            }
            _ => {}
        }
        let (is_component, mut imports, exports) = names_in(wasm).map_err(|error| {
            Error::invalid(format!("it is truncated or damaged WebAssembly ({}); copy it in again", error.message()))
        })?;
        let contracts = exports.iter().chain(&imports).filter(|name| name.starts_with("sandmill:plugin/"));
        if let Some(version) =
            contracts.filter_map(|name| Some(name.split_once('@')?.1)).find(|version| !version.starts_with("1."))
        {
            let version = names::clip(version, 40);
            return refuse(&format!(
                "it is built for contract {version}, and this host runs 1.x; upgrade Sandmill, or rebuild the plugin"
            ));
        }
        let exported = |prefix: &str| exports.iter().any(|name| name.starts_with(prefix));
        let kind = match is_component {
            true if exported("sandmill:plugin/executor@") => Kind::Component,
            true if exported("wasi:cli/run@0.2") => Kind::Command,
            true => {
                return refuse(
                    "it is a component that exports neither sandmill:plugin/executor nor wasi:cli/run; build it with a Sandmill SDK, or as a WASI command",
                );
            }
            false if exports.contains(&"_start") => Kind::Module,
            false => {
                return refuse(
                    "it is a library module with no _start export; build it as a component with a Sandmill SDK, or as a WASI command",
                );
            }
        };
        imports.sort_unstable();
        imports.dedup();
        Ok(Self { kind, imports: imports.into_iter().take(200).map(|name| names::clip(name, 200).into()).collect() })
    }
}

/// Whether it is a component, and its outermost imports and exports.
fn names_in(wasm: &[u8]) -> wasmparser::Result<(bool, Vec<&str>, Vec<&str>)> {
    let (mut is_component, mut imports, mut exports, mut depth) = (false, Vec::new(), Vec::new(), 0);
    for payload in Parser::new(0).parse_all(wasm) {
        match payload? {
            Payload::Version { encoding, .. } => {
                is_component |= encoding == Encoding::Component;
                depth += 1;
            }
            Payload::End(_) => depth -= 1,
            _ if depth > 1 => {}
            Payload::ImportSection(section) => {
                section.into_imports().try_for_each(|item| item.map(|item| imports.push(item.module)))?
            }
            Payload::ExportSection(section) => {
                section.into_iter().try_for_each(|item| item.map(|item| exports.push(item.name)))?
            }
            Payload::ComponentImportSection(section) => {
                section.into_iter().try_for_each(|item| item.map(|item| imports.push(item.name.name)))?
            }
            Payload::ComponentExportSection(section) => {
                section.into_iter().try_for_each(|item| item.map(|item| exports.push(item.name.name)))?
            }
            _ => {}
        }
    }
    Ok((is_component, imports, exports))
}

#[cfg(test)]
proptest::proptest! {
    #![proptest_config(crate::testing::seeded())]
    #[test]
    fn a_damaged_file_is_judged_or_refused_with_a_fix(at in 0..80usize, byte: u8, length in 0..200usize) {
        let text = r#"(module (import "wasi_snapshot_preview1" "sched_yield" (func)) (func (export "_start")))"#;
        let mut wasm = wat::parse_str(text).unwrap();
        assert_eq!(Shape::of(&wasm).unwrap().imports, ["wasi_snapshot_preview1"]);
        wasm.truncate(length);
        if let Some(damaged) = wasm.get_mut(at) {
            *damaged = byte;
        }
        match Shape::of(&wasm) {
            Ok(shape) => assert_eq!(shape.kind, Kind::Module),
            Err(error) => assert!(error.message().contains("; "), "{error}"),
        }
    }
}
