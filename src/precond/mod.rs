//! The preconditioners: coarse levels, smoothers and their compositions.

mod block;
mod choice;
mod closed_level;
mod coarse_matrix;
mod coarse_problem;
mod engine;
mod enrichment;
mod fixed;
mod folding;
mod galerkin;
mod grid;
mod gridless;
mod host;
mod levels;
mod modes;
mod options;
mod patch;
mod projection;
mod reuse;
mod shapes;
mod smoother;
mod split;
mod state;
mod summary;
#[cfg(test)]
mod tests;
mod trace;

pub(crate) use crate::decompose::Hints;
pub(crate) use engine::Engine;
#[cfg(any(feature = "cli", test))]
pub(crate) use engine::Group;
pub(crate) use host::{Host, Phase};
pub use options::{Kind, Options};
pub(crate) use summary::Summary;
