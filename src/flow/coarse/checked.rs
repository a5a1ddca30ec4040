//! An error estimate for the paper's coarse solvers.

use super::smoothed::Smoothed;
use crate::{
    Kind, Result,
    flow::{
        Settings,
        continuation::{Curve, Outcome},
    },
    mac::{Grid, Load},
    petsc::objects::Vector,
};

/// A curve whose states are compared with those of [`Smoothed`].
///
/// A state under the closure has no velocities on the interfaces, so its own residual says little about its error.
pub(crate) struct Checked {
    curve: Box<dyn Curve>,
    reference: Smoothed,
    estimated_error: Option<f64>,
}

impl Checked {
    pub fn new(curve: Box<dyn Curve>, grid: &Grid, load: &Load, settings: &Settings) -> Result<Self> {
        let mut settings = settings.clone();
        settings.preconditioner.kind = Kind::Auto;
        Ok(Self { curve, reference: Smoothed::new(grid, load, &settings)?, estimated_error: None })
    }
}

impl Curve for Checked {
    fn reach(&mut self, drive: f64, progress: &mut dyn FnMut(&Outcome)) -> Result<Outcome> {
        let outcome = self.curve.reach(drive, progress)?;
        self.estimated_error = match self.curve.solution() {
            Some(x) if self.reference.reach(outcome.drive, &mut |_| {})?.converged => self.reference.error_of(x)?,
            _ => None,
        };
        Ok(outcome)
    }

    fn solution(&self) -> Option<&Vector> {
        self.curve.solution()
    }

    fn estimated_error(&self) -> Option<f64> {
        self.estimated_error
    }
}
