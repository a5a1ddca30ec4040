//! Whether there is the memory for a job, and how much was used.

use super::{
    console::bytes_text,
    forecast::{Job, StokesWork, Workload},
};
use crate::{
    Error, Kind, Result,
    image::count_voxels,
    memory::{kilobytes, room},
    permeability::Passage,
    stokes::Settings,
    world::{INDEX_BITS, World, ranks_on_node},
};

/// The pages of code that a solve has yet to touch, and its buffers of fixed size.
const FIRST_USE: f64 = 5e6;

/// How a solve may use the memory that there is.
#[derive(Clone, Copy)]
pub(super) struct Allowance {
    /// The bytes that this rank has left for the preconditioner, or 0 if that is unknown.
    preconditioner: usize,
    vectors: usize,
    /// What the work is expected to add to the fullest rank.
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
    let (sample, tally) = (passage.sample, passage.tally(refine)?);
    let (cells, ranks) = (tally.cells, World.size() as f64);
    let [threads] = World.max([sample.workers.count() as f64]);
    let job = Job { tally, has_smooth_walls: sample.walls.are_smooth(), ranks, threads };
    let needed = work.bytes(&job);
    let (room, ways) = (room(ranks_on_node()), ways_out(refine));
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
        (cells * (tally.dimensions + 1) as f64, ((1u64 << (INDEX_BITS - 1)) - 1).min(u64::from(u32::MAX - 1)) as f64);
    if unknowns > most {
        let limit = format!("the {most:.0} that {INDEX_BITS}-bit indices allow here");
        return Err(Error::Memory(format!("about {unknowns:.2e} unknowns are more than {limit}: use --crop")));
    }
    let beside = work.bytes_beside_preconditioner(&job) / ranks;
    let spare_vectors = room.map_or(f64::INFINITY, |(bytes, _)| (bytes * ranks - needed) / (8.0 * unknowns));
    let fewest = -World.max([-spare_vectors])[0];
    Ok(Allowance {
        forecast: FIRST_USE + work.imbalance(&job) * needed / ranks,
        preconditioner: room.map_or(0, |(bytes, _)| (bytes - beside).max(1.0) as usize),
        vectors: work.krylov_vectors().saturating_add(fewest as usize),
    })
}

/// As [`admit`], for a Stokes solve, with the type that it should take. Where the factors of `pores` would not fit,
/// `auto` takes `multigrid`.
pub(super) fn admit_stokes(passage: &Passage, refine: usize, work: StokesWork) -> Result<(Allowance, Kind)> {
    let workload = if work.kind.is_enriched() { Workload::Stokes(work) } else { Workload::PapersStokes };
    match admit(passage, refine, workload) {
        Err(Error::Memory(_)) if work.kind == Kind::Auto && passage.pores.dimensions() == 2 => {
            admit_stokes(passage, refine, StokesWork { kind: Kind::Multigrid, ..work })
        }
        outcome => Ok((outcome?, work.kind)),
    }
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

/// The memory that the fullest rank holds now. Collective.
pub(super) fn held_bytes() -> f64 {
    World.max([kilobytes("/proc/self/status", "VmRSS:").unwrap_or(0.0)])[0]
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
