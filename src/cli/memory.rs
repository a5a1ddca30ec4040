//! How much memory a job needs, how much there is, and how much was used.

use super::console::bytes_text;
use crate::{
    Error, Result,
    image::count_voxels,
    memory::{kilobytes, room},
    permeability::Passage,
    stokes::Settings,
    world::{INDEX_BITS, World, ranks_on_node},
};

/// The cells in the largest pore that is factored whole, and the bytes of scratch space that each takes.
const LARGEST_PORE: f64 = 30_000.0;
const SCRATCH_PER_CELL: f64 = 7000.0;

/// A small Stokes solve keeps all its directions, and needs about one for each digit. In 3D one takes this many bytes
/// for each cell, and the first few fit in what the set-up has freed. In 2D they all do.
const DIRECTION_PER_CELL: f64 = 60.0;
const DIRECTIONS_IN_FREED_MEMORY: f64 = 3.0;
const LARGEST_HISTORY: f64 = 50e6;

/// The pages of code that a solve has yet to touch, and its buffers of fixed size.
const FIRST_USE: f64 = 5e6;

/// What smooth walls add for each pore voxel, in 2D and in 3D: cut cells, their gaps, and more values in the matrix.
const SMOOTH_WALL_BYTES: [f64; 2] = [80.0, 130.0];

/// What is to be done with a grid.
#[derive(Clone, Copy, Debug)]
pub(super) enum Workload {
    Decomposition,
    /// To a relative residual of about `target`.
    Stokes {
        target: f64,
    },
    /// With an assembled matrix for PETSc's options, or with a preconditioner that takes more memory than `auto`.
    HeavyStokes,
    /// With inertia, but on the pattern of the Stokes matrix, and with no Krylov basis.
    CoarseFlow,
    /// With inertia: wider stencils, and factors that are not symmetric.
    NavierStokes,
}

impl Workload {
    /// Peak bytes for each connected pore voxel, in 2D and in 3D, on tight rock: open samples need more, which the
    /// preconditioner finds before it factors.
    fn bytes_per_cell(self) -> [f64; 2] {
        match self {
            Self::Decomposition => [460.0, 650.0],
            Self::Stokes { .. } => [860.0, 670.0],
            Self::HeavyStokes => [1250.0, 1440.0],
            Self::CoarseFlow => [1600.0, 3000.0],
            Self::NavierStokes => [2000.0, 3900.0],
        }
    }

    /// The bytes that stop growing with a rank's `cells`. The factoring of its largest pore is negligible in 2D.
    fn workspace(self, cells: f64, dimensions: usize) -> f64 {
        match self {
            Self::Stokes { target } if dimensions == 3 => {
                let directions = (-target.log10() - DIRECTIONS_IN_FREED_MEMORY).max(0.0);
                (directions * DIRECTION_PER_CELL * cells).min(LARGEST_HISTORY / World.size() as f64)
            }
            Self::HeavyStokes | Self::NavierStokes if dimensions == 3 => SCRATCH_PER_CELL * cells.min(LARGEST_PORE),
            _ => 0.0,
        }
    }

    /// The vectors of a Krylov method that the estimate holds.
    fn krylov_vectors(self) -> usize {
        if matches!(self, Self::Stokes { .. }) { 4 } else { 8 }
    }

    /// The part of the bytes for each voxel that is not factors: the matrix, the Krylov basis and the grid.
    fn bytes_per_cell_beside_factors(self) -> [f64; 2] {
        match self {
            Self::Decomposition => [350.0, 500.0],
            Self::Stokes { .. } => [230.0, 260.0],
            Self::HeavyStokes => [700.0, 800.0],
            Self::CoarseFlow | Self::NavierStokes => [1200.0, 1800.0],
        }
    }
}

/// How a solve may use the memory that there is.
#[derive(Clone, Copy)]
pub(super) struct Allowance {
    /// The bytes that this rank has left for the preconditioner, or 0 if that is unknown.
    preconditioner: usize,
    vectors: usize,
    /// The expected peak of the largest rank, with what it holds already.
    pub forecast: f64,
}

impl Allowance {
    pub fn limit(self, mut settings: Settings) -> Settings {
        settings.preconditioner.memory_limit = self.preconditioner;
        Settings { most_vectors: settings.most_vectors.min(self.vectors), ..settings }
    }
}

/// Refuses work that cannot fit, before anything is allocated for it. Collective.
pub(super) fn admit(passage: &Passage, refine: usize, work: Workload) -> Result<Allowance> {
    let dimensions = passage.pores.dimensions();
    let cells = passage.pores.count() as f64 * (refine as f64).powi(dimensions as i32);
    let (ranks, room) = (World.size() as f64, room(ranks_on_node()));
    let workspace = work.workspace(cells / ranks, dimensions);
    let walls = if passage.sample.walls.are_smooth() { SMOOTH_WALL_BYTES[dimensions - 2] } else { 0.0 };
    let needed = cells * (work.bytes_per_cell()[dimensions - 2] + walls) + ranks * workspace;
    let ways = ways_out(refine);
    World.agree(match room {
        Some((bytes, limit)) if needed / ranks > bytes => Err(Error::Memory(format!(
            "{cells:.0} pore voxels need an estimated {} of memory, but {limit} leaves {}. {ways}",
            bytes_text(needed),
            bytes_text(bytes * ranks)
        ))),
        _ => Ok(()),
    })?;
    // A cell has one pressure, and at most one velocity along each axis.
    let (unknowns, most) =
        (cells * (dimensions + 1) as f64, ((1u64 << (INDEX_BITS - 1)) - 1).min(u64::from(u32::MAX - 1)) as f64);
    if unknowns > most {
        let limit = format!("the {most:.0} that {INDEX_BITS}-bit indices allow here");
        return Err(Error::Memory(format!("about {unknowns:.2e} unknowns are more than {limit}: use --crop")));
    }
    let beside = cells * work.bytes_per_cell_beside_factors()[dimensions - 2] / ranks;
    let spare_vectors = room.map_or(f64::INFINITY, |(bytes, _)| (bytes * ranks - needed) / (8.0 * unknowns));
    let fewest = -World.max([-spare_vectors])[0];
    let [held] = World.max([kilobytes("/proc/self/status", "VmRSS:").unwrap_or(0.0)]);
    Ok(Allowance {
        forecast: held + FIRST_USE + needed / ranks,
        preconditioner: room.map_or(0, |(bytes, _)| (bytes - beside).max(1.0) as usize),
        vectors: work.krylov_vectors().saturating_add(fewest as usize),
    })
}

/// Refuses to generate a sample that cannot fit.
pub(super) fn admit_generating(shape: [usize; 3]) -> Result<()> {
    const BYTES_PER_VOXEL: f64 = 12.0;
    let needed = BYTES_PER_VOXEL * count_voxels(shape)? as f64;
    let Some((bytes, limit)) = room(1.0).filter(|&(bytes, _)| needed > bytes) else { return Ok(()) };
    let [needed, bytes] = [needed, bytes].map(bytes_text);
    Err(Error::Memory(format!("this needs {needed} of memory, but {limit} leaves {bytes}: use a smaller --shape")))
}

/// The bytes that this rank can still take, if that is known. Collective.
pub(super) fn available() -> Option<f64> {
    room(ranks_on_node()).map(|(bytes, _)| bytes)
}

/// Adds the ways out to the preconditioner's own refusal.
pub(super) fn with_ways_out(error: Error, refine: usize) -> Error {
    match error {
        Error::Memory(message) => Error::Memory(format!("{message}. {}", ways_out(refine))),
        other => other,
    }
}

fn ways_out(refine: usize) -> String {
    let finer = if refine > 1 { "a smaller --refine, " } else { "" };
    format!("Use {finer}--crop for a part of the image, or more machines under mpirun")
}

/// The most memory that this process has held.
pub(super) fn own_peak_bytes() -> f64 {
    kilobytes("/proc/self/status", "VmHWM:").unwrap_or_else(peak_by_usage)
}

/// For systems without `/proc`. On Linux it would include the peak of the process that started this one.
fn peak_by_usage() -> f64 {
    // SAFETY: the struct is plain numbers, and the call only fills it.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_SELF, &mut usage);
        usage
    };
    usage.ru_maxrss as f64 * if cfg!(target_os = "macos") { 1.0 } else { 1024.0 }
}
