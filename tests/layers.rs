//! Imports point one way, in the order of the table in docs/architecture.md.

use std::path::{Path, PathBuf};

const LAYERS: [&str; 16] = [
    "testing",
    "model",
    "text",
    "tls",
    "policy",
    "store",
    "attempt",
    "sandbox",
    "pressure",
    "signing",
    "config",
    "registry",
    "scheduler",
    "dashboard",
    "api",
    "cli",
];

fn sources(folder: &Path) -> Vec<PathBuf> {
    let paths = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    let all = paths.flat_map(|path| if path.is_dir() { sources(&path) } else { vec![path] });
    all.filter(|path| path.extension().is_some_and(|extension| extension == "rs")).collect()
}

#[test]
fn no_layer_uses_a_later_one() {
    let host = Path::new(env!("CARGO_MANIFEST_DIR")).join("host");
    let rank = |layer: &str| LAYERS.iter().position(|known| *known == layer);
    for file in sources(&host) {
        let layer = file.strip_prefix(&host).unwrap().iter().next().unwrap().to_str().unwrap().trim_end_matches(".rs");
        if ["lib", "main", "build"].contains(&layer) {
            continue;
        }
        let own = rank(layer).unwrap_or_else(|| panic!("give {layer} its place among the layers"));
        let source = std::fs::read_to_string(&file).unwrap();
        let code = source.lines().filter(|line| !line.trim_start().starts_with("//"));
        for path in code.flat_map(|line| line.split("crate::").skip(1)) {
            // What is named from the crate's root may be the scheduler's.
            let used = rank(path.split(|c: char| !c.is_alphanumeric()).next().unwrap()).or(rank("scheduler"));
            assert!(used <= Some(own), "{} uses crate::{path}", file.display());
        }
    }
}
