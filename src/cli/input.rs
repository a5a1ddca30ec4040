//! The image that the user named: reading it, and saying what was read.

use super::{
    arguments::{ImageArguments, VoxelSides, Walls},
    console::Console,
    memory,
};
use crate::{
    Result,
    image::{
        AXES,
        read::{self, Location, Metadata, Spacing},
        shape_text,
        units::length_text,
    },
    output::Folder,
    permeability::{Passage, Sample},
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
        let locate = |path: &Path| {
            let mut arrays = console.caller.iter().flat_map(|caller| caller.arrays());
            arrays.find(|array| *path == *array.to_string()).cloned().unwrap_or_else(|| Location::File(path.into()))
        };
        let (pores, mut file) = read::read(&locate(path), &arguments.request(memory::available(), locate), &World)?;
        drop(progress);
        let mut sample = Sample::new(name, pores, arguments.boundaries(), &World);
        (sample.origin, sample.core) = (file.origin(), file.core.take());
        let (voxel_size_source, remark) = size_voxels(&mut sample, file.spacing.as_ref(), arguments, console)?;
        let values = file.values.take();
        if let Some(values) = values.as_ref().filter(|_| !arguments.microporous.is_empty()) {
            sample.set_microporous(values, &arguments.microporous)?;
        }
        if arguments.walls == Walls::Smooth {
            sample.smooth_walls(values.as_ref().zip(arguments.threshold))?;
        }

        let pores = &sample.pores;
        console.item("image", format_args!("{} ({})", sample.name, file.format));
        let cropped = format!(", cropped to {} from {}", crop_text(&file, &file.crop), shape_text(file.whole_shape));
        let cropped = if pores.shape() == file.whole_shape { "" } else { &cropped };
        console.item("size", format_args!("{} voxels, {}D{cropped}", shape_text(pores.shape()), pores.dimensions()));
        if let Some(core) = &sample.core {
            console.item("core", format_args!("{}: {:.1}% of the image", core.source, 100.0 * core.share()));
        }
        console.item("pore", arguments.pore_text());
        let per = if sample.core.is_some() { ", per the core, as is the permeability" } else { "" };
        console.item("porosity", format_args!("{:.5}{per}", sample.porosity()));
        for (&(label, m2), &count) in sample.microporous.iter().flat_map(|all| all.labels.iter().zip(&all.counts)) {
            console.item(
                "microporous",
                format_args!("value {label}: {m2:e} m², volume fraction {:.5}", sample.share(count)),
            );
        }
        if sample.walls.are_smooth() {
            console.item("walls", sample.walls.text());
        }
        match sample.voxel_sides().zip(voxel_size_source.as_ref()) {
            Some((sides, source)) => {
                let sides = sides.into_iter().take(if sample.aspect == [1.0; 3] { 1 } else { 3 }).map(length_text);
                console.item("voxel size", format_args!("{}, from {source}{remark}", Vec::from_iter(sides).join(" x ")))
            }
            None => console.item("voxel size", format_args!("unknown{remark}: add --voxel-size for m² and mD")),
        }
        file.notes.iter().for_each(|note| console.item("note", note));
        file.warnings.iter().for_each(|warning| console.warn(warning));
        sample.seam_warning()?.inspect(|text| console.warn(text));
        Ok(Self { sample, arguments: arguments.clone(), file, voxel_size_source, started })
    }

    /// Draws the segmentation, if there is a folder for it. Collective.
    pub fn preview(&self, folder: Option<&Folder>) -> Result<()> {
        let (Some(folder), rule) = (folder, self.arguments.pore_text()) else { return Ok(()) };
        self.file.planes.iter().try_for_each(|(plane, values)| folder.preview(&self.sample, *plane, values, &rule))
    }

    /// The sample's passage along `axis`, with a warning if that is no way through its core. Collective.
    pub fn passage(&self, axis: usize, console: &Console) -> Result<Passage<'_>> {
        let passage = self.sample.passage(axis)?;
        self.sample.core.iter().filter_map(|core| core.warning(axis)).for_each(|warning| console.warn(warning));
        Ok(passage)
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
        // No crop helps a flow across a core.
        let end = end.filter(|_| {
            self.sample.core.as_ref().is_none_or(|core| core.warning(axis).is_none() || core.axis().is_none())
        });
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

/// Gives the sample its voxel's sides. Returns their source if their size is known, and what to add about the header.
fn size_voxels(
    sample: &mut Sample,
    spacing: Option<&Spacing>,
    arguments: &ImageArguments,
    console: &Console,
) -> Result<(Option<String>, String)> {
    let says = spacing.map(Spacing::to_string).unwrap_or_default();
    let from_header = spacing.map_or(Ok(()), |spacing| sample.set_aspect(&spacing.sides));
    let metres = spacing.and_then(Spacing::metres);
    if let Some(VoxelSides(sides)) = &arguments.voxel_size {
        if let size @ 0.1.. = sides[0] {
            let hint = format!("a bare number is SI, and micrometres are {size}um");
            console.warn(format_args!("the voxel size is {size} metres: {hint}"));
        }
        if sides.len() == 1 && sample.aspect != [1.0; 3] {
            console.warn(format_args!("{says}: these unequal voxel sides are taken as equal, because of --voxel-size"));
        }
        sample.set_voxel_sides(sides)?;
        return Ok((Some("--voxel-size".into()), metres.map(|_| format!(" ({says})")).unwrap_or_default()));
    }
    from_header?;
    sample.voxel_size = metres;
    let Some(spacing) = spacing else { return Ok((None, String::new())) };
    let is_partial = spacing.sides.len() < sample.pores.dimensions();
    let doubt = if is_partial { " (it gives no depth, so voxels are taken for cubes)" } else { "" };
    Ok(match metres {
        Some(_) => (Some(format!("the header's {}", spacing.key)), doubt.into()),
        None => (None, format!(" ({says}, which is not a metric length)")),
    })
}
