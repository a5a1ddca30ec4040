//! The world of the command: the ranks of a running PETSc, or else one process.

pub(crate) use crate::petsc::objects::World;

use crate::{
    Result,
    petsc::{
        objects::{Runtime, Team},
        sys::PetscInt,
    },
};
use std::hash::{DefaultHasher, Hash, Hasher};

/// The width of the signed integers that number the unknowns.
pub(crate) const INDEX_BITS: u32 = PetscInt::BITS;

/// The ranks that share this machine's memory. Collective.
pub(crate) fn ranks_on_node() -> f64 {
    if World.size() == 1 {
        return 1.0;
    }
    let mut node = DefaultHasher::new();
    mpi::environment::processor_name().unwrap_or_default().hash(&mut node);
    World.all_gather(&[node.finish()]).iter().filter(|&&other| other == node.finish()).count() as f64
}

/// The threads that this rank has cores for. Collective.
pub(crate) fn threads() -> Result<usize> {
    if !Runtime::has_started() {
        return Ok(std::thread::available_parallelism().map_or(1, usize::from));
    }
    let team = Team::new()?;
    team.together(|| team.threads())
}
