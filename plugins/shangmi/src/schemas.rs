//! The JSON Schemas of the payloads.

use sandmill_sdk::{Value, json};

use crate::signatures::DEFAULT_ID;

pub fn digest() -> Value {
    payload(&[], &[])
}

pub fn encrypt() -> Value {
    payload(&["mode"], &["key", "key_setting", "iv", "aad", "output"])
}

pub fn decrypt() -> Value {
    payload(&["mode", "iv"], &["key", "key_setting", "aad", "tag", "output"])
}

pub fn sign() -> Value {
    payload(&[], &["key", "key_setting", "id"])
}

pub fn verify() -> Value {
    payload(&["public_key", "signature"], &["id"])
}

fn payload(required: &[&str], optional: &[&str]) -> Value {
    let required = [&["input"], required].concat();
    let properties = fields(&[&required, optional].concat());
    json!({ "type": "object", "required": required, "additionalProperties": false, "properties": properties })
}

fn fields(names: &[&str]) -> Value {
    names.iter().map(|&name| (name, field(name))).collect()
}

fn field(name: &str) -> Value {
    match name {
        "input" => json!({
            "type": "object",
            "minProperties": 1,
            "maxProperties": 1,
            "additionalProperties": false,
            "properties": fields(&["text", "hex", "path"]),
        }),
        "mode" => json!({ "enum": ["cbc", "cfb", "ofb", "ctr", "gcm", "ccm"] }),
        "hex" | "iv" | "aad" | "tag" | "signature" => json!({ "type": "string", "pattern": "^[0-9a-fA-F]*$" }),
        "id" => json!({ "type": "string", "default": DEFAULT_ID }),
        _ => json!({ "type": "string" }),
    }
}
