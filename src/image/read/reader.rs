//! Hands a path to the reader of its format, and judges what was read.

use super::{
    bitmap,
    canvas::Canvas,
    collection::{self, Siblings},
    failure::{ReadResult, fail},
    format::Format,
    headers, raw,
    request::{Metadata, Request, Rule},
    source::{Packing, Source},
    text, tiff, vti,
};
use crate::{
    Error, Result,
    image::{Pores, shape_text},
    parallel::Collective,
};
use std::{io, path::Path};

/// Archives may lie this deep within each other.
const DEEPEST: usize = 6;

/// Reads an image. Collective: each rank reads a share of the file, and ends up with a block of the image.
pub(crate) fn read(path: &Path, request: &Request, ranks: &dyn Collective) -> Result<(Pores, Metadata)> {
    let mut canvas = Canvas::new(request, ranks);
    let outcome = read_path(path, &mut canvas).map_err(|error| {
        let cause = error.downcast_ref().or(match error.downcast_ref() {
            Some(::tiff::TiffError::IoError(cause)) => Some(cause),
            _ => None,
        });
        let is_cut = cause.is_some_and(|cause: &io::Error| cause.kind() == io::ErrorKind::UnexpectedEof);
        format!("{}: {}{error}", path.display(), if is_cut { "it is truncated: " } else { "" })
    });
    // One rank may see another file system than the others.
    if let Some(message) =
        ranks.all_gather(outcome.err().unwrap_or_default().as_bytes())?.iter().find(|text| !text.is_empty())
    {
        return Err(Error::Input(String::from_utf8_lossy(message).into()));
    }
    let Canvas { draft, census, mut file, .. } = canvas;
    let (pores, census) = (draft.finish(ranks)?, census.over_ranks(ranks)?);
    let notes = ranks.gather(file.notes.drain(..).map(|note| note + "\0").collect::<String>().as_bytes())?;
    String::from_utf8_lossy(&notes).split_terminator('\0').for_each(|note| file.note(note));
    let name = format!("{} ({}, {})", path.display(), file.format, shape_text(file.whole_shape));
    let refusal = match &request.rule {
        _ if census.has_nan => format!("{name} has values that are not numbers (NaN): replace them"),
        None => format!("say which voxels of {name} are pore, with --pore or --threshold.\n{}", census.advice()),
        Some(_) if pores.count() == 0 => format!("{name} is all solid: no voxel is pore.\n{}", census.advice()),
        Some(rule) => {
            if let Rule::Among(values) = rule {
                let missing = values.iter().filter(|&&value| census.lacks(value));
                file.notes.extend(missing.map(|value| format!("no voxel has the pore value {value}")));
                if census.is_greyscale() {
                    let doubt = "the image has many values, and --pore takes only the exact ones: see --threshold";
                    file.notes.push(doubt.into());
                }
            }
            return Ok((pores, file));
        }
    };
    Err(Error::Input(refusal))
}

fn read_path(path: &Path, canvas: &mut Canvas) -> ReadResult<()> {
    if path.is_dir() {
        return read_members(&collection::list_folder(path)?, &Siblings::Disk, 0, canvas);
    }
    read_file(&Source::file(path)?, &Siblings::Disk, 0, canvas)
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
