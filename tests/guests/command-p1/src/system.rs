//! Safe wrappers of the preview 1 calls. Each pointer comes from a live buffer of the length passed with it.

use alloc::string::String;
use alloc::vec;
use alloc::vec::Vec;

use wasip1::{Errno, Fd, Oflags, Rights};

pub const STDIN: Fd = 0;
pub const STDOUT: Fd = 1;
pub const STDERR: Fd = 2;
const FIRST_FOLDER: Fd = 3;

pub fn arguments() -> Result<Vec<String>, Errno> {
    strings(unsafe { wasip1::args_sizes_get() }?, wasip1::args_get)
}

pub fn environment() -> Result<Vec<String>, Errno> {
    strings(unsafe { wasip1::environ_sizes_get() }?, wasip1::environ_get)
}

type FillStrings = unsafe fn(*mut *mut u8, *mut u8) -> Result<(), Errno>;

fn strings((count, size): (usize, usize), fill: FillStrings) -> Result<Vec<String>, Errno> {
    let mut pointers = vec![core::ptr::null_mut(); count];
    let mut bytes = vec![0; size];
    unsafe { fill(pointers.as_mut_ptr(), bytes.as_mut_ptr()) }?;
    Ok(bytes.split(|&byte| byte == 0).take(count).map(|text| String::from_utf8_lossy(text).into()).collect())
}

pub fn read(file: Fd, buffer: &mut [u8]) -> Result<usize, Errno> {
    unsafe { wasip1::fd_read(file, &[wasip1::Iovec { buf: buffer.as_mut_ptr(), buf_len: buffer.len() }]) }
}

pub fn write(file: Fd, mut bytes: &[u8]) -> Result<(), Errno> {
    while !bytes.is_empty() {
        let count = unsafe { wasip1::fd_write(file, &[wasip1::Ciovec { buf: bytes.as_ptr(), buf_len: bytes.len() }]) }?;
        bytes = &bytes[count..];
    }
    Ok(())
}

pub fn open(path: &str) -> Result<Fd, Errno> {
    open_granted(path, 0, wasip1::RIGHTS_FD_READ)
}

pub fn create(path: &str) -> Result<Fd, Errno> {
    open_granted(path, wasip1::OFLAGS_CREAT | wasip1::OFLAGS_TRUNC, wasip1::RIGHTS_FD_WRITE)
}

fn open_granted(path: &str, flags: Oflags, rights: Rights) -> Result<Fd, Errno> {
    for folder in FIRST_FOLDER.. {
        let Ok(status) = (unsafe { wasip1::fd_prestat_get(folder) }) else { break };
        let mut name = vec![0; unsafe { status.u.dir.pr_name_len }];
        unsafe { wasip1::fd_prestat_dir_name(folder, name.as_mut_ptr(), name.len()) }?;
        let inside = path.strip_prefix(String::from_utf8_lossy(&name).trim_end_matches('/'));
        if let Some(rest) = inside.and_then(|rest| rest.strip_prefix('/')) {
            return unsafe { wasip1::path_open(folder, wasip1::LOOKUPFLAGS_SYMLINK_FOLLOW, rest, flags, rights, 0, 0) };
        }
    }
    Err(wasip1::ERRNO_NOENT)
}

pub fn sleep(ms: u64) -> Result<(), Errno> {
    let timeout = ms.saturating_mul(1_000_000);
    let clock = wasip1::SubscriptionClock { id: wasip1::CLOCKID_MONOTONIC, timeout, precision: 0, flags: 0 };
    let kind = wasip1::SubscriptionU { tag: wasip1::EVENTTYPE_CLOCK.raw(), u: wasip1::SubscriptionUU { clock } };
    let mut event = core::mem::MaybeUninit::uninit();
    unsafe { wasip1::poll_oneoff(&wasip1::Subscription { userdata: 0, u: kind }, event.as_mut_ptr(), 1) }.map(drop)
}

pub fn exit(code: u32) {
    unsafe { wasip1::proc_exit(code) }
}
