//! The ranks of a PC, and how they learn of each other's failures.
//!
//! Every collective step begins with one small reduction of the ranks' states, and every call into the library ends
//! with one. A rank that fails skips straight to the last, which the others meet at their next step. All then leave
//! with the same error, and none waits for a message that will not come.

use super::{check, errors, messages::first_failure, sys};
use crate::{Error, Result, error::catch};
use mpi::{
    collective::SystemOperation,
    topology::SimpleCommunicator,
    traits::{Communicator, CommunicatorCollectives, FromRaw},
};
use std::{cell::RefCell, ffi::CStr, mem::ManuallyDrop, ptr, rc::Rc};

#[derive(Clone)]
pub(super) struct Ranks(Rc<RanksState>);

struct RanksState {
    /// Our duplicate, whose messages cannot meet the host's.
    own: SimpleCommunicator,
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
        Self(Rc::new(RanksState { own: borrowed.duplicate(), pc, failure: RefCell::default() }))
    }

    pub fn pc(&self) -> sys::PC {
        self.0.pc
    }

    pub fn mpi(&self) -> &SimpleCommunicator {
        &self.0.own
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
        if let Some(error) = &*self.0.failure.borrow() {
            return Err(error.clone());
        }
        let Some(error) = first_failure(self.mpi(), mine, true) else { return Ok(()) };
        self.0.failure.replace(Some(error.clone()));
        Err(error)
    }

    pub fn max(&self, mine: usize) -> Result<usize> {
        self.meet()?;
        let mut largest = 0;
        self.mpi().all_reduce_into(&(mine as u64), &mut largest, SystemOperation::max());
        Ok(largest as usize)
    }

    pub fn any(&self, mine: bool) -> Result<bool> {
        Ok(self.max(usize::from(mine))? == 1)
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
