//! The pore-level multiscale method of Li and Mehmani: its decomposition, coarse levels and smoothers.

mod block;
mod coarse;
mod decomposition;
mod levels;
mod local;
mod method;
mod report;
mod smoother;
mod state;

#[cfg(any(feature = "cli", test))]
pub(crate) use method::{Group, groups};
pub(crate) use method::{Plmm, coarse_solver};
