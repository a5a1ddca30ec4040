#include "case.h"

const Form LARGE = {.cells = 80, .empty_rank = -1}, SMALL = {.cells = 32, .empty_rank = -1, .stored_zeros = PETSC_TRUE};

const char *type;
PetscMPIInt rank, ranks;
int         products, wrong_products;

PetscErrorCode UsePlmm(PC pc)
{
  PetscCall(PCSetType(pc, "plmm"));
  return PCPLMMSetType(pc, type);
}

PetscErrorCode Begin(Form form, Case *c)
{
  PetscCall(PorousCreate(form, &c->s));
  PetscCall(SolverCreate(c->s.matrix, &c->ksp, &c->pc));
  return UsePlmm(c->pc);
}

PetscErrorCode End(Case *c)
{
  PetscCall(KSPDestroy(&c->ksp));
  return PorousDestroy(&c->s);
}

PetscErrorCode EndsWith(Case *c, KSPConvergedReason expected)
{
  KSPConvergedReason reason;

  PetscCall(KSPSolve(c->ksp, c->s.rhs, c->s.x));
  PetscCall(KSPGetConvergedReason(c->ksp, &reason));
  PetscCheck(reason == expected, PETSC_COMM_SELF, PETSC_ERR_PLIB, "expected reason %d with %s, got %d", (int)expected, type, (int)reason);
  return 0;
}

PetscErrorCode Solve(Case *c, PetscInt *iterations)
{
  PetscReal residual;

  PetscCall(EndsWith(c, KSP_CONVERGED_RTOL));
  PetscCall(TrueResidual(&c->s, &residual));
  EXPECT(residual < 2e-9);
  return iterations ? KSPGetIterationNumber(c->ksp, iterations) : 0;
}

PetscErrorCode Refuse(Mat matrix PETSC_UNUSED, Vec x PETSC_UNUSED, Vec y PETSC_UNUSED)
{
  return PETSC_ERR_USER;
}

PetscErrorCode Multiply(Mat shell, Vec x, Vec product)
{
  Mat matrix;

  PetscCall(MatShellGetContext(shell, &matrix));
  PetscCall(MatMult(matrix, x, product));
  return products++ < wrong_products ? VecScale(product, 1.001) : 0;
}

PetscErrorCode UseShell(Case *c)
{
  PetscInt owned;
  Mat      shell;

  PetscCall(VecGetLocalSize(c->s.x, &owned));
  PetscCall(MatCreateShell(WORLD, owned, owned, c->s.rows, c->s.rows, c->s.matrix, &shell));
  PetscCall(MatShellSetOperation(shell, MATOP_MULT, (void *)Multiply));
  PetscCall(PetscObjectChangeTypeName((PetscObject)shell, "ceed"));
  PetscCall(KSPSetOperators(c->ksp, shell, c->s.matrix));
  products = wrong_products = 0;
  return MatDestroy(&shell);
}
