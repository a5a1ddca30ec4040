//! The core's collective operations, on the ranks of a PC.

use super::{
    coarse::CoarseKsp,
    messages,
    ranks::Ranks,
    scatter::{NeighbourScatter, all_gather_in_place},
};
use crate::{
    Result,
    linalg::sparse::Rows,
    parallel::{Collective, Replicator, Scatter, Solver},
};
use mpi::traits::Communicator;

impl Collective for Ranks {
    fn rank(&self) -> usize {
        self.mpi().rank() as usize
    }

    fn size(&self) -> usize {
        self.mpi().size() as usize
    }

    fn all_to_all(&self, outgoing: &[&[u8]]) -> Result<Vec<Vec<u8>>> {
        messages::all_to_all(self.mpi(), outgoing, || self.meet())
    }

    fn all_gather(&self, mine: &[u8]) -> Result<Vec<Vec<u8>>> {
        self.meet()?;
        messages::all_gather(self.mpi(), mine)
    }

    fn max(&self, mine: usize) -> Result<usize> {
        Ranks::max(self, mine)
    }

    #[cfg(feature = "cli")]
    fn add_up(&self, values: &mut [f64]) -> Result<()> {
        self.meet()?;
        if !values.is_empty() {
            let (mine, sum) = (values.to_vec(), mpi::collective::SystemOperation::sum());
            mpi::traits::CommunicatorCollectives::all_reduce_into(self.mpi(), &mine[..], values, sum);
        }
        Ok(())
    }

    fn scatter(&self, owned: usize, wanted: &[u32]) -> Result<Box<dyn Scatter>> {
        Ok(Box::new(NeighbourScatter::new(self, self, owned, wanted)?))
    }

    fn replicator(&self, starts: &[u32]) -> Result<Replicator> {
        let (ranks, starts) = (self.clone(), starts.to_vec());
        Ok(Box::new(move |whole| all_gather_in_place(&ranks, &starts, whole)))
    }

    fn coarse_solver(&self, rows: &Rows) -> Result<Box<dyn Solver>> {
        Ok(Box::new(CoarseKsp::new(self, rows)?))
    }
}
