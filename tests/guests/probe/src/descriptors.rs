//! The calls of `wasi:filesystem` that the standard library does not reach.

use std::io;

use wasip2::filesystem::preopens;
use wasip2::filesystem::types::{Descriptor, DescriptorFlags, OpenFlags, PathFlags};
use wasip2::io::streams::StreamError;

use crate::CHUNK;

/// The granted folder that holds `path`, and the rest of the path.
fn locate(path: &str) -> io::Result<(Descriptor, &str)> {
    let inside = |(folder, name): (Descriptor, String)| {
        Some((folder, path.strip_prefix(name.trim_end_matches('/'))?.strip_prefix('/')?))
    };
    let nearest = preopens::get_directories().into_iter().filter_map(inside).min_by_key(|(_, rest)| rest.len());
    nearest.ok_or_else(|| io::Error::other("no granted folder holds it"))
}

fn open(path: &str, how: OpenFlags, access: DescriptorFlags) -> io::Result<Descriptor> {
    let (folder, rest) = locate(path)?;
    folder.open_at(PathFlags::SYMLINK_FOLLOW, rest, how, access).map_err(io::Error::other)
}

pub fn read_at(path: &str, offset: u64, length: u64) -> io::Result<Vec<u8>> {
    let file = open(path, OpenFlags::empty(), DescriptorFlags::READ)?;
    let mut bytes = Vec::new();
    while (bytes.len() as u64) < length {
        let done = bytes.len() as u64;
        let (more, at_end) = file.read(length - done, offset + done).map_err(io::Error::other)?;
        bytes.extend(more);
        if at_end {
            break;
        }
    }
    Ok(bytes)
}

pub struct WriterAt {
    file: Descriptor,
    offset: u64,
}

impl WriterAt {
    pub fn open(path: &str, offset: u64) -> io::Result<Self> {
        Ok(Self { file: open(path, OpenFlags::CREATE, DescriptorFlags::WRITE)?, offset })
    }
}

impl io::Write for WriterAt {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = self.file.write(bytes, self.offset).map_err(io::Error::other)?;
        self.offset += count;
        Ok(count as usize)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub fn splice(from: &str, to: &str) -> io::Result<u64> {
    let source = open(from, OpenFlags::empty(), DescriptorFlags::READ)?;
    let target = open(to, OpenFlags::CREATE | OpenFlags::TRUNCATE, DescriptorFlags::WRITE)?;
    let input = source.read_via_stream(0).map_err(io::Error::other)?;
    let output = target.write_via_stream(0).map_err(io::Error::other)?;
    let mut total = 0;
    loop {
        match output.blocking_splice(&input, CHUNK as u64) {
            Ok(count) => total += count,
            Err(StreamError::Closed) => return output.blocking_flush().map(|()| total).map_err(stream_error),
            Err(error) => return Err(stream_error(error)),
        }
    }
}

fn stream_error(error: StreamError) -> io::Error {
    match error {
        StreamError::Closed => io::ErrorKind::BrokenPipe.into(),
        StreamError::LastOperationFailed(cause) => io::Error::other(cause.to_debug_string()),
    }
}

pub fn symlink(target: &str, path: &str) -> io::Result<()> {
    let (folder, rest) = locate(path)?;
    folder.symlink_at(target, rest).map_err(io::Error::other)
}
