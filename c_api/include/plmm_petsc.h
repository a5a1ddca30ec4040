/* PLMM as a PETSc preconditioner for Stokes and Navier-Stokes flow in porous media.

   Every call is collective over the PC's ranks. A failure is a PETSc error, with the same code and message on every
   rank, except that a numerical failure in a set-up or an application sets the PC's failed reason, as PETSc's own
   preconditioners do. plmm_last_error() in plmm.h returns the message of either. The setters accept a PC of any type,
   and their settings take effect if it is PLMM or becomes so. */
#ifndef PLMM_PETSC_H
#define PLMM_PETSC_H

#include <petscpc.h>

#include "plmm.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Makes the PC a PCSHELL that applies PLMM. Call it before or after KSPSetFromOptions(). */
PetscErrorCode PCShellSetPLMM(PC pc);

/* Makes -pc_type plmm available, as PCShellSetPLMM() and -dll_append also do. */
PetscErrorCode PCPLMMRegister(void);

/* Each of these has the option beside it. */
PetscErrorCode PCPLMMSetType(PC pc, const char *type);                  /* -pc_plmm_type */
PetscErrorCode PCPLMMSetThreads(PC pc, PetscInt threads);               /* -pc_plmm_threads */
PetscErrorCode PCPLMMSetSmoothingStages(PC pc, PetscInt stages);        /* -pc_plmm_smoothing_stages */
PetscErrorCode PCPLMMSetFreezeSmoothers(PC pc, PetscBool freeze);       /* -pc_plmm_freeze_smoothers */
PetscErrorCode PCPLMMSetReuseFactors(PC pc, PetscBool reuse);           /* -pc_plmm_reuse_factors */
PetscErrorCode PCPLMMSetDualWidth(PC pc, PetscInt layers);              /* -pc_plmm_dual_width */
PetscErrorCode PCPLMMSetMaxGridCells(PC pc, PetscInt cells);            /* -pc_plmm_max_grid_cells */
PetscErrorCode PCPLMMSetInertiaFreeDepth(PC pc, PetscInt layers);       /* -pc_plmm_inertia_free_depth */
PetscErrorCode PCPLMMSetRedundantCoarseLimit(PC pc, PetscInt unknowns); /* -pc_plmm_redundant_coarse_limit */
PetscErrorCode PCPLMMSetCoarseOnly(PC pc, PetscBool coarse_only);       /* -pc_plmm_coarse_only */
PetscErrorCode PCPLMMSetMemoryLimit(PC pc, double bytes);               /* -pc_plmm_memory_limit */

/* Sets any of them from text, by its name without -pc_plmm_. */
PetscErrorCode PCPLMMSetOption(PC pc, const char *name, const char *value);

/* Names the pressures by their global rows, for a matrix in which they cannot be recognised. The rest are velocities. */
PetscErrorCode PCPLMMSetPressures(PC pc, IS pressures);

/* Replaces the watershed by the host's own pores: one label for each of this rank's `count` rows. Labels are global,
   count from 0, and are read only on pressure rows. */
PetscErrorCode PCPLMMSetPoreLabels(PC pc, PetscInt count, const PetscInt labels[]);

/* Hands over the matrix at which the _s types freeze their coarse level. The PC keeps a reference to it. */
PetscErrorCode PCPLMMSetStokesMatrix(PC pc, Mat stokes);

/* The types gplmm and gpnm build their coarse level from the modified residual: the host's residual, linearised on a
   wind that the host keeps, with no inertia in `rows`, which are global rows that this rank owns. Give either form.
   A callback must not use the PC. */

/* Sets the modified residual's matrix in `jacobian`, a zeroed duplicate of the PC's matrix. The library assembles it. */
typedef PetscErrorCode PCPLMMModifiedJacobianFn(PC pc, IS rows, Mat jacobian, void *context);
PetscErrorCode         PCPLMMSetModifiedJacobian(PC pc, PCPLMMModifiedJacobianFn *callback, void *context);

/* Sets `f` to the modified residual at `x`. The library recovers its matrix by colouring, and `x` is far from any
   physical state, so the wind must not be taken from it. */
typedef PetscErrorCode PCPLMMModifiedResidualFn(PC pc, IS rows, Vec x, Vec f, void *context);
PetscErrorCode         PCPLMMSetModifiedResidual(PC pc, PCPLMMModifiedResidualFn *callback, void *context);

/* Rebuilds the coarse level and the smoothers at the next use, even if the matrix is unchanged or lagged. */
PetscErrorCode PCPLMMRequestRebuild(PC pc);

/* Sets `x` to the coarse approximate solution for `rhs`, on the fine grid. */
PetscErrorCode PCPLMMCoarseSolve(PC pc, Vec rhs, Vec x);

#ifdef __cplusplus
}
#endif

#endif
