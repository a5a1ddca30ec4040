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
  /* Called before each Krylov solve looks at the failed reason. */
  PetscErrorCode (*begin_solve)(PC);
  PetscErrorCode (*apply)(PC, Vec, Vec);
  /* The product with a plain Amat, which it may decline. */
  PetscErrorCode (*multiply)(PC, Mat, Vec, Vec, bool *is_done);
  /* Tells of a solve's residual and tolerance, over its first residual: when it is over, or can take a new method. */
  PetscErrorCode (*note_progress)(PC, PetscInt iterations, double reduction, double target, bool is_over);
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
/* Sets the failed reason, which must be the same on all ranks. */
void plmm_shim_set_failed_reason(PC, PCFailedReason);
/* Prints one line, if the viewer takes text. */
PetscErrorCode plmm_shim_view_line(PetscViewer, const char *line);
PetscErrorCode plmm_shim_register_event(const char *name, int *event);
PetscErrorCode plmm_shim_log(int event, bool begins);
int            plmm_shim_world_size(void);

/* ---- solves.c ---- */

/* The name under which a PC keeps its method `note_progress`. */
#define PLMM_SHIM_PROGRESS_KEY "PCPLMMProgress_C"

/* The PC's `presolve` and `postsolve` operations. */
PetscErrorCode plmm_shim_start_solve(PC, KSP, Vec rhs, Vec x);
PetscErrorCode plmm_shim_finish_solve(PC, KSP, Vec rhs, Vec x);

/* ---- matrices.c ---- */

/* Whether entries can be read, as opposed to only multiplied by. */
PetscErrorCode plmm_shim_has_entries(Mat, bool *);
/* A number that changes whenever the values do, or whenever the pattern does, in the matrix or in any of its blocks. */
PetscErrorCode plmm_shim_version(Mat, bool of_values, int64_t *);
/* A new reference to the matrix if it is AIJ in the CPU's memory, or else to such a copy. */
PetscErrorCode plmm_shim_as_aij(Mat, Mat *aij);
/* The other ranks' columns in this rank's rows of an AIJ matrix. */
PetscErrorCode plmm_shim_ghost_columns(Mat, PetscInt *count, const PetscInt **ghosts);
/* This rank's rows of a square AIJ matrix times a vector, of which `ghosts` are the values in those columns. The
   three vectors are sequential. */
PetscErrorCode plmm_shim_multiply_locally(Mat, Vec x, Vec ghosts, Vec product);
/* The arrays of an AIJ matrix that lives on one rank. They stay null for any other. */
PetscErrorCode plmm_shim_arrays(Mat, const PetscInt **starts, const PetscInt **columns, const double **values);
PetscErrorCode plmm_shim_stored_entries(Mat, size_t *);
/* A zero matrix like this one, which accepts entries outside its pattern. */
PetscErrorCode plmm_shim_blank_copy(Mat, Mat *copy);

/* ---- objects.c ---- */

/* Frees what PETSc has allocated for the caller. */
PetscErrorCode plmm_shim_free(void *memory);

/* What the host has set on a PC. */
typedef struct {
  Mat  amat, pmat;
  bool use_amat, reuse_preconditioner, error_if_failure;
} plmm_shim_settings;

plmm_shim_settings plmm_shim_get_settings(PC);

/* The index sets of the fields of a nested matrix or of the PC's DM, each passed to `visit`. */
PetscErrorCode plmm_shim_visit_fields(PC, Mat, void (*visit)(IS, void *), void *context);

/* A solver for the coarse matrix: direct, unless options with the prefix say otherwise. */
PetscErrorCode plmm_shim_create_coarse_solver(Mat, const char *prefix, KSP *);

/* Recovers the matrix of an affine function by colouring, if it lies within `hops` steps of the AIJ `pattern`.
   The function is probed at `step` times sums of unit vectors. */
PetscErrorCode plmm_shim_recover_matrix(Mat pattern, int hops, double step, PetscErrorCode (*function)(void *, Vec, Vec, void *), void *context, Mat *recovered);

#endif
