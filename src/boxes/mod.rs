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

use crate::{
    Result,
    decompose::{Fields, Hints},
    parallel::{Halo, Workers},
    sparse::Rows,
};
use bearings::Bearings;
use bottom::Bottom;
use bytemuck::zeroed_vec;
use coarsening::Coarsening;
use ghosts::Ghosts;
use interpolation::{Interpolation, Weight};
use lattice::Lattice;
use mesh::Mesh;
use smoother::Smoother;
use system::System;

const SWEEPS: usize = 2;

/// A level is factored if its rows, squared, are within this many times the finest level's. The factor then costs a
/// small part of the set-up.
const DIRECT: usize = 2000;

/// One level and all below it.
pub(crate) struct Boxes {
    /// Its rows over all ranks.
    rows: usize,
    /// The factors of the rows and of the columns.
    weights: Vec<f64>,
    sizes: Vec<f64>,
    smoother: Smoother,
    interpolation: Vec<Weight>,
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
        legacy: Option<Vec<(u32, u32, f32)>>,
        most_factored: usize,
        workers: &Workers,
    ) -> Result<Option<Self>> {
        let (system, halo) = System::new(matrix, fields, workers)?;
        let mesh = Mesh::new(&system);
        let is_other = halo.ranks.any(mesh.is_none())?;
        let Some(mesh) = mesh.filter(|_| !is_other) else { return Ok(None) };
        let bearings = legacy.map_or_else(
            || Bearings::new(&system, &mesh, workers),
            |parts| Bearings::inherited(&system, &mesh, &parts),
        );
        let lattice = Lattice::new((&system, &halo), &mesh, &bearings.sheets, workers)?;
        let plans = order::plans(&system, (&mesh, &lattice), &bearings.winds, workers);
        let coarsening = Coarsening::new(&halo, &mesh, &bearings.sheets, &lattice)?;
        let (interpolation, coarse_halo) =
            Interpolation::new((&system, &halo), (&mesh, &lattice, &coarsening), workers)?;
        let mut coarse = coarsening.matrix(&system, (&interpolation, &coarse_halo), workers)?;
        let (interpolation, legacy) = (interpolation.into_weights(), coarsening.legacy(&mesh, &bearings, &lattice));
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
        let smoother = Smoother::new(&system, plans, workers)?;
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
        workers.fill(&mut fine.rhs[..residual.len()], |row| weights[row] * residual[row]);
        fine.ghosts.fetch(&mut fine.rhs)?;
        coarse.rhs.fill(0.0);
        for weight in &*interpolation {
            coarse.rhs[weight.coarse as usize] += f64::from(weight.value) * fine.rhs[weight.fine as usize];
        }
        coarse.ghosts.add_back(&mut coarse.rhs)?;
        below.solve(coarse, workers)?;
        fine.x.fill(0.0);
        for weight in &*interpolation {
            fine.x[weight.fine as usize] += f64::from(weight.value) * coarse.x[weight.coarse as usize];
        }
        fine.ghosts.add_back(&mut fine.x)?;
        fine.ghosts.fetch(&mut fine.x)?;
        for _ in 0..SWEEPS {
            smoother.sweep(&fine.rhs, &mut fine.x, &fine.ghosts, workers)?;
        }
        let x = &fine.x;
        workers.fill(solution, |row| sizes[row] * x[row]);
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
        let vectors = 32 * self.fine.x.len() + 16 * self.coarse.x.len();
        below + self.smoother.bytes() + size_of_val(&self.interpolation[..]) + vectors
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
