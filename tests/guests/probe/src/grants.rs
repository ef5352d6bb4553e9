//! Executors that show what the operator has granted, other than files.

use std::collections::BTreeMap;
use std::io::{self, Read};

use sandmill_sdk::http::{self, Body, Request, header};
use sandmill_sdk::{Context, Result, ResultExt, Value, json};
use serde::Deserialize;

use crate::Sample;

pub fn env(_: &Context) -> Result<BTreeMap<String, String>> {
    Ok(std::env::vars().collect())
}

#[derive(Deserialize)]
pub struct Setting {
    name: String,
}

pub fn setting(context: &Context, Setting { name }: Setting) -> Result<Option<String>> {
    Ok(context.setting(&name))
}

#[derive(Deserialize)]
pub struct Call {
    url: String,
    method: Option<String>,
    #[serde(default)]
    headers: BTreeMap<String, String>,
    #[serde(default)]
    body: String,
    body_bytes: Option<u64>,
}

pub fn http(context: &Context, call: Call) -> Result<Value> {
    let mut request = Request::builder().method(call.method.as_deref().unwrap_or("GET")).uri(call.url);
    for (name, value) in call.headers {
        request = request.header(name, value);
    }
    let request = match call.body_bytes {
        Some(bytes) => {
            request.header(header::CONTENT_LENGTH, bytes).body(Body::from_reader(io::repeat(b'x').take(bytes)))
        }
        None => request.body(call.body.into()),
    };
    let (head, body) = http::send(context, request.permanent()?)?.into_parts();
    let headers: BTreeMap<_, _> =
        head.headers.iter().map(|(name, value)| (name.as_str(), String::from_utf8_lossy(value.as_bytes()))).collect();
    let Sample { bytes, text } = Sample::of(body).context("cannot read the body")?;
    Ok(json!({ "status": head.status.as_u16(), "headers": headers, "bytes": bytes, "text": text }))
}
