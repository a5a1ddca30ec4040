//! Arrays behind a short header: NumPy, MetaImage and NRRD.

use super::{
    array::Array,
    canvas::Canvas,
    failure::{ReadResult, fail},
    format::Format,
    layout::{Index, Layout},
    packing::Packing,
    request::{Extra, Order, Request},
    siblings::Siblings,
    source::Source,
    spacing::Spacing,
    text::{self, HEADER_BYTES, Header},
    tiff,
    values::DataType,
};
use crate::image::shape_text;
use std::io::{self, BufRead};

/// An array indexed `[z, y, x]`, in either memory order.
pub(super) fn read_npy(source: &Source, canvas: &mut Canvas) -> ReadResult<()> {
    let mut data = source.stream()?;
    let length = match source.head(12)?[..] {
        [_, _, _, _, _, _, 1, _, a, b, _, _] => 10 + u64::from(u16::from_le_bytes([a, b])),
        [_, _, _, _, _, _, _, _, a, b, c, d] => 12 + u64::from(u32::from_le_bytes([a, b, c, d])),
        _ => fail!("the NumPy header is truncated"),
    };
    // A plain array's header is one dictionary and one tuple; the parser's time and stack grow with the nesting.
    let header = source.head(length.min(HEADER_BYTES))?;
    if length > HEADER_BYTES || header.iter().skip(10).filter(|byte| b"([{".contains(byte)).count() > 4 {
        fail!("the NumPy header is damaged, or is not that of a plain array of numbers");
    }
    let header =
        npyz::NpyHeader::from_reader(&mut data).map_err(|error| format!("the NumPy header is damaged: {error}"))?;
    let name = header.dtype().descr();
    let data_type = match *name.as_bytes() {
        [_, _, b'b', b'1', _] => Some(DataType::U8),
        [_, order, letter, bytes @ b'1'..=b'8', _] => {
            DataType::named(&format!("{}{}", char::from(letter), 8 * (bytes - b'0')), order == b'>')
        }
        _ => None,
    };
    let data_type =
        data_type.ok_or_else(|| format!("NumPy type {name} is not supported: save bool, integers or real numbers"))?;
    let sides: Vec<_> = header.shape().iter().map(|&side| side as usize).collect();
    let array = begin_numpy(&sides, header.order() == npyz::Order::Fortran, data_type, canvas)?;
    array.read_all(data, source.size().map(|size| size.saturating_sub(length)), canvas)
}

/// Announces an array with NumPy's `sides`.
pub(super) fn begin_numpy(
    sides: &[usize],
    is_fortran: bool,
    data_type: DataType,
    canvas: &mut Canvas,
) -> ReadResult<Array> {
    let sides: Vec<_> = sides.iter().rev().copied().collect();
    let mut array = Array::new(Layout::guess(&sides, Order::X_FASTEST, canvas)?, data_type);
    if is_fortran {
        array.layout.0.reverse();
    }
    let format = format!("NumPy, {}", canvas.order(Order::X_FASTEST).as_in_numpy());
    canvas.begin(&format, array.shape()).map(|()| array)
}

pub(super) fn read_meta_image(source: &Source, siblings: &Siblings, canvas: &mut Canvas) -> ReadResult<()> {
    let (mut fields, mut end) = (Header::default(), 0);
    for (line, next) in text::lines(source)? {
        if let Some((key, value)) = line.split_once('=') {
            fields.insert(key, value);
        }
        end = next;
        if fields.is("ElementDataFile", "LOCAL") {
            break;
        }
    }
    let is_true = |key| fields.is(key, "true") || fields.is(key, "1");
    let name = fields.require("ElementType")?;
    let big_endian = is_true("BinaryDataByteOrderMSB") || is_true("ElementByteOrderMSB");
    let data_type = DataType::named(name.to_lowercase().trim_start_matches("met_"), big_endian);
    let data_type = data_type.ok_or_else(|| format!("ElementType {name} is not supported"))?;
    let channels = fields.list("ElementNumberOfChannels")?.first().copied().unwrap_or(1);
    let (shape, frames) = match fields.list("DimSize")?[..] {
        [nx, ny] => ([nx, ny, 1], 1),
        [nx, ny, nz] | [1, nx, ny, nz] => ([nx, ny, nz], 1),
        [nx, ny, nz, frames] => ([nx, ny, nz], frames),
        _ => fail!("the header's DimSize is {:?}, but an image has two or three sides", fields.require("DimSize")?),
    };
    let array = Array::new(Layout::of_voxels(shape, channels, frames, canvas)?, data_type);
    canvas.begin("MetaImage", shape)?;
    let key = if fields.get("ElementSpacing").is_some() { "ElementSpacing" } else { "ElementSize" };
    // MetaIO writes a question mark for a unit that it does not know.
    let unit = Vec::from_iter(fields.get("DistanceUnits").filter(|&unit| unit != "?"));
    let turn: Vec<f64> = fields.list("TransformMatrix").unwrap_or_default();
    let directions: Vec<_> = turn.chunks(turn.len().isqrt().max(1)).take(3).map(<[f64]>::to_vec).collect();
    canvas.file.spacing = Spacing::new(fields.list(key)?, &unit, key).map(|spacing| spacing.along(&directions));

    let (data, start) = match fields.require("ElementDataFile")? {
        _ if fields.is("ElementDataFile", "LOCAL") => (source.clone(), end as u64),
        name => (siblings.find(source, name)?, 0),
    };
    let skip = fields.list("HeaderSize")?.first().copied().unwrap_or(0);
    if is_true("CompressedData") {
        let start = start.saturating_add(u64::try_from(skip).unwrap_or(0));
        let packing = Packing::of(&data.tail(start, Packing::Plain)?.head(8)?).unwrap_or(Packing::Zlib);
        return read_data(&array, &data.tail(start, packing)?, 0, canvas);
    }
    let data = data.tail(start, Packing::Plain)?;
    let is_text = || {
        Format::of(&data, &Request::default()).is_ok_and(|format| !matches!(format, Format::Tiff | Format::Packed(_)))
    };
    if fields.is("BinaryData", "false") && data.size() != Some(array.bytes()?) && is_text() {
        return array.read_text(data.stream()?, canvas);
    }
    read_data(&array, &data, skip, canvas)
}

pub(super) fn read_nrrd(source: &Source, siblings: &Siblings, canvas: &mut Canvas) -> ReadResult<()> {
    let (mut fields, mut end) = (Header::default(), 0);
    for (line, next) in text::lines(source)? {
        end = next;
        let has = |key| fields.get(key).is_some();
        match line.split_once(':') {
            Some((key, value)) if !line.starts_with('#') && !value.starts_with('=') => fields.insert(key, value),
            None if line.is_empty() && has("sizes") && has("encoding") && !has("datafile") => break,
            _ => {}
        }
    }
    let name = fields.require("type")?;
    let data_type =
        DataType::named(name, fields.is("endian", "big")).ok_or_else(|| format!("type {name} is not supported"))?;
    let array = Array::new(nrrd_layout(&fields, canvas)?, data_type);
    canvas.begin("NRRD", array.shape())?;
    canvas.file.spacing = nrrd_spacing(&fields, &array.layout)?;

    let mut data = match fields.get("data file") {
        Some(name) => siblings.find(source, name)?,
        None => source.tail(end as u64, Packing::Plain)?,
    };
    if let [lines] = fields.list::<usize>("line skip")?[..] {
        let lengths: io::Result<Vec<_>> =
            data.stream()?.split(b'\n').take(lines).map(|line| Ok(line?.len() as u64 + 1)).collect();
        data = data.tail(lengths?.iter().sum(), Packing::Plain)?;
    }
    let encoding = fields.require("encoding")?.to_lowercase();
    let data = match encoding.as_str() {
        "ascii" | "text" | "txt" => return array.read_text(text::narrowed(&data)?.stream()?, canvas),
        "raw" => data,
        "gzip" | "gz" => data.tail(0, Packing::Gzip)?,
        "bzip2" | "bz2" => data.tail(0, Packing::Bzip2)?,
        "zstd" => data.tail(0, Packing::Zstd)?,
        _ => fail!("encoding {encoding} is not supported: save it as raw, gzip, bzip2 or ascii"),
    };
    if data_type.bytes > 1 && !fields.is("endian", "big") && !fields.is("endian", "little") {
        fail!("the header does not say whether its endian is little or big");
    }
    read_data(&array, &data, fields.list("byte skip")?.first().copied().unwrap_or(0), canvas)
}

/// The header's kinds say which indices count something other than voxels.
fn nrrd_layout(fields: &Header, canvas: &mut Canvas) -> ReadResult<Layout> {
    fields.require("sizes")?;
    let (sides, kinds): (Vec<usize>, _) =
        (fields.list("sizes")?, fields.get("kinds").unwrap_or_default().to_lowercase());
    let extra = |kind: &str| match kind {
        _ if kind.contains("color") || kind.contains("vector") => Some(Extra::Channel),
        "list" | "time" if sides.len() > 3 => Some(Extra::Frame),
        _ => None,
    };
    let extras: Vec<_> = kinds.split_whitespace().map(extra).collect();
    if extras.iter().all(Option::is_none) && sides.len() > 3 {
        return Layout::guess(&sides, Order::X_FASTEST, canvas);
    }
    let (mut layout, mut axes) = (Layout(Vec::new()), 0..3);
    for (at, &side) in sides.iter().enumerate() {
        let index = match extras.get(at).copied().flatten() {
            Some(extra) => Some(Index::At(canvas.pick(extra, side)?)),
            None => axes.next().map(Index::Along),
        };
        layout.0.extend(index.map(|index| (index, side)));
    }
    if axes.len() > 1 || layout.0.len() < sides.len() {
        fail!("the header's sizes are {sides:?}, but an image has two or three sides");
    }
    Ok(layout)
}

fn nrrd_spacing(fields: &Header, layout: &Layout) -> ReadResult<Option<Spacing>> {
    // A unit is in quotes, and may be empty.
    let units = |key| {
        let list = fields.get(key).unwrap_or_default();
        if list.contains('"') {
            list.split('"').skip(1).step_by(2).collect()
        } else {
            Vec::from_iter(list.split_whitespace())
        }
    };
    let (of_space, of_axes) = (units("space units"), layout.of_axes(units("units")));
    let units = if of_space.is_empty() { &of_axes } else { &of_space };
    let Some(directions) = fields.get("space directions") else {
        return Ok(Spacing::new(layout.of_axes(fields.list("spacings")?), units, "spacings"));
    };
    let vector = |text: &str| text.split(')').next()?.split(',').map(|part| part.trim().parse().ok()).collect();
    let vectors: Option<Vec<Vec<f64>>> = directions.split('(').skip(1).map(vector).collect();
    let vectors = vectors.ok_or_else(|| format!("the header's space directions cannot be {directions:?}"))?;
    Ok(Spacing::of_vectors(vectors, units, "space directions"))
}

/// Reads an array after `skip` bytes; −1 means that it is at the very end.
fn read_data(array: &Array, data: &Source, skip: i64, canvas: &mut Canvas) -> ReadResult<()> {
    // Many headers name a compressed file or a TIFF, and do not say so.
    if skip <= 0 && data.size() != Some(array.bytes()?) {
        match Format::of(data, &Request::default())? {
            Format::Packed(packing) if data.size().is_some() => {
                return read_data(array, &data.tail(0, packing)?, 0, canvas);
            }
            Format::Tiff if skip == 0 => return read_tiff_data(array, data, canvas),
            _ => {}
        }
    }
    let skip = match (u64::try_from(skip), data.size()) {
        (Ok(skip), _) => skip,
        (_, Some(size)) => size.saturating_sub(array.bytes()?),
        _ => fail!("compressed data cannot be found from the end of its file"),
    };
    let mut stream = data.stream()?;
    stream.pass_over(skip)?;
    array.read_all(stream, data.size().map(|size| size.saturating_sub(skip)), canvas)
}

fn read_tiff_data(array: &Array, data: &Source, canvas: &mut Canvas) -> ReadResult<()> {
    let (format, spacing, shape) = (canvas.file.format.clone(), canvas.file.spacing.take(), canvas.file.whole_shape);
    tiff::read(data, canvas)?;
    if canvas.file.whole_shape != shape {
        let [said, found] = [array.shape(), canvas.file.whole_shape].map(shape_text);
        fail!("the header says {said}, but its TIFF {} is {found}", data.file_name());
    }
    (canvas.file.format, canvas.file.spacing) = (format, spacing.or(canvas.file.spacing.take()));
    Ok(())
}
