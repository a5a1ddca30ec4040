//! Creeping flow with PETSc's solvers: one assembled matrix and one set-up for any number of loads.

use super::{Settings, settings::Krylov};
use crate::{
    Result,
    mac::{Grid, Load},
    methods::plmm::Group,
    parallel::Workers,
    petsc::objects::{AijMatrix, Ksp, Vector, World},
    stokes::{Flow, Monitor, StokesSolver, System, iterate},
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
    settings: Settings,
}

impl<'a> Stokes<'a> {
    /// Assembles the matrix. The preconditioner is set up when it is first needed.
    pub fn new(grid: &'a Grid, settings: &Settings) -> Result<Self> {
        let matrix = Rc::new(grid.stokes_matrix()?);
        let krylov = Krylov::on(&matrix, settings)?;
        // With no inertia to remove, the modified Jacobian is the matrix itself.
        let shared = Rc::clone(&matrix);
        krylov.plmm.set_modified_jacobian(move |_, modified| shared.copy_to(modified.cast()))?;
        Ok(Self { grid, krylov, matrix, settings: settings.clone() })
    }

    /// Solves for a load, telling `progress` each iteration's number and relative residual.
    /// A solve that stops short is no error: see [`Solution::converged`].
    pub fn solve(&mut self, load: &Load, progress: &mut dyn FnMut(usize, f64)) -> Result<Solution> {
        let rhs = self.grid.rhs(load)?;
        if self.krylov.plmm.options()?.coarse_only {
            let x = self.krylov.coarse_solve(&rhs)?;
            let residual = self.matrix.residual(&rhs, &x)?.norm()? / rhs.norm()?;
            return Ok(Solution { x, converged: residual.is_finite(), iterations: 0, residual, history: Vec::new() });
        }
        let (tolerance, _) = self.krylov.ksp.limits()?;
        solve_to_true_residual(&mut self.krylov.ksp, &self.matrix, &rhs, tolerance, progress)
    }
}

impl StokesSolver for Stokes<'_> {
    fn solve(&mut self, load: &Load, accuracy: Option<f64>, monitor: Monitor) -> Result<Flow> {
        if accuracy.is_none() {
            let Solution { x, converged, iterations, residual, history } = Stokes::solve(self, load, monitor)?;
            return Ok(Flow { converged, iterations, history, ..Flow::coarse(x.read(<[f64]>::to_vec)?, residual) });
        }
        self.krylov.ksp.set_up()?;
        let (tolerance, max_iterations) = self.krylov.ksp.limits()?;
        let settings = Settings { tolerance, max_iterations, ..self.settings.clone() };
        iterate(&mut Loaded { stokes: self, load }, &World, &Workers::new(1)?, &settings, accuracy, monitor)
    }

    fn groups(&mut self) -> Result<Vec<Group>> {
        self.krylov.plmm.groups()
    }
}

/// The equations under one load, for a Krylov method of our own with PETSc's preconditioner.
struct Loaded<'a> {
    stokes: &'a Stokes<'a>,
    load: &'a Load,
}

impl Loaded<'_> {
    fn map(&self, x: &[f64], y: &mut [f64], map: impl FnOnce(&Vector, &mut Vector) -> Result<()>) -> Result<()> {
        let (grid, mut output) = (self.stokes.grid, self.stokes.grid.zeros()?);
        map(&grid.vector(|rows| rows.copy_from_slice(x))?, &mut output)?;
        output.read(|output| y.copy_from_slice(output))
    }
}

impl System for Loaded<'_> {
    fn rows(&self) -> usize {
        self.stokes.grid.layout.owned.len()
    }

    fn write_rhs(&self, rhs: &mut [f64]) {
        self.stokes.grid.write_rhs(self.load, rhs);
    }

    fn multiply(&self, x: &[f64], product: &mut [f64]) -> Result<()> {
        self.map(x, product, |x, product| self.stokes.matrix.multiply(x, product))
    }

    fn precondition(&mut self, residual: &[f64], x: &mut [f64]) -> Result<()> {
        self.map(residual, x, |residual, x| self.stokes.krylov.ksp.precondition(residual, x))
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
            return Ok(Solution { x, converged, iterations, residual, history });
        }
        before = residual;
    }
}
