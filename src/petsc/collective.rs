//! The core's collective operations, on the ranks of a PC.

use super::{
    check,
    coarse::CoarseKsp,
    handle::{Handle, int},
    messages,
    ranks::Ranks,
    sys,
};
use crate::{
    Result,
    linalg::sparse::Rows,
    parallel::{Collective, Scatter, Solver},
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
        Ok(Box::new(CoarseKsp::new(self, rows)?))
    }
}

/// A `PetscSF`, which links entries that this rank reads to their owners.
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
