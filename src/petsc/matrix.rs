//! A host's matrix as the core reads it.

use super::{
    check,
    handle::{Handle, Window, alone, index_set, int},
    ranks::Ranks,
    sys,
};
use crate::{
    Error, Result,
    foreign::array,
    linalg::sparse::Rows,
    parallel::{Collective, Operator, Scatter},
};
use std::{borrow::Cow, cell::RefCell, ops::Range, ptr};

/// Rows are fetched in batches of this many, so that PETSc's copy of them stays small beside ours.
const BATCH_ROWS: usize = 1 << 17;

pub(super) const AMAT: &str = "Amat";

pub(super) struct HostMatrix {
    /// The host's own matrix.
    pub original: Handle<sys::_p_Mat>,
    /// The same object, unless it had to be converted, or fetched from a GPU.
    pub aij: Handle<sys::_p_Mat>,
    pub owned: Range<usize>,
    pub size: usize,
    ghosts: GhostColumns,
    ranks: Ranks,
}

/// The other ranks' entries that a product reads.
struct GhostColumns {
    scatter: Box<dyn Scatter>,
    values: RefCell<Vec<f64>>,
    /// Show the values to PETSc, and this rank's parts of the factor and the product.
    window: Window,
    windows: [Window; 2],
    /// The [`version`] of the pattern that has these columns.
    pattern: i64,
}

impl GhostColumns {
    fn new(aij: &Handle<sys::_p_Mat>, owned: usize, ranks: &Ranks) -> Result<Self> {
        let (mut count, mut columns) = (0, ptr::null());
        // SAFETY: we hold the matrix, and copy its array at once.
        let columns: Vec<u32> = unsafe {
            check(sys::plmm_shim_ghost_columns(aij.raw(), &mut count, &mut columns))?;
            array(columns, count as usize, "the ghost columns")?.iter().map(|&column| column as u32).collect()
        };
        let (scatter, values) = (ranks.scatter(owned, &columns)?, vec![0.0; columns.len()].into());
        let (window, windows) = (Window::new(alone(), columns.len())?, Window::pair(alone(), owned)?);
        Ok(Self { scatter, values, window, windows, pattern: version(aij.raw(), Change::Pattern)? })
    }
}

#[derive(PartialEq)]
pub(super) enum Change {
    Pattern,
    Values,
}

/// A number that differs after such a change to a matrix, which callers hold, or to one of its blocks.
pub(super) fn version(matrix: sys::Mat, change: Change) -> Result<i64> {
    let mut version = 0;
    if !matrix.is_null() {
        // SAFETY: callers hold the matrix.
        check(unsafe { sys::plmm_shim_version(matrix, change == Change::Values, &mut version) })?;
    }
    Ok(version)
}

impl HostMatrix {
    /// # Safety
    /// `matrix` is a live matrix on the given ranks.
    pub unsafe fn new(matrix: sys::Mat, ranks: &Ranks, name: &str) -> Result<Self> {
        let refuse = |fault: &str| Err(Error::Input(format!("the {name} {fault}")));
        let [mut rows, mut columns, mut first, mut end, mut owned_columns] = [0; 5];
        let [mut assembled, mut nested] = [sys::PetscBool::default(); 2];
        // SAFETY: the matrix is live, and the outputs are ours.
        unsafe {
            if !has_entries(matrix)? {
                return refuse("is matrix-free: give an assembled Pmat, with the coupling of pressure and velocity");
            }
            check(sys::MatAssembled(matrix, &mut assembled))?;
            ranks.meet()?;
            // Hosts often leave a nest of assembled blocks unassembled, which PETSc allows.
            check(sys::PetscObjectTypeCompare(matrix.cast(), c"nest".as_ptr(), &mut nested))?;
            if [assembled, nested] == [sys::PetscBool::default(); 2] {
                return refuse("is not assembled: call MatAssemblyBegin and MatAssemblyEnd");
            }
            check(sys::MatGetSize(matrix, &mut rows, &mut columns))?;
            check(sys::MatGetLocalSize(matrix, ptr::null_mut(), &mut owned_columns))?;
            check(sys::MatGetOwnershipRange(matrix, &mut first, &mut end))?;
        }
        let owned = first as usize..end as usize;
        if rows != columns || owned.len() != owned_columns as usize {
            let local = format!("{} by {owned_columns} on this rank", owned.len());
            return refuse(&format!("is not square: it is {rows} by {columns}, and {local}"));
        }
        if rows as usize >= u32::MAX as usize {
            return refuse(&format!("has {rows} rows, and the limit is {}", u32::MAX - 1));
        }
        ranks.meet()?;
        // SAFETY: the matrix is live, and the shim returns a new reference.
        let (original, aij) =
            unsafe { (Handle::share(matrix)?, Handle::create(|aij| sys::plmm_shim_as_aij(matrix, aij))?) };
        let ghosts = GhostColumns::new(&aij, owned.len(), ranks)?;
        Ok(Self { original, aij, owned, size: rows as usize, ghosts, ranks: ranks.clone() })
    }

    /// The matrix to build from, and its name. That is Pmat only where it is the sole assembled one, or has the same
    /// constraint rows as Amat: a Pmat made for a field split lacks the coupling that the local problems need.
    pub fn choose(ranks: &Ranks) -> Result<(Self, &'static str)> {
        let sys::plmm_shim_settings { amat, pmat, use_amat, .. } = ranks.settings();
        // SAFETY: the PC keeps its matrices alive.
        unsafe {
            if amat.is_null() || pmat.is_null() {
                return Err(Error::Input("the preconditioner has no matrix: call KSPSetOperators first".into()));
            }
            if amat == pmat || !has_entries(amat)? {
                return Ok((Self::new(pmat, ranks, "matrix")?, "Pmat"));
            }
            let operator = Self::new(amat, ranks, "matrix")?;
            if !use_amat && has_entries(pmat)? {
                let constraints = operator.constraint_rows()?;
                if ranks.any(!constraints.is_empty())? {
                    let approximation = Self::new(pmat, ranks, "Pmat")?;
                    if !ranks.any(approximation.constraint_rows()? != constraints)? {
                        return Ok((approximation, "Pmat"));
                    }
                }
            }
            Ok((operator, AMAT))
        }
    }

    /// The owned rows that have entries but a zero diagonal.
    fn constraint_rows(&self) -> Result<Vec<usize>> {
        let mut found = Vec::new();
        visit_rows(self.aij.raw(), self.owned.clone(), |row, columns, values| {
            let diagonal = columns.binary_search(&int(row)).map_or(0.0, |place| values[place]);
            if diagonal == 0.0 && values.iter().any(|&value| value != 0.0) {
                found.push(row);
            }
        })?;
        Ok(found)
    }

    /// Numbers that change with the nonzero pattern.
    pub fn pattern_state(&self) -> Result<[i64; 2]> {
        let mut entries = 0;
        // SAFETY: we hold the matrix. A converted one may also drop zeros, which changes its count of entries.
        check(unsafe { sys::plmm_shim_stored_entries(self.aij.raw(), &mut entries) })?;
        Ok([version(self.original.raw(), Change::Pattern)?, entries as i64])
    }

    /// Whether products need [`Self::plan_products`] first: a host that keeps its preconditioner may add entries.
    pub fn has_new_pattern(&self) -> Result<bool> {
        Ok(version(self.aij.raw(), Change::Pattern)? != self.ghosts.pattern)
    }

    pub fn plan_products(&mut self) -> Result<()> {
        GhostColumns::new(&self.aij, self.owned.len(), &self.ranks).map(|ghosts| self.ghosts = ghosts)
    }

    /// The matrix's own arrays, if it is on one rank and has 32-bit indices.
    pub fn borrowed_rows(&self) -> Result<Option<Rows<'_>>> {
        let (mut starts, mut columns, mut values) = (ptr::null(), ptr::null(), ptr::null());
        // SAFETY: the arrays last while we hold the matrix, and the host cannot change it during our call.
        // Their integers are not negative, so they read the same unsigned.
        unsafe {
            check(sys::plmm_shim_arrays(self.aij.raw(), &mut starts, &mut columns, &mut values))?;
            if starts.is_null() || size_of::<sys::PetscInt>() != size_of::<u32>() {
                return Ok(None);
            }
            let starts = array(starts.cast::<u32>(), self.size + 1, "the row starts")?;
            let entries = starts[self.size] as usize;
            let columns = Cow::Borrowed(array(columns.cast(), entries, "the columns")?);
            Ok(Some(Rows { starts: starts.into(), columns, values: array(values, entries, "the values")?.into() }))
        }
    }

    fn fetch_batch(&self, wanted: &[u32], rows: &mut Rows) -> Result<()> {
        let row_set = index_set(alone(), wanted)?;
        let mut fetched = ptr::null_mut();
        // SAFETY: live objects; PETSc returns an array of one matrix, which is read and then destroyed.
        unsafe {
            let all_columns = Handle::create(|set| sys::ISCreateStride(alone(), int(self.size), 0, 1, set))?;
            let (matrix, fresh) = (self.aij.raw(), sys::MAT_INITIAL_MATRIX);
            self.ranks.meet()?;
            check(sys::MatCreateSubMatrices(matrix, 1, &row_set.raw(), &all_columns.raw(), fresh, &mut fetched))?;
            append_rows(*fetched, 0..wanted.len(), rows).and(check(sys::MatDestroySubMatrices(1, &mut fetched)))
        }
    }
}

impl Operator for HostMatrix {
    fn owned_rows(&self) -> Result<Rows<'_>> {
        if let Some(rows) = self.borrowed_rows()? {
            return Ok(rows);
        }
        let mut rows = Rows::default();
        append_rows(self.aij.raw(), self.owned.clone(), &mut rows)?;
        Ok(rows)
    }

    fn fetch_rows(&self, wanted: &[u32]) -> Result<Rows<'_>> {
        let mut rows = Rows::default();
        let mut batches = wanted.chunks(BATCH_ROWS);
        for _ in 0..self.ranks.max(batches.len())? {
            self.fetch_batch(batches.next().unwrap_or_default(), &mut rows)?;
        }
        Ok(rows)
    }

    fn multiply(&self, x: &[f64], product: &mut [f64]) -> Result<()> {
        let GhostColumns { scatter, values, window, windows, .. } = &self.ghosts;
        let mut ghosts = values.borrow_mut();
        // `MatMult` would wait for ever on a rank that has failed.
        scatter.gather(x, &mut ghosts)?;
        window.show(&ghosts, |ghosts| {
            // SAFETY: live objects, whose sizes PETSc checks.
            Window::show_pair(windows, x, product, |x, product| {
                check(unsafe { sys::plmm_shim_multiply_locally(self.aij.raw(), x, ghosts, product) })
            })
        })
    }
}

/// # Safety
/// `matrix` is live.
unsafe fn has_entries(matrix: sys::Mat) -> Result<bool> {
    let mut answer = false;
    // SAFETY: live by the contract.
    check(unsafe { sys::plmm_shim_has_entries(matrix, &mut answer) }).map(|()| answer)
}

/// Appends all of this rank's rows, `owned`, of an AIJ matrix.
fn append_rows(matrix: sys::Mat, owned: Range<usize>, rows: &mut Rows) -> Result<()> {
    let (starts, columns, values) = (rows.starts.to_mut(), rows.columns.to_mut(), rows.values.to_mut());
    let mut entries = 0;
    // SAFETY: callers hold the matrix.
    check(unsafe { sys::plmm_shim_stored_entries(matrix, &mut entries) })?;
    let total = columns.len() + entries;
    if total > u32::MAX as usize {
        return Err(Error::Memory(format!("one rank would hold {total} entries, over 2³² − 1: use more ranks")));
    }
    starts.reserve_exact(owned.len());
    columns.reserve_exact(entries);
    values.reserve_exact(entries);
    visit_rows(matrix, owned, |_, row_columns, row_values| {
        columns.extend(row_columns.iter().map(|&column| column as u32));
        values.extend_from_slice(row_values);
        starts.push(columns.len() as u32);
    })
}

fn visit_rows(
    matrix: sys::Mat,
    owned: Range<usize>,
    mut visit: impl FnMut(usize, &[sys::PetscInt], &[f64]),
) -> Result<()> {
    for row in owned {
        let (mut count, mut columns, mut values) = (0, ptr::null(), ptr::null());
        // SAFETY: callers hold the matrix and own the row, whose slices end before it is restored.
        unsafe {
            check(sys::MatGetRow(matrix, int(row), &mut count, &mut columns, &mut values))?;
            visit(row, array(columns, count as usize, "a row")?, array(values, count as usize, "a row")?);
            check(sys::MatRestoreRow(matrix, int(row), &mut count, &mut columns, &mut values))?;
        }
    }
    Ok(())
}
