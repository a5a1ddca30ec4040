//! The number that gives the permeability, and its correction by the residual.
//!
//! That *output* is bᵀx: the flow rate under a given pressure, or the inlet's pressure under a given flow. A state x
//! with the residual r misses it by zᵀr, where z solves the adjoint equations. Without inertia z is x per drive, which
//! gives the functional 2 bᵀx − xᵀA x. With inertia, z is taken to have the shape of x still, and the ratio of
//! velocity to pressure that the slope of Forchheimer's law gives.

use crate::{
    Result,
    flow::equations::Equations,
    linalg::gmres::KrylovVector,
    petsc::objects::{Vector, World},
};

#[derive(Clone, Copy, Debug)]
pub(super) struct Output {
    /// As the state has it. Where inflow and outflow differ, it is their mean.
    pub measured: f64,
    pub corrected: f64,
}

/// What it takes to weigh a residual, beside the state.
#[derive(Clone, Copy)]
pub(super) struct Adjoint {
    /// Whether the load gives velocities.
    pub is_speed_given: bool,
    /// The output per drive without inertia, once that is known.
    pub at_rest: Option<f64>,
}

impl Adjoint {
    /// The output of `x`, which leaves `residual` under `drive`. Collective.
    pub fn output(self, equations: &Equations, drive: f64, x: &Vector, residual: &Vector) -> Result<Output> {
        let mut sums = [0.0; 3];
        x.read(|x| {
            residual.read(|residual| {
                for ((value, residual), &mass) in x.iter().zip(residual).zip(equations.masses()) {
                    if mass > 0.0 {
                        sums[0] += value * residual;
                    } else {
                        sums[1] += value * residual;
                        sums[2] += residual;
                    }
                }
            })
        })??;
        let ([momentum, mass, lost], at_inlet) = (World.sum(sums), equations.rhs.dot(x)?);
        // The pressure is a U + b U², so it grows as the power 2 − K/K₀ of the speed.
        let exponent = |slowdown: f64| 2.0 - slowdown.clamp(0.0, 1.0);
        let change = self.at_rest.map_or(1.0, |at_rest| at_inlet / (drive * at_rest));
        Ok(if self.is_speed_given {
            Output { measured: at_inlet, corrected: at_inlet - (momentum + mass * exponent(change.recip())) / drive }
        } else {
            Output {
                measured: at_inlet - lost / 2.0,
                corrected: at_inlet - (momentum / exponent(change) + mass) / drive,
            }
        })
    }

    /// `x`, scaled so that it has the corrected output.
    pub fn correct(self, equations: &Equations, x: &Vector, output: Output) -> Result<Vector> {
        let factor = output.corrected / output.measured;
        if self.is_speed_given { equations.rescaled(x, 1.0, factor) } else { equations.rescaled(x, factor, 1.0) }
    }

    /// The relative error in the permeability, if the output is `found` and should be `right`.
    pub fn error(self, found: f64, right: f64) -> f64 {
        (if self.is_speed_given { right / found } else { found / right } - 1.0).abs()
    }
}
