//! One factored matrix. Static pivots come first, then perturbed ones, and row pivoting last and within bounds.

use super::{
    dense::{PERTURBED_PIVOT, TINY_PIVOT},
    numeric::{Arithmetic, Numeric, Workspace},
    pivoted::Pivoted,
    schur::Ancestry,
    solve::Sweeps,
    symbolic::Symbolic,
};
use crate::{
    Result,
    linalg::{
        simd::{BATCH, Batch, Computed},
        sparse::Rows,
    },
    memory::{Budget, Claim},
};
use std::cell::LazyCell;

/// How far off a factor in f16 may be in recovering a vector of ones. Sound pores reach 0.5, all of it in the
/// pressure, where the next iteration removes it. A sharp contrast in viscosity or an overflow goes far beyond.
const LARGEST_F16_ERROR: f64 = 2.0;

/// A smaller pivot may be the rounding error of a product in single precision, or may magnify that of a stored value.
const SAFE_SINGLE_PIVOT: f64 = 1e-5;

/// The relative residual that a factor with smaller pivots may leave: one in double precision, which stands for the
/// inverse, and one in single precision, which only preconditions.
const EXACT_RESIDUAL: f64 = 1e-10;
const ROUGH_RESIDUAL: f64 = 1e-2;

/// In place of a factor that only preconditions, row pivoting may take this many times the products of static
/// pivots, and at least about a second's worth.
const PIVOTING_PRICE: f64 = 30.0;
const FEW_PRODUCTS: f64 = 2e9;

/// What a factorisation may take advantage of.
#[derive(Clone, Copy)]
pub(crate) struct Properties {
    /// Only the upper triangle is then read. It gets LDLᵀ, at half the work and memory.
    pub is_symmetric: bool,
    /// Large fronts may multiply in single precision. A singular matrix would then not be recognised.
    pub allows_single: bool,
}

/// A factored matrix, with values kept as `T`. It is solved with the [`Symbolic`] that it was made from.
pub(crate) struct Factor<T> {
    pub(super) values: Values<T>,
    claim: Claim,
}

pub(super) enum Values<T> {
    Static(Numeric<T>),
    Half(Numeric<half::f16>),
    Pivoted(Box<Pivoted>),
}

impl<T: Computed> Factor<T> {
    /// Factors `matrix` in the `order` of `symbolic`, or returns `None` if it has outgrown that pattern.
    pub fn new(
        symbolic: &Symbolic,
        matrix: &Rows,
        order: &[u32],
        Properties { is_symmetric, allows_single }: Properties,
        workspace: &mut Workspace,
    ) -> Result<Option<Self>> {
        let transposed = (!is_symmetric).then(|| matrix.transposed(matrix.len()));
        let sources: Vec<&Rows> = transposed.iter().chain([matrix]).collect();
        // Only a factor with small pivots needs the matrix in its own order.
        let matrix = &LazyCell::new(|| matrix.permuted(order));
        let is_exact = size_of::<T>() == size_of::<f64>();
        let claim = workspace.budget.claim(symbolic.bytes() + size_of::<T>() * symbolic.entries(is_symmetric))?;
        let (safe_pivot, allowed) =
            if is_exact { (TINY_PIVOT, EXACT_RESIDUAL) } else { (SAFE_SINGLE_PIVOT, ROUGH_RESIDUAL) };
        let attempts = [
            allows_single.then_some(Arithmetic { is_single: true, floor: TINY_PIVOT }),
            Some(Arithmetic { is_single: false, floor: TINY_PIVOT }),
            (!is_exact).then_some(Arithmetic { is_single: false, floor: PERTURBED_PIVOT }),
        ];
        let mut last = None;
        for arithmetic in attempts.into_iter().flatten() {
            drop(last.take());
            let Some(mut numeric) = Numeric::new(symbolic, &sources, order, arithmetic, workspace)? else {
                return Ok(None);
            };
            let is_safe = numeric.smallest_pivot > safe_pivot;
            let residual =
                if is_safe || arithmetic.is_single { f64::NAN } else { residual(&numeric, symbolic, matrix) };
            if residual < 1.0 && numeric.smallest_pivot < TINY_PIVOT {
                numeric.is_singular |= hides_null_space(&numeric, symbolic, matrix);
            }
            if is_safe || residual < allowed {
                return Ok(Some(Self { values: Values::Static(numeric), claim }));
            }
            last = (!is_exact && residual < 1.0).then_some(numeric);
        }
        let most_products = if is_exact { f64::INFINITY } else { FEW_PRODUCTS.max(PIVOTING_PRICE * symbolic.products) };
        match (Pivoted::new(matrix, most_products, &workspace.budget), last) {
            (Ok((pivoted, claim)), _) => Ok(Some(Self { values: Values::Pivoted(pivoted.into()), claim })),
            // A rough factor costs iterations, which is better than no answer.
            (Err(_), Some(numeric)) => Ok(Some(Self { values: Values::Static(numeric), claim })),
            (Err(error), None) => Err(error),
        }
    }

    /// Overwrites the right-hand side `x` with the solution. It allocates nothing.
    pub fn solve(&self, symbolic: &Symbolic, x: &mut [f64], scratch: &mut [f64]) {
        self.sweep(symbolic, Sweeps::Both, x, scratch);
    }

    /// Makes a solve, or one half of it. With row pivoting, the forward half does all the work.
    pub fn sweep(&self, symbolic: &Symbolic, sweeps: Sweeps, x: &mut [f64], scratch: &mut [f64]) {
        match &self.values {
            Values::Static(numeric) => numeric.sweep(symbolic, sweeps, x, scratch),
            Values::Half(numeric) => numeric.sweep(symbolic, sweeps, x, scratch),
            Values::Pivoted(_) if sweeps == Sweeps::Backward => {}
            Values::Pivoted(pivoted) => pivoted.solve(x),
        }
    }

    /// The factor of the Schur complement on an `ancestry`, unless this one is rounded or pivoted.
    pub fn part(&self, ancestry: &Ancestry, budget: &Budget) -> Result<Option<Self>> {
        let (Values::Static(numeric), symbolic) = (&self.values, &ancestry.symbolic) else { return Ok(None) };
        let claim = budget.claim(symbolic.bytes() + size_of::<T>() * symbolic.entries(numeric.sides.len() == 1))?;
        Ok(Some(Self { values: Values::Static(ancestry.values(numeric)?), claim }))
    }

    pub fn is_singular(&self) -> bool {
        match &self.values {
            Values::Static(numeric) => numeric.is_singular,
            Values::Half(numeric) => numeric.is_singular,
            Values::Pivoted(pivoted) => pivoted.is_singular,
        }
    }

    pub fn is_pivoted(&self) -> bool {
        matches!(self.values, Values::Pivoted(_))
    }

    /// The memory of the values. For row pivoting it is an upper bound.
    pub fn bytes(&self, symbolic: &Symbolic) -> usize {
        self.claim.bytes() - if self.is_pivoted() { 0 } else { symbolic.bytes() }
    }
}

impl Factor<f32> {
    /// Solves for one right-hand side in each lane, in single precision. Only the `needed` unknowns are sure to be set.
    pub fn solve_batch(&self, symbolic: &Symbolic, x: &mut [Batch], needed: &[bool]) {
        if let Values::Static(numeric) = &self.values {
            return numeric.solve_batch(symbolic, x, needed);
        }
        let mut scratch = vec![0.0; symbolic.scratch_length()];
        for lane in 0..BATCH {
            let mut column: Vec<f64> = x.iter().map(|batch| batch.0[lane].into()).collect();
            self.solve(symbolic, &mut column, &mut scratch);
            x.iter_mut().zip(column).for_each(|(batch, value)| batch.0[lane] = value as f32);
        }
    }

    /// Rounds the factor to half precision, unless its matrix, with these `row_sums`, is too ill-conditioned for that.
    /// Solves are bound by memory traffic, so it nearly halves their time too.
    pub fn round_to_f16(&mut self, symbolic: &Symbolic, row_sums: Vec<f64>) {
        let Values::Static(numeric) = &self.values else { return };
        let Ok(rounded) = numeric.to_f16() else { return };
        let mut x = row_sums;
        rounded.solve(symbolic, &mut x, &mut vec![0.0; symbolic.scratch_length()]);
        if x.iter().map(|found| (found - 1.0).powi(2)).sum::<f64>() <= LARGEST_F16_ERROR.powi(2) * x.len() as f64 {
            self.claim.shrink_to(symbolic.bytes() + rounded.bytes());
            self.values = Values::Half(rounded);
        }
    }
}

/// Claims what a block of that many `entries` takes while it is ordered, analysed and factored, beside its factor.
pub(crate) fn claim_copies(entries: usize, budget: &Budget) -> Result<Claim> {
    const BYTES_PER_ENTRY: usize = 48;
    budget.claim(BYTES_PER_ENTRY * entries)
}

/// The relative residual that `numeric` leaves, for a random right-hand side in the range of `matrix`.
fn residual<T: Computed>(numeric: &Numeric<T>, symbolic: &Symbolic, matrix: &Rows) -> f64 {
    let mut random = fastrand::Rng::with_seed(1);
    let mut x: Vec<f64> = (0..matrix.len()).map(|_| random.f64() - 0.5).collect();
    let rhs: Vec<f64> = (0..matrix.len()).map(|row| matrix.dot(row, &x)).collect();
    x.copy_from_slice(&rhs);
    numeric.solve(symbolic, &mut x, &mut vec![0.0; symbolic.scratch_length()]);
    let error: f64 = rhs.iter().enumerate().map(|(row, value)| (value - matrix.dot(row, &x)).powi(2)).sum();
    (error / rhs.iter().map(|value| value * value).sum::<f64>().max(f64::MIN_POSITIVE)).sqrt()
}

/// Whether a perturbed pivot of `numeric` stands for a null vector of `matrix`, which refinement then fails to reduce.
fn hides_null_space<T: Computed>(numeric: &Numeric<T>, symbolic: &Symbolic, matrix: &Rows) -> bool {
    let (mut random, mut scratch) = (fastrand::Rng::with_seed(1), vec![0.0; symbolic.scratch_length()]);
    let mut error: Vec<f64> = (0..matrix.len()).map(|_| random.f64()).collect();
    let [.., before, after] = [(); 4].map(|()| {
        let mut change: Vec<f64> = (0..matrix.len()).map(|row| matrix.dot(row, &error)).collect();
        numeric.solve(symbolic, &mut change, &mut scratch);
        error.iter_mut().zip(change).for_each(|(error, change)| *error -= change);
        error.iter().map(|value| value * value).sum::<f64>()
    });
    after > 0.5 * before
}

/// Whether `matrix` equals its transpose, judged by comparing their products with a scrambled vector.
pub(crate) fn is_symmetric(matrix: &Rows, tolerance: f64) -> bool {
    let mut random = fastrand::Rng::with_seed(1);
    let probe: Vec<f64> = (0..matrix.len()).map(|_| 1.0 + random.f64()).collect();
    let mut difference = vec![0.0; matrix.len()];
    for (row, &weight) in probe.iter().enumerate() {
        let mut product = 0.0;
        for (column, value) in matrix.entries(row) {
            difference[column] -= value * weight;
            product += value * probe[column];
        }
        difference[row] += product;
    }
    difference.iter().all(|value| value.abs() < tolerance)
}
