//! Sparse LU with row pivoting, for the blocks on which static pivots fail.

use crate::{Error, Result, linalg::sparse::Rows};
use faer::{
    Conj, MatMut, Par,
    dyn_stack::{MemBuffer, MemStack},
    sparse::{
        SparseColMat, Triplet,
        linalg::lu::{LuRef, NumericLu, SymbolicLu, factorize_symbolic_lu},
    },
};
use std::sync::{Mutex, PoisonError};

/// A scaled matrix that magnifies a vector by more than this is taken as singular.
const LARGEST_GAIN: f64 = 1e11;

/// What is subtracted from the diagonal of a singular block.
const SHIFT: f64 = 1e-7;

pub(crate) struct Pivoted {
    symbolic: SymbolicLu<usize>,
    numeric: NumericLu<usize, f64>,
    scratch: Mutex<MemBuffer>,
    /// Whether the diagonal had to be shifted.
    pub is_singular: bool,
}

impl Pivoted {
    pub fn new(matrix: &Rows) -> Result<Self> {
        [0.0, SHIFT].into_iter().find_map(|shift| Self::shifted(matrix, shift)).ok_or_else(|| {
            Error::Numerical(format!("a block of {} unknowns is singular, even with pivoting", matrix.len()))
        })
    }

    fn shifted(matrix: &Rows, shift: f64) -> Option<Self> {
        let size = matrix.len();
        let entries: Vec<_> = (0..size)
            .flat_map(|row| matrix.entries(row).chain([(row, -shift)]).map(move |(at, v)| Triplet::new(row, at, v)))
            .collect();
        let matrix = SparseColMat::<usize, f64>::try_new_from_triplets(size, size, &entries).ok()?;
        let symbolic = factorize_symbolic_lu(matrix.symbolic(), Default::default()).ok()?;
        let mut numeric = NumericLu::new();
        let mut memory = MemBuffer::new(symbolic.factorize_numeric_lu_scratch::<f64>(Par::Seq, Default::default()));
        let stack = MemStack::new(&mut memory);
        symbolic.factorize_numeric_lu(&mut numeric, matrix.as_ref(), Par::Seq, stack, Default::default()).ok()?;
        let scratch = Mutex::new(MemBuffer::new(symbolic.solve_in_place_scratch::<f64>(1, Par::Seq)));
        let factor = Self { symbolic, numeric, scratch, is_singular: shift != 0.0 };

        // The factorisation does not report a zero pivot, so look for its effect.
        let mut random = fastrand::Rng::with_seed(1);
        let mut probe: Vec<f64> = (0..size).map(|_| random.f64()).collect();
        factor.solve(&mut probe);
        probe.iter().all(|value| value.abs() < LARGEST_GAIN).then_some(factor)
    }

    pub fn solve(&self, x: &mut [f64]) {
        let mut scratch = self.scratch.lock().unwrap_or_else(PoisonError::into_inner);
        let size = x.len();
        let x = MatMut::from_column_major_slice_mut(x, size, 1);
        let factor = LuRef::new_unchecked(&self.symbolic, &self.numeric);
        factor.solve_in_place_with_conj(Conj::No, x, Par::Seq, MemStack::new(&mut scratch));
    }
}
