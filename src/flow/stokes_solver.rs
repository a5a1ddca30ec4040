//! The command's Stokes solver, which assembles a matrix only for PETSc's options to act on.

use super::{Settings, stokes::Stokes};
use crate::{
    Result,
    mac::{Grid, Load},
    methods::plmm::Group,
    petsc::objects::{Team, has_options},
    stokes::{Flow, Monitor, Solver, StokesSolver},
};

/// Collective.
pub(crate) fn stokes_solver<'a>(grid: &'a Grid, settings: &Settings) -> Result<Box<dyn StokesSolver + 'a>> {
    if has_options()? {
        return Ok(Box::new(Stokes::new(grid, settings)?));
    }
    let (team, mut settings) = (Team::new()?, settings.clone());
    let solver = team.together(|| {
        if settings.preconditioner.threads == 0 {
            settings.preconditioner.threads = team.threads()?;
        }
        Solver::new(grid, team.ranks(), settings)
    })?;
    Ok(Box::new(OnRanks { solver, team }))
}

struct OnRanks<'a> {
    /// First, so that it is dropped before its ranks.
    solver: Solver<'a>,
    team: Team,
}

impl StokesSolver for OnRanks<'_> {
    fn solve(&mut self, load: &Load, accuracy: Option<f64>, monitor: Monitor) -> Result<Flow> {
        self.team.together(|| self.solver.solve(load, accuracy, monitor))
    }

    fn groups(&mut self) -> Result<Vec<Group>> {
        self.team.together(|| self.solver.groups())
    }
}
