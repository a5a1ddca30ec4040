//! Arnoldi's process on distributed vectors.

use crate::{Result, petsc::objects::Vector};
use faer::Mat;

/// An orthonormal basis of a Krylov space, and the operator's Hessenberg matrix in it.
pub(super) struct Arnoldi {
    pub basis: Vec<Vector>,
    columns: Vec<Vec<f64>>,
}

impl Arnoldi {
    pub fn new(start: &Vector) -> Result<Self> {
        Ok(Self { basis: vec![start.scaled(start.norm()?.recip())?], columns: Vec::new() })
    }

    /// The number of times that the operator has been applied.
    pub fn steps(&self) -> usize {
        self.columns.len()
    }

    /// Applies the operator once more. False if the space has stopped growing, after which it must not be called.
    pub fn extend(&mut self, operator: impl FnOnce(&Vector) -> Result<Vector>) -> Result<bool> {
        let mut next = operator(&self.basis[self.steps()])?;
        let size = next.norm()?;
        let mut column = vec![0.0; self.basis.len()];
        // A second pass restores the orthogonality that cancellation costs.
        for _ in 0..2 {
            for (sum, vector) in column.iter_mut().zip(&self.basis) {
                let overlap = next.dot(vector)?;
                next.add(-overlap, vector)?;
                *sum += overlap;
            }
        }
        let remainder = next.norm()?;
        column.push(remainder);
        self.columns.push(column);
        let grows = remainder > 1e-12 * size;
        if grows {
            next.scale(remainder.recip())?;
            self.basis.push(next);
        }
        Ok(grows)
    }

    /// It has one more row than there are steps.
    pub fn hessenberg(&self) -> Mat<f64> {
        Mat::from_fn(self.steps() + 1, self.steps(), |row, column| {
            self.columns[column].get(row).copied().unwrap_or(0.0)
        })
    }
}
