//! Multigrid on velocities and pressures together, over boxes of 2×2×2 cells of a staggered grid.
//!
//! A cycle solves on the coarse level, interpolates, and sweeps. It computes no residual on the finest level.

mod bearings;
mod bottom;
mod coarsening;
mod ghosts;
mod interpolation;
mod inverse;
mod lattice;
mod mesh;
mod order;
mod run;
mod smoother;
mod system;
mod weights;

use crate::{
    Result,
    decompose::{Fields, Hints},
    parallel::{Halo, Workers},
    sparse::Rows,
};
use bearings::{Bearings, Legacy};
use bottom::Bottom;
use bytemuck::zeroed_vec;
use coarsening::Coarsening;
use ghosts::Ghosts;
use interpolation::Interpolation;
use lattice::Lattice;
use mesh::Mesh;
use smoother::Smoother;
use system::System;
use weights::Weights;

const SWEEPS: usize = 2;

/// Coarse levels' ragged boxes overshoot without this. On the finest level it would cost a third more iterations.
const COARSE_DAMPING: f32 = 0.2;

/// A level is factored if its rows, squared, are within this many times the finest level's. The factor then costs a
/// small part of the set-up.
const DIRECT: usize = 2000;

/// One level and all below it.
pub(crate) struct Boxes {
    /// Its rows over all ranks.
    rows: usize,
    /// The factors of the rows and of the columns.
    weights: Vec<f32>,
    sizes: Vec<f32>,
    smoother: Smoother,
    interpolation: Weights,
    fine: Vectors,
    coarse: Vectors,
    below: Below,
}

/// A right-hand side and a solution, with ghosts.
struct Vectors {
    ghosts: Ghosts,
    rhs: Vec<f64>,
    x: Vec<f64>,
}

enum Below {
    Bottom(Box<Bottom>),
    /// Another level, and its matrix in local columns.
    Level(Box<Boxes>, Rows<'static>),
}

impl Vectors {
    fn new(halo: &Halo) -> Result<Self> {
        let length = halo.owned() + halo.ghosts().len();
        Ok(Self { ghosts: Ghosts::new(halo)?, rhs: zeroed_vec(length), x: zeroed_vec(length) })
    }
}

impl Boxes {
    /// `None` if the matrix is not that of a staggered grid.
    pub fn new(matrix: &Rows, fields: &Fields, workers: &Workers) -> Result<Option<Self>> {
        // Every rank repeats the factor. Up to four, they all have the same levels.
        let share = fields.halo.layout.total() / fields.halo.ranks.size().div_ceil(4);
        Self::level(matrix, fields, None, (DIRECT * share).isqrt(), workers)
    }

    fn level(
        matrix: &Rows,
        fields: &Fields,
        legacy: Option<Legacy>,
        most_factored: usize,
        workers: &Workers,
    ) -> Result<Option<Self>> {
        let (system, halo) = System::new(matrix, fields, workers)?;
        let mesh = Mesh::new(&system);
        let is_other = halo.ranks.any(mesh.is_none())?;
        let Some(mesh) = mesh.filter(|_| !is_other) else { return Ok(None) };
        let damping = if legacy.is_some() { COARSE_DAMPING } else { 0.0 };
        let mut bearings = legacy.map_or_else(
            || Bearings::new(&system, &mesh, workers),
            |legacy| Bearings::inherited(&system, &mesh, legacy),
        );
        let lattice = Lattice::new((&system, &halo), &mesh, &mut bearings, workers)?;
        let plans = order::plans(&system, (&mesh, &lattice), &bearings.winds, workers);
        let coarsening = Coarsening::new(&halo, &mesh, &bearings.sheets, &lattice)?;
        let (interpolation, coarse_halo) =
            Interpolation::new((&system, &halo), (&mesh, &lattice, &coarsening), workers)?;
        let mut coarse = coarsening.matrix(&system, (&interpolation, &coarse_halo), workers)?;
        let (interpolation, legacy) =
            (interpolation.into_weights(&system.sizes), coarsening.legacy(&mesh, &bearings, &lattice));
        let (rows, coarse_rows, is_pressure) =
            (halo.layout.total(), coarsening.layout.total(), coarsening.is_pressure.clone());
        drop((mesh, bearings, lattice, coarsening));

        let below = if coarse_rows <= most_factored || 4 * coarse_rows > 3 * rows {
            Below::Bottom(Bottom::new(halo.ranks, coarse, &is_pressure, workers)?.into())
        } else {
            let hints = Hints { pressures: Some(&is_pressure), ..Hints::default() };
            let fields = Fields::new(halo.ranks, workers, &coarse, hints)?;
            let Some(level) = Self::level(&coarse, &fields, Some(legacy), most_factored, workers)? else {
                return Ok(None);
            };
            coarse.columns.to_mut().iter_mut().for_each(|column| *column = coarse_halo.local(*column) as u32);
            Below::Level(level.into(), coarse)
        };
        let smoother = Smoother::new(&system, plans, damping, workers)?;
        let (fine, coarse) = (Vectors::new(&halo)?, Vectors::new(&coarse_halo)?);
        Ok(Some(Self {
            rows,
            weights: system.weights,
            sizes: system.sizes,
            smoother,
            interpolation,
            fine,
            coarse,
            below,
        }))
    }

    /// Overwrites `solution` with the result of one cycle. Fixed rows get zeros.
    pub fn solve(&mut self, residual: &[f64], solution: &mut [f64], workers: &Workers) -> Result<()> {
        let Self { weights, sizes, smoother, interpolation, fine, coarse, below, .. } = self;
        scale(residual, weights, &mut fine.rhs[..residual.len()], workers);
        fine.ghosts.fetch(&mut fine.rhs)?;
        interpolation.restrict(&fine.rhs, &mut coarse.rhs);
        coarse.ghosts.add_back(&mut coarse.rhs)?;
        below.solve(coarse, workers)?;
        interpolation.interpolate(&coarse.x, &mut fine.x);
        fine.ghosts.add_back(&mut fine.x)?;
        fine.ghosts.fetch(&mut fine.x)?;
        for _ in 0..SWEEPS {
            smoother.sweep(&fine.rhs, &mut fine.x, &fine.ghosts, workers)?;
        }
        scale(&fine.x, sizes, solution, workers);
        Ok(())
    }

    /// The rows on each level.
    pub fn sizes(&self) -> Vec<usize> {
        match &self.below {
            Below::Bottom(bottom) => vec![self.rows, bottom.len()],
            Below::Level(level, _) => [vec![self.rows], level.sizes()].concat(),
        }
    }

    pub fn bytes(&self) -> usize {
        let below = match &self.below {
            Below::Bottom(bottom) => bottom.bytes(),
            Below::Level(level, matrix) => level.bytes() + matrix.bytes(),
        };
        let vectors = 24 * self.fine.x.len() + 16 * self.coarse.x.len();
        below + self.smoother.bytes() + 12 * self.interpolation.len() + vectors
    }
}

impl Below {
    /// Solves directly, or by two cycles. It spoils the right-hand side.
    fn solve(&mut self, Vectors { ghosts, rhs, x }: &mut Vectors, workers: &Workers) -> Result<()> {
        let (owned, rhs) = (ghosts.owned, &mut rhs[..ghosts.owned]);
        match self {
            Self::Bottom(bottom) => bottom.solve(rhs, &mut x[..owned])?,
            Self::Level(level, matrix) => {
                level.solve(rhs, &mut x[..owned], workers)?;
                ghosts.fetch(x)?;
                workers.update(rhs, |row, left| *left -= matrix.dot(row, x));
                let mut change = zeroed_vec(owned);
                level.solve(rhs, &mut change, workers)?;
                workers.update(&mut x[..owned], |row, x| *x += change[row]);
            }
        }
        ghosts.fetch(x)
    }
}

fn scale(values: &[f64], factors: &[f32], scaled: &mut [f64], workers: &Workers) {
    const CHUNK: usize = 16384;
    workers.chunks(scaled, CHUNK, |chunk, scaled| {
        let products = values[chunk * CHUNK..].iter().zip(&factors[chunk * CHUNK..]);
        scaled.iter_mut().zip(products).for_each(|(scaled, (value, &factor))| *scaled = value * f64::from(factor));
    });
}
