//! Thumbnails of PNG and JPEG images.

#[cfg(test)]
mod tests;

use std::io::BufReader;
use std::path::{Path, PathBuf};

use image::codecs::jpeg::{JpegDecoder, JpegEncoder};
use image::codecs::png::{PngDecoder, PngEncoder};
use image::metadata::Orientation;
use image::{DynamicImage, ImageDecoder, ImageError, ImageFormat, ImageReader, ImageResult, Rgba, RgbaImage, imageops};
use sandmill_sdk::{Context, Error, Result, ResultExt};
use serde::{Deserialize, Serialize};

sandmill_sdk::plugin! {
    manifest: { "wants": { "dirs": ["/photos"] } },
    executors: {
        "thumbnail" => thumbnail {
            "description": "Shrinks a PNG or JPEG image to fit a square",
            "defaults": { "timeout": "2m" },
            "payload_schema": {
                "type": "object",
                "required": ["input", "output"],
                "additionalProperties": false,
                "properties": {
                    "input": { "type": "string", "minLength": 1 },
                    "output": { "type": "string", "minLength": 1 },
                    "size": { "type": "integer", "minimum": 1, "maximum": 65535, "default": DEFAULT_SIZE },
                    "quality": { "type": "integer", "minimum": 1, "maximum": 100, "default": DEFAULT_QUALITY },
                },
            },
        },
    },
}

const DEFAULT_SIZE: u32 = 256;
const DEFAULT_QUALITY: u8 = 85;
/// A small file can claim any dimensions. Past this, no setting of `memory` would help a 32-bit guest.
const MOST_DECODED_BYTES: u64 = 1 << 30;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Request {
    input: PathBuf,
    output: PathBuf,
    size: Option<u32>,
    quality: Option<u8>,
}

#[derive(Serialize)]
struct Thumbnail {
    output: PathBuf,
    width: u32,
    height: u32,
    bytes: usize,
}

fn thumbnail(context: &Context, Request { input, output, size, quality }: Request) -> Result<Thumbnail> {
    let Ok(format @ (ImageFormat::Png | ImageFormat::Jpeg)) = ImageFormat::from_path(&output) else {
        return Err(Error::permanent(format!("{} must end in .png, .jpg or .jpeg", output.display())));
    };
    plugin_files::refuse_overwriting(&input, &output)?;
    context.progress(0.0, "decoding");
    let (image, orientation) = decode(&input)?;
    context.check_stop()?;

    context.progress(0.7, "shrinking");
    let mut small = shrink(image, size.unwrap_or(DEFAULT_SIZE));
    small.apply_orientation(orientation);

    let mut bytes = Vec::new();
    match format {
        ImageFormat::Png => small.write_with_encoder(PngEncoder::new(&mut bytes)),
        _ => JpegEncoder::new_with_quality(&mut bytes, quality.unwrap_or(DEFAULT_QUALITY))
            .encode_image(&on_white(&small)),
    }
    .context("cannot encode the thumbnail")
    .permanent()?;
    plugin_files::write(context, &output, &bytes)?;
    Ok(Thumbnail { output, width: small.width(), height: small.height(), bytes: bytes.len() })
}

fn decode(path: &Path) -> Result<(DynamicImage, Orientation)> {
    let (file, _) = plugin_files::open(path)?;
    let reader = ImageReader::new(BufReader::with_capacity(plugin_files::CHUNK, file))
        .with_guessed_format()
        .map_err(|error| plugin_files::explain("read", path, error))?;
    match reader.format() {
        Some(ImageFormat::Png) => pixels(PngDecoder::new(reader.into_inner())),
        Some(ImageFormat::Jpeg) => pixels(JpegDecoder::new(reader.into_inner())),
        _ => Err(Error::permanent("it is neither PNG nor JPEG")),
    }
    .context(format_args!("cannot decode {}", path.display()))
    .permanent()
}

fn pixels(decoder: ImageResult<impl ImageDecoder>) -> Result<(DynamicImage, Orientation)> {
    let mut decoder = match decoder {
        Ok(decoder) if decoder.total_bytes() <= MOST_DECODED_BYTES => decoder,
        // A decoder refuses by itself a size that does not fit in 32 bits.
        Ok(_) | Err(ImageError::Limits(_)) => return Err(Error::permanent("its pixels take more than 1 GiB")),
        Err(error) => return Err(error.into()),
    };
    let orientation = decoder.orientation().unwrap_or(Orientation::NoTransforms);
    Ok((DynamicImage::from_decoder(decoder)?, orientation))
}

/// The result is 8-bit RGB or RGBA: each further pixel type would be another copy of the resampler to compile.
fn shrink(image: DynamicImage, size: u32) -> DynamicImage {
    let longest = u64::from(image.width().max(image.height()));
    let scale = |side: u32| ((u64::from(side) * longest.min(size.into()) + longest / 2) / longest).max(1) as u32;
    let (width, height) = (scale(image.width()), scale(image.height()));
    if !image.color().has_alpha() {
        return imageops::thumbnail(&image.into_rgb8(), width, height).into();
    }
    // Weighted by opacity, so that the hidden colour of clear pixels does not tint the edges.
    let mut large = image.into_rgba8();
    recolour(&mut large, |channel, alpha| (channel * alpha + 127) / 255);
    let mut small = imageops::thumbnail(&large, width, height);
    recolour(&mut small, |channel, alpha| (channel * 255).checked_div(alpha).unwrap_or(0));
    small.into()
}

/// JPEG has no transparency.
fn on_white(image: &DynamicImage) -> RgbaImage {
    let mut image = image.to_rgba8();
    recolour(&mut image, |channel, alpha| channel * alpha / 255 + 255 - alpha);
    image
}

fn recolour(image: &mut RgbaImage, change: impl Fn(u32, u32) -> u32) {
    for Rgba([colour @ .., alpha]) in image.pixels_mut() {
        *colour = colour.map(|channel| change(channel.into(), (*alpha).into()).min(255) as u8);
    }
}
