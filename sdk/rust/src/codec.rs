use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Error, Result, ResultExt};

/// Bytes that travel as they are, not as JSON.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Bytes(pub Vec<u8>);

/// UTF-8 text that travels as it is. A bare `String` is a JSON string, with quotes.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Text(pub String);

/// A value that can be a result, a saved state or another task's payload.
///
/// Whatever serde can serialize becomes JSON.
pub trait Encode {
    /// The value's bytes.
    fn encode(self) -> Result<Vec<u8>>;
}

/// A value that can be read from a payload, a saved state, a signal or a child's result.
///
/// Whatever serde can deserialize is read as JSON. No bytes at all read as `null`, or else as `{}`.
pub trait Decode: Sized {
    /// The value in `bytes`. An error should be permanent, as a later attempt would get the same bytes.
    fn decode(bytes: Vec<u8>) -> Result<Self>;
}

impl Encode for Bytes {
    fn encode(self) -> Result<Vec<u8>> {
        Ok(self.0)
    }
}

impl Decode for Bytes {
    fn decode(bytes: Vec<u8>) -> Result<Self> {
        Ok(Self(bytes))
    }
}

impl Encode for Text {
    fn encode(self) -> Result<Vec<u8>> {
        Ok(self.0.into_bytes())
    }
}

impl Decode for Text {
    fn decode(bytes: Vec<u8>) -> Result<Self> {
        String::from_utf8(bytes).map(Self).map_err(Error::permanent)
    }
}

impl<T: Serialize> Encode for T {
    fn encode(self) -> Result<Vec<u8>> {
        serde_json::to_vec(&self).context("cannot write the value as JSON").permanent()
    }
}

impl<T: DeserializeOwned> Decode for T {
    fn decode(bytes: Vec<u8>) -> Result<Self> {
        if bytes.is_empty() { from_json(b"null").or_else(|_| from_json(b"{}")) } else { from_json(&bytes) }
    }
}

fn from_json<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    let mut json = serde_json::Deserializer::from_slice(bytes);
    let value = serde_path_to_error::deserialize(&mut json).map_err(Error::permanent)?;
    json.end().map_err(Error::permanent)?;
    Ok(value)
}
