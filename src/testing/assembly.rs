//! Sums a matrix's entries by the places of their unknowns.

use super::Sample;
use crate::linalg::sparse::RowsBuilder;
use std::collections::{BTreeMap, HashMap};

/// A place, and a velocity's axis or [`Assembly::PRESSURE`].
pub type Unknown = ([i32; 3], usize);

pub struct Assembly {
    unknowns: Vec<Unknown>,
    rows: HashMap<Unknown, usize>,
    entries: Vec<BTreeMap<usize, f64>>,
    rhs: Vec<f64>,
}

impl Assembly {
    pub const PRESSURE: usize = 3;

    pub fn new(unknowns: Vec<Unknown>) -> Self {
        let rows = unknowns.iter().copied().zip(0..).collect();
        Self { entries: vec![BTreeMap::new(); unknowns.len()], rhs: vec![0.0; unknowns.len()], rows, unknowns }
    }

    pub fn has(&self, unknown: Unknown) -> bool {
        self.rows.contains_key(&unknown)
    }

    /// Adds to an entry, if both its unknowns exist.
    pub fn add(&mut self, row: Unknown, column: Unknown, value: f64) {
        if let Some((&row, &column)) = self.rows.get(&row).zip(self.rows.get(&column)) {
            *self.entries[row].entry(column).or_default() += value;
        }
    }

    /// Adds the matrix of the quadratic form `weight` times the square of a sum of `terms`.
    pub fn add_square(&mut self, weight: f64, terms: &[(Unknown, f64)]) {
        for &(row, first) in terms {
            terms.iter().for_each(|&(column, second)| self.add(row, column, weight * first * second));
        }
    }

    pub fn set_row(&mut self, row: Unknown, entries: &[(Unknown, f64)]) {
        self.entries[self.rows[&row]].clear();
        entries.iter().for_each(|&(column, value)| self.add(row, column, value));
    }

    pub fn set_rhs(&mut self, row: Unknown, value: f64) {
        self.rhs[self.rows[&row]] = value;
    }

    pub fn finish(self) -> Sample {
        let mut matrix = RowsBuilder::default();
        self.entries.into_iter().for_each(|row| matrix.push(row));
        let (places, is_pressure) = self.unknowns.iter().map(|&(at, field)| (at, field == Self::PRESSURE)).unzip();
        Sample {
            matrix: matrix.finish(),
            rhs: self.rhs,
            is_pressure,
            places,
            pore_labels: None,
            inertia: Default::default(),
        }
    }
}
