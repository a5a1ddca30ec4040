//! The preconditioner without PETSc, on one process's [`sprs`] matrices.
//!
//! ```
//! use plmm::{Options, csr::Preconditioner};
//!
//! // One cell between two faces: unknowns u, u, p, with a unit pressure on the first face.
//! let matrix = sprs::CsMat::new((3, 3), vec![0, 2, 4, 6], vec![0, 2, 1, 2, 0, 1], vec![2.0, 1.0, 2.0, -1.0, 1.0, -1.0]);
//! let mut x = [0.0; 3];
//! Preconditioner::new(matrix.view(), Options::default())?.solve(&[1.0, 0.0, 0.0], &mut x, 1e-9, 100)?;
//! assert!((x[0] - 0.25).abs() < 1e-9 && (x[2] - 0.5).abs() < 1e-9);
//! # Ok::<(), plmm::Error>(())
//! ```

mod matrix;

pub use crate::linalg::gmres::Convergence;
pub(crate) use matrix::{CsrMatrix, Pattern};

use crate::{
    Error, Options, Result,
    engine::{Engine, Progress, settings},
    error::check_finite,
    linalg::gmres,
    methods::Host,
    parallel::{Operator, Serial},
    saddle::Hints,
};
use sprs::{CsMat, CsMatViewI, SpIndex};
use std::{cell::RefCell, fmt, rc::Rc};

type ModifiedJacobian = dyn FnMut(&[usize]) -> Result<CsrMatrix>;

/// PLMM for a copy of a saddle-point matrix. It is built when first used, and `Display` says what was built.
pub struct Preconditioner {
    host: CsrHost,
    options: Options,
    engine: Option<Engine>,
    /// Whether the engine has decomposed the current pattern.
    same_pattern: bool,
    /// Whether it has been set up for the current values.
    ready: bool,
}

struct CsrHost {
    matrix: CsrMatrix,
    stokes: Option<CsrMatrix>,
    pressures: Option<Vec<bool>>,
    pore_labels: Option<Vec<u32>>,
    modified_jacobian: Option<RefCell<Box<ModifiedJacobian>>>,
}

impl Preconditioner {
    /// Copies a square matrix, which may be stored by rows or by columns.
    pub fn new<I: SpIndex, P: SpIndex>(matrix: CsMatViewI<f64, I, P>, options: Options) -> Result<Self> {
        Ok(Self::of(CsrMatrix::from_sprs(matrix)?, options))
    }

    /// Replaces the matrix by one of the same size. If the pattern is the same too, the decomposition is kept.
    pub fn update<I: SpIndex, P: SpIndex>(&mut self, matrix: CsMatViewI<f64, I, P>) -> Result<()> {
        self.replace(CsrMatrix::from_sprs(matrix)?)
    }

    /// The current options.
    pub fn options(&self) -> &Options {
        &self.options
    }

    /// Replaces the options. If they differ, the preconditioner is built afresh when it is next used.
    pub fn set_options(&mut self, options: Options) {
        if options != self.options {
            (self.options, self.engine) = (options, None);
        }
    }

    /// Names the pressure rows, for a matrix in which they cannot be recognised.
    pub fn set_pressures(&mut self, rows: &[usize]) -> Result<()> {
        let mut pressures = vec![false; self.size()];
        for &row in rows {
            let outside = || Error::Input(format!("the pressures include row {row} of only {}", self.size()));
            *pressures.get_mut(row).ok_or_else(outside)? = true;
        }
        (self.host.pressures, self.engine) = (Some(pressures), None);
        Ok(())
    }

    /// Replaces the watershed by the host's own pores: one label per row, read only on pressure rows.
    pub fn set_pore_labels(&mut self, labels: &[u32]) -> Result<()> {
        self.host.check_size("list of pore labels", labels.len())?;
        (self.host.pore_labels, self.engine) = (Some(labels.to_vec()), None);
        Ok(())
    }

    /// Copies the matrix at which the `_s` types freeze their coarse level.
    pub fn set_stokes_matrix<I: SpIndex, P: SpIndex>(&mut self, matrix: CsMatViewI<f64, I, P>) -> Result<()> {
        self.set_stokes(CsrMatrix::from_sprs(matrix)?)
    }

    /// Gives [`Kind::Gplmm`](crate::Kind::Gplmm) and [`Kind::Gpnm`](crate::Kind::Gpnm) their matrix. `assemble` gets
    /// the rows that must carry no inertia, and returns the Jacobian of the residual linearised on a fixed wind.
    pub fn set_modified_jacobian(&mut self, mut assemble: impl FnMut(&[usize]) -> Result<CsMat<f64>> + 'static) {
        self.set_callback(move |rows| CsrMatrix::from_sprs(assemble(rows)?.view()));
    }

    /// Rebuilds the coarse level and the smoothers at the next use, whatever the type's rule.
    pub fn request_rebuild(&mut self) {
        self.engine.iter_mut().for_each(Engine::request_rebuild);
        self.ready = false;
    }

    /// Builds now what the next use would.
    pub fn set_up(&mut self) -> Result<()> {
        self.with_engine(|_, _| Ok(()))
    }

    /// Sets `x` to M⁻¹ `residual`.
    pub fn apply(&mut self, residual: &[f64], x: &mut [f64]) -> Result<()> {
        self.check_vectors(residual, x)?;
        self.with_engine(|engine, host| engine.apply(&host.matrix, residual, x))
    }

    /// Sets `x` to the coarse approximate solution for `rhs`, on the fine grid.
    pub fn coarse_solve(&mut self, rhs: &[f64], x: &mut [f64]) -> Result<()> {
        self.check_vectors(rhs, x)?;
        self.with_engine(|engine, host| engine.coarse_solve(host, rhs, x))
    }

    /// Runs right-preconditioned GMRES(100) from the guess in `x`, until the true residual is within `tolerance` of
    /// the right-hand side. If it fails, `x` is left as it was.
    pub fn solve(&mut self, rhs: &[f64], x: &mut [f64], tolerance: f64, max_iterations: usize) -> Result<Convergence> {
        self.check_vectors(rhs, x)?;
        check_finite("initial guess", x)?;
        if !(tolerance > 0.0 && tolerance.is_finite()) {
            return Err(Error::Input(format!("the tolerance is {tolerance}, and must be positive")));
        }
        self.ready &= !self.engine.as_mut().is_some_and(Engine::begin_solve);
        let mut iterate = x.to_vec();
        let convergence = self.with_engine(|engine, host| {
            let (engine, matrix) = (RefCell::new(engine), &host.matrix);
            let precondition = |r: &[f64], z: &mut [f64]| engine.borrow_mut().apply(matrix, r, z);
            let reconsider = |iterations, reduction| {
                engine.borrow_mut().reconsider(host, Progress { iterations, reduction, target: tolerance }).map(drop)
            };
            gmres::solve(
                |x, y| matrix.multiply(x, y),
                precondition,
                reconsider,
                rhs,
                &mut iterate,
                tolerance,
                max_iterations,
            )
        })?;
        x.copy_from_slice(&iterate);
        Ok(convergence)
    }

    pub(crate) fn of(matrix: CsrMatrix, options: Options) -> Self {
        let host = CsrHost { matrix, stokes: None, pressures: None, pore_labels: None, modified_jacobian: None };
        Self { host, options, engine: None, same_pattern: false, ready: false }
    }

    pub(crate) fn size(&self) -> usize {
        self.host.matrix.size()
    }

    pub(crate) fn pattern(&self) -> Rc<Pattern> {
        Rc::clone(&self.host.matrix.pattern)
    }

    pub(crate) fn replace(&mut self, matrix: CsrMatrix) -> Result<()> {
        self.host.check_size("new matrix", matrix.size())?;
        let [old, new] = [&self.host.matrix.pattern, &matrix.pattern];
        self.same_pattern &= Rc::ptr_eq(old, new) || old == new;
        (self.host.matrix, self.ready) = (matrix, false);
        Ok(())
    }

    pub(crate) fn set_stokes(&mut self, matrix: CsrMatrix) -> Result<()> {
        self.host.check_size("Stokes matrix", matrix.size())?;
        self.host.stokes = Some(matrix);
        self.request_rebuild();
        Ok(())
    }

    pub(crate) fn set_callback(&mut self, assemble: impl FnMut(&[usize]) -> Result<CsrMatrix> + 'static) {
        self.host.modified_jacobian = Some(RefCell::new(Box::new(assemble)));
        if self.options.kind.is_geometric() {
            self.request_rebuild();
        }
    }

    fn check_vectors(&self, input: &[f64], output: &[f64]) -> Result<()> {
        self.host.check_size("right-hand side", input.len())?;
        self.host.check_size("solution", output.len())?;
        check_finite("right-hand side", input)
    }

    /// The engine is taken out meanwhile, so that a failed set-up or a panic drops it and leaves nothing half built.
    fn with_engine<T>(&mut self, work: impl FnOnce(&mut Engine, &CsrHost) -> Result<T>) -> Result<T> {
        let kept = self.engine.take();
        let is_new = kept.is_none();
        let mut engine = kept.map_or_else(|| Engine::new(Rc::new(Serial), self.options.clone()), Ok)?;
        if is_new || !self.ready {
            engine.set_up(&self.host, self.same_pattern && !is_new)?;
            (self.same_pattern, self.ready) = (true, true);
        }
        let outcome = work(&mut engine, &self.host);
        // A change of method that has failed leaves nothing built.
        self.engine = engine.summary().is_some().then_some(engine);
        outcome
    }
}

impl fmt::Display for Preconditioner {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&settings::describe(&self.options, self.engine.as_ref()))
    }
}

impl CsrHost {
    fn check_size(&self, name: &str, rows: usize) -> Result<()> {
        let size = self.matrix.size();
        if rows == size { Ok(()) } else { Err(Error::Input(format!("the {name} has {rows} rows, not {size}"))) }
    }
}

impl Host for CsrHost {
    fn matrix(&self) -> &dyn Operator {
        &self.matrix
    }

    fn hints(&self) -> Hints<'_> {
        Hints { pressures: self.pressures.as_deref(), pore_labels: self.pore_labels.as_deref(), ..Hints::default() }
    }

    fn stokes_matrix(&self) -> Option<&dyn Operator> {
        self.stokes.as_ref().map(|stokes| stokes as _)
    }

    fn modified_jacobian(&self, inertia_free_rows: &[u32]) -> Result<Box<dyn Operator + '_>> {
        let advice = "gplmm and gpnm need the host's modified Jacobian: call plmm_set_modified_jacobian";
        let assemble = self.modified_jacobian.as_ref().ok_or_else(|| Error::Input(advice.into()))?;
        let rows: Vec<_> = inertia_free_rows.iter().map(|&row| row as usize).collect();
        let matrix = assemble.borrow_mut()(&rows)?;
        self.check_size("modified Jacobian", matrix.size())?;
        Ok(Box::new(matrix))
    }
}
