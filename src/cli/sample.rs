//! An image, read and described, and the flow problems that it poses.

use super::{
    arguments::{ImageArguments, Sides},
    console::Console,
    memory,
};
use crate::{
    Error, Result,
    flow::{Domain, Grid, Load, Side},
    image::{
        AXES, Pores, Route,
        read::{self, Image},
        shape_text,
        units::length_text,
    },
    petsc::objects::World,
};
use std::{ops::Range, path::Path, time::Instant};

pub(super) struct Sample {
    pub name: String,
    pub arguments: ImageArguments,
    pub image: Image,
    /// In metres, with where it came from.
    pub voxel_size: Option<(f64, String)>,
    pub started: Instant,
}

impl Sample {
    /// Reads the image and tells the user what was read. Collective.
    pub fn load(path: &Path, arguments: &ImageArguments, console: &Console) -> Result<Self> {
        let (started, name) = (Instant::now(), path.display().to_string());
        let progress = console.progress("reading the image");
        let image = read::read(path, &read::Request { memory: memory::available(), ..arguments.request() }, &World)?;
        drop(progress);
        let (voxel_size, remark) = voxel_size(&image, arguments, console)?;
        let sample = Self { name, arguments: arguments.clone(), image, voxel_size, started };

        let Image { pores, format, whole_shape, crop, notes, .. } = &sample.image;
        console.item("image", format_args!("{} ({format})", sample.name));
        let cropped = format!(", cropped to {} from {}", sample.crop_text(crop), shape_text(*whole_shape));
        let cropped = if pores.shape() == *whole_shape { "" } else { &cropped };
        console.item("size", format_args!("{} voxels, {}D{cropped}", shape_text(pores.shape()), pores.dimensions()));
        console.item("pore", sample.pore_text());
        console.item("porosity", format_args!("{:.5}", pores.porosity()));
        match &sample.voxel_size {
            Some((size, source)) => {
                console.item("voxel size", format_args!("{}, from {source}{remark}", length_text(*size)))
            }
            None => console.item("voxel size", format_args!("unknown{remark}: add --voxel-size for m² and mD")),
        }
        notes.iter().for_each(|note| console.item("note", note));
        Ok(sample)
    }

    /// A voxel's side in metres, before any refinement.
    pub fn metres(&self) -> Option<f64> {
        self.voxel_size.as_ref().map(|(size, _)| *size)
    }

    pub fn refine(&self) -> usize {
        self.arguments.refine.unwrap_or(1)
    }

    pub fn pore_text(&self) -> String {
        let ImageArguments { pore, threshold, invert, .. } = &self.arguments;
        let values = pore.iter().map(f64::to_string).collect::<Vec<_>>().join(" or ");
        match (threshold, invert) {
            (Some(threshold), false) => format!("value below {threshold}"),
            (Some(threshold), true) => format!("value {threshold} or above"),
            (None, false) => format!("value {values}"),
            (None, true) => format!("any value but {values}"),
        }
    }

    /// The flow along `axis`; with `--periodic`, along every axis. Collective.
    pub fn passage(&self, axis: usize) -> Result<Passage<'_>> {
        let (pores, ImageArguments { sides, periodic, .. }) = (&self.image.pores, &self.arguments);
        if axis >= pores.dimensions() {
            return Err(Error::Input(format!("{} is 2D, so it has no z axis: choose x or y", self.name)));
        }
        let side = match sides {
            Sides::Wall if !periodic => Side::Wall,
            Sides::Slip => Side::Slip,
            _ => Side::Periodic,
        };
        if side != Side::Wall && pores.count() == pores.shape().iter().product::<usize>() {
            let cause = "is all pore, and with no walls at its sides nothing resists the flow";
            return Err(Error::Input(format!("{} {cause}: its permeability is infinite", self.name)));
        }
        let route =
            if *periodic { Route::Periodic } else { Route::Through { axis, periodic_sides: side == Side::Periodic } };
        let (pores, open) = pores.connected(route, &World);
        let sides = [0, 1, 2].map(|along| match along {
            _ if along >= pores.dimensions() => [Side::Wall; 2],
            _ if along == axis && !periodic => [Side::Open; 2],
            _ => [side; 2],
        });
        Ok(Passage { sample: self, pores, open, sides })
    }

    /// Says that nothing flows along `axis`, and why if a solid frame is the cause. Collective.
    pub fn warn_blocked(&self, axis: usize, console: &Console) {
        let (pores, name) = (&self.image.pores, AXES[axis]);
        let mut text = format!("no path of pores crosses the sample along {name}, so nothing flows");
        let bounds = pores.bounds(&World);
        let end = match (bounds[axis].start > 0, bounds[axis].end < pores.shape()[axis]) {
            (true, true) => "the inlet and the outlet",
            (true, false) => "the inlet",
            (false, true) => "the outlet",
            (false, false) => return console.warn(text),
        };
        let origin = self.image.crop.clone().map(|range| range.start);
        let inside = [0, 1, 2].map(|axis| origin[axis] + bounds[axis].start..origin[axis] + bounds[axis].end);
        text += &format!(". A solid frame blocks {end}: --crop {} removes it", self.crop_text(&inside));
        console.warn(text);
    }

    /// A box as `--crop` takes it.
    pub fn crop_text(&self, crop: &[Range<usize>; 3]) -> String {
        let ranges = crop.iter().take(if self.image.whole_shape[2] == 1 { 2 } else { 3 });
        ranges.map(|range| format!("{}:{}", range.start, range.end)).collect::<Vec<_>>().join(",")
    }
}

/// The voxel size and its source, and what to add about the header.
fn voxel_size(image: &Image, arguments: &ImageArguments, console: &Console) -> Result<(Option<(f64, String)>, String)> {
    let given = arguments.voxel_size.map(|size| (size, "--voxel-size".to_string()));
    if let Some(size @ 0.1..) = arguments.voxel_size {
        console
            .warn(format_args!("the voxel size is {size} metres: a bare number is SI, and micrometres are {size}um"));
    }
    let Some(spacing) = &image.spacing else { return Ok((given, String::new())) };
    let sides = spacing.sides.iter().map(|&side| (side as f32).to_string()).collect::<Vec<_>>().join(" x ");
    let says = format!("the header's {} is {sides} {}", spacing.key, spacing.unit.as_deref().unwrap_or("with no unit"));
    if !spacing.is_cubic(image.pores.dimensions()) {
        if given.is_none() {
            let ways = "resample the image to cubic voxels, or give --voxel-size if the header is wrong";
            return Err(Error::Input(format!("unequal voxel sides are not supported, and {says}: {ways}")));
        }
        console.warn(format_args!("{says}: these unequal voxel sides are taken as equal, because of --voxel-size"));
    }
    let is_partial = spacing.sides.len() < image.pores.dimensions();
    let doubt = if is_partial { " (it gives no depth, so voxels are taken for cubes)" } else { "" };
    Ok(match (given, spacing.metres()) {
        (None, Some(size)) => (Some((size, format!("the header's {}", spacing.key))), doubt.into()),
        (None, None) => (None, format!(" ({says}, which is not a metric length)")),
        (given, Some(_)) => (given, format!(" ({says})")),
        (given, None) => (given, String::new()),
    })
}

/// The pores through which fluid passes, and what lies round them.
pub(super) struct Passage<'a> {
    pub sample: &'a Sample,
    /// The connected pores, before any refinement.
    pub pores: Pores,
    /// The axes along which it percolates.
    pub open: [bool; 3],
    pub sides: [[Side; 2]; 3],
}

impl Passage<'_> {
    /// The grid with each voxel cut into `refine` along every axis. Its unit of length is the refined voxel. Collective.
    pub fn mesh(&self, refine: usize) -> Result<Mesh<'_>> {
        let pores = self.pores.refined(refine, &World)?;
        let domain = Domain::new(pores.shape(), [1.0; 3], self.sides);
        let grid = Grid::new(&pores, pores.slab(World.rank(), World.size()), domain)?;
        Ok(Mesh { sample: self.sample, pores, refine, grid })
    }
}

pub(super) struct Mesh<'a> {
    pub sample: &'a Sample,
    /// The connected pores, refined.
    pub pores: Pores,
    pub refine: usize,
    pub grid: Grid,
}

impl Mesh<'_> {
    /// A pressure drop along `axis`; with `--periodic`, the body force that equals it over the image's length.
    pub fn load(&self, axis: usize, drop: f64) -> Load {
        match self.sample.arguments.periodic {
            true => Load::body_force(axis, drop / self.pores.shape()[axis] as f64),
            false => Load::pressure_drop(axis, drop),
        }
    }

    /// A cell's side: in metres, or in the image's voxels if their size is unknown.
    pub fn spacing(&self) -> f64 {
        self.sample.metres().unwrap_or(1.0) / self.refine as f64
    }
}
