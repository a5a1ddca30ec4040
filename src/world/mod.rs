//! The processes that share a sample: MPI's ranks in the command, and a lone process in the Python package.

#[cfg(not(feature = "cli"))]
mod alone;
#[cfg(feature = "cli")]
mod ranks;

#[cfg(not(feature = "cli"))]
pub(crate) use alone::{INDEX_BITS, World, ranks_on_node, threads};
#[cfg(feature = "cli")]
pub(crate) use ranks::{INDEX_BITS, World, ranks_on_node, threads};
