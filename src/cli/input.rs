//! The image that the user named: reading it, and saying what was read.

use super::{arguments::ImageArguments, console::Console, memory};
use crate::{
    Error, Result,
    image::{
        AXES,
        read::{self, Metadata, Spacing},
        shape_text,
        units::length_text,
    },
    permeability::Sample,
    world::World,
};
use std::{ops::Range, path::Path, time::Instant};

/// A sample, and where it came from.
pub(super) struct Input {
    pub sample: Sample,
    pub arguments: ImageArguments,
    pub file: Metadata,
    pub voxel_size_source: Option<String>,
    pub started: Instant,
}

impl Input {
    /// Reads the image and tells the user what was read. Collective.
    pub fn load(path: &Path, arguments: &ImageArguments, console: &Console) -> Result<Self> {
        let (started, name) = (Instant::now(), path.display().to_string());
        let progress = console.progress("reading the image");
        let (pores, file) = read::read(path, &arguments.request(memory::available()), &World)?;
        drop(progress);
        let (voxel_size, remark) = voxel_size(file.spacing.as_ref(), pores.dimensions(), arguments, console)?;

        console.item("image", format_args!("{name} ({})", file.format));
        let cropped = format!(", cropped to {} from {}", crop_text(&file, &file.crop), shape_text(file.whole_shape));
        let cropped = if pores.shape() == file.whole_shape { "" } else { &cropped };
        console.item("size", format_args!("{} voxels, {}D{cropped}", shape_text(pores.shape()), pores.dimensions()));
        console.item("pore", arguments.pore_text());
        console.item("porosity", format_args!("{:.5}", pores.porosity()));
        match &voxel_size {
            Some((size, source)) => {
                console.item("voxel size", format_args!("{}, from {source}{remark}", length_text(*size)))
            }
            None => console.item("voxel size", format_args!("unknown{remark}: add --voxel-size for m² and mD")),
        }
        file.notes.iter().for_each(|note| console.item("note", note));

        let (voxel_size, voxel_size_source) = voxel_size.unzip();
        let origin = file.crop.clone().map(|range| range.start);
        let sample = Sample { name, pores, origin, voxel_size, boundaries: arguments.boundaries(), ranks: &World };
        Ok(Self { sample, arguments: arguments.clone(), file, voxel_size_source, started })
    }

    /// Says that nothing flows along `axis`, and why if a solid frame is the cause. Collective.
    pub fn warn_blocked(&self, axis: usize, console: &Console) -> Result<()> {
        let (pores, name) = (&self.sample.pores, AXES[axis]);
        let mut text = format!("no path of pores crosses the sample along {name}, so nothing flows");
        let bounds = pores.bounds(&World)?.0;
        let end = match (bounds[axis].start > 0, bounds[axis].end < pores.shape()[axis]) {
            (true, true) => Some("the inlet and the outlet"),
            (true, false) => Some("the inlet"),
            (false, true) => Some("the outlet"),
            (false, false) => None,
        };
        let origin = self.sample.origin;
        let inside = [0, 1, 2].map(|axis| origin[axis] + bounds[axis].start..origin[axis] + bounds[axis].end);
        text.extend(
            end.map(|end| {
                format!(". A solid frame blocks {end}: --crop {} removes it", crop_text(&self.file, &inside))
            }),
        );
        console.warn(text);
        Ok(())
    }
}

/// A box as `--crop` takes it.
pub(super) fn crop_text(file: &Metadata, crop: &[Range<usize>; 3]) -> String {
    let ranges = crop.iter().take(if file.whole_shape[2] == 1 { 2 } else { 3 });
    ranges.map(|range| format!("{}:{}", range.start, range.end)).collect::<Vec<_>>().join(",")
}

/// The voxel size and its source, and what to add about the header.
fn voxel_size(
    spacing: Option<&Spacing>,
    dimensions: usize,
    arguments: &ImageArguments,
    console: &Console,
) -> Result<(Option<(f64, String)>, String)> {
    let given = arguments.voxel_size.map(|size| (size, "--voxel-size".to_string()));
    if let Some(size @ 0.1..) = arguments.voxel_size {
        console
            .warn(format_args!("the voxel size is {size} metres: a bare number is SI, and micrometres are {size}um"));
    }
    let Some(spacing) = spacing else { return Ok((given, String::new())) };
    let sides = spacing.sides.iter().map(|&side| (side as f32).to_string()).collect::<Vec<_>>().join(" x ");
    let says = format!("the header's {} is {sides} {}", spacing.key, spacing.unit.as_deref().unwrap_or("with no unit"));
    if !spacing.is_cubic(dimensions) {
        if given.is_none() {
            let ways = "resample the image to cubic voxels, or give --voxel-size if the header is wrong";
            return Err(Error::Input(format!("unequal voxel sides are not supported, and {says}: {ways}")));
        }
        console.warn(format_args!("{says}: these unequal voxel sides are taken as equal, because of --voxel-size"));
    }
    let is_partial = spacing.sides.len() < dimensions;
    let doubt = if is_partial { " (it gives no depth, so voxels are taken for cubes)" } else { "" };
    Ok(match (given, spacing.metres()) {
        (None, Some(size)) => (Some((size, format!("the header's {}", spacing.key))), doubt.into()),
        (None, None) => (None, format!(" ({says}, which is not a metric length)")),
        (given, Some(_)) => (given, format!(" ({says})")),
        (given, None) => (given, String::new()),
    })
}
