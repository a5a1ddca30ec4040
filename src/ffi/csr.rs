//! The entry points of `plmm.h`, which `make header` generates from this file.
//!
//! Each is unsafe in the same way: its pointers are null or valid, and its arrays are as long as it is told.

use crate::{
    Error, Options, Result,
    csr::{CsrMatrix, Pattern, Preconditioner},
    engine::settings,
    error::catch,
    foreign::{array, array_mut, c_text, last_message, null, record_error, text, without_traps},
};
use std::{
    cell::{RefCell, RefMut},
    ffi::{CString, c_char, c_int, c_void},
    rc::Rc,
};

/// A preconditioner, with its own copy of the matrix. Use it from one thread at a time.
pub struct Plmm(RefCell<HandleState>);

struct HandleState {
    preconditioner: Preconditioner,
    base: usize,
    view: CString,
}

/// The outcome of a call. After any but `PLMM_OK`, `plmm_last_error` gives the cause.
#[repr(C)]
#[expect(clippy::enum_variant_names, reason = "C has one namespace")]
pub enum PlmmStatus {
    /// Done.
    PlmmOk = 0,
    /// An argument, option or matrix cannot be used.
    PlmmBadInput = 1,
    /// A value is not finite, or a factorisation broke down.
    PlmmNumerical = 2,
    /// `plmm_solve` stopped short of its tolerance.
    PlmmNotConverged = 3,
    /// The factors do not fit in memory.
    PlmmOutOfMemory = 4,
    /// The host's callback failed.
    PlmmCallbackFailed = 5,
    /// A fault in the library.
    PlmmInternal = 6,
}

/// Sets `values`, which come zeroed and are laid out like the matrix's, to the Jacobian of the residual linearised
/// on a fixed wind, with no inertia in the `count` ascending `rows`. Returns 0 on success.
pub type PlmmModifiedJacobian =
    Option<unsafe extern "C" fn(count: i32, rows: *const i32, values: *mut f64, context: *mut c_void) -> c_int>;

/// Copies a square matrix in compressed rows, whose indices count from `base`, 0 or 1. Columns may come in any order,
/// and repeated ones add up. All later row numbers count from `base` too. Nothing is built yet.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plmm_create(
    rows: i32,
    row_starts: *const i32,
    columns: *const i32,
    values: *const f64,
    base: i32,
    plmm: *mut *mut Plmm,
) -> PlmmStatus {
    // SAFETY: the contract at the top of this file.
    status(|| unsafe {
        let plmm = plmm.as_mut().ok_or_else(|| null("the place for the handle"))?;
        let base = usize::try_from(base).ok().filter(|&base| base <= 1).ok_or_else(|| bad("the index base", base))?;
        let rows = count(rows, "the number of rows")?;
        let starts = array(row_starts, rows + 1, "row_starts")?;
        // The arrays' length is trusted only once the starts are seen to fit the base.
        if starts[0] as usize != base {
            return Err(Error::Input(format!("the first row starts at {}, but the index base is {base}", starts[0])));
        }
        let entries = count(starts[rows].saturating_sub(starts[0]), "the number of entries")?;
        let pattern = Rc::new(Pattern::new(starts, array(columns, entries, "columns")?, base)?);
        let preconditioner = Preconditioner::of(matrix(pattern, values)?, Options::default());
        *plmm =
            Box::into_raw(Box::new(Plmm(RefCell::new(HandleState { preconditioner, base, view: CString::default() }))));
        Ok(())
    })
}

/// Frees the preconditioner. Null is ignored.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plmm_destroy(plmm: *mut Plmm) -> PlmmStatus {
    // SAFETY: the handle came from `plmm_create`, and is seen not to be in use.
    status(|| unsafe {
        if !plmm.is_null() {
            drop(state(plmm)?);
            drop(Box::from_raw(plmm));
        }
        Ok(())
    })
}

/// Sets an option by name, as in `plmm_set_option(plmm, "type", "gplmm")` or `plmm_set_option(plmm, "threads", "4")`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plmm_set_option(plmm: *mut Plmm, name: *const c_char, value: *const c_char) -> PlmmStatus {
    // SAFETY: the contract at the top of this file.
    status(|| unsafe {
        let preconditioner = &mut state(plmm)?.preconditioner;
        let mut options = preconditioner.options().clone();
        settings::set(&mut options, text(name, "the option's name")?, text(value, "the option's value")?)?;
        preconditioner.set_options(options);
        Ok(())
    })
}

/// Names the pressure rows, for a matrix in which they cannot be recognised.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plmm_set_pressures(plmm: *mut Plmm, count: i32, rows: *const i32) -> PlmmStatus {
    // SAFETY: the contract at the top of this file.
    status(|| unsafe {
        let mut state = state(plmm)?;
        let (base, size) = (state.base, state.preconditioner.size());
        let place = |&row: &i32| (row as usize).checked_sub(base).filter(|&place| place < size).ok_or(row);
        let rows = array(rows, self::count(count, "the number of pressures")?, "rows")?.iter().map(place);
        let rows: Vec<_> = rows.map(|row| row.map_err(|row| bad("a pressure's row", row))).collect::<Result<_>>()?;
        state.preconditioner.set_pressures(&rows)
    })
}

/// Replaces the watershed by the host's own pores: one label per row, read only on pressure rows, and there from 0.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plmm_set_pore_labels(plmm: *mut Plmm, labels: *const i32) -> PlmmStatus {
    // SAFETY: the contract at the top of this file.
    status(|| unsafe {
        let preconditioner = &mut state(plmm)?.preconditioner;
        preconditioner.set_pore_labels(&super::pore_labels(array(labels, preconditioner.size(), "labels")?))
    })
}

/// Copies the values, laid out like the matrix's, at which the `_s` types freeze their coarse level.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plmm_set_stokes_values(plmm: *mut Plmm, values: *const f64) -> PlmmStatus {
    // SAFETY: the contract at the top of this file.
    status(|| unsafe {
        let preconditioner = &mut state(plmm)?.preconditioner;
        preconditioner.set_stokes(matrix(preconditioner.pattern(), values)?)
    })
}

/// Gives the types `gplmm` and `gpnm` their matrix. `callback` runs, with `context`, when the coarse level is built.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plmm_set_modified_jacobian(
    plmm: *mut Plmm,
    callback: PlmmModifiedJacobian,
    context: *mut c_void,
) -> PlmmStatus {
    // SAFETY: the contract at the top of this file; the callback gets arrays of the promised lengths.
    status(|| unsafe {
        let mut state = state(plmm)?;
        let callback = callback.ok_or_else(|| null("the callback"))?;
        let (pattern, base) = (state.preconditioner.pattern(), state.base);
        state.preconditioner.set_callback(move |rows| {
            let rows: Vec<_> = rows.iter().map(|row| (row + base) as i32).collect();
            let mut values = vec![0.0; pattern.given_entries()];
            super::callback_outcome(callback(rows.len() as i32, rows.as_ptr(), values.as_mut_ptr(), context))?;
            CsrMatrix::new(Rc::clone(&pattern), &values)
        });
        Ok(())
    })
}

/// Copies new values for the same pattern. The decomposition and the orderings are kept.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plmm_update_values(plmm: *mut Plmm, values: *const f64) -> PlmmStatus {
    // SAFETY: the contract at the top of this file.
    status(|| unsafe {
        let preconditioner = &mut state(plmm)?.preconditioner;
        preconditioner.replace(matrix(preconditioner.pattern(), values)?)
    })
}

/// Rebuilds the coarse level and the smoothers at the next use, whatever the type's rule.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plmm_request_rebuild(plmm: *mut Plmm) -> PlmmStatus {
    // SAFETY: the contract at the top of this file.
    status(|| unsafe { state(plmm) }.map(|mut state| state.preconditioner.request_rebuild()))
}

/// Builds now what the next use would.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plmm_set_up(plmm: *mut Plmm) -> PlmmStatus {
    // SAFETY: the contract at the top of this file.
    status(|| unsafe { state(plmm) }?.preconditioner.set_up())
}

/// Sets `x` to the preconditioner applied to `residual`. The two may be the same array.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plmm_apply(plmm: *mut Plmm, residual: *const f64, x: *mut f64) -> PlmmStatus {
    // SAFETY: the contract at the top of this file.
    status(|| unsafe { with_vectors(plmm, residual, x, Preconditioner::apply) })
}

/// Sets `x` to the coarse approximate solution for `rhs`, on the fine grid.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plmm_coarse_solve(plmm: *mut Plmm, rhs: *const f64, x: *mut f64) -> PlmmStatus {
    // SAFETY: the contract at the top of this file.
    status(|| unsafe { with_vectors(plmm, rhs, x, Preconditioner::coarse_solve) })
}

/// Runs right-preconditioned GMRES(100) from the guess in `x`, until the true residual is within `tolerance` of the
/// right-hand side. `iterations` may be null. If it fails, `x` is left as it was.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plmm_solve(
    plmm: *mut Plmm,
    rhs: *const f64,
    x: *mut f64,
    tolerance: f64,
    max_iterations: i32,
    iterations: *mut i32,
) -> PlmmStatus {
    // SAFETY: the contract at the top of this file.
    status(|| unsafe {
        let limit = count(max_iterations, "the iteration limit")?;
        let convergence = with_vectors(plmm, rhs, x, |plmm, rhs, x| plmm.solve(rhs, x, tolerance, limit))?;
        if let Some(iterations) = iterations.as_mut() {
            *iterations = convergence.iterations as i32;
        }
        Ok(())
    })
}

/// Points `lines` at a description of what was built, valid until the next `plmm_view` or `plmm_destroy`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plmm_view(plmm: *mut Plmm, lines: *mut *const c_char) -> PlmmStatus {
    // SAFETY: the contract at the top of this file.
    status(|| unsafe {
        let (mut state, lines) = (state(plmm)?, lines.as_mut().ok_or_else(|| null("the place for the view"))?);
        state.view = c_text(&state.preconditioner.to_string());
        *lines = state.view.as_ptr();
        Ok(())
    })
}

/// The message of the last call that failed on this thread, valid until the next one fails. Never null.
#[unsafe(no_mangle)]
pub extern "C" fn plmm_last_error() -> *const c_char {
    last_message()
}

fn status(work: impl FnOnce() -> Result<()>) -> PlmmStatus {
    match without_traps(|| catch(work)).inspect_err(record_error) {
        Ok(()) => PlmmStatus::PlmmOk,
        Err(Error::Input(_)) => PlmmStatus::PlmmBadInput,
        Err(Error::Numerical(_)) => PlmmStatus::PlmmNumerical,
        Err(Error::NotConverged(_)) => PlmmStatus::PlmmNotConverged,
        Err(Error::Memory(_)) => PlmmStatus::PlmmOutOfMemory,
        Err(Error::Host(_)) => PlmmStatus::PlmmCallbackFailed,
        Err(Error::Internal(_)) => PlmmStatus::PlmmInternal,
    }
}

fn bad(name: &str, value: i32) -> Error {
    Error::Input(format!("{name} is {value}, which is out of range"))
}

fn count(value: i32, name: &str) -> Result<usize> {
    usize::try_from(value).map_err(|_| bad(name, value))
}

unsafe fn state<'a>(plmm: *mut Plmm) -> Result<RefMut<'a, HandleState>> {
    // SAFETY: the contract at the top of this file.
    let plmm = unsafe { plmm.as_ref() }.ok_or_else(|| null("the handle"))?;
    plmm.0.try_borrow_mut().map_err(|_| Error::Input("a callback must not use the handle that called it".into()))
}

unsafe fn matrix(pattern: Rc<Pattern>, values: *const f64) -> Result<CsrMatrix> {
    // SAFETY: the contract at the top of this file.
    let values = unsafe { array(values, pattern.given_entries(), "values") }?;
    CsrMatrix::new(pattern, values)
}

unsafe fn with_vectors<T>(
    plmm: *mut Plmm,
    input: *const f64,
    output: *mut f64,
    work: impl FnOnce(&mut Preconditioner, &[f64], &mut [f64]) -> Result<T>,
) -> Result<T> {
    // SAFETY: the contract at the top of this file; an input that overlaps the output is copied first.
    unsafe {
        let preconditioner = &mut state(plmm)?.preconditioner;
        let size = preconditioner.size();
        let overlaps = input.addr().abs_diff(output.addr()) < size * size_of::<f64>();
        let input = array(input, size, "the right-hand side")?;
        let copy = overlaps.then(|| input.to_vec());
        work(preconditioner, copy.as_deref().unwrap_or(input), array_mut(output, size, "the solution")?)
    }
}
