//! Tells a format by a file's content.

use super::{
    avizo, bitmap,
    failure::ReadResult,
    foreign::{self, Foreign},
    hdf5, nifti,
    packing::Packing,
    raw,
    request::Request,
    source::Source,
    text,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Format {
    Zip,
    Tar,
    Packed(Packing),
    Tiff,
    Png,
    Jpeg,
    Bmp,
    Npy,
    MetaImage,
    Nrrd,
    Vti,
    Avizo,
    Nifti,
    Hdf5,
    Matlab,
    Numbers,
    Raw,
    Empty,
    Foreign(Foreign),
}

impl Format {
    pub fn of(source: &Source, request: &Request) -> ReadResult<Self> {
        let head = source.head(4096)?;
        let text = text::decode(&head).to_lowercase();
        let has_key = |key: &str| {
            text.split(['\r', '\n']).any(|line| line.split_once('=').is_some_and(|(name, _)| name.trim() == key))
        };
        // Short signatures and digits can be raw values by chance, but hardly in a file of just the declared size.
        let fits_raw = raw::declared(source, request).is_some_and(|(shape @ [nx, ny, _], data_type)| {
            [shape, [nx, ny, 1]].iter().any(|&shape| Some(raw::size_of(shape, data_type, request)) == source.size())
        });
        let unpacks = |&packing: &Packing| !fits_raw || source.tail(0, packing).is_ok_and(|rest| rest.head(64).is_ok());
        if let Some(packing) = Packing::of(&head).filter(unpacks) {
            return Ok(Self::Packed(packing));
        }
        Ok(match head[..] {
            [] => Self::Empty,
            [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => Self::Zip,
            _ if head.get(257..262) == Some(b"ustar") => Self::Tar,
            // A header to skip may be that of any format.
            _ if request.skip.is_some() => {
                let mut rest = source.stream()?;
                rest.pass_over(request.skip.unwrap_or(0))?;
                let ahead = rest.fill_buf()?;
                if !fits_raw && text::is_numbers(&text::decode(&ahead[..ahead.len().min(4096)])) {
                    Self::Numbers
                } else {
                    Self::Raw
                }
            }
            [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..] => Self::Tiff,
            [0x89, b'P', b'N', b'G', ..] => Self::Png,
            [0x93, b'N', b'U', b'M', b'P', b'Y', ..] => Self::Npy,
            _ if bitmap::is_bmp(&head) => Self::Bmp,
            _ if text.trim_start().starts_with("nrrd") => Self::Nrrd,
            _ if text.contains("<vtkfile") => Self::Vti,
            _ if hdf5::is_hdf5(&head) => Self::Hdf5,
            _ if avizo::is_avizo(&text) => Self::Avizo,
            _ if ["dimsize", "ndims", "elementdatafile"].into_iter().any(has_key) => Self::MetaImage,
            _ if fits_raw => Self::Raw,
            [0xff, 0xd8, 0xff, ..] => Self::Jpeg,
            _ if text.starts_with("matlab") => Self::Matlab,
            _ if nifti::Header::of(&head).is_some() => Self::Nifti,
            _ if text::is_numbers(&text) => Self::Numbers,
            // The size of unpacked values is not known yet.
            _ if request.shape.is_some() && source.size().is_none() => Self::Raw,
            _ => {
                let named = || foreign::by_name(source).filter(|_| request.shape.is_none());
                foreign::by_signature(&head).or_else(named).map_or(Self::Raw, Self::Foreign)
            }
        })
    }

    /// Whether it may name the file beside it that holds the values.
    pub fn is_header(self) -> bool {
        matches!(self, Self::MetaImage | Self::Nrrd)
    }

    /// Whether a file of it, among others, is most likely the image.
    pub fn is_image(self) -> bool {
        matches!(
            self,
            Self::Zip
                | Self::Tar
                | Self::Packed(Packing::Gzip)
                | Self::Tiff
                | Self::Png
                | Self::Bmp
                | Self::Npy
                | Self::Vti
        )
    }
}
