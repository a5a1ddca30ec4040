//! The Stokes solver of this run.

use crate::{
    Result,
    mac::Grid,
    parallel::Serial,
    stokes::{Settings, Solver, StokesSolver},
};
use std::rc::Rc;

/// Without PETSc there is one process. Collective.
pub(super) fn stokes_solver<'a>(grid: &'a Grid, settings: &Settings) -> Result<Box<dyn StokesSolver + 'a>> {
    #[cfg(feature = "cli")]
    if crate::petsc::objects::Runtime::has_started() {
        return crate::flow::stokes_solver(grid, settings);
    }
    Ok(Box::new(Solver::new(grid, Rc::new(Serial), settings.clone())?))
}
