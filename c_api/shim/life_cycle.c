/* The PC's methods, options, errors and logging. */
#include "shim.h"

#include <petsc/private/pcimpl.h>

#define CONTEXT_KEY "plmm_context"
#define INSTALLED_KEY "PCPLMMInstalled_C"
#define MULTIPLY_KEY "PCPLMMMultiply_C"
/* Catches the fields of a host that was written for PCFIELDSPLIT. */
#define FIELD_KEY "PCFieldSplitSetIS_C"

/* Casting through this type tells the compiler that the change of signature is meant. */
typedef void (*AnyFunction)(void);

#if PETSC_VERSION_LT(3, 23, 0)
typedef PetscOptionItems *OptionItems;
#else
typedef PetscOptionItems OptionItems;
#endif

plmm_shim_build plmm_shim_compiled_build(void)
{
  return (plmm_shim_build){PETSC_VERSION_MAJOR, PETSC_VERSION_MINOR, sizeof(PetscInt), sizeof(PetscScalar)};
}

/* The running PETSc may have other integers than our headers, so every output is wide and starts at zero. */
bool plmm_shim_running_build(plmm_shim_build *build)
{
  union {
    PetscInt  integer;
    PetscBool flag;
    int64_t   wide;
  } initialised = {.wide = 0}, major = {.wide = 0}, minor = {.wide = 0};
  size_t      index_bytes = 0;
  double      probe[2]    = {1, 1};
  int         started, ended;
  Vec         vector;

  /* -dll_append loads the library when MPI runs, but before PETSc calls itself initialised. */
  if (MPI_Initialized(&started) || MPI_Finalized(&ended) || !started || ended || PETSC_COMM_WORLD == MPI_COMM_NULL) return false;
  if (PetscGetVersionNumber(&major.integer, &minor.integer, NULL, NULL) || PetscDataTypeGetSize(PETSC_INT, &index_bytes)) return false;
  *build = (plmm_shim_build){(int)major.integer, (int)minor.integer, (int)index_bytes, sizeof(PetscScalar)};
  if (build->major != PETSC_VERSION_MAJOR || build->minor != PETSC_VERSION_MINOR || index_bytes != sizeof(PetscInt)) return true;

  if (PetscInitialized(&initialised.flag) || !initialised.wide) return true;

  /* PETSc has no call that tells its scalar, so see how much of an array it clears. */
  if (VecCreateSeqWithArray(PETSC_COMM_SELF, 1, 1, probe, &vector) || VecZeroEntries(vector) || VecDestroy(&vector)) return false;
  build->scalar_bytes = probe[1] == 0 ? 16 : probe[0] == 0 ? 8 : 4;
  return true;
}

/* Whether a matrix's product is that of its compressed rows. A host may have replaced it, and a subclass may have a
   faster one. */
static PetscErrorCode IsPlain(Mat matrix, PetscBool *is_plain)
{
  static AnyFunction plain;
  AnyFunction        product;
  Mat                model;

  PetscCall(PetscObjectTypeCompare((PetscObject)matrix, MATSEQAIJ, is_plain));
  if (!*is_plain) return 0;
  /* The pointers pass through `void *`, since their type differs between releases. */
  if (!plain) {
    PetscCall(MatCreateSeqAIJ(PETSC_COMM_SELF, 0, 0, 0, NULL, &model));
    PetscCall(MatGetOperation(model, MATOP_MULT, (void *)&plain));
    PetscCall(MatDestroy(&model));
  }
  PetscCall(MatGetOperation(matrix, MATOP_MULT, (void *)&product));
  PetscCall(MatAssembled(matrix, is_plain));
  if (product != plain) *is_plain = PETSC_FALSE;
  return 0;
}

static PetscErrorCode Multiply(PC pc, Vec x, Vec y)
{
  PetscErrorCode (*ours)(PC, Mat, Vec, Vec, bool *) = NULL;
  PetscBool is_plain;
  bool      is_done = false;

  PetscCall(IsPlain(pc->mat, &is_plain));
  PetscCall(PetscObjectQueryFunction((PetscObject)pc, MULTIPLY_KEY, &ours));
  if (is_plain && ours) PetscCall(ours(pc, pc->mat, x, y, &is_done));
  return is_done ? 0 : MatMult(pc->mat, x, y);
}

/* A Krylov method's step with both the preconditioner and the matrix, so that the product can use our threads. */
static PetscErrorCode ApplyWithMatrix(PC pc, PCSide side, Vec x, Vec y, Vec work)
{
  if (side == PC_LEFT) {
    PetscCall(Multiply(pc, x, work));
    return PCApply(pc, work, y);
  }
  PetscCheck(side == PC_RIGHT, PetscObjectComm((PetscObject)pc), PETSC_ERR_SUP, "plmm cannot be applied symmetrically: use -ksp_pc_side right");
  PetscCall(PCApply(pc, x, work));
  return Multiply(pc, work, y);
}

PetscErrorCode plmm_shim_install(PC pc, bool as_shell, const plmm_shim_methods *methods)
{
  if (as_shell) {
    /* Through PCNONE, so that an earlier shell is destroyed and not merely overwritten. */
    PetscCall(PCSetType(pc, PCNONE));
    PetscCall(PCSetType(pc, PCSHELL));
    PetscCall(PCShellSetName(pc, "plmm"));
    PetscCall(PCShellSetSetUp(pc, methods->set_up));
    PetscCall(PCShellSetApply(pc, methods->apply));
    PetscCall(PCShellSetApplyBA(pc, ApplyWithMatrix));
    PetscCall(PCShellSetView(pc, methods->view));
    PetscCall(PCShellSetDestroy(pc, methods->destroy));
  } else {
    pc->ops->setup   = methods->set_up;
    pc->ops->apply   = methods->apply;
    pc->ops->applyBA = ApplyWithMatrix;
    pc->ops->view    = methods->view;
    pc->ops->destroy = methods->destroy;
  }
  /* A shell leaves these empty. */
  pc->ops->setfromoptions = (PetscErrorCode(*)(PC, OptionItems))(AnyFunction)methods->set_from_options;
  pc->ops->reset          = methods->reset;
  pc->ops->setuponblocks  = methods->begin_solve;
  pc->ops->presolve       = plmm_shim_start_solve;
  pc->ops->postsolve      = plmm_shim_finish_solve;
  PetscCall(PetscObjectComposeFunction((PetscObject)pc, INSTALLED_KEY, methods->set_up));
  PetscCall(PetscObjectComposeFunction((PetscObject)pc, MULTIPLY_KEY, methods->multiply));
  PetscCall(PetscObjectComposeFunction((PetscObject)pc, PLMM_SHIM_PROGRESS_KEY, methods->note_progress));
  return PetscObjectComposeFunction((PetscObject)pc, FIELD_KEY, methods->add_field);
}

PetscErrorCode plmm_shim_uninstall(PC pc)
{
  PetscCall(PetscObjectComposeFunction((PetscObject)pc, INSTALLED_KEY, NULL));
  PetscCall(PetscObjectComposeFunction((PetscObject)pc, MULTIPLY_KEY, NULL));
  PetscCall(PetscObjectComposeFunction((PetscObject)pc, PLMM_SHIM_PROGRESS_KEY, NULL));
  return PetscObjectComposeFunction((PetscObject)pc, FIELD_KEY, NULL);
}

bool plmm_shim_is_installed(PC pc)
{
  PetscErrorCode (*marker)(PC) = NULL;

  return !PetscObjectQueryFunction((PetscObject)pc, INSTALLED_KEY, &marker) && marker;
}

typedef struct {
  void *context;
  void (*destroy)(void *);
} Holder;

static PetscErrorCode DestroyHolder(void *argument)
{
#if PETSC_VERSION_LT(3, 23, 0)
  Holder *holder = argument;
#else
  Holder *holder = *(Holder **)argument;
#endif

  holder->destroy(holder->context);
  return PetscFree(holder);
}

PetscErrorCode plmm_shim_set_context(PC pc, void *context, void (*destroy)(void *))
{
  PetscContainer container;
  Holder        *holder;

  PetscCall(PetscNew(&holder));
  *holder = (Holder){context, destroy};
  PetscCall(PetscContainerCreate(PETSC_COMM_SELF, &container));
  PetscCall(PetscContainerSetPointer(container, holder));
#if PETSC_VERSION_LT(3, 23, 0)
  PetscCall(PetscContainerSetUserDestroy(container, DestroyHolder));
#else
  PetscCall(PetscContainerSetCtxDestroy(container, (PetscCtxDestroyFn *)(AnyFunction)DestroyHolder));
#endif
  PetscCall(PetscObjectCompose((PetscObject)pc, CONTEXT_KEY, (PetscObject)container));
  return PetscContainerDestroy(&container);
}

PetscErrorCode plmm_shim_get_context(PC pc, void **context)
{
  PetscObject container;
  void       *holder = NULL;

  PetscCall(PetscObjectQuery((PetscObject)pc, CONTEXT_KEY, &container));
  if (container) PetscCall(PetscContainerGetPointer((PetscContainer)container, &holder));
  *context = holder ? ((Holder *)holder)->context : NULL;
  return 0;
}

/* Fortran's null objects are small negative numbers. */
static bool HasClass(const void *object, PetscClassId id)
{
  return (uintptr_t)object + 16 > 32 && ((const struct _p_PetscObject *)object)->classid == id;
}

bool plmm_shim_is_pc(const void *object)
{
  return HasClass(object, PC_CLASSID);
}

bool plmm_shim_is_mat(const void *object)
{
  return HasClass(object, MAT_CLASSID);
}

bool plmm_shim_is_vec(const void *object)
{
  return HasClass(object, VEC_CLASSID);
}

bool plmm_shim_is_index_set(const void *object)
{
  return HasClass(object, IS_CLASSID);
}

PetscErrorCode plmm_shim_read_options(PC pc)
{
  PetscObjectOptionsBegin((PetscObject)pc);
  PetscCall(pc->ops->setfromoptions(pc, PetscOptionsObject));
  PetscOptionsEnd();
  return 0;
}

PetscErrorCode plmm_shim_option(void *items, const char *name, const char *help, const char *setter, const char *current, char *value, size_t capacity, bool *given)
{
  OptionItems PetscOptionsObject = items;
  PetscBool   set                = PETSC_FALSE;

  PetscCall(PetscStrncpy(value, current, capacity));
  PetscCall(PetscOptionsString(name, help, setter, current, value, capacity, &set));
  *given = set;
  return 0;
}

static PetscErrorCode PrintNothing(const char *format, ...)
{
  (void)format;
  return 0;
}

/* Raised on PETSC_COMM_SELF, because on a wider communicator the default handler ends every rank but the first. */
PetscErrorCode plmm_shim_raise(const char *function, int code, const char *message, bool print)
{
  PetscErrorCode (*printer)(const char *, ...) = PetscErrorPrintf;
  PetscErrorCode raised;

  if (!print) PetscErrorPrintf = PrintNothing;
  raised           = PetscError(PETSC_COMM_SELF, 0, function, "libplmm", (PetscErrorCode)code, PETSC_ERROR_INITIAL, "%s", message);
  PetscErrorPrintf = printer;
  return raised ? raised : (PetscErrorCode)code;
}

void plmm_shim_set_failed_reason(PC pc, PCFailedReason reason)
{
  pc->failedreason = pc->failedreasonrank = reason;
}

PetscErrorCode plmm_shim_view_line(PetscViewer viewer, const char *line)
{
  PetscBool text;

  PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERASCII, &text));
  if (text) PetscCall(PetscViewerASCIIPrintf(viewer, "  %s\n", line));
  return 0;
}

PetscErrorCode plmm_shim_register_event(const char *name, int *event)
{
  return PetscLogEventRegister(name, PC_CLASSID, event);
}

PetscErrorCode plmm_shim_log(int event, bool begins)
{
  if (begins) PetscCall(PetscLogEventBegin(event, 0, 0, 0, 0));
  else PetscCall(PetscLogEventEnd(event, 0, 0, 0, 0));
  return 0;
}

int plmm_shim_world_size(void)
{
  int size = 1;

  MPI_Comm_size(PETSC_COMM_WORLD, &size);
  return size;
}
