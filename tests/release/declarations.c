/* The released declarations of plmm.h and plmm_petsc.h. This compiles only while the headers agree with them. */
#include <plmm_petsc.h>

#define SAME(current, released) _Static_assert(__builtin_types_compatible_p(current, released), #current)
#define FUNCTION(result, name, ...) SAME(__typeof__(name), result(__VA_ARGS__))
#define CONSTANT(name, value) _Static_assert(name == value, #name)

CONSTANT(PLMM_OK, 0);
CONSTANT(PLMM_BAD_INPUT, 1);
CONSTANT(PLMM_NUMERICAL, 2);
CONSTANT(PLMM_NOT_CONVERGED, 3);
CONSTANT(PLMM_OUT_OF_MEMORY, 4);
CONSTANT(PLMM_CALLBACK_FAILED, 5);
CONSTANT(PLMM_INTERNAL, 6);

SAME(PlmmModifiedJacobian, int (*)(int32_t, const int32_t *, double *, void *));
SAME(PCPLMMModifiedJacobianFn, PetscErrorCode(PC, IS, Mat, void *));
SAME(PCPLMMModifiedResidualFn, PetscErrorCode(PC, IS, Vec, Vec, void *));

FUNCTION(PlmmStatus, plmm_create, int32_t, const int32_t *, const int32_t *, const double *, int32_t, Plmm **);
FUNCTION(PlmmStatus, plmm_destroy, Plmm *);
FUNCTION(PlmmStatus, plmm_set_option, Plmm *, const char *, const char *);
FUNCTION(PlmmStatus, plmm_set_pressures, Plmm *, int32_t, const int32_t *);
FUNCTION(PlmmStatus, plmm_set_pore_labels, Plmm *, const int32_t *);
FUNCTION(PlmmStatus, plmm_set_stokes_values, Plmm *, const double *);
FUNCTION(PlmmStatus, plmm_set_modified_jacobian, Plmm *, PlmmModifiedJacobian, void *);
FUNCTION(PlmmStatus, plmm_update_values, Plmm *, const double *);
FUNCTION(PlmmStatus, plmm_request_rebuild, Plmm *);
FUNCTION(PlmmStatus, plmm_set_up, Plmm *);
FUNCTION(PlmmStatus, plmm_apply, Plmm *, const double *, double *);
FUNCTION(PlmmStatus, plmm_coarse_solve, Plmm *, const double *, double *);
FUNCTION(PlmmStatus, plmm_solve, Plmm *, const double *, double *, double, int32_t, int32_t *);
FUNCTION(PlmmStatus, plmm_view, Plmm *, const char **);
FUNCTION(const char *, plmm_last_error, void);
FUNCTION(PetscErrorCode, PCShellSetPLMM, PC);
FUNCTION(PetscErrorCode, PCPLMMRegister, void);
FUNCTION(PetscErrorCode, PCPLMMSetType, PC, const char *);
FUNCTION(PetscErrorCode, PCPLMMSetThreads, PC, PetscInt);
FUNCTION(PetscErrorCode, PCPLMMSetSmoothingStages, PC, PetscInt);
FUNCTION(PetscErrorCode, PCPLMMSetFreezeSmoothers, PC, PetscBool);
FUNCTION(PetscErrorCode, PCPLMMSetReuseFactors, PC, PetscBool);
FUNCTION(PetscErrorCode, PCPLMMSetDualWidth, PC, PetscInt);
FUNCTION(PetscErrorCode, PCPLMMSetMaxGridCells, PC, PetscInt);
FUNCTION(PetscErrorCode, PCPLMMSetInertiaFreeDepth, PC, PetscInt);
FUNCTION(PetscErrorCode, PCPLMMSetRedundantCoarseLimit, PC, PetscInt);
FUNCTION(PetscErrorCode, PCPLMMSetCoarseOnly, PC, PetscBool);
FUNCTION(PetscErrorCode, PCPLMMSetMemoryLimit, PC, double);
FUNCTION(PetscErrorCode, PCPLMMSetOption, PC, const char *, const char *);
FUNCTION(PetscErrorCode, PCPLMMSetPressures, PC, IS);
FUNCTION(PetscErrorCode, PCPLMMSetPoreLabels, PC, PetscInt, const PetscInt *);
FUNCTION(PetscErrorCode, PCPLMMSetStokesMatrix, PC, Mat);
FUNCTION(PetscErrorCode, PCPLMMSetModifiedJacobian, PC, PCPLMMModifiedJacobianFn *, void *);
FUNCTION(PetscErrorCode, PCPLMMSetModifiedResidual, PC, PCPLMMModifiedResidualFn *, void *);
FUNCTION(PetscErrorCode, PCPLMMRequestRebuild, PC);
FUNCTION(PetscErrorCode, PCPLMMCoarseSolve, PC, Vec, Vec);

int main(void)
{
  return 0;
}
