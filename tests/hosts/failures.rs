//! Mistakes come back as errors, and memory is used soundly.

use super::{
    examples::navier_stokes,
    kit::{Outcome, PREFIX, ROOT, compile, dll_append, finish, host, petsc_folder, pkg_config, run, skip},
};
use std::{
    path::{Path, PathBuf},
    process::Command,
};

#[test]
fn each_mistake_returns_on_every_rank_with_one_message() {
    let outcomes = [1, 3].map(|ranks| run(host(&["tests/hosts/c/errors.c"]), ranks, "").success());
    let reports = outcomes.each_ref().map(|outcome| outcome.text.matches("PCSetUp_PLMM() at libplmm").count());
    for outcome in outcomes {
        outcome.require(outcome.number("true residual") < 2e-9, "a solve after the mistakes");
        outcome.require(reports[0] > 0 && reports[0] == reports[1], "as many reports on three ranks as on one");
    }
}

#[test]
fn each_mistake_without_petsc_returns_a_status() {
    run(host(&["tests/hosts/c/csr_errors.c"]), 1, "").success().has_flow_rate(0.25);
}

#[test]
fn a_bad_option_is_refused_by_name() {
    let outcome = run(navier_stokes(), 1, "-pc_plmm_threads many");
    outcome.require(outcome.code != Some(0), "a failure");
    outcome.says("option -pc_plmm_threads: \"many\"");
}

#[test]
fn a_host_on_another_petsc_is_refused() {
    let is_other = |package: &&str| {
        let found = finish(Command::new("pkg-config").args(["--variable=prefix", package]));
        found.code == Some(0) && Path::new(found.text.trim()).canonicalize().ok() != petsc_folder().canonicalize().ok()
    };
    let Some(other) = ["PETSc", "PETSc64"].into_iter().find(is_other) else {
        return skip("the refusal of another PETSc: pkg-config knows of no second one");
    };
    let source = || [Path::new(ROOT).join("tests/hosts/c/stranger.c")];
    let flags = pkg_config(&PREFIX, &format!("--cflags --libs {other} mpi"));
    let loading = compile(&PREFIX.join("loading"), source(), &flags);
    let ours = ["-DLINKED", "-I../include", "-L../lib", "-lplmm", "-Wl,-rpath,$ORIGIN/../lib"].map(String::from);
    let linked = compile(&PREFIX.join("linked"), source(), &[&flags[..], &ours].concat());
    for outcome in [run(loading, 1, &dll_append()), run(linked, 1, "")] {
        outcome.says("but the program runs PETSc");
        outcome.require(outcome.code == Some(1), "an error code and no crash");
    }
}

/// Open MPI leaks and reads uninitialised bytes of its own, so only reports that pass through our code count.
fn is_clean_under_valgrind(program: PathBuf, ranks: usize, arguments: &str) -> Outcome {
    let checks = "--leak-check=full --show-leak-kinds=definite,indirect --num-callers=50";
    let outcome = run("valgrind", ranks, &format!("{checks} {} {arguments}", program.display())).success();
    outcome.require(outcome.text.matches("ERROR SUMMARY").count() == ranks, "a summary from each rank");
    // Each line begins with its process's number, between two `==`.
    let mut lines: Vec<_> = outcome.text.lines().filter_map(|line| line.strip_prefix("==")?.split_once("==")).collect();
    lines.sort_by_key(|&(process, _)| process);
    let lines: Vec<_> = lines.into_iter().map(|(_, text)| text).collect();
    for report in lines.split(|line| line.trim().is_empty()).map(|lines| lines.join("\n")) {
        let is_ours =
            report.contains("   at 0x") && !report.contains("PetscInitialize") && !report.contains("PetscFinalize");
        assert!(!(is_ours && (report.contains("plmm") || report.contains(" main "))), "{report}");
    }
    outcome
}

#[test]
fn valgrind_finds_nothing_in_the_c_example_with_petsc() {
    for route in ["gplmm -callback residual", "auto -snes_view"] {
        is_clean_under_valgrind(navier_stokes(), 1, &format!("-cells 16 -pc_plmm_threads 1 -pc_plmm_type {route}"));
    }
}

#[test]
fn valgrind_finds_nothing_in_the_c_hosts_without_petsc() {
    is_clean_under_valgrind(host(&["examples/c/csr.c"]), 1, "gplmm");
    is_clean_under_valgrind(host(&["tests/hosts/c/csr_errors.c"]), 1, "");
}

/// The sample is just large enough for a smoothed level between the finest and the factored one.
fn is_clean_on_several_levels(kind: &str, cells: usize) {
    for ranks in [1, 2] {
        let arguments = format!("-cells {cells} -ksp_max_it 2 -ksp_view -pc_plmm_threads 1 -pc_plmm_type {kind}");
        let outcome = is_clean_under_valgrind(host(&["tests/hosts/c/forms.c"]), ranks, &arguments);
        let sizes = outcome.text.lines().find(|line| line.contains("levels")).and_then(|line| line.split(']').next());
        outcome.require(sizes.is_some_and(|sizes| sizes.split(',').count() >= 3), "three levels");
    }
}

#[test]
fn valgrind_finds_nothing_in_multigrid() {
    is_clean_on_several_levels("multigrid", 80);
}

#[test]
fn valgrind_finds_nothing_in_boxes() {
    is_clean_on_several_levels("boxes", 112);
}
