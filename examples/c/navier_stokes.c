static const char help[] = "Steady Navier-Stokes flow through a pack of disks, by SNES.\n\
  -cells N                           cells across the channel, which is twice as long\n\
  -density D                         in units of the cell, the viscosity and the pressure drop\n\
  -pc_type shell|fieldsplit|lu       shell, the default, is PLMM\n\
  -pc_plmm_type aplmm_ns|gplmm|...\n\
  -callback jacobian|residual        how gPLMM gets the modified residual\n\
  -follow_wind                       rebuild the coarse level at every Newton step\n\n";

/* A staggered grid on a DMDA: each node holds u on a cell's left face, v on its lower face and p at its centre.
   Solids stay in the system as identity rows. Inertia is first-order upwind. */
#include <petscdmda.h>
#include <petscsnes.h>
#include <plmm_petsc.h>

enum { U, V, P, FIELDS };

typedef struct {
  DM        dm;
  PetscInt  nx, ny;
  PetscReal density;
  PetscBool follow_wind;
  PC        pc;
  Vec       wind; /* the velocity about which the equations are linearised, with ghosts */
} Flow;

/* One equation: the sum of values times unknowns, minus rhs. */
typedef struct {
  PetscInt    count;
  MatStencil  at, columns[24];
  PetscScalar values[24], rhs;
} Row;

static int IsOpen(const Flow *flow, PetscInt i, PetscInt j)
{
  PetscReal dx = i % 16 - 7.5, dy = (j + 8 * (i / 16 % 2)) % 16 - 7.5;
  return j >= 0 && j < flow->ny && (i < 0 || i >= flow->nx || dx * dx + dy * dy > 25);
}

static int IsInside(const Flow *flow, PetscInt i, PetscInt c)
{
  return i >= 0 && i < flow->nx + (c == U);
}

static int IsUnknown(const Flow *flow, PetscInt i, PetscInt j, PetscInt c)
{
  return IsInside(flow, i, c) && IsOpen(flow, i, j) && IsOpen(flow, i - (c == U), j - (c == V));
}

static void Add(const Flow *flow, Row *row, PetscInt i, PetscInt j, PetscInt c, PetscScalar value)
{
  if (!IsUnknown(flow, i, j, c)) return;
  row->columns[row->count]  = (MatStencil){.i = i, .j = j, .c = c};
  row->values[row->count++] = value;
}

static PetscScalar Value(const Flow *flow, PetscScalar ***x, PetscInt i, PetscInt j, PetscInt c)
{
  return IsUnknown(flow, i, j, c) ? x[j][i][c] : 0;
}

static PetscScalar Product(const Row *row, PetscScalar ***x)
{
  PetscScalar sum = 0;
  for (PetscInt k = 0; k < row->count; k++) sum += row->values[k] * x[row->columns[k].j][row->columns[k].i][row->columns[k].c];
  return sum;
}

/* Transport by the wind's component `d`. Newton's method also needs its derivative with respect to the wind. */
static void AddInertia(const Flow *flow, PetscScalar ***wind, PetscInt d, PetscBool newton, Row *row)
{
  PetscInt i = row->at.i, j = row->at.j, c = row->at.c;
  Row      mean = {0};

  if (d == c) Add(flow, &mean, i, j, c, 1);
  else
    for (PetscInt k = 0; k < 4; k++) Add(flow, &mean, i + k % 2 - (c == U), j + k / 2 - (c == V), d, 0.25);

  PetscScalar speed = Product(&mean, wind);
  PetscInt    sign = speed < 0 ? -1 : 1, from_i = i - sign * (d == U), from_j = j - sign * (d == V);

  if (!IsInside(flow, from_i, c)) return;
  Add(flow, row, i, j, c, flow->density * sign * speed);
  Add(flow, row, from_i, from_j, c, -flow->density * sign * speed);

  PetscScalar slope = sign * (wind[j][i][c] - Value(flow, wind, from_i, from_j, c));
  for (PetscInt k = 0; newton && k < mean.count; k++) Add(flow, row, mean.columns[k].i, mean.columns[k].j, d, flow->density * slope * mean.values[k]);
}

/* With no wind there is no inertia. */
static Row Equation(const Flow *flow, PetscInt i, PetscInt j, PetscInt c, PetscScalar ***wind, PetscBool newton)
{
  Row row = {.at = {.i = i, .j = j, .c = c}};

  if (!IsUnknown(flow, i, j, c)) {
    row.columns[0]          = row.at;
    row.values[row.count++] = 1;
  } else if (c == P) {
    for (PetscInt d = U; d <= V; d++) {
      Add(flow, &row, i, j, d, 1);
      Add(flow, &row, i + (d == U), j + (d == V), d, -1);
    }
  } else {
    for (PetscInt k = 0; k < 4; k++) {
      PetscInt d = k / 2, step = k % 2 ? 1 : -1, next_i = i + step * (d == U), next_j = j + step * (d == V);

      if (!IsInside(flow, next_i, c)) continue;
      /* A wall beside the face is half a cell away. */
      Add(flow, &row, i, j, c, d == c || IsUnknown(flow, next_i, next_j, c) ? 1 : 2);
      Add(flow, &row, next_i, next_j, c, -1);
    }
    Add(flow, &row, i, j, P, 1);
    Add(flow, &row, i - (c == U), j - (c == V), P, -1);
    row.rhs = c == U && i == 0;
    for (PetscInt d = U; wind && d <= V; d++) AddInertia(flow, wind, d, newton, &row);
  }
  return row;
}

/* Evaluates the equations, linearised on the wind, into the residual `f` at `x`, or else into `matrix`. The global
   rows in `inertia_free`, if there is such a set, leave out inertia: that is all that gPLMM asks of a host. */
static PetscErrorCode Evaluate(Flow *flow, IS inertia_free, PetscBool newton, Vec x, Vec f, Mat matrix)
{
  PetscScalar ***wind, ***unknowns = NULL, ***residual = NULL;
  PetscInt       i0, j0, ni, nj, number, found = -1;
  Vec            ghosted;

  PetscFunctionBeginUser;
  PetscCall(DMDAGetCorners(flow->dm, &i0, &j0, NULL, &ni, &nj, NULL));
  PetscCall(DMDAVecGetArrayDOFRead(flow->dm, flow->wind, &wind));
  PetscCall(DMGetLocalVector(flow->dm, &ghosted));
  if (matrix) PetscCall(MatGetOwnershipRange(matrix, &number, NULL));
  else {
    PetscCall(VecGetOwnershipRange(f, &number, NULL));
    PetscCall(DMGlobalToLocal(flow->dm, x, INSERT_VALUES, ghosted));
    PetscCall(DMDAVecGetArrayDOFRead(flow->dm, ghosted, &unknowns));
    PetscCall(DMDAVecGetArrayDOF(flow->dm, f, &residual));
  }
  for (PetscInt j = j0; j < j0 + nj; j++)
    for (PetscInt i = i0; i < i0 + ni; i++)
      for (PetscInt c = 0; c < FIELDS; c++, number++) {
        if (inertia_free) PetscCall(ISLocate(inertia_free, number, &found));
        Row row = Equation(flow, i, j, c, found < 0 ? wind : NULL, newton);
        if (matrix) PetscCall(MatSetValuesStencil(matrix, 1, &row.at, row.count, row.columns, row.values, ADD_VALUES));
        else residual[j][i][c] = Product(&row, unknowns) - row.rhs;
      }
  if (!matrix) {
    PetscCall(DMDAVecRestoreArrayDOF(flow->dm, f, &residual));
    PetscCall(DMDAVecRestoreArrayDOFRead(flow->dm, ghosted, &unknowns));
  }
  PetscCall(DMRestoreLocalVector(flow->dm, &ghosted));
  PetscCall(DMDAVecRestoreArrayDOFRead(flow->dm, flow->wind, &wind));
  PetscFunctionReturn(0);
}

static PetscErrorCode Residual(SNES snes PETSC_UNUSED, Vec x, Vec f, void *context)
{
  Flow *flow = context;

  PetscCall(DMGlobalToLocal(flow->dm, x, INSERT_VALUES, flow->wind));
  return Evaluate(flow, NULL, PETSC_FALSE, x, f, NULL);
}

static PetscErrorCode Jacobian(SNES snes PETSC_UNUSED, Vec x, Mat amat, Mat pmat, void *context)
{
  Flow *flow = context;

  PetscCall(DMGlobalToLocal(flow->dm, x, INSERT_VALUES, flow->wind));
  if (flow->follow_wind) PetscCall(PCPLMMRequestRebuild(flow->pc));
  PetscCall(MatZeroEntries(pmat));
  PetscCall(Evaluate(flow, NULL, PETSC_TRUE, NULL, NULL, pmat));
  PetscCall(MatAssemblyBegin(pmat, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(pmat, MAT_FINAL_ASSEMBLY));
  if (amat == pmat) return 0;
  PetscCall(MatAssemblyBegin(amat, MAT_FINAL_ASSEMBLY));
  return MatAssemblyEnd(amat, MAT_FINAL_ASSEMBLY);
}

/* The two forms of gPLMM's callback. Both keep the wind of the last Jacobian. */
static PetscErrorCode ModifiedJacobian(PC pc PETSC_UNUSED, IS rows, Mat jacobian, void *flow)
{
  return Evaluate(flow, rows, PETSC_FALSE, NULL, NULL, jacobian);
}

static PetscErrorCode ModifiedResidual(PC pc PETSC_UNUSED, IS rows, Vec x, Vec f, void *flow)
{
  return Evaluate(flow, rows, PETSC_FALSE, x, f, NULL);
}

int main(int argc, char **argv)
{
  const char *const   forms[] = {"jacobian", "residual"};
  Flow                flow    = {.ny = 32, .density = 20};
  PetscInt            form = 0, newton_iterations, krylov_iterations;
  PetscScalar         sum;
  SNESConvergedReason reason;
  SNES                snes;
  KSP                 ksp;
  Vec                 x;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-cells", &flow.ny, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-density", &flow.density, NULL));
  PetscCall(PetscOptionsGetEList(NULL, NULL, "-callback", forms, 2, &form, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-follow_wind", &flow.follow_wind, NULL));
  flow.nx = 2 * flow.ny;

  /* One more column of nodes holds the outlet's faces. */
  PetscCall(DMDACreate2d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DMDA_STENCIL_BOX, flow.nx + 1, flow.ny, PETSC_DECIDE, PETSC_DECIDE, FIELDS, 1, NULL, NULL, &flow.dm));
  PetscCall(DMSetFromOptions(flow.dm));
  PetscCall(DMSetUp(flow.dm));
  PetscCall(DMCreateLocalVector(flow.dm, &flow.wind));
  PetscCall(DMCreateGlobalVector(flow.dm, &x));

  PetscCall(SNESCreate(PETSC_COMM_WORLD, &snes));
  PetscCall(SNESSetDM(snes, flow.dm));
  PetscCall(SNESSetFunction(snes, NULL, Residual, &flow));
  PetscCall(SNESSetJacobian(snes, NULL, NULL, Jacobian, &flow));
  PetscCall(SNESGetKSP(snes, &ksp));
  PetscCall(KSPSetPCSide(ksp, PC_RIGHT));
  PetscCall(KSPGetPC(ksp, &flow.pc));

  PetscCall(PCShellSetPLMM(flow.pc));
  if (form == 0) PetscCall(PCPLMMSetModifiedJacobian(flow.pc, ModifiedJacobian, &flow));
  else PetscCall(PCPLMMSetModifiedResidual(flow.pc, ModifiedResidual, &flow));

  PetscCall(SNESSetFromOptions(snes));
  PetscCall(SNESSolve(snes, NULL, x));

  PetscCall(SNESGetConvergedReason(snes, &reason));
  PetscCall(SNESGetIterationNumber(snes, &newton_iterations));
  PetscCall(SNESGetLinearSolveIterations(snes, &krylov_iterations));
  PetscCall(VecStrideSum(x, U, &sum));
  if (reason > 0) PetscCall(PetscPrintf(PETSC_COMM_WORLD, "flow rate %.9g, Newton steps %d, iterations %d\n", sum / (flow.nx + 1), (int)newton_iterations, (int)krylov_iterations));
  else PetscCall(PetscPrintf(PETSC_COMM_WORLD, "no solution: %s\n", SNESConvergedReasons[reason]));

  PetscCall(SNESDestroy(&snes));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&flow.wind));
  PetscCall(DMDestroy(&flow.dm));
  PetscCall(PetscFinalize());
  return reason > 0 ? 0 : 3;
}
