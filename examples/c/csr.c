/* Oseen flow through a pack of disks, with no PETSc: a host with its own matrix and its own Krylov solver.
   Usage: csr [TYPE], where TYPE is auto, aplmm_ns, gplmm, ... */
#include <plmm.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Each cell has u on its left face, v on its lower face and p. One more column holds the outlet's faces. */
enum { U, V, P, NX = 64, NY = 32, ROWS = 3 * (NX + 1) * NY, MOST_ENTRIES = 12 * ROWS, MOST_ITERATIONS = 100 };

static int32_t starts[ROWS + 1], columns[MOST_ENTRIES];
static double  values[MOST_ENTRIES], rhs[ROWS], x[ROWS];

static void check(PlmmStatus status)
{
  if (status == PLMM_OK) return;
  fprintf(stderr, "plmm: %s\n", plmm_last_error());
  exit(1);
}

static int is_open(int i, int j)
{
  double dx = i % 16 - 7.5, dy = (j + 8 * (i / 16 % 2)) % 16 - 7.5;
  return j >= 0 && j < NY && (i < 0 || i >= NX || dx * dx + dy * dy > 25);
}

static int is_inside(int i, int c)
{
  return i >= 0 && i < NX + (c == U);
}

static int is_unknown(int i, int j, int c)
{
  return is_inside(i, c) && is_open(i, j) && is_open(i - (c == U), j - (c == V));
}

/* Appends an entry to the row that ends at `*end`. The library sorts columns, and adds up repeated ones. */
static void add(double *entries, int32_t *end, int i, int j, int c, double value)
{
  if (!is_unknown(i, j, c)) return;
  columns[*end]     = 3 * (j * (NX + 1) + i) + c;
  entries[(*end)++] = value;
}

/* A uniform wind blows along x, except in the `count` rows of `calm`. This is also gPLMM's callback. */
static int assemble(int32_t count, const int32_t *calm, double *entries, void *wind)
{
  for (int row = 0, next_calm = 0; row < ROWS; row++) {
    int      c = row % 3, i = row / 3 % (NX + 1), j = row / 3 / (NX + 1), is_calm = next_calm < count && calm[next_calm] == row;
    int32_t *end = &starts[row + 1];

    next_calm += is_calm;
    *end = starts[row];
    if (!is_unknown(i, j, c)) {
      columns[*end]     = row;
      entries[(*end)++] = 1;
    } else if (c == P) {
      for (int k = 0; k < 4; k++) add(entries, end, i + (k == 1), j + (k == 3), k / 2, k % 2 ? -1 : 1);
    } else {
      for (int k = 0; k < 4; k++) {
        int    next_i = i + (k == 1) - (k == 0), next_j = j + (k == 3) - (k == 2);
        double weight = 1 + (k == 0 && !is_calm ? *(double *)wind : 0);

        if (!is_inside(next_i, c)) continue;
        add(entries, end, i, j, c, weight + (k / 2 != c && !is_unknown(next_i, next_j, c)));
        add(entries, end, next_i, next_j, c, -weight);
      }
      add(entries, end, i, j, P, 1);
      add(entries, end, i - (c == U), j - (c == V), P, -1);
      rhs[row] = c == U && i == 0;
    }
  }
  return 0;
}

static double dot(const double *a, const double *b)
{
  double sum = 0;
  for (int row = 0; row < ROWS; row++) sum += a[row] * b[row];
  return sum;
}

static void add_multiple(double *sum, double factor, const double *vector)
{
  for (int row = 0; row < ROWS; row++) sum[row] += factor * vector[row];
}

/* The host's solver: generalised conjugate residuals, to a relative residual of 1e-10. */
static int solve(Plmm *plmm)
{
  static double steps[MOST_ITERATIONS][ROWS], images[MOST_ITERATIONS][ROWS], squares[MOST_ITERATIONS], residual[ROWS];

  memset(x, 0, sizeof x);
  memcpy(residual, rhs, sizeof rhs);
  for (int k = 0; k < MOST_ITERATIONS; k++) {
    check(plmm_apply(plmm, residual, steps[k]));
    for (int row = 0; row < ROWS; row++) {
      images[k][row] = 0;
      for (int entry = starts[row]; entry < starts[row + 1]; entry++) images[k][row] += values[entry] * steps[k][columns[entry]];
    }
    for (int earlier = 0; earlier < k; earlier++) {
      double part = dot(images[k], images[earlier]) / squares[earlier];
      add_multiple(images[k], -part, images[earlier]);
      add_multiple(steps[k], -part, steps[earlier]);
    }
    squares[k]    = dot(images[k], images[k]);
    double length = dot(residual, images[k]) / squares[k];
    add_multiple(x, length, steps[k]);
    add_multiple(residual, -length, images[k]);
    if (dot(residual, residual) < 1e-20 * dot(rhs, rhs)) return k + 1;
  }
  fprintf(stderr, "no convergence in %d iterations\n", MOST_ITERATIONS);
  exit(3);
}

int main(int argc, char **argv)
{
  double wind = 0;
  Plmm  *plmm;

  assemble(0, NULL, values, &wind);
  check(plmm_create(ROWS, starts, columns, values, 0, &plmm));
  check(plmm_set_option(plmm, "type", argc > 1 ? argv[1] : "auto"));
  check(plmm_set_modified_jacobian(plmm, assemble, &wind));

  for (; wind <= 1; wind++) {
    assemble(0, NULL, values, &wind);
    check(plmm_update_values(plmm, values));
    int iterations = solve(plmm);
    printf("wind %g: flow rate %.9g, iterations %d\n", wind, dot(rhs, x), iterations);
  }
  check(plmm_destroy(plmm));
  return 0;
}
