/* Matrices of unusual types, and blocks with nothing to solve. */
#include "case.h"

static PetscErrorCode ARenamedShellIsOnlyMultipliedBy(void)
{
  PetscInt iterations;
  Case     c;

  PetscCall(Begin(SMALL, &c));
  PetscCall(UseShell(&c));
  PetscCall(Solve(&c, &iterations));
  EXPECT(products <= iterations + 2);
  return End(&c);
}

/* Stands in for a matrix on a GPU: an AIJ matrix with a type of vector of its own, which alone it can multiply. */
static PetscErrorCode CreateDeviceVector(Vec vector)
{
  return VecSetType(vector, VECSTANDARD);
}

static PetscErrorCode AGpuMatrixIsCopied(void)
{
  Mat  device, block;
  Case c;

  PetscCall(Begin(SMALL, &c));
  PetscCall(UseShell(&c));
  PetscCall(MatDuplicate(c.s.matrix, MAT_COPY_VALUES, &device));
  PetscCall(VecRegister("device", CreateDeviceVector));
  PetscCall(MatSetVecType(device, "device"));
  PetscCall(MatGetDiagonalBlock(device, &block));
  PetscCall(MatSetOperation(block, MATOP_MULT, (void *)Refuse));
  PetscCall(KSPGetOperators(c.ksp, &block, NULL));
  PetscCall(KSPSetOperators(c.ksp, block, device));
  PetscCall(MatDestroy(&device));
  PetscCall(Solve(&c, NULL));
  return End(&c);
}

static PetscErrorCode AnEmptyBlockNeedsNoSolve(void)
{
  KSP *inner;
  PC   pc;
  Case c;

  if (ranks != 2) return 0;
  PetscCall(Begin((Form){.cells = 32, .empty_rank = 0}, &c));
  PetscCall(PCSetType(c.pc, PCBJACOBI));
  PetscCall(KSPSetUp(c.ksp));
  PetscCall(PCBJacobiGetSubKSP(c.pc, NULL, NULL, &inner));
  PetscCall(KSPGetPC(inner[0], &pc));
  PetscCall(UsePlmm(pc));
  PetscCall(Solve(&c, NULL));
  return End(&c);
}

/* As a rank's block is if all of its cells are solid. */
static PetscErrorCode ABlockOfFixedRowsIsSolvedAtOnce(void)
{
  PetscInt  iterations;
  PetscReal residual;
  Case      c;

  PetscCall(Begin(SMALL, &c));
  PetscCall(MatZeroEntries(c.s.matrix));
  PetscCall(MatShift(c.s.matrix, 3));
  PetscCall(KSPSolve(c.ksp, c.s.rhs, c.s.x));
  PetscCall(KSPGetIterationNumber(c.ksp, &iterations));
  PetscCall(TrueResidual(&c.s, &residual));
  EXPECT(iterations == 1 && residual < 1e-14);
  return End(&c);
}

PetscErrorCode CheckMatrices(void)
{
  PetscCall(ARenamedShellIsOnlyMultipliedBy());
  PetscCall(AGpuMatrixIsCopied());
  PetscCall(AnEmptyBlockNeedsNoSolve());
  PetscCall(ABlockOfFixedRowsIsSolvedAtOnce());
  return 0;
}
