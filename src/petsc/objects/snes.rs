//! Newton's method.

use super::{
    AijMatrix, Ksp, Vector, World,
    runtime::{context, guarded},
};
use crate::{
    Result,
    petsc::{handle::Handle, sys},
};
use std::{ffi::c_void, ops::AddAssign, ptr::null_mut};

/// Equations F(x, ẋ) = 0. A steady solve has no rate ẋ, and a shift of zero.
pub(crate) trait Nonlinear {
    fn residual(&mut self, x: &Vector, rate: Option<&Vector>, residual: &mut Vector) -> Result<()>;
    /// Writes ∂F/∂x + `shift` ∂F/∂ẋ to [`Nonlinear::jacobian`].
    fn linearise(&mut self, x: &Vector, shift: f64) -> Result<()>;
    fn jacobian(&self) -> &AijMatrix;
    /// The factors by which a time step's Jacobian has had its rows and its columns scaled, if it has.
    fn scaling(&self) -> Option<&[Vector; 2]>;
}

/// Counts of iterations.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Work {
    pub newton: usize,
    pub krylov: usize,
}

impl AddAssign for Work {
    fn add_assign(&mut self, other: Self) {
        self.newton += other.newton;
        self.krylov += other.krylov;
    }
}

/// A PETSc `SNES`.
pub(crate) struct Snes(Handle<sys::_p_SNES>);

impl Snes {
    /// Newton's method with a backtracking line search.
    pub fn new() -> Result<Self> {
        Self::configure(get!(SNESCreate(World.raw()))?)
    }

    /// Takes over one reference to `raw`.
    pub(super) fn configure(raw: sys::SNES) -> Result<Self> {
        /// A step cut shorter than this fraction is a failure: a nearer guess is cheaper than creeping on.
        const SHORTEST_STEP: f64 = 0.05;
        let snes = Self(Handle::adopt(raw));
        call!(SNESSetType(raw, c"newtonls".as_ptr()))?;
        let (search, keep) = (get!(SNESGetLineSearch(raw))?, sys::PETSC_DEFAULT.into());
        call!(SNESLineSearchSetTolerances(search, SHORTEST_STEP, keep, keep, keep, keep, sys::PETSC_DEFAULT as _))?;
        Ok(snes)
    }

    /// Makes the solver's own Krylov method, which alone heeds [`Snes::set_inexact`], a [`Ksp::gmres`]. Call it once.
    pub fn gmres(&self) -> Result<Ksp> {
        let ksp = get!(SNESGetKSP(self.0.raw()))?;
        call!(PetscObjectReference(ksp.cast()))?;
        Ksp::configure(ksp)
    }

    /// Solves each linear system only as far as Newton's progress warrants (Eisenstat and Walker's second choice).
    pub fn set_inexact(&mut self, first: f64, loosest: f64) -> Result<()> {
        call!(SNESKSPSetUseEW(self.0.raw(), true.into()))?;
        let (choice, gamma, alpha, threshold) = (2, 0.9, 2.0, 0.1);
        call!(SNESKSPSetParametersEW(self.0.raw(), choice, first, loosest, gamma, alpha, alpha, threshold))
    }

    /// Turns the line search off.
    pub fn take_whole_steps(&mut self) -> Result<()> {
        let search = get!(SNESGetLineSearch(self.0.raw()))?;
        call!(SNESLineSearchSetType(search, c"basic".as_ptr()))
    }

    /// Gives up once the residual is this many times the guess's.
    pub fn set_largest_rise(&mut self, factor: f64) -> Result<()> {
        call!(SNESSetDivergenceTolerance(self.0.raw(), factor))
    }

    /// For guesses that are close: whole steps, and flexible GMRES, which saves the preconditioner's last application.
    /// The caller sets each linear solve's tolerance.
    pub fn set_quick(&mut self, restart: usize) -> Result<()> {
        self.take_whole_steps()?;
        call!(SNESKSPSetUseEW(self.0.raw(), false.into()))?;
        let ksp = get!(SNESGetKSP(self.0.raw()))?;
        call!(KSPSetType(ksp, c"fgmres".as_ptr()))?;
        call!(KSPGMRESSetRestart(ksp, restart as _))
    }

    /// Runs `work`, which may use the Krylov solver by itself, with inexact Newton off.
    pub fn exactly<T>(&mut self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let was_inexact = get!(SNESKSPGetUseEW(self.0.raw()))?;
        call!(SNESKSPSetUseEW(self.0.raw(), false.into()))?;
        let outcome = work();
        call!(SNESKSPSetUseEW(self.0.raw(), was_inexact)).and(outcome)
    }

    /// Stops on the norm of the residual alone.
    pub fn set_limits(&mut self, norm: f64, iterations: Option<usize>) -> Result<()> {
        let iterations = iterations.map_or(sys::PETSC_DEFAULT as _, |iterations| iterations as _);
        call!(SNESSetTolerances(self.0.raw(), norm, 0.0, 0.0, iterations, sys::PETSC_DEFAULT as _))
    }

    /// Whether new Jacobians are kept from the preconditioner.
    pub fn hold_preconditioner(&mut self, is_held: bool) -> Result<()> {
        call!(SNESSetLagPreconditioner(self.0.raw(), if is_held { -1 } else { 1 }))
    }

    /// Also stops once the residual is this share of the guess's.
    pub fn set_reduction(&mut self, share: f64) -> Result<()> {
        let keep = sys::PETSC_DEFAULT;
        call!(SNESSetTolerances(self.0.raw(), keep.into(), share, keep.into(), keep as _, keep as _))
    }

    /// Lets the user's PETSc options override what has been set, here and in the Krylov solver.
    pub fn set_from_options(&mut self) -> Result<()> {
        call!(SNESSetFromOptions(self.0.raw()))
    }

    /// Improves `x` in place. The caller judges the result.
    pub fn solve(&mut self, mut equations: &mut dyn Nonlinear, x: &mut Vector) -> Result<Work> {
        let jacobian = equations.jacobian().raw();
        let equations = context(&mut equations);
        call!(SNESSetFunction(self.0.raw(), null_mut(), Some(residual), equations))?;
        call!(SNESSetJacobian(self.0.raw(), jacobian, jacobian, Some(linearise), equations))?;
        call!(SNESSolve(self.0.raw(), null_mut(), x.raw()))?;
        let newton = get!(SNESGetIterationNumber(self.0.raw()))? + get!(SNESGetNonlinearStepFailures(self.0.raw()))?;
        Ok(Work { newton: newton as usize, krylov: get!(SNESGetLinearSolveIterations(self.0.raw()))? as usize })
    }

    /// The norm of the last residual.
    pub fn residual_norm(&self) -> Result<f64> {
        get!(SNESGetFunctionNorm(self.0.raw()))
    }
}

unsafe extern "C" fn residual(_: sys::SNES, x: sys::Vec, f: sys::Vec, equations: *mut c_void) -> sys::PetscErrorCode {
    let (x, mut f) = (Vector::borrowed(x), Vector::borrowed(f));
    // SAFETY: `solve` registers its own equations just before PETSc can call back.
    unsafe { guarded(equations, |equations: &mut &mut dyn Nonlinear| equations.residual(&x, None, &mut f)) }
}

unsafe extern "C" fn linearise(
    _: sys::SNES,
    x: sys::Vec,
    _: sys::Mat,
    _: sys::Mat,
    equations: *mut c_void,
) -> sys::PetscErrorCode {
    // SAFETY: as in `residual`.
    unsafe { guarded(equations, |equations: &mut &mut dyn Nonlinear| equations.linearise(&Vector::borrowed(x), 0.0)) }
}
