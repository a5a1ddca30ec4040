//! The values of one page of a TIFF.
//!
//! Strips and tiles of bytes are unpacked here, so that a rank unpacks only those that it needs. The `tiff` crate (0.11)
//! also refuses depths such as 12 bits, and takes zstd from a C library. It decodes fax, JPEG and separate planes.

use super::directories::Pages;
use crate::image::read::{
    bitmap::LOSSY_NOTE,
    canvas::Canvas,
    failure::{ReadResult, check_buffer, fail},
    packing::Packing,
    values::{DataType, Number, unpack_bits},
};
use std::io::{self, Read};
use tiff::{
    decoder::ChunkType,
    tags::{ByteOrder, Tag},
};

/// The compressions that only the crate decodes.
const FAX: u16 = 4;
const JPEG: u16 = 7;
/// The predictors: each value less the one before, and the same on the separated bytes of real numbers.
const HORIZONTAL: u16 = 2;
const FLOATING: u16 = 3;

/// The number of values in a pixel.
pub(super) fn samples(decoder: &mut Pages) -> ReadResult<usize> {
    Ok(decoder.find_tag_unsigned(Tag::SamplesPerPixel)?.unwrap_or(1u16).max(1).into())
}

pub(super) fn data_type(decoder: &mut Pages, bits: u8, big_endian: bool) -> ReadResult<DataType> {
    let number = number(decoder)?;
    let found = DataType::new(number, usize::from(bits / 8), big_endian).filter(|_| bits.is_multiple_of(8));
    Ok(found.ok_or_else(|| {
        format!("TIFF values of {bits} bits ({number:?}) are not supported: save it with 8, 16 or 32")
    })?)
}

fn number(decoder: &mut Pages) -> ReadResult<Number> {
    Ok(match decoder.find_tag_unsigned_vec::<u16>(Tag::SampleFormat)?.unwrap_or_default().first() {
        Some(2) => Number::Signed,
        Some(3) => Number::Float,
        _ => Number::Unsigned,
    })
}

/// How the values of a row are stored.
struct Samples {
    bits: usize,
    /// None if they are packed across bytes.
    data_type: Option<DataType>,
}

impl Samples {
    fn of(decoder: &mut Pages, big_endian: bool) -> ReadResult<Self> {
        let bits = decoder.colortype()?.bit_depth();
        let is_packed = bits < 8 || bits < 32 && !bits.is_multiple_of(8) && number(decoder)? == Number::Unsigned;
        Ok(Self {
            bits: bits.into(),
            data_type: (!is_packed).then(|| data_type(decoder, bits, big_endian)).transpose()?,
        })
    }

    fn decode(&self, row: &[u8], count: usize, values: &mut Vec<f64>) {
        match self.data_type {
            Some(data_type) => data_type.decode(&row[..row.len().min(count * data_type.bytes)], values),
            None => unpack_bits(row, self.bits, count, values),
        }
    }
}

/// Reads the decoder's page as slice `z`, of a file of `size` bytes.
pub(super) fn read(decoder: &mut Pages, z: usize, size: u64, canvas: &mut Canvas) -> ReadResult<()> {
    let [offsets, lengths] = match decoder.get_chunk_type() {
        ChunkType::Strip => [Tag::StripOffsets, Tag::StripByteCounts],
        ChunkType::Tile => [Tag::TileOffsets, Tag::TileByteCounts],
    };
    let chunks: Vec<_> = decoder.get_tag_u64_vec(offsets)?.into_iter().zip(decoder.get_tag_u64_vec(lengths)?).collect();
    if chunks.iter().any(|&(offset, length)| offset.saturating_add(length) > size) {
        fail!("the TIFF is truncated: page {} reaches past the end of the file", z + 1);
    }
    if !canvas.wanted(2).contains(&z) {
        return Ok(());
    }
    let colour = decoder.colortype()?;
    if !matches!(decoder.get_tag_u32(Tag::PhotometricInterpretation)?, 1 | 2) || colour.num_samples() > 4 {
        fail!("its colours are {colour:?}: save it as grey, palette or RGB");
    }
    if decoder.find_tag_unsigned(Tag::FillOrder)? == Some(2u16) {
        fail!("its bits are in reverse order (FillOrder 2): save it again");
    }
    let has_planes = samples(decoder)? > 1 && decoder.find_tag_unsigned(Tag::PlanarConfiguration)? == Some(2u16);
    let packing = match decoder.find_tag_unsigned(Tag::Compression)?.unwrap_or(1u16) {
        1 => Packing::Plain,
        5 => Packing::Lzw,
        8 | 32946 => Packing::Zlib,
        32773 => Packing::PackBits,
        34925 => Packing::Xz,
        34926 | 50000 => Packing::Zstd,
        code @ (FAX | JPEG) => {
            if code == JPEG {
                canvas.file.note(LOSSY_NOTE);
            }
            return read_whole(decoder, z, size, canvas);
        }
        code => {
            let name = match code {
                2 | 3 => "Group 3 fax",
                6 => "old-style JPEG",
                33003..=33005 | 34712 => "JPEG 2000",
                34887 => "LERC",
                50001 => "WebP",
                50002 | 52546 => "JPEG XL",
                _ => "unknown",
            };
            fail!(
                "its compression ({code}, {name}) is not supported: save it again, as with `tiffcp -c zip IN OUT.tif`"
            );
        }
    };
    if has_planes {
        read_whole(decoder, z, size, canvas)
    } else {
        read_chunks(decoder, &chunks, packing, z, size, canvas)
    }
}

/// Reads the strips or tiles, given by their places and sizes, that meet this rank's share.
fn read_chunks(
    decoder: &mut Pages,
    chunks: &[(u64, u64)],
    packing: Packing,
    z: usize,
    size: u64,
    canvas: &mut Canvas,
) -> ReadResult<()> {
    let (channels, predictor) = (samples(decoder)?, decoder.find_tag_unsigned(Tag::Predictor)?.unwrap_or(1u16));
    let big_endian = decoder.byte_order() == ByteOrder::BigEndian || predictor == FLOATING;
    let (stored, [width, ..]) = (Samples::of(decoder, big_endian)?, canvas.file.whole_shape);
    if predictor != 1 && stored.data_type.is_none() {
        fail!("a predictor on values of {} bits is not supported: save it without one", stored.bits);
    }
    let [chunk_width, chunk_height] = <[u32; 2]>::from(decoder.chunk_dimensions()).map(|side| side.max(1) as usize);
    let (stride, across) = ((chunk_width * channels * stored.bits).div_ceil(8), width.div_ceil(chunk_width));
    check_buffer(stride, size)?;
    let (wanted, mut row, mut packed) = (canvas.wanted(1), vec![0; stride], Vec::new());
    let (mut values, mut buffer) = (Vec::new(), Vec::new());
    for (index, &(offset, length)) in chunks.iter().enumerate() {
        let (left, top) = (index % across * chunk_width, index / across * chunk_height);
        let rows = wanted.start.max(top)..wanted.end.min(top + chunk_height);
        let columns = canvas.wanted_part([left, rows.start, z], 0, chunk_width.min(width - left));
        if rows.is_empty() || columns.is_empty() {
            continue;
        }
        let before = ((rows.start - top) * stride) as u64;
        // Some writers give a plain strip the wrong length.
        let (start, length, before) = if packing == Packing::Plain {
            (offset + before, (rows.len() * stride) as u64, 0)
        } else {
            (offset, length, before)
        };
        decoder.goto_offset_u64(start)?;
        packed.clear();
        decoder.inner().take(length).read_to_end(&mut packed)?;
        let mut data = packing.unpack(Box::new(&packed[..]));
        io::copy(&mut data.by_ref().take(before), &mut io::sink())?;
        for y in rows {
            data.read_exact(&mut row)?;
            match predictor {
                HORIZONTAL => accumulate(&mut row, stored.bits / 8, channels, big_endian),
                FLOATING => {
                    accumulate(&mut row, 1, channels, true);
                    let (bytes, count) = (stored.bits / 8, chunk_width * channels);
                    row = (0..stride).map(|at| row[at % bytes * count + at / bytes]).collect();
                }
                _ => {}
            }
            values.clear();
            stored.decode(&row, columns.end * channels, &mut values);
            canvas.pixels([left, y, z], channels, &values, &mut buffer);
        }
    }
    Ok(())
}

/// Adds to each whole number of so many `bytes` the one in the pixel before it.
fn accumulate(row: &mut [u8], bytes: usize, channels: usize, big_endian: bool) {
    for start in (bytes * channels..row.len()).step_by(bytes) {
        let mut carry = 0;
        for at in (0..bytes).map(|place| start + if big_endian { bytes - 1 - place } else { place }) {
            carry += u16::from(row[at]) + u16::from(row[at - bytes * channels]);
            (row[at], carry) = (carry as u8, carry >> 8);
        }
    }
}

/// Has the crate decode the whole page.
fn read_whole(decoder: &mut Pages, z: usize, size: u64, canvas: &mut Canvas) -> ReadResult<()> {
    let (colour, layout) = (decoder.colortype()?, decoder.image_buffer_layout()?);
    let ([width, height, _], planes) = (canvas.file.whole_shape, layout.planes.max(1));
    let (stride, channels) = (layout.row_stride.map_or(0, usize::from), usize::from(colour.num_samples()));
    check_buffer(layout.complete_len, size)?;
    let (mut page, stored) = (vec![0; layout.complete_len], Samples::of(decoder, cfg!(target_endian = "big"))?);
    decoder.read_image_bytes(&mut page)?;
    let (mut values, mut buffer) = (Vec::new(), Vec::new());
    for y in canvas.wanted(1) {
        values.clear();
        for plane in 0..planes {
            let row = page.get((plane * height + y) * stride..).and_then(|rest| rest.get(..stride));
            stored.decode(row.unwrap_or_default(), width * channels / planes, &mut values);
        }
        if values.len() != width * channels {
            fail!("the TIFF's layout of {colour:?} samples is not supported: save it as grey");
        }
        if planes > 1 {
            values = (0..width * planes).map(|at| values[at % planes * width + at / planes]).collect();
            canvas.file.note(format!("the TIFF's {planes} planes are read as the channels of a colour, not as slices"));
        }
        canvas.pixels([0, y, z], channels, &values, &mut buffer);
    }
    Ok(())
}
