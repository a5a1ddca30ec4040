//! PNG, JPEG and BMP pictures.
//!
//! BMP is decoded here because the `image` crate (0.25) panics when asked for the stored values of a 1-bit picture.

use super::{
    canvas::Canvas,
    failure::{ReadResult, check_buffer, fail},
    source::{Source, Stream, sequential},
    values::{DataType, Number, unpack_bits},
};
use std::io::{BufReader, Read, Seek, SeekFrom};
use zune_jpeg::{
    JpegDecoder,
    zune_core::{bytestream::ZCursor, colorspace::ColorSpace, options::DecoderOptions},
};

pub(super) const LOSSY_NOTE: &str = "JPEG changes values a little, so choose pores with --threshold, not with --pore";
pub(super) const PALETTE_NOTE: &str = "values are the stored palette indices, not their colours";

pub(super) fn read_png(source: &Source, canvas: &mut Canvas) -> ReadResult<()> {
    let file = source.seekable()?;
    let size = file.length;
    let damaged = |error| format!("the PNG is truncated or damaged ({error})");
    let mut decoder = png::Decoder::new(BufReader::new(file));
    let (width, height) = decoder.read_header_info().map_err(damaged)?.size();
    canvas.begin("PNG", [width as usize, height as usize, 1])?;
    let mut reader = decoder.read_info().map_err(damaged)?;
    if reader.info().animation_control.is_some_and(|animation| animation.num_frames > 1) {
        fail!("it is an animated PNG: save its frames as a TIFF stack or a folder of slices");
    }
    let bytes = reader.output_buffer_size().unwrap_or(usize::MAX);
    check_buffer(bytes, size)?;
    let mut picture = vec![0; bytes];
    let frame = reader.next_frame(&mut picture).map_err(damaged)?;
    if (frame.width, frame.height) != (width, height) {
        fail!("the PNG's frame does not fill it");
    }
    if frame.color_type == png::ColorType::Indexed {
        canvas.file.note(PALETTE_NOTE);
    }
    let (bits, channels) = (frame.bit_depth as usize, frame.color_type.samples());
    canvas.pick_colour(channels)?;
    let (mut samples, mut buffer) = (Vec::new(), Vec::new());
    for (y, row) in picture.chunks_exact(frame.line_size).enumerate() {
        samples.clear();
        match DataType::new(Number::Unsigned, bits / 8, true) {
            Some(data_type) => data_type.decode(row, &mut samples),
            None => unpack_bits(row, bits, width as usize, &mut samples),
        }
        canvas.pixels([0, y, 0], channels, &samples, &mut buffer);
    }
    Ok(())
}

pub(super) fn read_jpeg(source: &Source, canvas: &mut Canvas) -> ReadResult<()> {
    let bytes = source.head(1 << 32)?;
    let damaged = |error| format!("the JPEG is truncated, damaged or not of 8 bits ({})", format!("{error}").trim());
    // The decoder would fill in what a file that is cut short lacks.
    let last = |mark: u8| bytes.windows(2).rposition(|pair| pair == [0xff, mark]);
    if last(0xd9) <= last(0xda) {
        fail!("the JPEG is truncated");
    }
    let options = DecoderOptions::default().set_max_width(1 << 16).set_max_height(1 << 16);
    let mut decoder = JpegDecoder::new_with_options(ZCursor::new(&bytes), options);
    decoder.decode_headers().map_err(damaged)?;
    let (width, height) = decoder.dimensions().unwrap_or_default();
    let colours = if decoder.input_colorspace() == Some(ColorSpace::Luma) { ColorSpace::Luma } else { ColorSpace::RGB };
    let channels = colours.num_components();
    canvas.begin("JPEG", [width, height, 1])?;
    canvas.pick_colour(channels)?;
    canvas.file.note(LOSSY_NOTE);
    check_buffer(width * height * channels, bytes.len() as u64)?;
    decoder.set_options(options.jpeg_set_out_colorspace(colours));
    let (mut samples, mut buffer) = (Vec::new(), Vec::new());
    for (y, row) in decoder.decode().map_err(damaged)?.chunks_exact(width * channels).enumerate() {
        samples.clear();
        DataType::U8.decode(row, &mut samples);
        canvas.pixels([0, y, 0], channels, &samples, &mut buffer);
    }
    Ok(())
}

/// Whether a file starts with a BMP header; two letters alone are too easily raw data.
pub(super) fn is_bmp(head: &[u8]) -> bool {
    head.starts_with(b"BM") && matches!(head.get(14..18), Some([12 | 40 | 52 | 56 | 64 | 108 | 124, 0, 0, 0]))
}

pub(super) fn read_bmp(source: &Source, canvas: &mut Canvas) -> ReadResult<()> {
    let mut file = BufReader::new(source.seekable()?);
    let size = file.get_ref().length;
    let mut header = Vec::new();
    file.by_ref().take(2048).read_to_end(&mut header)?;
    header.resize(2048, 0);
    let field =
        |at: usize, bytes: usize| header[at..at + bytes].iter().rfold(0, |value, &byte| value << 8 | u32::from(byte));
    let (start, is_old) = (field(10, 4), field(14, 4) == 12);
    let [width, height, bits, compression] = if is_old {
        [field(18, 2), field(20, 2), field(24, 2), 0]
    } else {
        [field(18, 4), field(22, 4), field(28, 2), field(30, 4)]
    };
    // Rows run upwards, unless the height is negative.
    let (is_upwards, height) = (height as i32 > 0, (height as i32).unsigned_abs() as usize);
    let (width, bits) = (width as usize, bits as usize);
    canvas.begin("BMP", [width, height, 1])?;
    let masks = match (compression, bits) {
        (0, 1 | 4 | 8) | (1, 8) | (2, 4) => None,
        (0, 16) => Some([0x7c00, 0x3e0, 0x1f]),
        (0, 24 | 32) => Some([0xff_0000, 0xff00, 0xff]),
        (3, 16 | 32) => Some([field(54, 4), field(58, 4), field(62, 4)]),
        _ => fail!("a BMP of {bits} bits with compression {compression} is not supported"),
    };
    canvas.pick_colour(if masks.is_some() { 3 } else { 1 })?;
    if masks.is_none() {
        let palette = header[14 + usize::from(header[14])..].chunks(if is_old { 3 } else { 4 }).take(1 << bits);
        if palette.enumerate().any(|(index, colour)| usize::from(colour[0]) != index) {
            canvas.file.note(PALETTE_NOTE);
        }
    }
    file.seek(SeekFrom::Start(start.into()))?;
    let (mut data, bits, stride): (Box<dyn Stream>, _, _) = if matches!(compression, 1 | 2) {
        check_buffer(width * height, size)?;
        (sequential(Box::new(std::io::Cursor::new(expand_runs(file, bits, width, height)?))), 8, width)
    } else {
        let stride = (width * bits).div_ceil(32) * 4;
        if u64::from(start) + (stride * height) as u64 > size {
            fail!("the BMP is truncated: {width}x{height} pixels need {} bytes, and it has {size}", stride * height);
        }
        (Box::new(file), bits, stride)
    };
    let (mut row, mut samples, mut buffer) = (vec![0; stride], Vec::new(), Vec::new());
    for line in 0..height {
        let y = if is_upwards { height - 1 - line } else { line };
        if canvas.wanted_part([0, y, 0], 0, width).is_empty() {
            data.pass_over(stride as u64)?;
            continue;
        }
        data.read_exact(&mut row)?;
        samples.clear();
        match masks {
            Some(masks) => samples.extend(row.chunks_exact(bits / 8).take(width).flat_map(|pixel| {
                let pixel = pixel.iter().rfold(0, |value, &byte| value << 8 | u32::from(byte));
                masks.map(|mask| (255.0 * f64::from(pixel & mask) / f64::from(mask.max(1))).round())
            })),
            None if bits == 8 => DataType::U8.decode(&row[..width], &mut samples),
            None => unpack_bits(&row, bits, width, &mut samples),
        }
        canvas.pixels([0, y, 0], if masks.is_some() { 3 } else { 1 }, &samples, &mut buffer);
    }
    Ok(())
}

/// Run-length encoded pixels of 4 or 8 bits, at one byte each.
fn expand_runs(mut data: impl Read, bits: usize, width: usize, height: usize) -> ReadResult<Vec<u8>> {
    let mut pixels = vec![0; width * height];
    let (mut x, mut y) = (0, 0);
    let mut pair = || {
        let mut pair = [0; 2];
        data.read_exact(&mut pair).map(|()| pair).map_err(|_| "the BMP is truncated")
    };
    let split = |byte: u8| if bits == 8 { vec![byte] } else { vec![byte >> 4, byte & 15] };
    while y < height {
        let run: Vec<u8> = match pair()? {
            [0, 0] => {
                (x, y) = (0, y + 1);
                continue;
            }
            [0, 1] => break,
            [0, 2] => {
                let [right, up] = pair()?;
                (x, y) = (x + usize::from(right), y + usize::from(up));
                continue;
            }
            [0, count] => {
                let pairs: Result<Vec<_>, _> = (0..(usize::from(count) * bits).div_ceil(16)).map(|_| pair()).collect();
                pairs?.concat().into_iter().flat_map(split).take(count.into()).collect()
            }
            [count, byte] => split(byte).into_iter().cycle().take(count.into()).collect(),
        };
        pixels[y * width..][..width].iter_mut().skip(x).zip(&run).for_each(|(pixel, &value)| *pixel = value);
        x += run.len();
    }
    Ok(pixels)
}
