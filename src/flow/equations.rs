//! The Navier-Stokes equations: residuals and Jacobians, plain and modified.

use crate::{
    Result,
    mac::{Grid, Inertia, Load, merge_columns},
    parallel::LocalIndices,
    petsc::{
        objects::{AijMatrix, GhostScatter, Vector, World},
        sys,
    },
};

/// The upwind differences in the Jacobians. The residual always has three-point ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Upwind {
    ThreePoint,
    /// Only for a fixed wind. It keeps the pattern of the Stokes matrix, and so its cheap factors.
    TwoPoint,
}

/// Which Jacobian to write.
#[derive(Clone, Copy)]
pub(super) struct Linearisation<'a> {
    /// The state about which to linearise.
    pub state: &'a [f64],
    /// Whether the state is a fixed wind, as in the modified residual (Eq. 22), or is the unknown itself.
    pub is_wind: bool,
    /// The derivative of the rate of change by the unknown.
    pub shift: f64,
    /// The factor on the viscous term and on Darcy's drag.
    pub viscosity: f64,
    /// Which owned rows carry no inertia; it may be empty.
    pub inertia_free: &'a [bool],
}

impl<'a> Linearisation<'a> {
    pub fn exact(state: &'a [f64], shift: f64) -> Self {
        Self { state, is_wind: false, shift, viscosity: 1.0, inertia_free: &[] }
    }
}

/// M ẋ + A x + N(x) = b (Eq. 1) under a load, which a *drive* multiplies. All methods are collective.
pub(super) struct Equations {
    pub stokes: AijMatrix,
    /// Holds both upwind directions, so that its pattern never changes.
    pub jacobian: AijMatrix,
    /// For a unit drive.
    pub rhs: Vector,
    pub layout: LocalIndices,
    /// By local index: 1 for a velocity, and 0 for a pressure.
    is_velocity: Vec<u8>,
    inertia: Inertia,
    upwind: Upwind,
    halo: GhostScatter,
}

impl Equations {
    pub fn new(grid: &Grid, load: &Load, upwind: Upwind) -> Result<Self> {
        let (stokes, rhs, inertia) = (grid.stokes_matrix()?, grid.rhs(load)?, Inertia::new(grid, load));
        let layout = grid.layout.clone();
        let mut jacobian = AijMatrix::builder(&layout, 6 * grid.domain.dimensions());
        let mut entries = Vec::new();
        for row in 0..layout.owned.len() {
            entries.clear();
            entries.extend(stokes.row(row).map(|(column, value)| (column as u32, value)));
            if upwind == Upwind::ThreePoint {
                entries
                    .extend(inertia.slots(row).filter(|&slot| (slot as usize) < layout.held()).map(|slot| (slot, 0.0)));
            }
            // A velocity that nothing holds back has no diagonal until it has mass.
            entries.extend((inertia.masses[row] > 0.0).then_some(((layout.owned.start + row) as u32, 0.0)));
            merge_columns(&mut entries);
            jacobian.push_row(&entries);
        }
        Ok(Self {
            stokes,
            jacobian: jacobian.finish()?,
            halo: GhostScatter::new(&layout, &rhs)?,
            is_velocity: grid.held(Vec::from_iter(inertia.masses.iter().map(|&mass| u8::from(mass > 0.0))))?,
            rhs,
            layout,
            inertia,
            upwind,
        })
    }

    /// Each owned row's control volume; zero for a pressure.
    pub fn masses(&self) -> &[f64] {
        &self.inertia.masses
    }

    /// Every value that this rank's inertia terms read.
    pub fn state(&self, x: &Vector, drive: f64) -> Result<Vec<f64>> {
        let mut state = vec![0.0; self.layout.held() + self.inertia.given.len()];
        self.halo.gather(x, &mut state)?;
        state[self.layout.held()..].iter_mut().zip(&self.inertia.given).for_each(|(slot, given)| *slot = drive * given);
        Ok(state)
    }

    /// The steady residual. With some rows `inertia_free`, it is the modified one (Eq. 22).
    pub fn residual(&self, x: &Vector, drive: f64, inertia_free: &[bool], residual: &mut Vector) -> Result<()> {
        self.stokes.multiply(x, residual)?;
        residual.add(-drive, &self.rhs)?;
        let state = self.state(x, drive)?;
        self.add_inertia(&state, &state, inertia_free, residual)
    }

    /// Adds w·∇u for the states `wind` and `carried`.
    pub fn add_inertia(&self, wind: &[f64], carried: &[f64], inertia_free: &[bool], sum: &mut Vector) -> Result<()> {
        add_to_rows(sum, inertia_free, |row| self.inertia.term(row, wind, carried))
    }

    /// Adds the time derivative's term.
    pub fn add_acceleration(&self, rate: &Vector, sum: &mut Vector) -> Result<()> {
        rate.read(|rate| add_to_rows(sum, &[], |row| self.inertia.masses[row] * rate[row]))?
    }

    /// Writes a Jacobian (Eq. 2) to `target`, which is [`Self::jacobian`] or a duplicate of it.
    pub fn linearise(&self, about: Linearisation, target: sys::Mat) -> Result<()> {
        let (factors, is_velocity) = ([1.0, about.viscosity], &self.is_velocity[..]);
        self.jacobian.refill(target, &mut vec![0.0; about.state.len()], |row, sums| {
            let own = self.layout.owned.start + row;
            self.stokes.prefetch(row);
            self.stokes.row(row).for_each(|(column, value)| {
                sums[column] += value * factors[usize::from(is_velocity[own] & is_velocity[column] == 1)];
            });
            sums[own] += about.shift * self.inertia.masses[row];
            match self.upwind {
                _ if about.inertia_free.get(row) == Some(&true) => {}
                Upwind::TwoPoint => self.inertia.add_two_point_advection(row, about.state, sums),
                Upwind::ThreePoint if about.is_wind => self.inertia.add_advection(row, about.state, sums),
                Upwind::ThreePoint => self.inertia.add_jacobian(row, about.state, sums),
            }
        })
    }

    /// The product of the steady Jacobian at `state` with `direction`, with no matrix written.
    pub fn derivative(
        &self,
        state: &[f64],
        inertia_free: &[bool],
        direction: &Vector,
        product: &mut Vector,
    ) -> Result<()> {
        self.stokes.multiply(direction, product)?;
        let direction = self.state(direction, 0.0)?;
        add_to_rows(product, inertia_free, |row| self.inertia.derivative(row, state, &direction))
    }

    /// The root-mean-square velocity over the faces.
    pub fn speed(&self, x: &Vector) -> Result<f64> {
        x.read(|x| self.speed_of(x.iter().copied()))
    }

    /// [`Self::speed`], given this rank's rows.
    pub fn speed_of(&self, rows: impl Iterator<Item = f64>) -> f64 {
        let sums =
            rows.zip(self.masses()).fold([0.0; 2], |[energy, all], (u, mass)| [energy + mass * u * u, all + mass]);
        let [energy, mass] = World.sum(sums);
        (energy / mass).sqrt()
    }

    /// `x` with its velocities and its pressures each multiplied by a factor.
    pub fn rescaled(&self, x: &Vector, velocities: f64, pressures: f64) -> Result<Vector> {
        let mut result = x.scaled(1.0)?;
        result.write(|rows| {
            for (value, &mass) in rows.iter_mut().zip(self.masses()) {
                *value *= if mass > 0.0 { velocities } else { pressures };
            }
        })?;
        Ok(result)
    }

    /// The drive at which inertia would equal the viscous stress, given the Stokes flow for a unit drive.
    pub fn onset(&self, stokes_flow: &Vector) -> Result<f64> {
        let (mut viscous, mut inertia) = (self.rhs.zeros_like()?, self.rhs.zeros_like()?);
        self.stokes.multiply(&self.rescaled(stokes_flow, 1.0, 0.0)?, &mut viscous)?;
        let state = self.state(stokes_flow, 1.0)?;
        self.add_inertia(&state, &state, &[], &mut inertia)?;
        let ratio = self.rescaled(&viscous, 1.0, 0.0)?.norm()? / inertia.norm()?;
        Ok(if ratio > 0.0 { ratio } else { f64::INFINITY })
    }
}

fn add_to_rows(sum: &mut Vector, skipped: &[bool], term: impl Fn(usize) -> f64) -> Result<()> {
    sum.write(|sum| {
        for (row, sum) in sum.iter_mut().enumerate().filter(|&(row, _)| skipped.get(row) != Some(&true)) {
            *sum += term(row);
        }
    })
}
