//! The ShangMi algorithms: SM3 digests, SM4 encryption and SM2 signatures.

mod data;
mod encryption;
mod modes;
mod schemas;
mod signatures;
#[cfg(test)]
mod tests;

use sandmill_sdk::{Context, Result, Value, json};
use serde::Deserialize;
use sm3::{Digest, Sm3};

sandmill_sdk::plugin! {
    executors: {
        "sm3" => digest {
            "description": "The SM3 digest of text, bytes or a file",
            "defaults": { "timeout": "1h" },
            "payload_schema": schemas::digest(),
        },
        "sm4-encrypt" => encryption::encrypt {
            "description": "Encrypts with SM4",
            "payload_schema": schemas::encrypt(),
        },
        "sm4-decrypt" => encryption::decrypt {
            "description": "Decrypts with SM4",
            "payload_schema": schemas::decrypt(),
        },
        "sm2-sign" => signatures::sign {
            "description": "Signs with SM2",
            "payload_schema": schemas::sign(),
        },
        "sm2-verify" => signatures::verify {
            "description": "Checks an SM2 signature",
            "payload_schema": schemas::verify(),
        },
    },
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Message {
    input: data::Input,
}

fn digest(context: &Context, Message { input }: Message) -> Result<Value> {
    let mut hasher = Sm3::new();
    input.stream(context, |piece| hasher.update(piece))?;
    Ok(json!({ "digest": hex::encode(hasher.finalize()) }))
}
