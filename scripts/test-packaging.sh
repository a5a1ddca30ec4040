#!/bin/bash
# Installs the last commit in the ways that a user can, and solves something with each result.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
# Shared, so that the dependencies are compiled once.
export CARGO_TARGET_DIR=$root/target/packaging

solve_with() {
  "$1/bin/plmm" generate disks --out "$work/disks.png"
  "$1/bin/plmm" permeability "$work/disks.png" --pore 255 --json | grep -E '"converged": ?true'
}

git clone --quiet "$root" "$work/clone"
cd "$work"
cargo install --locked --root from-git --git "file://$work/clone" plmm
solve_with from-git

(cd clone && cargo package --locked --no-verify)
mkdir crate
tar -xzf "$(find "$CARGO_TARGET_DIR/package" -maxdepth 1 -name 'plmm-*.crate' | sort -V | tail -n 1)" -C crate --strip-components 1
cargo install --locked --root from-crate --path crate
solve_with from-crate

make -C clone install-core PREFIX="$work/core"
read -ra flags <<<"$(PKG_CONFIG_PATH=$work/core/lib/pkgconfig pkg-config --cflags --libs plmm)"
cc -o csr-c clone/examples/c/csr.c "${flags[@]}"
gfortran -o csr-fortran clone/examples/fortran/{disk_pack,csr}.f90 "${flags[@]}"
./csr-c gplmm
./csr-fortran gplmm
if ldd csr-c | grep -i -e petsc -e mpi; then
  echo "The library without PETSc needs the libraries above." >&2
  exit 1
fi
echo "The command and the libraries install in every way."
