//! The preconditioners: coarse levels, smoothers and their compositions.

mod host;
mod options;
mod summary;

pub(crate) use host::{Hints, Host, Phase};
pub use options::{Kind, Options};
pub(crate) use summary::Summary;

use crate::{Error, Result, parallel::Collective, parallel::Operator};
use std::rc::Rc;

/// The subdomain of a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Group {
    Primary(u32),
    Interface(u32),
    /// An identity or empty row.
    Fixed,
}

/// One preconditioner's life cycle, behind every interface. Vectors hold this rank's rows.
/// Methods that return a `Result` are collective. After a failed set-up, the next one starts afresh.
pub(crate) struct Engine {
    options: Options,
    summary: Option<Summary>,
}

impl Engine {
    /// Other options need another engine.
    pub fn new(_ranks: Rc<dyn Collective>, options: Options) -> Result<Self> {
        Ok(Self { options, summary: None })
    }

    pub fn options(&self) -> &Options {
        &self.options
    }

    /// Builds for the host's current matrix what the type's rebuild rule asks for.
    /// With `same_pattern` (and the same size and hints) the decomposition is kept.
    pub fn set_up(&mut self, _host: &dyn Host, _same_pattern: bool) -> Result<()> {
        Err(unbuilt())
    }

    /// Makes the next set-up rebuild the coarse level and the smoothers, whatever the rule.
    pub fn request_rebuild(&mut self) {}

    /// `x` = M⁻¹ `residual`, given the matrix of the last set-up.
    pub fn apply(&mut self, _matrix: &dyn Operator, _residual: &[f64], _x: &mut [f64]) -> Result<()> {
        Err(unbuilt())
    }

    /// The coarse approximate solution for `rhs`, correction vectors included, on the fine grid.
    pub fn coarse_solve(&mut self, _host: &dyn Host, _rhs: &[f64], _x: &mut [f64]) -> Result<()> {
        Err(unbuilt())
    }

    /// The bare coarse level, `x` = P (R A P)⁻¹ R `residual`: what a coarse Newton step applies.
    pub fn apply_coarse_level(&mut self, _residual: &[f64], _x: &mut [f64]) -> Result<()> {
        Err(unbuilt())
    }

    /// Each owned row's subdomain, by decomposing the host's matrix if no set-up has done so.
    pub fn groups(&mut self, _host: &dyn Host) -> Result<Vec<Group>> {
        Err(unbuilt())
    }

    /// `None` before the first set-up.
    pub fn summary(&self) -> Option<&Summary> {
        self.summary.as_ref()
    }
}

fn unbuilt() -> Error {
    Error::Internal("the preconditioner is not built yet".into())
}
