//! The equations as SNES and TS see them, and the wind that the geometric preconditioners are built on.

use super::{
    balance::Balance,
    equations::{Equations, Linearisation, Upwind},
    settings::Krylov,
};
use crate::{
    Result,
    mac::{Grid, Load},
    petsc::objects::{AijMatrix, Nonlinear, Snes, Vector},
};
use std::{cell::RefCell, rc::Rc};

/// The change in velocity, relative to the flow's, beyond which the wind is renewed.
const WIND_DRIFT: f64 = 0.2;

/// What the modified Jacobian is linearised on.
#[derive(Default)]
pub(super) struct Wind {
    pub state: Vec<f64>,
    pub shift: f64,
    /// The owned rows that the preconditioner wants without inertia; `None` until it asks for a modified Jacobian.
    pub inertia_free: Option<Vec<bool>>,
}

impl Wind {
    /// Registers the callback of `gplmm` and `gpnm`, which reads the returned wind, and the matrix of the `_s` types.
    pub fn offer(equations: &Rc<Equations>, krylov: &Krylov) -> Result<Rc<RefCell<Self>>> {
        let state = equations.state(&equations.rhs.zeros_like()?, 0.0)?;
        let wind = Rc::new(RefCell::new(Self { state, ..Self::default() }));
        // SAFETY: the matrix is live, and the callback below keeps it so.
        unsafe { krylov.plmm.set_stokes_matrix(equations.stokes.raw().cast()) }?;
        let (equations, shared) = (Rc::clone(equations), Rc::clone(&wind));
        krylov.plmm.set_modified_jacobian(move |rows, matrix| {
            let Self { state, shift, inertia_free } = &mut *shared.borrow_mut();
            let inertia_free = inertia_free.insert(vec![false; equations.layout.owned.len()]);
            rows.iter().for_each(|row| inertia_free[row - equations.layout.first] = true);
            let about = Linearisation { is_wind: true, inertia_free, ..Linearisation::exact(state, *shift) };
            equations.linearise(about, matrix.cast())
        })?;
        Ok(wind)
    }
}

/// The equations at one drive, with their Krylov solver.
pub(super) struct NewtonProblem {
    // Dropped before the matrices that it refers to.
    pub krylov: Krylov,
    pub equations: Rc<Equations>,
    pub drive: f64,
    wind: Rc<RefCell<Wind>>,
    pub balance: Option<Balance>,
}

impl NewtonProblem {
    pub fn new(grid: &Grid, load: &Load, krylov: Krylov) -> Result<Self> {
        let equations = Rc::new(Equations::new(grid, load, Upwind::ThreePoint)?);
        Ok(Self { wind: Wind::offer(&equations, &krylov)?, krylov, equations, drive: 0.0, balance: None })
    }

    /// Has time steps scale their linear systems by a [`Balance`].
    pub fn balance_steps(&mut self) -> Result<()> {
        self.balance = Some(Balance::new(&self.equations)?);
        Ok(())
    }

    /// Sets the drive, and makes Newton's method stop at a residual norm, and no linear solve go much further.
    pub fn aim_at(&mut self, drive: f64, norm: f64, snes: &mut Snes) -> Result<()> {
        self.drive = drive;
        self.krylov.ksp.set_floor(0.5 * norm)?;
        snes.set_limits(norm, None)
    }

    /// Takes `state` as the wind, and has the preconditioner rebuilt, if it uses a wind that is no longer close.
    fn renew_wind(&mut self, state: Vec<f64>, shift: f64) -> Result<()> {
        let mut wind = self.wind.borrow_mut();
        if wind.inertia_free.is_some() {
            let owned = || self.equations.layout.owned.clone();
            let drift = self.equations.speed_of(owned().map(|slot| state[slot] - wind.state[slot]));
            let speed = self.equations.speed_of(owned().map(|slot| state[slot]));
            if drift <= WIND_DRIFT * speed && (0.5 * shift..=2.0 * shift).contains(&wind.shift) {
                return Ok(());
            }
            self.krylov.plmm.request_rebuild()?;
        }
        (wind.state, wind.shift) = (state, shift);
        Ok(())
    }
}

impl Nonlinear for NewtonProblem {
    fn residual(&mut self, x: &Vector, rate: Option<&Vector>, residual: &mut Vector) -> Result<()> {
        self.equations.residual(x, self.drive, &[], residual)?;
        rate.map_or(Ok(()), |rate| self.equations.add_acceleration(rate, residual))
    }

    fn linearise(&mut self, x: &Vector, shift: f64) -> Result<()> {
        let state = self.equations.state(x, self.drive)?;
        // The types that are built on a wind get no balanced steps.
        if let Some(balance) = &mut self.balance {
            return balance.linearise(&self.equations, state, shift);
        }
        self.equations.linearise(Linearisation::exact(&state, shift), self.equations.jacobian.raw())?;
        self.renew_wind(state, shift)
    }

    fn jacobian(&self) -> &AijMatrix {
        &self.equations.jacobian
    }

    fn scaling(&self) -> Option<&[Vector; 2]> {
        self.balance.as_ref().map(|balance| &balance.scaling)
    }
}
