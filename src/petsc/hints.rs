//! What PETSc and the user know of the unknowns.

use super::{check, indices, matrix::HostMatrix, ranks::Ranks, sys};
use crate::{Error, Result, parallel::Collective, saddle::Hints};
use std::ffi::c_void;

/// What the user gave, unchecked until there is a matrix to check it against.
#[derive(Default)]
pub(super) struct GivenHints {
    /// Global rows, which this rank need not own.
    pub pressures: Option<Vec<usize>>,
    /// The named index sets of `PCFieldSplitSetIS`.
    pub fields: Vec<(String, Vec<usize>)>,
    pub pore_labels: Option<Vec<u32>>,
}

/// The hints, with one entry per owned row.
#[derive(Default)]
pub(super) struct RowHints {
    pressures: Option<Vec<bool>>,
    fields: Option<Vec<u32>>,
    block_size: usize,
}

impl GivenHints {
    /// Checks the hints against the matrix, and adds the fields that PETSc knows of.
    pub fn resolve(&self, matrix: &HostMatrix, ranks: &Ranks) -> Result<RowHints> {
        let owned = matrix.owned.len();
        let labels = self.pore_labels.as_ref().map(Vec::len);
        if ranks.any(labels.is_some())? && labels != Some(owned) {
            let labels = labels.unwrap_or(0);
            return Err(Error::Input(format!("there are {labels} pore labels for this rank's {owned} rows")));
        }
        let mut resolved = RowHints::default();
        if ranks.any(self.pressures.is_some())? {
            let rows = self.pressures.as_deref().unwrap_or_default();
            resolved.pressures = Some(mark(rows, matrix, ranks)?);
            return Ok(resolved);
        }
        let mut block_size = 0;
        // SAFETY: we hold the matrix.
        check(unsafe { sys::MatGetBlockSize(matrix.original.raw(), &mut block_size) })?;
        resolved.block_size = block_size as usize;
        let fields = if ranks.any(!self.fields.is_empty())? {
            self.fields.iter().map(|(_, rows)| rows.clone()).collect()
        } else {
            declared_fields(ranks, matrix)?
        };
        let numbers = number(&fields, matrix);
        if ranks.any(!fields.is_empty())? && !ranks.any(numbers.is_none())? {
            resolved.fields = numbers;
        }
        Ok(resolved)
    }

    pub fn hints<'a>(&'a self, resolved: &'a RowHints) -> Hints<'a> {
        Hints {
            pressures: resolved.pressures.as_deref(),
            fields: resolved.fields.as_deref(),
            block_size: resolved.block_size,
            pore_labels: self.pore_labels.as_deref(),
            ..Hints::default()
        }
    }
}

/// Which owned rows any rank lists.
fn mark(rows: &[usize], matrix: &HostMatrix, ranks: &Ranks) -> Result<Vec<bool>> {
    if let Some(row) = rows.iter().find(|&&row| row >= matrix.size) {
        return Err(Error::Input(format!("the pressures include row {row}, but the matrix has {} rows", matrix.size)));
    }
    let mut rows: Vec<_> = rows.iter().map(|&row| row as u32).collect();
    rows.sort_unstable();
    rows.dedup();
    let mut listings = vec![0.0; matrix.owned.len()];
    ranks.scatter(listings.len(), &rows)?.add_back(&vec![1.0; rows.len()], &mut listings)?;
    Ok(listings.iter().map(|&count| count > 0.0).collect())
}

/// Each owned row's field, with one more field for the unlisted rows. `None` if the fields are not this matrix's,
/// as when the DM describes a larger system.
fn number(fields: &[Vec<usize>], matrix: &HostMatrix) -> Option<Vec<u32>> {
    let mut numbers = vec![fields.len() as u32; if fields.is_empty() { 0 } else { matrix.owned.len() }];
    for (field, rows) in fields.iter().enumerate() {
        for row in rows {
            *numbers.get_mut(row.checked_sub(matrix.owned.start)?)? = field as u32;
        }
    }
    (numbers.len() == matrix.owned.len()).then_some(numbers)
}

/// The fields of a nested matrix or of the DM.
fn declared_fields(ranks: &Ranks, matrix: &HostMatrix) -> Result<Vec<Vec<usize>>> {
    unsafe extern "C" fn collect(field: sys::IS, fields: *mut c_void) {
        // SAFETY: the shim passes a live index set and the list below.
        unsafe { (*fields.cast::<Vec<Result<Vec<usize>>>>()).push(indices(field)) }
    }
    let mut fields: Vec<Result<Vec<usize>>> = Vec::new();
    let (pc, matrix) = (ranks.pc(), matrix.original.raw());
    // SAFETY: live objects, and the list outlives the call.
    check(unsafe { sys::plmm_shim_visit_fields(pc, matrix, Some(collect), (&raw mut fields).cast()) })?;
    fields.into_iter().collect()
}
