/* Counts the MPI calls in one GMRES iteration, PETSc's own included, for each type named by -types. The matrix is that
   of porous.h with -cells, or the one in the file -load. Either way the ranks get equal runs of rows: slabs. */
#include <mpi.h>

enum { GLOBAL, MESSAGES, BYTES, COUNTERS };
static double counts[COUNTERS];

static void CountMessage(int length, MPI_Datatype type)
{
  int bytes;

  PMPI_Type_size(type, &bytes);
  counts[MESSAGES]++;
  counts[BYTES] += (double)length * bytes;
}

/* Through MPI's profiling interface, these replace MPI's functions for the whole program. */
#define WRAP(name, parameters, arguments, count) \
  int MPI_##name parameters \
  { \
    count; \
    return PMPI_##name arguments; \
  }
#define GLOBAL_STEP(name, parameters, arguments) WRAP(name, parameters, arguments, counts[GLOBAL]++)

GLOBAL_STEP(Allreduce, (const void *a, void *b, int n, MPI_Datatype t, MPI_Op o, MPI_Comm c), (a, b, n, t, o, c))
GLOBAL_STEP(Iallreduce, (const void *a, void *b, int n, MPI_Datatype t, MPI_Op o, MPI_Comm c, MPI_Request *r), (a, b, n, t, o, c, r))
GLOBAL_STEP(Barrier, (MPI_Comm c), (c))
GLOBAL_STEP(Bcast, (void *a, int n, MPI_Datatype t, int root, MPI_Comm c), (a, n, t, root, c))
GLOBAL_STEP(Allgather, (const void *a, int n, MPI_Datatype t, void *b, int m, MPI_Datatype u, MPI_Comm c), (a, n, t, b, m, u, c))
GLOBAL_STEP(Alltoall, (const void *a, int n, MPI_Datatype t, void *b, int m, MPI_Datatype u, MPI_Comm c), (a, n, t, b, m, u, c))
WRAP(Send, (const void *a, int n, MPI_Datatype t, int to, int tag, MPI_Comm c), (a, n, t, to, tag, c), CountMessage(n, t))
WRAP(Isend, (const void *a, int n, MPI_Datatype t, int to, int tag, MPI_Comm c, MPI_Request *r), (a, n, t, to, tag, c, r), CountMessage(n, t))

/* PETSc's scatters plan their sends once, and then start them. */
enum { MOST_PLANNED = 4096 };
static struct {
  MPI_Request  request;
  int          length;
  MPI_Datatype type;
} planned[MOST_PLANNED];

static int Find(MPI_Request request)
{
  int slot = 0;

  while (slot < MOST_PLANNED && planned[slot].request != request) slot++;
  return slot;
}

int MPI_Send_init(const void *a, int n, MPI_Datatype t, int to, int tag, MPI_Comm c, MPI_Request *r)
{
  const int code = PMPI_Send_init(a, n, t, to, tag, c, r), slot = Find(0);

  planned[slot].request = *r;
  planned[slot].length  = n;
  planned[slot].type    = t;
  return code;
}

static void CountStarts(int count, const MPI_Request *requests)
{
  for (int k = 0; k < count; k++) {
    const int slot = Find(requests[k]);

    if (slot < MOST_PLANNED) CountMessage(planned[slot].length, planned[slot].type);
  }
}

WRAP(Start, (MPI_Request * r), (r), CountStarts(1, r))
WRAP(Startall, (int n, MPI_Request r[]), (n, r), CountStarts(n, r))
WRAP(Request_free, (MPI_Request * r), (r), if (Find(*r) < MOST_PLANNED) planned[Find(*r)].request = 0)

#include "porous.h"

/* Takes the counts after each iteration, and keeps those of the second. */
static PetscErrorCode Sample(KSP ksp PETSC_UNUSED, PetscInt iteration, PetscReal norm PETSC_UNUSED, void *sample)
{
  if (iteration == 2) memcpy(sample, counts, sizeof counts);
  memset(counts, 0, sizeof counts);
  return 0;
}

static PetscErrorCode Load(const char *file, Porous *s)
{
  PetscViewer viewer;

  PetscCall(PetscViewerBinaryOpen(WORLD, file, FILE_MODE_READ, &viewer));
  PetscCall(MatCreate(WORLD, &s->matrix));
  PetscCall(MatLoad(s->matrix, viewer));
  PetscCall(MatCreateVecs(s->matrix, &s->x, &s->rhs));
  PetscCall(VecSetRandom(s->x, NULL));
  PetscCall(MatMult(s->matrix, s->x, s->rhs));
  return PetscViewerDestroy(&viewer);
}

int main(int argc, char **argv)
{
  char    *types[16], file[PETSC_MAX_PATH_LEN] = "";
  PetscInt count = 16;
  Form     form  = {.cells = 64, .empty_rank = -1};
  Porous   s     = {0};

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PetscOptionsGetStringArray(NULL, NULL, "-types", types, &count, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-cells", &form.cells, NULL));
  PetscCall(PetscOptionsGetString(NULL, NULL, "-load", file, sizeof file, NULL));
  PetscCall(file[0] ? Load(file, &s) : PorousCreate(form, &s));
  for (PetscInt k = 0; k < count; k++) {
    double mine[COUNTERS] = {0}, most[COUNTERS];
    KSP    ksp;
    PC     pc;

    PetscCall(SolverCreate(s.matrix, &ksp, &pc));
    PetscCall(KSPSetTolerances(ksp, 0, 0, PETSC_DEFAULT, 2));
    PetscCall(KSPMonitorSet(ksp, Sample, mine, NULL));
    PetscCall(PCShellSetPLMM(pc));
    PetscCall(PCPLMMSetType(pc, types[k]));
    PetscCall(KSPSetFromOptions(ksp));
    PetscCall(KSPSolve(ksp, s.rhs, s.x));
    PetscCallMPI(PMPI_Allreduce(mine, most, COUNTERS, MPI_DOUBLE, MPI_MAX, WORLD));
    PetscCall(PetscPrintf(WORLD, "%s: global steps %.0f, messages %.0f, bytes %.0f\n", types[k], most[GLOBAL], most[MESSAGES], most[BYTES]));
    PetscCall(KSPDestroy(&ksp));
    PetscCall(PetscFree(types[k]));
  }
  PetscCall(PorousDestroy(&s));
  return PetscFinalize();
}
