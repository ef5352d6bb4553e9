//! Values that the config names but does not hold: secrets and tokens.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::Config;
use crate::model::*;

#[derive(Clone, Deserialize)]
#[serde(
    untagged,
    deny_unknown_fields,
    expecting = "expected text, a number, true or false, { env = \"NAME\" } or { file = \"path\" }"
)]
pub enum Setting {
    Text(String),
    Number(serde_json::Number),
    Flag(bool),
    Variable { env: String },
    File { file: PathBuf },
}

impl Setting {
    pub fn file(&self, folder: &Path) -> Option<PathBuf> {
        if let Self::File { file } = self { Some(folder.join(file)) } else { None }
    }

    /// Also adds the value to `secrets`, if it is one.
    pub fn resolve(&self, folder: &Path, secrets: &mut Vec<String>) -> Result<String> {
        let secret = match self {
            Self::Text(text) => return Ok(text.clone()),
            Self::Number(number) => return Ok(number.to_string()),
            Self::Flag(flag) => return Ok(flag.to_string()),
            Self::Variable { env } => {
                std::env::var(env).map_err(|_| Error::invalid(format!("the variable {env} is not set")))?
            }
            Self::File { file } => crate::text::read(&folder.join(file))?.trim_end_matches('\n').into(),
        };
        secrets.push(secret.clone());
        Ok(secret)
    }
}

/// What a token may do.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    Read,
    Submit,
    Admin,
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Token {
    pub role: Role,
    env: Option<String>,
    pub(super) file: Option<PathBuf>,
    /// Empty once its file has gone, and then it matches nothing.
    #[serde(skip)]
    pub value: String,
}

impl Token {
    pub(super) fn resolve(&mut self, folder: &Path) -> Result<()> {
        let source = match (self.env.clone(), self.file.clone()) {
            (Some(env), None) => Setting::Variable { env },
            (None, Some(file)) => Setting::File { file },
            _ => return Err(Error::invalid("a token needs either env or file")),
        };
        self.file = self.file.take().map(|file| folder.join(file));
        self.value = source.resolve(folder, &mut Vec::new())?.trim().into();
        if self.value.is_empty() {
            Err(Error::invalid("a token is empty; give it a long random value"))
        } else {
            Ok(())
        }
    }
}

impl Config {
    /// Reads the tokens' files again, whatever state the rest of the config is in. Returns whether any has changed.
    pub fn reread_tokens(&mut self) -> bool {
        let mut has_changed = false;
        for Token { file, value, .. } in &mut self.tokens {
            let Some(file) = file else { continue };
            let text = crate::text::read(file).unwrap_or_default();
            if text.trim() != value {
                (*value, has_changed) = (text.trim().into(), true);
                match value.is_empty() {
                    true => tracing::warn!("{} is missing or empty, so its token is revoked", file.display()),
                    false => tracing::info!("the token in {} has changed", file.display()),
                }
            }
        }
        has_changed
    }

    pub fn has_secret_files(&self) -> bool {
        self.grants.values().any(|grants| !grants.secret_files.is_empty())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_token_whose_file_has_gone_is_revoked() {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("token"), "secret\n").unwrap();
        let mut config = Config::parse("[[tokens]]\nrole = \"admin\"\nfile = \"token\"", folder.path()).unwrap();
        assert_eq!((config.reread_tokens(), config.tokens[0].value.as_str()), (false, "secret"));
        std::fs::remove_file(folder.path().join("token")).unwrap();
        assert_eq!((config.reread_tokens(), config.tokens[0].value.as_str()), (true, ""));
    }
}
