//! Files in PETSc's binary format, and the matrices that come out of them.

use super::{AijMatrix, Vector, World, runtime::c_string};
use crate::{
    Result,
    petsc::{handle::Handle, sys},
};
use std::{
    path::Path,
    ptr::{null, null_mut},
};

/// A sequence of matrices and vectors, read back in the order in which they were written.
pub(crate) struct BinaryFile(Handle<sys::_p_PetscViewer>);

impl BinaryFile {
    pub fn create(path: &Path) -> Result<Self> {
        Self::with_mode(path, sys::FILE_MODE_WRITE)
    }

    pub fn open(path: &Path) -> Result<Self> {
        Self::with_mode(path, sys::FILE_MODE_READ)
    }

    fn with_mode(path: &Path, mode: sys::PetscFileMode) -> Result<Self> {
        let name = c_string(&path.to_string_lossy())?;
        get!(PetscViewerBinaryOpen(World.raw(), name.as_ptr(), mode)).map(Handle::adopt).map(Self)
    }

    pub fn write_matrix(&mut self, matrix: &AijMatrix) -> Result<()> {
        call!(MatView(matrix.raw(), self.0.raw()))
    }

    pub fn write_vector(&mut self, vector: &Vector) -> Result<()> {
        call!(VecView(vector.raw(), self.0.raw()))
    }

    pub fn read_matrix(&mut self) -> Result<AijMatrix> {
        let matrix = AijMatrix::adopt(get!(MatCreate(World.raw()))?);
        call!(MatLoad(matrix.raw(), self.0.raw())).map(|()| matrix)
    }

    /// A vector that is dealt out to the ranks as the rows of `matrix` are.
    pub fn read_vector(&mut self, matrix: &AijMatrix) -> Result<Vector> {
        let mut rows = 0;
        call!(MatGetLocalSize(matrix.raw(), &mut rows, null_mut()))?;
        let vector = Vector::zeros(rows as usize)?;
        call!(VecLoad(vector.raw(), self.0.raw())).map(|()| vector)
    }
}

impl AijMatrix {
    /// Sets an owned row of `target`, by its global number, to this matrix's.
    pub fn copy_row_to(&self, row: usize, target: sys::Mat) -> Result<()> {
        let (row, mut count, mut columns, mut values) = (row as sys::PetscInt, 0, null(), null());
        call!(MatGetRow(self.raw(), row, &mut count, &mut columns, &mut values))?;
        let copied = call!(MatSetValues(target, 1, &row, count, columns, values, sys::INSERT_VALUES));
        copied.and(call!(MatRestoreRow(self.raw(), row, &mut count, &mut columns, &mut values)))
    }
}
