//! Meters a component's file IO, by replacing the WASI calls through which bytes pass.

use std::sync::Arc;

use bytes::Bytes;

use wasmtime::StoreContextMut;
use wasmtime::component::{Linker, Resource};
use wasmtime_wasi::filesystem::{Descriptor, WasiFilesystemView};
use wasmtime_wasi::p2::bindings::filesystem::types::{ErrorCode, HostDescriptor};
use wasmtime_wasi::p2::{
    DynInputStream, DynOutputStream, FsResult, InputStream, OutputStream, Pollable, StreamError, StreamResult,
};

use super::attachment::{Attachment, Axis};
use super::file_input::FileInput;
use super::file_output::FileOutput;
use super::file_steps::Steps;
use super::guest::Guest;

type File = Resource<Descriptor>;
type Reply<T> = wasmtime::Result<(Result<T, ErrorCode>,)>;

fn reply<T>(result: FsResult<T>) -> Reply<T> {
    Ok((match result {
        Ok(value) => Ok(value),
        Err(error) => Err(error.downcast()?),
    },))
}

pub fn link(linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
    let mut types = linker.instance("wasi:filesystem/types@0.2.12")?;
    types.func_wrap(
        "[method]descriptor.read-via-stream",
        |mut store: StoreContextMut<Guest>, (file, offset): (File, u64)| {
            let guest = store.data_mut();
            // The stock call checks the descriptor and its permissions. Its stream is then replaced.
            let stream = guest.filesystem().read_via_stream(Resource::new_borrow(file.rep()), offset);
            let opened = opened(guest, &file)?;
            metered(guest, stream, |stock, attachment| -> DynInputStream {
                let inner = opened.map_or(stock, |(file, steps)| Box::new(FileInput::new(file, offset, steps)));
                Box::new(Metered { inner, attachment })
            })
        },
    )?;
    let output = |inner, attachment| -> DynOutputStream { Box::new(Metered { inner, attachment }) };
    types.func_wrap(
        "[method]descriptor.write-via-stream",
        move |mut store: StoreContextMut<Guest>, (file, offset): (File, u64)| {
            let guest = store.data_mut();
            let stream = guest.filesystem().write_via_stream(Resource::new_borrow(file.rep()), offset);
            let opened = opened(guest, &file)?;
            metered(guest, stream, |stock, attachment| {
                output(opened.map_or(stock, |(file, steps)| Box::new(FileOutput::new(file, offset, steps))), attachment)
            })
        },
    )?;
    types.func_wrap(
        "[method]descriptor.append-via-stream",
        move |mut store: StoreContextMut<Guest>, (file,): (File,)| {
            let stream = store.data_mut().filesystem().append_via_stream(file);
            metered(store.data_mut(), stream, output)
        },
    )?;
    types.func_wrap_async("[method]descriptor.read", |mut store, (file, length, offset): (File, u64, u64)| {
        Box::new(async move {
            let attachment = store.data().attachment.clone();
            attachment.wait_for_rate().await;
            let length = attachment.portion(length.try_into().unwrap_or(usize::MAX)) as u64;
            let read = store.data_mut().filesystem().read(file, length, offset).await;
            reply(read.inspect(|(bytes, _)| attachment.count(Axis::DiskRead, bytes.len())))
        })
    })?;
    types.func_wrap_async(
        "[method]descriptor.write",
        |mut store, (file, mut bytes, offset): (File, Vec<u8>, u64)| {
            Box::new(async move {
                let attachment = store.data().attachment.clone();
                attachment.wait_for_rate().await;
                bytes.truncate(attachment.portion(bytes.len()));
                attachment.allow_write(bytes.len() as u64)?;
                let written = store.data_mut().filesystem().write(file, bytes, offset).await;
                reply(written.inspect(|written| attachment.count(Axis::DiskWrite, *written as usize)))
            })
        },
    )?;
    types.func_wrap_async("[method]descriptor.set-size", |mut store, (file, size): (File, u64)| {
        Box::new(async move {
            let guest = store.data_mut();
            let old_size = guest.filesystem().stat(Resource::new_borrow(file.rep())).await.map_or(0, |stat| stat.size);
            guest.attachment.allow_write(size.saturating_sub(old_size))?;
            reply(guest.filesystem().set_size(file, size).await)
        })
    })
}

/// `None` for a folder.
fn opened(guest: &mut Guest, file: &File) -> wasmtime::Result<Option<(Arc<std::fs::File>, Steps)>> {
    let steps = guest.file_steps.get_or_insert_with(Steps::for_guest).share();
    Ok(match guest.table().get(file)? {
        Descriptor::File(opened) => Some((opened.file.clone(), steps)),
        Descriptor::Dir(_) => None,
    })
}

fn metered<S: Send + 'static>(
    guest: &mut Guest,
    stream: FsResult<Resource<S>>,
    wrap: impl FnOnce(S, Attachment) -> S,
) -> Reply<Resource<S>> {
    match stream {
        Ok(stream) => {
            let stream = wrap(guest.table().delete(stream)?, guest.attachment.clone());
            Ok((Ok(guest.table().push(stream)?),))
        }
        refused => reply(refused),
    }
}

struct Metered<S> {
    inner: S,
    attachment: Attachment,
}

#[async_trait::async_trait]
impl<S: Pollable + ?Sized> Pollable for Metered<Box<S>> {
    async fn ready(&mut self) {
        self.attachment.wait_for_rate().await;
        self.inner.ready().await;
    }
}

#[async_trait::async_trait]
impl InputStream for Metered<DynInputStream> {
    fn read(&mut self, size: usize) -> StreamResult<Bytes> {
        if self.attachment.throttled_until().is_some() {
            return Ok(Bytes::new());
        }
        self.inner
            .read(self.attachment.portion(size))
            .inspect(|bytes| self.attachment.count(Axis::DiskRead, bytes.len()))
    }

    async fn blocking_read(&mut self, size: usize) -> StreamResult<Bytes> {
        self.attachment.wait_for_rate().await;
        let read = self.inner.blocking_read(self.attachment.portion(size)).await;
        read.inspect(|bytes| self.attachment.count(Axis::DiskRead, bytes.len()))
    }

    async fn cancel(&mut self) {
        self.inner.cancel().await;
    }
}

#[async_trait::async_trait]
impl OutputStream for Metered<DynOutputStream> {
    fn write(&mut self, bytes: Bytes) -> StreamResult<()> {
        // A guest that writes without asking would otherwise get round the rate.
        let length = bytes.len();
        let allowance = std::time::Duration::from_secs(1);
        let is_far_ahead =
            self.attachment.throttled_until().is_some_and(|time| time > tokio::time::Instant::now() + allowance);
        if is_far_ahead || length > self.attachment.portion(length) {
            return Err(StreamError::trap("it wrote more than check-write permitted"));
        }
        self.attachment.allow_write(length as u64).map_err(StreamError::Trap)?;
        self.inner.write(bytes).inspect(|()| self.attachment.count(Axis::DiskWrite, length))
    }

    fn flush(&mut self) -> StreamResult<()> {
        self.inner.flush()
    }

    fn check_write(&mut self) -> StreamResult<usize> {
        let permitted = self.inner.check_write()?;
        Ok(if self.attachment.throttled_until().is_some() { 0 } else { self.attachment.portion(permitted) })
    }

    async fn blocking_write_and_flush(&mut self, mut bytes: Bytes) -> StreamResult<()> {
        self.attachment.allow_write(bytes.len() as u64).map_err(StreamError::Trap)?;
        loop {
            self.attachment.wait_for_rate().await;
            let length = self.attachment.portion(bytes.len());
            self.inner.blocking_write_and_flush(bytes.split_to(length)).await?;
            self.attachment.count(Axis::DiskWrite, length);
            if bytes.is_empty() {
                return Ok(());
            }
        }
    }

    async fn cancel(&mut self) {
        self.inner.cancel().await;
    }
}
