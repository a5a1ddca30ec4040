//! MPI's ranks as the processes that share an image.

use crate::{image::Ranks, petsc::objects::World};
use mpi::{
    datatype::{Partition, PartitionMut},
    topology::SimpleCommunicator,
    traits::CommunicatorCollectives,
};

impl Ranks for World {
    fn rank(&self) -> usize {
        World.rank()
    }

    fn size(&self) -> usize {
        World.size()
    }

    fn all_to_all(&self, outgoing: &[&[u8]]) -> Vec<u8> {
        let world = SimpleCommunicator::world();
        let count = |bytes: usize| i32::try_from(bytes).expect("a rank's share of an image is under 2 GB");
        let starts = |counts: &[i32]| -> Vec<i32> {
            counts.iter().scan(0, |sum, &next| Some(count(std::mem::replace(sum, *sum + next as usize)))).collect()
        };
        let sent: Vec<i32> = outgoing.iter().map(|bytes| count(bytes.len())).collect();
        let mut due = vec![0; sent.len()];
        world.all_to_all_into(&sent[..], &mut due[..]);
        // Each buffer has a spare byte, because the address of an empty one is Open MPI's MPI_IN_PLACE.
        let mut received = vec![0; due.iter().map(|&count| count as usize).sum::<usize>() + 1];
        let packed = [outgoing, &[&[0]]].concat().concat();
        world.all_to_all_varcount_into(
            &Partition::new(&packed[..], &sent[..], starts(&sent)),
            &mut PartitionMut::new(&mut received[..], &due[..], starts(&due)),
        );
        received.pop();
        received
    }

    fn all_gather(&self, mine: &[u8]) -> Vec<u8> {
        World.all_gather(mine)
    }
}
