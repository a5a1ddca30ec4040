//! A short trial of a method on a small window of the matrix, around its fastest flow.
//!
//! It shows whether the method's sweeps converge there, at a cost that does not grow with the matrix.

use super::catalogue;
use crate::{
    Error, Kind, Options, Result,
    linalg::{
        gmres::{self, KrylovVector},
        sparse::{Lists, Rows, sorted_set},
    },
    methods::{Context, Host, Problem},
    parallel::{IndexSet, Operator, Serial},
    saddle::{FIXED, Hints, PRESSURE},
};
use std::rc::Rc;

/// A window grows until it has this many cells, or this many rows.
const CELLS: usize = 500;
const ROWS: usize = 1500;

/// Each layer is a collective step, and a narrow channel would take very many.
const MOST_LAYERS: usize = 40;

/// A trial ends at this reduction of the residual, or after so many iterations. Newton's terms can hold GMRES up for
/// the first ten, and yet do no harm to the whole solve.
const ENOUGH: f64 = 1e-3;
const ITERATIONS: usize = 25;

/// Some cells and all their velocities, scaled. It is the same on every rank.
pub(super) struct Window {
    rows: Rows<'static>,
    is_pressure: Vec<bool>,
}

impl Window {
    /// Grows from the velocity `centre` to its cells, to their velocities, and so on.
    pub fn new(Problem { rows, fields, .. }: &Problem, centre: u32) -> Result<Self> {
        let (halo, mut entries) = (&fields.halo, Vec::<[f64; 4]>::new());
        let (mut members, mut front, mut cells) = (Vec::new(), vec![centre], Vec::new());
        for layer in 0.. {
            let mut mine = Vec::new();
            for row in front.iter().filter(|row| halo.layout.owned.contains(row)) {
                let free = fields.scaled(rows, halo.local(*row)).filter(|&(column, _)| fields.roles[column] != FIXED);
                let is_cell = |column: usize| f64::from(fields.roles[column] == PRESSURE);
                mine.extend(free.map(|(at, value)| [f64::from(*row), halo.global(at).into(), value, is_cell(at)]));
            }
            let (found, are_cells) = (halo.ranks.gather(&mine)?, layer % 2 == 1);
            cells.extend(front.iter().filter(|_| are_cells));
            members = sorted_set(members.into_iter().chain(front));
            let reached = found.iter().filter(|entry| (entry[3] > 0.0) != are_cells).map(|entry| entry[1] as u32);
            front = sorted_set(reached.filter(|row| members.binary_search(row).is_err()));
            entries.extend(found);
            if !are_cells {
                front.truncate(CELLS - cells.len());
                if front.is_empty() || members.len() > ROWS || layer >= MOST_LAYERS {
                    break;
                }
            }
        }
        let (places, cells) = (IndexSet::new(members.iter().copied()), sorted_set(cells));
        let inside = |&[row, at, value, _]: &[f64; 4]| {
            Some((places.position(row as u32)? as u32, (places.position(at as u32)?, value)))
        };
        let by_row = Lists::grouped(members.len(), entries.iter().filter_map(inside));
        Ok(Self {
            rows: by_row.iter().map(|row| row.iter().copied()).collect(),
            is_pressure: members.iter().map(|row| cells.binary_search(row).is_ok()).collect(),
        })
    }

    /// The factor by which an iteration of the method `kind` reduces the residual, or `None` if the window tells nothing.
    pub fn contraction(&self, kind: Kind) -> Option<f64> {
        let context = Context::new(Rc::new(Serial), Options { kind, threads: 1, ..Options::default() }).ok()?;
        let mut method = catalogue::set_up(kind, Problem::new(self, &context).ok()?, &context).ok()??;
        let mut random = fastrand::Rng::with_seed(1);
        let rhs: Vec<f64> = self.is_pressure.iter().map(|&is| if is { 0.0 } else { random.f64() }).collect();
        let mut operator = |direction: &Vec<f64>| {
            let (mut step, mut image) = (vec![0.0; rhs.len()], vec![0.0; rhs.len()]);
            method.apply(self, direction, &mut step, &context)?;
            self.multiply(&step, &mut image).map(|()| image)
        };
        let (solution, iterations) = gmres::cycle(&mut operator, rhs.clone(), ENOUGH, ITERATIONS).ok()?;
        let mut residual = operator(&solution).ok()?;
        residual.add(-1.0, &rhs).ok()?;
        // A residual that is not a number counts as no progress.
        Some((residual.norm().ok()? / rhs.norm().ok()?).powf(1.0 / iterations as f64).min(1.0))
    }
}

impl Operator for Window {
    fn owned_rows(&self) -> Result<Rows<'_>> {
        Ok(self.rows.clone())
    }

    fn fetch_rows(&self, _wanted: &[u32]) -> Result<Rows<'_>> {
        Err(Error::Internal("a window is on one rank".into()))
    }

    fn multiply(&self, x: &[f64], product: &mut [f64]) -> Result<()> {
        product.iter_mut().enumerate().for_each(|(row, value)| *value = self.rows.dot(row, x));
        Ok(())
    }
}

impl Host for Window {
    fn matrix(&self) -> &dyn Operator {
        self
    }

    fn hints(&self) -> Hints<'_> {
        Hints { pressures: Some(&self.is_pressure), ..Hints::default() }
    }

    fn stokes_matrix(&self) -> Option<&dyn Operator> {
        None
    }

    fn modified_jacobian(&self, _inertia_free_rows: &[u32]) -> Result<Box<dyn Operator + '_>> {
        Err(Error::Internal("a window has no modified Jacobian".into()))
    }
}
