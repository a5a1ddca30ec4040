//! Starting and stopping PETSc, and the errors that pass through it.

use crate::{Error, Result, error::catch, petsc::sys};
use std::{
    cell::RefCell,
    env,
    ffi::{CStr, CString, c_char, c_int, c_void},
    path::Path,
    ptr::null_mut,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
};

/// PETSc's signal handlers would turn a closed pipe or a plain kill into a crash report.
const OWN_OPTION: &str = "-no_signal_handler";

static HAS_STARTED: AtomicBool = AtomicBool::new(false);

/// PETSc and MPI, running. It must outlive every other wrapper, and can be started once in a process.
pub(crate) struct Runtime(());

impl Runtime {
    /// Starts PETSc with `words` as its command line.
    pub fn start(words: &[String]) -> Result<Self> {
        let words = ["plmm", OWN_OPTION].into_iter().chain(words.iter().map(String::as_str));
        // PETSc keeps the pointers for as long as it runs.
        let mut pointers = words.map(|word| c_string(word).map(CString::into_raw)).collect::<Result<Vec<_>>>()?;
        let mut count = pointers.len() as c_int;
        pointers.push(null_mut());
        let mut arguments = pointers.leak().as_mut_ptr();
        call!(PetscInitialize(&mut count, &mut arguments, null_mut(), null_mut()))
            .map_err(|error| Error::Input(format!("PETSc did not start with the words after `--`: {error}")))?;
        let runtime = Self(());
        HAS_STARTED.store(true, Relaxed);
        call!(PetscPushErrorHandler(Some(record), null_mut()))?;
        // Rust code must not run with floating-point traps, which `-fp_trap` has just turned on.
        call!(PetscSetFPTrap(sys::PETSC_FP_TRAP_OFF))?;
        Ok(runtime)
    }

    pub fn has_started() -> bool {
        HAS_STARTED.load(Relaxed)
    }

    /// Whether a start would find options beyond its words: in the environment, or in a file that PETSc always reads.
    pub fn may_find_options() -> bool {
        let in_home = env::var_os("HOME").map(|home| Path::new(&home).join(".petscrc"));
        ["PETSC_OPTIONS", "PETSC_OPTIONS_YAML"].into_iter().any(|name| env::var_os(name).is_some())
            || in_home.into_iter().chain([".petscrc".into(), "petscrc".into()]).any(|file| file.exists())
    }
}

impl Drop for Runtime {
    fn drop(&mut self) {
        let _ = call!(PetscFinalize());
    }
}

/// Whether the user has given PETSc any option: on the command line, in the environment or in a file.
pub(crate) fn has_options() -> Result<bool> {
    let all = get!(PetscOptionsGetAll(null_mut()))?;
    // SAFETY: PETSc made a terminated string, which is ours to free.
    unsafe {
        let has_any = CStr::from_ptr(all).to_string_lossy().split_whitespace().any(|word| word != OWN_OPTION);
        check(sys::plmm_shim_free(all.cast())).map(|()| has_any)
    }
}

pub(super) fn c_string(text: &str) -> Result<CString> {
    CString::new(text).map_err(|_| Error::Input(format!("{text:?} holds a NUL character")))
}

thread_local! {
    /// The first cause of the error that is on its way up through PETSc.
    static CAUSE: RefCell<Option<Error>> = const { RefCell::new(None) };
}

/// Keeps `error` for the [`check`] of the PETSc call that is under way.
fn blame(error: Error) {
    CAUSE.with_borrow_mut(|cause| _ = cause.get_or_insert(error));
}

pub(super) fn check(code: sys::PetscErrorCode) -> Result<()> {
    if code == 0 {
        return Ok(());
    }
    let cause = crate::petsc::errors::take_raised(code).or(CAUSE.take());
    Err(cause.unwrap_or_else(|| Error::Host(format!("PETSc failed with error code {code}"))))
}

/// The context pointer through which [`guarded`] finds `target` again.
pub(super) fn context<T>(target: &mut T) -> *mut c_void {
    std::ptr::from_mut(target).cast()
}

/// Runs a callback's body. An error or a panic goes up through PETSc as a code, and comes out of the outer call whole.
///
/// # Safety
/// `context` came from [`context`] with the same `T`, whose target is alive and not otherwise borrowed.
pub(super) unsafe fn guarded<T>(context: *mut c_void, body: impl FnOnce(&mut T) -> Result<()>) -> sys::PetscErrorCode {
    // SAFETY: the caller's promise.
    let target = unsafe { &mut *context.cast::<T>() };
    match catch(|| body(target)) {
        Ok(()) => 0,
        Err(error) => {
            blame(error);
            sys::PETSC_ERR_USER as sys::PetscErrorCode
        }
    }
}

/// PETSc's error handler: it keeps the message in place of printing a traceback.
unsafe extern "C" fn record(
    _: sys::MPI_Comm,
    _line: c_int,
    _function: *const c_char,
    _file: *const c_char,
    code: sys::PetscErrorCode,
    kind: sys::PetscErrorType,
    message: *const c_char,
    _: *mut c_void,
) -> sys::PetscErrorCode {
    if kind == sys::PETSC_ERROR_INITIAL && !message.is_null() {
        // SAFETY: PETSc passes a terminated string.
        let message = unsafe { CStr::from_ptr(message) }.to_string_lossy().trim().to_owned();
        let is = |codes: &[_]| codes.iter().any(|&known| known as sys::PetscErrorCode == code);
        blame(if is(&[sys::PETSC_ERR_MEM]) {
            Error::Memory(message)
        } else if is(&[sys::PETSC_ERR_ARG_UNKNOWN_TYPE, sys::PETSC_ERR_ARG_OUTOFRANGE, sys::PETSC_ERR_ARG_WRONG]) {
            Error::Input(message)
        } else if is(&[sys::PETSC_ERR_MAT_LU_ZRPVT, sys::PETSC_ERR_FP]) {
            Error::Numerical(message)
        } else {
            Error::Host(message)
        });
    }
    code
}

/// Runs a test on the one thread that may call MPI, with `words` as PETSc's only options.
#[cfg(test)]
pub(crate) fn with_petsc(words: &str, test: impl FnOnce() -> Result<()> + Send + 'static) {
    use std::{panic, sync::LazyLock, sync::mpsc, thread};

    static JOBS: LazyLock<mpsc::Sender<Box<dyn FnOnce() + Send>>> = LazyLock::new(|| {
        let (sender, jobs) = mpsc::channel::<Box<dyn FnOnce() + Send>>();
        thread::spawn(|| {
            let _runtime = Runtime::start(&[]).unwrap();
            jobs.into_iter().for_each(|job| job());
        });
        sender
    });
    let words = c_string(words).unwrap();
    let (sender, outcome) = mpsc::channel();
    let job = move || {
        call!(PetscOptionsClear(null_mut()))?;
        call!(PetscOptionsInsertString(null_mut(), words.as_ptr()))?;
        test()
    };
    JOBS.send(Box::new(move || sender.send(panic::catch_unwind(panic::AssertUnwindSafe(job))).unwrap())).unwrap();
    outcome.recv().unwrap().unwrap_or_else(|panic| panic::resume_unwind(panic)).unwrap();
}
