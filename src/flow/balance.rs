//! A time step's matrix in units in which it changes little, so that it and its preconditioner outlast many steps.
//!
//! [F G; D 0] becomes [cF G; D 0], where c makes the mean diagonal of F one. That is the same system, with its momentum
//! rows multiplied and its pressure columns divided by c.

use super::equations::{Equations, Linearisation};
use crate::{
    Result,
    petsc::objects::{Vector, World},
};

/// The mean diagonal that inertia adds, over the flow's speed. Three-point upwinding adds 1.5 times each component.
const ADVECTION: f64 = 2.0;

pub(super) struct Balance {
    /// The means over the momentum rows.
    viscous_diagonal: f64,
    mass: f64,
    /// The factors of the rows, and those of the columns.
    pub scaling: [Vector; 2],
    /// The Jacobian is kept until it is off by this share of its mass term.
    pub leeway: f64,
    /// The state and the shift that the Jacobian was last written for, each times c.
    written: Option<(Vec<f64>, f64)>,
}

impl Balance {
    pub fn new(equations: &Equations) -> Result<Self> {
        let mut sums = [0.0; 3];
        for (row, &mass) in equations.masses().iter().enumerate().filter(|&(_, &mass)| mass > 0.0) {
            let own = equations.stokes.row(row).find(|&(column, _)| column == equations.layout.owned.start + row);
            sums = [sums[0] + own.map_or(0.0, |(_, value)| value), sums[1] + mass, sums[2] + 1.0];
        }
        let [diagonals, masses, rows] = World.sum(sums);
        let scaling = [equations.rhs.zeros_like()?, equations.rhs.zeros_like()?];
        Ok(Self { viscous_diagonal: diagonals / rows, mass: masses / rows, scaling, leeway: 0.0, written: None })
    }

    /// Fits the scaling to a step, and writes its balanced Jacobian unless the last one is near enough.
    pub fn linearise(&mut self, equations: &Equations, mut state: Vec<f64>, shift: f64) -> Result<()> {
        let owned = || equations.layout.owned.clone();
        let speed = equations.speed_of(state[owned()].iter().copied());
        let factor = (self.viscous_diagonal + self.mass * (shift + ADVECTION * speed)).recip();
        for (factors, [velocity, pressure]) in self.scaling.iter_mut().zip([[factor, 1.0], [1.0, factor.recip()]]) {
            factors.write(|rows| {
                for (row, &mass) in rows.iter_mut().zip(equations.masses()) {
                    *row = if mass > 0.0 { velocity } else { pressure };
                }
            })?;
        }
        // Inertia's derivative is linear in the state.
        state.iter_mut().for_each(|value| *value *= factor);
        let shift = factor * shift;
        if let Some((old_state, old_shift)) = &self.written {
            let drift = equations.speed_of(owned().map(|slot| state[slot] - old_state[slot]));
            if (shift - old_shift).abs() + ADVECTION * drift < self.leeway * shift {
                return Ok(());
            }
        }
        let about = Linearisation { viscosity: factor, ..Linearisation::exact(&state, shift) };
        equations.linearise(about, equations.jacobian.raw())?;
        self.written = Some((state, shift));
        Ok(())
    }
}
