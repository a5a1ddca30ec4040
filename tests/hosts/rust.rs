//! The Rust interface on a raw `PC`.

#[expect(dead_code, reason = "its main reads the harness's arguments")]
#[path = "../../examples/rust/petsc.rs"]
mod example;

use super::kit::{Outcome, finish, host, launch, run};
use mpi::{topology::SimpleCommunicator, traits::Communicator};
use plmm::Kind;
use std::env;

const SYSTEM: &str = "PLMM_TEST_SYSTEM";

/// Runs the calling test again on each of `ranks` ranks, where `work` gets a file that holds a system. Returns the
/// outcome and the system's flow rate, or `None` on those ranks.
fn on_ranks(test: &str, ranks: usize, work: impl FnOnce(&str)) -> Option<(Outcome, f64)> {
    if let Ok(file) = env::var(SYSTEM) {
        work(&file);
        return None;
    }
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("system.petsc");
    let written = run(host(&["tests/hosts/c/forms.c"]), 1, &format!("-cells 32 -through_file {}", file.display()));
    let arguments = format!("--exact hosts::rust::{test} --nocapture --test-threads 1");
    let mut command = launch(folder.path(), env::current_exe().unwrap(), ranks, &arguments);
    let outcome = finish(command.env(SYSTEM, file).env("PETSC_OPTIONS", "-ksp_rtol 1e-10")).success();
    Some((outcome, written.success().number("flow rate")))
}

#[test]
fn the_example_solves_a_loaded_system() {
    let work = |file: &str| println!("flow rate {}", example::solve(file, |_| Ok(())).unwrap());
    if let Some((outcome, expected)) = on_ranks("the_example_solves_a_loaded_system", 2, work) {
        outcome.has_flow_rate(expected);
    }
}

#[test]
fn a_panic_on_one_rank_is_an_error_code_on_all() {
    let work = |file: &str| {
        let outcome = example::solve(file, |plmm| {
            let mut options = plmm.options()?;
            options.kind = Kind::Gplmm;
            plmm.set_options(options)?;
            plmm.set_modified_jacobian(
                |_, _| if SimpleCommunicator::world().rank() == 1 { panic!("no wind") } else { Ok(()) },
            )
        });
        println!("{}", outcome.unwrap_err());
    };
    if let Some((outcome, _)) = on_ranks("a_panic_on_one_rank_is_an_error_code_on_all", 3, work) {
        outcome.require(outcome.text.matches("PETSc returned error code 77").count() == 3, "the code on three ranks");
        outcome.require(outcome.text.matches("plmm: panic: no wind (on rank 1)").count() == 1, "one message");
    }
}
