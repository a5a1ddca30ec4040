//! The modified Jacobian of the geometric types, from either form of the host's callback.

use super::{
    check,
    handle::{Handle, Window, index_set},
    matrix::HostMatrix,
    ranks::Ranks,
    sys,
};
use crate::{
    Error, Result,
    error::{catch, check_finite},
    parallel::{Collective, Operator},
};
use std::ffi::c_void;

/// The residual is affine, so differences are exact at any step. At this one, a power of two, the constant term
/// cannot swamp an entry, whatever the host's units.
const STEP: f64 = (1u128 << 80) as f64;

/// How far a row of the residual may be from the recovered matrix's product, relative to the row's size.
const LINEARITY_TOLERANCE: f64 = 1e-8;

type Jacobian = dyn FnMut(&[usize], sys::IS, sys::Mat) -> Result<()>;
type Residual = dyn FnMut(&[usize], sys::IS, sys::Vec, sys::Vec) -> Result<()>;

/// Each form is first given this rank's rows that must carry no inertia, as a slice and as an index set.
pub(crate) enum Callback {
    Jacobian(Box<Jacobian>),
    Residual(Box<Residual>),
}

impl Callback {
    pub(super) fn matrix(&mut self, like: &HostMatrix, rows: &[u32], ranks: &Ranks) -> Result<HostMatrix> {
        ranks.meet()?;
        let set = index_set(ranks.petsc(), rows)?;
        let rows = rows.iter().map(|&row| row as usize).collect::<Vec<_>>();
        match self {
            Self::Jacobian(fill) => filled(like, ranks, |matrix| fill(&rows, set.raw(), matrix)),
            Self::Residual(evaluate) => {
                Probe { evaluate: &mut |x, f| evaluate(&rows, set.raw(), x, f), ranks }.recover(like)
            }
        }
    }
}

/// The library assembles, so that a callback need make no collective call and may fail on one rank alone.
fn filled(like: &HostMatrix, ranks: &Ranks, fill: impl FnOnce(sys::Mat) -> Result<()>) -> Result<HostMatrix> {
    // SAFETY: we hold both matrices throughout.
    unsafe {
        let blank = Handle::create(|copy| sys::plmm_shim_blank_copy(like.original.raw(), copy))?;
        fill(blank.raw())?;
        ranks.meet()?;
        check(sys::MatAssemblyBegin(blank.raw(), sys::MAT_FINAL_ASSEMBLY))?;
        check(sys::MatAssemblyEnd(blank.raw(), sys::MAT_FINAL_ASSEMBLY))?;
        HostMatrix::new(blank.raw(), ranks, "modified Jacobian")
    }
}

struct Probe<'a> {
    evaluate: &'a mut dyn FnMut(sys::Vec, sys::Vec) -> Result<()>,
    ranks: &'a Ranks,
}

impl Probe<'_> {
    /// Colours the matrix's own pattern, or a wider one if the wind has turned an upwind stencil off that.
    fn recover(&mut self, like: &HostMatrix) -> Result<HostMatrix> {
        /// Never fails, so that PETSc finishes and frees its work. The ranks remember any failure for afterwards.
        unsafe extern "C" fn call(_: *mut c_void, x: sys::Vec, f: sys::Vec, probe: *mut c_void) -> sys::PetscErrorCode {
            // SAFETY: the shim passes on the probe below, and live vectors.
            unsafe { if (*probe.cast::<Probe>()).residual(x, f).is_ok() { 0 } else { sys::VecZeroEntries(f) } }
        }
        for hops in [1, 2] {
            self.ranks.meet()?;
            let (pattern, probe) = (like.aij.raw(), (&raw mut *self).cast());
            // SAFETY: the probe outlives the call, and the shim returns a new matrix.
            let matrix = unsafe {
                let recovered = Handle::create(|matrix| {
                    sys::plmm_shim_recover_matrix(pattern, hops, STEP, Some(call), probe, matrix)
                })?;
                HostMatrix::new(recovered.raw(), self.ranks, "modified Jacobian")?
            };
            if self.is_reproduced_by(&matrix)? {
                return Ok(matrix);
            }
        }
        Err(Error::Input(
            "the modified residual is not finite and linear in x, or reaches far outside the matrix's pattern: \
             keep the wind fixed while it is evaluated, or use PCPLMMSetModifiedJacobian"
                .into(),
        ))
    }

    fn residual(&mut self, x: sys::Vec, f: sys::Vec) -> Result<()> {
        self.ranks.meet()?;
        // SAFETY: a live vector.
        let outcome = check(unsafe { sys::VecZeroEntries(f) }).and_then(|()| catch(|| (self.evaluate)(x, f)));
        self.ranks.agree(outcome.as_ref().err())
    }

    /// Compares the matrix with the residual in one random direction.
    fn is_reproduced_by(&mut self, matrix: &HostMatrix) -> Result<bool> {
        let length = matrix.owned.len();
        let mut random = fastrand::Rng::with_seed(self.ranks.rank() as u64);
        let x: Vec<_> = (0..length).map(|_| STEP * (2.0 * random.f64() - 1.0)).collect();
        let [zero, mut constant, mut residual, mut product] = [(); 4].map(|()| vec![0.0; length]);
        matrix.multiply(&x, &mut product)?;
        let windows = Window::pair(self.ranks.petsc(), length)?;
        Window::show_pair(&windows, &zero, &mut constant, |x, f| self.residual(x, f))?;
        Window::show_pair(&windows, &x, &mut residual, |x, f| self.residual(x, f))?;
        check_finite("modified residual", &constant)?;
        let rows = matrix.owned_rows()?;
        let matches = (0..length).all(|row| {
            let scale: f64 = rows.entries(row).map(|(_, value)| value.abs()).sum();
            (residual[row] - constant[row] - product[row]).abs() <= LINEARITY_TOLERANCE * STEP * scale
        });
        Ok(!self.ranks.any(!matches)?)
    }
}
