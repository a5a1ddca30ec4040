//! Single linear systems, on which solvers can be compared.

use super::{
    Settings, Stokes,
    equations::{Equations, Linearisation, Upwind},
};
use crate::{
    Error, Result,
    mac::{Grid, Load},
    petsc::objects::{AijMatrix, Vector},
};

/// A matrix with no stored zero, and the Stokes right-hand side. The constructors are collective.
pub(crate) struct LinearSystem {
    pub matrix: AijMatrix,
    pub rhs: Vector,
    /// With inertia, the modified Jacobian for no inertia-free row and for all: any other takes its rows from these.
    pub modified: Option<[AijMatrix; 2]>,
}

impl LinearSystem {
    pub fn stokes(grid: &Grid, load: &Load) -> Result<Self> {
        Ok(Self { matrix: grid.stokes_matrix()?, rhs: grid.rhs(load)?, modified: None })
    }

    /// The Newton matrix about the Stokes flow, scaled to a Reynolds number. It has the mass term of a time step whose
    /// largest CFL number is `cfl`, which is infinite for steady flow.
    pub fn with_inertia(grid: &Grid, load: &Load, axis: usize, reynolds: f64, cfl: f64) -> Result<Self> {
        let no_length = || Error::Input("a sample with no solid has no Reynolds number".into());
        let per_velocity = grid.reynolds_per_velocity()?.ok_or_else(no_length)?;
        let mut stokes = Stokes::new(grid, &Settings::default())?.solve(load, &mut |_, _| {})?;
        if !stokes.converged {
            let residual = stokes.residual;
            return Err(Error::NotConverged(format!("the Stokes flow stopped at a residual of {residual:.1e}")));
        }
        let darcy = stokes.x.read(|x| grid.darcy_velocity(x))??[axis].abs();
        let drive = reynolds / (per_velocity * darcy);
        stokes.x.scale(drive)?;

        let equations = Equations::new(grid, load, Upwind::ThreePoint)?;
        let (state, shift) = (equations.state(&stokes.x, drive)?, stokes.x.read(|x| grid.crossing_rate(x))?? / cfl);
        let write = |about| {
            equations.linearise(about, equations.jacobian.raw())?;
            without_zeros(grid, &equations.jacobian)
        };
        let (exact, everywhere) = (Linearisation::exact(&state, shift), vec![true; grid.layout.owned.len()]);
        let windy = Linearisation { is_wind: true, ..exact };
        let modified = Some([write(windy)?, write(Linearisation { inertia_free: &everywhere, ..windy })?]);
        Ok(Self { matrix: write(exact)?, rhs: equations.rhs, modified })
    }
}

fn without_zeros(grid: &Grid, full: &AijMatrix) -> Result<AijMatrix> {
    let mut matrix = AijMatrix::builder(&grid.layout, 5 * grid.domain.dimensions());
    let mut entries = Vec::new();
    for row in 0..grid.layout.owned.len() {
        entries.clear();
        entries.extend(full.row(row).filter(|entry| entry.1 != 0.0).map(|(at, value)| (at as u32, value)));
        entries.sort_unstable_by_key(|entry| entry.0);
        matrix.push_row(&entries);
    }
    matrix.finish()
}
