//! Embeds the project templates, whose links lead into the SDKs, without what tools leave there.

use std::fmt::Write;
use std::path::Path;

const GENERATED: [&str; 5] = ["__pycache__", "node_modules", "target", ".mypy_cache", "Cargo.lock"];

fn list(folder: &Path, prefix: &str, code: &mut String) -> std::io::Result<()> {
    let mut names = folder
        .read_dir()?
        .map(|entry| Ok(entry?.file_name().display().to_string()))
        .collect::<std::io::Result<Vec<_>>>()?;
    names.sort();
    for name in names.iter().filter(|name| !GENERATED.contains(&name.as_str())) {
        let (path, listed) = (folder.join(name), format!("{prefix}{name}"));
        if path.is_dir() {
            list(&path, &format!("{listed}/"), code)?;
        } else {
            writeln!(code, "({listed:?}, include_bytes!({path:?})),").map_err(std::io::Error::other)?;
        }
    }
    Ok(())
}

fn main() -> std::io::Result<()> {
    let variable = |name| std::env::var(name).map_err(std::io::Error::other);
    let mut code = String::new();
    list(&Path::new(&variable("CARGO_MANIFEST_DIR")?).join("sdk/templates"), "", &mut code)?;
    // The compiler tracks the files that are included. These make it notice new ones.
    println!("cargo::rerun-if-changed=sdk/templates\ncargo::rerun-if-changed=host/dashboard/assets");
    std::fs::write(Path::new(&variable("OUT_DIR")?).join("templates.rs"), format!("&[{code}]"))
}
