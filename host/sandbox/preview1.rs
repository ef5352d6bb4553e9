//! WASI preview 1, with file IO metered and exit codes kept.

use wasmtime::{Caller, Extern, Linker};
use wasmtime_wasi::I32Exit;
use wasmtime_wasi::p1::WasiP1Ctx;
use wasmtime_wasi::p1::types::Errno;
use wasmtime_wasi::p1::wasi_snapshot_preview1::{self as calls, WasiSnapshotPreview1};
use wiggle::{GuestMemory, GuestPtr};

use super::attachment::{Attachment, Axis};
use super::guest::{Guest, Wasi};

const MODULE: &str = "wasi_snapshot_preview1";
/// Far above the 1,024 of Linux. It keeps the scan for the first buffer short.
const MOST_BUFFERS: u32 = 1 << 16;

fn parts(guest: &mut Guest) -> (&mut WasiP1Ctx, &mut Vec<i32>) {
    match &mut guest.wasi {
        Wasi::Preview1(ctx, streams) => (ctx, streams),
        Wasi::Preview2(..) => unreachable!("only modules are linked against preview 1"),
    }
}

struct Call<'a> {
    ctx: &'a mut WasiP1Ctx,
    streams: &'a mut Vec<i32>,
    memory: GuestMemory<'a>,
    attachment: Attachment,
}

impl<'a> Call<'a> {
    fn new(caller: &'a mut Caller<'_, Guest>) -> wasmtime::Result<Self> {
        let Some(Extern::Memory(memory)) = caller.get_export("memory") else { wasmtime::bail!("it exports no memory") };
        let (bytes, guest) = memory.data_and_store_mut(caller);
        let attachment = guest.attachment.clone();
        let (ctx, streams) = parts(guest);
        ctx.set_hostcall_fuel(attachment.grants().limits.host_call_size.bytes());
        Ok(Self { ctx, streams, memory: GuestMemory::Unshared(bytes), attachment })
    }

    fn word(&self, address: u32) -> Option<u32> {
        self.memory.read(GuestPtr::new(address)).ok()
    }

    /// One call moves the first buffer that is not empty, and no more.
    fn first_length(&self, buffers: i32, count: i32) -> u64 {
        let lengths = (0..count as u32).map_while(|index| self.word((buffers as u32).checked_add(index * 8 + 4)?));
        lengths.into_iter().find(|length| *length > 0).unwrap_or(0).into()
    }
}

/// Replaces a call of the form `(fd, buffers, count, [offset,] moved) -> errno`.
macro_rules! meter {
    ($linker:ident, $name:ident, $axis:ident $(, $offset:ident: $type:ty)?) => {
        $linker.func_wrap_async(MODULE, stringify!($name), |mut caller, (fd, buffers, count, $($offset,)? moved): (i32, i32, i32, $($type,)? i32)| {
            Box::new(async move {
                if count as u32 > MOST_BUFFERS {
                    return Ok(Errno::Inval as i32);
                }
                let mut call = Call::new(&mut caller)?;
                let is_file = !call.streams.contains(&fd);
                if is_file && matches!(Axis::$axis, Axis::DiskWrite) {
                    call.attachment.allow_write(call.first_length(buffers, count))?;
                }
                let errno = calls::$name(call.ctx, &mut call.memory, fd, buffers, count, $($offset,)? moved).await?;
                if is_file && errno == 0 {
                    call.attachment.count(Axis::$axis, call.word(moved as u32).unwrap_or(0) as usize);
                    call.attachment.wait_for_rate().await;
                }
                Ok(errno)
            })
        })?
    };
}

pub fn link(linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
    wasmtime_wasi::p1::add_to_linker_async(linker, |guest| parts(guest).0)?;
    linker.allow_shadowing(true);
    meter!(linker, fd_read, DiskRead);
    meter!(linker, fd_pread, DiskRead, offset: i64);
    meter!(linker, fd_write, DiskWrite);
    meter!(linker, fd_pwrite, DiskWrite, offset: i64);
    linker.func_wrap_async(MODULE, "fd_filestat_set_size", |mut caller, (fd, size): (i32, i64)| {
        Box::new(async move {
            let mut call = Call::new(&mut caller)?;
            let old_size = call.ctx.fd_filestat_get(&mut call.memory, fd.into()).await.map_or(0, |stat| stat.size);
            call.attachment.allow_write((size as u64).saturating_sub(old_size))?;
            calls::fd_filestat_set_size(call.ctx, &mut call.memory, fd, size).await
        })
    })?;
    // A guest can put a file in the place of a standard stream, and it must be metered there too.
    linker.func_wrap_async(MODULE, "fd_close", |mut caller, (fd,): (i32,)| {
        Box::new(async move {
            let mut call = Call::new(&mut caller)?;
            call.streams.retain(|stream| *stream != fd);
            calls::fd_close(call.ctx, &mut call.memory, fd).await
        })
    })?;
    linker.func_wrap_async(MODULE, "fd_renumber", |mut caller, (from, to): (i32, i32)| {
        Box::new(async move {
            let mut call = Call::new(&mut caller)?;
            let errno = calls::fd_renumber(call.ctx, &mut call.memory, from, to).await?;
            if errno == 0 {
                let moves_stream = call.streams.contains(&from);
                call.streams.retain(|stream| ![from, to].contains(stream));
                call.streams.extend(moves_stream.then_some(to));
            }
            Ok(errno)
        })
    })?;
    // The stock call turns codes from 126 into a trap, which would be retried.
    linker.func_wrap(MODULE, "proc_exit", |code: i32| -> wasmtime::Result<()> { Err(I32Exit(code).into()) })?;
    Ok(())
}
