//! Restarted, right-preconditioned GMRES, for hosts with no Krylov solver of their own.

use crate::{Error, Result, parallel::Operator};

const RESTART: usize = 100;

/// How a solve that reached its tolerance went.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Convergence {
    /// GMRES iterations.
    pub iterations: usize,
    /// The true residual's norm, relative to the right-hand side's.
    pub residual: f64,
}

/// Improves `x` until the true relative residual is within `tolerance`.
pub(crate) fn solve(
    matrix: &dyn Operator,
    mut precondition: impl FnMut(&[f64], &mut [f64]) -> Result<()>,
    rhs: &[f64],
    x: &mut [f64],
    tolerance: f64,
    max_iterations: usize,
) -> Result<Convergence> {
    let scale = norm(rhs);
    if scale == 0.0 {
        x.fill(0.0);
        return Ok(Convergence { iterations: 0, residual: 0.0 });
    }
    let (mut iterations, mut step) = (0, vec![0.0; rhs.len()]);
    loop {
        let mut defect = vec![0.0; rhs.len()];
        matrix.multiply(x, &mut defect)?;
        defect.iter_mut().zip(rhs).for_each(|(entry, rhs)| *entry = rhs - *entry);
        let residual = norm(&defect) / scale;
        if residual <= tolerance {
            return Ok(Convergence { iterations, residual });
        }
        if iterations == max_iterations || !residual.is_finite() {
            return Err(Error::NotConverged(format!(
                "the relative residual is {residual:.2e} after {iterations} iterations, above {tolerance:e}"
            )));
        }
        let mut space = Space::new(defect);
        for _ in 0..RESTART.min(max_iterations - iterations) {
            let mut image = vec![0.0; rhs.len()];
            precondition(&space.basis[space.basis.len() - 1], &mut step)?;
            matrix.multiply(&step, &mut image)?;
            iterations += 1;
            let estimate = space.extend(image);
            if estimate <= tolerance * scale || !estimate.is_finite() {
                break;
            }
        }
        precondition(&space.best_combination(), &mut step)?;
        add(x, 1.0, &step);
    }
}

/// An orthonormal Krylov basis, with its Hessenberg matrix kept triangular by Givens rotations.
struct Space {
    basis: Vec<Vec<f64>>,
    columns: Vec<Vec<f64>>,
    rotations: Vec<(f64, f64)>,
    rhs: Vec<f64>,
}

impl Space {
    fn new(mut residual: Vec<f64>) -> Self {
        let rhs = vec![normalise(&mut residual)];
        Self { basis: vec![residual], columns: Vec::new(), rotations: Vec::new(), rhs }
    }

    /// Takes in the image of the last basis vector, and returns the least residual norm that the space now allows.
    fn extend(&mut self, mut image: Vec<f64>) -> f64 {
        let mut column = Vec::new();
        for vector in &self.basis {
            let part = dot(vector, &image);
            add(&mut image, -part, vector);
            column.push(part);
        }
        let remainder = normalise(&mut image);
        self.basis.push(image);
        for (k, &(cos, sin)) in self.rotations.iter().enumerate() {
            (column[k], column[k + 1]) = (cos * column[k] + sin * column[k + 1], cos * column[k + 1] - sin * column[k]);
        }
        let last = self.rotations.len();
        let length = column[last].hypot(remainder);
        let (cos, sin) = (column[last] / length, remainder / length);
        column[last] = length;
        self.rhs.push(-sin * self.rhs[last]);
        self.rhs[last] *= cos;
        self.rotations.push((cos, sin));
        self.columns.push(column);
        self.rhs[last + 1].abs()
    }

    fn best_combination(mut self) -> Vec<f64> {
        let mut sum = vec![0.0; self.basis[0].len()];
        for (k, column) in self.columns.iter().enumerate().rev() {
            let weight = self.rhs[k] / column[k];
            add(&mut self.rhs[..k], -weight, column);
            add(&mut sum, weight, &self.basis[k]);
        }
        sum
    }
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

fn norm(vector: &[f64]) -> f64 {
    dot(vector, vector).sqrt()
}

fn normalise(vector: &mut [f64]) -> f64 {
    let length = norm(vector);
    vector.iter_mut().for_each(|entry| *entry /= length);
    length
}

fn add(sum: &mut [f64], factor: f64, vector: &[f64]) {
    sum.iter_mut().zip(vector).for_each(|(sum, entry)| *sum += factor * entry);
}
