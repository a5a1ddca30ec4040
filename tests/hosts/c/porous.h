/* A Stokes system on a seeded pack of disks, in any of the forms that hosts give it. Every rank computes all of it. */
#include <petscksp.h>
#include <plmm_petsc.h>

#define WORLD PETSC_COMM_WORLD

enum { U, V, P };
enum { NATURAL, SHUFFLED, VELOCITY_FIRST, PRESSURE_FIRST };

typedef struct {
  PetscInt  cells, order;
  PetscInt  empty_rank;      /* a rank that gets no rows, or -1 */
  PetscBool open;            /* no disks */
  PetscBool sealed;          /* each disk is hollow */
  PetscBool closed;          /* walls all round, and a body force: the pressure has a null space */
  PetscBool pinned;          /* the first pressure's row is the identity */
  PetscBool padded;          /* solid cells stay as identity rows */
  PetscBool stored_zeros;    /* the pressure's diagonal, and couplings to solids, are stored */
  PetscBool flip[2];         /* the sign of the momentum rows, and of the continuity rows */
  PetscBool si;              /* water in 5 micrometre cells */
  PetscBool stabilised;      /* the pressure has a diagonal */
  PetscReal wind;            /* upwind transport along x */
} Form;

/* Slots number u, v and p of every cell; `row` gives each its row in the matrix, or -1. */
typedef struct {
  Form      form;
  PetscInt  nx, ny, slots, rows, *row, *slot;
  PetscBool *solid;
  Mat       matrix;
  Vec       rhs, x;
} Porous;

static inline double Random(uint64_t *state)
{
  *state = *state * 6364136223846793005u + 1442695040888963407u;
  return (double)(*state >> 11) / 9007199254740992.0;
}

static inline int IsOpen(const Porous *s, PetscInt i, PetscInt j)
{
  if (j < 0 || j >= s->ny) return 0;
  return i < 0 || i >= s->nx ? !s->form.closed : !s->solid[j * s->nx + i];
}

static inline int IsInside(const Porous *s, PetscInt i, PetscInt c)
{
  return i >= 0 && i < s->nx + (c == U);
}

static inline int IsUnknown(const Porous *s, PetscInt i, PetscInt j, PetscInt c)
{
  return IsInside(s, i, c) && IsOpen(s, i, j) && IsOpen(s, i - (c == U), j - (c == V));
}

static inline int IsUnknownSlot(const Porous *s, PetscInt slot)
{
  return IsUnknown(s, slot / 3 % (s->nx + 1), slot / 3 / (s->nx + 1), slot % 3);
}

/* Clean units times these give the form's. */
static inline double UnknownScale(const Porous *s, PetscInt c)
{
  return s->form.si && c != P ? 5e-6 / 1e-3 : 1;
}

static inline double RowScale(const Porous *s, PetscInt c)
{
  return (s->form.flip[c == P] ? -1 : 1) * (s->form.si ? (c == P ? UnknownScale(s, U) : 1) / 5e-6 : 1);
}

static inline double Force(const Porous *s, PetscInt slot)
{
  PetscInt i = slot / 3 % (s->nx + 1), j = slot / 3 / (s->nx + 1);

  if (slot % 3 != U || !IsUnknownSlot(s, slot)) return 0;
  return s->form.closed ? (double)j / s->ny : i == 0;
}

static inline PetscErrorCode Put(const Porous *s, Mat matrix, PetscInt row, PetscInt i, PetscInt j, PetscInt c, double value)
{
  int is_unknown = IsUnknown(s, i, j, c);

  if (!is_unknown && !(s->form.stored_zeros && s->form.padded && IsInside(s, i, c) && j >= 0 && j < s->ny)) return 0;
  value *= is_unknown * RowScale(s, s->slot[row] % 3) / UnknownScale(s, c);
  return MatSetValue(matrix, row, s->row[3 * (j * (s->nx + 1) + i) + c], value, ADD_VALUES);
}

/* Sets this rank's rows, with no wind in the `calm` ones. */
static inline PetscErrorCode Fill(const Porous *s, IS calm, Mat matrix)
{
  PetscInt first, end, first_pressure = P, found = -1;

  while (!IsUnknownSlot(s, first_pressure)) first_pressure += 3;
  PetscCall(MatGetOwnershipRange(matrix, &first, &end));
  for (PetscInt row = first; row < end; row++) {
    PetscInt slot = s->slot[row], c = slot % 3, i = slot / 3 % (s->nx + 1), j = slot / 3 / (s->nx + 1);

    if (calm) PetscCall(ISLocate(calm, row, &found));
    if (!IsUnknown(s, i, j, c) || (s->form.pinned && slot == first_pressure)) PetscCall(MatSetValue(matrix, row, row, 1, ADD_VALUES));
    else if (c == P) {
      for (int k = 0; k < 4; k++) PetscCall(Put(s, matrix, row, i + (k == 1), j + (k == 3), k / 2, k % 2 ? -1 : 1));
      if (s->form.stored_zeros || s->form.stabilised) PetscCall(Put(s, matrix, row, i, j, P, s->form.stabilised ? -1e-4 : 0));
    } else {
      for (int k = 0; k < 4; k++) {
        PetscInt next_i = i + (k == 1) - (k == 0), next_j = j + (k == 3) - (k == 2);
        double   weight = 1 + (k == 0 && found < 0 ? s->form.wind : 0);

        if (!IsInside(s, next_i, c) && !s->form.closed) continue;
        PetscCall(Put(s, matrix, row, i, j, c, weight + (k / 2 != c && !IsUnknown(s, next_i, next_j, c))));
        PetscCall(Put(s, matrix, row, next_i, next_j, c, -weight));
      }
      PetscCall(Put(s, matrix, row, i, j, P, 1));
      PetscCall(Put(s, matrix, row, i - (c == U), j - (c == V), P, -1));
    }
  }
  return 0;
}

static inline PetscErrorCode Assemble(Mat matrix)
{
  PetscCall(MatAssemblyBegin(matrix, MAT_FINAL_ASSEMBLY));
  return MatAssemblyEnd(matrix, MAT_FINAL_ASSEMBLY);
}

static inline PetscErrorCode SetWind(Porous *s, PetscReal wind)
{
  s->form.wind = wind;
  PetscCall(MatZeroEntries(s->matrix));
  PetscCall(Fill(s, NULL, s->matrix));
  return Assemble(s->matrix);
}

/* One disk, of a random size and place, in each square of 16 cells. No two touch. */
static inline void PlaceDisks(Porous *s)
{
  uint64_t state = 1;

  for (PetscInt j0 = 0; j0 + 16 <= s->ny && !s->form.open; j0 += 16)
    for (PetscInt i0 = 0; i0 + 16 <= s->nx; i0 += 16) {
      double radius = 4.5 + 2.4 * Random(&state), play = 2 * (7 - radius);
      double x = 7.5 + play * (Random(&state) - 0.5), y = 7.5 + play * (Random(&state) - 0.5);

      for (int k = 0; k < 256; k++) {
        double distance = hypot(k % 16 - x, k / 16 - y);
        s->solid[(j0 + k / 16) * s->nx + i0 + k % 16] = distance < radius && !(s->form.sealed && distance < radius - 2.5);
      }
    }
}

static inline void NumberRows(Porous *s)
{
  uint64_t state = 2;

  for (int pass = 0; pass < 2; pass++)
    for (PetscInt slot = 0; slot < s->slots; slot++) {
      int turn = s->form.order == VELOCITY_FIRST ? slot % 3 == P : s->form.order == PRESSURE_FIRST && slot % 3 != P;

      s->row[slot] = -1;
      if (turn == pass && (s->form.padded || IsUnknownSlot(s, slot))) s->slot[s->rows++] = slot;
    }
  for (PetscInt row = s->rows - 1; row > 0 && s->form.order == SHUFFLED; row--) {
    PetscInt other = (PetscInt)(Random(&state) * (row + 1)), slot = s->slot[row];

    s->slot[row]   = s->slot[other];
    s->slot[other] = slot;
  }
  for (PetscInt row = 0; row < s->rows; row++) s->row[s->slot[row]] = row;
}

static inline PetscErrorCode PorousCreate(Form form, Porous *s)
{
  PetscInt    owned = PETSC_DECIDE, first, end;
  PetscMPIInt rank, ranks;

  *s = (Porous){.form = form, .nx = 3 * form.cells / 2, .ny = form.cells};
  s->slots = 3 * (s->nx + 1) * s->ny;
  PetscCall(PetscCalloc3(s->slots, &s->row, s->slots, &s->slot, s->nx * s->ny, &s->solid));
  PlaceDisks(s);
  NumberRows(s);

  PetscCallMPI(MPI_Comm_rank(WORLD, &rank));
  PetscCallMPI(MPI_Comm_size(WORLD, &ranks));
  if (form.empty_rank >= 0) {
    PetscInt place = rank - (rank > form.empty_rank);
    owned          = rank == form.empty_rank ? 0 : s->rows * (place + 1) / (ranks - 1) - s->rows * place / (ranks - 1);
  }
  PetscCall(MatCreate(WORLD, &s->matrix));
  PetscCall(MatSetSizes(s->matrix, owned, owned, s->rows, s->rows));
  PetscCall(MatSetBlockSize(s->matrix, form.padded && form.order == NATURAL && form.empty_rank < 0 ? 3 : 1));
  PetscCall(MatSetType(s->matrix, MATAIJ));
  PetscCall(MatSeqAIJSetPreallocation(s->matrix, 7, NULL));
  PetscCall(MatMPIAIJSetPreallocation(s->matrix, 7, NULL, 7, NULL));
  PetscCall(Fill(s, NULL, s->matrix));
  PetscCall(Assemble(s->matrix));

  PetscCall(MatCreateVecs(s->matrix, &s->x, &s->rhs));
  PetscCall(VecGetOwnershipRange(s->rhs, &first, &end));
  for (PetscInt row = first; row < end; row++) PetscCall(VecSetValue(s->rhs, row, RowScale(s, U) * Force(s, s->slot[row]), INSERT_VALUES));
  PetscCall(VecAssemblyBegin(s->rhs));
  return VecAssemblyEnd(s->rhs);
}

static inline PetscErrorCode PorousDestroy(Porous *s)
{
  PetscCall(MatDestroy(&s->matrix));
  PetscCall(VecDestroy(&s->rhs));
  PetscCall(VecDestroy(&s->x));
  return PetscFree3(s->row, s->slot, s->solid);
}

/* This rank's pressure rows, or its velocity rows. */
static inline PetscErrorCode FieldRows(const Porous *s, int pressures, IS *set)
{
  PetscInt first, end, count = 0, *rows;

  PetscCall(VecGetOwnershipRange(s->rhs, &first, &end));
  PetscCall(PetscMalloc1(end - first, &rows));
  for (PetscInt row = first; row < end; row++)
    if ((s->slot[row] % 3 == P) == pressures) rows[count++] = row;
  return ISCreateGeneral(WORLD, count, rows, PETSC_OWN_POINTER, set);
}

/* The work of the force, in clean units: for an open channel, the flow rate. */
static inline PetscErrorCode FlowRate(const Porous *s, PetscReal *rate)
{
  PetscCall(VecDot(s->rhs, s->x, rate));
  *rate /= RowScale(s, U) * UnknownScale(s, U);
  return 0;
}

static inline PetscErrorCode TrueResidual(const Porous *s, PetscReal *relative)
{
  PetscReal scale;
  Vec       residual;

  PetscCall(VecDuplicate(s->rhs, &residual));
  PetscCall(MatResidual(s->matrix, s->rhs, s->x, residual));
  PetscCall(VecNorm(residual, NORM_2, relative));
  PetscCall(VecNorm(s->rhs, NORM_2, &scale));
  *relative /= scale;
  return VecDestroy(&residual);
}

/* Right-preconditioned GMRES(100) to 1e-9. */
static inline PetscErrorCode SolverCreate(Mat matrix, KSP *ksp, PC *pc)
{
  PetscCall(KSPCreate(WORLD, ksp));
  PetscCall(KSPSetOperators(*ksp, matrix, matrix));
  PetscCall(KSPSetType(*ksp, KSPGMRES));
  PetscCall(KSPGMRESSetRestart(*ksp, 100));
  PetscCall(KSPSetPCSide(*ksp, PC_RIGHT));
  PetscCall(KSPSetTolerances(*ksp, 1e-9, 0, PETSC_DEFAULT, 300));
  return KSPGetPC(*ksp, pc);
}
