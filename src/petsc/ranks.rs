//! The ranks of a PC, and how they learn of each other's failures.
//!
//! Every global step begins with one small reduction of the ranks' states, and every call into the library ends with
//! one. A rank that fails skips straight to the last. The others meet it there at their next global step, or when its
//! alarm interrupts their wait for a neighbour. All then leave with the same error.

use super::{check, errors, post::Post, sys};
use crate::{Error, Result, error::catch};
use mpi::{
    Rank,
    topology::SimpleCommunicator,
    traits::{Communicator, FromRaw},
};
use std::{cell::RefCell, ffi::CStr, mem::ManuallyDrop, ptr, rc::Rc};

#[derive(Clone)]
pub(super) struct Ranks(Rc<RanksState>);

struct RanksState {
    /// On our duplicate of the communicator, so that our messages cannot meet the host's.
    post: Post,
    /// Not counted, since the PC owns us.
    pc: sys::PC,
    /// The error that all ranks have agreed to leave the current call with.
    failure: RefCell<Option<Error>>,
}

impl Ranks {
    /// # Safety
    /// `pc` outlives the result and its clones.
    pub unsafe fn of(pc: sys::PC) -> Self {
        // SAFETY: PETSc's inner communicator is live and is no predefined one, and is never dropped here.
        let borrowed = ManuallyDrop::new(unsafe {
            SimpleCommunicator::from_raw(mpi::ffi::MPI_Comm(sys::PetscObjectComm(pc.cast()) as _))
        });
        Self(Rc::new(RanksState { post: Post::new(borrowed.duplicate()), pc, failure: RefCell::default() }))
    }

    pub fn pc(&self) -> sys::PC {
        self.0.pc
    }

    pub fn mpi(&self) -> &SimpleCommunicator {
        &self.0.post.mpi
    }

    /// The communicator on which to create PETSc objects.
    pub fn petsc(&self) -> sys::MPI_Comm {
        // SAFETY: the PC outlives us.
        unsafe { sys::PetscObjectComm(self.0.pc.cast()) }
    }

    /// Runs one call into the library, which then succeeds or fails alike on every rank.
    pub fn together<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let outcome = catch(work);
        let agreed = self.agree(outcome.as_ref().err());
        if self.0.failure.take().is_some() && self.mpi().rank() != 0 {
            errors::leave_report_to_first_rank();
        }
        agreed.and(outcome)
    }

    /// Begins a collective step: fails if any rank has.
    pub fn meet(&self) -> Result<()> {
        self.agree(None)
    }

    /// Shares the error of the first rank that has one, unless that has been done in this call.
    pub fn agree(&self, mine: Option<&Error>) -> Result<()> {
        self.reduce(mine, 0).map(drop)
    }

    /// Meets the others, and in the same reduction finds the largest value.
    pub fn max(&self, mine: usize) -> Result<usize> {
        self.reduce(None, mine)
    }

    pub fn any(&self, mine: bool) -> Result<bool> {
        Ok(self.max(usize::from(mine))? == 1)
    }

    /// Sends values to some ranks and receives values from some, with no global step.
    pub fn trade(&self, outgoing: &[(Rank, &[f64])], incoming: &mut [(Rank, &mut [f64])]) -> Result<()> {
        self.earlier_failure()?;
        self.0.post.trade(outgoing, incoming, || self.meet())
    }

    fn reduce(&self, mine: Option<&Error>, value: usize) -> Result<usize> {
        self.earlier_failure()?;
        self.0.post.agree(mine, value).inspect_err(|error| drop(self.0.failure.replace(Some(error.clone()))))
    }

    fn earlier_failure(&self) -> Result<()> {
        self.0.failure.borrow().clone().map_or(Ok(()), Err)
    }

    /// What the host has set on the PC.
    pub fn settings(&self) -> sys::plmm_shim_settings {
        // SAFETY: the PC outlives us.
        unsafe { sys::plmm_shim_get_settings(self.0.pc) }
    }

    /// The PC's options prefix.
    pub fn prefix(&self) -> Result<String> {
        let mut prefix = ptr::null();
        // SAFETY: the PC outlives us, and answers with null or a C string.
        unsafe {
            check(sys::PCGetOptionsPrefix(self.0.pc, &mut prefix))?;
            Ok(if prefix.is_null() { String::new() } else { CStr::from_ptr(prefix).to_string_lossy().into_owned() })
        }
    }
}
