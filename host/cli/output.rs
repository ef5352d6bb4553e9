//! Results go to stdout and diagnostics to stderr. Text from guests and callers cannot drive the terminal.

use std::fmt::Display;
use std::io::{IsTerminal, Write};

use serde::Serialize;
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use crate::model::*;

/// Ends the program quietly when the reader has gone, as `head` does early.
pub fn write(bytes: &[u8]) {
    let mut stdout = std::io::stdout().lock();
    match stdout.write_all(bytes).and_then(|()| stdout.flush()) {
        Ok(()) => {}
        Err(error) if error.kind() == std::io::ErrorKind::BrokenPipe => std::process::exit(0),
        Err(error) => {
            note(format_args!("error: cannot write the output: {error}"));
            std::process::exit(1);
        }
    }
}

pub fn line(text: impl Display) {
    write(format!("{}\n", inert(&text.to_string())).as_bytes());
}

pub fn note(text: impl Display) {
    writeln!(std::io::stderr(), "{}", inert(&text.to_string())).ok();
}

pub fn report(error: &Error, as_json: bool) {
    if as_json { note(serde_json::json!({"error": error})) } else { note(format_args!("error: {error}")) }
}

pub fn json(value: &impl Serialize) {
    line(serde_json::to_string(value).unwrap_or_default());
}

/// Prints `value` as JSON, or else as `for_people` does.
pub fn show<T: Serialize>(as_json: bool, value: &T, for_people: impl FnOnce(&T)) {
    if as_json { json(value) } else { for_people(value) }
}

/// Unchanged into a file or a pipe, and inert on a terminal.
pub fn raw(bytes: &[u8]) {
    match std::io::stdout().is_terminal() {
        true => write(inert(&String::from_utf8_lossy(bytes)).as_bytes()),
        false => write(bytes),
    }
}

/// A result, and on a terminal the line end that it may lack.
pub fn result(bytes: &[u8]) {
    raw(bytes);
    if std::io::stdout().is_terminal() && bytes.last().is_some_and(|last| *last != b'\n') {
        write(b"\n");
    }
}

/// Bytes as members of a JSON object: under `NAME_text`, or under `NAME_base64` if they are not UTF-8.
pub fn with_bytes(value: &impl Serialize, name: &str, bytes: Vec<u8>) -> serde_json::Value {
    let mut object = serde_json::to_value(value).unwrap_or_default();
    match encode_payload(bytes) {
        (Some(text), _) => object[format!("{name}_text")] = text.into(),
        (_, base64) => object[format!("{name}_base64")] = base64.into(),
    }
    object
}

/// Escapes control and direction characters in a way that keeps JSON valid.
pub fn inert(text: &str) -> String {
    let is_active = |c: char| {
        (c.is_control() && !matches!(c, '\n' | '\t')) || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
    };
    text.chars().fold(String::with_capacity(text.len()), |mut safe, c| {
        if is_active(c) {
            safe += &format!("\\u{:04x}", c as u32)
        } else {
            safe.push(c)
        }
        safe
    })
}

/// On one line, and at most `width` columns wide.
pub fn fitted(text: &str, width: usize) -> String {
    let text = inert(text).replace(['\n', '\t'], " ");
    if text.width() <= width {
        return text;
    }
    let mut used = 0;
    let fits = |c: &char| {
        used += c.width().unwrap_or(0);
        used < width
    };
    text.chars().take_while(fits).chain(['…']).collect()
}

pub fn table<const N: usize>(headings: [&str; N], rows: impl IntoIterator<Item = [String; N]>) {
    let rows = rows.into_iter().map(|row| row.map(|cell| fitted(&cell, 100)));
    let rows: Vec<_> = [headings.map(String::from)].into_iter().chain(rows).collect();
    let widths: [usize; N] =
        std::array::from_fn(|column| rows.iter().map(|row| row[column].width()).max().unwrap_or(0));
    for row in &rows {
        let cells =
            row.iter().zip(widths).map(|(cell, width)| format!("{cell}{}", " ".repeat(width - cell.width() + 2)));
        line(cells.collect::<String>().trim_end());
    }
}

/// Leaves out the fields that are empty.
pub fn fields<'a>(fields: impl IntoIterator<Item = (&'a str, String)>) {
    for (name, value) in fields.into_iter().filter(|(_, value)| !value.is_empty()) {
        line(format_args!("{name:<13}{}", value.replace('\n', "\n             ")));
    }
}

pub fn or_blank(value: Option<impl Display>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

pub fn joined(items: impl IntoIterator<Item = impl Display>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

pub fn counts(counts: &Counts) -> String {
    match counts.total() {
        0 => "no tasks".into(),
        _ => joined(counts.iter().filter(|(_, count)| *count > 0).map(|(state, count)| format!("{count} {state}"))),
    }
}

pub fn io(bytes: IoBytes) -> String {
    let axes = IoBytes::AXES.into_iter().zip(bytes.axes()).filter(|(_, bytes)| *bytes > 0);
    joined(axes.map(|(axis, bytes)| format!("{axis} {}", Size(bytes))))
}

pub fn progress(progress: &Progress) -> String {
    let percent = progress
        .fraction
        .map(|fraction| format!("{}{:.0}%", if progress.estimated { "~" } else { "" }, fraction * 100.0));
    let rate = progress.bytes_per_second.map(|rate| format!("{}/s", Size(rate as u64)));
    let left = progress
        .seconds_left
        .filter(|left| *left >= 1.0)
        .map(|left| format!("{} left", Span::seconds((left as u64).min(1 << 32))));
    joined(
        [percent, progress.bytes_done.map(|done| Size(done).to_string()), rate, left, progress.message.clone()]
            .into_iter()
            .flatten(),
    )
}

#[cfg(test)]
proptest::proptest! {
    #![proptest_config(crate::testing::seeded())]
    #[test]
    fn text_is_made_inert_without_changing_what_its_json_says(text in "[\\x00-\\x20\\x7f-\\xa0a漢\u{202e}]{0,12}") {
        assert!(!inert(&text).contains(|c: char| c == '\u{202e}' || (c.is_control() && !"\n\t".contains(c))));
        assert_eq!(serde_json::from_str::<String>(&inert(&serde_json::to_string(&text).unwrap())).unwrap(), text);
        assert!(fitted(&text, 8).width() <= 8);
    }
}
