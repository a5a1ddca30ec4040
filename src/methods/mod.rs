//! The preconditioners. Each is a folder that implements [`Method`].

mod host;
mod method;
mod options;
pub(crate) mod plmm;
pub(crate) mod simpler;
pub(crate) mod vanka;

pub(crate) use host::{Host, Phase};
pub(crate) use method::{CoarseSolver, Context, Forecast, Method, Problem, Report};
pub use options::{Kind, Options};
