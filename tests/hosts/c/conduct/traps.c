/* A host's floating-point traps. */
#define _GNU_SOURCE 1
#include "case.h"

#include <fenv.h>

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

PetscErrorCode CheckTraps(void)
{
  PetscCall(TrapsStaySilentAndStayOn());
  return 0;
}
