//! Distributed vectors.

use super::World;
use crate::{Result, linalg::gmres::KrylovVector, parallel::LocalIndices, petsc::sys};
use std::{mem::ManuallyDrop, ptr::null_mut, slice};

/// A PETSc `Vec`. Methods that touch only this rank's entries say so; the others are collective.
#[derive(Debug)]
pub(crate) struct Vector(sys::Vec);

impl Vector {
    /// A vector with `owned` entries on this rank.
    pub fn zeros(owned: usize) -> Result<Self> {
        let vector = Self(get!(VecCreate(World.raw()))?);
        call!(VecSetSizes(vector.0, owned as _, sys::PETSC_DETERMINE as _))?;
        call!(VecSetType(vector.0, c"standard".as_ptr()))?;
        Ok(vector)
    }

    /// A view of a vector that PETSc lends to a callback.
    pub(super) fn borrowed(raw: sys::Vec) -> ManuallyDrop<Self> {
        ManuallyDrop::new(Self(raw))
    }

    pub fn raw(&self) -> sys::Vec {
        self.0
    }

    pub fn zeros_like(&self) -> Result<Self> {
        get!(VecDuplicate(self.0)).map(Self)
    }

    /// A new vector, `factor` times this one.
    pub fn scaled(&self, factor: f64) -> Result<Self> {
        let mut result = self.zeros_like()?;
        result.add(factor, self)?;
        Ok(result)
    }

    /// Adds `factor` times `other`.
    pub fn add(&mut self, factor: f64, other: &Self) -> Result<()> {
        call!(VecAXPY(self.0, factor, other.0))
    }

    pub fn scale(&mut self, factor: f64) -> Result<()> {
        call!(VecScale(self.0, factor))
    }

    pub fn norm(&self) -> Result<f64> {
        get!(VecNorm(self.0, sys::NORM_2))
    }

    /// Lends this rank's entries.
    pub fn read<T>(&self, reader: impl FnOnce(&[f64]) -> T) -> Result<T> {
        let length = get!(VecGetLocalSize(self.0))? as usize;
        let mut entries = get!(VecGetArrayRead(self.0))?;
        // SAFETY: PETSc lends `length` entries until they are restored; with none, the pointer may be null.
        let result = reader(if length == 0 { &[] } else { unsafe { slice::from_raw_parts(entries, length) } });
        call!(VecRestoreArrayRead(self.0, &mut entries)).map(|()| result)
    }

    /// Lends this rank's entries for writing. Every rank must do so, since PETSc forgets its cached norms.
    pub fn write<T>(&mut self, writer: impl FnOnce(&mut [f64]) -> T) -> Result<T> {
        let length = get!(VecGetLocalSize(self.0))? as usize;
        let mut entries = get!(VecGetArray(self.0))?;
        // SAFETY: as in `read`, and `self` is borrowed exclusively.
        let result = writer(if length == 0 { &mut [] } else { unsafe { slice::from_raw_parts_mut(entries, length) } });
        call!(VecRestoreArray(self.0, &mut entries)).map(|()| result)
    }
}

impl KrylovVector for Vector {
    fn dot(&self, other: &Self) -> Result<f64> {
        get!(VecDot(self.0, other.0))
    }

    fn add(&mut self, factor: f64, other: &Self) -> Result<()> {
        self.add(factor, other)
    }

    fn scaled(&self, factor: f64) -> Result<Self> {
        self.scaled(factor)
    }
}

impl Drop for Vector {
    fn drop(&mut self) {
        let _ = call!(VecDestroy(&mut self.0));
    }
}

/// Fetches the entries that a rank holds but does not own.
pub(crate) struct Halo {
    scatter: sys::VecScatter,
    ghosts: Vector,
    /// How many ghosts come before the owned entries.
    before: usize,
}

impl Halo {
    /// Plans for vectors that are distributed as `like` is.
    pub fn new(layout: &LocalIndices, like: &Vector) -> Result<Self> {
        let wanted: Vec<_> = layout.ghosts.iter().map(|&index| index as sys::PetscInt).collect();
        let ghosts = Vector::zeros(wanted.len())?;
        let mut set = get!(ISCreateGeneral(World.raw(), wanted.len() as _, wanted.as_ptr(), sys::PETSC_COPY_VALUES))?;
        let scatter = get!(VecScatterCreate(like.0, set, ghosts.0, null_mut()));
        call!(ISDestroy(&mut set))?;
        Ok(Self { scatter: scatter?, ghosts, before: layout.owned.start })
    }

    /// Fills the start of `held` with the entries of `x` in the layout's local order.
    pub fn gather(&self, x: &Vector, held: &mut [f64]) -> Result<()> {
        call!(VecScatterBegin(self.scatter, x.0, self.ghosts.0, sys::INSERT_VALUES, sys::SCATTER_FORWARD))?;
        let end = x.read(|owned| {
            held[self.before..][..owned.len()].copy_from_slice(owned);
            self.before + owned.len()
        })?;
        call!(VecScatterEnd(self.scatter, x.0, self.ghosts.0, sys::INSERT_VALUES, sys::SCATTER_FORWARD))?;
        self.ghosts.read(|ghosts| {
            let (before, after) = ghosts.split_at(self.before);
            held[..self.before].copy_from_slice(before);
            held[end..][..after.len()].copy_from_slice(after);
        })
    }
}

impl Drop for Halo {
    fn drop(&mut self) {
        let _ = call!(VecScatterDestroy(&mut self.scatter));
    }
}
