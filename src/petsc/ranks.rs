//! The ranks of a PC, and how they learn of each other's failures.
//!
//! Every collective step begins with one small reduction of the ranks' states, and every call into the library ends
//! with one. A rank that fails skips straight to the last, which the others meet at their next step. All then leave
//! with the same error, and none waits for a message that will not come.

use super::{
    check,
    coarse::CoarseSolver,
    errors,
    handle::{Handle, int},
    sys,
};
use crate::{
    Error, Result,
    ffi::barrier,
    linalg::sparse::Rows,
    parallel::{Collective, Scatter, Solver},
};
use mpi::{
    Count,
    collective::SystemOperation,
    datatype::{Partition, PartitionMut},
    topology::SimpleCommunicator,
    traits::{Communicator, CommunicatorCollectives, FromRaw, Root},
};
use std::{cell::RefCell, ffi::CStr, mem::ManuallyDrop, ptr, rc::Rc};

/// The kinds of error, by their number in a message.
const KINDS: [fn(String) -> Error; 6] =
    [Error::Input, Error::Numerical, Error::NotConverged, Error::Memory, Error::Host, Error::Internal];

#[derive(Clone)]
pub(super) struct Ranks(Rc<Shared>);

struct Shared {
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
        Self(Rc::new(Shared { own: borrowed.duplicate(), pc, failure: RefCell::default() }))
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
        let outcome = barrier::catch(work);
        let agreed = self.agree(outcome.as_ref().err());
        if self.0.failure.take().is_some() && self.rank() != 0 {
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
        let mpi = self.mpi();
        let mut states = [if mine.is_some() { mpi.rank() } else { mpi.size() }, i32::from(mine.is_some())];
        if mpi.size() > 1 {
            mpi.all_reduce_into(&states.clone(), &mut states, SystemOperation::min());
        }
        let [first, all_failed] = states;
        if first == mpi.size() {
            return Ok(());
        }
        let mut bytes = mine.map(encode).unwrap_or_default();
        let mut length = bytes.len() as u64;
        mpi.process_at_rank(first).broadcast_into(&mut length);
        bytes.resize(length as usize, 0);
        mpi.process_at_rank(first).broadcast_into(&mut bytes[..]);
        let place = if all_failed == 1 { String::new() } else { format!(" (on rank {first})") };
        let error = KINDS[usize::from(bytes[0])](format!("{}{place}", String::from_utf8_lossy(&bytes[1..])));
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

fn encode(error: &Error) -> Vec<u8> {
    let text = error.to_string();
    let kind = KINDS.iter().position(|kind| kind(text.clone()) == *error).unwrap_or(KINDS.len() - 1);
    [&[kind as u8], text.as_bytes()].concat()
}

/// The parts in one allocation. An empty slice of bytes may lie at address 1, which Open MPI reads as MPI_IN_PLACE.
fn buffer(parts: &[&[u8]]) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(parts.iter().map(|part| part.len()).sum::<usize>().max(1));
    parts.iter().for_each(|part| bytes.extend_from_slice(part));
    bytes
}

/// Where each rank's part lies in one message.
struct Layout {
    counts: Vec<Count>,
    offsets: Vec<Count>,
    total: usize,
}

impl Layout {
    fn new(lengths: &[u64]) -> Result<Self> {
        let total = lengths.iter().sum::<u64>();
        if total > Count::MAX as u64 {
            return Err(Error::Memory(format!("a rank must exchange {total} bytes at once: use more ranks")));
        }
        let counts: Vec<_> = lengths.iter().map(|&length| length as Count).collect();
        let offsets = counts.iter().scan(0, |end, count| Some(std::mem::replace(end, *end + count))).collect();
        Ok(Self { counts, offsets, total: total as usize })
    }

    fn receive(&self, exchange: impl FnOnce(&mut PartitionMut<[u8], &[Count], &[Count]>)) -> Vec<Vec<u8>> {
        let mut bytes = buffer(&[]);
        bytes.resize(self.total, 0);
        exchange(&mut PartitionMut::new(&mut bytes[..], &self.counts[..], &self.offsets[..]));
        let parts = self.offsets.iter().zip(&self.counts);
        parts.map(|(&offset, &count)| bytes[offset as usize..][..count as usize].to_vec()).collect()
    }
}

impl Collective for Ranks {
    fn rank(&self) -> usize {
        self.mpi().rank() as usize
    }

    fn size(&self) -> usize {
        self.mpi().size() as usize
    }

    fn all_to_all(&self, outgoing: &[&[u8]]) -> Result<Vec<Vec<u8>>> {
        assert_eq!(outgoing.len(), self.size(), "every rank needs a message");
        let sent_lengths: Vec<_> = outgoing.iter().map(|part| part.len() as u64).collect();
        let (sent, bytes) = (Layout::new(&sent_lengths)?, buffer(outgoing));
        let mut lengths = vec![0u64; self.size()];
        self.meet()?;
        self.mpi().all_to_all_into(&sent_lengths[..], &mut lengths[..]);
        let received = Layout::new(&lengths)?;
        self.meet()?;
        let message = Partition::new(&bytes[..], &sent.counts[..], &sent.offsets[..]);
        Ok(received.receive(|parts| self.mpi().all_to_all_varcount_into(&message, parts)))
    }

    fn all_gather(&self, mine: &[u8]) -> Result<Vec<Vec<u8>>> {
        let mut lengths = vec![0u64; self.size()];
        self.meet()?;
        self.mpi().all_gather_into(&(mine.len() as u64), &mut lengths[..]);
        Ok(Layout::new(&lengths)?.receive(|parts| self.mpi().all_gather_varcount_into(&buffer(&[mine])[..], parts)))
    }

    fn scatter(&self, owned: usize, wanted: &[u32]) -> Result<Box<dyn Scatter>> {
        let entries: Vec<_> = wanted.iter().map(|&entry| int(entry as usize)).collect();
        self.meet()?;
        // SAFETY: PETSc copies the array.
        let forest = unsafe {
            Handle::create(|forest| {
                sys::plmm_shim_create_scatter(self.petsc(), int(owned), int(entries.len()), entries.as_ptr(), forest)
            })
        }?;
        Ok(Box::new(StarForest { forest, lengths: [owned, wanted.len()], ranks: self.clone() }))
    }

    fn coarse_solver(&self, rows: &Rows) -> Result<Box<dyn Solver>> {
        Ok(Box::new(CoarseSolver::new(self, rows)?))
    }
}

struct StarForest {
    forest: Handle<sys::_p_PetscSF>,
    lengths: [usize; 2],
    ranks: Ranks,
}

impl StarForest {
    fn begin(&self, owned: &[f64], wanted: &[f64]) -> Result<sys::PetscSF> {
        assert_eq!([owned.len(), wanted.len()], self.lengths, "a scattered vector has the wrong length");
        self.ranks.meet().map(|()| self.forest.raw())
    }
}

impl Scatter for StarForest {
    fn gather(&self, owned: &[f64], wanted: &mut [f64]) -> Result<()> {
        let forest = self.begin(owned, wanted)?;
        // SAFETY: the slices have the planned lengths.
        check(unsafe { sys::plmm_shim_gather(forest, owned.as_ptr(), wanted.as_mut_ptr()) })
    }

    fn add_back(&self, wanted: &[f64], owned: &mut [f64]) -> Result<()> {
        let forest = self.begin(owned, wanted)?;
        // SAFETY: the slices have the planned lengths.
        check(unsafe { sys::plmm_shim_add_back(forest, wanted.as_ptr(), owned.as_mut_ptr()) })
    }
}
