//! One pass through an image: hands each file to the reader of its format.

use super::{
    avizo, bitmap,
    canvas::{Canvas, Purpose},
    census::Census,
    collection,
    failure::{ReadResult, fail},
    foreign,
    format::Format,
    hdf5, headers, matlab, nifti, raw,
    request::{Location, Metadata, Request},
    siblings::{Siblings, list_folder},
    source::Source,
    text, tiff, vti,
};
use crate::{Error, Result, image::Pores, parallel::Collective};
use std::io;

/// Archives may lie this deep within each other.
const DEEPEST: usize = 6;

/// What a pass found.
pub(super) struct Scan {
    pub pores: Pores,
    /// The voxels that are sample, if some may not be.
    pub inside: Option<Pores>,
    /// Of the sample's values.
    pub census: Census,
    pub file: Metadata,
}

impl Scan {
    /// Collective.
    pub fn of(location: &Location, request: &Request, purpose: Purpose, ranks: &dyn Collective) -> Result<Self> {
        let mut canvas = Canvas::new(request, purpose, ranks);
        let outcome = read_location(location, &mut canvas).and_then(|()| canvas.check_flags()).map_err(|error| {
            let cause = error.downcast_ref().or(match error.downcast_ref() {
                Some(::tiff::TiffError::IoError(cause)) => Some(cause),
                _ => None,
            });
            let is_cut = cause.is_some_and(|cause: &io::Error| cause.kind() == io::ErrorKind::UnexpectedEof);
            let role = if matches!(purpose, Purpose::Mask) { "the mask " } else { "" };
            format!("{role}{location}: {}{error}", if is_cut { "it is truncated: " } else { "" })
        });
        // Ranks read different parts, and one may see another file system than the others.
        if let Some(message) = from_all_ranks(outcome.err(), ranks)?.into_iter().next() {
            return Err(if ranks.any(canvas.is_too_large)? { Error::Memory(message) } else { Error::Input(message) });
        }
        let Canvas { draft, inside, census, mut file, .. } = canvas;
        from_all_ranks(std::mem::take(&mut file.notes), ranks)?.into_iter().for_each(|note| file.note(note));
        from_all_ranks(std::mem::take(&mut file.warnings), ranks)?.into_iter().for_each(|warning| file.warn(warning));
        let (pores, inside) = (draft.finish(ranks)?, inside.map(|inside| inside.finish(ranks)).transpose()?);
        Ok(Self { pores, inside, census: census.over_ranks(ranks)?, file })
    }
}

fn from_all_ranks(texts: impl IntoIterator<Item = String>, ranks: &dyn Collective) -> Result<Vec<String>> {
    let mine: String = texts.into_iter().map(|text| text.replace('\0', "?") + "\0").collect();
    Ok(String::from_utf8_lossy(&ranks.gather(mine.as_bytes())?).split_terminator('\0').map(String::from).collect())
}

fn read_location(location: &Location, canvas: &mut Canvas) -> ReadResult<()> {
    match location {
        Location::File(path) if path.is_dir() => read_members(&list_folder(path)?, &Siblings::Disk, 0, canvas),
        Location::File(path) => read_file(&Source::file(path)?, &Siblings::Disk, 0, canvas),
        Location::Memory { sides, is_fortran, data_type, bytes, .. } => {
            let (array, mut bytes) =
                (headers::begin_numpy(sides, *is_fortran, *data_type, canvas)?, (**bytes).as_ref());
            array.check_size(bytes.len() as u64)?;
            array.read(&mut bytes, canvas)
        }
    }
}

fn read_file(source: &Source, siblings: &Siblings, depth: usize, canvas: &mut Canvas) -> ReadResult<()> {
    if depth > DEEPEST {
        fail!("archives are nested too deeply");
    }
    let format = Format::of(source, canvas.request)?;
    let mut unpack = |members: Vec<Source>| read_members(&members, &Siblings::Archive(&members), depth, canvas);
    match format {
        Format::Zip => unpack(source.zip_members()?),
        Format::Tar => unpack(source.tar_members()?),
        Format::Packed(packing) => read_file(&source.tail(0, packing)?, siblings, depth + 1, canvas),
        Format::Tiff => tiff::read(source, canvas),
        Format::Png => bitmap::read_png(source, canvas),
        Format::Jpeg => bitmap::read_jpeg(source, canvas),
        Format::Bmp => bitmap::read_bmp(source, canvas),
        Format::Npy => headers::read_npy(source, canvas),
        Format::MetaImage => headers::read_meta_image(&text::narrowed(source)?, siblings, canvas),
        Format::Nrrd => headers::read_nrrd(&text::narrowed(source)?, siblings, canvas),
        Format::Vti => vti::read(&text::narrowed(source)?, canvas),
        Format::Avizo => avizo::read(&text::narrowed(source)?, canvas),
        Format::Nifti => nifti::read(source, siblings, canvas),
        Format::Hdf5 => hdf5::read(source, canvas),
        Format::Matlab => matlab::read(source, canvas),
        Format::Numbers => raw::read(&text::narrowed(source)?, true, canvas),
        Format::Raw => {
            let name = nifti::header_name(source).filter(|_| canvas.request.shape.is_none() && depth < 2);
            match name.and_then(|name| siblings.find(source, &name).ok()) {
                Some(header) => read_file(&header, siblings, depth + 2, canvas),
                None => raw::read(source, false, canvas),
            }
        }
        Format::Empty => fail!("the file is empty"),
        Format::Foreign(format) => fail!("{}", foreign::refusal(format)),
    }
}

/// Reads the one image that the files of a folder or an archive make up.
fn read_members(members: &[Source], siblings: &Siblings, depth: usize, canvas: &mut Canvas) -> ReadResult<()> {
    let chosen = collection::choose(members, canvas)?;
    let is_stack = chosen.len() > 1;
    if is_stack && canvas.slice.is_some() {
        fail!("it holds several files, where one slice is expected");
    }
    let mut first = None;
    for (index, member) in chosen.iter().enumerate() {
        if is_stack {
            canvas.slice = Some((index, chosen.len()));
        }
        if index == 0 || canvas.opens_page(0) {
            read_file(member, siblings, depth + 1, canvas)
                .map_err(|error| format!("{}: {error}", member.file_name()))?;
            // Only the first slice is seen by every rank, so it speaks for all.
            let first = first.get_or_insert_with(|| (canvas.file.format.clone(), canvas.file.spacing.clone()));
            (canvas.file.format, canvas.file.spacing) = first.clone();
        }
    }
    Ok(())
}
