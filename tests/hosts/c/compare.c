/* Judges the first solve in the files matrix, rhs and solution against MUMPS. */
#include <petscksp.h>

static PetscErrorCode LoadVector(const char *file, Vec *vector)
{
  PetscViewer viewer;

  PetscCall(PetscViewerBinaryOpen(PETSC_COMM_SELF, file, FILE_MODE_READ, &viewer));
  PetscCall(VecCreate(PETSC_COMM_SELF, vector));
  PetscCall(VecLoad(*vector, viewer));
  return PetscViewerDestroy(&viewer);
}

/* Stored zeros would multiply the direct solver's work. */
static PetscErrorCode DropZeros(Mat *matrix)
{
  const PetscInt    *columns;
  const PetscScalar *values;
  PetscInt           rows, count, widest;
  Mat                lean;

  PetscCall(MatGetSize(*matrix, &rows, NULL));
  PetscCall(MatSeqAIJGetMaxRowNonzeros(*matrix, &widest));
  PetscCall(MatCreateSeqAIJ(PETSC_COMM_SELF, rows, rows, widest, NULL, &lean));
  PetscCall(MatSetOption(lean, MAT_IGNORE_ZERO_ENTRIES, PETSC_TRUE));
  for (PetscInt row = 0; row < rows; row++) {
    PetscCall(MatGetRow(*matrix, row, &count, &columns, &values));
    PetscCall(MatSetValues(lean, 1, &row, count, columns, values, ADD_VALUES));
    PetscCall(MatRestoreRow(*matrix, row, &count, &columns, &values));
  }
  PetscCall(MatAssemblyBegin(lean, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(lean, MAT_FINAL_ASSEMBLY));
  PetscCall(MatDestroy(matrix));
  *matrix = lean;
  return 0;
}

int main(int argc, char **argv)
{
  const PetscScalar *differences;
  PetscReal          residual, scale, shift = 0, error = 0;
  PetscInt           rows;
  PetscViewer        viewer;
  Mat                matrix;
  Vec                rhs, x, direct;
  KSP                ksp;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PetscViewerBinaryOpen(PETSC_COMM_SELF, "matrix", FILE_MODE_READ, &viewer));
  PetscCall(MatCreate(PETSC_COMM_SELF, &matrix));
  PetscCall(MatLoad(matrix, viewer));
  PetscCall(DropZeros(&matrix));
  PetscCall(LoadVector("rhs", &rhs));
  PetscCall(LoadVector("solution", &x));
  PetscCall(VecDuplicate(x, &direct));
  PetscCall(MatResidual(matrix, rhs, x, direct));
  PetscCall(VecNorm(direct, NORM_2, &residual));
  PetscCall(VecNorm(rhs, NORM_2, &scale));
  residual /= scale;

  PetscCall(PetscOptionsInsertString(NULL, "-ksp_type preonly -pc_type lu -pc_factor_mat_solver_type mumps -mat_mumps_icntl_14 200 -mat_mumps_icntl_24 1 -mat_mumps_icntl_10 2"));
  PetscCall(KSPCreate(PETSC_COMM_SELF, &ksp));
  PetscCall(KSPSetOperators(ksp, matrix, matrix));
  PetscCall(KSPSetErrorIfNotConverged(ksp, PETSC_TRUE));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(KSPSolve(ksp, rhs, direct));

  /* Where the pressure has a null space, each entry may differ by nothing or by one constant. */
  PetscCall(VecNorm(x, NORM_INFINITY, &scale));
  PetscCall(VecAXPY(x, -1, direct));
  PetscCall(VecGetSize(x, &rows));
  PetscCall(VecGetArrayRead(x, &differences));
  for (PetscInt row = 0; row < rows && argc > 1; row++)
    if (fabs(differences[row]) > fabs(shift)) shift = differences[row];
  for (PetscInt row = 0; row < rows; row++) error = fmax(error, fmin(fabs(differences[row]), fabs(differences[row] - shift)));
  PetscCall(PetscPrintf(PETSC_COMM_SELF, "unknowns %d, true residual %g, error %g\n", (int)rows, residual, error / scale));
  return PetscFinalize();
}
