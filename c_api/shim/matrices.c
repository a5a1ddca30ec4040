/* What kind of matrix a host has, when it changes, and its entries as AIJ in the CPU's memory. */
#include "shim.h"

#include <petsc/private/petscimpl.h>
#include <petscsf.h>

/* Mixes several numbers into one, which changes with any of them. */
static int64_t Mix(int64_t mixed, int64_t next)
{
  const uint64_t large_prime = 1099511628211u;

  return (int64_t)((uint64_t)mixed * large_prime + (uint64_t)next);
}

/* The `k`th matrix that this one only refers to: a block of a nest, which may be null, or what a transpose wraps. */
static PetscErrorCode GetPart(Mat matrix, PetscInt k, PetscBool *exists, Mat *part)
{
  PetscBool is_nest, is_transpose, is_hermitian;
  PetscInt  rows, columns;
  Mat     **blocks;

  PetscCall(PetscObjectTypeCompare((PetscObject)matrix, MATNEST, &is_nest));
  PetscCall(PetscObjectTypeCompare((PetscObject)matrix, MATTRANSPOSEVIRTUAL, &is_transpose));
  PetscCall(PetscObjectTypeCompare((PetscObject)matrix, MATHERMITIANTRANSPOSEVIRTUAL, &is_hermitian));
  *exists = (PetscBool)(k == 0 && (is_transpose || is_hermitian));
  if (*exists) return is_transpose ? MatTransposeGetMat(matrix, part) : MatHermitianTransposeGetMat(matrix, part);
  if (!is_nest) return 0;
  PetscCall(MatNestGetSubMats(matrix, &rows, &columns, &blocks));
  *exists = (PetscBool)(k < rows * columns);
  if (*exists) *part = blocks[k / columns][k % columns];
  return 0;
}

/* Whether a matrix with no parts can give its entries. A shell converts too, but to a dense matrix, by products. */
static PetscErrorCode IsReadable(Mat matrix, bool *is_readable)
{
  const char *const targets[] = {MATAIJ, MATSEQAIJ, MATMPIAIJ};
  PetscBool         is_shell, has_rows, converts;
  MatType           type;

  PetscCall(MatIsShell(matrix, &is_shell));
  PetscCall(MatHasOperation(matrix, MATOP_GET_ROW, &has_rows));
  PetscCall(MatHasOperation(matrix, MATOP_CONVERT, &converts));
  PetscCall(MatGetType(matrix, &type));
  for (int k = 0; k < 3 && !converts; k++) {
    PetscErrorCode (*converter)(void) = NULL;
    char name[256];

    PetscCall(PetscSNPrintf(name, sizeof name, "MatConvert_%s_%s_C", type, targets[k]));
    PetscCall(PetscObjectQueryFunction((PetscObject)matrix, name, &converter));
    converts = (PetscBool)(converter != NULL);
  }
  *is_readable = !is_shell && (has_rows || converts);
  return 0;
}

PetscErrorCode plmm_shim_has_entries(Mat matrix, bool *has_entries)
{
  PetscBool exists, is_matrix_free;
  Mat       part;

  PetscCall(PetscObjectTypeCompareAny((PetscObject)matrix, &is_matrix_free, MATMFFD, MATPYTHON, MATCOMPOSITE, MATSCHURCOMPLEMENT, MATLRC, MATNORMAL, MATSUBMATRIX, ""));
  *has_entries = !is_matrix_free;
  for (PetscInt k = 0; *has_entries; k++) {
    PetscCall(GetPart(matrix, k, &exists, &part));
    if (!exists) return k == 0 ? IsReadable(matrix, has_entries) : 0;
    if (part) PetscCall(plmm_shim_has_entries(part, has_entries));
  }
  return 0;
}

PetscErrorCode plmm_shim_version(Mat matrix, bool of_values, int64_t *version)
{
  PetscObjectState state = 0;
  PetscObjectId    id;
  PetscBool        exists;
  Mat              part;

  PetscCall(PetscObjectGetId((PetscObject)matrix, &id));
  *version = id;
  for (PetscInt k = 0;; k++) {
    int64_t of_part = 0;

    PetscCall(GetPart(matrix, k, &exists, &part));
    if (!exists) {
      if (of_values) PetscCall(PetscObjectStateGet((PetscObject)matrix, &state));
      else if (k == 0) PetscCall(MatGetNonzeroState(matrix, &state));
      *version = Mix(*version, state);
      return 0;
    }
    if (part) PetscCall(plmm_shim_version(part, of_values, &of_part));
    *version = Mix(*version, of_part);
  }
}

/* The two sequential parts of an AIJ matrix: its own columns, and the other ranks', which one rank may lack. */
static PetscErrorCode Split(Mat matrix, Mat parts[2], PetscInt *count, const PetscInt **ghosts)
{
  PetscBool is_distributed, is_assembled;

  PetscCall(MatAssembled(matrix, &is_assembled));
  PetscCheck(is_assembled, PETSC_COMM_SELF, PETSC_ERR_ARG_WRONGSTATE, "A matrix or one of its blocks is not assembled: call MatAssemblyBegin and MatAssemblyEnd");
  PetscCall(PetscObjectBaseTypeCompare((PetscObject)matrix, MATMPIAIJ, &is_distributed));
  parts[0] = matrix;
  parts[1] = NULL;
  *count   = 0;
  *ghosts  = NULL;
  if (!is_distributed) return 0;
  PetscCall(MatMPIAIJGetSeqAIJ(matrix, &parts[0], &parts[1], ghosts));
  return MatGetSize(parts[1], NULL, count);
}

PetscErrorCode plmm_shim_ghost_columns(Mat matrix, PetscInt *count, const PetscInt **ghosts)
{
  Mat parts[2];

  return Split(matrix, parts, count, ghosts);
}

PetscErrorCode plmm_shim_multiply_locally(Mat matrix, Vec x, Vec ghosts, Vec product)
{
  const PetscInt *columns;
  PetscInt        count;
  Mat             parts[2];

  PetscCall(Split(matrix, parts, &count, &columns));
  PetscCall(MatMult(parts[0], x, product));
  return count ? MatMultAdd(parts[1], ghosts, product, product) : 0;
}

/* A nest's copy in the making. A first pass counts each row's entries, and a second sets them. */
typedef struct {
  Mat             whole;
  PetscLayout     rows;
  const PetscInt *column_starts;
  /* The entries in the columns of the row's own rank, and in the others. Null in the second pass. */
  Vec counts[2];
} Copy;

static PetscErrorCode CopyRow(const Copy *copy, PetscInt row, PetscInt count, const PetscInt *columns, const PetscScalar *values)
{
  PetscMPIInt owner;
  PetscInt    own = 0;

  if (!copy->counts[0]) return MatSetValues(copy->whole, 1, &row, count, columns, values, INSERT_VALUES);
  PetscCall(PetscLayoutFindOwner(copy->rows, row, &owner));
  for (PetscInt k = 0; k < count; k++) own += columns[k] >= copy->column_starts[owner] && columns[k] < copy->column_starts[owner + 1];
  PetscCall(VecSetValue(copy->counts[0], row, own, ADD_VALUES));
  return VecSetValue(copy->counts[1], row, count - own, ADD_VALUES);
}

/* Copies an AIJ block. A rank asks its neighbours where in the nest their columns lie, for the columns that it has. */
static PetscErrorCode CopyBlock(const Copy *copy, Mat block, IS row_set, IS column_set)
{
  const PetscInt *rows, *ghosts, *places[2];
  PetscInt        row_count, ghost_count, column_count, *ghost_places, *placed;
  PetscLayout     layout;
  PetscSF         forest;
  Mat             parts[2];

  PetscCall(Split(block, parts, &ghost_count, &ghosts));
  PetscCall(MatGetLocalSize(block, &row_count, &column_count));
  PetscCall(PetscMalloc2(ghost_count, &ghost_places, PetscMax(ghost_count, column_count), &placed));
  PetscCall(ISGetIndices(row_set, &rows));
  PetscCall(ISGetIndices(column_set, &places[0]));
  places[1] = ghost_places;
  PetscCall(MatGetLayouts(block, NULL, &layout));
  PetscCall(PetscSFCreate(PetscObjectComm((PetscObject)block), &forest));
  PetscCall(PetscSFSetGraphLayout(forest, layout, ghost_count, NULL, PETSC_COPY_VALUES, ghosts));
  PetscCall(PetscSFBcastBegin(forest, MPIU_INT, places[0], ghost_places, MPI_REPLACE));
  PetscCall(PetscSFBcastEnd(forest, MPIU_INT, places[0], ghost_places, MPI_REPLACE));
  PetscCall(PetscSFDestroy(&forest));
  for (int part = 0; part < (ghost_count ? 2 : 1); part++)
    for (PetscInt row = 0; row < row_count; row++) {
      const PetscInt    *columns;
      const PetscScalar *values;
      PetscInt           count;

      PetscCall(MatGetRow(parts[part], row, &count, &columns, &values));
      for (PetscInt k = 0; k < count; k++) placed[k] = places[part][columns[k]];
      if (count) PetscCall(CopyRow(copy, rows[row], count, placed, values));
      PetscCall(MatRestoreRow(parts[part], row, &count, &columns, &values));
    }
  PetscCall(ISRestoreIndices(column_set, &places[0]));
  PetscCall(ISRestoreIndices(row_set, &rows));
  return PetscFree2(ghost_places, placed);
}

/* Makes room for the counted entries, which ends the first pass. */
static PetscErrorCode Preallocate(Copy *copy)
{
  PetscInt rows, *lengths[2];

  PetscCall(PetscLayoutGetLocalSize(copy->rows, &rows));
  PetscCall(PetscMalloc2(rows, &lengths[0], rows, &lengths[1]));
  for (int k = 0; k < 2; k++) {
    const PetscScalar *counts;

    PetscCall(VecAssemblyBegin(copy->counts[k]));
    PetscCall(VecAssemblyEnd(copy->counts[k]));
    PetscCall(VecGetArrayRead(copy->counts[k], &counts));
    for (PetscInt row = 0; row < rows; row++) lengths[k][row] = (PetscInt)counts[row];
    PetscCall(VecRestoreArrayRead(copy->counts[k], &counts));
    PetscCall(VecDestroy(&copy->counts[k]));
  }
  PetscCall(MatSeqAIJSetPreallocation(copy->whole, 0, lengths[0]));
  PetscCall(MatMPIAIJSetPreallocation(copy->whole, 0, lengths[0], 0, lengths[1]));
  return PetscFree2(lengths[0], lengths[1]);
}

static PetscErrorCode AsAnyAij(Mat matrix, Mat *aij);

/* PETSc's own conversion gathers the indices of all columns on every rank. */
static PetscErrorCode CopyNest(Mat nest, Mat *aij)
{
  MPI_Comm comm = PetscObjectComm((PetscObject)nest);
  PetscInt rows, columns, own_rows, own_columns;
  IS      *row_sets, *column_sets;
  Mat    **blocks, *converted;
  Copy     copy;

  PetscCall(MatNestGetSubMats(nest, &rows, &columns, &blocks));
  PetscCall(PetscCalloc3(rows, &row_sets, columns, &column_sets, rows * columns, &converted));
  PetscCall(MatNestGetISs(nest, row_sets, column_sets));
  for (PetscInt k = 0; k < rows * columns; k++)
    if (blocks[k / columns][k % columns]) PetscCall(AsAnyAij(blocks[k / columns][k % columns], &converted[k]));

  PetscCall(MatGetLocalSize(nest, &own_rows, &own_columns));
  PetscCall(MatCreate(comm, aij));
  PetscCall(MatSetSizes(*aij, own_rows, own_columns, PETSC_DETERMINE, PETSC_DETERMINE));
  PetscCall(MatSetType(*aij, MATAIJ));
  copy.whole = *aij;
  PetscCall(MatGetLayouts(nest, &copy.rows, NULL));
  PetscCall(MatGetOwnershipRangesColumn(nest, &copy.column_starts));
  for (int k = 0; k < 2; k++) {
    PetscCall(VecCreateMPI(comm, own_rows, PETSC_DETERMINE, &copy.counts[k]));
    PetscCall(VecZeroEntries(copy.counts[k]));
  }
  for (int pass = 0; pass < 2; pass++) {
    for (PetscInt k = 0; k < rows * columns; k++)
      if (converted[k]) PetscCall(CopyBlock(&copy, converted[k], row_sets[k / columns], column_sets[k % columns]));
    if (pass == 0) PetscCall(Preallocate(&copy));
  }
  PetscCall(MatAssemblyBegin(*aij, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*aij, MAT_FINAL_ASSEMBLY));
  for (PetscInt k = 0; k < rows * columns; k++) PetscCall(MatDestroy(&converted[k]));
  return PetscFree3(row_sets, column_sets, converted);
}

/* A new reference to the matrix if it is AIJ, even on a GPU, or else to an AIJ copy. */
static PetscErrorCode AsAnyAij(Mat matrix, Mat *aij)
{
  PetscBool is_aij, is_nest;

  PetscCall(PetscObjectBaseTypeCompareAny((PetscObject)matrix, &is_aij, MATSEQAIJ, MATMPIAIJ, ""));
  PetscCall(PetscObjectTypeCompare((PetscObject)matrix, MATNEST, &is_nest));
  if (is_nest) return CopyNest(matrix, aij);
  if (!is_aij) return MatConvert(matrix, MATAIJ, MAT_INITIAL_MATRIX, aij);
  *aij = matrix;
  return PetscObjectReference((PetscObject)matrix);
}

PetscErrorCode plmm_shim_as_aij(Mat matrix, Mat *aij)
{
  VecType vectors;
  Mat     nest;

  PetscCall(AsAnyAij(matrix, aij));
  PetscCall(MatGetVecType(*aij, &vectors));
  if (!vectors || !strcmp(vectors, VECSTANDARD) || !strcmp(vectors, VECSEQ) || !strcmp(vectors, VECMPI)) return 0;
  /* It multiplies only a device's vectors, so copy it row by row, as the one block of a nest. */
  PetscCall(MatCreateNest(PetscObjectComm((PetscObject)matrix), 1, NULL, 1, NULL, aij, &nest));
  PetscCall(MatDestroy(aij));
  PetscCall(CopyNest(nest, aij));
  return MatDestroy(&nest);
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
