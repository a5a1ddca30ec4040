//! What is asked of a Stokes solve, and what it gives.

use crate::{Result, mac::Load, methods::plmm::Group};

/// Told each iteration's number and relative residual.
pub(crate) type Monitor<'a> = &'a mut dyn FnMut(usize, f64);

/// Where a solve stopped. Vectors hold this rank's rows.
pub(crate) struct Flow {
    pub x: Vec<f64>,
    /// Whether `x` may be used: it is as accurate as was asked, or it is a coarse solver's.
    pub converged: bool,
    pub iterations: usize,
    /// The true residual, relative to the right-hand side.
    pub residual: f64,
    /// The relative residual that the Krylov method saw at each iteration, from iteration 0.
    pub history: Vec<f64>,
    /// Of the permeability, relative to it, if the solve stopped on that.
    pub estimated_error: Option<f64>,
    /// If it did, the residual with which the permeability must be corrected.
    pub remainder: Option<Vec<f64>>,
}

impl Flow {
    /// The one answer of a coarse solver, which leaves a relative `residual`.
    pub fn coarse(x: Vec<f64>, residual: f64) -> Self {
        let (converged, history) = (residual.is_finite(), Vec::new());
        Self { x, converged, iterations: 0, residual, history, estimated_error: None, remainder: None }
    }
}

/// The Stokes equations on one grid, for any number of loads. Both methods are collective.
pub(crate) trait StokesSolver {
    /// With an `accuracy`, it stops once the permeability has that relative error, whatever the residual.
    /// A solve that stops short is no error: see [`Flow::converged`].
    fn solve(&mut self, load: &Load, accuracy: Option<f64>, monitor: Monitor) -> Result<Flow>;

    /// The subdomain of each of this rank's rows. It decomposes, and factors nothing.
    fn groups(&mut self) -> Result<Vec<Group>>;
}
