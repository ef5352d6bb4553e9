//! Reading JSON with errors that people can act on.

use serde::Deserialize;

use super::{Error, Result, names};

/// Parses `bytes`. An error gives the field's path and, for an unknown name, the nearest known one.
pub fn parse<'de, T: Deserialize<'de>>(bytes: &'de [u8]) -> Result<T> {
    let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
    serde_json::from_slice(bytes).map_err(|error| {
        if !error.is_data() {
            return Error::invalid(format!("malformed JSON: {error}"));
        }
        // Tracking the path is slow, so only failures pay for it.
        match serde_path_to_error::deserialize::<_, T>(&mut serde_json::Deserializer::from_slice(bytes)) {
            Err(traced) => explain(&traced),
            Ok(_) => Error::invalid(error.to_string()),
        }
    })
}

pub fn from_value<'de, T: Deserialize<'de>>(value: &'de serde_json::Value) -> Result<T> {
    serde_path_to_error::deserialize(value).map_err(|error| explain(&error))
}

fn explain(error: &serde_path_to_error::Error<serde_json::Error>) -> Error {
    let explained = Error::invalid(names::with_suggestion(&error.inner().to_string()));
    match error.path().iter().len() {
        0 => explained,
        _ => explained.at(error.path()),
    }
}

/// Drops the white space between the tokens of valid JSON, so that layout does not change a task's key.
/// Unlike parsing and printing, it keeps big numbers and the order of members.
pub fn minify(json: &str) -> Vec<u8> {
    let mut compact = Vec::with_capacity(json.len());
    let (mut in_string, mut escaped) = (false, false);
    for byte in json.bytes() {
        if in_string {
            in_string = escaped || byte != b'"';
            escaped = !escaped && byte == b'\\';
        } else if byte.is_ascii_whitespace() {
            continue;
        } else {
            in_string = byte == b'"';
        }
        compact.push(byte);
    }
    compact
}

/// Applies a JSON merge patch (RFC 7396), and drops the objects that it leaves empty.
pub fn merge(target: &mut serde_json::Value, patch: &serde_json::Value) {
    let Some(changes) = patch.as_object() else {
        return target.clone_from(patch);
    };
    let mut members = match target.take() {
        serde_json::Value::Object(members) => members,
        _ => serde_json::Map::new(),
    };
    for (name, change) in changes {
        let mut member = members.remove(name).unwrap_or_default();
        merge(&mut member, change);
        if !member.is_null() && member.as_object().is_none_or(|object| !object.is_empty()) {
            members.insert(name.clone(), member);
        }
    }
    *target = members.into();
}

#[cfg(test)]
proptest::proptest! {
    #![proptest_config(crate::testing::seeded())]
    #[test]
    fn minifying_undoes_any_layout(value in crate::testing::json(r#"[a "\\\n\té]{0,6}"#)) {
        assert_eq!(minify(&format!(" {value:#}\r\n")), value.to_string().as_bytes());
    }

    #[test]
    fn a_patch_applied_twice_changes_nothing_more(
        mut target in crate::testing::json("[ab]"),
        patch in crate::testing::json("[ab]"),
    ) {
        merge(&mut target, &patch);
        let once = target.clone();
        merge(&mut target, &patch);
        assert_eq!(target, once);
        for (name, _) in patch.as_object().into_iter().flatten().filter(|(_, change)| change.is_null()) {
            assert_eq!(target.get(name), None);
        }
    }
}
