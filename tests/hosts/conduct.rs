//! The preconditioner behaves as PETSc's own do. `c/conduct/` has the cases.

use super::kit::{host, run};
use std::path::PathBuf;

fn conduct() -> PathBuf {
    let names = ["answers", "case", "failures", "matrices", "reuse", "traps", "main"];
    host(&names.map(|name| format!("tests/hosts/c/conduct/{name}.c")).each_ref().map(String::as_str))
}

fn meets_a_hosts_expectations(kind: &str, rank_counts: &[usize]) {
    for &ranks in rank_counts {
        let outcome = run(conduct(), ranks, &format!("-types {kind}")).success();
        outcome.says(&format!("{kind} met all expectations"));
    }
}

#[test]
fn pores_meets_a_hosts_expectations() {
    meets_a_hosts_expectations("pores", &[1, 2]);
}

#[test]
fn multigrid_meets_a_hosts_expectations() {
    meets_a_hosts_expectations("multigrid", &[1, 2]);
}

#[test]
fn boxes_meets_a_hosts_expectations() {
    meets_a_hosts_expectations("boxes", &[1, 2]);
}

/// On four ranks, some are no neighbours of the one that fails.
#[test]
fn the_papers_method_meets_a_hosts_expectations() {
    meets_a_hosts_expectations("aplmm_ns", &[1, 2, 4]);
}

#[test]
fn auto_gives_up_a_stalled_method_at_a_restart_or_before_the_next_solve() {
    let outcome = run(conduct(), 2, "-types auto").success();
    outcome.require(outcome.text.matches("on this matrix").count() == 2, "two views that tell of a setback");
}
