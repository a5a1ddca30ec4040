//! VTK XML image data: ASCII, base64 or raw, inline or appended, plain or zlib-compressed.
//!
//! The `vtkio` crate (0.6) holds whole arrays in memory, and refuses raw data with zlib, one of the seven tested forms.

use super::{
    array::Array,
    canvas::Canvas,
    choice,
    failure::{ReadResult, fail},
    request::Request,
    source::{Source, Stream, sequential},
    spacing::Spacing,
    text::{self, HEADER_BYTES, Header, Until, attributes},
    values::DataType,
};
use base64::{Engine, engine::general_purpose::STANDARD};
use flate2::read::ZlibDecoder;
use std::io::{self, BufRead, Read};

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
    let (index, is_cells, fields) = choose_array(&mut tags, canvas.request)?;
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
    let array = Array::plain(shape, data_type);
    canvas.begin(if is_cells { "VTK cell data" } else { "VTK point data" }, shape)?;
    let turn: Vec<f64> = image.list("Direction").unwrap_or_default();
    canvas.file.spacing = Spacing::new(image.list("Spacing")?, &[], "Spacing")
        .map(|spacing| spacing.along(&[0, 1, 2].map(|column| turn.iter().skip(column).step_by(3).copied().collect())));

    let mut tags = Tags(source.stream()?);
    tags.skip_to("imagedata", 0)?;
    tags.skip_to("dataarray", index)?;
    if fields.is("format", "ascii") {
        return array.read_text(io::BufReader::new(Until(tags.0, b'<')), canvas);
    }
    let mut is_base64 = true;
    if fields.is("format", "appended") {
        is_base64 = !tags.skip_to("appendeddata", 0)?.is("encoding", "raw");
        tags.0.skip_until(b'_')?;
        let offset = fields.list("offset")?.first().copied().unwrap_or(0);
        tags.0.pass_over(offset)?;
    }
    let mut data = if is_base64 {
        sequential(Box::new(Base64 { text: Until(tags.0, b'<'), ready: Default::default() }))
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
            array.read(&mut *data, canvas)
        }
        name if name.eq_ignore_ascii_case("vtkZLibDataCompressor") => {
            let (count, block_size, _) = (number()?, number()?, number()?);
            let sizes = (0..count).map(|_| number()).collect::<io::Result<Vec<_>>>()?.into_iter();
            let blocks = ZlibBlocks { data, sizes, block_size, block: Default::default() };
            array.read_all(Box::new(blocks), None, canvas)
        }
        name => fail!("{name} is not supported: save it with zlib or no compression"),
    }
}

/// The place among the `DataArray`s of the one that is the image, whether it is cell data, and its attributes.
fn choose_array(tags: &mut Tags, request: &Request) -> ReadResult<(usize, bool, Header)> {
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
    Ok(arrays.swap_remove(choice::array(&names, request)?))
}

/// Decodes base64 in which, as VTK writes it, padding may also end a header in the middle.
struct Base64 {
    text: Until,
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

/// Blocks that were compressed one by one, read as one stream. Those that are passed over are not unpacked.
struct ZlibBlocks {
    data: Box<dyn Stream>,
    /// The packed size of each block that is still to come, and the unpacked size of all but the last.
    sizes: std::vec::IntoIter<u64>,
    block_size: u64,
    block: io::Cursor<Vec<u8>>,
}

impl BufRead for ZlibBlocks {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.block.fill_buf()?.is_empty()
            && let Some(size) = self.sizes.next()
        {
            let (mut packed, mut block) = (self.data.by_ref().take(size), Vec::new());
            ZlibDecoder::new(&mut packed).take(self.block_size.saturating_add(1)).read_to_end(&mut block)?;
            if self.sizes.len() > 0 && block.len() as u64 != self.block_size {
                return Err(io::Error::other("it is truncated or damaged: a block has the wrong size"));
            }
            io::copy(&mut packed, &mut io::sink())?;
            self.block = io::Cursor::new(block);
        }
        self.block.fill_buf()
    }

    fn consume(&mut self, count: usize) {
        self.block.consume(count);
    }
}

impl Read for ZlibBlocks {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.fill_buf()?;
        self.block.read(buffer)
    }
}

impl Stream for ZlibBlocks {
    fn pass_over(&mut self, count: u64) -> io::Result<u64> {
        let mut passed = io::copy(&mut self.block.by_ref().take(count), &mut io::sink())?;
        while count - passed >= self.block_size.max(1)
            && self.sizes.len() > 1
            && let Some(size) = self.sizes.next()
        {
            self.data.pass_over(size)?;
            passed += self.block_size;
        }
        Ok(passed + io::copy(&mut self.take(count - passed), &mut io::sink())?)
    }
}
