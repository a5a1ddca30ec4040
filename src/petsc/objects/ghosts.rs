//! The unknowns that a rank reads but does not own.

use super::{Vector, World};
use crate::{
    Result,
    parallel::LocalIndices,
    petsc::{handle::Handle, sys},
};
use std::ptr::null_mut;

/// Fetches the entries that a rank holds but does not own.
pub(crate) struct GhostScatter {
    scatter: Handle<sys::_p_PetscSF>,
    ghosts: Vector,
    /// How many ghosts come before the owned entries.
    before: usize,
}

impl GhostScatter {
    /// Plans for vectors that are distributed as `like` is.
    pub fn new(layout: &LocalIndices, like: &Vector) -> Result<Self> {
        let wanted: Vec<_> = layout.ghosts.iter().map(|&index| index as sys::PetscInt).collect();
        let ghosts = Vector::zeros(wanted.len())?;
        let mut set = get!(ISCreateGeneral(World.raw(), wanted.len() as _, wanted.as_ptr(), sys::PETSC_COPY_VALUES))?;
        let scatter = get!(VecScatterCreate(like.raw(), set, ghosts.raw(), null_mut()));
        call!(ISDestroy(&mut set))?;
        Ok(Self { scatter: Handle::adopt(scatter?), ghosts, before: layout.owned.start })
    }

    /// Fills the start of `held` with the entries of `x` in the layout's local order.
    pub fn gather(&self, x: &Vector, held: &mut [f64]) -> Result<()> {
        let (scatter, ghosts) = (self.scatter.raw(), self.ghosts.raw());
        call!(VecScatterBegin(scatter, x.raw(), ghosts, sys::INSERT_VALUES, sys::SCATTER_FORWARD))?;
        let end = x.read(|owned| {
            held[self.before..][..owned.len()].copy_from_slice(owned);
            self.before + owned.len()
        })?;
        call!(VecScatterEnd(scatter, x.raw(), ghosts, sys::INSERT_VALUES, sys::SCATTER_FORWARD))?;
        self.ghosts.read(|ghosts| {
            let (before, after) = ghosts.split_at(self.before);
            held[..self.before].copy_from_slice(before);
            held[end..][..after.len()].copy_from_slice(after);
        })
    }
}
