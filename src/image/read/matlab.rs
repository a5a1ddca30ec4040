//! MATLAB files of versions 5 to 7, plain or compressed. Version 7.3 is HDF5.
//!
//! The `matfile` crate holds every array of a file in memory.

use super::{
    array::Array,
    canvas::Canvas,
    choice,
    failure::{ReadResult, fail},
    layout::Layout,
    packing::Packing,
    request::Order,
    source::{Source, Stream},
    text,
    values::DataType,
};
use std::io::Read;

const HEADER_BYTES: u64 = 128;
/// The kinds of element that hold a variable.
const MATRIX: u32 = 14;
const COMPRESSED: u32 = 15;
/// The type of each kind of element that holds numbers.
const TYPES: [&str; 14] = ["", "i8", "u8", "i16", "u16", "i32", "u32", "f32", "", "f64", "", "", "i64", "u64"];
const COMPLEX: u32 = 0x800;

/// Elements, each a tag that gives its kind and size, and then its bytes.
struct Elements {
    data: Box<dyn Stream>,
    big_endian: bool,
}

/// A variable of real numbers, whose values come next in its elements.
struct Variable {
    name: String,
    sides: Vec<usize>,
}

impl Elements {
    fn word(&mut self) -> ReadResult<u32> {
        let mut bytes = [0; 4];
        self.data.read_exact(&mut bytes)?;
        Ok(if self.big_endian { u32::from_be_bytes(bytes) } else { u32::from_le_bytes(bytes) })
    }

    /// An element's kind, its size, and the padding after it. A small one has both numbers in one word.
    fn tag(&mut self) -> ReadResult<(u32, u64, u64)> {
        let word = self.word()?;
        let (kind, size, unit) = if word >> 16 == 0 { (word, self.word()?, 8) } else { (word & 0xffff, word >> 16, 4) };
        Ok((kind, size.into(), u64::from(size).next_multiple_of(unit) - u64::from(size)))
    }

    fn bytes(&mut self) -> ReadResult<Vec<u8>> {
        let ((_, size, padding), mut bytes) = (self.tag()?, Vec::new());
        self.data.by_ref().take(size.min(text::HEADER_BYTES)).read_to_end(&mut bytes)?;
        self.data.pass_over(padding)?;
        Ok(bytes)
    }

    fn words(&mut self) -> ReadResult<Vec<u32>> {
        let word = if self.big_endian { u32::from_be_bytes } else { u32::from_le_bytes };
        Ok(self.bytes()?.as_chunks().0.iter().map(|&bytes| word(bytes)).collect())
    }

    fn variable(&mut self) -> ReadResult<Option<Variable>> {
        let is_matrix = matches!(self.tag()?, (MATRIX, 1.., _));
        // Classes 6 to 15 are the numeric ones. A logical array is one of them, with a flag.
        if !is_matrix
            || !self.words()?.first().is_some_and(|flags| (6..=15).contains(&(flags & 0xff)) && flags & COMPLEX == 0)
        {
            return Ok(None);
        }
        let sides = self.words()?.into_iter().map(|side| side as usize).collect();
        Ok(Some(Variable { sides, name: text::decode(&self.bytes()?) }))
    }
}

pub(super) fn read(source: &Source, canvas: &mut Canvas) -> ReadResult<()> {
    let source = source.plain()?;
    let big_endian = match source.head(HEADER_BYTES)?.get(126..) {
        Some(b"IM") => false,
        Some(b"MI") => true,
        _ => fail!("the MATLAB header is truncated or damaged"),
    };
    let open = |part: &Source| part.stream().map(|data| Elements { data, big_endian });
    let (mut start, mut parts, mut arrays) = (HEADER_BYTES, Vec::new(), Vec::new());
    while Some(start + 8) <= source.size() {
        let (kind, size, _) = open(&source.part(start, 8, Packing::Plain)?)?.tag()?;
        let part = match kind {
            COMPRESSED => source.part(start + 8, size, Packing::Zlib)?,
            _ => source.part(start, 8 + size, Packing::Plain)?,
        };
        start += 8 + size;
        if let Some(Variable { name, sides }) = open(&part)?.variable()? {
            arrays.push((name, sides));
            parts.push(part);
        }
    }
    let chosen = choice::image(&arrays, canvas).map_err(|error| {
        if arrays.is_empty() {
            format!("{error}: take it out of its struct, cell or sparse matrix").into()
        } else {
            error
        }
    })?;
    let ((name, sides), mut elements) = (&arrays[chosen], open(&parts[chosen])?);
    elements.variable()?;
    // MATLAB stores whole numbers in the narrowest type that holds them.
    let (kind, size, _) = elements.tag()?;
    let data_type = TYPES.get(kind as usize).and_then(|name| DataType::named(name, big_endian));
    let array =
        Array::new(Layout::guess(sides, Order::MATLAB, canvas)?, data_type.ok_or("the MATLAB file is damaged")?);
    let format = format!("MATLAB {name}, {}", canvas.order(Order::MATLAB).as_in_matlab());
    canvas.begin(&format, array.shape())?;
    array.check_size(size)?;
    array.read(&mut *elements.data, canvas)?;
    // A checksum comes after the padding.
    elements.data.pass_over(if canvas.reads_to_end() { 16 } else { 0 })?;
    Ok(())
}
