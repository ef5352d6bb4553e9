//! Reads a file for a component, in larger steps than wasmtime's own stream does.

use std::os::unix::fs::FileExt;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::FutureExt;

use tokio::task::{JoinError, JoinHandle};
use wasmtime_wasi::p2::{InputStream, Pollable, StreamError, StreamResult};

use super::file_steps::Steps;

pub struct FileInput {
    file: Arc<std::fs::File>,
    position: u64,
    reading: Option<JoinHandle<std::io::Result<Bytes>>>,
    buffer: Bytes,
    end: Option<StreamError>,
    steps: Steps,
}

impl FileInput {
    pub fn new(file: Arc<std::fs::File>, position: u64, steps: Steps) -> Self {
        Self { file, position, reading: None, buffer: Bytes::new(), end: None, steps }
    }

    fn start_if_idle(&mut self, size: usize) {
        if self.reading.is_some() || self.end.is_some() || !self.buffer.is_empty() {
            return;
        }
        self.steps.release();
        let size = self.steps.reserve(size.max(1));
        let (file, position) = (self.file.clone(), self.position);
        self.reading = Some(tokio::task::spawn_blocking(move || {
            let mut bytes = vec![0; size];
            let length = file.read_at(&mut bytes, position)?;
            bytes.truncate(length);
            Ok(bytes.into())
        }));
    }

    fn accept(&mut self, read: Result<std::io::Result<Bytes>, JoinError>) {
        self.reading = None;
        match read.unwrap_or_else(|error| Err(error.into())) {
            Ok(bytes) if bytes.is_empty() => self.end = Some(StreamError::Closed),
            Ok(bytes) => (self.position, self.buffer) = (self.position.saturating_add(bytes.len() as u64), bytes),
            Err(error) => self.end = Some(StreamError::LastOperationFailed(error.into())),
        }
    }

    async fn finish_reading(&mut self) {
        if let Some(reading) = &mut self.reading {
            let read = reading.await;
            self.accept(read);
        }
    }
}

#[async_trait::async_trait]
impl Pollable for FileInput {
    async fn ready(&mut self) {
        self.start_if_idle(Steps::SMALL);
        self.finish_reading().await;
    }
}

#[async_trait::async_trait]
impl InputStream for FileInput {
    fn read(&mut self, size: usize) -> StreamResult<Bytes> {
        if let Some(read) =
            self.reading.as_mut().filter(|reading| reading.is_finished()).and_then(FutureExt::now_or_never)
        {
            self.accept(read);
        }
        if size > 0 {
            self.start_if_idle(size);
        }
        if let Some(end) = &mut self.end {
            return Err(std::mem::replace(end, StreamError::Closed));
        }
        // The last piece takes the allocation with it.
        Ok(if size < self.buffer.len() { self.buffer.split_to(size) } else { std::mem::take(&mut self.buffer) })
    }

    async fn blocking_read(&mut self, size: usize) -> StreamResult<Bytes> {
        self.start_if_idle(size);
        self.finish_reading().await;
        self.read(size)
    }

    /// Waits, or a guest could pile up reads by dropping streams.
    async fn cancel(&mut self) {
        self.finish_reading().await;
    }
}
