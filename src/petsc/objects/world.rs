//! Collective operations over all ranks.

use super::Runtime;
use crate::{
    Result,
    parallel::{Collective, Serial},
    petsc::{messages, sys},
};
use bytemuck::Pod;
use mpi::{
    collective::SystemOperation,
    topology::SimpleCommunicator,
    traits::{Communicator, CommunicatorCollectives},
};

/// All ranks of a running [`Runtime`], or else this process alone. Every method but `rank` and `size` is collective.
#[derive(Clone, Copy, Debug)]
pub(crate) struct World;

impl World {
    pub(super) fn raw(self) -> sys::MPI_Comm {
        // SAFETY: PETSc writes this global only while it starts.
        unsafe { sys::PETSC_COMM_WORLD }
    }

    pub fn rank(self) -> usize {
        mpi().map_or(0, |mpi| mpi.rank() as usize)
    }

    pub fn size(self) -> usize {
        mpi().map_or(1, |mpi| mpi.size() as usize)
    }

    /// The sum of each entry over the ranks.
    pub fn sum<const N: usize>(self, mine: [f64; N]) -> [f64; N] {
        reduce(mine, SystemOperation::sum())
    }

    /// The largest value of each entry over the ranks.
    pub fn max<const N: usize>(self, mine: [f64; N]) -> [f64; N] {
        reduce(mine, SystemOperation::max())
    }

    /// Every rank's values, one after another in rank order.
    pub fn all_gather<T: Pod>(self, mine: &[T]) -> Vec<T> {
        let parts = Collective::all_gather(&self, bytemuck::cast_slice(mine));
        bytemuck::pod_collect_to_vec(&parts.expect("the command gathers less than 2 GB").concat())
    }

    /// The CRC-32 of every rank's bytes, one after another in rank order.
    pub fn checksum(self, mine: &[&[u8]]) -> u32 {
        let (mut own, mut all) = (crc32fast::Hasher::new(), crc32fast::Hasher::new());
        mine.iter().for_each(|part| own.update(part));
        let length = mine.iter().map(|part| part.len() as u64).sum();
        for [sum, length] in self.all_gather(&[[own.finalize().into(), length]]) {
            all.combine(&crc32fast::Hasher::new_with_initial_len(sum as u32, length));
        }
        all.finalize()
    }

    /// Fails on every rank, with the first failing rank's error, if `mine` failed on any.
    pub fn agree<T>(self, mine: Result<T>) -> Result<T> {
        mpi().and_then(|mpi| messages::first_failure(&mpi, mine.as_ref().err(), false)).map_or(mine, Err)
    }
}

/// For images and grids, which only exchange bytes.
impl Collective for World {
    fn rank(&self) -> usize {
        World.rank()
    }

    fn size(&self) -> usize {
        World.size()
    }

    fn all_to_all(&self, outgoing: &[&[u8]]) -> Result<Vec<Vec<u8>>> {
        mpi().map_or_else(|| Serial.all_to_all(outgoing), |mpi| messages::all_to_all(&mpi, outgoing, || Ok(())))
    }

    fn all_gather(&self, mine: &[u8]) -> Result<Vec<Vec<u8>>> {
        mpi().map_or_else(|| Ok(vec![mine.to_vec()]), |mpi| messages::all_gather(&mpi, mine))
    }
}

fn mpi() -> Option<SimpleCommunicator> {
    Runtime::has_started().then(SimpleCommunicator::world)
}

fn reduce<const N: usize>(mine: [f64; N], operation: SystemOperation) -> [f64; N] {
    let mut all = mine;
    if let Some(mpi) = mpi() {
        mpi.all_reduce_into(&mine[..], &mut all[..], operation);
    }
    all
}
