/* What the cases share: a pack of disks with its solver, and a matrix whose products can go wrong. */
#include "../porous.h"

#define EXPECT(condition) PetscCheck(condition, PETSC_COMM_SELF, PETSC_ERR_PLIB, "expected %s with %s", #condition, type)

/* LARGE is large enough that multigrid's finest level is not repeated on every rank. */
extern const Form LARGE, SMALL;

/* The type under test. */
extern const char *type;
extern PetscMPIInt rank, ranks;

typedef struct {
  Porous s;
  KSP    ksp;
  PC     pc;
} Case;

PetscErrorCode UsePlmm(PC pc);
PetscErrorCode Begin(Form form, Case *c);
PetscErrorCode End(Case *c);
PetscErrorCode EndsWith(Case *c, KSPConvergedReason expected);
/* Expects convergence to a true residual. `iterations` may be null. */
PetscErrorCode Solve(Case *c, PetscInt *iterations);

/* A product that fails. */
PetscErrorCode Refuse(Mat matrix, Vec x, Vec y);

/* Gives the solver a shell under another name, which counts its `products`. The first `wrong_products` are a little too
   large, which parts GMRES's estimate from the true residual. */
PetscErrorCode UseShell(Case *c);
PetscErrorCode Multiply(Mat shell, Vec x, Vec product);
extern int     products, wrong_products;

/* One for each file of cases. */
PetscErrorCode CheckFailures(void);
PetscErrorCode CheckReuse(void);
PetscErrorCode CheckMatrices(void);
PetscErrorCode CheckAnswers(void);
PetscErrorCode CheckTraps(void);
