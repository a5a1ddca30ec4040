//! Avizo and Amira lattices (`.am`): binary, ASCII, HxZip or HxByteRLE.

use super::{
    array::Array,
    canvas::Canvas,
    choice,
    failure::{ReadResult, fail},
    layout::Layout,
    packing::Packing,
    source::Source,
    spacing::Spacing,
    text::{self, Until},
    values::DataType,
};
use std::{
    collections::HashMap,
    io::{BufRead, BufReader},
};

pub(super) fn is_avizo(lower_case_head: &str) -> bool {
    lower_case_head
        .trim_start()
        .strip_prefix('#')
        .is_some_and(|rest| ["amiramesh", "avizo"].iter().any(|name| rest.trim_start().starts_with(name)))
}

/// An array that the header declares, as in `Lattice { byte[3] Name } @1(HxZip,1234)`.
struct Section {
    /// What it has a value for each of.
    location: String,
    type_name: String,
    channels: usize,
    name: String,
    /// The line that comes before its data.
    mark: String,
    /// The name of its compression, and its compressed size.
    encoding: Option<(String, u64)>,
}

impl Section {
    fn parse(line: &str) -> Option<Self> {
        let (location, rest) = line.split_once('{')?;
        let (content, rest) = rest.split_once('}')?;
        let (kind, name) = content.trim().rsplit_once(char::is_whitespace)?;
        let (type_name, channels) = kind.split_once('[').unwrap_or((kind, "1"));
        let mut words = rest.split(['=', '(', ',', ')']).map(str::trim).filter(|word| !word.is_empty());
        Some(Self {
            location: location.trim().to_lowercase(),
            type_name: type_name.trim().to_lowercase(),
            channels: channels.trim_matches([']', ' ']).parse().ok()?,
            name: name.into(),
            mark: words.next().filter(|mark| mark.starts_with('@'))?.into(),
            encoding: match words.next() {
                Some(name) => Some((name.to_lowercase(), words.next()?.parse().ok()?)),
                None => None,
            },
        })
    }

    fn data_type(&self, big_endian: bool) -> ReadResult<DataType> {
        let name = match self.type_name.as_str() {
            "byte" | "ubyte" => "u8",
            "sbyte" => "i8",
            name => name,
        };
        Ok(DataType::named(name, big_endian).ok_or_else(|| format!("values of type {name} are not supported"))?)
    }
}

pub(super) fn read(source: &Source, canvas: &mut Canvas) -> ReadResult<()> {
    let source = source.plain()?;
    let (mut header, mut sizes, mut sections) = (String::new(), HashMap::<_, Vec<usize>>::new(), Vec::new());
    let (mut mark, mut start) = (String::new(), 0);
    for (line, next) in text::lines(&source)? {
        if line.starts_with('@') {
            (mark, start) = (line, next as u64);
            break;
        }
        let mut words = line.split_whitespace();
        if words.next().is_some_and(|word| word.eq_ignore_ascii_case("define")) {
            let location = words.next().unwrap_or_default().to_lowercase();
            sizes.insert(location, words.map_while(|side| side.parse().ok()).collect());
        }
        sections.extend(Section::parse(&line));
        header += &(line + "\n");
    }
    let shape = match sizes.get("lattice").map(Vec::as_slice) {
        Some(&[nx, ny]) => [nx, ny, 1],
        Some(&[nx, ny, nz]) => [nx, ny, nz],
        _ => fail!("the Avizo file has no lattice of voxels: in Avizo, convert its mesh or graph to a label field"),
    };
    if let Some(kind) = parameter(&header, "CoordType").next().filter(|kind| !kind.eq_ignore_ascii_case("uniform")) {
        fail!("its coordinates are {kind}, not uniform: resample it in Avizo");
    }
    let lattices: Vec<_> = sections.iter().filter(|section| section.location == "lattice").collect();
    let names: Vec<_> = lattices.iter().map(|section| section.name.clone()).collect();
    let chosen = lattices[choice::array(&names, canvas.request)?];

    let first_line = header.trim_start().lines().next().unwrap_or_default().to_uppercase();
    let (is_text, big_endian) = (!first_line.contains("BINARY"), !first_line.contains("LITTLE"));
    let array = Array::new(Layout::of_voxels(shape, chosen.channels, 1, canvas)?, chosen.data_type(big_endian)?);
    canvas.begin("Avizo", shape)?;
    canvas.file.spacing = spacing(&header, shape);

    let size =
        |section: &Section| -> ReadResult<u64> {
            let sides = sizes.get(&section.location).into_iter().flatten().chain([&section.channels]);
            match &section.encoding {
                _ if is_text => Ok(0),
                Some((_, size)) => Ok(*size),
                None => Ok(sides
                    .fold(section.data_type(big_endian)?.bytes as u64, |size, &side| size.saturating_mul(side as u64))),
            }
        };
    while mark != chosen.mark {
        let section = sections.iter().find(|section| section.mark == mark);
        let section =
            section.ok_or_else(|| format!("the Avizo file is truncated or damaged: it has no {}", chosen.mark))?;
        start = start.saturating_add(size(section)?);
        let (mut rest, mut line) = (source.tail(start, Packing::Plain)?.stream()?, vec![b'@']);
        start += (rest.skip_until(b'@')? + rest.read_until(b'\n', &mut line)?) as u64;
        mark = if line.len() > 1 { text::decode(&line).trim().into() } else { String::new() };
    }
    if is_text {
        return array.read_text(BufReader::new(Until(source.tail(start, Packing::Plain)?.stream()?, b'@')), canvas);
    }
    let packing = match chosen.encoding.as_ref().map(|(name, _)| name.as_str()) {
        None => Packing::Plain,
        Some("hxzip") => Packing::Zlib,
        Some("hxbyterle") => Packing::ByteRuns,
        Some(name) => fail!("the encoding {name} is not supported: save it from Avizo as binary, ZIP or RLE"),
    };
    array.read_all(source.part(start, size(chosen)?, packing)?.stream()?, None, canvas)
}

/// The words after the last mention of a parameter.
fn parameter<'a>(header: &'a str, name: &'a str) -> impl Iterator<Item = &'a str> {
    let words: Vec<_> = header
        .split(|letter: char| letter.is_whitespace() || ",{}".contains(letter))
        .filter(|word| !word.is_empty())
        .collect();
    let start = words.iter().rposition(|word| word.eq_ignore_ascii_case(name)).map_or(words.len(), |at| at + 1);
    words.into_iter().skip(start).map(|word| word.trim_matches('"'))
}

/// The bounding box runs from the centre of the first voxel to that of the last.
fn spacing(header: &str, shape: [usize; 3]) -> Option<Spacing> {
    let bounds: Vec<f64> = parameter(header, "BoundingBox").take(6).map_while(|bound| bound.parse().ok()).collect();
    let sides = bounds
        .chunks_exact(2)
        .zip(shape)
        .map(|(ends, side)| f64::from(((ends[1] - ends[0]) / (side - 1) as f64) as f32));
    let units = header.split_once("Units").and_then(|(_, rest)| rest.split('}').next()).unwrap_or_default();
    Spacing::new(sides.collect(), &Vec::from_iter(parameter(units, "Coordinates").next()), "BoundingBox")
}
