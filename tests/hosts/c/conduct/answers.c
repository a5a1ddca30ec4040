/* An answer that is called converged is the one that the host asked for. */
#include "case.h"

static PetscErrorCode ConvergenceIsNeverFalse(void)
{
  PetscInt honest, refined;
  Case     c;

  PetscCall(Begin(SMALL, &c));
  PetscCall(UseShell(&c));
  PetscCall(Solve(&c, &honest));
  wrong_products = products + 1;
  PetscCall(Solve(&c, &refined));
  EXPECT(refined > honest);
  /* With no iterations left for that, the solve has failed. */
  wrong_products = products + 1;
  PetscCall(KSPSetTolerances(c.ksp, 1e-9, 0, PETSC_DEFAULT, honest));
  PetscCall(EndsWith(&c, KSP_DIVERGED_ITS));
  return End(&c);
}

static PetscErrorCode ADeclaredNullSpaceLeavesTheAnswer(void)
{
  MatNullSpace space;
  PetscReal    part, whole;
  IS           pressures;
  Vec          constant;
  Case         c;

  /* With solid cells among the pressures the declaration is wrong, and must do no harm. */
  for (int is_wrong = 0; is_wrong < 2; is_wrong++) {
    PetscCall(Begin((Form){.cells = 32, .empty_rank = -1, .closed = PETSC_TRUE, .padded = (PetscBool)is_wrong}, &c));
    PetscCall(FieldRows(&c.s, 1, &pressures));
    PetscCall(VecDuplicate(c.s.x, &constant));
    PetscCall(VecISSet(constant, pressures, 1));
    PetscCall(VecNormalize(constant, NULL));
    PetscCall(MatNullSpaceCreate(WORLD, PETSC_FALSE, 1, &constant, &space));
    PetscCall(MatSetNullSpace(c.s.matrix, space));
    PetscCall(Solve(&c, NULL));
    PetscCall(VecDot(c.s.x, constant, &part));
    PetscCall(VecNorm(c.s.x, NORM_2, &whole));
    EXPECT(is_wrong || PetscAbsReal(part) < 1e-12 * whole);
    PetscCall(MatNullSpaceDestroy(&space));
    PetscCall(VecDestroy(&constant));
    PetscCall(ISDestroy(&pressures));
    PetscCall(End(&c));
  }
  return 0;
}

PetscErrorCode CheckAnswers(void)
{
  PetscCall(ConvergenceIsNeverFalse());
  PetscCall(ADeclaredNullSpaceLeavesTheAnswer());
  return 0;
}
