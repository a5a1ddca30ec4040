//! The cycle: solve on the coarse level, interpolate, and sweep. It computes no residual on the finest level.

use super::{borrowed::Borrowed, coarsest::CoarsestSolver, smoother::Smoother, weights::Transfer};
use crate::{
    Result,
    linalg::sparse::Rows,
    memory::zeros,
    parallel::{Ghosts, Halo, IndexSet, Workers},
};

/// Sweeps after each coarse correction. There are none before it.
const SWEEPS: usize = 2;

/// One level and all below it.
pub(super) struct Boxes {
    /// Its rows over all ranks.
    pub rows: usize,
    pub row_scales: Vec<f32>,
    pub column_scales: Vec<f32>,
    pub smoother: Smoother,
    pub interpolation: Transfer,
    pub fine: Vectors,
    pub coarse: Vectors,
    pub below: Below,
}

/// A right-hand side and a solution, with ghosts.
pub(super) struct Vectors {
    ghosts: Ghosts,
    /// The only ghosts that a transfer reads or adds to, or that a sweep's right-hand side needs.
    borrowed: Borrowed,
    rhs: Vec<f64>,
    pub x: Vec<f64>,
}

pub(super) enum Below {
    Coarsest(Box<CoarsestSolver>),
    /// Another level, and its matrix in local columns.
    Level(Box<Boxes>, Rows<'static>),
}

impl Vectors {
    pub fn new(halo: &Halo, borrowed: Borrowed) -> Result<Self> {
        let length = halo.owned() + halo.ghosts().len();
        let ghosts = Ghosts::new(halo.ranks, &halo.layout, IndexSet::new(halo.ghosts().iter().copied()))?;
        Ok(Self { ghosts, borrowed, rhs: zeros(length), x: zeros(length) })
    }
}

impl Boxes {
    /// Overwrites `solution` with the result of one cycle. Fixed rows get zeros.
    pub fn solve(&mut self, residual: &[f64], solution: &mut [f64], workers: &Workers) -> Result<()> {
        let Self { row_scales, column_scales, smoother, interpolation, fine, coarse, below, .. } = self;
        scale(residual, row_scales, &mut fine.rhs[..residual.len()], workers);
        fine.borrowed.fetch(&mut fine.rhs, workers)?;
        interpolation.restrict(&fine.rhs, &mut coarse.rhs, workers);
        coarse.borrowed.add_back(&mut coarse.rhs)?;
        below.solve(coarse, workers)?;
        interpolation.interpolate(&coarse.x, &mut fine.x, workers);
        fine.borrowed.add_back(&mut fine.x)?;
        fine.ghosts.fetch_tail(&mut fine.x)?;
        smoother.sweep(SWEEPS, &fine.rhs, &mut fine.x, workers)?;
        scale(&fine.x, column_scales, solution, workers);
        Ok(())
    }

    /// The rows on each level.
    pub fn sizes(&self) -> Vec<usize> {
        match &self.below {
            Below::Coarsest(coarsest) => vec![self.rows, coarsest.len()],
            Below::Level(level, _) => [vec![self.rows], level.sizes()].concat(),
        }
    }

    pub fn bytes(&self) -> usize {
        let below = match &self.below {
            Below::Coarsest(coarsest) => coarsest.bytes(),
            Below::Level(level, matrix) => level.bytes() + matrix.bytes(),
        };
        let vectors = 24 * self.fine.x.len() + 16 * self.coarse.x.len();
        below + self.smoother.bytes() + self.interpolation.bytes() + vectors
    }
}

impl Below {
    pub fn coarsest(&mut self) -> &mut CoarsestSolver {
        match self {
            Self::Coarsest(coarsest) => coarsest,
            Self::Level(level, _) => level.below.coarsest(),
        }
    }

    /// Solves directly, or by two cycles. It spoils the right-hand side.
    fn solve(&mut self, Vectors { ghosts, borrowed, rhs, x }: &mut Vectors, workers: &Workers) -> Result<()> {
        let (owned, rhs) = (ghosts.owned, &mut rhs[..ghosts.owned]);
        match self {
            Self::Coarsest(coarsest) => coarsest.solve(rhs, &mut x[..owned])?,
            Self::Level(level, matrix) => {
                level.solve(rhs, &mut x[..owned], workers)?;
                ghosts.fetch_tail(x)?;
                workers.update(rhs, |row, residual| {
                    matrix.prefetch(row);
                    *residual -= matrix.long_dot(row, |column| x[column]);
                });
                let mut change = workers.tabulate(owned, |_| 0.0);
                level.solve(rhs, &mut change, workers)?;
                workers.update(&mut x[..owned], |row, x| *x += change[row]);
            }
        }
        borrowed.fetch(x, workers)
    }
}

fn scale(values: &[f64], factors: &[f32], scaled: &mut [f64], workers: &Workers) {
    const CHUNK: usize = 16384;
    workers.chunks(scaled, CHUNK, |chunk, scaled| {
        let products = values[chunk * CHUNK..].iter().zip(&factors[chunk * CHUNK..]);
        scaled.iter_mut().zip(products).for_each(|(scaled, (value, &factor))| *scaled = value * f64::from(factor));
    });
}
