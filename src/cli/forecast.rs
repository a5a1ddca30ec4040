//! The memory that a job will need. The figures are fitted to measured peaks.

use crate::{Kind, image::Tally};

/// The cells in the largest grid that is factored whole, in 2D and in 3D, and the bytes of scratch space for each.
const LARGEST_GRID: [f64; 2] = [400_000.0, 30_000.0];
const SCRATCH_PER_CELL: [f64; 2] = [125.0, 7000.0];

/// The bytes for each velocity of a solve with `multigrid`, and of one with `boxes`.
const MULTIGRID_BYTES: f64 = 245.0;
const BOXES_BYTES: f64 = 500.0;

/// What each doubling of the threads adds to those: sums for the coarse matrices, and memory that one thread has freed
/// and the others cannot use.
const THREAD_DOUBLING_BYTES: f64 = 12.0;

/// What the holes that an earlier axis left in the heap add to them. Debian's PETSc links SuperLU_DIST, which tells the
/// C library to keep even the longest vectors there.
const HOLE_BYTES: f64 = 40.0;

/// The bytes for each unknown of a solve with `pores`, in 2D and in 3D: where pores are one cell wide, and what each
/// doubling of their width adds to the factors.
const PORES_BYTES: [f64; 2] = [134.0, 175.0];
const FILL_PER_DOUBLING: [f64; 2] = [29.0, 90.0];

/// What each thread of `pores` adds for each unknown.
const THREAD_BYTES: f64 = 6.0;

/// Specks in open 2D space break each cut into many interfaces, which make the coarse matrix dense. One speck takes
/// this many bytes at a porosity of one. Where there is more solid, the cuts can avoid most of them.
const SPECK_BYTES: f64 = 14_500.0;

/// The grids of `pores` are large in 2D, and are not shared. So the fullest rank exceeds the mean by this power of the
/// number of ranks.
const IMBALANCE: f64 = 0.25;

/// What `--out` adds for each velocity after a solve, mostly to find the pores of the network.
const EXPORT_BYTES: f64 = 150.0;

/// What PETSc's matrix and GMRES add for each velocity, in 2D and in 3D.
const ASSEMBLED_BYTES: [f64; 2] = [150.0, 265.0];

/// What smooth walls add for each velocity, in 2D and in 3D, and for each wall: cut cells, their gaps, and more values
/// in the matrix.
const SMOOTH_VELOCITY_BYTES: [f64; 2] = [15.0, 30.0];
const SMOOTH_WALL_BYTES: f64 = 20.0;

/// A small solve keeps all its directions, two vectors each, and multigrid needs about one for each digit. The first
/// few fit in what the set-up has freed.
const DIRECTIONS_IN_FREED_MEMORY: f64 = 3.0;
const LARGEST_HISTORY: f64 = 50e6;

/// What is to be done with a grid.
#[derive(Clone, Copy, Debug)]
pub(super) enum Workload {
    Decomposition,
    Stokes(StokesWork),
    /// With one of the paper's types.
    PapersStokes,
    /// With inertia, but on the pattern of the Stokes matrix, and with no Krylov basis.
    CoarseFlow,
    /// With inertia: wider stencils, and factors that are not symmetric.
    NavierStokes,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct StokesWork {
    pub kind: Kind,
    /// Whether PETSc's options need a matrix to act on.
    pub is_assembled: bool,
    /// The relative residual at which a solve is likely to end.
    pub target: f64,
    /// The flows along earlier axes that are kept to correct the tensor.
    pub kept_flows: usize,
    pub follows_another: bool,
    pub writes_fields: bool,
}

/// A grid, and who shares the work on it.
pub(super) struct Job {
    pub tally: Tally,
    pub has_smooth_walls: bool,
    pub ranks: f64,
    /// On each rank.
    pub threads: f64,
}

impl Workload {
    /// The peak, over all ranks.
    pub fn bytes(self, job: &Job) -> f64 {
        let cells = job.tally.cells;
        // The factoring of one pore on each rank. It is negligible in 2D.
        let scratch = job.pick([0.0, SCRATCH_PER_CELL[1] * cells.min(job.ranks * LARGEST_GRID[1])]);
        job.smooth_walls()
            + match self {
                Self::Stokes(work) => work.bytes(job),
                // These are fitted to rock. Open samples need more, which the preconditioner finds before it factors.
                Self::Decomposition => cells * job.pick([460.0, 650.0]),
                Self::PapersStokes => cells * job.pick([1250.0, 1440.0]) + scratch,
                Self::CoarseFlow => cells * job.pick([1600.0, 3000.0]),
                Self::NavierStokes => cells * job.pick([2000.0, 3900.0]) + scratch,
            }
    }

    /// The fullest rank's bytes over the mean.
    pub fn imbalance(self, job: &Job) -> f64 {
        let has_grids = matches!(self, Self::Stokes(work) if work.method(job) == Kind::Pores);
        if has_grids { job.pick([job.ranks.powf(IMBALANCE), 1.0]) } else { 1.0 }
    }

    /// The part of the peak that is not the preconditioner's: the matrix, the Krylov basis and the grid.
    pub fn bytes_beside_preconditioner(self, job @ Job { tally, .. }: &Job) -> f64 {
        match self {
            Self::Decomposition => tally.cells * job.pick([350.0, 500.0]),
            Self::Stokes(work) => tally.unknowns() * if work.is_assembled { 225.0 } else { job.pick([78.0, 70.0]) },
            Self::PapersStokes => tally.cells * job.pick([700.0, 800.0]),
            Self::CoarseFlow | Self::NavierStokes => tally.cells * job.pick([1200.0, 1800.0]),
        }
    }

    /// The vectors of a Krylov method that the estimate holds.
    pub fn krylov_vectors(self) -> usize {
        if matches!(self, Self::Stokes(StokesWork { is_assembled: false, .. })) { 4 } else { 8 }
    }
}

impl StokesWork {
    /// With the method that `auto` usually takes in its place.
    fn method(self, job: &Job) -> Kind {
        if self.kind == Kind::Auto { job.pick([Kind::Pores, Kind::Multigrid]) } else { self.kind }
    }

    fn bytes(self, job @ Job { tally, threads, .. }: &Job) -> f64 {
        let (velocities, vector) = (tally.velocities(), size_of::<f64>() as f64 * tally.unknowns());
        let directions = if self.is_assembled { 0.0 } else { -self.target.log10() - DIRECTIONS_IN_FREED_MEMORY };
        let history = (2.0 * vector * directions).clamp(0.0, LARGEST_HISTORY);
        let levels = |bytes: f64| (bytes + THREAD_DOUBLING_BYTES * threads.log2()) * velocities;
        let holes = if self.follows_another { HOLE_BYTES * velocities } else { 0.0 };
        let (solve, extra) = match self.method(job) {
            Kind::Pores => (job.pores(), 0.0),
            Kind::Boxes => (levels(BOXES_BYTES), history.max(holes)),
            _ => (levels(MULTIGRID_BYTES), history.max(holes)),
        };
        let assembled = if self.is_assembled { job.pick(ASSEMBLED_BYTES) * velocities } else { 0.0 };
        let export = if self.writes_fields { EXPORT_BYTES * velocities } else { 0.0 };
        // The extras come at different times.
        solve + assembled + extra.max(export) + self.kept_flows as f64 * vector
    }
}

impl Job {
    /// The choice for this grid, of those for 2D and for 3D.
    fn pick<T: Copy>(&self, choices: [T; 2]) -> T {
        choices[self.tally.dimensions - 2]
    }

    fn smooth_walls(&self) -> f64 {
        let bytes = self.pick(SMOOTH_VELOCITY_BYTES) * self.tally.velocities() + SMOOTH_WALL_BYTES * self.tally.walls;
        if self.has_smooth_walls { bytes } else { 0.0 }
    }

    /// A solve with `pores`. The fill of a factor grows with the width of its pore, up to that of the largest grid.
    fn pores(&self) -> f64 {
        let Self { tally: tally @ Tally { dimensions, porosity, cells, euler_number, .. }, ranks, threads, .. } = *self;
        let width = tally.pore_width().min(self.pick(LARGEST_GRID).powf(1.0 / dimensions as f64));
        let per_unknown = self.pick(PORES_BYTES) + self.pick(FILL_PER_DOUBLING) * width.log2() + THREAD_BYTES * threads;
        // A 2D pore space has about a pore for each grain that it encloses, or for each of its separate channels.
        let grid = self.pick([cells / euler_number.abs().max(1.0), 2.5 * width.powi(3)]).min(self.pick(LARGEST_GRID));
        let scratch = self.pick(SCRATCH_PER_CELL) * cells.min(ranks * threads * grid);
        let specks = SPECK_BYTES * (-euler_number).max(0.0) * porosity.powi(4);
        per_unknown * tally.unknowns() + scratch + self.pick([specks, 0.0])
    }
}
