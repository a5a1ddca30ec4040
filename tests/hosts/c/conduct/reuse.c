/* What was built is kept only while it serves. */
#include "case.h"

/* Scales the pressures' rows, columns or both, and expects the iterations of a new preconditioner. */
static PetscErrorCode EveryBlockIsWatched(void)
{
  PetscInt kept, fresh;
  IS       pressures;
  Vec      factors;
  Case     c;

  for (int sides = 1; sides <= 3; sides++) {
    PetscCall(Begin(SMALL, &c));
    PetscCall(Solve(&c, NULL));
    PetscCall(FieldRows(&c.s, 1, &pressures));
    PetscCall(VecDuplicate(c.s.x, &factors));
    PetscCall(VecSet(factors, 1));
    PetscCall(VecISSet(factors, pressures, 1000));
    PetscCall(MatDiagonalScale(c.s.matrix, sides & 1 ? factors : NULL, sides & 2 ? factors : NULL));
    PetscCall(Solve(&c, &kept));
    PetscCall(PCPLMMRequestRebuild(c.pc));
    PetscCall(Solve(&c, &fresh));
    EXPECT(kept == fresh);
    PetscCall(VecDestroy(&factors));
    PetscCall(ISDestroy(&pressures));
    PetscCall(End(&c));
  }
  return 0;
}

/* The matrix changes once, by too little for a rebuild, and PETSc then asks for no further set-up. */
static PetscErrorCode RisingIterationsEndInARebuild(void)
{
  PetscInt first, iterations;
  Case     c;

  if (strcmp(type, "pores") != 0) return 0;
  PetscCall(Begin(SMALL, &c));
  PetscCall(Solve(&c, NULL));
  PetscCall(SetWind(&c.s, 0.2));
  PetscCall(Solve(&c, &first));
  iterations = first;
  for (int k = 0; k < 100 && iterations == first; k++) PetscCall(Solve(&c, &iterations));
  EXPECT(iterations < first);
  return End(&c);
}

static PetscErrorCode ANestsBlocksAreFollowed(void)
{
  PetscInt before, after;
  IS       fields[2];
  Mat      blocks[4] = {NULL}, divergence, nest;
  Case     c;

  PetscCall(Begin(SMALL, &c));
  for (int k = 0; k < 2; k++) PetscCall(FieldRows(&c.s, k, &fields[k]));
  for (int k = 0; k < 3; k++) PetscCall(MatCreateSubMatrix(c.s.matrix, fields[k / 2], fields[k % 2], MAT_INITIAL_MATRIX, &blocks[k]));
  /* The gradient is only a view of the divergence, as hosts often have it. */
  divergence = blocks[2];
  PetscCall(MatDestroy(&blocks[1]));
  PetscCall(MatCreateTranspose(divergence, &blocks[1]));
  PetscCall(MatCreateNest(WORLD, 2, fields, 2, fields, blocks, &nest));
  PetscCall(MatDestroy(&c.s.matrix));
  c.s.matrix = nest;
  PetscCall(KSPSetOperators(c.ksp, nest, nest));
  PetscCall(Solve(&c, &before));
  for (int k = 0; k < 2; k++) {
    PetscCall(MatScale(k ? divergence : blocks[0], 50));
    PetscCall(Solve(&c, &after));
    EXPECT(after <= before + 2);
  }
  for (int k = 0; k < 4; k++) PetscCall(MatDestroy(&blocks[k]));
  for (int k = 0; k < 2; k++) PetscCall(ISDestroy(&fields[k]));
  return End(&c);
}

/* A host that keeps its preconditioner may still add entries, which here reach new columns of another rank. */
static PetscErrorCode AKeptPreconditionerMeetsANewPattern(void)
{
  Case c;

  PetscCall(Begin(SMALL, &c));
  PetscCall(Solve(&c, NULL));
  PetscCall(KSPSetReusePreconditioner(c.ksp, PETSC_TRUE));
  PetscCall(MatSetOption(c.s.matrix, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  if (rank == 0) PetscCall(MatSetValue(c.s.matrix, 0, c.s.rows - 1, 0.01, INSERT_VALUES));
  PetscCall(Assemble(c.s.matrix));
  PetscCall(Solve(&c, NULL));
  return End(&c);
}

/* While `noise` is there, the products are random, so that GMRES stalls. */
static PetscRandom noise;

static PetscErrorCode MultiplyOrStall(Mat shell, Vec x, Vec product)
{
  if (!noise) return Multiply(shell, x, product);
  PetscCall(VecSetRandom(product, noise));
  PetscCall(VecScale(product, 1e6));
  return --wrong_products > 0 ? 0 : PetscRandomDestroy(&noise);
}

/* Shows the PC after a solve that stalls for 100 iterations: by GMRES, which restarts then, or one that ends then. */
static PetscErrorCode ViewAfterAStall(PetscBool ends)
{
  Mat  shell;
  Case c;

  PetscCall(Begin((Form){.cells = 160, .empty_rank = -1}, &c));
  PetscCall(UseShell(&c));
  PetscCall(KSPGetOperators(c.ksp, &shell, NULL));
  PetscCall(MatShellSetOperation(shell, MATOP_MULT, (void *)MultiplyOrStall));
  PetscCall(PetscRandomCreate(WORLD, &noise));
  PetscCall(PetscRandomSetInterval(noise, -1, 1));
  wrong_products = 100;
  if (ends) {
    PetscCall(KSPSetTolerances(c.ksp, 1e-9, 0, PETSC_DEFAULT, wrong_products));
    PetscCall(EndsWith(&c, KSP_DIVERGED_ITS));
  }
  PetscCall(Solve(&c, NULL));
  PetscCall(PCView(c.pc, PETSC_VIEWER_STDOUT_WORLD));
  return End(&c);
}

PetscErrorCode CheckReuse(void)
{
  PetscCall(EveryBlockIsWatched());
  PetscCall(RisingIterationsEndInARebuild());
  PetscCall(ANestsBlocksAreFollowed());
  PetscCall(AKeptPreconditionerMeetsANewPattern());
  if (strcmp(type, "auto") == 0) {
    PetscCall(ViewAfterAStall(PETSC_FALSE));
    PetscCall(ViewAfterAStall(PETSC_TRUE));
  }
  return 0;
}
