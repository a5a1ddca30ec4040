//! What the core needs from a parallel host, so that serial and distributed runs share one algorithm.

mod collective;
mod exchange;
mod ghosts;
mod halo;
#[cfg(feature = "samples")]
mod local;
mod relay;
mod replica;
mod serial;
mod workers;

#[cfg(feature = "petsc")]
pub(crate) use collective::Replicator;
pub(crate) use collective::{Collective, Operator, Scatter, Solver};
pub(crate) use ghosts::Ghosts;
pub(crate) use halo::{Halo, IndexSet, Layout, Numbering};
#[cfg(feature = "samples")]
pub(crate) use local::LocalIndices;
pub(crate) use relay::Relay;
pub(crate) use replica::Replica;
pub(crate) use serial::Serial;
pub(crate) use workers::Workers;
