//! Where messages and keys come from.

use std::path::PathBuf;

use sandmill_sdk::{Context, Error, Result};
use serde::{Deserialize, Serialize};

#[derive(Default, Deserialize, Serialize)]
pub struct Hex(#[serde(with = "hex")] pub Vec<u8>);

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Input {
    Text(String),
    Hex(Hex),
    Path(PathBuf),
}

impl Input {
    pub fn stream(&self, context: &Context, mut consume: impl FnMut(&[u8])) -> Result<()> {
        match self {
            Self::Text(text) => consume(text.as_bytes()),
            Self::Hex(Hex(bytes)) => consume(bytes),
            Self::Path(path) => plugin_files::stream(context, path, consume)?,
        }
        Ok(())
    }

    pub fn read(&self, context: &Context) -> Result<Vec<u8>> {
        /// For padding or a tag. Growing the vector would double it.
        const SPARE: usize = 16;
        let expected = match self {
            Self::Path(path) => plugin_files::open(path)?.1,
            _ => 0,
        };
        let mut bytes = Vec::new();
        bytes.try_reserve_exact(usize::try_from(expected).unwrap_or(usize::MAX).saturating_add(SPARE)).map_err(
            |_| Error::permanent(format!("the input's {expected} bytes do not fit in the plugin's `memory`")),
        )?;
        self.stream(context, |piece| bytes.extend_from_slice(piece))?;
        Ok(bytes)
    }
}

/// The text of a secret key, from the payload or from one of the operator's settings.
pub fn secret(context: &Context, key: Option<String>, key_setting: Option<String>) -> Result<String> {
    match (key, key_setting) {
        (Some(key), None) => Ok(key),
        (None, Some(name)) => context.setting(&name).ok_or_else(|| {
            Error::permanent(format!("there is no setting {name:?}; add it to the plugin's `settings` in the config"))
        }),
        _ => Err(Error::permanent("give either `key` or `key_setting`")),
    }
}
