/* Misuses the interface of plmm.h. Each mistake must come back as a status and a message. */
#include <math.h>
#include <plmm.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void expect(PlmmStatus status, PlmmStatus expected, const char *cause)
{
  if (status == expected && strstr(plmm_last_error(), cause)) return;
  fprintf(stderr, "expected %d and '%s', got %d and '%s'\n", expected, cause, status, plmm_last_error());
  exit(1);
}

static int destroy_own_handle(int32_t count, const int32_t *rows, double *values, void *plmm)
{
  (void)count, (void)rows, (void)values;
  expect(plmm_destroy(plmm), PLMM_BAD_INPUT, "callback must not");
  return 7;
}

int main(void)
{
  /* One cell between two faces. */
  int32_t starts[] = {0, 2, 4, 6}, columns[] = {0, 2, 1, 2, 0, 1}, beyond = 3, iterations = -1;
  double  values[] = {2, 1, 2, -1, 1, -1}, rhs[] = {1, 0, 0}, x[] = {0, 0, 0};
  Plmm   *plmm = NULL, *diffusion;

  expect(plmm_create(3, NULL, columns, values, 0, &plmm), PLMM_BAD_INPUT, "row_starts is a null");
  expect(plmm_create(3, starts, NULL, values, 0, &plmm), PLMM_BAD_INPUT, "columns is a null");
  expect(plmm_create(3, starts, columns, NULL, 0, &plmm), PLMM_BAD_INPUT, "values is a null");
  expect(plmm_create(3, starts, columns, values, 0, NULL), PLMM_BAD_INPUT, "null");
  expect(plmm_create(-3, starts, columns, values, 0, &plmm), PLMM_BAD_INPUT, "-3");
  expect(plmm_create(0, starts, columns, values, 0, &plmm), PLMM_BAD_INPUT, "0 rows");
  expect(plmm_create(2, starts, columns, values, 0, &plmm), PLMM_BAD_INPUT, "column 2");
  expect(plmm_create(3, starts, columns, values, 1, &plmm), PLMM_BAD_INPUT, "index base is 1");
  expect(plmm_create(3, (int32_t[]){0, 4, 2, 6}, columns, values, 0, &plmm), PLMM_BAD_INPUT, "ascend");
  expect(plmm_apply(plmm, rhs, x), PLMM_BAD_INPUT, "handle is a null");

  expect(plmm_create(2, starts, (int32_t[]){0, 1, 0, 1}, (double[]){2, -1, -1, 2}, 0, &diffusion), PLMM_OK, "");
  expect(plmm_set_up(diffusion), PLMM_BAD_INPUT, "plmm_set_pressures");
  expect(plmm_destroy(diffusion), PLMM_OK, "");

  expect(plmm_create(3, starts, columns, values, 0, &plmm), PLMM_OK, "");
  expect(plmm_set_option(plmm, "thraeds", "2"), PLMM_BAD_INPUT, "thraeds");
  expect(plmm_set_pressures(plmm, 1, &beyond), PLMM_BAD_INPUT, "is 3");
  expect(plmm_update_values(plmm, (double[]){2, 1, NAN, -1, 1, -1}), PLMM_NUMERICAL, "NaN");
  expect(plmm_apply(plmm, (double[]){1, INFINITY, 0}, x), PLMM_NUMERICAL, "inf");
  expect(plmm_apply(plmm, rhs, NULL), PLMM_BAD_INPUT, "null");
  expect(plmm_solve(plmm, rhs, x, 1e-9, 0, &iterations), PLMM_NOT_CONVERGED, "after 0 iterations");
  expect(plmm_set_option(plmm, "type", "gplmm"), PLMM_OK, "");
  expect(plmm_set_up(plmm), PLMM_BAD_INPUT, "plmm_set_modified_jacobian");
  expect(plmm_set_modified_jacobian(plmm, destroy_own_handle, plmm), PLMM_OK, "");
  expect(plmm_set_up(plmm), PLMM_CALLBACK_FAILED, "code 7");
  if (iterations != -1 || x[0] != 0) return 1;

  expect(plmm_set_option(plmm, "type", "auto"), PLMM_OK, "");
  expect(plmm_solve(plmm, rhs, rhs, 1e-12, 10, NULL), PLMM_OK, "");
  printf("flow rate %.9g\n", rhs[0]);
  return plmm_destroy(plmm) || plmm_destroy(NULL);
}
