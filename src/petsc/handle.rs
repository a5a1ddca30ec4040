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

/// The communicator of this rank alone.
pub(super) fn alone() -> sys::MPI_Comm {
    mpi::raw::AsRaw::as_raw(&mpi::topology::SimpleCommunicator::self_comm()).0 as sys::MPI_Comm
}

/// A vector with no entries of its own, to show slices to PETSc.
pub(super) struct Window {
    vector: Handle<sys::_p_Vec>,
    length: usize,
}

impl Window {
    pub fn new(communicator: sys::MPI_Comm, length: usize) -> Result<Self> {
        let (size, none) = (int(length), ptr::null());
        // SAFETY: a vector may be created with no array.
        let vector = unsafe {
            Handle::create(|vector| match communicator == alone() {
                true => sys::VecCreateSeqWithArray(communicator, 1, size, none, vector),
                false => sys::VecCreateMPIWithArray(communicator, 1, size, -1, none, vector),
            })
        }?;
        Ok(Self { vector, length })
    }

    /// One for an input and one for an output.
    pub fn pair(communicator: sys::MPI_Comm, length: usize) -> Result<[Self; 2]> {
        Ok([Self::new(communicator, length)?, Self::new(communicator, length)?])
    }

    /// Runs `work` on a vector that holds `values`, to which it must not write.
    pub fn show(&self, values: &[f64], work: impl FnOnce(sys::Vec) -> Result<()>) -> Result<()> {
        self.place(values.as_ptr(), values.len(), work)
    }

    /// As [`Self::show`], with a second vector to which `work` may write.
    pub fn show_pair(
        [from, to]: &[Self; 2],
        input: &[f64],
        output: &mut [f64],
        work: impl FnOnce(sys::Vec, sys::Vec) -> Result<()>,
    ) -> Result<()> {
        from.show(input, |input| to.place(output.as_mut_ptr(), output.len(), |output| work(input, output)))
    }

    fn place(&self, values: *const f64, length: usize, work: impl FnOnce(sys::Vec) -> Result<()>) -> Result<()> {
        assert_eq!(length, self.length, "a vector has the wrong length");
        let vector = self.vector.raw();
        // SAFETY: the callers' slice is long enough, and is taken back before its borrow ends.
        unsafe {
            check(sys::VecPlaceArray(vector, values))?;
            work(vector).and(check(sys::VecResetArray(vector)))
        }
    }
}
