//! What the core needs from a parallel host, so that serial and distributed runs share one algorithm.

mod collective;
mod exchange;
mod ghosts;
mod halo;
mod replica;
mod serial;
mod workers;

pub(crate) use collective::{Collective, Operator, Scatter, Solver};
pub(crate) use ghosts::Ghosts;
pub(crate) use halo::{Halo, IndexSet, Layout, Numbering};
pub(crate) use replica::Replica;
pub(crate) use serial::Serial;
pub(crate) use workers::Workers;
