# shellcheck shell=bash
# Finds PETSc as build.rs does. Source this file.

# Prints the name by which pkg-config knows PETSc, and fails if there is none.
petsc_package() {
  local candidates=(PETSc petsc) name
  if [ -n "${PETSC_DIR:-}" ]; then
    candidates=({"$PETSC_DIR/${PETSC_ARCH:-}","$PETSC_DIR"}/lib/pkgconfig/{PETSc,petsc}.pc)
  fi
  for name in "${candidates[@]}"; do
    if pkg-config --exists "$name" 2>/dev/null; then
      echo "$name"
      return
    fi
  done
  return 1
}

# Prints one of the variables in PETSc.pc, such as ccompiler or fcompiler.
petsc_variable() {
  local package
  package=$(petsc_package) && pkg-config --variable="$1" "$package"
}
