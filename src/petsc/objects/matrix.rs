//! Distributed sparse matrices, written in place.

use super::{Vector, World};
use crate::{
    Error, Result,
    linalg::{simd::prefetch, sparse::ENTRIES_AHEAD},
    parallel::LocalIndices,
    petsc::{handle::Handle, sys},
};
use std::{mem::take, ops::Range, ptr::null_mut, slice};

/// Compressed rows, in the form that PETSc adopts.
#[derive(Default)]
struct CompressedRows {
    starts: Vec<sys::PetscInt>,
    columns: Vec<sys::PetscInt>,
    values: Vec<f64>,
}

impl CompressedRows {
    fn push(&mut self, column: usize, value: f64) {
        self.columns.push(column as _);
        self.values.push(value);
    }

    fn end_row(&mut self) {
        self.starts.push(self.columns.len() as _);
    }

    /// As [`AijMatrix::prefetch`], with the `values` of this matrix or of a duplicate.
    #[inline]
    fn prefetch(&self, row: usize, values: &[f64]) {
        let ahead = self.starts[row] as isize + ENTRIES_AHEAD;
        [0, 16].into_iter().for_each(|line| prefetch(&self.columns, ahead + line));
        [0, 8, 16].into_iter().for_each(|line| prefetch(values, ahead + line));
    }

    fn shrink(&mut self) {
        self.starts.shrink_to_fit();
        self.columns.shrink_to_fit();
        self.values.shrink_to_fit();
    }
}

/// Takes a rank's rows in order, and becomes their matrix without a copy.
pub(crate) struct MatrixBuilder<'a> {
    layout: &'a LocalIndices,
    owned: CompressedRows,
    ghost: CompressedRows,
    /// The local index of each entry of `ghost`, whose own columns PETSc renumbers.
    ghost_columns: Vec<u32>,
    is_split: bool,
}

impl MatrixBuilder<'_> {
    /// Adds the next row, given by ascending local column.
    pub fn push_row(&mut self, entries: &[(u32, f64)]) {
        for &(column, value) in entries {
            if self.layout.owned.contains(&(column as usize)) {
                self.owned.push(column as usize - self.layout.owned.start, value);
            } else {
                self.ghost.push(self.layout.global_of_ghost(column as usize), value);
                self.ghost_columns.push(column);
            }
        }
        self.owned.end_row();
        if self.is_split {
            self.ghost.end_row();
        }
    }

    pub fn finish(self) -> Result<AijMatrix> {
        let Self { layout, mut owned, mut ghost, ghost_columns, is_split } = self;
        assert_eq!(owned.starts.len(), layout.owned.len() + 1, "every owned row is pushed");
        let [largest] = World.max([owned.columns.len().max(layout.total) as f64]);
        if largest > sys::PetscInt::MAX as f64 {
            return Err(Error::Memory(format!(
                "the matrix needs indices up to {largest}, beyond this PETSc's integers: \
                 use more ranks, a --crop, or a PETSc with 64-bit indices"
            )));
        }
        owned.shrink();
        ghost.shrink();
        let (rows, total) = (layout.owned.len() as sys::PetscInt, layout.total as sys::PetscInt);
        let [(i, j, a), (oi, oj, oa)] = [&mut owned, &mut ghost]
            .map(|block| (block.starts.as_mut_ptr(), block.columns.as_mut_ptr(), block.values.as_mut_ptr()));
        let raw = if is_split {
            get!(MatCreateMPIAIJWithSplitArrays(World.raw(), rows, rows, total, total, i, j, a, oi, oj, oa))?
        } else {
            get!(MatCreateSeqAIJWithArrays(World.raw(), rows, rows, i, j, a))?
        };
        Ok(AijMatrix { handle: Handle::adopt(raw), owned, ghost, ghost_columns, first_owned: layout.owned.start })
    }
}

/// A square PETSc AIJ matrix over arrays that this wrapper owns. It must outlive the solvers that use it.
pub(crate) struct AijMatrix {
    /// First, so that it is dropped before the arrays under it.
    handle: Handle<sys::_p_Mat>,
    owned: CompressedRows,
    ghost: CompressedRows,
    ghost_columns: Vec<u32>,
    first_owned: usize,
}

impl AijMatrix {
    /// Room that `entries_per_row` reserves is never touched unless it is used, and is given back at the end.
    pub fn builder(layout: &LocalIndices, entries_per_row: usize) -> MatrixBuilder<'_> {
        let rows = layout.owned.len();
        let mut owned = CompressedRows {
            starts: Vec::with_capacity(rows + 1),
            columns: Vec::with_capacity(rows * entries_per_row),
            values: Vec::with_capacity(rows * entries_per_row),
        };
        let mut ghost = CompressedRows::default();
        owned.end_row();
        ghost.end_row();
        MatrixBuilder { layout, owned, ghost, ghost_columns: Vec::new(), is_split: World.size() > 1 }
    }

    /// Takes over a matrix that holds its own arrays, so that [`Self::row`] and [`Self::refill`] do not apply.
    pub(super) fn adopt(raw: sys::Mat) -> Self {
        let (owned, ghost, ghost_columns) = Default::default();
        Self { handle: Handle::adopt(raw), owned, ghost, ghost_columns, first_owned: 0 }
    }

    pub fn raw(&self) -> sys::Mat {
        self.handle.raw()
    }

    /// `product` = A `x`.
    pub fn multiply(&self, x: &Vector, product: &mut Vector) -> Result<()> {
        call!(MatMult(self.raw(), x.raw(), product.raw()))
    }

    /// Copies the values to a duplicate of this matrix.
    pub fn copy_to(&self, duplicate: sys::Mat) -> Result<()> {
        call!(MatCopy(self.raw(), duplicate, sys::SAME_NONZERO_PATTERN))
    }

    /// `rhs` − A `x`.
    pub fn residual(&self, rhs: &Vector, x: &Vector) -> Result<Vector> {
        let residual = rhs.zeros_like()?;
        call!(MatResidual(self.raw(), rhs.raw(), x.raw(), residual.raw())).map(|()| residual)
    }

    /// The local columns and the values of an owned row, in no set order.
    pub fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        let owned =
            span(&self.owned, row).map(|k| (self.first_owned + self.owned.columns[k] as usize, self.owned.values[k]));
        owned.chain(span(&self.ghost, row).map(|k| (self.ghost_columns[k] as usize, self.ghost.values[k])))
    }

    /// Asks for the entries that a pass over the rows will need some time after `row`.
    #[inline]
    pub fn prefetch(&self, row: usize) {
        self.owned.prefetch(row, &self.owned.values);
    }

    /// Gives new values to `target`, which is this matrix or a duplicate of it. For each owned row, `fill` adds its
    /// entries to `sums`, by local column. The entries of `sums` in the pattern's columns are zero before and after.
    pub fn refill(&self, target: sys::Mat, sums: &mut [f64], mut fill: impl FnMut(usize, &mut [f64])) -> Result<()> {
        let (mut owned, mut ghost) = (target, null_mut());
        if World.size() > 1 {
            call!(MatMPIAIJGetSeqAIJ(target, &mut owned, &mut ghost, null_mut()))?;
        }
        with_values(owned, self.owned.values.len(), |owned| {
            with_values(ghost, self.ghost.values.len(), |ghost| {
                for row in 0..self.owned.starts.len() - 1 {
                    self.owned.prefetch(row, owned);
                    fill(row, sums);
                    let (entries, of_owned) = (span(&self.owned, row), &mut sums[self.first_owned..]);
                    for (value, &column) in owned[entries.clone()].iter_mut().zip(&self.owned.columns[entries]) {
                        *value = take(&mut of_owned[column as usize]);
                    }
                    for k in span(&self.ghost, row) {
                        ghost[k] = take(&mut sums[self.ghost_columns[k] as usize]);
                    }
                }
                Ok(())
            })
        })?;
        call!(MatAssemblyBegin(target, sys::MAT_FINAL_ASSEMBLY))?;
        call!(MatAssemblyEnd(target, sys::MAT_FINAL_ASSEMBLY))
    }
}

/// Lends the values of a sequential AIJ block, which must have `length` of them.
fn with_values(block: sys::Mat, length: usize, writer: impl FnOnce(&mut [f64]) -> Result<()>) -> Result<()> {
    if length == 0 {
        return writer(&mut []);
    }
    if get!(MatGetInfo(block, sys::MAT_LOCAL))?.nz_used != length as f64 {
        return Err(Error::Internal("a matrix to refill has another pattern".into()));
    }
    let mut values = get!(MatSeqAIJGetArray(block))?;
    // SAFETY: PETSc lends as many values as the block has entries, until they are restored.
    let outcome = writer(unsafe { slice::from_raw_parts_mut(values, length) });
    call!(MatSeqAIJRestoreArray(block, &mut values)).and(outcome)
}

/// Where a row's entries are. The ghost block of a single rank has no rows.
fn span(block: &CompressedRows, row: usize) -> Range<usize> {
    block.starts.get(row..row + 2).map_or(0..0, |ends| ends[0] as usize..ends[1] as usize)
}
