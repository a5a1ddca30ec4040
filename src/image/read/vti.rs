//! VTK XML image data: ASCII, base64 or raw, inline or appended, plain or zlib-compressed.
//!
//! The `vtkio` crate (0.6) holds whole arrays in memory, and refuses raw data with zlib, one of the seven tested forms.

use super::{
    canvas::Canvas,
    failure::{ReadResult, fail},
    raw::Array,
    request::Spacing,
    source::{Source, Stream, sequential},
    text::{self, HEADER_BYTES, Header},
    values::DataType,
};
use base64::{Engine, engine::general_purpose::STANDARD};
use flate2::read::ZlibDecoder;
use std::io::{self, BufRead, Read};

/// The attributes of an XML tag, from the text after its name.
pub(super) fn attributes(mut tag: &str) -> Header {
    let mut fields = Header::default();
    while let Some((key, rest)) = tag.split_once('=').filter(|(key, _)| !key.contains('>')) {
        let mut rest = rest.trim_start().chars();
        let Some((value, rest)) = rest.next().and_then(|quote| rest.as_str().split_once(quote)) else { break };
        fields.insert(key, value);
        tag = rest;
    }
    fields
}

/// The tags of a file, read without ever holding its data.
struct Tags(Box<dyn Stream>);

impl Tags {
    /// The next tag's name, in lower case, and attributes.
    fn next(&mut self) -> ReadResult<Option<(String, Header)>> {
        let mut tag = Vec::new();
        self.0.skip_until(b'<')?;
        while self.0.by_ref().take(HEADER_BYTES).read_until(b'>', &mut tag)? > 0
            && tag.starts_with(b"!--")
            && !tag.ends_with(b"-->")
        {}
        let tag = text::decode(&tag);
        let (name, rest) = tag.split_at(tag.find(|letter: char| letter.is_whitespace() || letter == '>').unwrap_or(0));
        Ok((!tag.is_empty()).then(|| (name.to_lowercase(), attributes(rest))))
    }

    /// Goes on to just after the `index`th tag, from 0, called `name`.
    fn skip_to(&mut self, name: &str, mut index: usize) -> ReadResult<Header> {
        while let Some((found, fields)) = self.next()? {
            if found == name && index == 0 {
                return Ok(fields);
            }
            index -= usize::from(found == name);
        }
        fail!("the VTK file is truncated: it has no {name}")
    }
}

pub(super) fn read(source: &Source, canvas: &mut Canvas) -> ReadResult<()> {
    let mut tags = Tags(source.stream()?);
    let file = tags.skip_to("vtkfile", 0)?;
    if !file.is("type", "ImageData") {
        fail!("it holds VTK {}, not ImageData", file.require("type")?);
    }
    let image = tags.skip_to("imagedata", 0)?;
    let (index, is_cells, fields) = choose_array(&mut tags, canvas.request.member.as_deref())?;
    let side = |low: i32, high: i32| {
        usize::try_from(i64::from(high) - i64::from(low)).map(|cells| if is_cells { cells.max(1) } else { cells + 1 })
    };
    let shape = match image.list("WholeExtent")?[..] {
        [x0, x1, y0, y1, z0, z1] if x0 <= x1 && y0 <= y1 && z0 <= z1 => [side(x0, x1)?, side(y0, y1)?, side(z0, z1)?],
        _ => fail!("its WholeExtent cannot be {:?}", image.require("WholeExtent")?),
    };
    let (name, big_endian) = (fields.require("type")?, file.is("byte_order", "BigEndian"));
    let data_type =
        DataType::named(name, big_endian).ok_or_else(|| format!("arrays of type {name} are not supported"))?;
    let array = Array { shape, data_type, is_reversed: false };
    canvas.begin(if is_cells { "VTK cell data" } else { "VTK point data" }, shape)?;
    canvas.file.spacing = Spacing::new(image.list("Spacing")?, None, "Spacing");

    let mut tags = Tags(source.stream()?);
    tags.skip_to("imagedata", 0)?;
    tags.skip_to("dataarray", index)?;
    if fields.is("format", "ascii") {
        return array.read_text(io::BufReader::new(UntilTag(tags.0)), canvas);
    }
    let mut is_base64 = true;
    if fields.is("format", "appended") {
        is_base64 = !tags.skip_to("appendeddata", 0)?.is("encoding", "raw");
        tags.0.skip_until(b'_')?;
        let offset = fields.list("offset")?.first().copied().unwrap_or(0);
        tags.0.pass_over(offset)?;
    }
    let mut data = if is_base64 {
        sequential(Box::new(Base64 { text: UntilTag(tags.0), ready: Default::default() }))
    } else {
        tags.0
    };
    let word = if file.is("header_type", "UInt64") { 8 } else { 4 };
    let mut number = || {
        let mut bytes = [0; 8];
        data.read_exact(if big_endian { &mut bytes[8 - word..] } else { &mut bytes[..word] })?;
        io::Result::Ok(if big_endian { u64::from_be_bytes(bytes) } else { u64::from_le_bytes(bytes) })
    };
    match file.get("compressor").unwrap_or_default() {
        "" => {
            let size = number()?;
            array.check_size(size)?;
            array.check_size(array.read(&mut *data, canvas)?)
        }
        name if name.eq_ignore_ascii_case("vtkZLibDataCompressor") => {
            let (count, _, _) = (number()?, number()?, number()?);
            let sizes = (0..count).map(|_| number()).collect::<io::Result<Vec<_>>>()?.into_iter();
            let block = ZlibDecoder::new((data as Box<dyn Read>).take(0));
            array.read_all(sequential(Box::new(ZlibBlocks { block, sizes, is_open: false })), None, canvas)
        }
        name => fail!("{name} is not supported: save it with zlib or no compression"),
    }
}

/// The place among the `DataArray`s of the one that is the image, whether it is cell data, and its attributes.
fn choose_array(tags: &mut Tags, wanted: Option<&str>) -> ReadResult<(usize, bool, Header)> {
    let (mut arrays, mut section, mut count, mut pieces) = (Vec::new(), None, 0, 0);
    while let Some((name, fields)) = tags.next()? {
        match name.as_str() {
            "celldata" | "pointdata" => section = Some(name == "celldata"),
            "/celldata" | "/pointdata" => section = None,
            "piece" => pieces += 1,
            "dataarray" => {
                let is_scalar = fields.get("NumberOfComponents").is_none_or(|count| count == "1");
                arrays.extend(section.filter(|_| is_scalar).map(|is_cells| (count, is_cells, fields)));
                count += 1;
            }
            "/imagedata" => break,
            _ => {}
        }
    }
    if pieces > 1 {
        fail!("it is in {pieces} pieces: save it as one");
    }
    let names: Vec<_> = arrays.iter().map(|(.., fields)| fields.get("Name").unwrap_or_default().to_string()).collect();
    match names.iter().position(|name| Some(name.as_str()) == wanted).or((names.len() == 1).then_some(0)) {
        Some(chosen) => Ok(arrays.swap_remove(chosen)),
        None if names.is_empty() => fail!("it has no array with one value a voxel, or is truncated"),
        None => fail!("it has several arrays: choose with --member one of {}", names.join(", ")),
    }
}

/// The text up to the next tag.
struct UntilTag(Box<dyn BufRead>);

impl Read for UntilTag {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let ahead = self.0.fill_buf()?;
        let count = ahead.iter().take(buffer.len()).take_while(|&&byte| byte != b'<').count();
        self.0.read(&mut buffer[..count])
    }
}

/// Decodes base64 in which, as VTK writes it, padding may also end a header in the middle.
struct Base64 {
    text: UntilTag,
    ready: std::collections::VecDeque<u8>,
}

impl Read for Base64 {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut letters = Vec::new();
        while self.ready.is_empty() {
            let wanted = if letters.is_empty() { 4096 } else { 1 };
            if self.text.by_ref().take(wanted).read_to_end(&mut letters)? == 0 {
                break;
            }
            letters.retain(|letter| !letter.is_ascii_whitespace());
            if letters.len().is_multiple_of(4) {
                for group in letters.chunks(4) {
                    let mut bytes = [0; 3];
                    let count = STANDARD
                        .decode_slice(group, &mut bytes)
                        .map_err(|_| io::Error::other("its base64 is damaged"))?;
                    self.ready.extend(&bytes[..count]);
                }
                letters.clear();
            }
        }
        self.ready.read(buffer)
    }
}

/// Blocks that were compressed one by one, read as one stream.
struct ZlibBlocks {
    block: ZlibDecoder<io::Take<Box<dyn Read>>>,
    sizes: std::vec::IntoIter<u64>,
    is_open: bool,
}

impl Read for ZlibBlocks {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = if self.is_open { self.block.read(buffer)? } else { 0 };
            if count > 0 || buffer.is_empty() {
                return Ok(count);
            }
            let Some(size) = self.sizes.next() else { return Ok(0) };
            let mut data = self.block.reset((Box::new(io::empty()) as Box<dyn Read>).take(0));
            io::copy(&mut data, &mut io::sink())?;
            data.set_limit(size);
            self.block.reset(data);
            self.is_open = true;
        }
    }
}
