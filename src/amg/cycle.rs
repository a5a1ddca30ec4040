//! The levels, and the cycle through them.

use super::{
    aggregation::Aggregates,
    depth::Depth,
    matrix::PackedMatrix,
    relaxation::{Pass, Relaxation, Sweeps},
    transfer::Transfer,
};
use crate::{
    Result,
    linalg::{
        factor::Direct,
        sparse::{Rows, RowsBuilder},
    },
    memory::zeros,
    parallel::{Collective, Layout, Replica, Serial, Workers},
};

/// A level of at most this many rows is factored.
const DIRECT_ROWS: usize = 500;

/// A level is repeated on every rank once each has so few rows that its messages would cost more.
const SHARED_ROWS_PER_RANK: usize = 50;
const SHARED_ROWS: usize = 10_000;

/// Levels grow a little with the number of ranks, and one that crossed [`SHARED_ROWS`] would double a cycle's messages.
/// So a level is judged by its nominal rows, which fall by the usual factor from the finest level's, unless its true
/// rows are over that limit by more than the leeway.
const USUAL_COARSENING: usize = 7;
const LEEWAY: usize = 4;

/// The finest level goes without a coarse one that would have less than one in so many of its rows.
const LEAST_COARSE_SHARE: usize = 200;

/// Coarse corrections fall short of the smooth error by about this factor.
const OVER_CORRECTION: f64 = 1.1;

/// For the levels that sweep only after their correction. On the others it costs iterations where cells are long.
const OVER_RELAXATION: f32 = 1.1;

/// How the levels are made and visited.
#[derive(Clone, Copy)]
pub(crate) struct Cycle {
    /// The sweeps on each side of the finest level's coarse correction. The other levels count one.
    pub sweeps: usize,
    /// Whether the finest level sweeps before its correction at all. The others never do. One more sweep then follows
    /// the correction, and no residual has to be found or kept. That is cheaper, but cannot improve a solution.
    pub sweeps_first: bool,
    /// How often the finest level and the second visit the next one: once in a V-cycle, and twice in a W-cycle.
    pub visits: [usize; 2],
    /// A coupling is strong, and may join two rows in an aggregate, if it has this part of its row's strongest.
    pub strength: f64,
    /// Whether the second level's matrix is lumped in place of Galerkin's. That suits only a symmetric, compact stencil.
    pub is_lumped: bool,
    /// A sweep divides a row by its diagonal, or by this part of the size of its other entries if that is more.
    pub damping: f32,
    /// How many right-hand sides it solves for at once.
    pub depth: Depth,
}

/// What may differ from one cycle to the next.
#[derive(Clone, Copy)]
pub(crate) struct Turn {
    /// Whether it starts from zero. If not, it improves what the last one left for the same right-hand side.
    pub is_first: bool,
    /// Whether all its sweeps follow the coarse correction, and it makes just one visit.
    pub is_light: bool,
}

/// Where a level stands among the others.
#[derive(Clone, Copy)]
struct Rung {
    nominal_rows: usize,
    is_finest: bool,
    /// Whether the one above visits it twice in a row.
    is_revisited: bool,
}

/// A level, with all those below it.
pub(crate) enum Multigrid {
    Direct(Box<Direct>, Depth),
    Shared(Box<Shared>),
    Swept(Box<Swept>),
}

/// A level that every rank solves whole.
pub(crate) struct Shared {
    rhs: Replica,
    x: Vec<f64>,
    whole: Multigrid,
}

pub(crate) struct Swept {
    matrix: PackedMatrix,
    relaxation: Relaxation,
    cycle: Cycle,
    coarser: Option<Coarser>,
}

struct Coarser {
    transfer: Transfer,
    level: Multigrid,
    /// The fine residual, the coarse one, and its correction.
    vectors: [Vec<f64>; 3],
}

impl Multigrid {
    pub fn new(ranks: &dyn Collective, workers: &Workers, matrix: PackedMatrix, cycle: Cycle) -> Result<Self> {
        let nominal_rows = matrix.columns.total();
        Self::level(ranks, workers, matrix, cycle, Rung { nominal_rows, is_finest: true, is_revisited: false })
    }

    fn level(
        ranks: &dyn Collective,
        workers: &Workers,
        matrix: PackedMatrix,
        cycle: Cycle,
        rung: Rung,
    ) -> Result<Self> {
        let (total, depth) = (matrix.columns.total(), cycle.depth.count());
        let is_small = rung.nominal_rows.max(total / LEEWAY) <= SHARED_ROWS;
        if ranks.size() > 1 && (is_small || total <= DIRECT_ROWS.max(SHARED_ROWS_PER_RANK * ranks.size())) {
            let whole = PackedMatrix::from_rows(&ranks.gather_rows(unpacked(&matrix, false))?, workers)?;
            let whole = Self::level(&Serial, workers, whole, cycle, rung)?;
            let rhs = Replica::new(ranks, &Layout::new(ranks, matrix.rows() * depth)?)?;
            return Ok(Self::Shared(Shared { rhs, x: vec![0.0; total * depth], whole }.into()));
        }
        if total <= DIRECT_ROWS {
            // Rounding leaves it a little unsymmetric, and only LU then finds the zero pivot of a closed sample.
            return Ok(Self::Direct(Direct::new(&unpacked(&matrix, true), 0.0, &workers.budget)?.into(), cycle.depth));
        }
        let matrix = matrix.at_depth(ranks, cycle.depth)?;
        let aggregates = Aggregates::new(ranks, workers, &matrix, cycle.strength)?;
        let fine = if cycle.sweeps_first || rung.is_revisited { matrix.rows() } else { 0 };
        let coarse = aggregates.layout.owned.len();
        let mut coarser = None;
        // A level is not worth its cost if it is nearly as large as this one, or if it would add passes over the
        // finest for only a few rows that sweeps leave.
        let least = if rung.is_finest { total / LEAST_COARSE_SHARE } else { 1 };
        if (least..total * 3 / 4).contains(&aggregates.layout.total()) {
            let lumping = cycle.is_lumped.then_some(cycle.strength);
            let (transfer, below) = Transfer::new(ranks, workers, &matrix, aggregates, lumping)?;
            let nominal_rows = rung.nominal_rows / USUAL_COARSENING;
            let rung = Rung { nominal_rows, is_finest: false, is_revisited: cycle.visits[0] > 1 };
            let visits = [cycle.visits[1], 1];
            let cycle = Cycle { sweeps: 1, sweeps_first: false, visits, is_lumped: false, ..cycle };
            let level = Self::level(ranks, workers, below, cycle, rung)?;
            coarser =
                Some(Coarser { transfer, level, vectors: [fine, coarse, coarse].map(|rows| zeros(rows * depth)) });
        }
        let factor = if coarser.is_some() && !cycle.sweeps_first { OVER_RELAXATION } else { 1.0 };
        let relaxation = Relaxation::new(&matrix, factor, cycle.damping, workers);
        Ok(Self::Swept(Swept { matrix, relaxation, cycle, coarser }.into()))
    }

    /// Sets `x` to an approximate solution.
    pub fn solve(&mut self, rhs: &[f64], x: &mut [f64], workers: &Workers) -> Result<()> {
        self.run(rhs, x, Turn { is_first: true, is_light: false }, workers)
    }

    /// Makes one cycle.
    pub fn run(&mut self, rhs: &[f64], x: &mut [f64], turn: Turn, workers: &Workers) -> Result<()> {
        let is_first = turn.is_first;
        match self {
            Self::Direct(direct, depth) if is_first => {
                for first in 0..depth.count() {
                    let mut one: Vec<f64> = rhs.iter().skip(first).step_by(depth.count()).copied().collect();
                    direct.solve(&mut one);
                    x.iter_mut().skip(first).step_by(depth.count()).zip(one).for_each(|(x, value)| *x = value);
                }
            }
            Self::Direct(..) => {}
            Self::Shared(shared) => {
                let Shared { rhs: replica, x: solution, whole } = &mut **shared;
                whole.run(if is_first { replica.gather(rhs)? } else { &replica.whole }, solution, turn, workers)?;
                x.copy_from_slice(&solution[replica.owned.clone()]);
            }
            Self::Swept(swept) => swept.run(rhs, x, turn, workers)?,
        }
        Ok(())
    }

    /// The rows of each level, over all ranks.
    pub fn sizes(&self) -> Vec<usize> {
        match self {
            Self::Direct(direct, _) => vec![direct.len()],
            Self::Shared(shared) => shared.whole.sizes(),
            Self::Swept(swept) => {
                let below = swept.coarser.iter().flat_map(|coarser| coarser.level.sizes());
                [swept.matrix.columns.total()].into_iter().chain(below).collect()
            }
        }
    }

    pub fn bytes(&self) -> usize {
        match self {
            Self::Direct(direct, _) => direct.bytes(),
            Self::Shared(shared) => shared.whole.bytes() + 20 * shared.x.len(),
            Self::Swept(swept) => {
                let below = swept.coarser.as_ref().map_or(0, |Coarser { transfer, level, vectors }| {
                    transfer.bytes() + level.bytes() + 8 * vectors.iter().map(Vec::len).sum::<usize>()
                });
                swept.matrix.bytes() + swept.relaxation.bytes() + below
            }
        }
    }
}

impl Swept {
    fn run(&mut self, rhs: &[f64], x: &mut [f64], Turn { is_first, is_light }: Turn, workers: &Workers) -> Result<()> {
        let Self { matrix, relaxation, cycle, coarser } = self;
        let mut sweep = |pass, count, x: &mut [f64], residual: Option<&mut [f64]>| {
            relaxation.sweep(matrix, rhs, x, Sweeps { pass, count }, residual, workers)
        };
        let (first, count) = (if is_first { Pass::FromZero } else { Pass::Forwards }, cycle.sweeps);
        let Some(coarser) = coarser else {
            sweep(first, count, x, None)?;
            return sweep(Pass::Backwards, count, x, None);
        };
        let (before, after, visits) = match (cycle.sweeps_first, is_light) {
            (true, false) => (count, count, cycle.visits[0]),
            (true, true) => (0, 2 * count, 1),
            (false, _) => (0, count + 1, cycle.visits[0]),
        };
        if is_first && before == 0 {
            coarser.correct(Some(rhs), visits, x, workers, |x, change| *x = OVER_CORRECTION * change)?;
        } else {
            sweep(first, before, x, Some(&mut coarser.vectors[0]))?;
            coarser.correct(None, visits, x, workers, |x, change| *x += OVER_CORRECTION * change)?;
        }
        sweep(Pass::Backwards, after, x, None)
    }
}

impl Coarser {
    /// Solves for a fine residual, which is its own unless one is `given`, and lets `update` put the result into `x`.
    fn correct(
        &mut self,
        given: Option<&[f64]>,
        visits: usize,
        x: &mut [f64],
        workers: &Workers,
        update: impl Fn(&mut f64, f64) + Sync,
    ) -> Result<()> {
        let Self { transfer, level, vectors: [residual, restricted, correction] } = self;
        transfer.restrict(given.unwrap_or(residual), restricted, workers)?;
        for visit in 0..visits {
            level.run(restricted, correction, Turn { is_first: visit == 0, is_light: false }, workers)?;
        }
        transfer.prolong(correction, x, workers, update)
    }
}

/// This rank's rows with their diagonals and global columns. A sealed pore's is empty unless `fills_empty` is set.
fn unpacked(matrix: &PackedMatrix, fills_empty: bool) -> Rows<'static> {
    let (view, mut rows) = (matrix.view(), RowsBuilder::default());
    for row in 0..matrix.rows() {
        let diagonal = view.entries(row).fold(view.sum(row), |rest, (_, value)| rest - value);
        let entries = view.entries(row).chain([(row, diagonal)]).filter(|&(_, value)| value != 0.0);
        let identity = (fills_empty && entries.clone().next().is_none()).then_some((row, 1.0));
        rows.push(entries.chain(identity).map(|(column, value)| (view.global(column) as usize, value)));
    }
    rows.finish()
}
