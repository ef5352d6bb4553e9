use std::fs;

use image::{ImageEncoder, Rgb, RgbImage};
use sandmill_sdk::json;
use sandmill_sdk::testing::TestTask;

use super::*;

fn png(image: impl Into<DynamicImage>) -> Vec<u8> {
    let mut bytes = Vec::new();
    image.into().write_with_encoder(PngEncoder::new(&mut bytes)).unwrap();
    bytes
}

fn thumbnail_of(original: &[u8], name: &str, size: u32) -> Result<RgbaImage, String> {
    let folder = tempfile::tempdir().unwrap();
    let (input, output) = (folder.path().join("original"), folder.path().join(name));
    fs::write(&input, original).unwrap();
    let outcome = TestTask::new(json!({ "input": input, "output": output, "size": size })).run(thumbnail);
    if output.exists() { Ok(image::open(output).unwrap().into_rgba8()) } else { Err(outcome.failure()) }
}

#[test]
fn it_keeps_the_shape_and_never_enlarges() {
    for (original, expected) in [((200, 100), (50, 25)), ((10, 20), (10, 20)), ((1, 500), (1, 50))] {
        let image = png(RgbImage::from_pixel(original.0, original.1, Rgb([10, 20, 30])));
        let small = thumbnail_of(&image, "small.png", 50).unwrap();
        assert_eq!((small.dimensions(), small[(0, 0)]), (expected, Rgba([10, 20, 30, 255])));
    }
}

#[test]
fn clear_pixels_tint_nothing_and_turn_white_in_a_jpeg() {
    let half_clear = RgbaImage::from_fn(2, 2, |x, _| Rgba(if x == 0 { [255, 0, 0, 255] } else { [0, 255, 0, 0] }));
    assert_eq!(thumbnail_of(&png(half_clear), "small.png", 1).unwrap()[(0, 0)], Rgba([255, 0, 0, 128]));
    assert_eq!(thumbnail_of(&png(RgbaImage::new(8, 8)), "small.JPG", 8).unwrap()[(0, 0)], Rgba([255; 4]));
}

#[test]
fn a_photo_is_turned_as_its_exif_says() {
    let quarter_turn = b"MM\0\x2a\0\0\0\x08\0\x01\x01\x12\0\x03\0\0\0\x01\0\x06\0\0\0\0\0\0";
    let mut photo = Vec::new();
    let mut encoder = JpegEncoder::new(&mut photo);
    encoder.set_exif_metadata(quarter_turn.into()).unwrap();
    DynamicImage::new_rgb8(40, 20).write_with_encoder(encoder).unwrap();
    assert_eq!(thumbnail_of(&photo, "small.jpg", 20).unwrap().dimensions(), (10, 20));
}

#[test]
fn bad_input_fails_for_good_and_writes_nothing() {
    let image = png(RgbImage::new(64, 64));
    assert!(thumbnail_of(b"plain text", "small.png", 8).unwrap_err().contains("neither PNG nor JPEG"));
    assert!(thumbnail_of(&image[..50], "small.png", 8).unwrap_err().contains("cannot decode"));
    assert!(thumbnail_of(&image, "small.gif", 8).unwrap_err().contains("must end in"));
}
