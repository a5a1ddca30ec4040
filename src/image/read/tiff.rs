//! TIFF images and stacks.

use super::{
    canvas::Canvas,
    failure::{ReadResult, check_buffer, fail},
    raw::Array,
    request::Spacing,
    source::{Packing, Source, Window},
    text::{self, Header},
    values::{DataType, Number, unpack_bits},
    vti::attributes,
};
use std::{
    collections::{BTreeMap, HashSet},
    io::{self, BufReader, Read, Seek, SeekFrom},
    ops::Range,
};
use tiff::{
    decoder::{ChunkType, Decoder, Limits, ifd::Value},
    tags::{ByteOrder, Tag},
};

/// Every rank walks through all directories, so it should read little more than those.
const DIRECTORY_BUFFER: usize = 256;

type Pages = Decoder<BufReader<Patched>>;

pub(super) fn read(source: &Source, canvas: &mut Canvas) -> ReadResult<()> {
    let source = source.plain()?;
    let mut file = source.seekable()?;
    let size = file.length;
    let directories =
        Directories::of(&mut file).map_err(|_| "the TIFF is truncated or damaged: a page's directory is missing")?;
    if directories.has_volumes {
        fail!("its pages are volumes (ImageDepth): save it with one page for each slice");
    }
    file.rewind()?;
    let mut limits = Limits::default();
    limits.intermediate_buffer_size = size as usize;
    let mut decoder =
        Decoder::new(BufReader::with_capacity(DIRECTORY_BUFFER, Patched { file, patches: directories.patches }))?
            .with_limits(limits);
    let (width, height) = decoder.dimensions()?;
    let description = text::decode(&directories.description);
    let mut imagej = Header::default();
    if description.starts_with("ImageJ") {
        description
            .split(['\n', '\0'])
            .filter_map(|line| line.split_once('='))
            .for_each(|(key, value)| imagej.insert(key, value));
    }
    let count = |key| imagej.list(key).map(|list: Vec<usize>| list.first().copied().unwrap_or(1));
    let ome = description.split_once("<Pixels").map(|(_, rest)| attributes(rest)).unwrap_or_default();
    let sizes = [count("slices")?, count("channels")?, count("frames")?];
    let is_many = |key| ome.get(key).is_some_and(|size| size != "1");
    if sizes.iter().filter(|&&size| size > 1).count() > 1
        || is_many("SizeZ") && !ome.is("SizeZ", &directories.pages.len().to_string())
    {
        fail!("it is a hyperstack, whose pages are not just its slices: save one stack of it");
    }
    let images = count("images")?.max(truncated_pages(&description).unwrap_or(1));
    if directories.pages.len() > 1 && images > directories.pages.len() {
        fail!("the TIFF is truncated: it has {} of its {images} pages", directories.pages.len());
    }
    let shape = [width as usize, height as usize, directories.pages.len().max(images)];
    canvas.begin("TIFF", shape)?;
    canvas.file.spacing = spacing(&mut decoder, &imagej, &ome);
    if directories.has_palette {
        canvas.file.note("values are the stored palette indices, not their colours");
    }
    if decoder.find_tag_unsigned(Tag::Orientation)?.unwrap_or(1u32) != 1 {
        canvas
            .file
            .note("rows and columns are the stored ones: the TIFF's Orientation asks viewers to turn or mirror them");
    }
    if directories.is_inverted {
        canvas.file.note("values are the stored ones: the TIFF is marked WhiteIsZero, so viewers show 0 as white");
    }
    if directories.pages.len() < images {
        return read_imagej_stack(&mut decoder, shape, &source, canvas);
    }
    for (z, &page) in directories.pages.iter().enumerate() {
        if !canvas.opens_page(z) {
            continue;
        }
        decoder.seek_to_image(page)?;
        let (nx, ny) = decoder.dimensions()?;
        if (nx, ny) != (width, height) {
            fail!("the slices differ in size: page {} is {nx}x{ny} and the first is {width}x{height}", z + 1);
        }
        read_page(&mut decoder, z, size, canvas)?;
    }
    Ok(())
}

/// The pages of a stack that Python's tifffile wrote with one directory, as ImageJ does.
fn truncated_pages(description: &str) -> Option<usize> {
    let about: serde_json::Value = serde_json::from_str(description.trim_end_matches('\0')).ok()?;
    about["truncated"].as_bool()?.then_some(about["shape"][0].as_u64()? as usize)
}

/// The first page's values, followed at once by all the others'.
fn read_imagej_stack(decoder: &mut Pages, shape: [usize; 3], source: &Source, canvas: &mut Canvas) -> ReadResult<()> {
    let size = source.size().unwrap_or(0);
    let (bits, channels) = (decoder.colortype()?.bit_depth(), decoder.colortype()?.num_samples());
    if channels != 1 || decoder.find_tag_unsigned(Tag::Compression)?.unwrap_or(1u16) != 1 {
        fail!("the TIFF has the directory of only one of its {} pages, and they are compressed or coloured", shape[2]);
    }
    let big_endian = decoder.byte_order() == ByteOrder::BigEndian;
    let array = Array { shape, data_type: data_type(decoder, bits, big_endian)?, is_reversed: false };
    let start = decoder.get_tag_u64_vec(Tag::StripOffsets)?.first().copied().unwrap_or(size);
    if array.bytes()? > size.saturating_sub(start) {
        fail!("the TIFF is truncated: its {} pages need {} bytes, and it has {size}", shape[2], array.bytes()?);
    }
    array.read(&mut *source.tail(start, Packing::Plain)?.stream()?, canvas).map(drop)
}

fn read_page(decoder: &mut Pages, z: usize, size: u64, canvas: &mut Canvas) -> ReadResult<()> {
    let [offsets, lengths] = match decoder.get_chunk_type() {
        ChunkType::Strip => [Tag::StripOffsets, Tag::StripByteCounts],
        ChunkType::Tile => [Tag::TileOffsets, Tag::TileByteCounts],
    };
    let mut chunks = decoder.get_tag_u64_vec(offsets)?.into_iter().zip(decoder.get_tag_u64_vec(lengths)?);
    if chunks.any(|(offset, length)| offset.saturating_add(length) > size) {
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
    let (bits, layout) = (colour.bit_depth(), decoder.image_buffer_layout()?);
    let ([width, height, _], planes) = (canvas.file.whole_shape, layout.planes.max(1));
    let (stride, rows) = (layout.row_stride.map_or(0, usize::from), canvas.wanted(1));
    check_buffer(layout.complete_len, size)?;
    let (page, first_row, big_endian) = match plain_rows(decoder, rows.clone(), stride, planes)? {
        Some(page) => (page, rows.start, decoder.byte_order() == ByteOrder::BigEndian),
        None => {
            let mut page = vec![0; layout.complete_len];
            decoder.read_image_bytes(&mut page)?;
            (page, 0, cfg!(target_endian = "big"))
        }
    };

    let data_type = if matches!(bits, 1 | 2 | 4) { None } else { Some(data_type(decoder, bits, big_endian)?) };
    let channels = usize::from(colour.num_samples());
    let (mut samples, mut buffer) = (Vec::new(), Vec::new());
    for y in rows {
        samples.clear();
        for plane in 0..planes {
            let row = page
                .get((plane * height + y - first_row) * stride..)
                .and_then(|rest| rest.get(..stride))
                .unwrap_or_default();
            match data_type {
                Some(data_type) => data_type.decode(row, &mut samples),
                None => unpack_bits(row, bits.into(), width * channels / planes, &mut samples),
            }
        }
        if samples.len() != width * channels {
            fail!("the TIFF's layout of {colour:?} samples is not supported: save it as grey");
        }
        if planes > 1 {
            samples = (0..width * planes).map(|at| samples[at % planes * width + at / planes]).collect();
            canvas.file.note(format!("the TIFF's {planes} planes are read as the channels of a colour, not as slices"));
        }
        canvas.pixels([0, y, z], channels, &samples, &mut buffer);
    }
    Ok(())
}

/// Some rows of a page as they are stored, if it is in plain strips. The decoder would read the whole page.
fn plain_rows(decoder: &mut Pages, rows: Range<usize>, stride: usize, planes: usize) -> ReadResult<Option<Vec<u8>>> {
    let is_strips = decoder.get_chunk_type() == ChunkType::Strip && planes == 1;
    let codings = [decoder.find_tag_unsigned(Tag::Compression)?, decoder.find_tag_unsigned(Tag::Predictor)?];
    if !is_strips || codings.iter().any(|coding| coding.unwrap_or(1u16) != 1) {
        return Ok(None);
    }
    let (starts, lengths) =
        (decoder.get_tag_u64_vec(Tag::StripOffsets)?, decoder.get_tag_u64_vec(Tag::StripByteCounts)?);
    let (rows_per_strip, mut page) = (decoder.chunk_dimensions().1.max(1) as usize, Vec::new());
    for (strip, (start, length)) in starts.into_iter().zip(lengths).enumerate() {
        let [from, to] =
            [rows.start, rows.end].map(|y| y.saturating_sub(strip * rows_per_strip).min(rows_per_strip) * stride);
        if from < to {
            decoder.goto_offset_u64(start + from as u64)?;
            decoder.inner().take(length.min(to as u64).saturating_sub(from as u64)).read_to_end(&mut page)?;
        }
    }
    Ok(Some(page).filter(|page| page.len() == rows.len() * stride))
}

fn data_type(decoder: &mut Pages, bits: u8, big_endian: bool) -> ReadResult<DataType> {
    let number = match decoder.find_tag_unsigned_vec::<u16>(Tag::SampleFormat)?.unwrap_or_default().first() {
        Some(2) => Number::Signed,
        Some(3) => Number::Float,
        _ => Number::Unsigned,
    };
    let found = DataType::new(number, usize::from(bits / 8), big_endian).filter(|_| bits.is_multiple_of(8));
    Ok(found.ok_or_else(|| format!("TIFF values of {bits} bits ({number:?}) are not supported"))?)
}

/// The calibration by OME or ImageJ. A bare resolution is for printers, and says nothing of the sample.
fn spacing(decoder: &mut Pages, imagej: &Header, ome: &Header) -> Option<Spacing> {
    if ome.get("PhysicalSizeX").is_some() {
        let side = |axis| {
            let unit = ome.get(&format!("PhysicalSize{axis}Unit")).unwrap_or("um");
            crate::image::units::metres(ome.get(&format!("PhysicalSize{axis}"))?.parse().ok()?, unit)
        };
        return Spacing::new(["X", "Y", "Z"].into_iter().map_while(side).collect(), Some("m"), "OME PhysicalSize");
    }
    let unit = imagej.get("unit")?;
    let mut side = |tag| match decoder.find_tag(tag) {
        Ok(Some(Value::Rational(pixels, length))) => f64::from(length) / f64::from(pixels),
        _ => 1.0,
    };
    let mut sides = vec![side(Tag::XResolution), side(Tag::YResolution)];
    sides.extend(imagej.get("spacing").and_then(|depth| depth.parse::<f64>().ok()));
    Spacing::new(sides, Some(unit), "ImageJ calibration")
}

/// What a walk through the directories finds, before any is decoded.
#[derive(Default)]
struct Directories {
    /// The directories that are not thumbnails.
    pages: Vec<usize>,
    /// The bytes that, once replaced, mark every page BlackIsZero. The decoder would otherwise invert the stored values
    /// of WhiteIsZero pages, and refuse those with a palette.
    patches: BTreeMap<u64, u8>,
    description: Vec<u8>,
    has_palette: bool,
    has_volumes: bool,
    is_inverted: bool,
}

impl Directories {
    fn of(file: &mut Window) -> io::Result<Self> {
        let mut file = BufReader::with_capacity(DIRECTORY_BUFFER, file);
        let mut magic = [0; 4];
        file.read_exact(&mut magic)?;
        let (is_big_endian, word) = (magic[0] == b'M', if magic.contains(&43) { 8 } else { 4 });
        let number = |bytes: &[u8]| {
            let shift = |value, &byte| value << 8 | u64::from(byte);
            if is_big_endian { bytes.iter().fold(0, shift) } else { bytes.iter().rfold(0, shift) }
        };
        let mut read = |at: u64, count: usize| {
            let mut bytes = vec![0; count];
            file.seek(SeekFrom::Start(at))?;
            file.read_exact(&mut bytes).map(|()| bytes)
        };
        let (mut directories, mut seen) = (Self::default(), HashSet::new());
        let (count_bytes, entry_bytes) = if word == 8 { (8, 20) } else { (2, 12) };
        let mut directory = number(&read(word as u64, word)?);
        while directory != 0 {
            let count = number(&read(directory, count_bytes)?);
            if !seen.insert(directory) || count > u64::from(u16::MAX) {
                return Err(io::ErrorKind::InvalidData.into());
            }
            let first = directory + count_bytes as u64;
            let entries = read(first, count as usize * entry_bytes + word)?;
            let mut is_thumbnail = false;
            for (index, entry) in entries.chunks_exact(entry_bytes).enumerate() {
                let (length, value) = entry[4..].split_at(word);
                let value_bytes = if number(&entry[2..4]) == 3 { 2 } else { 4 };
                match (number(&entry[..2]), number(&value[..value_bytes])) {
                    (254, kind) => is_thumbnail = kind & 1 == 1 && seen.len() > 1,
                    (262, photometric @ (0 | 3)) => {
                        let lowest = index * entry_bytes + 4 + word + if is_big_endian { value_bytes - 1 } else { 0 };
                        directories.patches.insert(first + lowest as u64, 1);
                        *if photometric == 0 { &mut directories.is_inverted } else { &mut directories.has_palette } =
                            true;
                    }
                    (32997, 2..) => directories.has_volumes = true,
                    (270, _) if directories.description.is_empty() && number(length) > word as u64 => {
                        directories.description = read(number(value), number(length).min(text::HEADER_BYTES) as usize)?;
                    }
                    _ => {}
                }
            }
            if !is_thumbnail {
                directories.pages.push(seen.len() - 1);
            }
            directory = number(&entries[entries.len() - word..]);
        }
        Ok(directories)
    }
}

/// A file with a few bytes replaced.
struct Patched {
    file: Window,
    patches: BTreeMap<u64, u8>,
}

impl Read for Patched {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let start = self.file.stream_position()?;
        let count = self.file.read(buffer)?;
        self.patches.range(start..start + count as u64).for_each(|(at, &byte)| buffer[(at - start) as usize] = byte);
        Ok(count)
    }
}

impl Seek for Patched {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.file.seek(to)
    }
}
