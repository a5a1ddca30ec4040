/* What a host expects of any PETSc preconditioner, for each type named by -types. An unmet expectation is an error. */
#include "case.h"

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
    PetscCall(CheckFailures());
    PetscCall(CheckReuse());
    PetscCall(CheckMatrices());
    PetscCall(CheckAnswers());
    PetscCall(CheckTraps());
    PetscCall(PetscPrintf(WORLD, "%s met all expectations\n", type));
    PetscCall(PetscFree(types[k]));
  }
  return PetscFinalize();
}
