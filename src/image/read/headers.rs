//! Arrays behind a short header: NumPy, MetaImage and NRRD.

use super::{
    canvas::Canvas,
    collection::Siblings,
    failure::{ReadResult, fail},
    raw::Array,
    request::Spacing,
    source::{Packing, Source},
    text::{self, HEADER_BYTES, Header},
    values::DataType,
};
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
    let data_type = data_type
        .ok_or_else(|| format!("NumPy type {name} is not supported: save bool, integers, float32 or float64"))?;
    let shape = match *header.shape() {
        [ny, nx] => [nx, ny, 1],
        [nz, ny, nx] | [1, nz, ny, nx] | [nz, ny, nx, 1] => [nx, ny, nz],
        _ => fail!("the array's shape is {:?}, but an image has two or three sides", header.shape()),
    };
    let array = Array {
        shape: shape.map(|side| side as usize),
        data_type,
        is_reversed: header.order() == npyz::Order::Fortran,
    };
    canvas.begin("NumPy, indexed [z, y, x]", array.shape)?;
    array.read_all(data, source.size().map(|size| size.saturating_sub(length)), canvas)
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
    if fields.get("ElementNumberOfChannels").is_some_and(|channels| channels != "1") {
        fail!("ElementNumberOfChannels must be 1: save one channel");
    }
    let array = Array { shape: fields.shape("DimSize")?, data_type, is_reversed: false };
    canvas.begin("MetaImage", array.shape)?;
    let key = if fields.get("ElementSpacing").is_some() { "ElementSpacing" } else { "ElementSize" };
    canvas.file.spacing = Spacing::new(fields.list(key)?, None, key);

    let (data, start) = match fields.require("ElementDataFile")? {
        _ if fields.is("ElementDataFile", "LOCAL") => (source.clone(), end as u64),
        name => (siblings.find(source, name)?, 0),
    };
    let skip = fields.list("HeaderSize")?.first().copied().unwrap_or(0);
    if is_true("CompressedData") {
        let start = start.saturating_add(u64::try_from(skip).unwrap_or(0));
        let is_gzip = data.tail(start, Packing::Plain)?.head(2)? == [0x1f, 0x8b];
        return read_data(&array, &data.tail(start, if is_gzip { Packing::Gzip } else { Packing::Zlib })?, 0, canvas);
    }
    let data = data.tail(start, Packing::Plain)?;
    if fields.is("BinaryData", "false") && data.size() != Some(array.bytes()?) {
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
    let array = Array { shape: fields.shape("sizes")?, data_type, is_reversed: false };
    let kinds = fields.get("kinds").unwrap_or_default().to_lowercase();
    if ["color", "vector"].iter().any(|kind| kinds.contains(kind)) {
        fail!("its kinds are {kinds:?}, but an image has one value a voxel");
    }
    canvas.begin("NRRD", array.shape)?;
    canvas.file.spacing = nrrd_spacing(&fields)?;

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
        _ => fail!("encoding {encoding} is not supported: save it as raw, gzip or ascii"),
    };
    if data_type.bytes > 1 && !fields.is("endian", "big") && !fields.is("endian", "little") {
        fail!("the header does not say whether its endian is little or big");
    }
    read_data(&array, &data, fields.list("byte skip")?.first().copied().unwrap_or(0), canvas)
}

fn nrrd_spacing(fields: &Header) -> ReadResult<Option<Spacing>> {
    let units: Vec<_> =
        fields.get("space units").or(fields.get("units")).unwrap_or_default().split_whitespace().collect();
    let unit = units.first().copied().filter(|first| units.iter().all(|unit| unit == first));
    let Some(directions) = fields.get("space directions") else {
        return Ok(Spacing::new(fields.list("spacings")?, unit, "spacings"));
    };
    let length = |vector: &str| {
        let parts = vector.split(')').next()?.split(',').map(|part| part.trim().parse::<f64>().ok());
        parts.reduce(|length, part| Some(length?.hypot(part?)))?
    };
    let sides: Option<_> = directions.split('(').skip(1).map(length).collect();
    let sides = sides.ok_or_else(|| format!("the header's space directions cannot be {directions:?}"))?;
    Ok(Spacing::new(sides, unit, "space directions"))
}

/// Reads an array after `skip` bytes; −1 means that it is at the very end.
fn read_data(array: &Array, data: &Source, skip: i64, canvas: &mut Canvas) -> ReadResult<()> {
    let skip = match (u64::try_from(skip), data.size()) {
        (Ok(skip), _) => skip,
        (_, Some(size)) => size.saturating_sub(array.bytes()?),
        _ => fail!("compressed data cannot be found from the end of its file"),
    };
    let mut stream = data.stream()?;
    stream.pass_over(skip)?;
    array.read_all(stream, data.size().map(|size| size.saturating_sub(skip)), canvas)
}
