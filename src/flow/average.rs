//! What a march in time reports.

use crate::petsc::objects::{Vector, Work};

/// How far a march in time has come.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Marching {
    pub steps: usize,
    /// The time that the mean covers.
    pub duration: f64,
    /// Half the 95% confidence interval of the mean, as a fraction of it. `None` while the record is too short.
    pub uncertainty: Option<f64>,
    pub work: Work,
    /// The largest of the steps' residuals, or that of the steady state.
    pub residual: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ending {
    Averaged,
    /// The flow came to a steady state after all.
    Settled,
    /// A jet at a static inlet came to drive the flow.
    RanAway,
    /// The grid cannot resolve such a flow.
    TooFast,
    OutOfSteps,
    /// A time step missed its tolerance.
    Unsolved,
}

/// What a march in time has found.
pub(crate) struct Average {
    pub ending: Ending,
    /// The mean if there is one, and else the last state.
    pub x: Vector,
    pub marching: Marching,
}
