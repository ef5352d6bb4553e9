//! Returns its payload.
//!
//! This is the least that a plugin can be: the bare contract, with no SDK, no standard library and so no WASI. What
//! a benchmark measures with it is the host.

#![cfg_attr(target_family = "wasm", no_std)]

extern crate alloc;

use alloc::string::String;

use exports::sandmill::plugin::executor::{Guest, Outcome};
use sandmill::plugin::task;

wit_bindgen::generate!({ path: "../../wit", world: "plugin" });

const MANIFEST: &str = concat!(
    r#"{"version":""#,
    env!("CARGO_PKG_VERSION"),
    r#"","description":""#,
    env!("CARGO_PKG_DESCRIPTION"),
    r#"","executors":{"main":{}}}"#
);

pub struct Echo;

impl Guest for Echo {
    fn describe() -> String {
        MANIFEST.into()
    }

    fn execute(_name: String) -> Outcome {
        let size = task::payload_size();
        let mut payload = task::read_payload(0, u32::MAX);
        while (payload.len() as u64) < size {
            payload.extend(task::read_payload(payload.len() as u64, u32::MAX));
        }
        Outcome::Completed(payload)
    }
}

#[cfg(target_family = "wasm")]
export!(Echo);

/// What the standard library would provide.
#[cfg(target_family = "wasm")]
mod runtime {
    use alloc::alloc::{GlobalAlloc, Layout, alloc, realloc};
    use core::arch::wasm32::unreachable;

    #[link(name = "c")]
    unsafe extern "C" {
        fn aligned_alloc(align: usize, size: usize) -> *mut u8;
        fn free(block: *mut u8);
    }

    /// The allocator that the standard library uses too.
    struct Libc;

    // SAFETY: libc gives blocks of the size and alignment asked for, and takes only those back.
    unsafe impl GlobalAlloc for Libc {
        unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
            unsafe { aligned_alloc(layout.align(), layout.size()) }
        }

        unsafe fn dealloc(&self, block: *mut u8, _: Layout) {
            unsafe { free(block) }
        }
    }

    #[global_allocator]
    static ALLOCATOR: Libc = Libc;

    #[panic_handler]
    fn trap(_: &core::panic::PanicInfo) -> ! {
        unreachable()
    }

    /// The host calls this for room to put a list or a string in.
    #[unsafe(no_mangle)]
    unsafe extern "C" fn cabi_realloc(old: *mut u8, old_size: usize, align: usize, size: usize) -> *mut u8 {
        // SAFETY: the canonical ABI passes a valid alignment, and an `old` block that came from here.
        let block = unsafe {
            match (old_size, size) {
                (0, 0) => align as *mut u8,
                (0, _) => alloc(Layout::from_size_align_unchecked(size, align)),
                _ => realloc(old, Layout::from_size_align_unchecked(old_size, align), size),
            }
        };
        if block.is_null() { unreachable() } else { block }
    }
}
