//! The test command as a WASI preview 1 module. Its behaviour is listed in ../../README.md.
//!
//! It calls preview 1 itself, without the standard library, so that it needs no second Rust target.

#![cfg_attr(target_family = "wasm", no_std)]

extern crate alloc;

#[cfg(target_family = "wasm")]
mod runtime;
mod system;

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;
use core::hint::black_box;

use system::{STDERR, STDIN, STDOUT, write};
use wasip1::{Errno, Fd};

const CHUNK: usize = 8192;

#[cfg_attr(target_family = "wasm", unsafe(export_name = "_start"))]
pub extern "C" fn start() {
    let outcome = system::arguments()
        .and_then(|arguments| run(&arguments.iter().skip(1).map(String::as_str).collect::<Vec<_>>()));
    if let Err(errno) = outcome {
        let _ = write(STDERR, format!("{}\n", errno.message()).as_bytes());
        system::exit(1);
    }
}

fn run(arguments: &[&str]) -> Result<(), Errno> {
    match *arguments {
        [] => pipe(STDIN, STDOUT, <[u8]>::make_ascii_uppercase).map(drop),
        ["args", ref rest @ ..] => rest.iter().try_for_each(print_line),
        ["env"] => system::environment()?.iter().try_for_each(print_line),
        ["exit", code] => {
            write(STDERR, format!("exiting with {code}\n").as_bytes())?;
            system::exit(number(code)?);
            Ok(())
        }
        ["copy", from, to] => print_line(pipe(system::open(from)?, system::create(to)?, |_| {})?),
        ["sleep", ms] => system::sleep(number(ms)?),
        ["spin"] => loop {
            black_box(());
        },
        ["hog"] => loop {
            black_box(alloc::vec![1_u8; 1 << 20].leak());
        },
        ["flood", bytes] => flood(number(bytes)?, STDOUT),
        ["flood", bytes, "stderr"] => flood(number(bytes)?, STDERR),
        _ => Err(wasip1::ERRNO_INVAL),
    }
}

fn number<T: core::str::FromStr>(text: &str) -> Result<T, Errno> {
    text.parse().map_err(|_| wasip1::ERRNO_INVAL)
}

fn print_line(line: impl core::fmt::Display) -> Result<(), Errno> {
    write(STDOUT, format!("{line}\n").as_bytes())
}

fn pipe(from: Fd, to: Fd, change: fn(&mut [u8])) -> Result<u64, Errno> {
    let mut buffer = [0; CHUNK];
    let mut total = 0;
    loop {
        let count = system::read(from, &mut buffer)?;
        if count == 0 {
            return Ok(total);
        }
        change(&mut buffer[..count]);
        write(to, &buffer[..count])?;
        total += count as u64;
    }
}

fn flood(mut bytes: u64, stream: Fd) -> Result<(), Errno> {
    while bytes > 0 {
        let count = bytes.min(CHUNK as u64);
        write(stream, &[b'x'; CHUNK][..count as usize])?;
        bytes -= count;
    }
    Ok(())
}
