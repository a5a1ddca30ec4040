# Each target first installs what it lacks, on Debian, or else names it.
# PETSC_DIR and PETSC_ARCH choose a PETSc other than the system's.

SHELL := /bin/bash
PREFIX ?= /usr/local
CARGO_TARGET_DIR ?= target
export CARGO_TARGET_DIR

BUILT := $(CARGO_TARGET_DIR)/release
TOOLS := $(CURDIR)/target/tools
VENV := $(CURDIR)/target/venv
PIP_INSTALL := $(VENV)/bin/pip install --quiet --disable-pip-version-check --no-compile
CBINDGEN_VERSION := 0.29.4
CBINDGEN := $(TOOLS)/bin/cbindgen --quiet --config c_api/cbindgen.toml src/ffi/csr.rs
# Without PETSc the libraries have the same names, so they get a folder of their own.
CORE := --no-default-features --target-dir $(CARGO_TARGET_DIR)/core

# The mpi crate must use the MPI that PETSc was built with.
ifneq ($(PETSC_DIR),)
PETSC_MPICC := $(shell export PETSC_DIR='$(PETSC_DIR)' PETSC_ARCH='$(PETSC_ARCH)'; . scripts/petsc.sh; petsc_variable ccompiler)
ifneq ($(findstring mpi,$(notdir $(PETSC_MPICC))),)
export MPICC ?= $(PETSC_MPICC)
endif
endif

.PHONY: build demo test test-python install install-core lint header validate study fuzz test-packaging test-fenicsx test-petsc64 test-petsc-current clean help
.NOTPARALLEL:

build: ## the command and the libraries, in target/release
	@scripts/require.sh core petsc
	cargo build --release --locked

demo: build ## generates a pack of spheres, solves it and draws the flow
	@mkdir -p $(CARGO_TARGET_DIR)/demo
	$(BUILT)/plmm generate spheres --out $(CARGO_TARGET_DIR)/demo/spheres.tif
	$(BUILT)/plmm permeability $(CARGO_TARGET_DIR)/demo/spheres.tif --pore 255 --voxel-size 5um --out $(CARGO_TARGET_DIR)/demo

test: test-tools ## the tests, with all examples; PLMM_DATA adds the checks on real images
	PLMM_PYTHON=$(VENV)/bin/python cargo test --release --locked --no-fail-fast
	@$(MAKE) --no-print-directory test-python

test-python: ## only the Python package's tests, on its wheel
	@scripts/require.sh core petsc
	@scripts/require.sh test
	@$(MAKE) --no-print-directory $(VENV)/openpnm.done
	cargo test --release --locked --quiet --test integration --no-run
	scripts/test-python.sh $(VENV) $(CARGO_TARGET_DIR)

.PHONY: test-tools lint-tools
test-tools:
	@scripts/require.sh core petsc fortran
	@scripts/require.sh test
	@$(MAKE) --no-print-directory $(VENV)/test.done

lint-tools:
	@scripts/require.sh core petsc lint
	@$(MAKE) --no-print-directory $(VENV)/lint.done

# Under sudo there is often no cargo, and what `make` has built is installed as it is.
install: $(if $(shell command -v cargo || test -x $(BUILT)/plmm || echo missing),build) ## the libraries, headers, Fortran module and command, under PREFIX
	scripts/install.sh "$(PREFIX)" $(BUILT) $(BUILT)/plmm

install-core: ## the same without PETSc: only the CSR interface
	@scripts/require.sh core
	cargo build --release --locked $(CORE)
	scripts/install.sh "$(PREFIX)" $(CARGO_TARGET_DIR)/core/release

lint: lint-tools $(TOOLS)/bin/cbindgen ## formatters, linters, the build without PETSc and the generated header
	cargo fmt --check
	cargo clippy --release --locked --all-targets -- -D warnings
	cargo clippy --release --locked --all-targets --no-default-features -- -D warnings
	cargo clippy --release --locked --no-default-features --features python -- -D warnings
	RUSTDOCFLAGS="-D warnings" cargo doc --release --locked --no-deps --lib
	$(CBINDGEN) | diff c_api/include/plmm.h - || { echo "plmm.h is out of date: run make header"; exit 1; }
	. scripts/petsc.sh; $${MPICC:-mpicc} -fsyntax-only -Wall -Wextra -Werror \
		$$(pkg-config --cflags-only-I "$$(petsc_package)" | sed 's/-I/-isystem /g') c_api/shim/*.c
	shellcheck -x .ci/run scripts/*.sh
	$(VENV)/bin/ruff check
	$(VENV)/bin/ruff format --check
	$(VENV)/bin/mypy

header: $(TOOLS)/bin/cbindgen ## regenerates plmm.h
	$(CBINDGEN) --output c_api/include/plmm.h

validate: build test-tools ## slow: the comparisons with published values; PLMM_DATA adds the real images
	PLMM_VALIDATE=1 PLMM_PYTHON=$(VENV)/bin/python cargo test --release --locked --test integration -- \
		--nocapture --test-threads 1 images::data images::periodic images::walls images::flow images::fast_flow images::coarse images::accuracy images::ranks
	$(BUILT)/plmm validate --out $(CARGO_TARGET_DIR)/drag

study: build ## slow: the paper's study at full size, for two hours or STUDY="--minutes N"; run it again to go on
	@scripts/require.sh test
	python3 scripts/study.py $(BUILT)/plmm --out $(CARGO_TARGET_DIR)/study $(STUDY)

fuzz: test-tools ## slow: damages files of every format, matrices and flags for FUZZ_SECONDS (300), with overflows checked; FUZZ_SEED repeats a run
	FUZZ_SECONDS=$${FUZZ_SECONDS:-300} PLMM_PYTHON=$(VENV)/bin/python cargo test --release --locked --lib \
		--config profile.release.package.plmm.overflow-checks=true -- --include-ignored --nocapture mutation

test-packaging: ## slow: cargo install from git and from the packaged crate, make install-core, and pip install
	@scripts/require.sh core petsc fortran
	@scripts/require.sh test
	scripts/test-packaging.sh
	scripts/test-pip.sh

test-fenicsx: build ## slow: the FEniCSx example against a direct solve, with Debian's PETSc
	@PETSC_DIR= scripts/require.sh fenicsx
	scripts/test-fenicsx.sh $(BUILT)/libplmm.so

test-petsc64: ## slow: the host tests with Debian's 64-bit PETSc
	@PETSC_DIR= scripts/require.sh core petsc fortran petsc64
	scripts/test-other-petsc.sh petsc64 "$$(pkg-config --variable=prefix PETSc64)"

test-petsc-current: ## slow: the host tests with PETSC_DIR, or else with the newest PETSc, which pip compiles
	@PETSC_DIR= scripts/require.sh core petsc fortran
	@PETSC_DIR= scripts/require.sh test
	scripts/test-other-petsc.sh petsc-current "$(if $(PETSC_DIR),$(PETSC_DIR)/$(PETSC_ARCH))"

clean: ## removes all that was built
	cargo clean

help: ## this list
	@sed -n 's/^\([a-z0-9-]*\):.*## /\1\t/p' Makefile | expand -t 20

$(VENV)/%.done: scripts/requirements-%.txt
	@echo "Installing in $(VENV): $$(grep -v '^#' $< | xargs)"
	@test -x $(VENV)/bin/pip || python3 -m venv $(VENV)
	@$(PIP_INSTALL) -r $<
	@touch $@

$(VENV)/openpnm.done: $(VENV)/python.done
	@$(PIP_INSTALL) --no-deps openpnm==3.6.4
	@touch $@

$(TOOLS)/bin/cbindgen:
	@echo "Installing cbindgen in $(TOOLS)"
	env -u CARGO_TARGET_DIR cargo install --quiet --locked --debug --root $(TOOLS) cbindgen --version $(CBINDGEN_VERSION)
