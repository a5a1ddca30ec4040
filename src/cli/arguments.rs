//! The arguments that subcommands share.

use super::{caller::Caller, console::Console};
use crate::{
    Kind, Options, Result,
    image::{
        Slice,
        read::{DataType, Location, Mask, Order, Request, Rule},
        units,
    },
    mac::Side,
    output::Folder,
    parallel::Workers,
    permeability::Boundaries,
    stokes::Settings,
    world,
};
use clap::{Args, ValueEnum};
use serde::Serialize;
use std::{
    path::{Path, PathBuf},
    rc::Rc,
};

/// The help of the image's path.
pub(super) const IMAGE_HELP: &str = "TIFF, PNG, JPEG, BMP, a folder of slices, raw, .mhd/.mha, NRRD, NIfTI, Avizo .am, HDF5, .mat, .npy/.npz, .vti or Palabos text; also in zip, tar, gzip, xz, bzip2 or zstd";

const PC_HELP: &str = "\
The preconditioner. It changes the time and the memory, not the answer:
auto: the default; chooses among the next three
pores: a factorisation of each pore; best in 2D
multigrid: multigrid on each field; best in 3D without inertia
boxes: multigrid on both fields together; for 3D with inertia
aplmm_s, aplmm_ns: algebraic PLMM, built on Stokes or on Navier-Stokes
gplmm: geometric PLMM, built on a Jacobian with no inertia near throats
apnm_s, apnm_ns, gpnm: those three on a network of throats
bplmm, bplmm_s, bpnm, bpnm_s: block triangular, with PLMM or PNM inside
smoother, smoother_pnm: the smoother with no coarse level, to compare";

type Parsed<T> = std::result::Result<T, String>;
type Crop = [(usize, Option<usize>); 3];

/// How to read an image, and what lies round it.
#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Image")]
pub(super) struct ImageArguments {
    /// The stored values that are pore. Leave it out to see the image's values
    #[arg(long, value_name = "V[,V..]", value_delimiter = ',', allow_hyphen_values = true, value_parser = finite)]
    pub pore: Vec<f64>,
    /// Values below T are pore
    #[arg(long, value_name = "T", conflicts_with = "pore", allow_hyphen_values = true, value_parser = finite)]
    pub threshold: Option<f64>,
    /// Swap pore and solid
    #[arg(long)]
    pub invert: bool,
    /// For a core plug: `cylinder` finds it in the image; a file is 0 outside it. Porosity and permeability are then per the core
    #[arg(long, value_name = "cylinder|FILE")]
    pub mask: Option<PathBuf>,
    /// The stored values that lie outside the sample, which may be nan. Porosity and permeability are then per the rest
    #[arg(long, value_name = "V[,V..]", value_delimiter = ',', allow_hyphen_values = true)]
    pub outside: Vec<f64>,
    /// Stored values that are porous below the image's resolution, each with its permeability in m², as 2:1e-15
    #[arg(long, value_name = "V:K[,V:K..]", value_delimiter = ',', allow_hyphen_values = true, value_parser = microporous)]
    pub microporous: Vec<(f64, f64)>,
    /// A voxel's side, as 5.345um (or nm, mm, cm, m), or its sides along x, y and z, as 2um,2um,6um; gives results in m² and mD [default: from the header]
    #[arg(long, value_name = "LENGTH", allow_hyphen_values = true, value_parser = voxel_size)]
    pub voxel_size: Option<VoxelSides>,
    /// Keep only these voxels, counted from 0: 0:128,0:128,0:128 is the first 128 along each axis
    #[arg(long, value_name = "x0:x1,y0:y1,z0:z1", allow_hyphen_values = true, value_parser = crop)]
    pub crop: Option<Crop>,
    /// The size of a raw image (x fastest) or of Palabos text (z fastest) [default: from the file's name]
    #[arg(long, value_name = "NXxNYxNZ", value_parser = shape)]
    pub shape: Option<[usize; 3]>,
    /// The type of a raw image: u8, u16, u32, i8, i16, i32, f32, f64; big-endian as u16be [default: u8]
    #[arg(long, value_name = "TYPE")]
    pub dtype: Option<DataType>,
    /// The axes of raw, text, NumPy, HDF5 or MATLAB values, from the fastest to the slowest [default: xyz; text zyx; MATLAB yxz]
    #[arg(long, value_name = "AXES")]
    pub order: Option<Order>,
    /// The length of a header to pass over, before raw values
    #[arg(long, value_name = "BYTES", visible_alias = "offset")]
    pub skip: Option<u64>,
    /// The channel or colour to read, counted from 0, where there are several
    #[arg(long, value_name = "N")]
    pub channel: Option<usize>,
    /// The time frame or stack to read, counted from 0, where there are several
    #[arg(long, value_name = "N")]
    pub frame: Option<usize>,
    /// The file in an archive or folder, or the array in a file, where there are several
    #[arg(long, value_name = "NAME")]
    pub member: Option<String>,
    /// Where the walls of the pores lie. Smooth ones follow the grey levels with --threshold
    #[arg(long, value_enum, ignore_case = true, default_value_t)]
    pub walls: Walls,
    /// Cut each voxel into N along every axis [default: 1]
    #[arg(long, value_name = "N", allow_negative_numbers = true, value_parser = count)]
    pub refine: Option<usize>,
    /// The sides parallel to the flow
    #[arg(long, value_enum, ignore_case = true, default_value_t)]
    pub sides: Sides,
    /// Repeat the image along every axis, and drive the flow by a body force
    #[arg(long, conflicts_with = "sides")]
    pub periodic: bool,
    /// The plane that pictures show, as z=40, or as z for one near the middle
    #[arg(long, value_name = "AXIS[=N]")]
    pub slice: Option<Slice>,
    /// Whether to preview a plane across each axis, unless one is chosen.
    #[arg(skip)]
    pub shows_all_planes: bool,
}

/// In metres: one side of a cube, or one for each axis.
#[derive(Clone, Debug)]
pub(super) struct VoxelSides(pub Vec<f64>);

impl ImageArguments {
    pub fn refine(&self) -> usize {
        self.refine.unwrap_or(1)
    }

    pub fn boundaries(&self) -> Boundaries {
        match self.sides {
            _ if self.periodic => Boundaries::Periodic,
            Sides::Wall => Boundaries::Ends(Side::Wall),
            Sides::Slip => Boundaries::Ends(Side::Slip),
            Sides::Periodic => Boundaries::Ends(Side::Periodic),
        }
    }

    /// Which values are pore, in words.
    pub fn pore_text(&self) -> String {
        let values = self.pore.iter().map(f64::to_string).collect::<Vec<_>>().join(" or ");
        match (self.threshold, self.invert) {
            (Some(threshold), false) => format!("value below {threshold}"),
            (Some(threshold), true) => format!("value {threshold} or above"),
            (None, _) if values.is_empty() => "none but the microporous labels".into(),
            (None, false) => format!("value {values}"),
            (None, true) => format!("any value but {values}"),
        }
    }

    pub fn request(&self, memory: Option<f64>, locate: impl Fn(&Path) -> Location) -> Request {
        let rule = self.threshold.map(Rule::Below).or((!self.pore.is_empty()).then(|| Rule::Among(self.pore.clone())));
        let pores = rule.map(|rule| if self.invert { Rule::Not(Box::new(rule)) } else { rule });
        let labels =
            (!self.microporous.is_empty()).then(|| Rule::Among(self.microporous.iter().map(|pair| pair.0).collect()));
        let middles = (if self.shows_all_planes { 0 } else { 2 }..3).rev();
        Request {
            keeps_values: labels.is_some() || self.walls == Walls::Smooth && self.threshold.is_some(),
            rule: pores.into_iter().chain(labels).reduce(|pores, labels| Rule::Either(Box::new([pores, labels]))),
            outside: self.outside.clone(),
            mask: self.mask.as_ref().map(|mask| match mask.as_os_str().eq_ignore_ascii_case("cylinder") {
                true => Mask::Cylinder,
                false => Mask::Image(locate(mask)),
            }),
            crop: self.crop.unwrap_or_default(),
            shape: self.shape,
            data_type: self.dtype,
            order: self.order,
            skip: self.skip,
            channel: self.channel,
            frame: self.frame,
            voxel_sides: self.voxel_size.clone().map_or(Vec::new(), |sides| sides.0),
            planes: self
                .slice
                .map_or(middles.map(|normal| Slice { normal, place: None }).collect(), |slice| vec![slice]),
            member: self.member.clone(),
            memory,
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(super) enum Sides {
    #[default]
    Wall,
    Slip,
    Periodic,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(super) enum Walls {
    /// On the voxels' faces, as steps
    #[default]
    Voxel,
    /// Inside the voxels, which is more accurate
    Smooth,
}

/// One axis; its index is `axis as usize`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum)]
pub(super) enum Axis {
    #[default]
    X,
    Y,
    Z,
}

#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Solver")]
pub(super) struct SolverArguments {
    #[arg(long, value_name = "TYPE", default_value_t, hide_default_value = true, help = PC_HELP)]
    pub pc: Kind,
    /// The true relative residual to reach [default: 1e-9; in a time step, a share of the step's own error]
    #[arg(long, value_name = "TOL", allow_hyphen_values = true, value_parser = fraction)]
    pub rtol: Option<f64>,
    /// The cap on Krylov iterations for one linear system
    #[arg(long, value_name = "N", default_value_t = Settings::default().max_iterations, allow_negative_numbers = true, value_parser = count)]
    pub max_iterations: usize,
    /// Threads on each rank [default: the cores that it may use]
    #[arg(long, value_name = "N", allow_negative_numbers = true, value_parser = count)]
    pub threads: Option<usize>,
    /// Options for PETSc, such as -ksp_monitor
    #[arg(last = true, value_name = "PETSC_OPTIONS")]
    pub petsc: Vec<String>,
}

impl SolverArguments {
    pub fn tolerance(&self) -> f64 {
        self.rtol.unwrap_or(Settings::default().tolerance)
    }

    /// The threads for the work outside the solver. PETSc's options may limit the solver's, so then there is one.
    /// Collective.
    pub fn workers(&self) -> Result<Workers> {
        Workers::new(match self.threads {
            Some(threads) => threads,
            None if self.petsc.is_empty() => world::threads()?,
            None => 1,
        })
    }

    pub fn settings(&self) -> Settings {
        let preconditioner = Options { kind: self.pc, threads: self.threads.unwrap_or(0), ..Options::default() };
        Settings {
            preconditioner,
            tolerance: self.tolerance(),
            max_iterations: self.max_iterations,
            ..Settings::default()
        }
    }
}

#[derive(Args, Clone)]
#[command(next_help_heading = "Output")]
pub(super) struct OutputArguments {
    /// Print one JSON object on standard output
    #[arg(long)]
    pub json: bool,
    /// Write reports, fields (.vti, .npy), pictures and plots to this folder
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    #[arg(skip)]
    pub caller: Option<Rc<dyn Caller>>,
}

impl OutputArguments {
    /// Call it first, so that an unwritable folder is found before any work. Collective.
    pub fn open(&self) -> Result<(Console, Option<Folder>)> {
        let console = self.caller.clone().map_or_else(|| Console::new(self.json), Console::of);
        Ok((console, self.out.as_deref().map(Folder::create).transpose()?))
    }
}

fn finite(text: &str) -> Parsed<f64> {
    text.trim().parse().ok().filter(|value: &f64| value.is_finite()).ok_or_else(|| "it must be a number".into())
}

/// Give it with `allow_hyphen_values`, so that a negative value gets this message and is not taken for a flag.
pub(super) fn positive(text: &str) -> Parsed<f64> {
    Some(finite(text)?).filter(|&value| value > 0.0).ok_or_else(|| "it must be positive".into())
}

pub(super) fn fraction(text: &str) -> Parsed<f64> {
    Some(finite(text)?).filter(|&value| value > 0.0 && value < 1.0).ok_or_else(|| "it must be between 0 and 1".into())
}

/// A fraction, which may be given as a percentage.
pub(super) fn share(text: &str) -> Parsed<f64> {
    let share = text.trim().strip_suffix('%').map_or_else(|| finite(text), |percent| Ok(finite(percent)? / 100.0));
    share
        .ok()
        .filter(|&share| share > 0.0 && share < 1.0)
        .ok_or_else(|| "it must be between 0 and 1, or 0% and 100%, such as 0.001 or 0.1%".into())
}

pub(super) fn count(text: &str) -> Parsed<usize> {
    text.trim().parse().ok().filter(|&count| count > 0).ok_or_else(|| "it must be a whole number, at least 1".into())
}

pub(super) fn shape(text: &str) -> Parsed<[usize; 3]> {
    match text.split(['x', 'X', '×', ',']).map(count).collect::<Parsed<Vec<_>>>().as_deref() {
        Ok(&[nx, ny]) => Ok([nx, ny, 1]),
        Ok(&[nx, ny, nz]) => Ok([nx, ny, nz]),
        _ => Err("it must be two or three positive sizes, such as 200x100x50".into()),
    }
}

fn voxel_size(text: &str) -> Parsed<VoxelSides> {
    // In 1,1,2um the last unit serves all.
    let unit = &text[text.trim_end_matches(char::is_alphabetic).len()..];
    let side = |side: &str| units::parse_length(&format!("{side}{}", if finite(side).is_ok() { unit } else { "" }));
    let sides: Option<Vec<f64>> = text.split([',', 'x']).map(side).collect();
    match sides.filter(|sides| sides.iter().all(|side| (1e-30..1e30).contains(side))) {
        Some(sides) if sides.iter().all(|&side| side == sides[0]) => Ok(VoxelSides(vec![sides[0]])),
        // 5,345um is more likely a decimal comma than two sides.
        Some(sides)
            if sides.len() == 2 && text.split_once(',').is_some_and(|(first, _)| first.parse::<u32>().is_ok()) =>
        {
            Err("a decimal mark is `.`, and two sides each need their unit, as in 2um,3um".into())
        }
        Some(sides) => Ok(VoxelSides(sides)),
        None => {
            Err("it must be a positive length, such as 5.345um, in nm, um, mm, cm or m, or one for each axis".into())
        }
    }
}

fn microporous(text: &str) -> Parsed<(f64, f64)> {
    let pair = text.split_once(':').and_then(|(label, m2)| Some((finite(label).ok()?, positive(m2).ok()?)));
    pair.ok_or_else(|| "it must be a stored value and a positive permeability in m², such as 2:1e-15".into())
}

fn crop(text: &str) -> Parsed<Crop> {
    let bound = |text: &str| Some(text.trim()).filter(|text| !text.is_empty()).map(str::parse).transpose().ok();
    let range =
        |text: &str| text.split_once(':').and_then(|(start, end)| Some((bound(start)?.unwrap_or(0), bound(end)?)));
    match text.split(',').map(range).collect::<Option<Vec<_>>>().as_deref() {
        Some(&[x, y]) => Ok([x, y, (0, None)]),
        Some(&[x, y, z]) => Ok([x, y, z]),
        _ => Err("it must be two or three ranges of voxels from 0 up, such as 0:128,0:128,0:128".into()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::mutants::mutants;

    #[test]
    fn the_help_names_every_preconditioner() {
        let words: Vec<_> = PC_HELP.split([' ', ',', ':', '\n']).collect();
        assert!(Kind::NAMES.iter().all(|(_, name)| words.contains(name)));
    }

    #[test]
    fn no_mutation_of_a_flag_gives_a_value_out_of_range() {
        for bytes in mutants("2um,2.5µm,6e3nm 20x30×4 0:8,:4,2: 2:1e-15 0.1% z=4 u16be zyx".as_bytes()) {
            for word in String::from_utf8_lossy(&bytes).split(' ') {
                assert!(voxel_size(word).iter().flat_map(|sides| &sides.0).all(|&side| side.is_normal() && side > 0.0));
                assert!(shape(word).iter().flatten().all(|&side| side > 0));
                assert!(microporous(word).iter().all(|&(label, m2)| label.is_finite() && m2 > 0.0));
                assert!(share(word).iter().all(|share| (0.0..1.0).contains(share)));
                assert!(word.parse::<Slice>().iter().all(|slice| slice.normal < 3));
                let _ = (crop(word), word.parse::<DataType>(), word.parse::<Order>());
            }
        }
    }
}
