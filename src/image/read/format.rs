//! Tells a format by a file's content.

use super::{
    bitmap,
    failure::ReadResult,
    request::Request,
    source::{Packing, Source},
    text,
    values::DataType,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Format {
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
    pub fn of(source: &Source, request: &Request) -> ReadResult<Self> {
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
