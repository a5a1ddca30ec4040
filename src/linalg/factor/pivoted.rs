//! Sparse LU with row pivoting, for the blocks on which static pivots fail.

use super::symbolic::Symbolic;
use crate::{
    Error, Result,
    linalg::sparse::{Rows, RowsBuilder, sorted_set},
    memory::{Budget, Claim},
};
use faer::{
    Conj, MatMut, Par,
    dyn_stack::{MemBuffer, MemStack, StackReq},
    sparse::{
        FaerError, SparseColMat, Triplet,
        linalg::{
            LuError, colamd,
            lu::{LuRef, NumericLu, SymbolicLu, factorize_symbolic_lu},
        },
    },
};
use std::sync::{Mutex, PoisonError};

type Outcome<T> = std::result::Result<T, FaerError>;

/// A scaled matrix that magnifies a vector by more than this is taken as singular.
const LARGEST_GAIN: f64 = 1e11;

/// What is subtracted from the diagonal of a singular block.
const SHIFT: f64 = 1e-7;

/// A stored value with its index, and what the copies and the analysis take for each entry of the matrix.
const BYTES_PER_VALUE: usize = 16;
const BYTES_PER_ENTRY: usize = 100;

pub(super) struct Pivoted {
    symbolic: SymbolicLu<usize>,
    numeric: NumericLu<usize, f64>,
    scratch: Mutex<MemBuffer>,
    /// Whether the diagonal had to be shifted.
    pub is_singular: bool,
}

impl Pivoted {
    /// Refuses a matrix that could take more than `most_products`, or more memory than `budget` has.
    pub fn new(matrix: &Rows, most_products: f64, budget: &Budget) -> Result<(Self, Claim)> {
        let size = matrix.len();
        let _copies = budget.claim(BYTES_PER_ENTRY * (matrix.columns.len() + size))?;
        let refused =
            |error: FaerError| Error::Memory(format!("a block of {size} unknowns needs row pivoting: {error}"));
        let bound = fill_bound(&columns(matrix, 0.0).map_err(refused)?, matrix).map_err(refused)?;
        if bound.products > most_products {
            return Err(Error::Numerical(format!(
                "a block of {size} unknowns needs row pivoting, and is too large for it: lower max_grid_cells"
            )));
        }
        let mut claim = budget.claim(BYTES_PER_VALUE * (bound.entries(false) + bound.largest_front.pow(2)))?;
        for shift in [0.0, SHIFT] {
            if let Some(factor) = Self::shifted(matrix, shift).map_err(refused)? {
                claim.shrink_to(BYTES_PER_VALUE * bound.entries(false));
                return Ok((factor, claim));
            }
        }
        Err(Error::Numerical(format!("a block of {size} unknowns is singular, even with pivoting")))
    }

    /// `None` if the shifted matrix is singular.
    fn shifted(matrix: &Rows, shift: f64) -> Outcome<Option<Self>> {
        let (size, matrix) = (matrix.len(), columns(matrix, shift)?);
        let symbolic = factorize_symbolic_lu(matrix.symbolic(), Default::default())?;
        let mut numeric = NumericLu::new();
        let mut memory = buffer(symbolic.factorize_numeric_lu_scratch::<f64>(Par::Seq, Default::default()))?;
        let stack = MemStack::new(&mut memory);
        match symbolic.factorize_numeric_lu(&mut numeric, matrix.as_ref(), Par::Seq, stack, Default::default()) {
            Ok(_) => {}
            Err(LuError::Generic(error)) => return Err(error),
            Err(LuError::SymbolicSingular { .. }) => return Ok(None),
        }
        let scratch = Mutex::new(buffer(symbolic.solve_in_place_scratch::<f64>(1, Par::Seq))?);
        let factor = Self { symbolic, numeric, scratch, is_singular: shift != 0.0 };

        // The factorisation does not report a zero pivot, so look for its effect.
        let mut random = fastrand::Rng::with_seed(1);
        let mut probe: Vec<f64> = (0..size).map(|_| random.f64()).collect();
        factor.solve(&mut probe);
        Ok(probe.iter().all(|value| value.abs() < LARGEST_GAIN).then_some(factor))
    }

    pub fn solve(&self, x: &mut [f64]) {
        let mut scratch = self.scratch.lock().unwrap_or_else(PoisonError::into_inner);
        let size = x.len();
        let x = MatMut::from_column_major_slice_mut(x, size, 1);
        let factor = LuRef::new_unchecked(&self.symbolic, &self.numeric);
        factor.solve_in_place_with_conj(Conj::No, x, Par::Seq, MemStack::new(&mut scratch));
    }
}

fn buffer(size: StackReq) -> Outcome<MemBuffer> {
    MemBuffer::try_new(size).map_err(|_| FaerError::OutOfMemory)
}

/// `matrix` by columns, with `shift` taken from its diagonal.
fn columns(matrix: &Rows, shift: f64) -> Outcome<SparseColMat<usize, f64>> {
    let row =
        |row: usize| matrix.entries(row).chain([(row, -shift)]).map(move |(at, value)| Triplet::new(row, at, value));
    let entries: Vec<_> = (0..matrix.len()).flat_map(row).collect();
    SparseColMat::try_new_from_triplets(matrix.len(), matrix.len(), &entries).map_err(|_| FaerError::OutOfMemory)
}

/// The Cholesky pattern of AᵀA in the column order that faer will choose. It holds L and U, whichever rows become
/// pivots (George and Ng 1985). Joining each row's first column to its others gives that pattern without the product.
fn fill_bound(columns: &SparseColMat<usize, f64>, matrix: &Rows) -> Outcome<Symbolic> {
    let size = matrix.len();
    let (mut order, mut position) = (vec![0; size], vec![0; size]);
    let mut memory = buffer(colamd::order_scratch::<usize>(size, size, columns.compute_nnz()))?;
    colamd::order(&mut order, &mut position, columns.symbolic(), Default::default(), MemStack::new(&mut memory))?;
    let mut joined = vec![Vec::new(); size];
    for row in 0..size {
        let all = matrix.entries(row).map(|(column, _)| column).chain([row]);
        joined[all.clone().min_by_key(|&column| position[column]).unwrap_or(row)].extend(all);
    }
    let mut pattern = RowsBuilder::default();
    joined.into_iter().for_each(|columns| pattern.push(sorted_set(columns).into_iter().map(|column| (column, 1.0))));
    Ok(Symbolic::new(&pattern.finish(), order.into_iter().map(|column| column as u32).collect::<Vec<_>>().into()).0)
}
