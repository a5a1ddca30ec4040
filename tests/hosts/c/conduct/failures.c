/* A failure ends the call on every rank, and the host can go on. */
#include "case.h"

#include <petscts.h>

/* On the last rank alone. */
static PetscErrorCode Spoil(Mat matrix)
{
  PetscInt first;

  PetscCall(MatGetOwnershipRange(matrix, &first, NULL));
  if (rank == ranks - 1) PetscCall(MatSetValue(matrix, first, first, NAN, INSERT_VALUES));
  return Assemble(matrix);
}

static PetscErrorCode ANumericalFailureIsAReason(void)
{
  PCFailedReason reason;
  PetscErrorCode code;
  Case           c;

  PetscCall(Begin(SMALL, &c));
  for (int k = 0; k < 2; k++) {
    PetscCall(Spoil(c.s.matrix));
    PetscCall(EndsWith(&c, KSP_DIVERGED_PC_FAILED));
    PetscCall(EndsWith(&c, KSP_DIVERGED_PC_FAILED));
    EXPECT(strstr(plmm_last_error(), "NaN"));
    PetscCall(SetWind(&c.s, 0));
    PetscCall(Solve(&c, NULL));
    PetscCall(PCGetFailedReason(c.pc, &reason));
    EXPECT(reason == PC_NOERROR);
  }

  PetscCall(PCSetType(c.pc, PCJACOBI));
  PetscCall(PCSetFailedReason(c.pc, PC_FACTOR_NUMERIC_ZEROPIVOT));
  PetscCall(PCShellSetPLMM(c.pc));
  PetscCall(Solve(&c, NULL));

  PetscCall(Spoil(c.s.matrix));
  PetscCall(KSPSetErrorIfNotConverged(c.ksp, PETSC_TRUE));
  PetscCall(KSPSetOperators(c.ksp, c.s.matrix, c.s.matrix));
  PetscCall(PetscPushErrorHandler(PetscReturnErrorHandler, NULL));
  code = KSPSetUp(c.ksp);
  PetscCall(PetscPopErrorHandler());
  EXPECT(code == PETSC_ERR_FP);
  return End(&c);
}

/* Unsteady Stokes flow. `s->x` holds the mass: 1 for a velocity and 0 for a pressure. */
static PetscErrorCode Residual(TS ts PETSC_UNUSED, PetscReal time PETSC_UNUSED, Vec x, Vec rate, Vec f, void *context)
{
  const Porous *s = context;

  PetscCall(VecPointwiseMult(f, s->x, rate));
  PetscCall(MatMultAdd(s->matrix, x, f, f));
  return VecAXPY(f, -1, s->rhs);
}

static PetscErrorCode Jacobian(TS ts PETSC_UNUSED, PetscReal time PETSC_UNUSED, Vec x PETSC_UNUSED, Vec rate PETSC_UNUSED, PetscReal shift, Mat jacobian, Mat same PETSC_UNUSED, void *context)
{
  const Porous *s = context;

  PetscCall(MatCopy(s->matrix, jacobian, SAME_NONZERO_PATTERN));
  PetscCall(VecScale(s->x, shift));
  PetscCall(MatDiagonalSet(jacobian, s->x, ADD_VALUES));
  PetscCall(VecScale(s->x, 1 / shift));
  return shift < 2 ? Spoil(jacobian) : 0;
}

static PetscErrorCode ALongStepIsTriedAgainShorter(void)
{
  TSConvergedReason reason;
  PetscInt          failures;
  Porous            s;
  IS                velocities;
  Mat               jacobian;
  Vec               x;
  TS                ts;
  SNES              snes;
  KSP               ksp;
  PC                pc;

  PetscCall(PorousCreate(SMALL, &s));
  PetscCall(FieldRows(&s, 0, &velocities));
  PetscCall(VecISSet(s.x, velocities, 1));
  PetscCall(MatDuplicate(s.matrix, MAT_COPY_VALUES, &jacobian));
  PetscCall(MatCreateVecs(s.matrix, &x, NULL));
  PetscCall(TSCreate(WORLD, &ts));
  PetscCall(TSSetType(ts, TSBEULER));
  PetscCall(TSSetIFunction(ts, NULL, Residual, &s));
  PetscCall(TSSetIJacobian(ts, jacobian, jacobian, Jacobian, &s));
  PetscCall(TSSetTimeStep(ts, 1));
  PetscCall(TSSetMaxTime(ts, 1));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_STEPOVER));
  PetscCall(TSSetMaxSNESFailures(ts, 10));
  PetscCall(TSGetSNES(ts, &snes));
  PetscCall(SNESGetKSP(snes, &ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(UsePlmm(pc));
  PetscCall(TSSolve(ts, x));
  PetscCall(TSGetConvergedReason(ts, &reason));
  PetscCall(TSGetSNESFailures(ts, &failures));
  EXPECT(reason == TS_CONVERGED_TIME && failures == 1);
  PetscCall(TSDestroy(&ts));
  PetscCall(VecDestroy(&x));
  PetscCall(MatDestroy(&jacobian));
  PetscCall(ISDestroy(&velocities));
  return PorousDestroy(&s);
}

/* The other ranks are then waiting for its messages: at the start of an application, and in the middle. */
static PetscErrorCode OneRankFailsInAnApplication(void)
{
  void (*multiply)(void);
  PetscScalar   *entries;
  PetscReal      smallest;
  PetscErrorCode code;
  Mat            block;
  Vec            spoilt;
  Case           c;

  PetscCall(Begin(LARGE, &c));
  PetscCall(KSPSetUp(c.ksp));
  PetscCall(VecDuplicate(c.s.rhs, &spoilt));
  for (int culprit = 0; culprit < ranks; culprit++) {
    PetscCall(VecCopy(c.s.rhs, spoilt));
    PetscCall(VecGetArray(spoilt, &entries));
    if (rank == culprit) entries[0] = NAN;
    PetscCall(VecRestoreArray(spoilt, &entries));
    PetscCall(PCApply(c.pc, spoilt, c.s.x));
    PetscCall(VecMin(c.s.x, NULL, &smallest));
    EXPECT(PetscIsInfReal(smallest) && strstr(plmm_last_error(), "right-hand side holds NaN"));
  }
  PetscCall(VecDestroy(&spoilt));
  PetscCall(KSPSetOperators(c.ksp, c.s.matrix, c.s.matrix));
  PetscCall(Solve(&c, NULL));
  if (strcmp(type, "aplmm_ns") != 0) return End(&c);

  /* This type multiplies by the host's matrix between its levels. */
  PetscCall(MatGetDiagonalBlock(c.s.matrix, &block));
  PetscCall(MatGetOperation(block, MATOP_MULT, (void *)&multiply));
  if (rank == ranks - 1) PetscCall(MatSetOperation(block, MATOP_MULT, (void *)Refuse));
  PetscCall(PetscPushErrorHandler(PetscReturnErrorHandler, NULL));
  code = PCApply(c.pc, c.s.rhs, c.s.x);
  PetscCall(PetscPopErrorHandler());
  EXPECT(code && strstr(plmm_last_error(), "PETSc error 83"));
  PetscCall(MatSetOperation(block, MATOP_MULT, (void *)multiply));
  /* From 3.22, PETSc leaves the input of a failed application locked, which a solve does not mind. */
  PetscCall(Solve(&c, NULL));
  return End(&c);
}

PetscErrorCode CheckFailures(void)
{
  PetscCall(ANumericalFailureIsAReason());
  PetscCall(ALongStepIsTriedAgainShorter());
  PetscCall(OneRankFailsInAnApplication());
  return 0;
}
