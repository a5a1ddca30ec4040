//! Creeping flow on one process, without PETSc.

use crate::{
    Error, Options, Result,
    csr::{CsrMatrix, Pattern, Preconditioner},
    linalg::gmres::{KrylovVector, RESTART},
    mac::{Field, Grid, Load},
    methods::plmm::Group,
    permeability::{Approximation, Goal, solve_to_accuracy},
};
use std::{cell::RefCell, rc::Rc};

/// The user's choices.
#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub preconditioner: Options,
    pub tolerance: f64,
    pub max_iterations: usize,
    pub restart: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self { preconditioner: Options::default(), tolerance: 1e-9, max_iterations: 1000, restart: RESTART }
    }
}

pub(crate) struct Vector(Vec<f64>);

impl Vector {
    pub fn read<T>(&self, read: impl FnOnce(&[f64]) -> T) -> Result<T> {
        Ok(read(&self.0))
    }
}

impl KrylovVector for Vector {
    fn dot(&self, other: &Self) -> Result<f64> {
        self.0.dot(&other.0)
    }

    fn add(&mut self, factor: f64, other: &Self) -> Result<()> {
        self.0.add(factor, &other.0)
    }

    fn scaled(&self, factor: f64) -> Result<Self> {
        self.0.scaled(factor).map(Self)
    }
}

impl Grid {
    pub fn vector(&self, fill: impl FnOnce(&mut [f64])) -> Result<Vector> {
        let mut values = vec![0.0; self.unknowns()];
        fill(&mut values);
        Ok(Vector(values))
    }

    pub fn rhs(&self, load: &Load) -> Result<Vector> {
        self.vector(|rows| self.write_rhs(load, rows))
    }

    pub fn held_values(&self, x: &Vector) -> Result<Vec<f64>> {
        Ok(x.0.clone())
    }

    pub fn field(&self, load: &Load, x: &Vector) -> Result<Field<'_>> {
        Field::new(self, load, self.held_values(x)?)
    }
}

pub(crate) struct Solution {
    pub x: Vector,
    pub converged: bool,
    pub iterations: usize,
    pub residual: f64,
    pub history: Vec<f64>,
    pub estimated_error: Option<f64>,
}

/// The Stokes equations on a grid, ready to solve.
pub(crate) struct Stokes<'a> {
    grid: &'a Grid,
    plmm: RefCell<Preconditioner>,
    settings: Settings,
}

impl<'a> Stokes<'a> {
    pub fn new(grid: &'a Grid, settings: &Settings) -> Result<Self> {
        let (mut starts, mut columns, mut values) = (vec![0], Vec::new(), Vec::new());
        grid.for_each_stokes_row(|row| {
            columns.extend(row.iter().map(|entry| entry.0));
            values.extend(row.iter().map(|entry| entry.1));
            starts.push(columns.len());
        });
        let pattern = Rc::new(Pattern::new(&starts, &columns, 0)?);
        let mut plmm = Preconditioner::of(CsrMatrix::new(pattern.clone(), &values)?, settings.preconditioner.clone());
        if settings.preconditioner.kind.is_geometric() {
            plmm.set_callback(move |_| CsrMatrix::new(pattern.clone(), &values));
        }
        Ok(Self { grid, plmm: plmm.into(), settings: settings.clone() })
    }

    pub fn groups(&self) -> Result<Vec<Group>> {
        self.plmm.borrow().groups()
    }

    pub fn solve(&mut self, load: &Load, _: &mut dyn FnMut(usize, f64)) -> Result<Solution> {
        let (rhs, mut x) = (self.grid.rhs(load)?, self.grid.vector(|_| {})?);
        let (Settings { tolerance, max_iterations, .. }, plmm) = (&self.settings, self.plmm.get_mut());
        let outcome = if plmm.options().coarse_only {
            plmm.coarse_solve(&rhs.0, &mut x.0).map(|()| 0)
        } else {
            plmm.solve(&rhs.0, &mut x.0, *tolerance, *max_iterations).map(|convergence| convergence.iterations)
        };
        let (converged, iterations) = match outcome {
            Err(Error::NotConverged(_)) => (false, *max_iterations),
            outcome => (true, outcome?),
        };
        let residual = self.residual(&rhs, &x)?.norm()? / rhs.norm()?;
        Ok(Solution { x, converged, iterations, residual, history: Vec::new(), estimated_error: None })
    }

    pub fn solve_to_accuracy(
        &mut self,
        load: &Load,
        accuracy: f64,
        progress: &mut dyn FnMut(usize, f64),
    ) -> Result<(Solution, Vector)> {
        let (rhs, Settings { tolerance, max_iterations, restart, .. }) = (self.grid.rhs(load)?, self.settings.clone());
        let Approximation { x, history, estimated_error } = solve_to_accuracy(
            |x| self.product(x),
            |residual: &Vector| {
                let mut x = residual.scaled(0.0)?;
                self.plmm.borrow_mut().apply(&residual.0, &mut x.0).map(|()| x)
            },
            &rhs,
            Goal { accuracy, tolerance, max_iterations: max_iterations.min(restart / 2) },
            progress,
        )?;
        let solution = match estimated_error {
            None => self.solve(load, progress)?,
            _ => {
                Solution { x, converged: true, iterations: history.len() - 1, residual: 0.0, history, estimated_error }
            }
        };
        let residual = self.residual(&rhs, &solution.x)?;
        Ok((Solution { residual: residual.norm()? / rhs.norm()?, ..solution }, residual))
    }

    fn product(&self, x: &Vector) -> Result<Vector> {
        let mut product = x.scaled(0.0)?;
        self.plmm.borrow().matrix().multiply(&x.0, &mut product.0).map(|()| product)
    }

    fn residual(&self, rhs: &Vector, x: &Vector) -> Result<Vector> {
        let mut residual = rhs.scaled(1.0)?;
        residual.add(-1.0, &self.product(x)?).map(|()| residual)
    }
}
