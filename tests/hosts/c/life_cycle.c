/* Takes the preconditioner through a host's life cycle. Any unmet expectation is an error. */
#include "porous.h"

#define EXPECT(condition) PetscCheck(condition, PETSC_COMM_SELF, PETSC_ERR_PLIB, "expected %s", #condition)

static const Form SMALL = {.cells = 32, .empty_rank = -1}, LARGER = {.cells = 48, .empty_rank = -1};

static PetscErrorCode Solve(KSP ksp, Porous *s)
{
  PetscReal residual;

  PetscCall(KSPSolve(ksp, s->rhs, s->x));
  PetscCall(TrueResidual(s, &residual));
  EXPECT(residual < 2e-9);
  return 0;
}

/* How often a log event has begun since the last such question. */
static int Since(const char *name, int *seen)
{
  PetscEventPerfInfo info;
  PetscLogEvent      event;
  int                before = *seen;

  PetscCallAbort(WORLD, PetscLogEventGetId(name, &event));
  PetscCallAbort(WORLD, PetscLogEventGetPerfInfo(PETSC_DETERMINE, event, &info));
  *seen = info.count;
  return *seen - before;
}

static int Decomposed(void)
{
  static int seen;
  return Since("PLMMDecompose", &seen) > 0;
}

static int Factored(void)
{
  static int seen;
  return Since("PLMMSmoother", &seen) > 0;
}

static int calls;

/* Adds a longer upwind stencil than the matrix has room for, as a wind from another side would. */
static PetscErrorCode FillModified(const Porous *s, IS calm, Mat matrix)
{
  PetscInt first, end, found;

  PetscCall(MatGetOwnershipRange(matrix, &first, &end));
  for (PetscInt row = first; row < end && s->form.wind > 0; row++) {
    PetscInt slot = s->slot[row], c = slot % 3, i = slot / 3 % (s->nx + 1), j = slot / 3 / (s->nx + 1);

    PetscCall(ISLocate(calm, row, &found));
    if (found >= 0 || c == P || !IsUnknown(s, i - 1, j, c) || !IsUnknown(s, i - 2, j, c)) continue;
    for (int k = 0; k < 3; k++) PetscCall(Put(s, matrix, row, i - k, j, c, s->form.wind * (k == 1 ? -1 : 0.5)));
  }
  return Fill(s, calm, matrix);
}

static PetscErrorCode ModifiedJacobian(PC pc PETSC_UNUSED, IS calm, Mat jacobian, void *context)
{
  const Porous   *s = context;
  const PetscInt *rows;
  PetscInt        count, total, first, end;

  calls++;
  PetscCall(MatGetOwnershipRange(jacobian, &first, &end));
  PetscCall(ISGetSize(calm, &total));
  PetscCall(ISGetLocalSize(calm, &count));
  PetscCall(ISGetIndices(calm, &rows));
  EXPECT(total > 0 && total < s->rows / 2);
  for (PetscInt k = 0; k < count; k++) EXPECT(rows[k] >= first && rows[k] < end && s->slot[rows[k]] % 3 != P);
  PetscCall(ISRestoreIndices(calm, &rows));
  return FillModified(s, calm, jacobian);
}

/* The same matrix, seen only through its residual. */
static PetscErrorCode ModifiedResidual(PC pc PETSC_UNUSED, IS calm, Vec x, Vec f, void *context)
{
  const Porous *s = context;
  PetscInt      owned;
  Mat           matrix;

  PetscCall(VecGetLocalSize(x, &owned));
  PetscCall(MatCreateAIJ(WORLD, owned, owned, s->rows, s->rows, 8, NULL, 8, NULL, &matrix));
  PetscCall(FillModified(s, calm, matrix));
  PetscCall(Assemble(matrix));
  PetscCall(MatMult(matrix, x, f));
  PetscCall(VecAXPY(f, -1, s->rhs));
  return MatDestroy(&matrix);
}

static PetscErrorCode RebuildsOnlyWhatChanged(void)
{
  Porous s;
  Mat    blank;
  KSP    ksp;
  PC     pc;

  PetscCall(PorousCreate(SMALL, &s));
  PetscCall(SolverCreate(s.matrix, &ksp, &pc));
  PetscCall(PCShellSetPLMM(pc));
  PetscCall(PCPLMMSetType(pc, "aplmm_ns"));
  PetscCall(SetWind(&s, 0.1));
  PetscCall(Solve(ksp, &s));
  EXPECT(Decomposed() && Factored());

  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(Solve(ksp, &s));
  EXPECT(!Decomposed() && !Factored());

  PetscCall(SetWind(&s, 0.3));
  PetscCall(Solve(ksp, &s));
  EXPECT(!Decomposed() && Factored());

  PetscCall(KSPSetReusePreconditioner(ksp, PETSC_TRUE));
  PetscCall(SetWind(&s, 0.35));
  PetscCall(Solve(ksp, &s));
  EXPECT(!Factored());
  PetscCall(PCPLMMRequestRebuild(pc));
  PetscCall(Solve(ksp, &s));
  EXPECT(!Decomposed() && Factored());
  PetscCall(KSPSetReusePreconditioner(ksp, PETSC_FALSE));

  /* Amat is followed even when Pmat, which is all that PETSc watches, stays as it is. */
  PetscCall(MatDuplicate(s.matrix, MAT_DO_NOT_COPY_VALUES, &blank));
  PetscCall(KSPSetOperators(ksp, s.matrix, blank));
  PetscCall(MatDestroy(&blank));
  for (int k = 1; k <= 2; k++) {
    PetscCall(SetWind(&s, 0.4 * k));
    PetscCall(Solve(ksp, &s));
    EXPECT(!Decomposed() && Factored());
  }

  /* The same size, and another pattern. */
  PetscCall(PorousDestroy(&s));
  PetscCall(PorousCreate((Form){.cells = 32, .empty_rank = -1, .order = SHUFFLED}, &s));
  PetscCall(KSPSetOperators(ksp, s.matrix, s.matrix));
  PetscCall(Solve(ksp, &s));
  EXPECT(Decomposed() && Factored());

  PetscCall(KSPDestroy(&ksp));
  return PorousDestroy(&s);
}

static PetscErrorCode SurvivesResetsAndChangesOfType(void)
{
  const char *const types[] = {PCSHELL, "plmm", PCSHELL};
  Porous            s[2];
  IS                pressures;
  KSP               ksp[2];
  PC                pc[2];

  for (int k = 0; k < 2; k++) {
    PetscCall(PorousCreate(k ? LARGER : SMALL, &s[k]));
    PetscCall(SolverCreate(s[k].matrix, &ksp[k], &pc[k]));
    PetscCall(PCShellSetPLMM(pc[k]));
  }
  PetscCall(FieldRows(&s[1], 1, &pressures));
  PetscCall(PCPLMMSetPressures(pc[1], pressures));
  PetscCall(ISDestroy(&pressures));
  for (int k = 0; k < 4; k++) PetscCall(Solve(ksp[k % 2], &s[k % 2]));

  for (int k = 0; k < 3; k++) {
    PetscCall(KSPReset(ksp[1]));
    PetscCall(KSPSetOperators(ksp[1], s[k % 2].matrix, s[k % 2].matrix));
    PetscCall(PCSetType(pc[1], types[k]));
    if (k == 2) PetscCall(PCShellSetPLMM(pc[1]));
    PetscCall(Solve(ksp[1], &s[k % 2]));
  }
  for (int k = 0; k < 2; k++) {
    PetscCall(KSPDestroy(&ksp[k]));
    PetscCall(PorousDestroy(&s[k]));
  }
  return 0;
}

/* Options count whether the shell is made before or after they are read, and callbacks outlast -pc_type. */
static PetscErrorCode ReadsOptionsInEitherOrder(void)
{
  Porous s;
  KSP    ksp;
  PC     pc;

  PetscCall(PorousCreate(SMALL, &s));
  PetscCall(PetscOptionsInsertString(NULL, "-a_pc_plmm_type gplmm -a_pc_type shell -b_pc_plmm_type gplmm -b_pc_type plmm"));
  for (int k = 0; k < 3; k++) {
    calls = 0;
    PetscCall(SolverCreate(s.matrix, &ksp, &pc));
    PetscCall(KSPSetOptionsPrefix(ksp, k == 2 ? "b_" : "a_"));
    if (k == 0) PetscCall(KSPSetFromOptions(ksp));
    PetscCall(PCShellSetPLMM(pc));
    PetscCall(PCPLMMSetModifiedJacobian(pc, ModifiedJacobian, &s));
    if (k != 0) PetscCall(KSPSetFromOptions(ksp));
    PetscCall(Solve(ksp, &s));
    EXPECT(calls == 1);
    PetscCall(KSPDestroy(&ksp));
  }
  return PorousDestroy(&s);
}

static PetscErrorCode Distance(Vec a, Vec b, PetscReal *relative)
{
  PetscReal scale;

  PetscCall(VecAXPY(a, -1, b));
  PetscCall(VecNorm(a, NORM_2, relative));
  PetscCall(VecNorm(b, NORM_2, &scale));
  *relative /= scale;
  return 0;
}

static PetscErrorCode CoarseLevelsComeFromTheRightMatrix(void)
{
  PetscReal distance, coarse, fine;
  Porous    s;
  Mat       stokes;
  Vec       other;
  KSP       ksp;
  PC        pc;

  PetscCall(PorousCreate(LARGER, &s));
  PetscCall(VecDuplicate(s.x, &other));
  PetscCall(MatDuplicate(s.matrix, MAT_COPY_VALUES, &stokes));
  PetscCall(SolverCreate(s.matrix, &ksp, &pc));
  PetscCall(PCShellSetPLMM(pc));
  PetscCall(PCPLMMSetType(pc, "aplmm_ns"));
  PetscCall(Solve(ksp, &s));
  PetscCall(FlowRate(&s, &fine));
  PetscCall(PCPLMMCoarseSolve(pc, s.rhs, s.x));
  PetscCall(FlowRate(&s, &coarse));
  EXPECT(PetscAbsReal(coarse / fine - 1) < 0.2);

  /* With wind, the type that is frozen at Stokes gives the same coarse answer as before. */
  PetscCall(SetWind(&s, 1));
  PetscCall(PCPLMMSetType(pc, "aplmm_s"));
  PetscCall(PCPLMMSetStokesMatrix(pc, stokes));
  PetscCall(MatDestroy(&stokes));
  PetscCall(PCPLMMCoarseSolve(pc, s.rhs, other));
  PetscCall(Distance(other, s.x, &distance));
  EXPECT(distance < 1e-5);

  /* Both forms of gPLMM's callback give one coarse answer, which is another. */
  PetscCall(PCPLMMSetType(pc, "gplmm"));
  PetscCall(PCPLMMSetModifiedJacobian(pc, ModifiedJacobian, &s));
  PetscCall(PCPLMMCoarseSolve(pc, s.rhs, other));
  PetscCall(Distance(s.x, other, &distance));
  EXPECT(distance > 1e-3);
  PetscCall(PCPLMMSetModifiedResidual(pc, ModifiedResidual, &s));
  PetscCall(PCPLMMCoarseSolve(pc, s.rhs, s.x));
  PetscCall(Distance(s.x, other, &distance));
  EXPECT(distance < 1e-5);

  PetscCall(VecDestroy(&other));
  PetscCall(KSPDestroy(&ksp));
  return PorousDestroy(&s);
}

static int Multiplied(void)
{
  static int seen;
  return Since("PLMMMatMult", &seen) > 0;
}

/* A product of the host's own: twice that of the entries. */
static PetscErrorCode Twice(Mat matrix, Vec x, Vec y)
{
  PetscCall(VecZeroEntries(y));
  PetscCall(MatMultAdd(matrix, x, y, y));
  return VecScale(y, 2);
}

/* Whether the step that GMRES takes is, on either side, that of PCApply and MatMult. */
static PetscErrorCode StepsAgree(PC pc, Porous *s)
{
  PetscReal distance;
  Vec      *v;

  PetscCall(VecDuplicateVecs(s->x, 3, &v));
  PetscCall(PCApplyBAorAB(pc, PC_RIGHT, s->rhs, v[0], v[2]));
  PetscCall(PCApply(pc, s->rhs, v[2]));
  PetscCall(MatMult(s->matrix, v[2], v[1]));
  PetscCall(Distance(v[0], v[1], &distance));
  EXPECT(distance < 1e-11);
  PetscCall(PCApplyBAorAB(pc, PC_LEFT, s->rhs, v[0], v[2]));
  PetscCall(MatMult(s->matrix, s->rhs, v[2]));
  PetscCall(PCApply(pc, v[2], v[1]));
  PetscCall(Distance(v[0], v[1], &distance));
  EXPECT(distance < 1e-11);
  return VecDestroyVecs(3, &v);
}

static PetscErrorCode TheProductIsAlwaysTheHosts(void)
{
  PetscMPIInt ranks;
  Porous      s;
  KSP         ksp;
  PC          pc;

  PetscCallMPI(MPI_Comm_size(WORLD, &ranks));
  const int is_ours = ranks == 1 && sizeof(PetscInt) == 4;
  for (int is_shell = 0; is_shell < 2; is_shell++) {
    PetscCall(PorousCreate(SMALL, &s));
    PetscCall(SolverCreate(s.matrix, &ksp, &pc));
    PetscCall(is_shell ? PCShellSetPLMM(pc) : PCSetType(pc, "plmm"));
    PetscCall(Solve(ksp, &s));
    (void)Multiplied();
    PetscCall(StepsAgree(pc, &s));
    EXPECT(Multiplied() == is_ours);

    PetscCall(KSPSetReusePreconditioner(ksp, PETSC_TRUE));
    PetscCall(SetWind(&s, 0.2));
    PetscCall(StepsAgree(pc, &s));
    EXPECT(Multiplied() == is_ours);

    PetscCall(MatSetOperation(s.matrix, MATOP_MULT, (void *)Twice));
    PetscCall(StepsAgree(pc, &s));
    EXPECT(!Multiplied());
    PetscCall(KSPDestroy(&ksp));
    PetscCall(PorousDestroy(&s));
  }
  return 0;
}

int main(int argc, char **argv)
{
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PetscLogDefaultBegin());
  PetscCall(RebuildsOnlyWhatChanged());
  PetscCall(SurvivesResetsAndChangesOfType());
  PetscCall(ReadsOptionsInEitherOrder());
  PetscCall(CoarseLevelsComeFromTheRightMatrix());
  PetscCall(TheProductIsAlwaysTheHosts());
  PetscCall(PetscPrintf(WORLD, "all expectations met\n"));
  return PetscFinalize();
}
