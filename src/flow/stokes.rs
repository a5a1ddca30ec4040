//! Creeping flow: one matrix and one set-up for any number of loads.

use super::{Settings, settings::Krylov};
use crate::{
    Result,
    linalg::gmres::KrylovVector,
    mac::{Grid, Load},
    methods::plmm::Group,
    permeability::{Approximation, Goal, solve_to_accuracy},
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
    /// After [`Stokes::solve_to_accuracy`], that of the corrected permeability.
    pub estimated_error: Option<f64>,
}

/// The Stokes equations on a grid, ready to solve. All methods are collective.
pub(crate) struct Stokes<'a> {
    grid: &'a Grid,
    // Dropped before the matrix that it refers to.
    krylov: Krylov,
    matrix: Rc<AijMatrix>,
    /// The vectors that a Krylov method may keep.
    restart: usize,
}

impl<'a> Stokes<'a> {
    /// Assembles the matrix. The preconditioner is set up when it is first needed.
    pub fn new(grid: &'a Grid, settings: &Settings) -> Result<Self> {
        let matrix = Rc::new(grid.stokes_matrix()?);
        let krylov = Krylov::on(&matrix, settings)?;
        // With no inertia to remove, the modified Jacobian is the matrix itself.
        let shared = Rc::clone(&matrix);
        krylov.plmm.set_modified_jacobian(move |_, modified| shared.copy_to(modified.cast()))?;
        Ok(Self { grid, krylov, matrix, restart: settings.restart })
    }

    /// The subdomain of each of this rank's rows. Before the first solve this decomposes, and factors nothing.
    pub fn groups(&self) -> Result<Vec<Group>> {
        self.krylov.plmm.groups()
    }

    /// Solves for a load, telling `progress` each iteration's number and relative residual.
    /// A solve that stops short is no error: see [`Solution::converged`].
    pub fn solve(&mut self, load: &Load, progress: &mut dyn FnMut(usize, f64)) -> Result<Solution> {
        let rhs = self.grid.rhs(load)?;
        if self.krylov.plmm.options()?.coarse_only {
            let x = self.krylov.coarse_solve(&rhs)?;
            let residual = self.matrix.residual(&rhs, &x)?.norm()? / rhs.norm()?;
            return Ok(Solution {
                x,
                converged: residual.is_finite(),
                iterations: 0,
                residual,
                history: Vec::new(),
                estimated_error: None,
            });
        }
        let (tolerance, _) = self.krylov.ksp.limits()?;
        solve_to_true_residual(&mut self.krylov.ksp, &self.matrix, &rhs, tolerance, progress)
    }

    /// Solves only until the permeability has a relative error of `accuracy`, once it is corrected with the residual,
    /// which is returned too.
    pub fn solve_to_accuracy(
        &mut self,
        load: &Load,
        accuracy: f64,
        progress: &mut dyn FnMut(usize, f64),
    ) -> Result<(Solution, Vector)> {
        let (rhs, ksp, matrix) = (self.grid.rhs(load)?, &mut self.krylov.ksp, &self.matrix);
        let (tolerance, cap) = ksp.limits()?;
        ksp.set_up()?;
        let Approximation { x, history, estimated_error } = solve_to_accuracy(
            |x: &Vector| x.zeros_like().and_then(|mut product| matrix.multiply(x, &mut product).map(|()| product)),
            |residual| residual.zeros_like().and_then(|mut x| ksp.precondition(residual, &mut x).map(|()| x)),
            &rhs,
            Goal { accuracy, tolerance, max_iterations: cap.min(self.restart / 2) },
            progress,
        )?;
        let (spent, converged) = (history.len() - 1, estimated_error.is_some());
        let mut solution = Solution { x, converged, iterations: spent, residual: 0.0, history, estimated_error };
        if !converged && spent < cap {
            // A hard system goes to PETSc's GMRES, which restarts and lets `auto` change its method.
            ksp.set_limits(tolerance, cap - spent)?;
            solution = solve_to_true_residual(ksp, matrix, &rhs, tolerance, progress)?;
            solution.iterations += spent;
            ksp.set_limits(tolerance, cap)?;
        }
        let residual = matrix.residual(&rhs, &solution.x)?;
        solution.residual = residual.norm()? / rhs.norm()?;
        solution.estimated_error.get_or_insert((solution.x.dot(&residual)? / solution.x.dot(&rhs)?).abs());
        Ok((solution, residual))
    }
}

/// A Krylov method only estimates its residual. Where the true one is above `tolerance`, this solves again for what
/// remains, as long as that helps and `ksp` has iterations left.
pub(crate) fn solve_to_true_residual(
    ksp: &mut Ksp,
    matrix: &AijMatrix,
    rhs: &Vector,
    tolerance: f64,
    progress: &mut dyn FnMut(usize, f64),
) -> Result<Solution> {
    let (scale, (first_tolerance, cap), mut x) = (rhs.norm()?, ksp.limits()?, rhs.zeros_like()?);
    let (mut iterations, mut history, mut before) = (0, Vec::new(), 1.0);
    let mut remainder: Option<Vector> = None;
    loop {
        let mut record = |iteration: usize, norm: f64| {
            history.truncate(iterations + iteration);
            history.push(norm / scale);
            progress(iterations + iteration, norm / scale);
        };
        iterations += match remainder.take() {
            None => ksp.solve(rhs, &mut x, &mut record)?,
            Some(remainder) => {
                let mut correction = rhs.zeros_like()?;
                ksp.set_limits(0.5 * tolerance / before, cap - iterations)?;
                let iterations = ksp.solve(&remainder, &mut correction, &mut record)?;
                ksp.set_limits(first_tolerance, cap)?;
                x.add(1.0, &correction).map(|()| iterations)?
            }
        };
        let residual = remainder.insert(matrix.residual(rhs, &x)?).norm()? / scale.max(f64::MIN_POSITIVE);
        let (converged, is_gaining) = (residual <= tolerance, residual < 0.5 * before);
        if converged || !is_gaining || iterations >= cap {
            return Ok(Solution { x, converged, iterations, residual, history, estimated_error: None });
        }
        before = residual;
    }
}
