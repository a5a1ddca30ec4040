//! Smoothed-aggregation multigrid for one field's diffusion-like matrix. It knows nothing of flow.
//!
//! Matrices are rounded, but vectors are kept in double precision, so that a cycle is linear in its input.

mod aggregation;
mod block;
mod draft;
mod galerkin;
mod ghosts;
mod interpolation;
mod layer;
mod matrix;
mod relaxation;
mod restriction;
mod row;
#[cfg(test)]
mod tests;
mod transfer;
mod transpose;

pub(crate) use block::woven;
pub(crate) use matrix::{Matrix, Shape};
pub(crate) use row::Row;

use crate::{
    Result,
    linalg::{
        factor::Direct,
        sparse::{Lists, RowsBuilder},
    },
    parallel::{Collective, IndexSet, Layout, Serial, Workers},
};
use aggregation::Aggregates;
use bytemuck::zeroed_vec;
use ghosts::Ghosts;
use relaxation::{Pass, Relaxation};
use std::ops::Range;
use transfer::Transfer;

/// A level of at most this many rows is factored.
const DIRECT_ROWS: usize = 500;

/// A level is repeated on every rank once each has so few rows that its messages would cost more.
const SHARED_ROWS_PER_RANK: usize = 50;
const SHARED_ROWS: usize = 10_000;

/// Coarse corrections fall short of the smooth error by about this factor.
const GAIN: f64 = 1.1;

/// Sweeps before the finest level's coarse correction, and after it. The others take one.
const FINE_SWEEPS: usize = 2;

/// Whether the two finest levels visit the next one once or twice.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Cycle {
    V,
    W,
}

/// A level, with all those below it.
pub(crate) enum Multigrid {
    Direct(Box<Direct>),
    Shared(Box<Shared>),
    Swept(Box<Swept>),
}

/// A level that every rank solves whole.
pub(crate) struct Shared {
    rhs: Ghosts,
    x: Vec<f64>,
    owned: Range<usize>,
    whole: Multigrid,
}

pub(crate) struct Swept {
    matrix: Matrix,
    relaxation: Relaxation,
    cycle: Cycle,
    sweeps: usize,
    coarser: Option<Coarser>,
}

struct Coarser {
    transfer: Transfer,
    level: Multigrid,
    /// The fine residual, the coarse one, and its correction.
    vectors: [Vec<f64>; 3],
}

impl Multigrid {
    pub fn new(team: (&dyn Collective, &Workers), matrix: Matrix, cycle: Cycle) -> Result<Self> {
        Self::level(team, matrix, (cycle, FINE_SWEEPS))
    }

    fn level(
        (ranks, workers): (&dyn Collective, &Workers),
        matrix: Matrix,
        (cycle, sweeps): (Cycle, usize),
    ) -> Result<Self> {
        let total = matrix.columns.total();
        if ranks.size() > 1 && total <= SHARED_ROWS.max(SHARED_ROWS_PER_RANK * ranks.size()) {
            return Ok(Self::Shared(Shared::new((ranks, workers), &matrix, (cycle, sweeps))?.into()));
        }
        if total <= DIRECT_ROWS {
            return Ok(Self::Direct(factor(&matrix)?.into()));
        }
        let relaxation = Relaxation::new(&matrix, workers);
        let aggregates = Aggregates::new((ranks, workers), &matrix)?;
        let (fine, coarse) = (matrix.rows(), aggregates.layout.owned.len());
        let mut coarser = None;
        // A level is not worth its cost if it is nearly as large as this one, or if it would add passes over the
        // finest for only a few rows that sweeps leave.
        let (least, below_cycle) = if sweeps == FINE_SWEEPS { (total / 200, cycle) } else { (1, Cycle::V) };
        if (least..total * 3 / 4).contains(&aggregates.layout.total()) {
            let (transfer, below) = Transfer::new((ranks, workers), &matrix, aggregates)?;
            let level = Self::level((ranks, workers), below, (below_cycle, 1))?;
            coarser = Some(Coarser { transfer, level, vectors: [fine, coarse, coarse].map(zeroed_vec) });
        }
        Ok(Self::Swept(Swept { matrix, relaxation, cycle, sweeps, coarser }.into()))
    }

    /// Sets `x` to an approximate solution.
    pub fn solve(&mut self, rhs: &[f64], x: &mut [f64], workers: &Workers) -> Result<()> {
        self.run((rhs, x), true, workers)
    }

    /// Improves the `x` that the last call left, for the same `rhs`.
    pub fn improve(&mut self, rhs: &[f64], x: &mut [f64], workers: &Workers) -> Result<()> {
        self.run((rhs, x), false, workers)
    }

    fn run(&mut self, (rhs, x): (&[f64], &mut [f64]), is_first: bool, workers: &Workers) -> Result<()> {
        match self {
            Self::Direct(direct) if is_first => {
                x.copy_from_slice(rhs);
                direct.solve(x);
            }
            Self::Direct(_) => {}
            Self::Shared(shared) => {
                let whole = if is_first { shared.rhs.fetch(rhs, workers)? } else { &shared.rhs.values };
                shared.whole.run((whole, &mut shared.x), is_first, workers)?;
                x.copy_from_slice(&shared.x[shared.owned.clone()]);
            }
            Self::Swept(swept) => swept.run((rhs, x), is_first, workers)?,
        }
        Ok(())
    }

    pub fn has_coarse_level(&self) -> bool {
        match self {
            Self::Direct(_) => false,
            Self::Shared(shared) => shared.whole.has_coarse_level(),
            Self::Swept(swept) => swept.coarser.is_some(),
        }
    }

    /// The rows of each level, over all ranks.
    pub fn sizes(&self) -> Vec<usize> {
        match self {
            Self::Direct(direct) => vec![direct.len()],
            Self::Shared(shared) => shared.whole.sizes(),
            Self::Swept(swept) => {
                let below = swept.coarser.iter().flat_map(|coarser| coarser.level.sizes());
                [swept.matrix.columns.total()].into_iter().chain(below).collect()
            }
        }
    }

    pub fn bytes(&self) -> usize {
        match self {
            Self::Direct(direct) => direct.bytes(),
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
    fn run(&mut self, (rhs, x): (&[f64], &mut [f64]), is_first: bool, workers: &Workers) -> Result<()> {
        let Self { matrix, relaxation, cycle, sweeps, coarser } = self;
        let pass = if is_first { Pass::FromZero } else { Pass::Forwards };
        let residual = coarser.as_mut().map(|coarser| &mut coarser.vectors[0][..]);
        relaxation.sweep(matrix, (rhs, x), (pass, *sweeps), residual, workers)?;
        if let Some(Coarser { transfer, level, vectors: [residual, restricted, correction] }) = coarser {
            transfer.restrict(residual, restricted, workers)?;
            level.solve(restricted, correction, workers)?;
            if *cycle == Cycle::W {
                level.improve(restricted, correction, workers)?;
            }
            transfer.prolong(correction, GAIN, x, workers)?;
        }
        relaxation.sweep(matrix, (rhs, x), (Pass::Backwards, *sweeps), None, workers)
    }
}

impl Shared {
    fn new((ranks, workers): (&dyn Collective, &Workers), matrix: &Matrix, effort: (Cycle, usize)) -> Result<Self> {
        let (layout, total) = (&matrix.columns, matrix.columns.total());
        let mine = (0..matrix.rows()).flat_map(|row| {
            entries(matrix, row).map(move |(column, value)| [matrix.view().global(row).into(), column as f64, value])
        });
        let all = ranks.gather(&mine.collect::<Vec<[f64; 3]>>())?;
        let rows = Lists::grouped(total, all.iter().map(|&[row, column, value]| (row as u32, (column as u32, value))));
        let (columns, width) = (&Layout::even(&Serial, total), all.len() / total.max(1));
        let shape = Shape { rows: total, columns, is_square: true, width };
        let whole = Matrix::from_rows(shape, workers, |row| &rows[row])?;
        Ok(Self {
            rhs: Ghosts::new(ranks, layout, IndexSet::new(0..total as u32))?,
            x: vec![0.0; total],
            owned: layout.owned.start as usize..layout.owned.end as usize,
            whole: Multigrid::level((&Serial, workers), whole, effort)?,
        })
    }
}

/// A row's entries that are not zero, by global column.
fn entries(matrix: &Matrix, row: usize) -> impl Iterator<Item = (usize, f64)> {
    let view = matrix.view();
    let diagonal = view.entries(row).fold(view.sum(row), |left, (_, value)| left - value);
    let all = view.entries(row).chain([(row, diagonal)]).filter(|&(_, value)| value != 0.0);
    all.map(move |(column, value)| (view.global(column) as usize, value))
}

fn factor(matrix: &Matrix) -> Result<Direct> {
    let mut rows = RowsBuilder::default();
    for row in 0..matrix.rows() {
        let is_sealed = entries(matrix, row).next().is_none();
        rows.push(entries(matrix, row).chain(is_sealed.then_some((row, 1.0))));
    }
    // Rounding leaves it a little unsymmetric, and only LU then finds the zero pivot of a closed sample.
    Direct::new(&rows.finish(), 0.0)
}
