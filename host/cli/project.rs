//! Commands that start and build a plugin's project.

use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, SystemTime};

use clap::{Args, ValueEnum};
use serde_json::json;

use super::keys::replace_file;
use super::output;
use crate::model::*;

/// The path and the bytes of every file under `sdk/templates`.
const TEMPLATES: &[(&str, &[u8])] = include!(concat!(env!("OUT_DIR"), "/templates.rs"));

#[derive(Clone, Copy, ValueEnum)]
enum Language {
    Rust,
    #[value(alias = "py")]
    Python,
    #[value(alias = "javascript")]
    Js,
    C,
    Go,
}

/// Start a plugin's project, with its SDK inside
#[derive(Args)]
#[command(after_help = "\
Example:
  sandmill new hello --lang python
  cd hello
  sandmill build
  sandmill run hello.wasm --payload '{\"name\":\"Ada\"}'")]
pub struct New {
    /// The folder to make. Its name is the plugin's
    name: PathBuf,
    #[arg(long)]
    lang: Language,
}

impl New {
    pub fn run(self, as_json: bool) -> Result<()> {
        let (folder, name) = (&self.name, self.name.file_name().unwrap_or_default().to_string_lossy());
        names::check_identifier("plugin name", &name)?;
        if !name.starts_with(|c: char| c.is_ascii_alphabetic()) || name.contains('.') {
            return Err(Error::invalid(format!("{name:?} cannot name a project; start with a letter, and use no '.'")));
        }
        if folder.exists() && !folder.read_dir().is_ok_and(|mut entries| entries.next().is_none()) {
            return Err(Error::invalid(format!(
                "{} already exists and is not empty; choose another name",
                folder.display()
            )));
        }
        let prefix =
            format!("{}/", output::or_blank(self.lang.to_possible_value().as_ref().map(|value| value.get_name())));
        for (path, bytes) in TEMPLATES.iter().filter_map(|(path, bytes)| Some((path.strip_prefix(&prefix)?, *bytes))) {
            let filled = || {
                String::from_utf8_lossy(bytes)
                    .replace("{{name}}", &name)
                    .replace("{{name_snake}}", &name.replace('-', "_"))
            };
            let (path, bytes) =
                path.strip_suffix(".tmpl").map_or_else(|| (path, bytes.to_vec()), |path| (path, filled().into_bytes()));
            write_new(&folder.join(path), &bytes)
                .map_err(|error| Error::invalid(format!("cannot write {}: {error}", folder.join(path).display())))?;
        }
        output::show(as_json, &json!({"name": name, "folder": folder}), |_| {
            let folder = folder.display();
            output::line(format_args!(
                "made {folder}. Next:\n  cd {folder}\n  sandmill build\n  sandmill run {name}.wasm --payload '{{\"name\":\"Ada\"}}'"
            ));
        });
        Ok(())
    }
}

fn write_new(path: &Path, bytes: &[u8]) -> std::io::Result<()> {
    std::fs::create_dir_all(path.parent().unwrap_or(path))?;
    std::fs::write(path, bytes)?;
    if bytes.starts_with(b"#!/") {
        std::fs::set_permissions(path, std::fs::Permissions::from_mode(0o755))
    } else {
        Ok(())
    }
}

/// Build a project from `sandmill new` into NAME.wasm
#[derive(Args)]
#[command(
    after_help = "Examples:\n  sandmill build\n  sandmill build --watch --out ../plugins      feed a running server"
)]
pub struct Build {
    /// The project [default: this folder, or the only project in it]
    folder: Option<PathBuf>,
    /// Build again whenever a file changes
    #[arg(long)]
    watch: bool,
    /// Write NAME.wasm to this folder, and not to the project's
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

impl Build {
    const SCRIPT: &str = "build.sh";

    pub fn run(self, as_json: bool) -> Result<()> {
        let project = self.project()?;
        let file = format!("{}.wasm", project.file_name().unwrap_or_default().display());
        let is_here_only = self.folder.is_none() && !Path::new(Self::SCRIPT).exists();
        let target = self.out.as_ref().unwrap_or(&project).join(&file);
        let build = || {
            let wasm = build(&project)?;
            replace_file(&target, &wasm)?;
            // `new`, `build` and `run NAME.wasm` then also work one after the other in the same folder.
            if is_here_only && self.out.is_none() {
                replace_file(file.as_ref(), &wasm)?;
            }
            output::show(as_json, &json!({"file": target}), |_| {
                output::line(format_args!("built {}", target.display()))
            });
            Ok(())
        };
        if let Some(out) = &self.out {
            std::fs::create_dir_all(out)
                .map_err(|error| Error::invalid(format!("cannot make {}: {error}", out.display())))?;
        }
        if !self.watch {
            return build();
        }
        loop {
            let built_from = sources(&project, 0);
            build().unwrap_or_else(|error| output::report(&error, as_json));
            output::note("watching for changes");
            while sources(&project, 0) == built_from {
                std::thread::sleep(Duration::from_millis(300));
            }
        }
    }

    fn project(&self) -> Result<PathBuf> {
        let folder = self.folder.clone().unwrap_or_else(|| ".".into());
        let is_project = |folder: &PathBuf| folder.join(Self::SCRIPT).is_file();
        let only_one_inside = || {
            let mut inside = folder.read_dir().ok()?.flatten().map(|entry| entry.path()).filter(is_project);
            inside.next().filter(|_| self.folder.is_none() && inside.next().is_none())
        };
        Some(folder.clone())
            .filter(is_project)
            .or_else(only_one_inside)
            .and_then(|folder| folder.canonicalize().ok())
            .ok_or_else(|| {
                Error::invalid(format!(
                    "{} has no {}; name a project's folder, or make one with `sandmill new`",
                    folder.display(),
                    Self::SCRIPT
                ))
            })
    }
}

fn build(project: &Path) -> Result<Vec<u8>> {
    let broken = |error| Error::setup(format!("cannot run {} with bash: {error}", Build::SCRIPT));
    let scratch = tempfile::tempdir().map_err(broken)?;
    let built = scratch.path().join("plugin.wasm");
    let mut script = Command::new("bash");
    script.arg(Build::SCRIPT).arg(&built).current_dir(project).stdin(Stdio::null()).stdout(std::io::stderr());
    if !script.status().map_err(broken)?.success() {
        return Err(Error::invalid("the build failed; its output is above"));
    }
    let wasm = std::fs::read(built)
        .map_err(|_| Error::invalid(format!("{} wrote no file at the path that it was given", Build::SCRIPT)))?;
    crate::sandbox::Shape::of(&wasm).map(|_| wasm).map_err(|error| error.at("the built file"))
}

/// Every file that a person may edit, with its time of change.
fn sources(folder: &Path, depth: u32) -> Vec<(PathBuf, Option<SystemTime>)> {
    let is_generated = |name: &str| {
        name.starts_with('.')
            || [".wasm", ".lock", "-lock.json"].iter().any(|end| name.ends_with(end))
            || ["target", "node_modules", "__pycache__"].contains(&name)
    };
    let entries = folder
        .read_dir()
        .into_iter()
        .flatten()
        .flatten()
        .filter(|entry| depth < 16 && !is_generated(&entry.file_name().to_string_lossy()));
    let mut files: Vec<_> = entries
        .flat_map(|entry| match entry.path() {
            path if path.is_dir() => sources(&path, depth + 1),
            path => vec![(path.clone(), path.metadata().and_then(|file| file.modified()).ok())],
        })
        .collect();
    files.sort();
    files
}
