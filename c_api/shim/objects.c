/* Matrices, scatters and the coarse solver. */
#include "shim.h"

#include <petsc/private/pcimpl.h>
#include <petscdm.h>
#include <petscsf.h>

void plmm_shim_operators(PC pc, Mat *amat, Mat *pmat, bool *use_amat)
{
  *amat     = pc->mat;
  *pmat     = pc->pmat;
  *use_amat = pc->useAmat;
}

bool plmm_shim_amat_version(PC pc, int64_t version[2])
{
  if (!pc->mat) return false;
  version[0] = ((PetscObject)pc->mat)->id;
  version[1] = ((PetscObject)pc->mat)->state;
  return !pc->reusepreconditioner;
}

/* The blocks of a nested matrix; none for any other. */
static PetscErrorCode GetBlocks(Mat matrix, PetscInt *rows, PetscInt *columns, Mat ***blocks)
{
  PetscBool nested;

  *rows = *columns = 0;
  PetscCall(PetscObjectTypeCompare((PetscObject)matrix, MATNEST, &nested));
  if (nested) PetscCall(MatNestGetSubMats(matrix, rows, columns, blocks));
  return 0;
}

PetscErrorCode plmm_shim_has_entries(Mat matrix, bool *has_entries)
{
  PetscBool matrix_free;
  PetscInt  rows, columns;
  Mat     **blocks = NULL;

  PetscCall(PetscObjectTypeCompareAny((PetscObject)matrix, &matrix_free, MATSHELL, MATMFFD, MATPYTHON, MATCOMPOSITE, MATSCHURCOMPLEMENT, MATLRC, MATNORMAL, MATSUBMATRIX, ""));
  *has_entries = !matrix_free;
  PetscCall(GetBlocks(matrix, &rows, &columns, &blocks));
  for (PetscInt k = 0; k < rows * columns && *has_entries; k++) {
    if (blocks[k / columns][k % columns]) PetscCall(plmm_shim_has_entries(blocks[k / columns][k % columns], has_entries));
  }
  return 0;
}

PetscErrorCode plmm_shim_pattern_state(Mat matrix, int64_t *state)
{
  PetscObjectState own;
  PetscObjectId    id;
  PetscInt         rows, columns;
  Mat            **blocks = NULL;
  uint64_t         mixed;

  PetscCall(PetscObjectGetId((PetscObject)matrix, &id));
  PetscCall(MatGetNonzeroState(matrix, &own));
  PetscCall(GetBlocks(matrix, &rows, &columns, &blocks));
  mixed = ((uint64_t)id << 32) + (uint64_t)(rows ? 0 : own);
  for (PetscInt k = 0; k < rows * columns; k++) {
    int64_t block = 0;

    if (blocks[k / columns][k % columns]) PetscCall(plmm_shim_pattern_state(blocks[k / columns][k % columns], &block));
    mixed = mixed * 1000003 + (uint64_t)block;
  }
  *state = (int64_t)mixed;
  return 0;
}

PetscErrorCode plmm_shim_as_aij(Mat matrix, Mat *aij)
{
  PetscBool is_aij;

  PetscCall(PetscObjectBaseTypeCompareAny((PetscObject)matrix, &is_aij, MATSEQAIJ, MATMPIAIJ, ""));
  if (!is_aij) return MatConvert(matrix, MATAIJ, MAT_INITIAL_MATRIX, aij);
  *aij = matrix;
  return PetscObjectReference((PetscObject)matrix);
}

PetscErrorCode plmm_shim_arrays(Mat matrix, const PetscInt **starts, const PetscInt **columns, const double **values)
{
  PetscBool       distributed, done;
  PetscMPIInt     ranks;
  PetscInt        count;
  const PetscInt *i, *j;
  const double   *a;

  PetscCallMPI(MPI_Comm_size(PetscObjectComm((PetscObject)matrix), &ranks));
  if (ranks > 1) return 0;
  PetscCall(PetscObjectBaseTypeCompare((PetscObject)matrix, MATMPIAIJ, &distributed));
  if (distributed) PetscCall(MatMPIAIJGetSeqAIJ(matrix, &matrix, NULL, NULL));

  /* Asked for in this way, these are the matrix's own arrays, which stay valid after they are restored. */
  PetscCall(MatGetRowIJ(matrix, 0, PETSC_FALSE, PETSC_FALSE, &count, &i, &j, &done));
  if (!done) return 0;
  PetscCall(MatSeqAIJGetArrayRead(matrix, &a));
  *starts  = i;
  *columns = j;
  *values  = a;
  PetscCall(MatSeqAIJRestoreArrayRead(matrix, &a));
  return MatRestoreRowIJ(matrix, 0, PETSC_FALSE, PETSC_FALSE, &count, &i, &j, &done);
}

PetscErrorCode plmm_shim_stored_entries(Mat matrix, size_t *count)
{
  MatInfo info;

  PetscCall(MatGetInfo(matrix, MAT_LOCAL, &info));
  *count = (size_t)info.nz_used;
  return 0;
}

PetscErrorCode plmm_shim_blank_copy(Mat matrix, Mat *copy)
{
  PetscCall(MatDuplicate(matrix, MAT_DO_NOT_COPY_VALUES, copy));
  PetscCall(MatSetOption(*copy, MAT_NEW_NONZERO_LOCATIONS, PETSC_TRUE));
  PetscCall(MatSetOption(*copy, MAT_NEW_NONZERO_LOCATION_ERR, PETSC_FALSE));
  return MatSetOption(*copy, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE);
}

PetscErrorCode plmm_shim_visit_fields(PC pc, Mat matrix, void (*visit)(IS, void *), void *context)
{
  PetscInt count, columns;
  Mat    **blocks;
  IS      *fields = NULL;
  DM       dm     = pc->dm;

  PetscCall(GetBlocks(matrix, &count, &columns, &blocks));
  if (count) {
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

PetscErrorCode plmm_shim_create_scatter(MPI_Comm comm, PetscInt owned, PetscInt count, const PetscInt *wanted, PetscSF *scatter)
{
  PetscLayout layout;

  PetscCall(PetscLayoutCreateFromSizes(comm, owned, PETSC_DECIDE, 1, &layout));
  PetscCall(PetscSFCreate(comm, scatter));
  PetscCall(PetscSFSetGraphLayout(*scatter, layout, count, NULL, PETSC_COPY_VALUES, wanted));
  PetscCall(PetscLayoutDestroy(&layout));
  return PetscSFSetUp(*scatter);
}

PetscErrorCode plmm_shim_gather(PetscSF scatter, const double *owned, double *wanted)
{
  PetscCall(PetscSFBcastBegin(scatter, MPI_DOUBLE, owned, wanted, MPI_REPLACE));
  return PetscSFBcastEnd(scatter, MPI_DOUBLE, owned, wanted, MPI_REPLACE);
}

PetscErrorCode plmm_shim_add_back(PetscSF scatter, const double *wanted, double *owned)
{
  PetscCall(PetscSFReduceBegin(scatter, MPI_DOUBLE, wanted, owned, MPI_SUM));
  return PetscSFReduceEnd(scatter, MPI_DOUBLE, wanted, owned, MPI_SUM);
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
