//! Attaches PLMM to a raw PETSc `PC`, and solves the matrix and right-hand side in a PETSc binary file.
//!
//! `PETSC_OPTIONS="-ksp_monitor" cargo run --release --example petsc FILE`
//!
//! The few declarations below stand in for whichever binding of PETSc a program uses.

use mpi::{ffi::MPI_Comm, raw::AsRaw, topology::SimpleCommunicator};
use plmm::{Error, Options, Result, petsc::Preconditioner};
use std::{
    ffi::{CString, c_char, c_int, c_void},
    ptr::null_mut,
};

type Object = *mut c_void;

unsafe extern "C" {
    fn PetscInitializeNoArguments() -> c_int;
    fn PetscFinalize() -> c_int;
    fn PetscObjectDestroy(object: &mut Object) -> c_int;
    fn PetscViewerBinaryOpen(comm: MPI_Comm, name: *const c_char, mode: c_int, viewer: &mut Object) -> c_int;
    fn MatCreate(comm: MPI_Comm, matrix: &mut Object) -> c_int;
    fn MatLoad(matrix: Object, viewer: Object) -> c_int;
    fn MatCreateVecs(matrix: Object, right: &mut Object, left: &mut Object) -> c_int;
    fn VecLoad(vector: Object, viewer: Object) -> c_int;
    fn VecDot(a: Object, b: Object, product: &mut f64) -> c_int;
    fn KSPCreate(comm: MPI_Comm, ksp: &mut Object) -> c_int;
    fn KSPSetOperators(ksp: Object, amat: Object, pmat: Object) -> c_int;
    fn KSPSetErrorIfNotConverged(ksp: Object, flag: c_int) -> c_int;
    fn KSPGetPC(ksp: Object, pc: &mut Object) -> c_int;
    fn KSPSetFromOptions(ksp: Object) -> c_int;
    fn KSPSolve(ksp: Object, rhs: Object, x: Object) -> c_int;
}

fn check(code: c_int) -> Result<()> {
    if code == 0 { Ok(()) } else { Err(Error::Host(format!("PETSc returned error code {code}"))) }
}

/// Returns the solution's product with the right-hand side. `configure` may set more on the preconditioner.
pub fn solve(file: &str, configure: impl FnOnce(Preconditioner) -> Result<()>) -> Result<f64> {
    let file = CString::new(file).map_err(|error| Error::Input(error.to_string()))?;
    let [mut viewer, mut matrix, mut rhs, mut x, mut ksp, mut pc] = [null_mut(); 6];
    let mut product = 0.0;
    // SAFETY: each object is created before it is used, and destroyed once, before PETSc ends.
    unsafe {
        check(PetscInitializeNoArguments())?;
        let world = SimpleCommunicator::world().as_raw();
        check(PetscViewerBinaryOpen(world, file.as_ptr(), 0, &mut viewer))?;
        check(MatCreate(world, &mut matrix))?;
        check(MatLoad(matrix, viewer))?;
        check(MatCreateVecs(matrix, &mut x, &mut rhs))?;
        check(VecLoad(rhs, viewer))?;
        check(KSPCreate(world, &mut ksp))?;
        check(KSPSetOperators(ksp, matrix, matrix))?;
        check(KSPSetErrorIfNotConverged(ksp, 1))?;
        check(KSPGetPC(ksp, &mut pc))?;

        configure(Preconditioner::attach(pc, Options::default())?)?;

        check(KSPSetFromOptions(ksp))?;
        let solved = check(KSPSolve(ksp, rhs, x)).and_then(|()| check(VecDot(rhs, x, &mut product)));
        for object in [&mut ksp, &mut x, &mut rhs, &mut matrix, &mut viewer] {
            check(PetscObjectDestroy(object))?;
        }
        check(PetscFinalize())?;
        solved.map(|()| product)
    }
}

fn main() -> Result<()> {
    let file = std::env::args().nth(1).ok_or_else(|| Error::Input("give a PETSc binary file".into()))?;
    println!("b·x = {}", solve(&file, |_| Ok(()))?);
    Ok(())
}
