//! Bounds the text that a guest can store in an HTTP request. The stock calls keep any amount of it.

use wasmtime::StoreContextMut;
use wasmtime::component::{Linker, Resource};
use wasmtime_wasi_http::WasiHttpView;
use wasmtime_wasi_http::p2::bindings::http::types::{HostOutgoingRequest as _, Method, OutgoingRequest, Scheme};

use super::guest::Guest;

const LONGEST_NAME: usize = 1024;
const LONGEST_PATH: usize = 64 << 10;

/// Replaces a setter with one that refuses the values that match `too_long`.
macro_rules! bound {
    ($types:ident, $name:literal, $setter:ident($type:ty), $too_long:pat if $condition:expr) => {
        $types.func_wrap(
            concat!("[method]outgoing-request.", $name),
            |mut store: StoreContextMut<Guest>, (request, value): (Resource<OutgoingRequest>, $type)| match &value {
                $too_long if $condition => Ok((Err(()),)),
                _ => Ok((store.data_mut().http().$setter(request, value)?,)),
            },
        )?
    };
}

pub fn link(linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
    let mut types = linker.instance("wasi:http/types@0.2.12")?;
    bound!(types, "set-method", set_method(Method), Method::Other(name) if name.len() > LONGEST_NAME);
    bound!(types, "set-scheme", set_scheme(Option<Scheme>), Some(Scheme::Other(name)) if name.len() > LONGEST_NAME);
    bound!(types, "set-authority", set_authority(Option<String>), Some(name) if name.len() > LONGEST_NAME);
    bound!(types, "set-path-with-query", set_path_with_query(Option<String>), Some(path) if path.len() > LONGEST_PATH);
    Ok(())
}
