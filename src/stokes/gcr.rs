//! The generalised conjugate residual method (Eisenstat, Elman and Schultz, 1983), with a history as short as will do.
//!
//! With its whole history it has the iterates of GMRES, but knows each one and its residual at no further cost, and
//! allows the preconditioner to change. While the residual falls quickly, one earlier direction is nearly as good as all.
//!
//! It can stop on the permeability, which is a multiple of bᵀA⁻¹b. Since A is symmetric, bᵀx + xᵀr misses that by only
//! eᵀA e, where an iterate x has the error e and the residual r. So this *corrected* value has twice the flow's digits.

use super::{
    flow::{Flow, Monitor},
    settings::Settings,
};
use crate::{
    Result,
    linalg::gmres::{add, dot},
    parallel::{Collective, Workers},
};
use std::collections::VecDeque;

/// A history of this many bytes over all ranks is not worth shortening.
const SLIGHT_BYTES: usize = 64 << 20;

/// The history grows by a direction whenever two iterations together leave more than this part of the residual.
const SLOW: f64 = 0.15;

/// A residual that falls by less than this factor leads to nearly the same direction again. The last direction's
/// image then takes its place, as in the adaptive simpler GMRES of Jiránek and Rozložník (2010).
const STALLED: f64 = 0.99;

/// A relative residual this large is the true one to many digits, since only rounding parts the two.
const UNSPOILT: f64 = 1e-5;

/// The permeability's error is taken to shrink this many times less than the square of the residual does.
const CAUTION: f64 = 6.0;

/// The entries of each vector that a task takes. A few such pieces fit in a core's cache.
const CHUNK: usize = 8192;

/// A symmetric system, on this rank's rows. Each method is collective.
pub(crate) trait System {
    fn rows(&self) -> usize;
    /// Writes the right-hand side into rows that are zero.
    fn write_rhs(&self, rhs: &mut [f64]);
    fn multiply(&self, x: &[f64], product: &mut [f64]) -> Result<()>;
    fn precondition(&mut self, residual: &[f64], x: &mut [f64]) -> Result<()>;
    /// Offers the chance to change the preconditioner, given the iterations so far and the relative residual.
    fn reconsider(&mut self, _iterations: usize, _reduction: f64) -> Result<()> {
        Ok(())
    }
}

/// Solves from a zero guess, as [`StokesSolver::solve`](super::StokesSolver::solve) does.
pub(crate) fn iterate(
    system: &mut dyn System,
    ranks: &dyn Collective,
    workers: &Workers,
    &Settings { tolerance, max_iterations, most_vectors, .. }: &Settings,
    accuracy: Option<f64>,
    monitor: Monitor,
) -> Result<Flow> {
    let (rows, most) = (system.rows(), (most_vectors / 2).saturating_sub(1).max(1));
    let depth = (SLIGHT_BYTES / (16 * ranks.sum([rows])?[0].max(1))).clamp(1, most);
    let (x, residual, earlier) = (workers.zeros(rows)?, workers.zeros(rows)?, VecDeque::new());
    let mut gcr = Gcr { ranks, workers, x, residual, earlier, depth, is_stalled: false };
    system.write_rhs(&mut gcr.residual);
    let scale = gcr.norm()?;
    let (mut history, mut values, mut error) = (vec![1.0], vec![0.0], f64::INFINITY);
    let (mut residual, mut corrections) = (if scale > 0.0 { 1.0 } else { 0.0 }, [0.0; 2]);
    let is_accurate = |error: f64| accuracy.is_some_and(|accuracy| error <= accuracy);
    monitor(0, residual);
    // The recurrence only estimates the residual. Where the true one is still too large, this goes on from that.
    while residual > tolerance {
        let (before, mut estimate) = (residual, residual);
        while estimate > tolerance && !is_accurate(error) && history.len() <= max_iterations {
            let iteration = history.len();
            system.reconsider(iteration - 1, estimate)?;
            let Some(Step { norm, gain, correction }) = gcr.step(system)? else { break };
            gcr.is_stalled = norm / scale > STALLED * estimate;
            estimate = norm / scale;
            // The first iteration seldom lowers the residual, however good it is.
            if iteration > 2 && estimate > SLOW * history[iteration - 2] {
                gcr.depth = most.min(gcr.depth + 1);
            }
            history.push(estimate);
            values.push(values[iteration - 1] + gain);
            corrections = [corrections[1], correction];
            error = if estimate <= tolerance { correction.abs() } else { error_of(&values, &history, corrections) }
                / values[iteration].abs();
            monitor(iteration, estimate);
        }
        residual = if is_accurate(error) && estimate > UNSPOILT { estimate } else { gcr.restart(system)? / scale };
        if is_accurate(error) || history.len() > max_iterations || residual.is_nan() || residual > 0.5 * before {
            break;
        }
    }
    Ok(Flow {
        converged: residual <= tolerance || is_accurate(error),
        iterations: history.len() - 1,
        estimated_error: accuracy.map(|_| error),
        remainder: accuracy.map(|_| gcr.residual),
        x: gcr.x,
        residual,
        history,
    })
}

/// The error of the last of the corrected `values`, given the norms of their residuals and the last two corrections.
///
/// The last change is about the error of the value before, but can vanish by chance, so that value's correction counts
/// too. Changes shrink as the square of the residual, and summing their series keeps a stalled solve from looking
/// finished. Where they shrink slowly, the last change and the last correction are the closer bound.
fn error_of(values: &[f64], residuals: &[f64], [earlier, last]: [f64; 2]) -> f64 {
    let count = values.len() - 1;
    let (change, rate) = ((values[count] - values[count - 1]).abs(), (residuals[count] / residuals[count - 1]).powi(2));
    // The first value has none before it to show a rate.
    let next = if count > 1 { CAUTION * rate * change.max(earlier.abs()) } else { f64::INFINITY };
    next.min(change.max(last.abs())) / (1.0 - rate.min(1.0))
}

struct Gcr<'a> {
    ranks: &'a dyn Collective,
    workers: &'a Workers,
    x: Vec<f64>,
    residual: Vec<f64>,
    earlier: VecDeque<Direction>,
    /// How many earlier directions a new one is made orthogonal to.
    depth: usize,
    is_stalled: bool,
}

struct Direction {
    step: Vec<f64>,
    /// The matrix times the step, and the square of its norm.
    image: Vec<f64>,
    square: f64,
}

/// What an iteration did.
struct Step {
    /// Of the new residual.
    norm: f64,
    /// The rise of the corrected value, and the correction xᵀr in it.
    gain: f64,
    correction: f64,
}

impl Gcr<'_> {
    /// `None` if there is no new direction.
    fn step(&mut self, system: &mut dyn System) -> Result<Option<Step>> {
        let mut new = self.spare(self.depth)?;
        match self.earlier.back().filter(|_| self.is_stalled) {
            Some(Direction { image, square, .. }) => {
                let factor = square.sqrt().recip();
                self.workers.fill(&mut new.image, |row| factor * image[row]);
                system.precondition(&new.image, &mut new.step)?;
            }
            None => system.precondition(&self.residual, &mut new.step)?,
        }
        system.multiply(&new.step, &mut new.image)?;

        let Self { ranks, workers, x, residual, earlier, .. } = self;
        let overlaps = sums(*ranks, workers, earlier.len(), new.image.chunks(CHUNK), |first, image| {
            earlier.iter().map(|old| dot(image, &old.image[first..]) / old.square).collect()
        })?;
        let pieces = new.step.chunks_mut(CHUNK).zip(new.image.chunks_mut(CHUNK));
        let products = sums(*ranks, workers, 4, pieces, |first, (step, image)| {
            for (old, &overlap) in earlier.iter().zip(&overlaps) {
                add(step, -overlap, &old.step[first..]);
                add(image, -overlap, &old.image[first..]);
            }
            let residual = &residual[first..];
            vec![dot(image, image), dot(image, residual), dot(step, residual), dot(step, image)]
        })?;
        let (length, slope, curvature) = (products[1] / products[0], products[2], products[3]);
        if !length.is_finite() {
            return Ok(None);
        }
        let pieces = x.chunks_mut(CHUNK).zip(residual.chunks_mut(CHUNK));
        let left = sums(*ranks, workers, 2, pieces, |first, (x, residual)| {
            add(x, length, &new.step[first..]);
            add(residual, -length, &new.image[first..]);
            vec![dot(residual, residual), dot(x, residual)]
        })?;
        earlier.push_back(Direction { square: products[0], ..new });
        Ok(Some(Step { norm: left[0].sqrt(), gain: length * (2.0 * slope - length * curvature), correction: left[1] }))
    }

    /// Room for a direction: the oldest one's, if there are more than `kept`.
    fn spare(&mut self, kept: usize) -> Result<Direction> {
        let oldest = (self.earlier.len() > kept).then(|| self.earlier.pop_front());
        let zeros = || self.workers.zeros(self.x.len());
        oldest.flatten().map_or_else(|| Ok(Direction { step: zeros()?, image: zeros()?, square: 0.0 }), Ok)
    }

    /// Forgets the history, and takes the true residual. Returns its norm.
    fn restart(&mut self, system: &dyn System) -> Result<f64> {
        let mut product = self.spare(0)?.image;
        (self.earlier, self.is_stalled) = (VecDeque::new(), false);
        system.multiply(&self.x, &mut product)?;
        self.workers.fill(&mut self.residual, |_| 0.0);
        system.write_rhs(&mut self.residual);
        let square = |first: usize, residual: &mut [f64]| {
            add(residual, -1.0, &product[first..]);
            vec![dot(residual, residual)]
        };
        Ok(sums(self.ranks, self.workers, 1, self.residual.chunks_mut(CHUNK), square)?[0].sqrt())
    }

    fn norm(&self) -> Result<f64> {
        let square = |_, residual| vec![dot(residual, residual)];
        Ok(sums(self.ranks, self.workers, 1, self.residual.chunks(CHUNK), square)?[0].sqrt())
    }
}

/// Adds up the `count` terms that `work` finds in each piece of the vectors, given its first row, over all ranks.
fn sums<T: Send>(
    ranks: &dyn Collective,
    workers: &Workers,
    count: usize,
    pieces: impl Iterator<Item = T>,
    work: impl Fn(usize, T) -> Vec<f64> + Sync,
) -> Result<Vec<f64>> {
    let mut sums = vec![0.0; count];
    for terms in workers.map_each((0..).step_by(CHUNK).zip(pieces), |(first, piece)| work(first, piece)) {
        add(&mut sums, 1.0, &terms);
    }
    ranks.add_up(&mut sums).map(|()| sums)
}
