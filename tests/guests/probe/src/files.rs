//! One executor for each way to touch a file.

use std::fs::{self, File};
use std::io::{self, BufReader, Write};
use std::path::Path;

use sandmill_sdk::{Context, Result, ResultExt, Value, json};
use serde::Deserialize;

use crate::{CHUNK, Sample, descriptors};

#[derive(Deserialize)]
pub struct OneFile {
    path: String,
    text: Option<String>,
    bytes: Option<u64>,
    #[serde(default)]
    offset: u64,
    #[serde(default)]
    append: bool,
}

impl OneFile {
    fn fill(&self, mut file: impl Write) -> io::Result<Value> {
        let text = self.text.as_deref().unwrap_or("x");
        let total = if text.is_empty() { 0 } else { self.bytes.unwrap_or(text.len() as u64) };
        let chunk = text.repeat(CHUNK.div_ceil(text.len().max(1)));
        let mut left = total;
        while left > 0 {
            let count = left.min(chunk.len() as u64);
            file.write_all(&chunk.as_bytes()[..count as usize])?;
            left -= count;
        }
        Ok(json!({ "bytes": total }))
    }
}

#[derive(Deserialize)]
pub struct TwoFiles {
    from: String,
    to: String,
    #[serde(default)]
    splice: bool,
}

#[derive(Deserialize)]
pub struct Link {
    target: String,
    path: String,
}

fn named<T>(executor: &str, path: &str, outcome: io::Result<T>) -> Result<T> {
    outcome.context(format_args!("{executor} {path}")).permanent()
}

pub fn read(_: &Context, OneFile { path, .. }: OneFile) -> Result<Sample> {
    named("read", &path, File::open(&path).and_then(Sample::of))
}

pub fn write(_: &Context, request: OneFile) -> Result<Value> {
    let OneFile { ref path, append, .. } = request;
    let file = File::options().create(true).write(true).append(append).truncate(!append).open(path);
    named("write", path, file.and_then(|file| request.fill(file)))
}

pub fn pread(_: &Context, OneFile { path, offset, bytes, .. }: OneFile) -> Result<Sample> {
    let content = descriptors::read_at(&path, offset, bytes.unwrap_or(CHUNK as u64));
    named("pread", &path, content.and_then(|content| Sample::of(content.as_slice())))
}

pub fn pwrite(_: &Context, request: OneFile) -> Result<Value> {
    let file = descriptors::WriterAt::open(&request.path, request.offset);
    named("pwrite", &request.path, file.and_then(|file| request.fill(file)))
}

pub fn copy(_: &Context, TwoFiles { from, to, splice }: TwoFiles) -> Result<Value> {
    let in_chunks = || io::copy(&mut BufReader::with_capacity(CHUNK, File::open(&from)?), &mut File::create(&to)?);
    let bytes = named("copy", &from, if splice { descriptors::splice(&from, &to) } else { in_chunks() })?;
    Ok(json!({ "bytes": bytes }))
}

pub fn truncate(_: &Context, OneFile { path, bytes, .. }: OneFile) -> Result<()> {
    named("truncate", &path, File::options().write(true).open(&path).and_then(|file| file.set_len(bytes.unwrap_or(0))))
}

pub fn rename(_: &Context, TwoFiles { from, to, .. }: TwoFiles) -> Result<()> {
    named("rename", &from, fs::rename(&from, to))
}

pub fn remove(_: &Context, OneFile { path, .. }: OneFile) -> Result<()> {
    named("remove", &path, if Path::new(&path).is_dir() { fs::remove_dir(&path) } else { fs::remove_file(&path) })
}

pub fn mkdir(_: &Context, OneFile { path, .. }: OneFile) -> Result<()> {
    named("mkdir", &path, fs::create_dir(&path))
}

pub fn symlink(_: &Context, Link { target, path }: Link) -> Result<()> {
    named("symlink", &path, descriptors::symlink(&target, &path))
}
