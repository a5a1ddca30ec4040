/* What follows a Krylov solve: its answer loses any declared null space, and its claim to convergence is checked. */
#include "shim.h"

#include <petsc/private/kspimpl.h>

/* A true residual may exceed the tolerance by this factor. */
#define SLACK 1.5
/* No solver is blamed for a residual within this factor of the error of one product. */
#define NOISE_MARGIN 10
#define MOST_REFINEMENTS 3

typedef struct {
  Mat matrix;
  Vec rhs, x;
  /* Work vectors. The residual is that of the last call of ResidualNorm. */
  Vec residual, trial, work;
} Solve;

/* Leaves out the part of the right-hand side that the host has declared to be out of reach. */
static PetscErrorCode ResidualNorm(const Solve *solve, Vec x, PetscReal *norm)
{
  MatNullSpace unreachable;

  PetscCall(MatMult(solve->matrix, x, solve->residual));
  PetscCall(VecAYPX(solve->residual, -1, solve->rhs));
  PetscCall(MatGetTransposeNullSpace(solve->matrix, &unreachable));
  if (unreachable) PetscCall(MatNullSpaceRemove(unreachable, solve->residual));
  return VecNorm(solve->residual, NORM_2, norm);
}

/* The error of a product with x, from rounding or from finite differences: how far it is from the sum of the products
   with two random parts of x. */
static PetscErrorCode Noise(const Solve *solve, PetscReal *noise)
{
  Vec part, error;

  PetscCall(VecDuplicate(solve->x, &part));
  PetscCall(VecDuplicate(solve->rhs, &error));
  PetscCall(VecSetRandom(part, NULL));
  PetscCall(VecPointwiseMult(part, part, solve->x));
  PetscCall(MatMult(solve->matrix, solve->x, error));
  for (int k = 0; k < 2; k++) {
    PetscCall(MatMult(solve->matrix, part, solve->work));
    PetscCall(VecAXPY(error, -1, solve->work));
    PetscCall(VecAYPX(part, -1, solve->x));
  }
  PetscCall(VecNorm(error, NORM_2, noise));
  PetscCall(VecDestroy(&error));
  return VecDestroy(&part);
}

/* PETSc does this only under left preconditioning. A space that turns out not to be null is left in the answer. */
static PetscErrorCode RemoveNullSpace(const Solve *solve, MatNullSpace space, PetscReal tolerance)
{
  PetscReal before, after, noise = 0;

  PetscCall(VecCopy(solve->x, solve->trial));
  PetscCall(MatNullSpaceRemove(space, solve->trial));
  PetscCall(ResidualNorm(solve, solve->x, &before));
  PetscCall(ResidualNorm(solve, solve->trial, &after));
  tolerance = SLACK * PetscMax(before, tolerance);
  if (after > tolerance) PetscCall(Noise(solve, &noise));
  return after <= PetscMax(tolerance, NOISE_MARGIN * noise) ? VecCopy(solve->trial, solve->x) : 0;
}

static PetscErrorCode ApplyHostsPc(PC shell, Vec residual, Vec x)
{
  PC pc;

  PetscCall(PCShellGetContext(shell, &pc));
  return PCApply(pc, residual, x);
}

/* Sets `trial` to x plus a correction from its residual. FGMRES sums the very vectors that it multiplied, and
   orthogonalises twice here, so its estimate stays close to the truth. */
static PetscErrorCode Correct(const Solve *solve, KSP host, PetscReal target)
{
  PetscInt iterations;
  KSP      ksp;
  PC       shell;

  PetscCall(KSPCreate(PetscObjectComm((PetscObject)host), &ksp));
  PetscCall(KSPSetOptionsPrefix(ksp, "plmm_refinement_"));
  PetscCall(KSPSetOperators(ksp, solve->matrix, solve->matrix));
  PetscCall(KSPSetType(ksp, KSPFGMRES));
  PetscCall(KSPGMRESSetRestart(ksp, 100));
  PetscCall(KSPGMRESSetCGSRefinementType(ksp, KSP_GMRES_CGS_REFINE_ALWAYS));
  PetscCall(KSPSetTolerances(ksp, 0, target, PETSC_DEFAULT, host->max_it - host->its));
  PetscCall(KSPGetPC(ksp, &shell));
  PetscCall(PCSetType(shell, PCSHELL));
  PetscCall(PCShellSetContext(shell, host->pc));
  PetscCall(PCShellSetApply(shell, ApplyHostsPc));
  PetscCall(KSPSolve(ksp, solve->residual, solve->trial));
  PetscCall(KSPGetIterationNumber(ksp, &iterations));
  host->its += iterations;
  host->totalits += iterations;
  PetscCall(KSPDestroy(&ksp));
  return VecAXPY(solve->trial, 1, solve->x);
}

/* A Krylov method only estimates its residual. Where the true one is too large, this refines the answer, and failing
   that it takes back the verdict. */
static PetscErrorCode Verify(const Solve *solve, KSP ksp)
{
  PetscReal norm, refined, noise;

  PetscCall(ResidualNorm(solve, solve->x, &norm));
  if (norm <= SLACK * ksp->ttol) return 0;
  PetscCall(Noise(solve, &noise));
  PetscCall(PetscInfo(ksp, "plmm: the true residual is %g, the tolerance %g, and the error of a product %g\n", norm, ksp->ttol, noise));
  for (int k = 0; k < MOST_REFINEMENTS && norm > SLACK * PetscMax(ksp->ttol, noise) && ksp->its < ksp->max_it; k++) {
    PetscCall(Correct(solve, ksp, PetscMax(ksp->ttol, noise / 2)));
    PetscCall(ResidualNorm(solve, solve->trial, &refined));
    if (!(refined < norm)) break;
    PetscCall(VecCopy(solve->trial, solve->x));
    norm = refined;
  }
  ksp->rnorm = norm;
  if (!(norm <= PetscMax(SLACK * ksp->ttol, NOISE_MARGIN * noise))) ksp->reason = ksp->its < ksp->max_it ? KSP_DIVERGED_BREAKDOWN : KSP_DIVERGED_ITS;
  return 0;
}

PetscErrorCode plmm_shim_finish_solve(PC pc, KSP ksp, Vec rhs, Vec x)
{
  const KSPConvergedReason reason = ksp->reason;

  const bool   has_converged = reason == KSP_CONVERGED_RTOL || reason == KSP_CONVERGED_ATOL || reason == KSP_CONVERGED_HAPPY_BREAKDOWN;
  const bool   is_claimed    = has_converged && ksp->its > 0 && ksp->normtype == KSP_NORM_UNPRECONDITIONED && ksp->converged == KSPConvergedDefault;
  const bool   has_answer    = reason > 0 || reason == KSP_DIVERGED_ITS;
  Solve        solve         = {.rhs = rhs, .x = x};
  MatNullSpace space         = NULL;

  PetscCall(PCGetOperators(pc, &solve.matrix, NULL));
  if (has_answer && ksp->pc_side != PC_LEFT) PetscCall(MatGetNullSpace(solve.matrix, &space));
  if (!is_claimed && !space) return 0;
  PetscCall(VecDuplicate(rhs, &solve.residual));
  PetscCall(VecDuplicate(rhs, &solve.work));
  PetscCall(VecDuplicate(x, &solve.trial));
  if (is_claimed) PetscCall(Verify(&solve, ksp));
  if (space) PetscCall(RemoveNullSpace(&solve, space, is_claimed ? ksp->ttol : 0));
  PetscCall(VecDestroy(&solve.trial));
  PetscCall(VecDestroy(&solve.work));
  return VecDestroy(&solve.residual);
}
