//! The examples, against direct solves.

use super::kit::{DIRECT, PREFIX, ROOT, dll_append, finish, host, launch, petsc_folder, run};
use std::{path::PathBuf, process::Command, sync::LazyLock};

const TIGHT: &str = "-snes_rtol 1e-10";

pub fn navier_stokes() -> PathBuf {
    host(&["examples/c/navier_stokes.c"])
}

fn fortran_petsc() -> PathBuf {
    host(&["examples/fortran/disk_pack.f90", "examples/fortran/petsc.F90"])
}

fn direct_flow_rate(program: PathBuf, options: &str) -> f64 {
    run(program, 1, &format!("{DIRECT} {options}")).success().number("flow rate")
}

static NAVIER_STOKES: LazyLock<f64> = LazyLock::new(|| direct_flow_rate(navier_stokes(), TIGHT));
static STOKES: LazyLock<f64> = LazyLock::new(|| direct_flow_rate(navier_stokes(), &format!("{TIGHT} -density 0")));
pub static OSEEN: LazyLock<f64> = LazyLock::new(|| direct_flow_rate(fortran_petsc(), ""));

#[test]
fn the_c_example_reaches_the_direct_answer_by_each_route() {
    assert!(*NAVIER_STOKES < 0.97 * *STOKES, "inertia should matter");
    for route in
        ["aplmm_ns", "aplmm_s", "gplmm -follow_wind -callback jacobian", "gplmm -follow_wind -callback residual"]
    {
        for ranks in [1, 2] {
            let options = format!("{TIGHT} -pc_type shell -pc_plmm_type {route}");
            run(navier_stokes(), ranks, &options).success().has_flow_rate(*NAVIER_STOKES);
        }
    }
}

#[test]
fn the_c_example_also_solves_by_a_field_split() {
    let split = "-pc_type fieldsplit -pc_fieldsplit_detect_saddle_point -pc_fieldsplit_type schur \
        -pc_fieldsplit_schur_precondition selfp -fieldsplit_0_ksp_type preonly -fieldsplit_1_ksp_type preonly \
        -fieldsplit_0_pc_type lu -fieldsplit_1_pc_type lu";
    run(navier_stokes(), 1, &format!("{TIGHT} {split}")).success().has_flow_rate(*NAVIER_STOKES);
}

#[test]
fn the_c_example_works_with_lagging_no_matrix_and_left_preconditioning() {
    for options in
        ["-snes_lag_preconditioner 3", "-snes_mf_operator", "-ksp_pc_side left", "-pc_type plmm -dm_mat_type baij"]
    {
        run(navier_stokes(), 2, &format!("{TIGHT} {options}")).success().has_flow_rate(*NAVIER_STOKES);
    }
}

#[test]
fn c_and_fortran_hosts_agree_on_one_to_four_ranks() {
    for (program, options, expected) in [
        (navier_stokes(), TIGHT, *NAVIER_STOKES),
        (fortran_petsc(), "", *OSEEN),
        (fortran_petsc(), "-pc_plmm_type gplmm", *OSEEN),
    ] {
        let outcomes = [1, 2, 3, 4].map(|ranks| run(&program, ranks, options).success());
        for outcome in &outcomes {
            outcome.has_flow_rate(expected);
            let [serial, iterations] = [&outcomes[0], outcome].map(|outcome| outcome.number("iterations"));
            outcome.require((iterations / serial - 1.0).abs() <= 0.15, &format!("about {serial} iterations"));
        }
    }
}

#[test]
fn help_view_and_log_tell_of_the_preconditioner() {
    let outcome =
        run(navier_stokes(), 1, "-help -snes_view -log_view -pc_plmm_type aplmm_ns -pc_plmm_smoothing_stages 2")
            .success();
    let parts = ["-pc_plmm_type", "-pc_plmm_memory_limit", "smoothing stages 2", "primary grids: ", "memory: "];
    parts.iter().chain(&["PLMMDecompose", "PLMMSmoother", "PLMMCoarse"]).for_each(|part| outcome.says(part));
}

#[test]
fn the_life_cycle_is_that_of_a_petsc_preconditioner() {
    for ranks in [1, 2] {
        run(host(&["tests/hosts/c/life_cycle.c"]), ranks, "").success().says("all expectations met");
    }
}

#[test]
fn the_rest_of_the_fortran_module_reaches_the_library() {
    let outcome = run(host(&["examples/fortran/disk_pack.f90", "tests/hosts/fortran_calls.F90"]), 1, "").success();
    outcome.says("type gplmm, smoothing stages 3, threads 2");
    outcome.says("primary grids: 5,");
    outcome.says("unknown preconditioner type \"none\"");
    outcome.require(outcome.number("evaluations") > 2.0, "calls of the residual");
    outcome.require((outcome.number("flow rate") / *STOKES - 1.0).abs() < 0.3, "a coarse answer near the fine one");
}

#[test]
fn the_hosts_without_petsc_reach_the_direct_answer() {
    let fortran = host(&["examples/fortran/disk_pack.f90", "examples/fortran/csr.f90"]);
    for program in [host(&["examples/c/csr.c"]), fortran] {
        for kind in ["auto", "gplmm"] {
            run(&program, 1, kind).success().has_flow_rate(*OSEEN);
        }
    }
}

#[test]
fn the_python_example_reaches_the_direct_answer() {
    // Debian's petsc4py is for its own Python, and finds its PETSc by this variable.
    let probe = "import petsc4py; print(petsc4py.get_config()['PETSC_DIR'])";
    let is_for_our_petsc = |python: &&str| {
        let output = Command::new(python).args(["-c", probe]).env("PETSC_DIR", petsc_folder()).output();
        let folder = output.map(|output| PathBuf::from(String::from_utf8_lossy(&output.stdout).trim()));
        folder.and_then(|folder| folder.canonicalize()).ok() == petsc_folder().canonicalize().ok()
    };
    let Some(python) = ["python3", "/usr/bin/python3"].into_iter().find(is_for_our_petsc) else {
        return super::kit::skip("the Python example: there is no petsc4py for this PETSc");
    };
    for ranks in [1, 2] {
        let arguments = format!("{ROOT}/examples/python/stokes.py {}", dll_append());
        finish(launch(&PREFIX, python, ranks, &arguments).env("PETSC_DIR", petsc_folder()))
            .success()
            .has_flow_rate(*STOKES);
    }
}
