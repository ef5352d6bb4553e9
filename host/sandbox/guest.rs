//! The host's side of one instance.

use std::sync::Arc;

use wasmtime::component::ResourceTable;
use wasmtime::{ResourceLimiter, Store, UpdateDeadline};
use wasmtime_wasi::p1::WasiP1Ctx;
use wasmtime_wasi::p2::pipe::MemoryInputPipe;
use wasmtime_wasi::{FsPerms, WasiCtx, WasiCtxView, WasiView};
use wasmtime_wasi_http::{WasiHttpCtx, WasiHttpCtxView, WasiHttpView};

use super::attachment::{Attachment, Current};
use super::failure::LimitPassed;
use super::file_steps::Steps;
use super::http::{Sender, Tls};
use super::stdio::{Destination, Output};
use super::{Grants, Kind, Runtime};
use crate::attempt::Context;
use crate::model::*;

pub struct Guest {
    pub context: Context,
    pub attachment: Attachment,
    pub wasi: Wasi,
    /// The bytes in submissions that are being built.
    pub draft_bytes: usize,
    pub file_steps: Option<Steps>,
    http: WasiHttpCtx,
    sender: Sender,
    pub memory: usize,
    table_elements: usize,
}

#[expect(clippy::large_enum_variant, reason = "the larger one is the common one")]
pub enum Wasi {
    Preview2(WasiCtx, ResourceTable),
    /// With the descriptors that are standard streams, not files.
    Preview1(Box<WasiP1Ctx>, Vec<i32>),
}

impl Guest {
    pub fn store(
        runtime: &Runtime,
        kind: Kind,
        grants: &Arc<Grants>,
        tls: &Tls,
        context: &Context,
    ) -> Result<Store<Self>> {
        let attachment = Attachment::new(grants.clone());
        let mut wasi = WasiCtx::builder();
        wasi.allow_tcp(false)
            .allow_udp(false)
            .allow_ip_name_lookup(false)
            .max_random_size(grants.limits.host_call_size.0);
        wasi.stderr(Output(attachment.clone(), Destination::LogAndError));
        if kind == Kind::Component {
            wasi.stdout(Output(attachment.clone(), Destination::Log));
        } else {
            wasi.stdout(Output(attachment.clone(), Destination::Result))
                .stdin(MemoryInputPipe::new(context.shared_payload()));
            wasi.arg(&grants.plugin).args(&context.assignment().args);
        }
        for (name, value) in &grants.env {
            wasi.env(name, value);
        }
        for dir in &grants.dirs {
            let permissions = if dir.writable { FsPerms::ReadWrite } else { FsPerms::ReadOnly };
            wasi.preopened_dir(&dir.host, &dir.guest, permissions).map_err(|error| {
                Error::setup(format!("cannot open the granted folder {}: {error}", dir.host.display()))
            })?;
        }
        let wasi = match kind {
            Kind::Module => Wasi::Preview1(wasi.build_p1().into(), vec![0, 1, 2]),
            _ => Wasi::Preview2(wasi.build(), ResourceTable::new()),
        };
        let mut http = WasiHttpCtx::new();
        http.set_field_size_limit(32 << 10);
        let sender = Sender { attachment: attachment.clone(), tls: tls.clone() };
        let mut guest = Self {
            context: context.clone(),
            attachment,
            wasi,
            draft_bytes: 0,
            file_steps: None,
            http,
            sender,
            memory: 0,
            table_elements: 0,
        };
        guest.table().set_max_capacity(grants.limits.handles);

        let mut store = Store::new(&runtime.engine, guest);
        store.limiter(|guest| guest);
        store.set_hostcall_fuel(grants.limits.host_call_size.bytes());
        // Tokio's own yield lets timers and sockets be served between two slices of a spinning guest.
        store.epoch_deadline_callback(|_| Ok(UpdateDeadline::YieldCustom(1, Box::pin(tokio::task::yield_now()))));
        Ok(store)
    }

    pub fn attach(&mut self, context: &Context) {
        self.context = context.clone();
        context.set_peak_memory(self.memory as u64);
        if !self.grants().secrets.is_empty() {
            context.hide(self.grants().secrets.clone());
        }
        self.attachment.current().context = Some(context.clone());
    }

    pub fn detach(&mut self) -> Current {
        std::mem::take(&mut *self.attachment.current())
    }

    /// Under `reuse`, a task must not fail for what earlier ones have left behind.
    pub fn has_room_left(&mut self) -> bool {
        let limits = self.grants().limits;
        self.memory <= limits.memory.bytes() / 2
            && self.draft_bytes == 0
            && self.table().iter_mut().count() <= limits.handles / 2
    }

    pub fn grants(&self) -> &Grants {
        self.attachment.grants()
    }

    pub fn table(&mut self) -> &mut ResourceTable {
        self.ctx().table
    }
}

impl Wasi {
    fn view(&mut self) -> WasiCtxView<'_> {
        match self {
            Self::Preview2(ctx, table) => WasiCtxView { ctx, table },
            Self::Preview1(ctx, _) => ctx.ctx(),
        }
    }
}

impl WasiView for Guest {
    fn ctx(&mut self) -> WasiCtxView<'_> {
        self.wasi.view()
    }
}

impl WasiHttpView for Guest {
    fn http(&mut self) -> WasiHttpCtxView<'_> {
        WasiHttpCtxView { ctx: &mut self.http, table: self.wasi.view().table, hooks: &mut self.sender }
    }
}

/// Limits the sum over all memories and tables. It traps where it could refuse, because a guest that is
/// refused usually crashes with a message that hides the cause.
impl ResourceLimiter for Guest {
    fn memory_growing(&mut self, current: usize, desired: usize, maximum: Option<usize>) -> wasmtime::Result<bool> {
        let (total, limit) = (self.memory.saturating_add(desired.saturating_sub(current)), self.grants().limits.memory);
        if total > limit.bytes() {
            return Err(LimitPassed::retryable(self.grants().limit_passed("memory", limit)));
        }
        let fits = maximum.is_none_or(|maximum| desired <= maximum);
        if fits {
            self.memory = total;
            self.context.set_peak_memory(total as u64);
        }
        Ok(fits)
    }

    fn table_growing(&mut self, current: usize, desired: usize, _maximum: Option<usize>) -> wasmtime::Result<bool> {
        self.table_elements = self.table_elements.saturating_add(desired.saturating_sub(current));
        match self.grants().limits.table_elements {
            limit if self.table_elements > limit => {
                Err(LimitPassed::retryable(self.grants().limit_passed("table_elements", limit)))
            }
            _ => Ok(true),
        }
    }

    fn instances(&self) -> usize {
        128
    }

    fn tables(&self) -> usize {
        32
    }

    fn memories(&self) -> usize {
        16
    }
}
