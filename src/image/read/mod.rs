//! From a file, folder or archive to a segmented image. Formats are told by their content.

mod bitmap;
mod canvas;
mod census;
mod collection;
mod headers;
mod raw;
mod source;
mod text;
mod tiff;
mod vti;

pub(crate) use raw::DataType;

use super::{Pores, Ranks, units};
use crate::{Error, Result};
use canvas::Canvas;
use collection::Siblings;
use source::{Packing, Source};
use std::{io, ops::Range, path::Path};

/// A reader's result. The error is only a cause, to which callers add the file's name.
type Outcome<T> = std::result::Result<T, Box<dyn std::error::Error>>;

macro_rules! fail {
    ($($message:tt)*) => {
        return Err(format!($($message)*).into())
    };
}
use fail;

/// Which stored values are pore.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Rule {
    Among(Vec<f64>),
    Below(f64),
    Not(Box<Rule>),
}

impl Rule {
    fn is_pore(&self, value: f64) -> bool {
        match self {
            Self::Among(values) => values.iter().any(|&wanted| is_same(value, wanted)),
            Self::Below(threshold) => value < *threshold && !is_same(value, *threshold),
            Self::Not(rule) => !rule.is_pore(value),
        }
    }
}

/// Whether a stored value is the one that the user typed, perhaps in single precision.
fn is_same(stored: f64, typed: f64) -> bool {
    stored == typed || stored == f64::from(typed as f32) && stored.fract() != 0.0
}

/// How to read an image.
#[derive(Clone, Debug, Default)]
pub(crate) struct Request {
    /// Without one, reading fails with a list of the values.
    pub rule: Option<Rule>,
    /// Along each axis, the first voxel to keep and the first to drop after those.
    pub crop: [(usize, Option<usize>); 3],
    pub shape: Option<[usize; 3]>,
    pub data_type: Option<DataType>,
    /// The file of an archive or folder, or the array of a file, where there are several.
    pub member: Option<String>,
    /// The bytes that this rank may take.
    pub memory: Option<f64>,
}

/// What a header says of a voxel's sides.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Spacing {
    pub sides: Vec<f64>,
    pub unit: Option<String>,
    /// The header's name for it.
    pub key: &'static str,
}

impl Spacing {
    fn new(sides: Vec<f64>, unit: Option<&str>, key: &'static str) -> Option<Self> {
        let sides: Vec<f64> = sides.into_iter().map(f64::abs).filter(|side| side.is_normal()).collect();
        (!sides.is_empty()).then(|| Self { sides, unit: unit.map(|unit| unit.trim_matches('"').into()), key })
    }

    /// Whether the sides along the first `dimensions` axes agree, but for rounding.
    pub fn is_cubic(&self, dimensions: usize) -> bool {
        self.sides.iter().take(dimensions).all(|side| (side / self.sides[0] - 1.0).abs() < 1e-3)
    }

    /// The first side in metres, if the header gives a metric unit.
    pub fn metres(&self) -> Option<f64> {
        units::metres(self.sides[0], self.unit.as_deref()?)
    }
}

/// What a file said of its image.
#[derive(Debug)]
pub(crate) struct Metadata {
    pub format: String,
    /// The shape before the crop.
    pub whole_shape: [usize; 3],
    pub crop: [Range<usize>; 3],
    pub spacing: Option<Spacing>,
    /// Choices that were made for the user, and doubts.
    pub notes: Vec<String>,
}

/// Reads an image. Collective: every rank streams the file, and keeps only its slab.
pub(crate) fn read(path: &Path, request: &Request, ranks: &dyn Ranks) -> Result<(Pores, Metadata)> {
    let mut canvas = Canvas::new(request, ranks.rank(), ranks.size());
    let outcome = read_path(path, &mut canvas).map_err(|error| {
        let cause = error.downcast_ref().or(match error.downcast_ref() {
            Some(::tiff::TiffError::IoError(cause)) => Some(cause),
            _ => None,
        });
        let is_cut = cause.is_some_and(|cause: &io::Error| cause.kind() == io::ErrorKind::UnexpectedEof);
        format!("{}: {}{error}", path.display(), if is_cut { "it is truncated: " } else { "" })
    });
    // One rank may see another file system than the others.
    let failures = ranks.all_gather((outcome.err().unwrap_or_default().replace('\0', " ") + "\0").as_bytes());
    if let Some(message) = failures.split(|&byte| byte == 0).find(|message| !message.is_empty()) {
        return Err(Error::Input(String::from_utf8_lossy(message).into()));
    }
    let Canvas { pores, slab, census, mut notes, format, shape, crop, spacing, .. } = canvas;
    let pores = pores.shared(slab, ranks);
    let name = format!("{} ({format}, {})", path.display(), super::shape_text(shape));
    let refusal = match &request.rule {
        _ if census.has_nan => format!("{name} has values that are not numbers (NaN): replace them"),
        None => format!("say which voxels of {name} are pore, with --pore or --threshold.\n{}", census.advice()),
        Some(_) if pores.count() == 0 => format!("{name} is all solid: no voxel is pore.\n{}", census.advice()),
        Some(rule) => {
            if let Rule::Among(values) = rule {
                let missing = values.iter().filter(|&&value| census.lacks(value));
                notes.extend(missing.map(|value| format!("no voxel has the pore value {value}")));
                if census.is_greyscale() {
                    notes.push(
                        "the image has many values, and --pore takes only the exact ones: see --threshold".into(),
                    );
                }
            }
            return Ok((pores, Metadata { format, whole_shape: shape, crop, spacing, notes }));
        }
    };
    Err(Error::Input(refusal))
}

fn read_path(path: &Path, canvas: &mut Canvas) -> Outcome<()> {
    if path.is_dir() {
        return collection::read(&collection::list_folder(path)?, &Siblings::Disk, 0, canvas);
    }
    read_file(&Source::file(path)?, &Siblings::Disk, 0, canvas)
}

fn read_file(source: &Source, siblings: &Siblings, depth: usize, canvas: &mut Canvas) -> Outcome<()> {
    if depth > 6 {
        fail!("archives are nested too deeply");
    }
    let format = Format::of(source, canvas.request)?;
    let mut unpack = |members: Vec<Source>| collection::read(&members, &Siblings::Archive(&members), depth, canvas);
    match format {
        Format::Zip => unpack(source.zip_members()?),
        Format::Tar => unpack(source.tar_members()?),
        Format::Gzip => read_file(&source.tail(0, Packing::Gzip)?, siblings, depth + 1, canvas),
        Format::Tiff => tiff::read(source, canvas),
        Format::Png => bitmap::read_png(source, canvas),
        Format::Bmp => bitmap::read_bmp(source, canvas),
        Format::Npy => headers::read_npy(source, canvas),
        Format::MetaImage => headers::read_meta_image(&text::narrowed(source)?, siblings, canvas),
        Format::Nrrd => headers::read_nrrd(&text::narrowed(source)?, siblings, canvas),
        Format::Vti => vti::read(&text::narrowed(source)?, canvas),
        Format::Numbers => raw::read_bare(&text::narrowed(source)?, true, canvas),
        Format::Raw => raw::read_bare(source, false, canvas),
        Format::Empty => fail!("the file is empty"),
        Format::Foreign(name) => fail!("it is {name}, which is not supported: convert it to TIFF, NumPy or raw"),
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Format {
    Zip,
    Tar,
    Gzip,
    Tiff,
    Png,
    Bmp,
    Npy,
    MetaImage,
    Nrrd,
    Vti,
    Numbers,
    Raw,
    Empty,
    Foreign(&'static str),
}

impl Format {
    fn of(source: &Source, request: &Request) -> Outcome<Self> {
        let head = source.head(4096)?;
        let text = text::decode(&head).to_lowercase();
        let has_key = |key: &str| {
            text.split(['\r', '\n']).any(|line| line.split_once('=').is_some_and(|(name, _)| name.trim() == key))
        };
        // Short signatures and digits can be raw values by chance, but hardly in a file of just the declared size.
        let raw_size = request.shape.map(|shape| {
            shape.iter().fold(request.data_type.unwrap_or(DataType::U8).bytes as u64, |size, &side| {
                size.saturating_mul(side as u64)
            })
        });
        let fits_raw = raw_size.is_some() && raw_size == source.size();
        Ok(match head[..] {
            [] => Self::Empty,
            [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => Self::Zip,
            [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..] => Self::Tiff,
            [0x89, b'P', b'N', b'G', ..] => Self::Png,
            [0x93, b'N', b'U', b'M', b'P', b'Y', ..] => Self::Npy,
            _ if bitmap::is_bmp(&head) => Self::Bmp,
            _ if head.get(257..262) == Some(b"ustar") => Self::Tar,
            _ if text.trim_start().starts_with("nrrd") => Self::Nrrd,
            _ if text.contains("<vtkfile") => Self::Vti,
            _ if ["dimsize", "ndims", "elementdatafile"].into_iter().any(has_key) => Self::MetaImage,
            [0x1f, 0x8b, 8, 0..32, ..] if !fits_raw || source.tail(0, Packing::Gzip)?.head(64).is_ok() => Self::Gzip,
            _ if fits_raw => Self::Raw,
            [0xff, 0xd8, 0xff, ..] => Self::Foreign("a JPEG"),
            [b'G', b'I', b'F', b'8', ..] => Self::Foreign("a GIF"),
            [0x89, b'H', b'D', b'F', ..] => Self::Foreign("HDF5"),
            [b'B', b'Z', b'h', ..] | [0xfd, b'7', b'z', b'X', b'Z', ..] | [b'7', b'z', 0xbc, 0xaf, ..] => {
                Self::Foreign("packed by bzip2, xz or 7-Zip")
            }
            _ if text.starts_with("# vtk datafile") => Self::Foreign("legacy VTK"),
            _ if text.starts_with("matlab") => Self::Foreign("a MATLAB file"),
            _ if text::is_numbers(&text) => Self::Numbers,
            _ => Self::Raw,
        })
    }
}

/// Refuses to allocate for more pixels than a file of `size` bytes could hold in any compression.
fn check_buffer(bytes: usize, size: u64) -> Outcome<()> {
    if bytes as u64 > size.saturating_mul(4096).clamp(1 << 26, 1 << 34) {
        fail!(
            "its header claims {bytes} bytes of pixels, which is too large for a file of {size}: it is truncated or damaged"
        );
    }
    Ok(())
}
