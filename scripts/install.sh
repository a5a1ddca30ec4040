#!/bin/bash
# Installs what cargo has built, and compiles the Fortran module for it.
# Usage: install.sh PREFIX LIBRARY_FOLDER [COMMAND]. With no command, the libraries are taken to have no PETSc.
# DESTDIR and FC mean what they usually do.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
# shellcheck source=scripts/petsc.sh
. "$root/scripts/petsc.sh"

prefix=$(realpath -ms "${1/#\~/$HOME}") built=$2 command=${3:-}
target=${DESTDIR:-}$prefix
version=$(sed -n 's/^version = "\(.*\)"/\1/p' "$root/Cargo.toml" | head -n 1)
includes=() libs=() fortran="" fortran_flags=(-DPLMM_WITHOUT_PETSC) compiler=${FC:-gfortran}

mkdir -p "$target"/{include,lib/{plmm,pkgconfig,cmake/plmm}}
install -m 644 "$root/c_api/include/plmm.h" "$target/include"
install -m 644 "$built/libplmm.a" "$target/lib"
install -m 755 "$built/libplmm.so" "$target/lib/libplmm.so.$version"
ln -sf "libplmm.so.$version" "$target/lib/libplmm.so.0"
ln -sf libplmm.so.0 "$target/lib/libplmm.so"

if [ -n "$command" ]; then
  install -D -m 755 "$command" "$target/bin/plmm"
  install -m 644 "$root/c_api/include/plmm_petsc.h" "$target/include"
  # PETSc.pc leaves out MPI, which its compiler wrapper knows.
  read -ra flags <<<"$(pkg-config --cflags --libs "$(petsc_package)") $("${MPICC:-mpicc}" -show)"
  for flag in "${flags[@]}"; do
    case $flag in
    -I*) includes+=("-I$(realpath -ms "${flag#-I}")") ;;
    -L*) folder=$(realpath -ms "${flag#-L}") && libs+=("-L$folder" "-Wl,-rpath,$folder") ;;
    -l*) libs+=("$flag") ;;
    esac
  done
  for flag in "${includes[@]}"; do
    if [ -f "${flag#-I}/petscksp.mod" ]; then
      compiler=${FC:-$(petsc_variable fcompiler)} fortran_flags=("${includes[@]}")
    fi
  done
fi

if command -v "$compiler" >/dev/null; then
  work=$(mktemp -d)
  trap 'rm -rf "$work"' EXIT
  # shellcheck disable=SC2086 # FFLAGS is a list of words.
  (cd "$work" && "$compiler" -c -fPIC ${FFLAGS:--O2} "${fortran_flags[@]}" "$root/c_api/fortran/plmm.F90" &&
    ar rcs libplmm_fortran.a plmm.o)
  install -m 644 "$work/libplmm_fortran.a" "$target/lib"
  install -m 644 "$work/plmm.mod" "$root"/c_api/fortran/* "$target/lib/plmm"
  fortran=-lplmm_fortran
else
  echo "There is no $compiler, so the Fortran module is left out. Set FC to install it." >&2
fi

for file in pkgconfig/plmm.pc cmake/plmm/plmmConfig.cmake cmake/plmm/plmmConfigVersion.cmake; do
  text=$(<"$root/c_api/packaging/${file##*/}.in")
  text=${text//@PREFIX@/"${prefix// /\\ }"} text=${text//@VERSION@/"$version"} text=${text//@FORTRAN@/"$fortran"}
  text=${text//@INCLUDES@/"${includes[*]}"} text=${text//@LIBS@/"${libs[*]}"}
  printf '%s\n' "$text" >"$target/lib/$file"
done
echo "Installed plmm $version in $target. To build against it: export PKG_CONFIG_PATH=$prefix/lib/pkgconfig"
