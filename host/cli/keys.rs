//! Commands for keys and signatures.

use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use clap::Args;
use serde_json::json;

use super::output;
use super::process::ConfigArg;
use crate::model::*;
use crate::registry::read_file;
use crate::signing::{self, Algorithm, Identity, SecretKey};

/// Make a key for signing plugins, and print its did:key
#[derive(Args)]
#[command(after_help = "Examples:\n  sandmill keygen\n  sandmill keygen release.key --algorithm p256")]
pub struct Keygen {
    /// Where the secret key goes. An existing file is never replaced
    #[arg(default_value = "sandmill.key")]
    file: PathBuf,
    #[arg(long, default_value = "ed25519")]
    algorithm: Algorithm,
}

impl Keygen {
    pub fn run(self, as_json: bool) -> Result<()> {
        let key = SecretKey::generate(self.algorithm)?;
        let file = std::fs::File::options().write(true).create_new(true).mode(0o600).open(&self.file);
        file.and_then(|mut file| writeln!(file, "{}", key.to_multikey())).map_err(|error| {
            Error::invalid(format!("cannot create {}: {error}; choose another name", self.file.display()))
        })?;
        output::note(format_args!(
            "wrote the secret key to {}; operators put this in trusted_keys:",
            self.file.display()
        ));
        output::show(as_json, &json!({"did": key.identity().to_string(), "file": self.file}), |_| {
            output::line(key.identity())
        });
        Ok(())
    }
}

/// Sign a plugin in place. The signature covers the file's name, so name it first
#[derive(Args)]
pub struct Sign {
    file: PathBuf,
    /// A file from `sandmill keygen`
    #[arg(long, value_name = "FILE", default_value = "sandmill.key")]
    key: PathBuf,
}

impl Sign {
    pub fn run(self, as_json: bool) -> Result<()> {
        let key =
            SecretKey::from_multikey(&crate::text::read(&self.key)?).map_err(|error| error.at(self.key.display()))?;
        let (name, wasm) = read_file(&self.file, Size(u64::MAX))?;
        replace_file(&self.file, &signing::sign(&name, &wasm, &key).map_err(|error| error.at(self.file.display()))?)?;
        print_signer(as_json, &name, &key.identity());
        Ok(())
    }
}

/// In one step, so that a server never sees half of the file.
pub fn replace_file(path: &Path, bytes: &[u8]) -> Result<()> {
    let partial = path.with_file_name(format!(".{}.partial", path.file_name().unwrap_or_default().display()));
    let written = std::fs::write(&partial, bytes).and_then(|()| std::fs::rename(&partial, path));
    written.map_err(|error| Error::invalid(format!("cannot write {}: {error}", path.display())))
}

fn print_signer(as_json: bool, name: &str, signer: &Identity) {
    output::show(as_json, &json!({"name": name, "signer": signer.to_string()}), |_| {
        output::line(format_args!("{name} is signed by {signer}"))
    });
}

/// Check a plugin's signature, and that its signer is among --key or the config's trusted_keys, if there are any
#[derive(Args)]
pub struct Verify {
    file: PathBuf,
    /// A signer to accept
    #[arg(long, value_name = "DID")]
    key: Vec<Identity>,
    #[command(flatten)]
    config: ConfigArg,
}

impl Verify {
    pub fn run(self, as_json: bool) -> Result<()> {
        let trusted = if self.key.is_empty() { self.config.source().load()?.trusted_keys } else { Some(self.key) };
        let (name, wasm) = read_file(&self.file, Size(u64::MAX))?;
        let signer =
            signing::verify(&name, &wasm).and_then(|signer| signer.ok_or_else(|| Error::invalid("it is not signed")));
        let checked = signer
            .and_then(|signer| signing::check_trust(&Ok(Some(signer.clone())), trusted.as_deref()).map(|()| signer));
        checked.map(|signer| print_signer(as_json, &name, &signer)).map_err(|error| error.at(self.file.display()))
    }
}
