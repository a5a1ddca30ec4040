//! The modified Jacobian of the geometric types, from either form of the host's callback.

use super::{
    check,
    handle::{Handle, Windows, index_set},
    matrix::Matrix,
    ranks::Ranks,
    sys,
};
use crate::{
    Error, Result,
    ffi::barrier,
    parallel::{Collective, Operator},
};
use std::ffi::c_void;

/// The residual is affine, so differences are exact at any step. At this one, a power of two, the constant term
/// cannot swamp an entry, whatever the host's units.
const STEP: f64 = (1u128 << 80) as f64;

/// This rank's rows that must carry no inertia.
pub(crate) struct InertiaFree {
    pub rows: Vec<usize>,
    set: Handle<sys::_p_IS>,
}

impl InertiaFree {
    pub fn index_set(&self) -> sys::IS {
        self.set.raw()
    }
}

type Jacobian = dyn FnMut(&InertiaFree, sys::Mat) -> Result<()>;
type Residual = dyn FnMut(&InertiaFree, sys::Vec, sys::Vec) -> Result<()>;

pub(super) enum Callback {
    Jacobian(Box<Jacobian>),
    Residual(Box<Residual>),
}

impl Callback {
    pub fn matrix(&mut self, like: &Matrix, rows: &[u32], ranks: &Ranks) -> Result<Matrix> {
        ranks.meet()?;
        let set = index_set(ranks.petsc(), rows)?;
        let rows = InertiaFree { rows: rows.iter().map(|&row| row as usize).collect(), set };
        match self {
            Self::Jacobian(fill) => filled(like, ranks, |matrix| fill(&rows, matrix)),
            Self::Residual(evaluate) => Probe { evaluate: &mut |x, f| evaluate(&rows, x, f), ranks }.recover(like),
        }
    }
}

/// The library assembles, so that a callback need make no collective call and may fail on one rank alone.
fn filled(like: &Matrix, ranks: &Ranks, fill: impl FnOnce(sys::Mat) -> Result<()>) -> Result<Matrix> {
    // SAFETY: we hold both matrices throughout.
    unsafe {
        let blank = Handle::create(|copy| sys::plmm_shim_blank_copy(like.original.raw(), copy))?;
        fill(blank.raw())?;
        ranks.meet()?;
        check(sys::MatAssemblyBegin(blank.raw(), sys::MAT_FINAL_ASSEMBLY))?;
        check(sys::MatAssemblyEnd(blank.raw(), sys::MAT_FINAL_ASSEMBLY))?;
        Matrix::new(blank.raw(), ranks, "modified Jacobian")
    }
}

struct Probe<'a> {
    evaluate: &'a mut dyn FnMut(sys::Vec, sys::Vec) -> Result<()>,
    ranks: &'a Ranks,
}

impl Probe<'_> {
    /// Colours the matrix's own pattern, or a wider one if the wind has turned an upwind stencil off that.
    fn recover(&mut self, like: &Matrix) -> Result<Matrix> {
        /// After a failure, which the ranks remember, this does nothing, and PETSc finishes and frees its work.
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
                Matrix::new(recovered.raw(), self.ranks, "modified Jacobian")?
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
        let outcome = check(unsafe { sys::VecZeroEntries(f) }).and_then(|()| barrier::catch(|| (self.evaluate)(x, f)));
        self.ranks.agree(outcome.as_ref().err())
    }

    /// Compares the matrix with the residual in one random direction.
    fn is_reproduced_by(&mut self, matrix: &Matrix) -> Result<bool> {
        let length = matrix.owned.len();
        let mut random = fastrand::Rng::with_seed(self.ranks.rank() as u64);
        let x: Vec<_> = (0..length).map(|_| STEP * (2.0 * random.f64() - 1.0)).collect();
        let [zero, mut constant, mut residual, mut product] = [(); 4].map(|()| vec![0.0; length]);
        matrix.multiply(&x, &mut product)?;
        let windows = Windows::new(self.ranks.petsc(), length)?;
        windows.show(&zero, &mut constant, |x, f| self.residual(x, f))?;
        windows.show(&x, &mut residual, |x, f| self.residual(x, f))?;
        let rows = matrix.owned_rows()?;
        let matches = rows.starts.windows(2).enumerate().all(|(row, ends)| {
            let scale: f64 = rows.values[ends[0] as usize..ends[1] as usize].iter().map(|value| value.abs()).sum();
            (residual[row] - constant[row] - product[row]).abs() <= 1e-8 * STEP * scale
        });
        Ok(!self.ranks.any(!matches)?)
    }
}
