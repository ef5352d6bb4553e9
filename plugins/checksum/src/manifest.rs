//! The format that `sha256sum -c` reads.

pub fn line(digest: &[u8], name: &str) -> String {
    // A bare `-` would mean standard input.
    let name = if name == "-" { "./-" } else { name };
    let escaped = name.replace('\\', r"\\").replace('\n', r"\n").replace('\r', r"\r");
    let marker = if escaped == name { "" } else { "\\" };
    format!("{marker}{}  {escaped}\n", hex::encode(digest))
}
