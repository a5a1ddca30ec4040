#!/bin/bash
# Installs, on Debian, what the named groups of tools lack. Elsewhere it names them and fails.
# Usage: require.sh GROUP..., where a group is core, petsc, fortran, test, lint, fenicsx or petsc64.
set -euo pipefail
shopt -s nullglob
# shellcheck source=scripts/petsc.sh
. "$(dirname "$0")/petsc.sh"

missing=()

# need PACKAGE COMMAND...: the package is missing unless the command succeeds.
need() {
  "${@:2}" >/dev/null 2>&1 || [[ " ${missing[*]} " == *" $1 "* ]] || missing+=("$1")
}

# LLVM is often installed without libclang, and its libclang-cpp is another library.
has_libclang() {
  [ -z "${LIBCLANG_PATH:-}" ] || return 0
  local folder libraries=() headers=()
  for folder in "$(llvm-config --libdir || echo /usr/lib)" /usr/lib/llvm-*/lib /usr/lib64 /usr/lib; do
    libraries+=("$folder"/libclang.{so,dylib}* "$folder"/libclang-[0-9]*.so*)
    headers+=("$folder"/clang/*/include/stddef.*)
  done
  [ ${#libraries[@]} -gt 0 ] && [ ${#headers[@]} -gt 0 ]
}

if ! command -v cargo >/dev/null; then
  echo "plmm needs Rust, and cargo is not on the PATH. Install it with rustup." >&2
  exit 1
fi

for group in "$@"; do
  case $group in
  core) need build-essential command -v cc ;;
  fortran) need gfortran command -v "${FC:-gfortran}" ;;
  petsc)
    need pkg-config command -v pkg-config
    need libclang-dev has_libclang
    [ -n "${PETSC_DIR:-}" ] || need petsc-dev petsc_package
    ;;
  test)
    need cmake command -v cmake
    need valgrind command -v valgrind
    need python3-venv python3 -c "import ensurepip, venv"
    # These belong to Debian's PETSc. With any other, the tests that need them say that they are skipped.
    if [ -z "${PETSC_DIR:-}" ] && command -v apt-get >/dev/null; then
      petsc_release=$(pkg-config --modversion PETSc | cut -d. -f1,2)
      for package in "libpetsc$petsc_release-dev-examples" python3-petsc4py; do
        need "$package" grep -q "ok installed" <(dpkg-query -W -f '${Status}' "$package" 2>/dev/null)
      done
    fi
    ;;
  lint)
    need shellcheck command -v shellcheck
    need python3-venv python3 -c "import ensurepip, venv"
    ;;
  fenicsx)
    for package in python3-dolfinx-real python3-gmsh; do
      need "$package" grep -q "ok installed" <(dpkg-query -W -f '${Status}' "$package" 2>/dev/null)
    done
    ;;
  petsc64) need libpetsc64-real-dev pkg-config --exists PETSc64 ;;
  *)
    echo "require.sh: unknown group $group" >&2
    exit 2
    ;;
  esac
done

if [ ${#missing[@]} -gt 0 ]; then
  if ! command -v apt-get >/dev/null; then
    echo "Install what Debian calls: ${missing[*]}. For a PETSc of your own, set PETSC_DIR and PETSC_ARCH." >&2
    exit 1
  fi
  as_root=()
  if [ "$(id -u)" != 0 ]; then
    if ! command -v sudo >/dev/null; then
      echo "As root, run: apt-get install ${missing[*]}" >&2
      exit 1
    fi
    as_root=(sudo)
  fi
  echo "Installing with apt-get: ${missing[*]}"
  "${as_root[@]}" apt-get update -qq || echo "apt-get update failed; trying the package lists that are here."
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}"
fi

if [[ " $* " == *" petsc "* ]] && ! petsc_package >/dev/null; then
  echo "No lib/pkgconfig/PETSc.pc in PETSC_DIR=${PETSC_DIR:-} with PETSC_ARCH=${PETSC_ARCH:-}." >&2
  echo "Build that PETSc first, or unset both to use the system's." >&2
  exit 1
fi
