//! How many cores a rank really has.

use super::{ranks::Ranks, sys};
use crate::Result;
use mpi::{
    collective::SystemOperation,
    traits::{Communicator, CommunicatorCollectives},
};
use std::{fs, thread};

/// Cores beyond this many on a node are not counted.
const MOST_CORES: usize = 4096;

/// This rank's share of the cores that it may run on, which the other ranks on its node may want too.
pub(super) fn share(ranks: &Ranks) -> Result<usize> {
    // This also knows of a container's quota, which the affinity mask does not show.
    let usable = thread::available_parallelism().map_or(1, usize::from);
    let mine = affinity().unwrap_or_else(|| (0..MOST_CORES).map(|core| u32::from(core < usable)).collect());
    ranks.meet()?;
    let node = ranks.mpi().split_shared(0);
    let mut claims = vec![0; MOST_CORES];
    node.all_reduce_into(&mine[..], &mut claims[..], SystemOperation::sum());
    // Ranks outside the PC cannot be asked, so assume that they are placed like those inside it.
    // SAFETY: reads the size of PETSC_COMM_WORLD.
    let groups = (unsafe { sys::plmm_shim_world_size() } / ranks.mpi().size()).max(1);
    Ok((divide(&mine, &claims, usable, node.size() as usize) / groups as usize).max(1))
}

/// Each core counts for one part in the number of ranks that claim it, and a quota is shared by the whole node.
fn divide(mine: &[u32], claims: &[u32], usable: usize, node_ranks: usize) -> usize {
    let parts = mine.iter().zip(claims).filter(|(mine, _)| **mine == 1).map(|(_, &claims)| 1.0 / f64::from(claims));
    let share = (parts.clone().sum::<f64>() + 1e-9) as usize;
    if usable < parts.count() { share.min(usable / node_ranks) } else { share }
}

/// 1 for each core that Linux lets this process run on.
fn affinity() -> Option<Vec<u32>> {
    let status = fs::read_to_string("/proc/self/status").ok()?;
    let mask = status.lines().find_map(|line| line.strip_prefix("Cpus_allowed:"))?;
    let digits = mask.chars().rev().filter_map(|digit| digit.to_digit(16));
    let mut cores: Vec<_> = digits.flat_map(|digit| (0..4).map(move |bit| digit >> bit & 1)).collect();
    cores.resize(MOST_CORES, 0);
    Some(cores)
}

#[cfg(test)]
mod tests {
    use super::divide;

    #[test]
    fn bound_ranks_keep_their_cores_and_unbound_ranks_share_them() {
        assert_eq!(divide(&[1, 1, 0, 0], &[1, 1, 1, 1], 2, 2), 2);
        assert_eq!(divide(&[1; 6], &[3; 6], 6, 3), 2);
        assert_eq!(divide(&[1; 2], &[16; 2], 2, 16), 0);
    }

    #[test]
    fn a_quota_is_shared_by_the_node() {
        assert_eq!(divide(&[1; 64], &[2; 64], 4, 2), 2);
    }
}
