//! Counted references to a host's objects, and access to their arrays.

use super::{check, sys};
use crate::{
    Error, Result,
    foreign::{array, array_mut},
};
use std::ptr;

/// One reference to a PETSc object, which is given up on drop.
#[derive(Debug)]
pub(super) struct Handle<T>(*mut T);

impl<T> Handle<T> {
    /// Owns what `create` stores, even if it then fails.
    ///
    /// # Safety
    /// `create` stores a new reference to a PETSc object, or nothing if it fails.
    pub unsafe fn create(create: impl FnOnce(*mut *mut T) -> sys::PetscErrorCode) -> Result<Self> {
        let mut handle = Self(ptr::null_mut());
        check(create(&mut handle.0)).map(|()| handle)
    }

    /// # Safety
    /// `object` is a live PETSc object.
    pub unsafe fn share(object: *mut T) -> Result<Self> {
        // SAFETY: live by the contract.
        check(unsafe { sys::PetscObjectReference(object.cast()) }).map(|()| Self(object))
    }

    /// Takes over a reference that one of the command's wrappers has just got from PETSc.
    #[cfg(feature = "cli")]
    pub fn adopt(object: *mut T) -> Self {
        Self(object)
    }

    pub fn raw(&self) -> *mut T {
        self.0
    }
}

impl<T> Drop for Handle<T> {
    fn drop(&mut self) {
        // SAFETY: gives up our one reference; PETSc ignores null.
        unsafe { sys::PetscObjectDestroy((&raw mut self.0).cast()) };
    }
}

/// A count or index that the size of a PETSc matrix bounds.
pub(super) fn int(value: usize) -> sys::PetscInt {
    value as sys::PetscInt
}

pub(super) fn index_set(communicator: sys::MPI_Comm, rows: &[u32]) -> Result<Handle<sys::_p_IS>> {
    let rows: Vec<_> = rows.iter().map(|&row| int(row as usize)).collect();
    let copy = sys::PETSC_COPY_VALUES;
    // SAFETY: PETSc copies the array.
    unsafe { Handle::create(|set| sys::ISCreateGeneral(communicator, int(rows.len()), rows.as_ptr(), copy, set)) }
}

/// This rank's entries of an index set.
///
/// # Safety
/// `set` is null or a live PETSc object.
pub(crate) unsafe fn indices(set: sys::IS) -> Result<Vec<usize>> {
    let (mut count, mut entries) = (0, ptr::null());
    // SAFETY: the class is checked first, and the entries are copied before they are restored.
    unsafe {
        if !sys::plmm_shim_is_index_set(set.cast()) {
            return Err(Error::Input("the index set is null or is no IS".into()));
        }
        check(sys::ISGetLocalSize(set, &mut count))?;
        check(sys::ISGetIndices(set, &mut entries))?;
        let row = |&index| usize::try_from(index).map_err(|_| Error::Input(format!("the index set holds {index}")));
        let rows = array(entries, count as usize, "the index set")?.iter().map(row).collect();
        check(sys::ISRestoreIndices(set, &mut entries))?;
        rows
    }
}

/// Lends `work` this rank's entries of two vectors: one to read and one to overwrite.
///
/// # Safety
/// Each vector is null or a live PETSc object.
pub(super) unsafe fn with_arrays(
    input: sys::Vec,
    output: sys::Vec,
    work: impl FnOnce(&[f64], &mut [f64]) -> Result<()>,
) -> Result<()> {
    let (mut input_length, mut output_length, mut read, mut written) = (0, 0, ptr::null(), ptr::null_mut());
    // SAFETY: the vectors are checked to be two, and the slices end before the arrays are restored.
    unsafe {
        if !sys::plmm_shim_is_vec(input.cast()) || !sys::plmm_shim_is_vec(output.cast()) {
            return Err(Error::Input("a vector is null or is no Vec".into()));
        }
        if input == output {
            return Err(Error::Input("the right-hand side and the solution are the same vector".into()));
        }
        check(sys::VecGetLocalSize(input, &mut input_length))?;
        check(sys::VecGetLocalSize(output, &mut output_length))?;
        check(sys::VecGetArrayRead(input, &mut read))?;
        let outcome = check(sys::VecGetArray(output, &mut written)).and_then(|()| {
            let input = array(read, input_length as usize, "the vector's array")?;
            let outcome = work(input, array_mut(written, output_length as usize, "the vector's array")?);
            outcome.and(check(sys::VecRestoreArray(output, &mut written)))
        });
        outcome.and(check(sys::VecRestoreArrayRead(input, &mut read)))
    }
}

/// Two distributed vectors with no entries of their own, to show slices to PETSc.
pub(super) struct Windows {
    vectors: [Handle<sys::_p_Vec>; 2],
    length: usize,
}

impl Windows {
    pub fn new(communicator: sys::MPI_Comm, length: usize) -> Result<Self> {
        // SAFETY: a vector may be created with no array.
        let create = || unsafe {
            Handle::create(|vector| sys::VecCreateMPIWithArray(communicator, 1, int(length), -1, ptr::null(), vector))
        };
        Ok(Self { vectors: [create()?, create()?], length })
    }

    /// Runs `work`, which must not write to its first vector, on vectors that hold these slices.
    pub fn show(
        &self,
        input: &[f64],
        output: &mut [f64],
        work: impl FnOnce(sys::Vec, sys::Vec) -> Result<()>,
    ) -> Result<()> {
        assert_eq!([input.len(), output.len()], [self.length; 2], "a vector has the wrong length");
        let [from, to] = self.vectors.each_ref().map(Handle::raw);
        // SAFETY: the slices are long enough, and are taken back before their borrows end.
        unsafe {
            check(sys::VecPlaceArray(from, input.as_ptr()))?;
            check(sys::VecPlaceArray(to, output.as_mut_ptr()))?;
            work(from, to).and(check(sys::VecResetArray(from))).and(check(sys::VecResetArray(to)))
        }
    }
}
