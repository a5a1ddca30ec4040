! Solves disk_pack.f90 with PETSc, on any number of ranks.
! Try -pc_plmm_type gplmm, and -pc_type lu.
#include <petsc/finclude/petscksp.h>
#if PETSC_VERSION_LT(3, 22, 0)
#define PETSC_NULL_INTEGER_ARRAY PETSC_NULL_INTEGER
#endif
module assembly
  use petscksp
  use disk_pack
  implicit none

contains

  subroutine add_row(matrix, row, wind)
    Mat :: matrix
    PetscInt, intent(in) :: row
    PetscReal, intent(in) :: wind
    PetscInt :: column
    PetscErrorCode :: ierr
    type(equation) :: e
    integer :: k

    ! PLMM needs no stored diagonal, but PETSc's LU does.
    call MatSetValue(matrix, row, row, 0d0, ADD_VALUES, ierr); call check(ierr)
    e = equation_of(int(row) + 1, wind)
    do k = 1, e%count
      column = e%columns(k) - 1
      call MatSetValue(matrix, row, column, e%values(k), ADD_VALUES, ierr); call check(ierr)
    end do
  end subroutine

  ! gPLMM's callback: the same matrix, with no wind in the calm rows.
  subroutine modified_jacobian(pc, calm, jacobian, wind, ierr)
    PC :: pc
    IS :: calm
    Mat :: jacobian
    PetscReal :: wind
    PetscErrorCode :: ierr
    PetscInt :: first, last, row, place

    call MatGetOwnershipRange(jacobian, first, last, ierr); call check(ierr)
    do row = first, last - 1
      call ISLocate(calm, row, place, ierr); call check(ierr)
      call add_row(jacobian, row, merge(wind, 0d0, place < 0))
    end do
  end subroutine

  subroutine check(ierr)
    PetscErrorCode, intent(in) :: ierr
    if (ierr /= 0) error stop "a PETSc call failed"
  end subroutine
end module

program petsc_host
  use assembly
  use plmm
  implicit none
  PetscInt, parameter :: unknowns = rows, per_row = 7, decide = -1, most_iterations = 200
  PetscReal, target :: wind = 1
  PetscInt :: first, last, row, iterations
  PetscScalar :: flow_rate
  PetscErrorCode :: ierr
  Mat :: matrix
  Vec :: rhs, x
  KSP :: ksp
  PC :: pc
  type(equation) :: e

  call PetscInitialize(ierr); call check(ierr)
  call MatCreateAIJ(PETSC_COMM_WORLD, decide, decide, unknowns, unknowns, per_row, PETSC_NULL_INTEGER_ARRAY, &
                    per_row, PETSC_NULL_INTEGER_ARRAY, matrix, ierr); call check(ierr)
  call MatCreateVecs(matrix, x, rhs, ierr); call check(ierr)
  call MatGetOwnershipRange(matrix, first, last, ierr); call check(ierr)
  do row = first, last - 1
    call add_row(matrix, row, wind)
    e = equation_of(int(row) + 1, wind)
    call VecSetValue(rhs, row, e%rhs, INSERT_VALUES, ierr); call check(ierr)
  end do
  call MatAssemblyBegin(matrix, MAT_FINAL_ASSEMBLY, ierr); call check(ierr)
  call MatAssemblyEnd(matrix, MAT_FINAL_ASSEMBLY, ierr); call check(ierr)
  call VecAssemblyBegin(rhs, ierr); call check(ierr)
  call VecAssemblyEnd(rhs, ierr); call check(ierr)

  call KSPCreate(PETSC_COMM_WORLD, ksp, ierr); call check(ierr)
  call KSPSetOperators(ksp, matrix, matrix, ierr); call check(ierr)
  call KSPSetPCSide(ksp, PC_RIGHT, ierr); call check(ierr)
  call KSPSetTolerances(ksp, 1d-10, 0d0, 1d5, most_iterations, ierr); call check(ierr)
  call KSPSetErrorIfNotConverged(ksp, PETSC_TRUE, ierr); call check(ierr)
  call KSPGetPC(ksp, pc, ierr); call check(ierr)

  call PCShellSetPLMM(pc, ierr); call check(ierr)
  call PCPLMMSetModifiedJacobian(pc, modified_jacobian, wind, ierr); call check(ierr)

  call KSPSetFromOptions(ksp, ierr); call check(ierr)
  call KSPSolve(ksp, rhs, x, ierr); call check(ierr)
  call KSPGetIterationNumber(ksp, iterations, ierr); call check(ierr)
  call VecDot(rhs, x, flow_rate, ierr); call check(ierr)
  if (first == 0) print "('flow rate ', g0.9, ', iterations ', i0)", flow_rate, iterations

  call KSPDestroy(ksp, ierr); call check(ierr)
  call VecDestroy(x, ierr); call check(ierr)
  call VecDestroy(rhs, ierr); call check(ierr)
  call MatDestroy(matrix, ierr); call check(ierr)
  call PetscFinalize(ierr)
end program
