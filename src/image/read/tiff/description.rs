//! What ImageJ, OME and Python's tifffile say in a TIFF's description: what its pages are, and the size of a voxel.

use super::directories::Pages;
use crate::image::{
    read::{
        canvas::Canvas,
        failure::{ReadResult, fail},
        layout::{Index, Layout, MOST_COLOURS},
        request::Extra,
        spacing::Spacing,
        text::{Header, attributes},
    },
    shape_text,
};
use serde_json::Value as Json;
use tiff::{decoder::ifd::Value, tags::Tag};

/// What an index of the pages counts, if not slices, and its length.
type Count = (Option<Extra>, usize);

#[derive(Default)]
pub(super) struct Description {
    imagej: Header,
    ome: Header,
    page_size: [usize; 2],
    /// The indices of the pages that have several values, fastest first.
    counts: Vec<Count>,
    /// The pages that there must be, though only the first may have a directory.
    pub promised_pages: usize,
}

impl Description {
    /// For pages of the given size, with so many `samples` in a pixel.
    pub fn parse(text: &str, page_size: [usize; 2], samples: usize) -> ReadResult<Self> {
        let mut this = Self { page_size, ..Self::default() };
        let count =
            |header: &Header, key: &str| header.list(key).map(|list: Vec<usize>| list.first().copied().unwrap_or(1));
        if text.starts_with("ImageJ") {
            text.split(['\n', '\0'])
                .filter_map(|line| line.split_once('='))
                .for_each(|(key, value)| this.imagej.insert(key, value));
            for (extra, key) in [(Some(Extra::Channel), "channels"), (None, "slices"), (Some(Extra::Frame), "frames")] {
                this.counts.push((extra, count(&this.imagej, key)?));
            }
            this.promised_pages = count(&this.imagej, "images")?;
        } else if let Some((_, rest)) = text.split_once("<Pixels").or_else(|| text.split_once(":Pixels ")) {
            this.ome = attributes(rest);
            for letter in
                this.ome.get("DimensionOrder").unwrap_or("XYCZT").chars().filter(|letter| "CZT".contains(*letter))
            {
                let length = count(&this.ome, &format!("Size{letter}")).unwrap_or(1);
                this.counts.push((extra_of(letter), if letter == 'C' { length / samples } else { length }));
            }
        } else if let Ok(about) = serde_json::from_str::<Json>(text.trim_end_matches('\0')) {
            this.counts = tifffile_counts(&about, page_size[0].saturating_mul(page_size[1]).saturating_mul(samples))
                .unwrap_or_default();
            this.promised_pages = if about["truncated"] == true { product(&this.counts) } else { 1 };
        }
        this.counts.retain(|&(_, length)| length > 1);
        Ok(this)
    }

    /// Which of so many `pages` are the image's slices.
    pub fn arrange(&self, pages: usize, canvas: &mut Canvas) -> ReadResult<Layout> {
        let (request, described, is_ome) = (canvas.request, product(&self.counts), self.ome.get("SizeX").is_some());
        let (stack, whole) = (Layout(vec![(Index::Along(2), pages)]), [self.page_size[0], self.page_size[1], pages]);
        let if_slices = format!("if its {pages} pages are slices, say so with --shape {}", shape_text(whole));
        let mut counts = self.counts.clone();
        match counts[..] {
            // One file of a series may describe them all.
            _ if pages == 1 && canvas.slice.is_some() || request.shape == Some(whole) => return Ok(stack),
            [] => return Ok(stack),
            _ if counts.contains(&(None, pages)) && (is_ome || counts.len() == 1) => return Ok(stack),
            // Many a plain stack is saved with its slices called frames or channels, so those are only doubted.
            [(Some(extra), length)] if !is_ome && request.choice(extra).is_none() => {
                let flag = extra.name();
                canvas.file.warn(format!("the TIFF calls its pages {length} {flag}s, and they are read as slices: --{flag} N chooses one; {if_slices}"));
                return Ok(stack);
            }
            [(None, length)] if !is_ome && request.frame.is_none() => {
                if pages > length {
                    canvas.file.warn(format!("the TIFF's first stack has {length} pages, and all {pages} are read as slices: --frame N chooses one stack; {if_slices}"));
                }
                return Ok(stack);
            }
            _ if pages.is_multiple_of(described) => {
                counts.extend((pages > described).then_some((Some(Extra::Frame), pages / described)))
            }
            _ => fail!(
                "it is a hyperstack of {described} pages, of which this file has {pages}: save one stack of it in one file; {if_slices}"
            ),
        }
        let mut layout = Layout(Vec::new());
        for (extra, length) in counts {
            let chosen = extra.map(|extra| canvas.pick(extra, length)).transpose();
            let chosen = chosen.map_err(|error| format!("it is a hyperstack: {error}; {if_slices}"))?;
            layout.0.push((chosen.map_or(Index::Along(2), Index::At), length));
        }
        Ok(layout)
    }

    /// The calibration by OME or ImageJ. A bare resolution is for printers, and says nothing of the sample.
    pub fn spacing(&self, decoder: &mut Pages, is_stack: bool) -> Option<Spacing> {
        let Self { imagej, ome, .. } = self;
        if ome.get("PhysicalSizeX").is_some() {
            let sides =
                ["X", "Y", "Z"].into_iter().map_while(|axis| ome.get(&format!("PhysicalSize{axis}"))?.parse().ok());
            let units = ["X", "Y", "Z"].map(|axis| ome.get(&format!("PhysicalSize{axis}Unit")).unwrap_or("µm"));
            return Spacing::new(sides.collect(), &units, "OME PhysicalSize");
        }
        let unit = imagej.get("unit")?;
        let units = [unit, imagej.get("yunit").unwrap_or(unit), imagej.get("zunit").unwrap_or(unit)];
        let mut side = |tag| match decoder.find_tag(tag) {
            Ok(Some(Value::Rational(pixels, length))) => f64::from(length) / f64::from(pixels),
            _ => 1.0,
        };
        let mut sides = vec![side(Tag::XResolution), side(Tag::YResolution)];
        // ImageJ leaves out a depth of 1. Other writers leave out one that they do not know, but then give it no unit.
        sides.extend(imagej.get("spacing").and_then(|depth| depth.parse().ok()).or(imagej.get("zunit").map(|_| 1.0)));
        let is_omitted = is_stack && sides.len() == 2;
        let mut spacing = Spacing::new(sides.clone(), &units, "ImageJ calibration")?;
        spacing.omitted_depth = is_omitted.then(|| spacing.sides[0] / sides[0]);
        Some(spacing)
    }
}

fn extra_of(letter: char) -> Option<Extra> {
    match letter {
        'Z' => None,
        'C' | 'S' => Some(Extra::Channel),
        _ => Some(Extra::Frame),
    }
}

fn product(counts: &[Count]) -> usize {
    counts.iter().fold(1, |product, &(_, length)| product.saturating_mul(length))
}

/// The sides of tifffile's array that lie beyond a page of so many `values`.
fn tifffile_counts(about: &Json, values: usize) -> Option<Vec<Count>> {
    let sides =
        about["shape"].as_array()?.iter().map(|side| Some(side.as_u64()? as usize)).collect::<Option<Vec<_>>>()?;
    let letters = about["axes"].as_str().unwrap_or_default().chars().chain(std::iter::repeat('Q'));
    let (mut indices, mut within): (Vec<_>, _) = (letters.zip(sides).filter(|&(_, side)| side > 1).collect(), 1usize);
    while within != values {
        within = within.saturating_mul(indices.pop()?.1);
    }
    indices.reverse();
    let is_unnamed = |&at: &usize| !"ZCST".contains(indices[at].0);
    let mut unnamed = (0..indices.len()).filter(is_unnamed);
    let slices = indices.iter().position(|&(letter, _)| letter == 'Z');
    let slices = slices.or_else(|| unnamed.clone().find(|&at| indices[at].1 > MOST_COLOURS)).or_else(|| unnamed.next());
    let count = |(at, &(letter, side)): (usize, &(char, usize))| match letter {
        _ if Some(at) == slices => (None, side),
        'C' | 'S' | 'T' => (extra_of(letter), side),
        _ => (Some(if at + 1 == indices.len() { Extra::Frame } else { Extra::Channel }), side),
    };
    Some(indices.iter().enumerate().map(count).collect())
}
