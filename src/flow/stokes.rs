//! Creeping flow: one matrix and one set-up for any number of loads.

use super::{Settings, settings::Krylov};
use crate::{
    Result,
    mac::{Grid, Load},
    methods::plmm::Group,
    petsc::objects::{AijMatrix, Ksp, Vector},
};
use std::rc::Rc;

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
    krylov: Krylov,
    matrix: Rc<AijMatrix>,
    tolerance: f64,
    max_iterations: usize,
}

impl<'a> Stokes<'a> {
    /// Assembles the matrix. The preconditioner is set up when it is first needed.
    pub fn new(grid: &'a Grid, settings: &Settings) -> Result<Self> {
        let matrix = Rc::new(grid.stokes_matrix()?);
        let mut krylov = Krylov::new(Ksp::gmres()?, settings)?;
        krylov.ksp.set_from_options()?;
        krylov.ksp.set_matrix(&matrix)?;
        let (tolerance, max_iterations) = krylov.ksp.limits()?;
        // With no inertia to remove, the modified Jacobian is the matrix itself.
        let shared = Rc::clone(&matrix);
        krylov.plmm.set_modified_jacobian(move |_, modified| shared.copy_to(modified.cast()))?;
        Ok(Self { grid, krylov, matrix, tolerance, max_iterations })
    }

    /// The subdomain of each of this rank's rows. Before the first solve this decomposes, and factors nothing.
    pub fn groups(&self) -> Result<Vec<Group>> {
        self.krylov.plmm.groups()
    }

    /// Solves for a load, telling `progress` each iteration's number and relative residual.
    /// A solve that stops short is no error: see [`Solution::converged`].
    pub fn solve(&mut self, load: &Load, progress: &mut dyn FnMut(usize, f64)) -> Result<Solution> {
        let rhs = self.grid.rhs(load)?;
        let scale = rhs.norm()?;
        if scale > 0.0 && self.krylov.plmm.options()?.coarse_only {
            let x = self.krylov.coarse_solve(&rhs)?;
            let residual = self.matrix.residual(&rhs, &x)?.norm()? / scale;
            return Ok(Solution { x, converged: residual.is_finite(), iterations: 0, residual, history: Vec::new() });
        }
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
            self.krylov.ksp.set_limits(margin * self.tolerance / *residual, self.max_iterations - *iterations)?;
            let mut record = |iteration: usize, norm: f64| {
                history.truncate(*iterations + iteration);
                history.push(norm / scale);
                progress(*iterations + iteration, norm / scale);
            };
            *iterations += match remainder.take() {
                None => self.krylov.ksp.solve(&rhs, x, &mut record)?,
                Some(remainder) => {
                    let mut correction = rhs.zeros_like()?;
                    let iterations = self.krylov.ksp.solve(&remainder, &mut correction, &mut record)?;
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
