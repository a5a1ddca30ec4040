/* A host that is built on another PETSc than the library, which it loads or, if LINKED, calls. */
#include <petscpc.h>
#ifdef LINKED
#include <plmm_petsc.h>
#endif

int main(int argc, char **argv)
{
  if (PetscInitialize(&argc, &argv, NULL, NULL)) return 1;
#ifdef LINKED
  PC pc;
  if (PCCreate(PETSC_COMM_WORLD, &pc)) return 2;
  if (PCShellSetPLMM(pc)) return 1;
#endif
  return PetscFinalize();
}
