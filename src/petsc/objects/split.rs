//! Fields for PETSc's own field split.

use super::{Ksp, World};
use crate::{Result, petsc::sys};
use std::ffi::CStr;

impl Ksp {
    /// Makes `rows`, of which each `block_size` belong to one node, a field. Only a field split takes notice.
    pub fn add_field(&mut self, name: &CStr, rows: impl Iterator<Item = usize>, block_size: usize) -> Result<()> {
        let (pc, rows): (_, Vec<_>) = (self.pc()?, rows.map(|row| row as sys::PetscInt).collect());
        let mut set = get!(ISCreateGeneral(World.raw(), rows.len() as _, rows.as_ptr(), sys::PETSC_COPY_VALUES))?;
        let added =
            call!(ISSetBlockSize(set, block_size as _)).and_then(|()| call!(PCFieldSplitSetIS(pc, name.as_ptr(), set)));
        call!(ISDestroy(&mut set)).and(added)
    }
}
