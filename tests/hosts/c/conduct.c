/* What a host expects of any PETSc preconditioner, for each type named by -types. An unmet expectation is an error. */
#define _GNU_SOURCE 1
#include "porous.h"

#include <fenv.h>
#include <petscts.h>

#define EXPECT(condition) PetscCheck(condition, PETSC_COMM_SELF, PETSC_ERR_PLIB, "expected %s with %s", #condition, type)

/* Large enough that multigrid's finest level is not repeated on every rank. */
static const Form LARGE = {.cells = 80, .empty_rank = -1}, SMALL = {.cells = 32, .empty_rank = -1, .stored_zeros = PETSC_TRUE};

static const char *type;
static PetscMPIInt rank, ranks;

typedef struct {
  Porous s;
  KSP    ksp;
  PC     pc;
} Case;

static PetscErrorCode UsePlmm(PC pc)
{
  PetscCall(PCSetType(pc, "plmm"));
  return PCPLMMSetType(pc, type);
}

static PetscErrorCode Begin(Form form, Case *c)
{
  PetscCall(PorousCreate(form, &c->s));
  PetscCall(SolverCreate(c->s.matrix, &c->ksp, &c->pc));
  return UsePlmm(c->pc);
}

static PetscErrorCode End(Case *c)
{
  PetscCall(KSPDestroy(&c->ksp));
  return PorousDestroy(&c->s);
}

static PetscErrorCode EndsWith(Case *c, KSPConvergedReason expected)
{
  KSPConvergedReason reason;

  PetscCall(KSPSolve(c->ksp, c->s.rhs, c->s.x));
  PetscCall(KSPGetConvergedReason(c->ksp, &reason));
  PetscCheck(reason == expected, PETSC_COMM_SELF, PETSC_ERR_PLIB, "expected reason %d with %s, got %d", (int)expected, type, (int)reason);
  return 0;
}

static PetscErrorCode Solve(Case *c, PetscInt *iterations)
{
  PetscReal residual;

  PetscCall(EndsWith(c, KSP_CONVERGED_RTOL));
  PetscCall(TrueResidual(&c->s, &residual));
  EXPECT(residual < 2e-9);
  return iterations ? KSPGetIterationNumber(c->ksp, iterations) : 0;
}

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

static PetscErrorCode Refuse(Mat matrix PETSC_UNUSED, Vec x PETSC_UNUSED, Vec y PETSC_UNUSED)
{
  return PETSC_ERR_USER;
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

/* Scales the pressures' rows, columns or both, and expects the iterations of a new preconditioner. */
static PetscErrorCode EveryBlockIsWatched(void)
{
  PetscInt kept, fresh;
  IS       pressures;
  Vec      factors;
  Case     c;

  for (int sides = 1; sides <= 3; sides++) {
    PetscCall(Begin(SMALL, &c));
    PetscCall(Solve(&c, NULL));
    PetscCall(FieldRows(&c.s, 1, &pressures));
    PetscCall(VecDuplicate(c.s.x, &factors));
    PetscCall(VecSet(factors, 1));
    PetscCall(VecISSet(factors, pressures, 1000));
    PetscCall(MatDiagonalScale(c.s.matrix, sides & 1 ? factors : NULL, sides & 2 ? factors : NULL));
    PetscCall(Solve(&c, &kept));
    PetscCall(PCPLMMRequestRebuild(c.pc));
    PetscCall(Solve(&c, &fresh));
    EXPECT(kept == fresh);
    PetscCall(VecDestroy(&factors));
    PetscCall(ISDestroy(&pressures));
    PetscCall(End(&c));
  }
  return 0;
}

/* The matrix changes once, by too little for a rebuild, and PETSc then asks for no further set-up. */
static PetscErrorCode RisingIterationsEndInARebuild(void)
{
  PetscInt first, iterations;
  Case     c;

  if (strcmp(type, "pores") != 0) return 0;
  PetscCall(Begin(SMALL, &c));
  PetscCall(Solve(&c, NULL));
  PetscCall(SetWind(&c.s, 0.2));
  PetscCall(Solve(&c, &first));
  iterations = first;
  for (int k = 0; k < 100 && iterations == first; k++) PetscCall(Solve(&c, &iterations));
  EXPECT(iterations < first);
  return End(&c);
}

static PetscErrorCode ANestsBlocksAreFollowed(void)
{
  PetscInt before, after;
  IS       fields[2];
  Mat      blocks[4] = {NULL}, divergence, nest;
  Case     c;

  PetscCall(Begin(SMALL, &c));
  for (int k = 0; k < 2; k++) PetscCall(FieldRows(&c.s, k, &fields[k]));
  for (int k = 0; k < 3; k++) PetscCall(MatCreateSubMatrix(c.s.matrix, fields[k / 2], fields[k % 2], MAT_INITIAL_MATRIX, &blocks[k]));
  /* The gradient is only a view of the divergence, as hosts often have it. */
  divergence = blocks[2];
  PetscCall(MatDestroy(&blocks[1]));
  PetscCall(MatCreateTranspose(divergence, &blocks[1]));
  PetscCall(MatCreateNest(WORLD, 2, fields, 2, fields, blocks, &nest));
  PetscCall(MatDestroy(&c.s.matrix));
  c.s.matrix = nest;
  PetscCall(KSPSetOperators(c.ksp, nest, nest));
  PetscCall(Solve(&c, &before));
  for (int k = 0; k < 2; k++) {
    PetscCall(MatScale(k ? divergence : blocks[0], 50));
    PetscCall(Solve(&c, &after));
    EXPECT(after <= before + 2);
  }
  for (int k = 0; k < 4; k++) PetscCall(MatDestroy(&blocks[k]));
  for (int k = 0; k < 2; k++) PetscCall(ISDestroy(&fields[k]));
  return End(&c);
}

/* The first `wrong_products` are a little too large, which parts GMRES's estimate from the true residual. */
static int products, wrong_products;

static PetscErrorCode Multiply(Mat shell, Vec x, Vec product)
{
  Mat matrix;

  PetscCall(MatShellGetContext(shell, &matrix));
  PetscCall(MatMult(matrix, x, product));
  return products++ < wrong_products ? VecScale(product, 1.001) : 0;
}

static PetscErrorCode UseShell(Case *c)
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

/* A host that keeps its preconditioner may still add entries, which here reach new columns of another rank. */
static PetscErrorCode AKeptPreconditionerMeetsANewPattern(void)
{
  Case c;

  PetscCall(Begin(SMALL, &c));
  PetscCall(Solve(&c, NULL));
  PetscCall(KSPSetReusePreconditioner(c.ksp, PETSC_TRUE));
  PetscCall(MatSetOption(c.s.matrix, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  if (rank == 0) PetscCall(MatSetValue(c.s.matrix, 0, c.s.rows - 1, 0.01, INSERT_VALUES));
  PetscCall(Assemble(c.s.matrix));
  PetscCall(Solve(&c, NULL));
  return End(&c);
}

/* The same through the interface without PETSc. */
static PetscErrorCode SolveCompressedRows(const Porous *s)
{
  const PetscInt    *starts, *columns;
  const PetscScalar *values, *rhs;
  PetscScalar       *x;
  PetscInt           rows;
  PetscBool          done;
  Plmm              *plmm;

  PetscCall(MatGetRowIJ(s->matrix, 0, PETSC_FALSE, PETSC_FALSE, &rows, &starts, &columns, &done));
  PetscCall(MatSeqAIJGetArrayRead(s->matrix, &values));
  PetscCall(VecZeroEntries(s->x));
  PetscCall(VecGetArrayRead(s->rhs, &rhs));
  PetscCall(VecGetArray(s->x, &x));
  EXPECT(!plmm_create((int32_t)rows, (const int32_t *)starts, (const int32_t *)columns, values, 0, &plmm));
  EXPECT(!plmm_set_option(plmm, "type", type) && !plmm_set_option(plmm, "threads", "2"));
  EXPECT(!plmm_solve(plmm, rhs, x, 1e-9, 100, NULL) && !plmm_destroy(plmm));
  PetscCall(VecRestoreArray(s->x, &x));
  PetscCall(VecRestoreArrayRead(s->rhs, &rhs));
  PetscCall(MatSeqAIJRestoreArrayRead(s->matrix, &values));
  return MatRestoreRowIJ(s->matrix, 0, PETSC_FALSE, PETSC_FALSE, &rows, &starts, &columns, &done);
}

static PetscErrorCode TrapsStaySilentAndStayOn(void)
{
  Case c;

  PetscCall(Begin((Form){.cells = 80, .empty_rank = -1, .padded = PETSC_TRUE, .sealed = PETSC_TRUE}, &c));
  PetscCall(PCPLMMSetThreads(c.pc, 2));
  PetscCall(PetscFPTrapPush(PETSC_FP_TRAP_ON));
  const int traps = fegetexcept();
  PetscCall(Solve(&c, NULL));
  if (ranks == 1 && sizeof(PetscInt) == sizeof(int32_t)) PetscCall(SolveCompressedRows(&c.s));
  EXPECT(fegetexcept() == traps);
  PetscCall(PetscFPTrapPop());
  return End(&c);
}

/* While `noise` is there, the products are random, so that GMRES stalls. */
static PetscRandom noise;

static PetscErrorCode MultiplyOrStall(Mat shell, Vec x, Vec product)
{
  if (!noise) return Multiply(shell, x, product);
  PetscCall(VecSetRandom(product, noise));
  PetscCall(VecScale(product, 1e6));
  return --wrong_products > 0 ? 0 : PetscRandomDestroy(&noise);
}

/* Shows the PC after a solve that stalls for 100 iterations: by GMRES, which restarts then, or one that ends then. */
static PetscErrorCode ViewAfterAStall(PetscBool ends)
{
  Mat  shell;
  Case c;

  PetscCall(Begin((Form){.cells = 160, .empty_rank = -1}, &c));
  PetscCall(UseShell(&c));
  PetscCall(KSPGetOperators(c.ksp, &shell, NULL));
  PetscCall(MatShellSetOperation(shell, MATOP_MULT, (void *)MultiplyOrStall));
  PetscCall(PetscRandomCreate(WORLD, &noise));
  PetscCall(PetscRandomSetInterval(noise, -1, 1));
  wrong_products = 100;
  if (ends) {
    PetscCall(KSPSetTolerances(c.ksp, 1e-9, 0, PETSC_DEFAULT, wrong_products));
    PetscCall(EndsWith(&c, KSP_DIVERGED_ITS));
  }
  PetscCall(Solve(&c, NULL));
  PetscCall(PCView(c.pc, PETSC_VIEWER_STDOUT_WORLD));
  return End(&c);
}

int main(int argc, char **argv)
{
  char    *types[8];
  PetscInt count = 8;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCallMPI(MPI_Comm_rank(WORLD, &rank));
  PetscCallMPI(MPI_Comm_size(WORLD, &ranks));
  PetscCall(PCPLMMRegister());
  PetscCall(PetscOptionsGetStringArray(NULL, NULL, "-types", types, &count, NULL));
  for (PetscInt k = 0; k < count; k++) {
    type = types[k];
    if (strcmp(type, "auto") == 0) {
      PetscCall(ViewAfterAStall(PETSC_FALSE));
      PetscCall(ViewAfterAStall(PETSC_TRUE));
    }
    PetscCall(ANumericalFailureIsAReason());
    PetscCall(ALongStepIsTriedAgainShorter());
    PetscCall(OneRankFailsInAnApplication());
    PetscCall(EveryBlockIsWatched());
    PetscCall(RisingIterationsEndInARebuild());
    PetscCall(ANestsBlocksAreFollowed());
    PetscCall(ARenamedShellIsOnlyMultipliedBy());
    PetscCall(ConvergenceIsNeverFalse());
    PetscCall(ADeclaredNullSpaceLeavesTheAnswer());
    PetscCall(AnEmptyBlockNeedsNoSolve());
    PetscCall(AGpuMatrixIsCopied());
    PetscCall(AKeptPreconditionerMeetsANewPattern());
    PetscCall(TrapsStaySilentAndStayOn());
    PetscCall(ABlockOfFixedRowsIsSolvedAtOnce());
    PetscCall(PetscPrintf(WORLD, "%s met all expectations\n", type));
    PetscCall(PetscFree(types[k]));
  }
  return PetscFinalize();
}
