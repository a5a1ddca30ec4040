/* Solves the system of porous.h in the form that the options ask for, and prints how that went. */
#include "porous.h"

static PetscBool Flag(const char *name)
{
  PetscBool on = PETSC_FALSE;

  PetscCallAbort(WORLD, PetscOptionsGetBool(NULL, NULL, name, &on, NULL));
  return on;
}

/* Writes the system and reads it back, with PETSc's default split of the rows. */
static PetscErrorCode Reload(Porous *s, const char *file)
{
  PetscViewer viewer;

  PetscCall(PetscViewerBinaryOpen(WORLD, file, FILE_MODE_WRITE, &viewer));
  PetscCall(MatView(s->matrix, viewer));
  PetscCall(VecView(s->rhs, viewer));
  PetscCall(PetscViewerDestroy(&viewer));
  PetscCall(MatDestroy(&s->matrix));
  PetscCall(PetscViewerBinaryOpen(WORLD, file, FILE_MODE_READ, &viewer));
  PetscCall(MatCreate(WORLD, &s->matrix));
  PetscCall(MatLoad(s->matrix, viewer));
  PetscCall(VecLoad(s->rhs, viewer));
  return PetscViewerDestroy(&viewer);
}

static PetscErrorCode Nest(const Porous *s, IS fields[2], Mat *nest)
{
  Mat blocks[4] = {NULL};

  for (int k = 0; k < (s->form.stabilised ? 4 : 3); k++) PetscCall(MatCreateSubMatrix(s->matrix, fields[k / 2], fields[k % 2], MAT_INITIAL_MATRIX, &blocks[k]));
  PetscCall(MatCreateNest(WORLD, 2, fields, 2, fields, blocks, nest));
  for (int k = 0; k < 4; k++) PetscCall(MatDestroy(&blocks[k]));
  return 0;
}

static PetscErrorCode Multiply(Mat shell, Vec x, Vec product)
{
  Mat matrix;

  PetscCall(MatShellGetContext(shell, &matrix));
  return MatMult(matrix, x, product);
}

static PetscErrorCode DeclareNullSpace(const Porous *s, IS pressures)
{
  MatNullSpace space;
  Vec          constant;

  PetscCall(VecDuplicate(s->x, &constant));
  PetscCall(VecISSet(constant, pressures, 1));
  PetscCall(VecNormalize(constant, NULL));
  PetscCall(MatNullSpaceCreate(WORLD, PETSC_FALSE, 1, &constant, &space));
  PetscCall(MatSetNullSpace(s->matrix, space));
  PetscCall(MatNullSpaceDestroy(&space));
  return VecDestroy(&constant);
}

/* One pore around each corner of the disks' squares. */
static PetscErrorCode GiveLabels(const Porous *s, PC pc)
{
  PetscInt first, end, *labels;

  PetscCall(VecGetOwnershipRange(s->x, &first, &end));
  PetscCall(PetscMalloc1(end - first, &labels));
  for (PetscInt row = first; row < end; row++) {
    PetscInt slot = s->slot[row], i = slot / 3 % (s->nx + 1), j = slot / 3 / (s->nx + 1);
    labels[row - first] = slot % 3 == P ? (j + 8) / 16 * (s->nx / 16 + 1) + (i + 8) / 16 : -1;
  }
  PetscCall(PCPLMMSetPoreLabels(pc, end - first, labels));
  return PetscFree(labels);
}

int main(int argc, char **argv)
{
  const char *const orders[] = {"natural", "shuffled", "velocity_first", "pressure_first"};
  char              type[32] = "", file[PETSC_MAX_PATH_LEN] = "";
  Form              form = {.cells = 64, .empty_rank = -1};
  Porous            s;
  PetscInt          iterations, owned;
  PetscReal         rate, residual;
  IS                fields[2];
  Mat               other = NULL;
  KSP               ksp;
  PC                pc;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-cells", &form.cells, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-empty_rank", &form.empty_rank, NULL));
  PetscCall(PetscOptionsGetEList(NULL, NULL, "-order", orders, 4, &form.order, NULL));
  PetscCall(PetscOptionsGetString(NULL, NULL, "-convert", type, sizeof type, NULL));
  PetscCall(PetscOptionsGetString(NULL, NULL, "-through_file", file, sizeof file, NULL));
  form.open         = Flag("-open");
  form.sealed       = Flag("-sealed");
  form.closed       = Flag("-closed");
  form.pinned       = Flag("-pinned");
  form.padded       = Flag("-padded");
  form.stored_zeros = Flag("-stored_zeros");
  form.flip[0]      = Flag("-flip_momentum");
  form.flip[1]      = Flag("-flip_continuity");
  form.si           = Flag("-si");
  form.stabilised   = Flag("-stabilised");

  PetscCall(PorousCreate(form, &s));
  if (file[0]) PetscCall(Reload(&s, file));
  for (int k = 0; k < 2; k++) PetscCall(FieldRows(&s, k, &fields[k]));
  if (Flag("-null_space")) PetscCall(DeclareNullSpace(&s, fields[1]));
  PetscCall(SolverCreate(s.matrix, &ksp, &pc));

  if (type[0]) {
    PetscCall(MatSetOption(s.matrix, MAT_SYMMETRIC, PETSC_TRUE));
    if (strcmp(type, MATNEST) == 0) PetscCall(Nest(&s, fields, &other));
    else PetscCall(MatConvert(s.matrix, type, MAT_INITIAL_MATRIX, &other));
    PetscCall(KSPSetOperators(ksp, other, other));
  } else if (Flag("-matrix_free")) {
    PetscCall(VecGetLocalSize(s.x, &owned));
    PetscCall(MatCreateShell(WORLD, owned, owned, s.rows, s.rows, s.matrix, &other));
    PetscCall(MatShellSetOperation(other, MATOP_MULT, (void (*)(void))Multiply));
    PetscCall(KSPSetOperators(ksp, other, s.matrix));
  } else if (Flag("-uncoupled_pmat")) {
    PetscCall(MatDuplicate(s.matrix, MAT_COPY_VALUES, &other));
    PetscCall(MatZeroRowsColumnsIS(other, fields[1], 1, NULL, NULL));
    PetscCall(KSPSetOperators(ksp, s.matrix, other));
  }

  PetscCall(PCShellSetPLMM(pc));
  if (Flag("-give_pressures")) PetscCall(PCPLMMSetPressures(pc, fields[1]));
  if (Flag("-give_labels")) PetscCall(GiveLabels(&s, pc));
  for (int k = 0; k < 2 && Flag("-give_splits"); k++) PetscCall(PCFieldSplitSetIS(pc, NULL, fields[k]));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(KSPSolve(ksp, s.rhs, s.x));

  PetscCall(KSPGetIterationNumber(ksp, &iterations));
  PetscCall(FlowRate(&s, &rate));
  PetscCall(TrueResidual(&s, &residual));
  PetscCall(PetscPrintf(WORLD, "flow rate %.12g, iterations %d, true residual %g\n", rate, (int)iterations, residual));

  for (int k = 0; k < 2; k++) PetscCall(ISDestroy(&fields[k]));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(MatDestroy(&other));
  PetscCall(PorousDestroy(&s));
  return PetscFinalize();
}
