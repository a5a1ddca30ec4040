#!/bin/bash
# Builds the whole crate against another PETSc, and runs the host tests, in which the system's PETSc is the stranger.
# Usage: test-other-petsc.sh NAME [PETSC_DIR]. With no folder, pip compiles the newest PETSc under target/NAME.
set -euo pipefail
cd "$(dirname "$0")/.."
folder=$PWD/target/$1 petsc=${2:-}
unset PETSC_DIR PETSC_ARCH

if [ -z "$petsc" ]; then
  echo "Installing the Python package petsc in $folder/venv, which compiles PETSc."
  python3 -m venv "$folder/venv"
  "$folder/venv/bin/pip" install --disable-pip-version-check petsc
  petsc=$("$folder/venv/bin/python" -c "import petsc; print(petsc.get_petsc_dir())")
fi
PETSC_DIR=$petsc CARGO_TARGET_DIR=$folder cargo test --release --locked --test integration hosts::
