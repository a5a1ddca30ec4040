//! Collective operations over all ranks.

use crate::{Error, Result, petsc::sys};
use bytemuck::Pod;
use mpi::{
    collective::SystemOperation,
    datatype::PartitionMut,
    topology::SimpleCommunicator,
    traits::{Communicator, CommunicatorCollectives},
};

/// All ranks of a running [`super::Runtime`]. Every method but `rank` and `size` is collective.
#[derive(Clone, Copy, Debug)]
pub(crate) struct World;

impl World {
    pub(super) fn raw(self) -> sys::MPI_Comm {
        // SAFETY: PETSc writes this global only while it starts.
        unsafe { sys::PETSC_COMM_WORLD }
    }

    pub fn rank(self) -> usize {
        SimpleCommunicator::world().rank() as usize
    }

    pub fn size(self) -> usize {
        SimpleCommunicator::world().size() as usize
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
        let world = SimpleCommunicator::world();
        let mine: &[u8] = bytemuck::cast_slice(mine);
        let mut counts = vec![0; self.size()];
        world.all_gather_into(&(mine.len() as i32), &mut counts[..]);
        let starts: Vec<_> = counts.iter().scan(0, |sum, count| Some(std::mem::replace(sum, *sum + count))).collect();
        let mut all = vec![0u8; counts.iter().sum::<i32>() as usize];
        // An empty slice may have the address that Open MPI reads as "in place".
        if !all.is_empty() {
            let mine = if mine.is_empty() { &b" "[..0] } else { mine };
            world.all_gather_varcount_into(mine, &mut PartitionMut::new(&mut all[..], counts, starts));
        }
        bytemuck::pod_collect_to_vec(&all)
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
        const KINDS: [fn(String) -> Error; 6] =
            [Error::Input, Error::Numerical, Error::NotConverged, Error::Memory, Error::Host, Error::Internal];
        let report = mine.as_ref().err().map_or_else(Vec::new, |error| {
            let kind = KINDS.iter().position(|kind| kind(error.to_string()) == *error).unwrap_or(KINDS.len() - 1);
            [&[kind as u8], error.to_string().as_bytes(), &[0]].concat()
        });
        let reports = self.all_gather(&report);
        let Some((&kind, rest)) = reports.split_first() else { return mine };
        let message = rest.split(|&byte| byte == 0).next().unwrap_or_default();
        Err(KINDS[usize::from(kind)](String::from_utf8_lossy(message).into_owned()))
    }
}

fn reduce<const N: usize>(mine: [f64; N], operation: SystemOperation) -> [f64; N] {
    let mut all = [0.0; N];
    SimpleCommunicator::world().all_reduce_into(&mine[..], &mut all[..], operation);
    all
}
