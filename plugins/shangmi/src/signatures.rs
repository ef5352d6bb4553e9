//! The SM2 executors.

use sandmill_sdk::{Context, Error, Result, Value, json};
use serde::Deserialize;
use sm2::dsa::signature::{Signer, Verifier};
use sm2::dsa::{Signature, SigningKey, VerifyingKey};
use sm2::elliptic_curve::sec1::ToSec1Point;
use sm2::pkcs8::{DecodePrivateKey, DecodePublicKey};
use sm2::{PublicKey, SecretKey};

use crate::data::{self, Hex, Input};

/// The signer's identifier where the parties have agreed on no other, from GB/T 35276.
pub const DEFAULT_ID: &str = "1234567812345678";

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Signing {
    input: Input,
    key: Option<String>,
    key_setting: Option<String>,
    id: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Verifying {
    input: Input,
    public_key: String,
    signature: Hex,
    id: Option<String>,
}

pub fn sign(context: &Context, request: Signing) -> Result<Value> {
    let secret = secret_key(data::secret(context, request.key, request.key_setting)?.trim())?;
    let key = SigningKey::new(request.id.as_deref().unwrap_or(DEFAULT_ID), &secret).map_err(|_| long_id())?;
    let signature: Signature = key.try_sign(&request.input.read(context)?).map_err(Error::permanent)?;
    let public_key = secret.public_key().to_sec1_point(false);
    Ok(json!({ "signature": hex::encode(signature.to_der()), "public_key": hex::encode(public_key) }))
}

pub fn verify(context: &Context, request: Verifying) -> Result<Value> {
    let public = public_key(request.public_key.trim())?;
    let key = VerifyingKey::new(request.id.as_deref().unwrap_or(DEFAULT_ID), public).map_err(|_| long_id())?;
    let Hex(bytes) = request.signature;
    let signature = Signature::from_der(&bytes)
        .or_else(|_| Signature::from_slice(&bytes))
        .map_err(|_| Error::permanent("`signature` is neither DER nor the 64 bytes of r and s"))?;
    Ok(json!({ "valid": key.verify(&request.input.read(context)?, &signature).is_ok() }))
}

fn secret_key(text: &str) -> Result<SecretKey> {
    let key = match hex::decode(text) {
        Ok(bytes) => Some(bytes).filter(|bytes| bytes.len() == 32).and_then(|bytes| SecretKey::from_slice(&bytes).ok()),
        Err(_) => SecretKey::from_pkcs8_pem(text).ok(),
    };
    key.ok_or_else(|| Error::permanent("an SM2 private key is 64 hex digits, or unencrypted PKCS#8 in PEM"))
}

fn public_key(text: &str) -> Result<PublicKey> {
    let key = match hex::decode(text) {
        Ok(bytes) => PublicKey::from_sec1_bytes(&bytes).ok(),
        Err(_) => PublicKey::from_public_key_pem(text).ok(),
    };
    key.ok_or_else(|| Error::permanent("`public_key` must be a point of the SM2 curve, as SEC1 in hex or as PEM"))
}

fn long_id() -> Error {
    Error::permanent("`id` must be shorter than 8,192 bytes")
}
