/* What Rust cannot reach in PETSc: its macros, its private structures, and what differs between its versions. */
#ifndef PLMM_SHIM_H
#define PLMM_SHIM_H

#include <petscts.h>
#include <stdbool.h>
#include <stdint.h>

#if PETSC_VERSION_LT(3, 18, 0)
#error "plmm needs PETSc 3.18 or later"
#endif
#if defined(PETSC_USE_COMPLEX) || !defined(PETSC_USE_REAL_DOUBLE)
#error "plmm needs a PETSc with real, double-precision scalars"
#endif
#if defined(PETSC_HAVE_MPIUNI)
#error "plmm needs a PETSc that was built with MPI"
#endif

/* ---- life_cycle.c ---- */

typedef struct {
  PetscErrorCode (*set_from_options)(PC, void *items);
  PetscErrorCode (*set_up)(PC);
  PetscErrorCode (*apply)(PC, Vec, Vec);
  /* The product with a plain Amat, which it may decline. */
  PetscErrorCode (*multiply)(PC, Mat, Vec, Vec, bool *is_done);
  PetscErrorCode (*view)(PC, PetscViewer);
  PetscErrorCode (*reset)(PC);
  PetscErrorCode (*destroy)(PC);
  PetscErrorCode (*add_field)(PC, const char *name, IS);
} plmm_shim_methods;

/* What makes two builds of PETSc incompatible. */
typedef struct {
  int major, minor, index_bytes, scalar_bytes;
} plmm_shim_build;

plmm_shim_build plmm_shim_compiled_build(void);
/* False if the PETSc that this library calls is not running. Its scalar is assumed ours while it is starting. */
bool plmm_shim_running_build(plmm_shim_build *build);

/* Gives a PC its methods, as a PCSHELL or as a type of its own. */
PetscErrorCode plmm_shim_install(PC, bool as_shell, const plmm_shim_methods *);
PetscErrorCode plmm_shim_uninstall(PC);
bool           plmm_shim_is_installed(PC);

/* The context lives as long as the PC, through changes of type. `destroy` is given its address. */
PetscErrorCode plmm_shim_set_context(PC, void *context, void (*destroy)(void *));
PetscErrorCode plmm_shim_get_context(PC, void **context);

bool plmm_shim_is_pc(const void *);
bool plmm_shim_is_mat(const void *);
bool plmm_shim_is_vec(const void *);
bool plmm_shim_is_index_set(const void *);

/* Runs the PC's `set_from_options` method alone. */
PetscErrorCode plmm_shim_read_options(PC);
PetscErrorCode plmm_shim_option(void *items, const char *name, const char *help, const char *setter, const char *current, char *value, size_t capacity, bool *given);

/* Calls the error handler, which prints only if `print`. */
PetscErrorCode plmm_shim_raise(const char *function, int code, const char *message, bool print);
/* Prints one line, if the viewer takes text. */
PetscErrorCode plmm_shim_view_line(PetscViewer, const char *line);
PetscErrorCode plmm_shim_register_event(const char *name, int *event);
PetscErrorCode plmm_shim_log(int event, bool begins);
int            plmm_shim_world_size(void);

/* ---- objects.c ---- */

/* The PC's matrices, and whether -pc_use_amat is set. */
void plmm_shim_operators(PC, Mat *amat, Mat *pmat, bool *use_amat);
/* Amat's identity and the state of its values. False if the host has asked to keep the preconditioner as it is. */
bool plmm_shim_amat_version(PC, int64_t version[2]);
/* Whether entries can be read, as opposed to only multiplied by. */
PetscErrorCode plmm_shim_has_entries(Mat, bool *);
/* A number that changes whenever the nonzero pattern does. */
PetscErrorCode plmm_shim_pattern_state(Mat, int64_t *);
/* A new reference to the matrix if it is AIJ, or else to an AIJ copy. */
PetscErrorCode plmm_shim_as_aij(Mat, Mat *aij);
/* The arrays of an AIJ matrix that lives on one rank. They stay null for any other. */
PetscErrorCode plmm_shim_arrays(Mat, const PetscInt **starts, const PetscInt **columns, const double **values);
PetscErrorCode plmm_shim_stored_entries(Mat, size_t *);
/* A zero matrix like this one, which accepts entries outside its pattern. */
PetscErrorCode plmm_shim_blank_copy(Mat, Mat *copy);
/* The index sets of the fields of a nested matrix or of the PC's DM, each passed to `visit`. */
PetscErrorCode plmm_shim_visit_fields(PC, Mat, void (*visit)(IS, void *), void *context);

PetscErrorCode plmm_shim_create_scatter(MPI_Comm, PetscInt owned, PetscInt count, const PetscInt *wanted, PetscSF *);
PetscErrorCode plmm_shim_gather(PetscSF, const double *owned, double *wanted);
PetscErrorCode plmm_shim_add_back(PetscSF, const double *wanted, double *owned);

/* A solver for the coarse matrix: direct, unless options with the prefix say otherwise. */
PetscErrorCode plmm_shim_create_coarse_solver(Mat, const char *prefix, KSP *);

/* Recovers the matrix of an affine function by colouring, if it lies within `hops` steps of the AIJ `pattern`.
   The function is probed at `step` times sums of unit vectors. */
PetscErrorCode plmm_shim_recover_matrix(Mat pattern, int hops, double step, PetscErrorCode (*function)(void *, Vec, Vec, void *), void *context, Mat *recovered);

#endif
