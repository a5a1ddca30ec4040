/* Flow past a grain on -cells along each of -dimensions axes, by collocated volumes or, in 2D, by -elements. The momentum
   block is the same for each component, unless -uneven changes it in one row. */
#include <petscksp.h>
#include <plmm_petsc.h>

typedef struct {
  PetscInt dimensions, cells;
} Box;

static PetscInt Stride(Box box, PetscInt axis)
{
  return PetscPowInt(box.cells, axis);
}

/* The cell a step along an axis, or -1 beyond the box. */
static PetscInt Next(Box box, PetscInt cell, PetscInt axis, PetscInt step)
{
  const PetscInt at = cell / Stride(box, axis) % box.cells + step;

  return at < 0 || at >= box.cells ? -1 : cell + step * Stride(box, axis);
}

static PetscBool IsInGrain(Box box, PetscInt cell)
{
  PetscReal square = 0;

  for (PetscInt axis = 0; axis < box.dimensions; axis++) square += PetscSqr(cell / Stride(box, axis) % box.cells - 0.45 * box.cells);
  return square < PetscSqr(0.25 * box.cells) ? PETSC_TRUE : PETSC_FALSE;
}

/* Diffusion with a wind along x, central differences for the gradient, and a compact stabilisation. The ends are open. */
static PetscErrorCode AddCell(Box box, PetscInt cell, Mat matrix)
{
  const PetscInt fields = box.dimensions + 1, first = fields * cell, pressure = first + box.dimensions;

  for (PetscInt axis = 0; axis < box.dimensions; axis++) {
    for (PetscInt step = -1; step <= 1; step += 2) {
      const PetscInt  next = Next(box, cell, axis, step), other = fields * next;
      const PetscReal weight = axis == 0 && step < 0 ? 1.2 : 1;

      for (PetscInt k = 0; k < box.dimensions; k++) {
        PetscCall(MatSetValue(matrix, first + k, first + k, weight + (IsInGrain(box, cell) ? 10 : 0), ADD_VALUES));
        if (next >= 0) PetscCall(MatSetValue(matrix, first + k, other + k, -weight, ADD_VALUES));
      }
      if (next < 0 && axis == 0) continue;
      const PetscInt across = next < 0 ? pressure : other + box.dimensions;

      PetscCall(MatSetValue(matrix, first + axis, across, 0.5 * step, ADD_VALUES));
      PetscCall(MatSetValue(matrix, across, first + axis, 0.5 * step, ADD_VALUES));
      PetscCall(MatSetValue(matrix, pressure, pressure, -0.05, ADD_VALUES));
      PetscCall(MatSetValue(matrix, pressure, across, 0.05, ADD_VALUES));
    }
  }
  return 0;
}

/* Crouzeix-Raviart elements on a cell's two triangles. All of x's velocities come first, then y's, then the pressures.
   Each cell numbers its diagonal, its left edge and its bottom. The right and the top are walls; the other sides are open. */
static PetscErrorCode AddTriangles(Box box, PetscInt cell, Mat matrix)
{
  const PetscReal stiffness[3][3] = {{4, -2, -2}, {-2, 2, 0}, {-2, 0, 2}}, normals[3][2] = {{1, 1}, {-1, 0}, {0, -1}};
  const PetscInt  edges = 3 * Stride(box, 2);

  for (PetscInt upper = 0; upper < 2; upper++) {
    const PetscInt cells[3] = {cell, Next(box, cell, 0, upper), Next(box, cell, 1, upper)}, pressure = 2 * edges + 2 * cell + upper;

    for (PetscInt k = 0; k < 2; k++) {
      for (PetscInt a = 0; a < 3; a++) {
        const PetscInt  row     = k * edges + 3 * cells[a] + a;
        const PetscReal outflow = (upper ? -1 : 1) * normals[a][k];

        if (cells[a] < 0) continue;
        PetscCall(MatSetValue(matrix, row, row, IsInGrain(box, cell) ? 10 : 0, ADD_VALUES));
        PetscCall(MatSetValue(matrix, row, pressure, -outflow, ADD_VALUES));
        PetscCall(MatSetValue(matrix, pressure, row, -outflow, ADD_VALUES));
        for (PetscInt b = 0; b < 3; b++)
          if (cells[b] >= 0) PetscCall(MatSetValue(matrix, row, k * edges + 3 * cells[b] + b, stiffness[a][b], ADD_VALUES));
      }
    }
  }
  return 0;
}

int main(int argc, char **argv)
{
  Box       box       = {3, 24};
  PetscBool is_uneven = PETSC_FALSE, has_elements = PETSC_FALSE;
  PetscInt  first, end, iterations;
  PetscReal flow_rate, size, residual;
  Mat       matrix;
  Vec       rhs, x, product;
  KSP       ksp;
  PC        pc;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-dimensions", &box.dimensions, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-cells", &box.cells, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-uneven", &is_uneven, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-elements", &has_elements, NULL));
  const PetscInt fields = has_elements ? 8 : box.dimensions + 1, rows = fields * Stride(box, box.dimensions);

  PetscCall(MatCreate(PETSC_COMM_WORLD, &matrix));
  PetscCall(MatSetSizes(matrix, PETSC_DECIDE, PETSC_DECIDE, rows, rows));
  if (!has_elements) PetscCall(MatSetBlockSize(matrix, fields));
  PetscCall(MatSetType(matrix, MATAIJ));
  PetscCall(MatSeqAIJSetPreallocation(matrix, 20, NULL));
  PetscCall(MatMPIAIJSetPreallocation(matrix, 20, NULL, 20, NULL));
  PetscCall(MatCreateVecs(matrix, &x, &rhs));
  PetscCall(MatGetOwnershipRange(matrix, &first, &end));
  for (PetscInt cell = first / fields; cell < end / fields; cell++) {
    PetscCall(has_elements ? AddTriangles(box, cell, matrix) : AddCell(box, cell, matrix));
    PetscCall(VecSetValue(rhs, has_elements ? 3 * cell + 1 : fields * cell, cell % box.cells == 0, INSERT_VALUES));
  }
  if (is_uneven && end == rows) PetscCall(MatSetValue(matrix, rows - 2, rows - 2, 1e-6, ADD_VALUES));
  PetscCall(MatAssemblyBegin(matrix, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(matrix, MAT_FINAL_ASSEMBLY));
  PetscCall(VecAssemblyBegin(rhs));
  PetscCall(VecAssemblyEnd(rhs));

  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, matrix, matrix));
  PetscCall(KSPSetPCSide(ksp, PC_RIGHT));
  PetscCall(KSPGMRESSetRestart(ksp, 100));
  PetscCall(KSPSetTolerances(ksp, 1e-9, 0, PETSC_DEFAULT, 100));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCShellSetPLMM(pc));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(KSPSolve(ksp, rhs, x));

  PetscCall(KSPGetIterationNumber(ksp, &iterations));
  PetscCall(VecDot(rhs, x, &flow_rate));
  PetscCall(VecDuplicate(rhs, &product));
  PetscCall(MatResidual(matrix, rhs, x, product));
  PetscCall(VecNorm(product, NORM_2, &residual));
  PetscCall(VecNorm(rhs, NORM_2, &size));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "iterations %d\ntrue residual %.3e\nflow rate %.12e\n", (int)iterations, residual / size, flow_rate));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&product));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&rhs));
  PetscCall(MatDestroy(&matrix));
  return PetscFinalize();
}
