/* Around a Krylov solve: the preconditioner learns of its progress, its answer loses any declared null space, and its
   claim to convergence is checked. */
#include "shim.h"

#include <petsc/private/kspimpl.h>

/* A true residual may exceed the tolerance by this factor. */
#define SLACK 1.5
/* No solver is blamed for a residual within this factor of the error of one product. */
#define NOISE_MARGIN 10
#define MOST_REFINEMENTS 3
/* The iterations between two reports of a method that takes a new preconditioner at any step. */
#define REPORT_INTERVAL 30

typedef struct {
  Mat matrix;
  Vec rhs, x;
  /* As the last call of ResidualNorm left it. */
  Vec residual;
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
  Vec part, product, error;

  PetscCall(VecDuplicate(solve->x, &part));
  PetscCall(VecDuplicate(solve->rhs, &error));
  PetscCall(VecDuplicate(solve->rhs, &product));
  PetscCall(VecSetRandom(part, NULL));
  PetscCall(VecPointwiseMult(part, part, solve->x));
  PetscCall(MatMult(solve->matrix, solve->x, error));
  for (int k = 0; k < 2; k++) {
    PetscCall(MatMult(solve->matrix, part, product));
    PetscCall(VecAXPY(error, -1, product));
    PetscCall(VecAYPX(part, -1, solve->x));
  }
  PetscCall(VecNorm(error, NORM_2, noise));
  PetscCall(VecDestroy(&error));
  PetscCall(VecDestroy(&product));
  return VecDestroy(&part);
}

/* PETSc does this only under left preconditioning. A space that turns out not to be null is left in the answer. */
static PetscErrorCode RemoveNullSpace(const Solve *solve, MatNullSpace space, PetscReal tolerance)
{
  PetscReal before, after, noise = 0;
  Vec       trial;

  PetscCall(VecDuplicate(solve->x, &trial));
  PetscCall(VecCopy(solve->x, trial));
  PetscCall(MatNullSpaceRemove(space, trial));
  PetscCall(ResidualNorm(solve, solve->x, &before));
  PetscCall(ResidualNorm(solve, trial, &after));
  tolerance = SLACK * PetscMax(before, tolerance);
  if (after > tolerance) PetscCall(Noise(solve, &noise));
  if (after <= PetscMax(tolerance, NOISE_MARGIN * noise)) PetscCall(VecCopy(trial, solve->x));
  return VecDestroy(&trial);
}

static PetscErrorCode ApplyHostsPc(PC shell, Vec residual, Vec x)
{
  PC pc;

  PetscCall(PCShellGetContext(shell, &pc));
  return PCApply(pc, residual, x);
}

/* Sets `trial` to x plus a correction from its residual. FGMRES sums the very vectors that it multiplied, and
   orthogonalises twice here, so its estimate stays close to the truth. */
static PetscErrorCode Correct(const Solve *solve, KSP host, PetscReal target, Vec trial)
{
  PetscInt iterations;
  KSP      ksp;
  PC       shell;

  PetscCall(KSPCreate(PetscObjectComm((PetscObject)host), &ksp));
  PetscCall(KSPSetOptionsPrefix(ksp, "plmm_refinement_"));
  PetscCall(KSPSetOperators(ksp, solve->matrix, solve->matrix));
  PetscCall(KSPSetType(ksp, KSPFGMRES));
  PetscCall(KSPGMRESSetRestart(ksp, 100));
#if PETSC_VERSION_LT(3, 26, 0)
  PetscCall(KSPGMRESSetCGSRefinementType(ksp, KSP_GMRES_CGS_REFINE_ALWAYS));
#else
  PetscCall(KSPOrthogonalizationSetCGSRefinementType(ksp, KSP_ORTHOGONALIZATION_CGS_REFINE_ALWAYS));
#endif
  PetscCall(KSPSetTolerances(ksp, 0, target, PETSC_DEFAULT, host->max_it - host->its));
  PetscCall(KSPGetPC(ksp, &shell));
  PetscCall(PCSetType(shell, PCSHELL));
  PetscCall(PCShellSetContext(shell, host->pc));
  PetscCall(PCShellSetApply(shell, ApplyHostsPc));
  PetscCall(KSPSolve(ksp, solve->residual, trial));
  PetscCall(KSPGetIterationNumber(ksp, &iterations));
  host->its += iterations;
  host->totalits += iterations;
  PetscCall(KSPDestroy(&ksp));
  return VecAXPY(trial, 1, solve->x);
}

/* A Krylov method only estimates its residual. Where the true one is too large, this refines the answer, and failing
   that it takes back the verdict. */
static PetscErrorCode Verify(const Solve *solve, KSP ksp)
{
  PetscReal norm, refined, noise;
  Vec       trial;

  PetscCall(ResidualNorm(solve, solve->x, &norm));
  if (norm <= SLACK * ksp->ttol) return 0;
  PetscCall(Noise(solve, &noise));
  PetscCall(PetscInfo(ksp, "plmm: the true residual is %g, the tolerance %g, and the error of a product %g\n", norm, ksp->ttol, noise));
  PetscCall(VecDuplicate(solve->x, &trial));
  for (int k = 0; k < MOST_REFINEMENTS && norm > SLACK * PetscMax(ksp->ttol, noise) && ksp->its < ksp->max_it; k++) {
    PetscCall(Correct(solve, ksp, PetscMax(ksp->ttol, noise / 2), trial));
    PetscCall(ResidualNorm(solve, trial, &refined));
    if (!(refined < norm)) break;
    PetscCall(VecCopy(trial, solve->x));
    norm = refined;
  }
  ksp->rnorm = norm;
  if (!(norm <= PetscMax(SLACK * ksp->ttol, NOISE_MARGIN * noise))) ksp->reason = ksp->its < ksp->max_it ? KSP_DIVERGED_BREAKDOWN : KSP_DIVERGED_ITS;
  return VecDestroy(&trial);
}

/* Only PETSc's own test of convergence records the first norm and the tolerance. */
static PetscErrorCode Report(KSP ksp, PetscReal norm, bool is_over)
{
  PetscErrorCode (*ours)(PC, PetscInt, double, double, bool) = NULL;

  if (ksp->converged != KSPConvergedDefault || ksp->normtype == KSP_NORM_NONE || ksp->its == 0 || !(ksp->rnorm0 > 0) || PetscIsInfOrNanReal(norm)) return 0;
  PetscCall(PetscObjectQueryFunction((PetscObject)ksp->pc, PLMM_SHIM_PROGRESS_KEY, &ours));
  return ours ? ours(ksp->pc, ksp->its, norm / ksp->rnorm0, ksp->ttol / ksp->rnorm0, is_over) : 0;
}

/* A monitor, which reports wherever the method can go on with another preconditioner. */
static PetscErrorCode Watch(KSP ksp, PetscInt iteration, PetscReal norm, void *context PETSC_UNUSED)
{
  PetscBool is_gmres, is_flexible;
  PetscInt  interval = REPORT_INTERVAL;

  PetscCall(PetscObjectTypeCompare((PetscObject)ksp, KSPGMRES, &is_gmres));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)ksp, &is_flexible, KSPFGMRES, KSPGCR, ""));
  if (is_gmres) PetscCall(KSPGMRESGetRestart(ksp, &interval));
  if (!(is_flexible || (is_gmres && ksp->pc_side == PC_RIGHT)) || iteration % interval != 0) return 0;
  return ksp->reason || iteration >= ksp->max_it || norm <= ksp->ttol ? 0 : Report(ksp, norm, false);
}

PetscErrorCode plmm_shim_start_solve(PC pc, KSP ksp, Vec rhs PETSC_UNUSED, Vec x PETSC_UNUSED)
{
  PCFailedReason reason;

  /* KSPSetUp may have read the reason of an earlier failure, just before `begin_solve` cleared it. */
  PetscCall(PCGetFailedReason(pc, &reason));
  if (ksp->reason == KSP_DIVERGED_PC_FAILED && reason == PC_NOERROR) ksp->reason = KSP_CONVERGED_ITERATING;
  return ksp->numbermonitors < MAXKSPMONITORS ? KSPMonitorSet(ksp, Watch, NULL, NULL) : 0;
}

PetscErrorCode plmm_shim_finish_solve(PC pc, KSP ksp, Vec rhs, Vec x)
{
  const KSPConvergedReason reason = ksp->reason;

  const bool   has_converged = reason == KSP_CONVERGED_RTOL || reason == KSP_CONVERGED_ATOL || reason == KSP_CONVERGED_HAPPY_BREAKDOWN;
  const bool   is_claimed    = has_converged && ksp->its > 0 && ksp->normtype == KSP_NORM_UNPRECONDITIONED && ksp->converged == KSPConvergedDefault;
  const bool   has_answer    = reason > 0 || reason == KSP_DIVERGED_ITS;
  Solve        solve         = {.rhs = rhs, .x = x};
  MatNullSpace space         = NULL;

  if (ksp->numbermonitors > 0 && ksp->monitor[ksp->numbermonitors - 1] == Watch) ksp->numbermonitors--;
  if (has_answer) PetscCall(Report(ksp, ksp->rnorm, true));
  PetscCall(PCGetOperators(pc, &solve.matrix, NULL));
  if (has_answer && ksp->pc_side != PC_LEFT) PetscCall(MatGetNullSpace(solve.matrix, &space));
  if (!is_claimed && !space) return 0;
  PetscCall(VecDuplicate(rhs, &solve.residual));
  if (is_claimed) PetscCall(Verify(&solve, ksp));
  if (space) PetscCall(RemoveNullSpace(&solve, space, is_claimed ? ksp->ttol : 0));
  return VecDestroy(&solve.residual);
}
