//! Arnoldi's process, and the GMRES of Saad and Schultz (1986) on top of it.

use super::simd::LANES;
use crate::{Error, Result};
use std::array::from_fn;

/// The iterations after which GMRES restarts: enough that it seldom has to.
pub(crate) const RESTART: usize = 100;
/// A new direction that is this short, relative to the vector that it came from, is only rounding error.
const BREAKDOWN: f64 = 1e-12;

/// What a Krylov method needs of a vector, which may be spread over ranks.
pub(crate) trait KrylovVector: Sized {
    fn dot(&self, other: &Self) -> Result<f64>;
    /// Adds `factor` times `other`.
    fn add(&mut self, factor: f64, other: &Self) -> Result<()>;
    /// A new vector, `factor` times this one.
    fn scaled(&self, factor: f64) -> Result<Self>;

    fn norm(&self) -> Result<f64> {
        self.dot(self).map(f64::sqrt)
    }
}

impl KrylovVector for Vec<f64> {
    fn dot(&self, other: &Self) -> Result<f64> {
        Ok(dot(self, other))
    }

    fn add(&mut self, factor: f64, other: &Self) -> Result<()> {
        add(self, factor, other);
        Ok(())
    }

    fn scaled(&self, factor: f64) -> Result<Self> {
        Ok(self.iter().map(|entry| factor * entry).collect())
    }
}

/// An orthonormal basis of a Krylov space, and the operator's Hessenberg matrix in it.
pub(crate) struct Arnoldi<V> {
    basis: Vec<V>,
    /// The Hessenberg matrix, with one column for each step. Column `k` has `k + 2` entries.
    pub columns: Vec<Vec<f64>>,
    passes: usize,
}

impl<V: KrylovVector> Arnoldi<V> {
    /// Starts from a vector of unit length. One pass of Gram-Schmidt is enough for GMRES; eigenvalues need two.
    pub fn new(start: V, passes: usize) -> Self {
        Self { basis: vec![start], columns: Vec::new(), passes }
    }

    /// Applies the operator once more. False if the space has stopped growing, after which it must not be called.
    pub fn extend(&mut self, operator: impl FnOnce(&V) -> Result<V>) -> Result<bool> {
        let mut next = operator(&self.basis[self.columns.len()])?;
        let mut column = vec![0.0; self.basis.len()];
        for _ in 0..self.passes {
            for (entry, vector) in column.iter_mut().zip(&self.basis) {
                let overlap = next.dot(vector)?;
                next.add(-overlap, vector)?;
                *entry += overlap;
            }
        }
        let remainder = next.norm()?;
        column.push(remainder);
        let grows = remainder > BREAKDOWN * column.norm()?;
        self.columns.push(column);
        if grows {
            self.basis.push(next.scaled(remainder.recip())?);
        }
        Ok(grows)
    }
}

/// Solves `operator(x) = rhs` from a zero guess, with no restart, until the residual has fallen by the factor
/// `tolerance` or `max_iterations` are spent. Returns `x` and the number of iterations. `rhs` must not be zero.
pub(crate) fn cycle<V: KrylovVector>(
    mut operator: impl FnMut(&V) -> Result<V>,
    rhs: V,
    tolerance: f64,
    max_iterations: usize,
) -> Result<(V, usize)> {
    let norm = rhs.norm()?;
    let mut arnoldi = Arnoldi::new(rhs.scaled(norm.recip())?, 1);
    drop(rhs);
    // Givens rotations make the Hessenberg matrix triangular. The last rotated entry of `rhs` is then the residual.
    let (mut rotations, mut rotated_rhs) = (Vec::<(f64, f64)>::new(), vec![norm]);
    for step in 0..max_iterations {
        let grows = arnoldi.extend(&mut operator)?;
        let column = &mut arnoldi.columns[step];
        for (k, &(cos, sin)) in rotations.iter().enumerate() {
            (column[k], column[k + 1]) = (cos * column[k] + sin * column[k + 1], cos * column[k + 1] - sin * column[k]);
        }
        let length = column[step].hypot(column[step + 1]);
        let (cos, sin) = (column[step] / length, column[step + 1] / length);
        column[step] = length;
        rotations.push((cos, sin));
        rotated_rhs.push(-sin * rotated_rhs[step]);
        rotated_rhs[step] *= cos;
        if !grows || rotated_rhs[step + 1].abs() <= tolerance * norm {
            break;
        }
    }
    let mut x = arnoldi.basis[0].scaled(0.0)?;
    for (k, column) in arnoldi.columns.iter().enumerate().rev() {
        let weight = rotated_rhs[k] / column[k];
        add(&mut rotated_rhs[..k], -weight, column);
        x.add(weight, &arnoldi.basis[k])?;
    }
    Ok((x, rotations.len()))
}

/// How a solve that reached its tolerance went.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Convergence {
    /// GMRES iterations.
    pub iterations: usize,
    /// The true residual's norm, relative to the right-hand side's.
    pub residual: f64,
}

/// Improves `x` by restarted, right-preconditioned GMRES until the true relative residual is within `tolerance`.
/// At each restart, `on_restart` gets the iterations and that residual, and may change the preconditioner.
pub(crate) fn solve(
    matrix: impl Fn(&[f64], &mut [f64]) -> Result<()>,
    mut precondition: impl FnMut(&[f64], &mut [f64]) -> Result<()>,
    mut on_restart: impl FnMut(usize, f64) -> Result<()>,
    rhs: &[f64],
    x: &mut [f64],
    tolerance: f64,
    max_iterations: usize,
) -> Result<Convergence> {
    let multiply = |x: &[f64]| {
        let mut product = vec![0.0; x.len()];
        matrix(x, &mut product).map(|()| product)
    };
    let (scale, mut iterations, mut step) = (dot(rhs, rhs).sqrt(), 0, vec![0.0; x.len()]);
    if scale == 0.0 {
        x.fill(0.0);
        return Ok(Convergence { iterations, residual: 0.0 });
    }
    loop {
        let mut excess = multiply(x)?;
        add(&mut excess, -1.0, rhs);
        let residual = excess.norm()? / scale;
        if residual <= tolerance {
            return Ok(Convergence { iterations, residual });
        }
        if iterations == max_iterations || !residual.is_finite() {
            return Err(Error::NotConverged(format!(
                "the relative residual is {residual:.2e} after {iterations} iterations, above {tolerance:e}"
            )));
        }
        if iterations > 0 {
            on_restart(iterations, residual)?;
        }
        let operator = |direction: &Vec<f64>| precondition(direction, &mut step).and_then(|()| multiply(&step));
        let (correction, steps) =
            cycle(operator, excess, tolerance / residual, RESTART.min(max_iterations - iterations))?;
        precondition(&correction, &mut step)?;
        add(x, -1.0, &step);
        iterations += steps;
    }
}

/// The inner product over the length of `a`. Separate sums let the processor overlap the additions.
pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<LANES>(), b[..a.len()].as_chunks::<LANES>());
    let sums = a.iter().zip(b).fold([0.0; LANES], |sums, (a, b)| from_fn(|lane| sums[lane] + a[lane] * b[lane]));
    a_rest.iter().zip(b_rest).map(|(a, b)| a * b).chain(sums).sum()
}

/// Adds `factor` times `vector`, over the length of `sum`.
pub(crate) fn add(sum: &mut [f64], factor: f64, vector: &[f64]) {
    sum.iter_mut().zip(vector).for_each(|(sum, entry)| *sum += factor * entry);
}
