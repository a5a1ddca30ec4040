//! The inverse of the Schur complement on scales below a pore's: the viscosity over the pressure mass matrix.

use crate::{
    Result,
    amg::{Cycle, Depth, Multigrid, PackedMatrix, Product},
    memory::zeros,
    parallel::{Collective, Workers},
};

/// Fitted to Taylor-Hood, Q2-Q1 and MINI elements in 2D and 3D. Their iterations vary little from 2 to 5.
const MASS_FACTOR: f32 = 2.5;

pub(super) enum Viscous {
    /// A multiple of one over the diagonal of SIMPLE's Schur complement, D diag(F)⁻¹ G + C.
    Diagonal(Vec<f32>),
    /// Sweeps on a stand-in for the mass matrix, and room for their result.
    Mass(Multigrid, Vec<f64>),
}

impl Viscous {
    /// From the pressures' `compliances`.
    pub fn diagonal(mut compliances: Vec<f32>, factor: f64, workers: &Workers) -> Self {
        workers.update(&mut compliances, |_, compliance| *compliance *= factor as f32);
        Self::Diagonal(compliances)
    }

    /// For continuous pressures, whose mass matrix is far from diagonal. SIMPLE's matrix is right on the roughest
    /// pressures, but vanishes on smooth ones. A multiple of its positive terms is about right on both.
    /// It takes the velocities' compliances as its `weights`.
    pub fn mass(
        ranks: &dyn Collective,
        mut weights: Vec<f32>,
        divergence: &PackedMatrix,
        gradient: &PackedMatrix,
        workers: &Workers,
    ) -> Result<Self> {
        workers.update(&mut weights, |_, weight| *weight *= MASS_FACTOR);
        let nothing = (0..divergence.rows()).map(|_| []).collect();
        let product = Product { left: divergence, weights: &weights, right: gradient };
        let matrix = product.wide(ranks, workers, |term| term.max(0.0), &nothing)?;
        // No entry is negative, so there are no aggregates, and the cycle is one sweep each way.
        let cycle = Cycle {
            sweeps: 1,
            sweeps_first: true,
            visits: [1, 1],
            strength: 1.0,
            is_lumped: false,
            damping: 0.0,
            depth: Depth::One,
        };
        Ok(Self::Mass(Multigrid::new(ranks, workers, matrix, cycle)?, zeros(divergence.rows())))
    }

    /// Adds a `share` of its product with `divergence` to `pressure`.
    pub fn add(&mut self, share: f64, divergence: &[f64], pressure: &mut [f64], workers: &Workers) -> Result<()> {
        match self {
            Self::Diagonal(factors) => {
                let factors = &factors[..];
                workers.update(pressure, move |cell, p| *p += share * f64::from(factors[cell]) * divergence[cell])
            }
            Self::Mass(sweeps, result) => {
                sweeps.solve(divergence, result, workers)?;
                workers.update(pressure, |cell, p| *p += share * result[cell]);
            }
        }
        Ok(())
    }

    pub fn bytes(&self) -> usize {
        match self {
            Self::Diagonal(factors) => 4 * factors.len(),
            Self::Mass(sweeps, result) => sweeps.bytes() + 8 * result.len(),
        }
    }
}
