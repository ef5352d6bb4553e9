//! The SM4 executors.

use std::path::PathBuf;

use hex::FromHex;
use sandmill_sdk::{Context, Error, Result, Value, json};
use serde::Deserialize;

use crate::data::{self, Hex, Input};
use crate::modes::{Cipher, Mode, TAG};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Request {
    mode: Mode,
    input: Input,
    key: Option<String>,
    key_setting: Option<String>,
    iv: Option<Hex>,
    #[serde(default)]
    aad: Hex,
    tag: Option<Hex>,
    output: Option<PathBuf>,
}

impl Request {
    fn cipher(&self, context: &Context, iv: &[u8]) -> Result<Cipher> {
        let key = data::secret(context, self.key.clone(), self.key_setting.clone())?;
        // The decoder's own error would quote a piece of the key.
        let key = FromHex::from_hex(key.trim()).map_err(|_| Error::permanent("an SM4 key is 32 hex digits"))?;
        Cipher::new(self.mode, key, iv.into(), self.aad.0.clone())
    }

    fn read(&self, context: &Context) -> Result<Vec<u8>> {
        if let (Input::Path(input), Some(output)) = (&self.input, &self.output) {
            plugin_files::refuse_overwriting(input, output)?;
        }
        self.input.read(context)
    }

    fn deliver(&self, context: &Context, bytes: &[u8]) -> Result<Value> {
        let Some(output) = &self.output else { return Ok(json!({ "hex": hex::encode(bytes) })) };
        plugin_files::write(context, output, bytes)?;
        Ok(json!({ "output": output, "bytes": bytes.len() }))
    }
}

pub fn encrypt(context: &Context, request: Request) -> Result<Value> {
    let iv = match &request.iv {
        Some(Hex(iv)) => iv.clone(),
        None => random_bytes(request.mode.iv_length())?,
    };
    let cipher = request.cipher(context, &iv)?;
    let mut data = request.read(context)?;
    cipher.encrypt(&mut data)?;
    let tag = request.mode.is_authenticated().then(|| data.split_off(data.len() - TAG));

    let mut result = request.deliver(context, &data)?;
    result["iv"] = hex::encode(iv).into();
    if let Some(tag) = tag {
        result["tag"] = hex::encode(tag).into();
    }
    Ok(result)
}

pub fn decrypt(context: &Context, request: Request) -> Result<Value> {
    let Some(Hex(iv)) = &request.iv else { return Err(Error::permanent("decrypting needs the `iv`")) };
    let cipher = request.cipher(context, iv)?;
    let tag = match (&request.tag, request.mode.is_authenticated()) {
        (Some(Hex(tag)), true) if tag.len() == TAG => tag.as_slice(),
        (_, true) => return Err(Error::permanent("gcm and ccm need a `tag` of 16 bytes")),
        (Some(_), false) => return Err(Error::permanent("only gcm and ccm take a `tag`")),
        (None, false) => &[],
    };
    let mut data = request.read(context)?;
    data.extend(tag);
    cipher.decrypt(&mut data)?;
    request.deliver(context, &data)
}

fn random_bytes(length: usize) -> Result<Vec<u8>> {
    let mut bytes = vec![0; length];
    getrandom::fill(&mut bytes).map_err(Error::retryable)?;
    Ok(bytes)
}
