//! TIFF images and stacks.

mod description;
mod directories;
mod page;

use super::{
    array::Array,
    bitmap::PALETTE_NOTE,
    canvas::Canvas,
    failure::{ReadResult, fail},
    layout::{Index, Layout},
    packing::Packing,
    source::Source,
    text,
};
use description::Description;
use directories::{DIRECTORY_BUFFER, Directories, Pages, Patched};
use std::io::{BufReader, Seek};
use tiff::{
    decoder::{Decoder, Limits},
    tags::{ByteOrder, Tag},
};

pub(super) fn read(source: &Source, canvas: &mut Canvas) -> ReadResult<()> {
    let source = source.plain()?;
    let mut file = source.seekable()?;
    let size = file.length;
    let directories =
        Directories::of(&mut file).map_err(|_| "the TIFF is truncated or damaged: a page's directory is missing")?;
    if directories.has_volumes {
        fail!("its pages are volumes (ImageDepth): save it with one page for each slice");
    }
    file.rewind()?;
    let mut limits = Limits::default();
    limits.intermediate_buffer_size = size as usize;
    let mut decoder =
        Decoder::new(BufReader::with_capacity(DIRECTORY_BUFFER, Patched { file, patches: directories.patches }))?
            .with_limits(limits);
    let ((width, height), samples) = (decoder.dimensions()?, page::samples(&mut decoder)?);
    let page_size = [width as usize, height as usize];
    let description = Description::parse(&text::decode(&directories.description), page_size, samples)?;
    let (stored, promised) = (directories.pages.len(), description.promised_pages);
    if stored > 1 && promised > stored {
        fail!("the TIFF is truncated: it has {stored} of its {promised} pages");
    }
    let pages = description.arrange(stored.max(promised), canvas)?;
    let shape = [page_size[0], page_size[1], pages.shape()[2]];
    canvas.begin("TIFF", shape)?;
    canvas.pick_colour(samples)?;
    canvas.file.spacing = description.spacing(&mut decoder, shape[2] > 1);
    if directories.has_palette {
        canvas.file.note(PALETTE_NOTE);
    }
    if decoder.find_tag_unsigned(Tag::Orientation)?.unwrap_or(1u32) != 1 {
        canvas
            .file
            .note("rows and columns are the stored ones: the TIFF's Orientation asks viewers to turn or mirror them");
    }
    if directories.is_inverted {
        canvas.file.note("values are the stored ones: the TIFF is marked WhiteIsZero, so viewers show 0 as white");
    }
    if stored < promised {
        let layout =
            Layout([(Index::Along(0), shape[0]), (Index::Along(1), shape[1])].into_iter().chain(pages.0).collect());
        return read_imagej_stack(&mut decoder, layout, promised, &source, canvas);
    }
    for z in 0..shape[2] {
        if !canvas.opens_page(z) {
            continue;
        }
        decoder.seek_to_image(directories.pages[pages.offset([0, 0, z])])?;
        let (nx, ny) = decoder.dimensions()?;
        if (nx, ny) != (width, height) {
            fail!("the slices differ in size: page {} is {nx}x{ny} and the first is {width}x{height}", z + 1);
        }
        page::read(&mut decoder, z, size, canvas)?;
    }
    Ok(())
}

/// The first page's values, followed at once by all the others'.
fn read_imagej_stack(
    decoder: &mut Pages,
    layout: Layout,
    pages: usize,
    source: &Source,
    canvas: &mut Canvas,
) -> ReadResult<()> {
    let size = source.size().unwrap_or(0);
    let (bits, channels) = (decoder.colortype()?.bit_depth(), decoder.colortype()?.num_samples());
    if channels != 1 || decoder.find_tag_unsigned(Tag::Compression)?.unwrap_or(1u16) != 1 {
        fail!("the TIFF has the directory of only one of its {pages} pages, and they are compressed or coloured");
    }
    let big_endian = decoder.byte_order() == ByteOrder::BigEndian;
    let array = Array::new(layout, page::data_type(decoder, bits, big_endian)?);
    let start = decoder.get_tag_u64_vec(Tag::StripOffsets)?.first().copied().unwrap_or(size);
    if array.bytes()? > size.saturating_sub(start) {
        fail!("the TIFF is truncated: its {pages} pages need {} bytes, and it has {size}", array.bytes()?);
    }
    array.read(&mut *source.tail(start, Packing::Plain)?.stream()?, canvas)
}
