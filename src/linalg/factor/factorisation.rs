//! One factored matrix: with static pivots where they hold, and else with row pivoting.

use super::{
    numeric::{Breakdown, Numeric, Workspace},
    pivoted::Pivoted,
    symbolic::Symbolic,
};
use crate::Result;
use crate::linalg::{
    simd::{BATCH, Batch, Computed},
    sparse::Rows,
};

/// How far off a factor in f16 may be in recovering a vector of ones. Sound pores reach 0.5, all of it in the
/// pressure, where the next iteration removes it. A sharp contrast in viscosity or an overflow goes far beyond.
const LARGEST_F16_ERROR: f64 = 2.0;

/// The accuracy that a factorisation may trade for speed.
#[derive(Clone, Copy)]
pub(crate) struct Tolerances {
    /// A matrix this near its transpose gets LDLᵀ, at half the work and memory.
    pub asymmetry: f64,
    /// Large fronts may multiply in single precision. A singular matrix would then not be recognised.
    pub allows_single: bool,
}

/// A factored matrix, with values kept as `T`. It is solved with the [`Symbolic`] that it was made from.
pub(crate) enum Factor<T> {
    Static(Numeric<T>),
    Half(Numeric<half::f16>),
    Pivoted(Box<Pivoted>),
}

impl<T: Computed> Factor<T> {
    /// Factors `matrix`, which is in the order of `symbolic`, or returns `None` if it has outgrown that pattern.
    pub fn new(
        symbolic: &Symbolic,
        matrix: &Rows,
        tolerances: Tolerances,
        workspace: &mut Workspace,
    ) -> Result<Option<Self>> {
        let transpose = (!is_symmetric(matrix, tolerances.asymmetry)).then(|| matrix.transposed(matrix.len()));
        Ok(match Numeric::new(symbolic, matrix, transpose.as_ref(), tolerances.allows_single, workspace) {
            Ok(numeric) => Some(Self::Static(numeric)),
            Err(Breakdown::TinyPivot) => Some(Self::Pivoted(Box::new(Pivoted::new(matrix)?))),
            Err(Breakdown::Pattern) => None,
        })
    }

    /// Overwrites the right-hand side `x` with the solution. It allocates nothing.
    pub fn solve(&self, symbolic: &Symbolic, x: &mut [f64], scratch: &mut [f64]) {
        match self {
            Self::Static(numeric) => numeric.solve(symbolic, x, scratch),
            Self::Half(numeric) => numeric.solve(symbolic, x, scratch),
            Self::Pivoted(pivoted) => pivoted.solve(x),
        }
    }

    pub fn is_singular(&self) -> bool {
        match self {
            Self::Static(numeric) => numeric.is_singular,
            Self::Half(numeric) => numeric.is_singular,
            Self::Pivoted(pivoted) => pivoted.is_singular,
        }
    }

    /// The memory of the values. The pivoted factorisation does not tell its own, so the static one's stands in.
    pub fn bytes(&self, symbolic: &Symbolic) -> usize {
        match self {
            Self::Static(numeric) => numeric.bytes(),
            Self::Half(numeric) => numeric.bytes(),
            Self::Pivoted(_) => 16 * symbolic.entries(false),
        }
    }
}

impl Factor<f32> {
    /// Solves for one right-hand side in each lane, in single precision. Only the `needed` unknowns are sure to be set.
    pub fn solve_batch(&self, symbolic: &Symbolic, x: &mut [Batch], needed: &[bool]) {
        if let Self::Static(numeric) = self {
            return numeric.solve_batch(symbolic, x, needed);
        }
        let mut scratch = vec![0.0; symbolic.scratch_length()];
        for lane in 0..BATCH {
            let mut column: Vec<f64> = x.iter().map(|batch| batch.0[lane].into()).collect();
            self.solve(symbolic, &mut column, &mut scratch);
            x.iter_mut().zip(column).for_each(|(batch, value)| batch.0[lane] = value as f32);
        }
    }

    /// Rounds the factor of `matrix` to half precision, unless the matrix is too ill-conditioned for that.
    /// Solves are bound by memory traffic, so it nearly halves their time too.
    pub fn round_to_f16(&mut self, symbolic: &Symbolic, matrix: &Rows) {
        let Self::Static(numeric) = self else { return };
        let rounded = numeric.to_f16();
        let mut x: Vec<f64> = (0..matrix.len()).map(|row| matrix.row(row).1.iter().sum()).collect();
        rounded.solve(symbolic, &mut x, &mut vec![0.0; symbolic.scratch_length()]);
        if x.iter().map(|found| (found - 1.0).powi(2)).sum::<f64>() <= LARGEST_F16_ERROR.powi(2) * x.len() as f64 {
            *self = Self::Half(rounded);
        }
    }
}

/// Whether `matrix` equals its transpose, judged by comparing their products with a scrambled vector.
pub(crate) fn is_symmetric(matrix: &Rows, tolerance: f64) -> bool {
    let mut random = fastrand::Rng::with_seed(1);
    let probe: Vec<f64> = (0..matrix.len()).map(|_| 1.0 + random.f64()).collect();
    let mut difference = vec![0.0; matrix.len()];
    for (row, &weight) in probe.iter().enumerate() {
        matrix.entries(row).for_each(|(column, value)| difference[column] -= value * weight);
        difference[row] += matrix.dot(row, &probe);
    }
    difference.iter().all(|value| value.abs() < tolerance)
}
