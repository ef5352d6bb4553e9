//! Text files as people really save them.

use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::model::{Error, Result};

pub fn read(path: &Path) -> Result<String> {
    let bytes =
        std::fs::read(path).map_err(|error| Error::invalid(format!("cannot read {}: {error}", path.display())))?;
    decode(&bytes).map_err(|error| error.at(path.display()))
}

/// Takes UTF-8 or UTF-16, with or without a byte-order mark, and makes every line end in `\n`.
pub fn decode(bytes: &[u8]) -> Result<String> {
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or(match bytes {
        [0, second, ..] if *second != 0 => (UTF_16BE, 0),
        [first, 0, ..] if *first != 0 => (UTF_16LE, 0),
        _ => (UTF_8, 0),
    });
    let (text, is_malformed) = encoding.decode_without_bom_handling(&bytes[mark..]);
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    match text.find(|c| c == '\0' || (is_malformed && c == char::REPLACEMENT_CHARACTER)) {
        Some(at) => Err(Error::invalid(format!(
            "line {} is not {} text; save the file as UTF-8",
            line_of(&text, at),
            encoding.name()
        ))),
        None => Ok(text),
    }
}

pub fn line_of(text: &str, offset: usize) -> usize {
    text.bytes().take(offset).filter(|byte| *byte == b'\n').count() + 1
}

#[cfg(test)]
mod tests {
    use super::*;

    proptest::proptest! {
        #![proptest_config(crate::testing::seeded())]
        #[test]
        fn every_way_of_saving_reads_the_same(text in "[a-z][a-zé漢😀 \n]{0,30}", mark in "\u{feff}?", end in "\n|\r\n") {
            let saved = format!("{mark}{}", text.replace('\n', &end));
            let little: Vec<u8> = saved.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<u8> = saved.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [saved.as_bytes(), &little, &big] {
                assert_eq!(decode(bytes).unwrap(), text);
            }
        }
    }

    #[test]
    fn another_encoding_is_refused_with_its_line() {
        assert!(decode(b"a\ncaf\xe9\n").unwrap_err().message().starts_with("line 2 is not UTF-8"));
    }
}
