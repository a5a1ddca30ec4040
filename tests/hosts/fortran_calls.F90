! Makes the calls of the Fortran module that the examples do not, and prints the view for the test to read.
#include <petsc/finclude/petscksp.h>
#if PETSC_VERSION_LT(3, 22, 0)
#define PETSC_NULL_INTEGER_ARRAY PETSC_NULL_INTEGER
#endif
module callbacks
  use petscksp
  implicit none
  integer :: evaluations = 0

contains

  subroutine modified_residual(pc, calm, x, f, matrix, ierr)
    PC :: pc
    IS :: calm
    Vec :: x, f
    Mat :: matrix
    PetscErrorCode :: ierr
    evaluations = evaluations + 1
    call MatMult(matrix, x, f, ierr)
  end subroutine
end module

program calls
  use callbacks
  use disk_pack
  use plmm
  implicit none
  PetscInt, parameter :: unknowns = rows, per_row = 7, two = 2, three = 3, many = 5000, cells = rows/3
  PetscInt :: row, column, labels(rows)
  PetscScalar :: flow_rate
  PetscErrorCode :: ierr
  Mat, target :: matrix
  Vec :: rhs, x
  IS :: pressures
  PC :: pc
  type(equation) :: e
  integer :: k

  PetscCallA(PetscInitialize(ierr))
  PetscCallA(MatCreateSeqAIJ(PETSC_COMM_SELF, unknowns, unknowns, per_row, PETSC_NULL_INTEGER_ARRAY, matrix, ierr))
  PetscCallA(MatCreateVecs(matrix, x, rhs, ierr))
  do row = 0, unknowns - 1
    e = equation_of(int(row) + 1, 0d0)
    do k = 1, e%count
      column = e%columns(k) - 1
      PetscCallA(MatSetValue(matrix, row, column, e%values(k), ADD_VALUES, ierr))
    end do
    PetscCallA(VecSetValue(rhs, row, e%rhs, INSERT_VALUES, ierr))
    labels(row + 1) = (mod(row/3, 65) + 8)/16
  end do
  PetscCallA(MatAssemblyBegin(matrix, MAT_FINAL_ASSEMBLY, ierr))
  PetscCallA(MatAssemblyEnd(matrix, MAT_FINAL_ASSEMBLY, ierr))
  PetscCallA(ISCreateStride(PETSC_COMM_SELF, cells, two, three, pressures, ierr))

  PetscCallA(PCPLMMRegister(ierr))
  PetscCallA(PCCreate(PETSC_COMM_SELF, pc, ierr))
  PetscCallA(PCSetType(pc, "plmm", ierr))
  PetscCallA(PCSetOperators(pc, matrix, matrix, ierr))
  PetscCallA(PCPLMMSetType(pc, "gplmm", ierr))
  PetscCallA(PCPLMMSetThreads(pc, two, ierr))
  PetscCallA(PCPLMMSetSmoothingStages(pc, three, ierr))
  PetscCallA(PCPLMMSetFreezeSmoothers(pc, PETSC_TRUE, ierr))
  PetscCallA(PCPLMMSetReuseFactors(pc, PETSC_FALSE, ierr))
  PetscCallA(PCPLMMSetDualWidth(pc, three, ierr))
  PetscCallA(PCPLMMSetMaxGridCells(pc, many, ierr))
  PetscCallA(PCPLMMSetInertiaFreeDepth(pc, three, ierr))
  PetscCallA(PCPLMMSetRedundantCoarseLimit(pc, many, ierr))
  PetscCallA(PCPLMMSetCoarseOnly(pc, PETSC_FALSE, ierr))
  PetscCallA(PCPLMMSetMemoryLimit(pc, 1d9, ierr))
  PetscCallA(PCPLMMSetPressures(pc, pressures, ierr))
  PetscCallA(PCPLMMSetPoreLabels(pc, unknowns, labels, ierr))
  PetscCallA(PCPLMMSetStokesMatrix(pc, matrix, ierr))
  PetscCallA(PCPLMMSetModifiedResidual(pc, modified_residual, matrix, ierr))
  PetscCallA(PCPLMMRequestRebuild(pc, ierr))
  PetscCallA(PCPLMMCoarseSolve(pc, rhs, x, ierr))
  PetscCallA(VecDot(rhs, x, flow_rate, ierr))
  PetscCallA(PCView(pc, PETSC_VIEWER_STDOUT_SELF, ierr))

  call PCPLMMSetOption(pc, "type", "none", ierr)
  if (ierr == 0) error stop "an unknown type was accepted"
  print "('flow rate ', g0.9, ', evaluations ', i0, /, a)", flow_rate, evaluations, plmm_last_error()
  PetscCallA(PCDestroy(pc, ierr))
  PetscCallA(PetscFinalize(ierr))
end program
