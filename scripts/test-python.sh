#!/bin/bash
# Builds the wheel, and runs the package's tests on it, against the command and the library that `cargo test` has built.
# Usage: test-python.sh VENV TARGET_FOLDER [options for pytest]
set -euo pipefail
cd "$(dirname "$0")/.."
# shellcheck source=scripts/petsc.sh
. scripts/petsc.sh
venv=$1 built=$(realpath "$2")/release folder=$(realpath "$2")/python

# The extension needs a folder of its own, but can start from the crates that are compiled already.
if [ ! -d "$folder/release" ]; then
  mkdir -p "$folder/release"
  cp -a "$built"/{.fingerprint,build,deps} "$folder/release"
fi
rm -rf "$folder"/{wheels,site}
# The samples are small, so full optimisation would take longer than it saves.
"$venv/bin/maturin" build --quiet --release --interpreter "$venv/bin/python" --target-dir "$folder" \
  --out "$folder/wheels" -- -C opt-level=1 -C lto=off -C codegen-units=16
"$venv/bin/pip" install --quiet --disable-pip-version-check --no-deps --target "$folder/site" "$folder"/wheels/*.whl

PYTHONPATH=$folder/site PLMM_COMMAND=$built/plmm PLMM_LIBRARY=$built/deps/libplmm.so \
  PLMM_PETSC_DIR=${PETSC_DIR:-$(petsc_variable prefix)} "$venv/bin/pytest" --quiet -rs "${@:3}"
