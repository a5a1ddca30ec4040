//! Distributed vectors.

use super::World;
use crate::{
    Result,
    linalg::gmres::KrylovVector,
    petsc::{handle::Handle, sys},
};
use std::{mem::ManuallyDrop, slice};

/// A PETSc `Vec`. Methods that touch only this rank's entries say so; the others are collective.
#[derive(Debug)]
pub(crate) struct Vector(Handle<sys::_p_Vec>);

impl Vector {
    /// A vector with `owned` entries on this rank.
    pub fn zeros(owned: usize) -> Result<Self> {
        let vector = Self(Handle::adopt(get!(VecCreate(World.raw()))?));
        call!(VecSetSizes(vector.raw(), owned as _, sys::PETSC_DETERMINE as _))?;
        call!(VecSetType(vector.raw(), c"standard".as_ptr()))?;
        Ok(vector)
    }

    /// A view of a vector that PETSc lends to a callback.
    pub(super) fn borrowed(raw: sys::Vec) -> ManuallyDrop<Self> {
        ManuallyDrop::new(Self(Handle::adopt(raw)))
    }

    pub fn raw(&self) -> sys::Vec {
        self.0.raw()
    }

    pub fn zeros_like(&self) -> Result<Self> {
        get!(VecDuplicate(self.raw())).map(Handle::adopt).map(Self)
    }

    /// A new vector, `factor` times this one.
    pub fn scaled(&self, factor: f64) -> Result<Self> {
        let mut result = self.zeros_like()?;
        result.add(factor, self)?;
        Ok(result)
    }

    /// Adds `factor` times `other`.
    pub fn add(&mut self, factor: f64, other: &Self) -> Result<()> {
        call!(VecAXPY(self.raw(), factor, other.raw()))
    }

    pub fn scale(&mut self, factor: f64) -> Result<()> {
        call!(VecScale(self.raw(), factor))
    }

    pub fn norm(&self) -> Result<f64> {
        get!(VecNorm(self.raw(), sys::NORM_2))
    }

    /// Lends this rank's entries.
    pub fn read<T>(&self, reader: impl FnOnce(&[f64]) -> T) -> Result<T> {
        let length = get!(VecGetLocalSize(self.raw()))? as usize;
        let mut entries = get!(VecGetArrayRead(self.raw()))?;
        // SAFETY: PETSc lends `length` entries until they are restored; with none, the pointer may be null.
        let result = reader(if length == 0 { &[] } else { unsafe { slice::from_raw_parts(entries, length) } });
        call!(VecRestoreArrayRead(self.raw(), &mut entries)).map(|()| result)
    }

    /// Lends this rank's entries for writing. Every rank must do so, since PETSc forgets its cached norms.
    pub fn write<T>(&mut self, writer: impl FnOnce(&mut [f64]) -> T) -> Result<T> {
        let length = get!(VecGetLocalSize(self.raw()))? as usize;
        let mut entries = get!(VecGetArray(self.raw()))?;
        // SAFETY: as in `read`, and `self` is borrowed exclusively.
        let result = writer(if length == 0 { &mut [] } else { unsafe { slice::from_raw_parts_mut(entries, length) } });
        call!(VecRestoreArray(self.raw(), &mut entries)).map(|()| result)
    }
}

impl KrylovVector for Vector {
    fn dot(&self, other: &Self) -> Result<f64> {
        get!(VecDot(self.raw(), other.raw()))
    }

    fn add(&mut self, factor: f64, other: &Self) -> Result<()> {
        self.add(factor, other)
    }

    fn scaled(&self, factor: f64) -> Result<Self> {
        self.scaled(factor)
    }
}
