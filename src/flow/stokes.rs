//! Creeping flow: one matrix and one set-up for any number of loads.

use super::{Grid, Load, Settings};
use crate::{
    Result,
    petsc::objects::{Ksp, Matrix, Vector},
};

/// The outcome of a solve.
pub(crate) struct Solution {
    pub x: Vector,
    /// Whether `x` may be used: it met the tolerance, or it is the coarse answer that was asked for.
    pub converged: bool,
    pub iterations: usize,
    /// The true residual, relative to the right-hand side.
    pub residual: f64,
    /// The relative residual that the Krylov method saw at each iteration, from iteration 0.
    pub history: Vec<f64>,
}

/// The Stokes equations on a grid, ready to solve. All methods are collective.
pub(crate) struct Stokes<'a> {
    grid: &'a Grid,
    // Dropped before the matrix that it refers to.
    ksp: Ksp,
    matrix: Matrix,
    tolerance: f64,
    max_iterations: usize,
}

impl<'a> Stokes<'a> {
    /// Assembles the matrix and sets up the preconditioner.
    pub fn new(grid: &'a Grid, settings: &Settings) -> Result<Self> {
        let matrix = grid.stokes_matrix()?;
        let mut ksp = settings.krylov()?;
        let (tolerance, max_iterations) = ksp.limits()?;
        ksp.set_matrix(&matrix)?;
        ksp.set_up()?;
        Ok(Self { grid, ksp, matrix, tolerance, max_iterations })
    }

    /// Solves for a load, telling `progress` each iteration's number and relative residual.
    /// A solve that stops short is no error: see [`Solution::converged`].
    pub fn solve(&mut self, load: &Load, progress: &mut dyn FnMut(usize, f64)) -> Result<Solution> {
        let rhs = self.grid.rhs(load)?;
        let scale = rhs.norm()?;
        let mut solution = Solution {
            x: rhs.zeros_like()?,
            converged: scale == 0.0,
            iterations: 0,
            residual: 0.0,
            history: vec![1.0],
        };
        if solution.converged {
            return Ok(solution);
        }
        // GMRES only estimates its residual. Where the true one falls short, solve again for what is left.
        let mut remainder: Option<Vector> = None;
        solution.residual = 1.0;
        loop {
            let Solution { x, converged, iterations, residual, history } = &mut solution;
            let margin = if remainder.is_some() { 0.5 } else { 1.0 };
            self.ksp.set_limits(margin * self.tolerance / *residual, self.max_iterations - *iterations)?;
            let mut record = |iteration: usize, norm: f64| {
                history.truncate(*iterations + iteration);
                history.push(norm / scale);
                progress(*iterations + iteration, norm / scale);
            };
            *iterations += match remainder.take() {
                None => self.ksp.solve(&rhs, x, &mut record)?,
                Some(remainder) => {
                    let mut correction = rhs.zeros_like()?;
                    let iterations = self.ksp.solve(&remainder, &mut correction, &mut record)?;
                    x.add(1.0, &correction)?;
                    iterations
                }
            };
            let left = self.matrix.residual(&rhs, x)?;
            let before = std::mem::replace(residual, left.norm()? / scale);
            *converged = *residual <= self.tolerance;
            let is_gaining = *residual < 0.5 * before;
            if *converged || !is_gaining || *iterations >= self.max_iterations {
                return Ok(solution);
            }
            remainder = Some(left);
        }
    }
}
