#!/bin/bash
# Runs the FEniCSx example with PLMM on one rank and on two, and checks its permeabilities against a direct solve.
# Usage: test-fenicsx.sh LIBRARY [options for the example]
set -euo pipefail

library=$(realpath "$1")
example=(/usr/bin/python3 "$(dirname "$0")/../examples/fenicsx/porous.py" -dll_append "$library" "${@:2}")
# Debian's petsc4py finds its build through PETSC_DIR.
PETSC_DIR=$(pkg-config --variable=prefix PETSc)
export PETSC_DIR OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1

direct=$("${example[@]}" -pc_type lu -pc_factor_mat_solver_type mumps | grep permeability)
for ranks in 1 2; do
  echo "PLMM on $ranks rank(s):"
  output=$(mpirun --oversubscribe -n $ranks "${example[@]}")
  echo "$output"
  # Each line has both values: they must agree to five figures, with and without inertia.
  paste <(echo "$direct") <(grep permeability <<<"$output") |
    awk '{ ratio = $NF / $(NF / 2); good += (ratio > 0.99999 && ratio < 1.00001) } END { exit good != 2 }' ||
    { echo "MUMPS gives: $direct" >&2; exit 1; }
done
echo "FEniCSx: PLMM agrees with MUMPS"
