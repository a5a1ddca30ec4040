//! NIfTI-1, NIfTI-2 and Analyze 7.5, in one file or as `.hdr` and `.img`. The first index is x.
//!
//! The `nifti` crate holds whole volumes in memory, and what is needed of the header is a few fields.

use super::{
    array::Array,
    canvas::Canvas,
    failure::{ReadResult, fail},
    layout::Layout,
    packing::Packing,
    siblings::Siblings,
    source::Source,
    spacing::Spacing,
    values::DataType,
};

/// Where a field lies, and its type.
type Field = (usize, &'static str);

/// The fields of one version of the header.
struct Version {
    size: usize,
    magic: usize,
    sides: Field,
    type_code: Field,
    /// The sign of the orientation, then a voxel's sides.
    spacing: Field,
    data_start: Field,
    scale: Field,
    units: Field,
    affine_code: Field,
    affine: Field,
}

const VERSIONS: [Version; 2] = [
    Version {
        size: 348,
        magic: 344,
        sides: (40, "i16"),
        type_code: (70, "i16"),
        spacing: (76, "f32"),
        data_start: (108, "f32"),
        scale: (112, "f32"),
        units: (123, "u8"),
        affine_code: (254, "i16"),
        affine: (280, "f32"),
    },
    Version {
        size: 540,
        magic: 4,
        sides: (16, "i64"),
        type_code: (12, "i16"),
        spacing: (104, "f64"),
        data_start: (168, "i64"),
        scale: (176, "f64"),
        units: (500, "i32"),
        affine_code: (348, "i32"),
        affine: (400, "f64"),
    },
];

pub(super) struct Header<'a> {
    bytes: &'a [u8],
    version: &'static Version,
    big_endian: bool,
}

impl<'a> Header<'a> {
    /// A header starts with its own size, in its own byte order.
    pub fn of(bytes: &'a [u8]) -> Option<Self> {
        let headers =
            VERSIONS.iter().flat_map(|version| [false, true].map(|big_endian| Self { bytes, version, big_endian }));
        headers.filter(|header| bytes.len() >= header.version.size).find(|header| {
            let ([size], [count]) = (header.numbers((0, "i32")), header.numbers(header.version.sides));
            size == header.version.size as f64 && (1.0..=7.0).contains(&count)
        })
    }

    fn numbers<const N: usize>(&self, (start, name): Field) -> [f64; N] {
        let (data_type, mut values) = (DataType::named(name, self.big_endian).unwrap_or(DataType::U8), Vec::new());
        data_type.decode(&self.bytes[start..start + N * data_type.bytes], &mut values);
        std::array::from_fn(|index| values[index])
    }

    /// `+` for NIfTI in one file, `i` for NIfTI in two, and none for Analyze.
    fn kind(&self) -> Option<u8> {
        match self.bytes[self.version.magic..] {
            [b'n', kind @ (b'+' | b'i'), b'1' | b'2', 0, ..] => Some(kind),
            _ => None,
        }
    }

    /// The type of a value, and the number of colours.
    fn data_type(&self) -> ReadResult<(DataType, usize)> {
        let [code] = self.numbers(self.version.type_code);
        let (name, colours) = match code as i32 {
            2 => ("u8", 1),
            4 => ("i16", 1),
            8 => ("i32", 1),
            16 => ("f32", 1),
            64 => ("f64", 1),
            128 => ("u8", 3),
            256 => ("i8", 1),
            512 => ("u16", 1),
            768 => ("u32", 1),
            1024 => ("i64", 1),
            1280 => ("u64", 1),
            2304 => ("u8", 4),
            _ => ("", 0),
        };
        let found = DataType::named(name, self.big_endian);
        Ok((
            found.ok_or_else(|| format!("NIfTI's data type {code} is not supported: save integers or real numbers"))?,
            colours,
        ))
    }

    fn spacing(&self) -> Option<Spacing> {
        let ([_, sides @ ..], [units]) = (self.numbers::<4>(self.version.spacing), self.numbers(self.version.units));
        let unit = ["m", "mm", "um"].get((units as usize & 7).wrapping_sub(1)).filter(|_| self.kind().is_some());
        let spacing = Spacing::new(sides.into(), &Vec::from_iter(unit.copied()), "pixdim")?;
        if self.kind().is_none() || self.numbers(self.version.affine_code) == [0.0] {
            return Some(spacing);
        }
        let affine = self.numbers::<12>(self.version.affine);
        Some(spacing.along(&[0, 1, 2].map(|column| (0..3).map(|row| affine[4 * row + column]).collect())))
    }
}

/// The name of the header that goes with the values of a pair.
pub(super) fn header_name(values: &Source) -> Option<String> {
    let name = values.file_name();
    name.to_ascii_lowercase().rfind(".img").map(|end| format!("{}.hdr", &name[..end]))
}

pub(super) fn read(source: &Source, siblings: &Siblings, canvas: &mut Canvas) -> ReadResult<()> {
    let bytes = source.head(540)?;
    let header = Header::of(&bytes).ok_or("the NIfTI header is damaged")?;
    let ([count, sides @ ..], (data_type, colours)) = (header.numbers::<8>(header.version.sides), header.data_type()?);
    let [nx, ny, nz, frames, channels, 1, 1] =
        std::array::from_fn(|index| if index < count as usize { sides[index] as usize } else { 1 })
    else {
        fail!("it has {count} dimensions, but an image has two or three");
    };
    let mut array = Array::new(Layout::of_voxels([nx, ny, nz], colours, frames, canvas)?, data_type);
    array.layout.push_channels(channels, canvas)?;
    canvas.begin(if header.kind().is_some() { "NIfTI" } else { "Analyze" }, [nx, ny, nz])?;
    canvas.file.spacing = header.spacing();
    let scale @ [factor, offset] = header.numbers(header.version.scale);
    if header.kind().is_some() && factor.is_normal() && offset.is_finite() && scale != [1.0, 0.0] {
        array.scale = Some(scale);
        canvas.file.note(format!(
            "values are the stored ones times {}, plus {}, as the header says",
            factor as f32, offset as f32
        ));
    }

    let [start] = header.numbers(header.version.data_start).map(|start| start as u64);
    if header.kind() == Some(b'+') {
        return read_data(&array, source, start.max(header.version.size as u64 + 4), canvas);
    }
    let name = source.file_name();
    let stem = &name[..name.to_ascii_lowercase().rfind(".hdr").unwrap_or(name.len())];
    let data = siblings.find(source, &format!("{stem}.img"))?;
    match Packing::of(&data.head(8)?).filter(|_| data.size() < array.bytes().ok()) {
        Some(packing) => read_data(&array, &data.tail(0, packing)?, start, canvas),
        None => read_data(&array, &data, start, canvas),
    }
}

fn read_data(array: &Array, data: &Source, start: u64, canvas: &mut Canvas) -> ReadResult<()> {
    let mut stream = data.stream()?;
    stream.pass_over(start)?;
    array.read_all(stream, data.size().map(|size| size.saturating_sub(start)), canvas)
}
