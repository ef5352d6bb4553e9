//! Does one piece of work, and prints as JSON how long that took and what came of it.
//!
//! The program times itself, so that no side of a comparison pays for its start-up.

use std::error::Error;
use std::fs::File;
use std::io::{Read, Write};
use std::time::Instant;

use image::{ImageFormat, Rgb, RgbImage};
use sha2::{Digest, Sha256};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const MIB: usize = 1 << 20;
const USAGE: &str = "usage: workload copy FROM TO | hash MIB | photo FILE | thumbnails FROM TO COUNT";

/// Not `io::copy`, which natively hands the whole job to the kernel. It writes over an earlier copy in place, because
/// on a virtual machine new pages for the page cache can cost more than all the rest.
fn copy(from: &str, to: &str) -> Result<String> {
    let (mut source, mut target) =
        (File::open(from)?, File::options().write(true).create(true).truncate(false).open(to)?);
    let mut buffer = vec![0; MIB];
    let mut copied = 0;
    loop {
        let length = source.read(&mut buffer)?;
        if length == 0 {
            return Ok(copied.to_string());
        }
        target.write_all(&buffer[..length])?;
        copied += length as u64;
    }
}

/// The SHA-256 of the bytes 0 to 255, repeated.
fn hash(mebibytes: u32) -> String {
    let block: Vec<u8> = (0..=u8::MAX).cycle().take(MIB).collect();
    let mut hasher = Sha256::new();
    (0..mebibytes).for_each(|_| hasher.update(&block));
    hex::encode(hasher.finalize())
}

/// Six megapixels of gradients and grain, so that the JPEG takes about as much decoding as a camera's.
fn photo(file: &str) -> Result<String> {
    let picture = RgbImage::from_fn(3000, 2000, |x, y| {
        let grain = (x * 7919 + y * 104_729).wrapping_pow(2).wrapping_mul(2_654_435_761) >> 27;
        Rgb([x / 14, y / 9, (x + y) / 23].map(|level| (level + grain) as u8))
    });
    picture.save_with_format(file, ImageFormat::Jpeg)?;
    Ok(format!("{}x{}", picture.width(), picture.height()))
}

fn thumbnails(from: &str, to: &str, count: u32) -> Result<String> {
    let jpeg = std::fs::read(from)?;
    for _ in 0..count {
        image::load_from_memory(&jpeg)?.thumbnail(300, 300).save_with_format(to, ImageFormat::Jpeg)?;
    }
    let (width, height) = image::image_dimensions(to)?;
    Ok(format!("{width}x{height}"))
}

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let start = Instant::now();
    let answer = match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["copy", from, to] => copy(from, to)?,
        ["hash", mebibytes] => hash(mebibytes.parse()?),
        ["photo", file] => photo(file)?,
        ["thumbnails", from, to, count] => thumbnails(from, to, count.parse()?)?,
        _ => return Err(USAGE.into()),
    };
    println!(r#"{{"seconds": {}, "answer": "{answer}"}}"#, start.elapsed().as_secs_f64());
    Ok(())
}
