/* Makes one mistake after another, on the last rank alone where that is possible, under PETSc's default handler.
   Each must come back on every rank as a code and a message, and leave the solver fit for use. */
#include "porous.h"

static PetscMPIInt is_last;

static PetscErrorCode Refused(PetscErrorCode code, const char *cause)
{
  PetscCheck(code && strstr(plmm_last_error(), cause), PETSC_COMM_SELF, PETSC_ERR_PLIB, "expected '%s', got code %d and '%s'", cause, (int)code, plmm_last_error());
  return 0;
}

static PetscErrorCode FailingJacobian(PC pc PETSC_UNUSED, IS calm, Mat jacobian, void *s)
{
  return is_last ? PETSC_ERR_USER : Fill(s, calm, jacobian);
}

static PetscErrorCode ReentrantJacobian(PC pc, IS calm PETSC_UNUSED, Mat jacobian PETSC_UNUSED, void *s PETSC_UNUSED)
{
  return Refused(PCPLMMRequestRebuild(pc), "callback must not") ? 0 : PETSC_ERR_ORDER;
}

static PetscErrorCode FailingResidual(PC pc PETSC_UNUSED, IS calm PETSC_UNUSED, Vec x, Vec f, void *s)
{
  static int calls;

  PetscCall(MatMult(((Porous *)s)->matrix, x, f));
  return is_last && ++calls == 3 ? PETSC_ERR_USER_INPUT : 0;
}

static PetscErrorCode QuadraticResidual(PC pc PETSC_UNUSED, IS calm PETSC_UNUSED, Vec x, Vec f, void *s PETSC_UNUSED)
{
  return VecPointwiseMult(f, x, x);
}

static PetscErrorCode Laplacian(PetscInt rows, PetscInt columns, Mat *matrix)
{
  PetscInt first, end;

  PetscCall(MatCreateAIJ(WORLD, PETSC_DECIDE, PETSC_DECIDE, rows, columns, 3, NULL, 3, NULL, matrix));
  PetscCall(MatGetOwnershipRange(*matrix, &first, &end));
  for (PetscInt row = first; row < end; row++)
    for (PetscInt column = PetscMax(row - 1, 0); column < PetscMin(row + 2, rows); column++) PetscCall(MatSetValue(*matrix, row, column, row == column ? 2 : -1, INSERT_VALUES));
  return Assemble(*matrix);
}

static PetscErrorCode BadArguments(Porous *s, PC pc)
{
  Vec shorter;

  PetscCall(Refused(PCShellSetPLMM(NULL), "null"));
  PetscCall(Refused(PCShellSetPLMM((PC)s->x), "no PC"));
  PetscCall(Refused(PCPLMMSetType(pc, NULL), "null"));
  PetscCall(Refused(PCPLMMSetType(pc, "glpmm"), "glpmm"));
  PetscCall(Refused(PCPLMMSetThreads(pc, -2), "-2"));
  PetscCall(Refused(PCPLMMSetPressures(pc, NULL), "null"));
  PetscCall(Refused(PCPLMMSetPoreLabels(pc, 5, NULL), "null"));
  PetscCall(Refused(PCPLMMSetStokesMatrix(pc, NULL), "null"));
  PetscCall(Refused(PCPLMMSetModifiedJacobian(pc, NULL, NULL), "null"));
  PetscCall(Refused(PCPLMMCoarseSolve(pc, is_last ? NULL : s->rhs, s->x), "null"));
  PetscCall(Refused(PCPLMMCoarseSolve(pc, s->x, s->x), "same vector"));
  PetscCall(VecCreateMPI(WORLD, PETSC_DECIDE, s->rows - 1, &shorter));
  PetscCall(Refused(PCPLMMCoarseSolve(pc, shorter, s->x), "entries for this rank"));
  return VecDestroy(&shorter);
}

static PetscErrorCode Restart(KSP ksp, Mat matrix)
{
  PetscCall(KSPReset(ksp));
  return KSPSetOperators(ksp, matrix, matrix);
}

static PetscErrorCode BadMatrices(Porous *s, KSP ksp, PC pc)
{
  PetscInt beyond = s->rows, owned;
  IS       pressures;
  Mat      matrix;

  PetscCall(Laplacian(100, 100, &matrix));
  PetscCall(Restart(ksp, matrix));
  PetscCall(Refused(PCSetUp(pc), "PCPLMMSetPressures"));

  PetscCall(Restart(ksp, s->matrix));
  PetscCall(PCPLMMSetType(pc, "aplmm_s"));
  PetscCall(PCPLMMSetStokesMatrix(pc, matrix));
  PetscCall(Refused(PCSetUp(pc), "Stokes matrix has rows"));
  PetscCall(MatDestroy(&matrix));

  PetscCall(Laplacian(100, 120, &matrix));
  PetscCall(Restart(ksp, matrix));
  PetscCall(Refused(PCSetUp(pc), "not square"));
  PetscCall(MatDestroy(&matrix));

  PetscCall(VecGetLocalSize(s->x, &owned));
  PetscCall(MatCreateShell(WORLD, owned, owned, s->rows, s->rows, NULL, &matrix));
  PetscCall(Restart(ksp, matrix));
  PetscCall(Refused(PCSetUp(pc), "matrix-free"));
  PetscCall(MatDestroy(&matrix));

  PetscCall(Restart(ksp, s->matrix));
  PetscCall(ISCreateGeneral(WORLD, is_last, &beyond, PETSC_COPY_VALUES, &pressures));
  PetscCall(PCPLMMSetPressures(pc, pressures));
  PetscCall(Refused(PCSetUp(pc), "pressures include row"));
  PetscCall(ISDestroy(&pressures));

  PetscCall(Restart(ksp, s->matrix));
  PetscCall(PCPLMMSetPoreLabels(pc, owned - is_last, s->slot));
  PetscCall(Refused(PCSetUp(pc), "pore labels for this rank"));
  return Restart(ksp, s->matrix);
}

static PetscErrorCode BadCallbacks(Porous *s, PC pc)
{
  PetscCall(PCPLMMSetType(pc, "gplmm"));
  PetscCall(Refused(PCSetUp(pc), "PCPLMMSetModifiedJacobian"));
  PetscCall(PCPLMMSetModifiedJacobian(pc, FailingJacobian, s));
  PetscCall(Refused(PCSetUp(pc), "callback failed with error code 83"));
  PetscCall(PCPLMMSetModifiedJacobian(pc, ReentrantJacobian, s));
  PetscCall(Refused(PCSetUp(pc), "callback failed with error code 58"));
  PetscCall(PCPLMMSetModifiedResidual(pc, FailingResidual, s));
  PetscCall(Refused(PCSetUp(pc), "callback failed with error code 95"));
  PetscCall(PCPLMMSetModifiedResidual(pc, QuadraticResidual, s));
  PetscCall(Refused(PCSetUp(pc), "linear"));
  return PCPLMMSetType(pc, "auto");
}

static PetscErrorCode NotANumber(Porous *s, KSP ksp, PC pc)
{
  PetscInt row = s->row[3 * ((s->ny - 1) * (s->nx + 1) + 16) + U], first, end;
  Vec      result;

  PetscCall(KSPSolve(ksp, s->rhs, s->x));
  PetscCall(MatGetOwnershipRange(s->matrix, &first, &end));
  if (first <= row && row < end) PetscCall(MatSetValue(s->matrix, row, row, NAN, INSERT_VALUES));
  PetscCall(Assemble(s->matrix));
  PetscCall(PCSetErrorIfFailure(pc, PETSC_TRUE));
  PetscCall(Refused(PCSetUp(pc), "NaN"));
  PetscCall(Refused(PCPLMMCoarseSolve(pc, s->rhs, s->x), "NaN"));
  PetscCall(SetWind(s, 0));
  PetscCall(VecSet(s->x, NAN));
  PetscCall(VecDuplicate(s->x, &result));
  PetscCall(Refused(PCPLMMCoarseSolve(pc, s->x, result), "NaN"));
  return VecDestroy(&result);
}

int main(int argc, char **argv)
{
  PetscMPIInt rank, ranks;
  PetscReal   residual;
  Porous      s;
  KSP         ksp;
  PC          pc;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCallMPI(MPI_Comm_rank(WORLD, &rank));
  PetscCallMPI(MPI_Comm_size(WORLD, &ranks));
  is_last = rank == ranks - 1;
  PetscCall(PorousCreate((Form){.cells = 32, .empty_rank = -1}, &s));
  PetscCall(SolverCreate(s.matrix, &ksp, &pc));
  PetscCall(Refused(PCPLMMCoarseSolve(pc, s.rhs, s.x), "PCShellSetPLMM"));
  PetscCall(PCShellSetPLMM(pc));

  PetscCall(BadArguments(&s, pc));
  PetscCall(BadMatrices(&s, ksp, pc));
  PetscCall(BadCallbacks(&s, pc));
  PetscCall(NotANumber(&s, ksp, pc));

  PetscCall(KSPSolve(ksp, s.rhs, s.x));
  PetscCall(TrueResidual(&s, &residual));
  PetscCall(PetscPrintf(WORLD, "true residual %g\n", residual));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(PorousDestroy(&s));
  return PetscFinalize();
}
