//! A matrix with its right-hand side, as a host for the engine.

use super::voxels::moved;
use crate::{
    Options, Result,
    engine::Engine,
    linalg::sparse::Rows,
    methods::Host,
    parallel::{Operator, Serial},
    saddle::Hints,
};
use faer::{Mat, prelude::Solve};
use std::{collections::BTreeMap, rc::Rc};

/// MAC flow along x through a box of voxels, with a unit pressure at the inlet.
#[derive(Clone)]
pub struct Sample {
    pub matrix: Rows<'static>,
    pub rhs: Vec<f64>,
    pub is_pressure: Vec<bool>,
    /// Each unknown's cell, or the cell after its face.
    pub places: Vec<[i32; 3]>,
    pub pore_labels: Option<Vec<u32>>,
    /// The part of the matrix that the wind adds.
    pub inertia: Rows<'static>,
}

impl Sample {
    /// `wind` blows along every axis, through a three-point upwind stencil. A closed box has no inlet or outlet.
    pub fn new(shape: [i32; 3], is_pore: impl Fn([i32; 3]) -> bool, wind: f64, is_closed: bool) -> Self {
        const CELL: usize = 3;
        let axes = if shape[2] == 1 { 0..2 } else { 0..3 };
        let is_cell = |at: [i32; 3]| (0..3).all(|axis| (0..shape[axis]).contains(&at[axis])) && is_pore(at);
        let is_open = |at: [i32; 3]| !is_closed && (at[0] < 0 || at[0] >= shape[0]);
        let mut unknowns = Vec::new();
        for at in (0..shape[2]).flat_map(|z| (0..shape[1]).flat_map(move |y| (0..=shape[0]).map(move |x| [x, y, z]))) {
            for axis in axes.clone() {
                let sides = [moved(at, axis, -1), at];
                if sides.into_iter().any(is_cell) && sides.into_iter().all(|at| is_cell(at) || axis == 0 && is_open(at))
                {
                    unknowns.push((at, axis));
                }
            }
            unknowns.extend(is_cell(at).then_some((at, CELL)));
        }
        let rows: BTreeMap<_, usize> = unknowns.iter().copied().zip(0..).collect();
        let mut inertia = vec![BTreeMap::<usize, f64>::new(); rows.len()];
        let (mut entries, mut rhs) = (vec![BTreeMap::<usize, f64>::new(); rows.len()], vec![0.0; rows.len()]);
        for (row, &(at, component)) in unknowns.iter().enumerate().filter(|(_, unknown)| unknown.1 != CELL) {
            let mut add = |row: usize, column: usize, value: f64| *entries[row].entry(column).or_default() += value;
            for (side, sign) in [(moved(at, component, -1), -1.0), (at, 1.0)] {
                if let Some(&cell) = rows.get(&(side, CELL)) {
                    add(row, cell, sign);
                    add(cell, row, sign);
                }
            }
            for axis in axes.clone() {
                let along = |steps: i32| rows.get(&(moved(at, axis, steps), component)).copied();
                for steps in [-1, 1] {
                    add(row, row, if along(steps).is_some() || axis == component { 1.0 } else { 2.0 });
                    along(steps).inspect(|&column| add(row, column, -1.0));
                }
                let stencil = match (along(-1), along(-2)) {
                    (Some(near), Some(far)) => vec![(row, 1.5), (near, -2.0), (far, 0.5)],
                    (Some(near), None) => vec![(row, 1.0), (near, -1.0)],
                    _ => vec![(row, 1.0)],
                };
                for (column, weight) in stencil {
                    add(row, column, wind * weight);
                    *inertia[row].entry(column).or_default() += wind * weight;
                }
            }
            rhs[row] = f64::from(component == 0 && if is_closed { at[1] == 0 } else { at[0] == 0 });
        }
        let [matrix, inertia] = [entries, inertia].map(Rows::from_iter);
        let (places, is_pressure) = unknowns.into_iter().map(|(at, component)| (at, component == CELL)).unzip();
        Self { matrix, rhs, is_pressure, places, pore_labels: None, inertia }
    }

    /// The same with `mass` on each velocity's diagonal, as in a time step.
    pub fn with_mass(self, mass: f64) -> Self {
        self.changed(|row, column, value| value + if row == column { mass } else { 0.0 })
    }

    /// The same with no inertia in some rows, which ascend.
    pub fn without_inertia(&self, rows: &[u32]) -> Self {
        self.changed(|row, column, value| {
            let inertia = self.inertia.entries(row).find(|entry| entry.0 == column).map_or(0.0, |entry| entry.1);
            if rows.binary_search(&(row as u32)).is_ok() { value - inertia } else { value }
        })
    }

    /// The same with each entry made from its row, column and value.
    pub fn changed(&self, entry: impl Fn(usize, usize, f64) -> f64) -> Self {
        let entry = &entry;
        let changed_row =
            |row| self.matrix.entries(row).map(move |(column, value)| (column, entry(row, column, value)));
        Self { matrix: (0..self.rhs.len()).map(changed_row).collect(), ..self.clone() }
    }

    /// The same with `order[i]` as its unknown `i`.
    pub fn reordered(&self, order: &[u32]) -> Self {
        fn picked<T: Copy>(values: &[T], order: &[u32]) -> Vec<T> {
            order.iter().map(|&row| values[row as usize]).collect()
        }
        let permuted = self.matrix.permuted(order);
        let matrix = (0..order.len()).map(|row| permuted.entries(row).collect::<BTreeMap<_, _>>()).collect();
        let (rhs, is_pressure) = (picked(&self.rhs, order), picked(&self.is_pressure, order));
        let (places, inertia) = (picked(&self.places, order), self.inertia.permuted(order));
        Self { matrix, rhs, is_pressure, places, pore_labels: None, inertia }
    }

    /// An engine that is set up for this sample.
    pub fn engine(&self, options: Options) -> Engine {
        self.try_engine(options).unwrap()
    }

    pub fn try_engine(&self, options: Options) -> Result<Engine> {
        let mut engine = Engine::new(Rc::new(Serial), options)?;
        engine.set_up(self, false)?;
        Ok(engine)
    }

    /// The solution to a true residual of 1e-9, and the iterations that it took.
    pub fn solve(&self, engine: &mut Engine) -> (Vec<f64>, usize) {
        let mut x = vec![0.0; self.rhs.len()];
        let solved = crate::linalg::gmres::solve(
            |x, y| self.multiply(x, y),
            |r, z| engine.apply(self, r, z),
            |_, _| Ok(()),
            &self.rhs,
            &mut x,
            1e-9,
            400,
        );
        let iterations = solved.unwrap().iterations;
        (x, iterations)
    }

    pub fn dense(&self) -> Mat<f64> {
        let mut dense = Mat::zeros(self.rhs.len(), self.rhs.len());
        (0..self.rhs.len()).for_each(|row| self.matrix.entries(row).for_each(|(at, value)| dense[(row, at)] = value));
        dense
    }

    pub fn direct(&self) -> Vec<f64> {
        let rhs = Mat::from_fn(self.rhs.len(), 1, |row, _| self.rhs[row]);
        self.dense().partial_piv_lu().solve(rhs).col_as_slice(0).to_vec()
    }
}

impl Operator for Sample {
    fn owned_rows(&self) -> Result<Rows<'_>> {
        Ok(self.matrix.clone())
    }

    fn fetch_rows(&self, _wanted: &[u32]) -> Result<Rows<'_>> {
        unreachable!("a single rank fetches nothing")
    }

    fn multiply(&self, x: &[f64], product: &mut [f64]) -> Result<()> {
        product.iter_mut().enumerate().for_each(|(row, value)| *value = self.matrix.dot(row, x));
        Ok(())
    }
}

impl Host for Sample {
    fn matrix(&self) -> &dyn Operator {
        self
    }

    fn hints(&self) -> Hints<'_> {
        Hints { pore_labels: self.pore_labels.as_deref(), ..Hints::default() }
    }

    fn stokes_matrix(&self) -> Option<&dyn Operator> {
        None
    }

    fn modified_jacobian(&self, inertia_free_rows: &[u32]) -> Result<Box<dyn Operator + '_>> {
        Ok(Box::new(self.without_inertia(inertia_free_rows)))
    }
}
