//! A guest's standard output and error.

use std::pin::Pin;
use std::task::Poll;

use bytes::Bytes;
use tokio::io::AsyncWrite;
use wasmtime_wasi::cli::{IsTerminal, StdoutStream};
use wasmtime_wasi::p2::{OutputStream, Pollable, StreamError, StreamResult};

use super::attachment::Attachment;
use super::failure::LimitPassed;
use crate::model::*;

#[derive(Clone, Copy, PartialEq)]
pub enum Destination {
    Result,
    Log,
    /// The log, and the error if the guest crashes.
    LogAndError,
}

#[derive(Clone)]
pub struct Output(pub Attachment, pub Destination);

impl Output {
    const ERROR_TAIL: usize = 2000;

    fn accept(&self, bytes: &[u8]) -> wasmtime::Result<()> {
        let current = &mut *self.0.current();
        let Some(context) = &current.context else { return Ok(()) };
        if self.1 == Destination::Result {
            check_size("result", current.stdout.len() + bytes.len(), context.limits().result, "result")
                .map_err(|error| LimitPassed(TaskError::permanent(error.message())))?;
            current.stdout.extend(bytes);
            return Ok(());
        }
        context.write_log(bytes);
        if self.1 == Destination::LogAndError {
            let tail = &mut current.stderr_tail;
            tail.extend(&bytes[bytes.len().saturating_sub(Self::ERROR_TAIL)..]);
            tail.drain(..tail.len().saturating_sub(Self::ERROR_TAIL));
        }
        Ok(())
    }
}

impl IsTerminal for Output {
    fn is_terminal(&self) -> bool {
        false
    }
}

impl StdoutStream for Output {
    fn async_stream(&self) -> Box<dyn AsyncWrite + Send + Sync> {
        Box::new(self.clone())
    }

    fn p2_stream(&self) -> Box<dyn OutputStream> {
        Box::new(self.clone())
    }
}

#[async_trait::async_trait]
impl Pollable for Output {
    async fn ready(&mut self) {}
}

impl OutputStream for Output {
    fn write(&mut self, bytes: Bytes) -> StreamResult<()> {
        self.accept(&bytes).map_err(StreamError::Trap)
    }

    fn flush(&mut self) -> StreamResult<()> {
        Ok(())
    }

    fn check_write(&mut self) -> StreamResult<usize> {
        Ok(1 << 20)
    }
}

impl AsyncWrite for Output {
    fn poll_write(self: Pin<&mut Self>, _: &mut std::task::Context, bytes: &[u8]) -> Poll<std::io::Result<usize>> {
        Poll::Ready(self.accept(bytes).map(|()| bytes.len()).map_err(|error| std::io::Error::other(error.to_string())))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut std::task::Context) -> Poll<std::io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut std::task::Context) -> Poll<std::io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
