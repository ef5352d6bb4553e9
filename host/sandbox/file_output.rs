//! Writes a file for a component, in larger steps than wasmtime's own stream does.

use std::os::unix::fs::FileExt;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::FutureExt;
use tokio::task::{JoinError, JoinHandle};
use wasmtime_wasi::p2::{OutputStream, Pollable, StreamError, StreamResult};

use super::file_steps::Steps;

pub struct FileOutput {
    file: Arc<std::fs::File>,
    position: u64,
    writing: Option<JoinHandle<std::io::Result<()>>>,
    end: Option<StreamError>,
    steps: Steps,
}

impl FileOutput {
    pub fn new(file: Arc<std::fs::File>, position: u64, steps: Steps) -> Self {
        Self { file, position, writing: None, end: None, steps }
    }

    fn accept(&mut self, written: Result<std::io::Result<()>, JoinError>) {
        self.writing = None;
        self.steps.release();
        if let Err(error) = written.unwrap_or_else(|error| Err(error.into())) {
            self.end = Some(StreamError::LastOperationFailed(error.into()));
        }
    }

    /// Reports a failed write once, and a closed stream from then on.
    fn check_open(&mut self) -> StreamResult<()> {
        if let Some(written) =
            self.writing.as_mut().filter(|writing| writing.is_finished()).and_then(FutureExt::now_or_never)
        {
            self.accept(written);
        }
        self.end.as_mut().map_or(Ok(()), |end| Err(std::mem::replace(end, StreamError::Closed)))
    }

    fn start(&mut self, bytes: Bytes) {
        let (file, position) = (self.file.clone(), self.position);
        self.position = position.saturating_add(bytes.len() as u64);
        self.writing = Some(tokio::task::spawn_blocking(move || file.write_all_at(&bytes, position)));
    }
}

#[async_trait::async_trait]
impl Pollable for FileOutput {
    async fn ready(&mut self) {
        if let Some(writing) = &mut self.writing {
            let written = writing.await;
            self.accept(written);
        }
    }
}

#[async_trait::async_trait]
impl OutputStream for FileOutput {
    fn check_write(&mut self) -> StreamResult<usize> {
        self.check_open()?;
        Ok(if self.writing.is_some() { 0 } else { self.steps.reserve(usize::MAX) })
    }

    fn write(&mut self, bytes: Bytes) -> StreamResult<()> {
        if bytes.len() > self.check_write()? {
            return Err(StreamError::trap("it wrote more than check-write permitted"));
        }
        if !bytes.is_empty() {
            self.start(bytes);
        }
        Ok(())
    }

    fn flush(&mut self) -> StreamResult<()> {
        self.check_open()
    }

    async fn blocking_write_and_flush(&mut self, bytes: Bytes) -> StreamResult<()> {
        self.ready().await;
        self.check_open()?;
        self.start(bytes);
        self.ready().await;
        self.check_open()
    }

    /// Waits, or a guest could pile up writes by dropping streams.
    async fn cancel(&mut self) {
        self.ready().await;
    }
}
