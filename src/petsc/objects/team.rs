//! All ranks, as an engine needs them when no Krylov solver of PETSc's holds it.

use super::World;
use crate::{
    Result,
    parallel::Collective,
    petsc::{cores, handle::Handle, ranks::Ranks, sys},
};
use std::rc::Rc;

/// It must outlive the engines that use it. Every method is collective.
pub(crate) struct Team {
    ranks: Ranks,
    /// It lends its communicator, and the prefix of a coarse solver's options.
    _pc: Handle<sys::_p_PC>,
}

impl Team {
    pub fn new() -> Result<Self> {
        let pc = Handle::adopt(get!(PCCreate(World.raw()))?);
        // SAFETY: the PC is dropped after the ranks.
        Ok(Self { ranks: unsafe { Ranks::of(pc.raw()) }, _pc: pc })
    }

    pub fn ranks(&self) -> Rc<dyn Collective> {
        Rc::new(self.ranks.clone())
    }

    /// The threads that this rank has cores for.
    pub fn threads(&self) -> Result<usize> {
        cores::share(&self.ranks)
    }

    /// Runs `work`, which then succeeds or fails alike on every rank.
    pub fn together<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.ranks.together(work)
    }
}
