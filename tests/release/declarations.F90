! Every released name of the Fortran module, used with its released arguments. It is compiled, and calls nothing.
#include <petsc/finclude/petscksp.h>
module released
  use, intrinsic :: iso_c_binding
  use petscksp
  use plmm
  implicit none
contains
  subroutine without_petsc(h, callback, indices, reals, results, number, text, codes)
    type(c_ptr) :: h
    procedure(plmm_modified_jacobian) :: callback
    integer(c_int32_t) :: indices(:), number
    real(c_double) :: reals(:), results(:)
    character(:), allocatable :: text
    integer(c_int) :: codes(14)
    codes(1) = plmm_create(rows=number, row_starts=indices, columns=indices, values=reals, base=1, handle=h)
    codes(2) = plmm_set_option(handle=h, name="text", value="text")
    codes(3) = plmm_set_pressures(handle=h, count=number, rows=indices)
    codes(4) = plmm_set_pore_labels(handle=h, labels=indices)
    codes(5) = plmm_set_stokes_values(handle=h, values=reals)
    codes(6) = plmm_set_modified_jacobian(handle=h, callback=callback, context=c_null_ptr)
    codes(7) = plmm_update_values(handle=h, values=reals)
    codes(8) = plmm_request_rebuild(handle=h)
    codes(9) = plmm_set_up(handle=h)
    codes(10) = plmm_apply(handle=h, rhs=reals, x=results)
    codes(11) = plmm_coarse_solve(handle=h, rhs=reals, x=results)
    codes(12) = plmm_solve(handle=h, rhs=reals, x=results, tolerance=1.0_c_double, max_iterations=1, iterations=number)
    codes(13) = plmm_view(handle=h, lines=text)
    codes(14) = plmm_destroy(handle=h)
    text = plmm_last_error()
    number = callback(count=1, rows=indices, values=results, context=c_null_ptr)
  end subroutine

  subroutine with_petsc(solver, set, matrix, vector, other, number, flag, routine, state, code)
    PC :: solver
    IS :: set
    Mat :: matrix
    Vec :: vector, other
    PetscInt :: number, state
    PetscBool :: flag
    PetscErrorCode :: code
    external :: routine
    call PCShellSetPLMM(pc=solver, ierr=code)
    call PCPLMMRegister(ierr=code)
    call PCPLMMSetOption(pc=solver, name="text", value="text", ierr=code)
    call PCPLMMSetType(pc=solver, name="text", ierr=code)
    call PCPLMMSetSmoothingStages(pc=solver, stages=number, ierr=code)
    call PCPLMMSetFreezeSmoothers(pc=solver, freeze=flag, ierr=code)
    call PCPLMMSetReuseFactors(pc=solver, reuse=flag, ierr=code)
    call PCPLMMSetMaxGridCells(pc=solver, cells=number, ierr=code)
    call PCPLMMSetInertiaFreeDepth(pc=solver, layers=number, ierr=code)
    call PCPLMMSetRedundantCoarseLimit(pc=solver, unknowns=number, ierr=code)
    call PCPLMMSetMemoryLimit(pc=solver, bytes=1.0_c_double, ierr=code)
    call PCPLMMSetPressures(pc=solver, pressures=set, ierr=code)
    call PCPLMMSetPoreLabels(pc=solver, count=number, labels=[number], ierr=code)
    call PCPLMMSetModifiedJacobian(pc=solver, callback=routine, context=state, ierr=code)
    call PCPLMMSetModifiedResidual(pc=solver, callback=routine, context=state, ierr=code)
    call PCPLMMRequestRebuild(pc=solver, ierr=code)
    call PCPLMMCoarseSolve(pc=solver, rhs=vector, x=other, ierr=code)
  end subroutine
end module

program statuses
  use plmm
  implicit none
  if (any([PLMM_OK, PLMM_BAD_INPUT, PLMM_NUMERICAL, PLMM_NOT_CONVERGED, PLMM_OUT_OF_MEMORY, PLMM_CALLBACK_FAILED, &
           PLMM_INTERNAL] /= [0, 1, 2, 3, 4, 5, 6])) error stop "a status has another number"
end program
