//! Stops a solve on the error of the permeability, which is small long before the residual is.
//!
//! The permeability is a multiple of bᵀA⁻¹b. Since A is symmetric, bᵀx + xᵀr misses that by only eᵀA e, where an
//! iterate x has the error e and the residual r. So this *corrected* value has about twice the digits of the flow.

use super::{measurement::AxisSolve, sample::Mesh};
use crate::{Result, linalg::gmres::KrylovVector};

/// When to stop.
#[derive(Clone, Copy)]
pub(crate) struct Goal {
    /// The relative error to allow in the permeability.
    pub accuracy: f64,
    /// A relative residual that is small enough in any case.
    pub tolerance: f64,
    pub max_iterations: usize,
}

/// Where a solve stopped.
pub(crate) struct Approximation<V> {
    pub x: V,
    /// The relative residual at each iteration, from iteration 0.
    pub history: Vec<f64>,
    /// Of the corrected value, relative to it. `None` if the iterations ran out first.
    pub estimated_error: Option<f64>,
}

/// Iterates from zero by the generalised conjugate residual method (Eisenstat, Elman and Schultz, 1983). It has the
/// iterates of GMRES, but knows each one and its residual at no further cost. It keeps two vectors for each iteration.
pub(crate) fn solve_to_accuracy<V: KrylovVector>(
    multiply: impl Fn(&V) -> Result<V>,
    mut precondition: impl FnMut(&V) -> Result<V>,
    rhs: &V,
    goal: Goal,
    progress: &mut dyn FnMut(usize, f64),
) -> Result<Approximation<V>> {
    let (scale, mut x, mut residual) = (rhs.norm()?, rhs.scaled(0.0)?, rhs.scaled(1.0)?);
    let (mut history, mut values, mut earlier) = (vec![1.0], vec![0.0], Vec::<(V, V, f64)>::new());
    for iteration in 1..=goal.max_iterations {
        let mut direction = precondition(&residual)?;
        let mut image = multiply(&direction)?;
        for (old_direction, old_image, square) in &earlier {
            let overlap = image.dot(old_image)? / square;
            image.add(-overlap, old_image)?;
            direction.add(-overlap, old_direction)?;
        }
        let square = image.dot(&image)?;
        let step = residual.dot(&image)? / square;
        if !step.is_normal() {
            break;
        }
        x.add(step, &direction)?;
        residual.add(-step, &image)?;
        earlier.push((direction, image, square));

        let (correction, norm) = (x.dot(&residual)?, residual.norm()? / scale);
        values.push(rhs.dot(&x)? + correction);
        history.push(norm);
        progress(iteration, norm);
        let is_solved = norm <= goal.tolerance;
        let error = if is_solved { correction.abs() } else { estimate(&values, &history, correction) }
            / values[iteration].abs();
        if is_solved || error <= goal.accuracy {
            return Ok(Approximation { x, history, estimated_error: Some(error) });
        }
    }
    Ok(Approximation { x, history, estimated_error: None })
}

/// The error of the last of the corrected `values`, given the norms of their residuals.
///
/// The last change is about the error of the value before, but can vanish by chance, so the correction counts too.
/// Changes shrink as the square of the residual. Summing their series keeps a stalled solve from looking finished.
fn estimate(values: &[f64], residuals: &[f64], correction: f64) -> f64 {
    let last = values.len() - 1;
    let rate = (residuals[last] / residuals[last - 1]).powi(2).min(1.0);
    (values[last] - values[last - 1]).abs().max(correction.abs()) / (1.0 - rate)
}

impl Mesh<'_> {
    /// Corrects the last of `solves`, which left `residual` of `rhs`. `flows` are the solutions so far, along the first `axes`.
    ///
    /// Entry `i` of column `j` gains xᵢᵀrⱼ, which serves the entry across the tensor's diagonal too. Collective.
    pub fn correct<V: KrylovVector>(
        &self,
        solves: &mut [AxisSolve],
        axes: &[usize],
        flows: &[V],
        rhs: &V,
        residual: &V,
    ) -> Result<()> {
        let (domain, Some((last, earlier))) = (&self.grid.domain, solves.split_last_mut()) else { return Ok(()) };
        let (Some(column), own) = (&mut last.column, axes[earlier.len()]) else { return Ok(()) };
        for (&axis, x) in axes.iter().zip(flows) {
            let per_work = domain.length(axis) * domain.length(own) / domain.volume() / self.refine.pow(2) as f64;
            if axis == own {
                // Until the flow conserves mass, bᵀx is not the mean of what enters and what leaves.
                column[axis] = per_work * x.dot(rhs)?;
            }
            column[axis] += per_work * x.dot(residual)?;
        }
        // What an iterate moves along a blocked axis is only its error.
        (0..3).filter(|axis| !axes.contains(axis)).for_each(|axis| column[axis] = 0.0);
        for (&axis, solve) in axes.iter().zip(earlier) {
            solve.column.iter_mut().for_each(|other| other[own] = column[axis]);
        }
        Ok(())
    }
}
