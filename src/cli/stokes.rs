//! The Stokes solver of this build.

#[cfg(feature = "cli")]
pub(super) use crate::flow::stokes_solver;

/// Without PETSc there is one process.
#[cfg(not(feature = "cli"))]
pub(super) fn stokes_solver<'a>(
    grid: &'a crate::mac::Grid,
    settings: &crate::stokes::Settings,
) -> crate::Result<Box<dyn crate::stokes::StokesSolver + 'a>> {
    let ranks = std::rc::Rc::new(crate::parallel::Serial);
    Ok(Box::new(crate::stokes::Solver::new(grid, ranks, settings.clone())?))
}
