#!/bin/bash
# Installs the last commit's Python package in fresh environments, from a wheel and from git, and solves with each.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
# Shared, so that the dependencies are compiled once.
export MATURIN_PEP517_ARGS="--target-dir ${root@Q}/target/python"
export PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_QUIET=1
unset PYTHONPATH

solve_with() {
  "$1/bin/python" -c '
import numpy, plmm
result = plmm.permeability(numpy.ones((40, 12), bool))
assert abs(result.permeability_voxel2 / (40**2 / 12) - 1) < 0.002, result
assert plmm.Preconditioner([[2, 0, 1], [0, 2, -1], [1, -1, 0]]).solve([1, 0, 0]).round(6).tolist() == [0.25, 0.25, 0.5]'
  if ldd "$1"/lib/python*/site-packages/plmm/_plmm.abi3.so | grep -e libpetsc -e libmpi; then
    echo "The extension needs the libraries above." >&2
    exit 1
  fi
}

git clone --quiet "$root" "$work/clone"
cd "$work"
python3 -m venv from-wheel
from-wheel/bin/pip wheel --no-deps --wheel-dir wheels ./clone
from-wheel/bin/pip install --no-compile wheels/plmm-*-abi3-*.whl
solve_with from-wheel

python3 -m venv from-git
from-git/bin/pip install --no-compile "git+file://$work/clone"
solve_with from-git

from-git/bin/pip install --no-compile porespy
from-git/bin/python clone/examples/python/porespy_image.py flow.png
test -s flow.png
echo "The Python package installs in every way."
