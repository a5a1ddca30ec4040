//! The pore-level multiscale method of Li and Mehmani: its decomposition, coarse levels and smoothers.
//!
//! Equations are cited by their numbers in arXiv:2510.22077. `docs/method.md` has a table of them.

mod block;
mod coarse;
mod cycles;
mod decomposition;
mod forecast;
mod levels;
mod local;
mod method;
mod report;
mod smoother;
mod subdomain;

#[cfg(any(feature = "samples", test))]
pub(crate) use method::{Group, groups};
pub(crate) use method::{Plmm, coarse_solver};
#[cfg(test)]
pub(crate) use smoother::MAY_CONDENSE;
