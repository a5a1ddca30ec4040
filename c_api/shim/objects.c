/* The PC's matrices and fields, the coarse solver, and the recovery of a matrix by colouring. */
#include "shim.h"

#include <petsc/private/pcimpl.h>
#include <petscdm.h>

plmm_shim_settings plmm_shim_get_settings(PC pc)
{
  return (plmm_shim_settings){pc->mat, pc->pmat, pc->useAmat, pc->reusepreconditioner, pc->erroriffailure};
}

PetscErrorCode plmm_shim_free(void *memory)
{
  return PetscFree(memory);
}

PetscErrorCode plmm_shim_visit_fields(PC pc, Mat matrix, void (*visit)(IS, void *), void *context)
{
  PetscBool is_nest;
  PetscInt  count  = 0;
  IS       *fields = NULL;
  DM        dm     = pc->dm;

  PetscCall(PetscObjectTypeCompare((PetscObject)matrix, MATNEST, &is_nest));
  if (is_nest) {
    PetscCall(MatNestGetSize(matrix, &count, NULL));
    PetscCall(PetscMalloc1(count, &fields));
    PetscCall(MatNestGetISs(matrix, fields, NULL));
    for (PetscInt k = 0; k < count; k++) visit(fields[k], context);
    return PetscFree(fields);
  }
  if (!dm) PetscCall(MatGetDM(matrix, &dm));
  if (dm) PetscCall(DMCreateFieldIS(dm, &count, NULL, &fields));
  for (PetscInt k = 0; k < count; k++) {
    visit(fields[k], context);
    PetscCall(ISDestroy(&fields[k]));
  }
  return PetscFree(fields);
}

PetscErrorCode plmm_shim_create_coarse_solver(Mat matrix, const char *prefix, KSP *ksp)
{
  PetscBool mumps, superlu, factored;
  PC        pc;

  PetscCall(KSPCreate(PetscObjectComm((PetscObject)matrix), ksp));
  PetscCall(KSPSetOptionsPrefix(*ksp, prefix));
  PetscCall(KSPSetOperators(*ksp, matrix, matrix));
  PetscCall(KSPGetPC(*ksp, &pc));
  /* The preconditioner must be linear to well within the host's tolerance. */
  PetscCall(KSPSetTolerances(*ksp, 1e-12, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT));
  PetscCall(MatGetFactorAvailable(matrix, MATSOLVERMUMPS, MAT_FACTOR_LU, &mumps));
  PetscCall(MatGetFactorAvailable(matrix, MATSOLVERSUPERLU_DIST, MAT_FACTOR_LU, &superlu));
  if (mumps || superlu) {
    PetscCall(KSPSetType(*ksp, KSPPREONLY));
    PetscCall(PCSetType(pc, PCLU));
    PetscCall(PCFactorSetMatSolverType(pc, mumps ? MATSOLVERMUMPS : MATSOLVERSUPERLU_DIST));
  } else {
    /* PETSc's own LU is serial and does not pivot, so shift its zero pivots and let GMRES make up for that. */
    KSP serial;
    PC  lu;

    PetscCall(KSPSetType(*ksp, KSPGMRES));
    PetscCall(PCSetType(pc, PCREDUNDANT));
    PetscCall(PCRedundantGetKSP(pc, &serial));
    PetscCall(KSPGetPC(serial, &lu));
    PetscCall(PCFactorSetShiftType(lu, MAT_SHIFT_INBLOCKS));
    PetscCall(PCFactorSetShiftAmount(lu, 1e-8));
  }
  PetscCall(KSPSetFromOptions(*ksp));
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCLU, &factored));
#if defined(PETSC_HAVE_MUMPS)
  if (factored) {
    Mat factor;

    /* An indefinite matrix delays pivots, for which MUMPS's default workspace leaves too little room. */
    PetscCall(PCFactorSetUpMatSolverType(pc));
    PetscCall(PCFactorGetMatrix(pc, &factor));
    PetscCall(MatMumpsSetIcntl(factor, 14, 200));
  }
#endif
  return KSPSetUp(*ksp);
}

/* A matrix on the symmetrised pattern, as PETSc's colourings need it, widened to `hops` steps. */
static PetscErrorCode CreateReach(Mat pattern, int hops, Mat *reach)
{
  Mat neighbours;

  PetscCall(MatTranspose(pattern, MAT_INITIAL_MATRIX, &neighbours));
  PetscCall(MatSetOption(neighbours, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  PetscCall(MatAXPY(neighbours, 1, pattern, DIFFERENT_NONZERO_PATTERN));
  PetscCall(MatSetOption(neighbours, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  PetscCall(MatShift(neighbours, 1));
  if (hops == 1) {
    *reach = neighbours;
    return 0;
  }
  PetscCall(MatMatMult(neighbours, neighbours, MAT_INITIAL_MATRIX, PETSC_DEFAULT, reach));
  PetscCall(MatProductClear(*reach));
  return MatDestroy(&neighbours);
}

PetscErrorCode plmm_shim_recover_matrix(Mat pattern, int hops, double step, PetscErrorCode (*function)(void *, Vec, Vec, void *), void *context, Mat *recovered)
{
  MatColoring   colouring;
  ISColoring    colours;
  MatFDColoring differences;
  Vec           origin;

  PetscCall(CreateReach(pattern, hops, recovered));
  PetscCall(MatColoringCreate(*recovered, &colouring));
  PetscCall(MatColoringSetType(colouring, MATCOLORINGGREEDY));
  PetscCall(MatColoringSetDistance(colouring, 2));
  PetscCall(MatColoringApply(colouring, &colours));
  PetscCall(MatColoringDestroy(&colouring));

  PetscCall(MatFDColoringCreate(*recovered, colours, &differences));
#if PETSC_VERSION_LT(3, 24, 0)
  PetscCall(MatFDColoringSetFunction(differences, (PetscErrorCode(*)(void))(void (*)(void))function, context));
#else
  PetscCall(MatFDColoringSetFunction(differences, function, context));
#endif
  PetscCall(MatFDColoringSetType(differences, MATMFFD_WP));
  PetscCall(MatFDColoringSetParameters(differences, step, PETSC_DEFAULT));
  PetscCall(MatFDColoringSetUp(*recovered, colours, differences));
  PetscCall(MatCreateVecs(pattern, &origin, NULL));
  PetscCall(VecZeroEntries(origin));
  PetscCall(MatFDColoringApply(*recovered, differences, origin, NULL));
  PetscCall(VecDestroy(&origin));
  PetscCall(MatFDColoringDestroy(&differences));
  return ISColoringDestroy(&colours);
}
