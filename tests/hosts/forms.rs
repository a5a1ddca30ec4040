//! One porous Stokes problem, in the many forms in which hosts hand it over.

use super::kit::{DIRECT, Outcome, host, run};
use std::sync::LazyLock;

const MESSY: &str = "-order shuffled -flip_momentum -si -padded";

fn solve(ranks: usize, options: &str) -> Outcome {
    let outcome = run(host(&["tests/hosts/c/forms.c"]), ranks, options).success();
    outcome.require(outcome.number("true residual") < 1.1e-9, "a true residual of 1e-9");
    outcome
}

fn direct(options: &str) -> f64 {
    solve(1, &format!("{options} -stored_zeros {DIRECT}")).number("flow rate")
}

static FLOW_RATE: LazyLock<f64> = LazyLock::new(|| direct(""));
static CLEAN_ITERATIONS: LazyLock<f64> = LazyLock::new(|| solve(1, "").number("iterations"));

/// Requires the clean matrix's answer, in at most `factor` times its iterations.
fn is_as_good_as_clean(ranks: usize, options: &str, factor: f64) -> Outcome {
    let (outcome, most) = (solve(ranks, options), factor * *CLEAN_ITERATIONS);
    outcome.has_flow_rate(*FLOW_RATE);
    outcome.require(outcome.number("iterations") <= most, &format!("at most {most} iterations"));
    outcome
}

#[test]
fn a_shuffled_flipped_scaled_and_padded_matrix_costs_at_most_half_as_much_again() {
    assert!(*CLEAN_ITERATIONS <= 30.0);
    for ranks in [1, 3] {
        is_as_good_as_clean(ranks, MESSY, 1.5);
    }
    for options in
        ["-flip_continuity", "-flip_momentum -flip_continuity", "-padded -stored_zeros", "-order pressure_first"]
    {
        is_as_good_as_clean(1, options, 1.5);
    }
}

#[test]
fn every_storage_format_is_read() {
    for format in
        ["-padded -convert baij", "-padded -convert sbaij", "-convert nest", "-order velocity_first -convert nest"]
    {
        for ranks in [1, 2] {
            is_as_good_as_clean(ranks, format, 1.15);
        }
    }
}

#[test]
fn the_matrix_with_the_coupling_is_the_one_built_from() {
    is_as_good_as_clean(2, "-uncoupled_pmat -stored_zeros -ksp_view", 1.15).says("built from Amat");
    is_as_good_as_clean(2, "-matrix_free -ksp_view", 1.15).says("built from Pmat");
}

#[test]
fn any_split_of_the_rows_gives_the_same_solve() {
    for (ranks, options) in [(2, "-empty_rank 0"), (3, "-empty_rank 1"), (4, "-empty_rank 3")] {
        is_as_good_as_clean(ranks, options, 1.15);
    }
    for ranks in [2, 3, 4] {
        is_as_good_as_clean(ranks, "-order velocity_first -through_file system.petsc", 1.15);
    }
}

#[test]
fn a_large_coarse_problem_goes_to_a_solver_with_its_own_prefix() {
    let options = "-pc_plmm_redundant_coarse_limit 0 -plmm_coarse_ksp_converged_reason -empty_rank 1";
    is_as_good_as_clean(3, options, 1.15).says("plmm_coarse_ solve converged");
}

#[test]
fn sealed_pores_change_nothing() {
    for (ranks, options) in [(1, "-sealed"), (2, "-sealed -padded")] {
        is_as_good_as_clean(ranks, options, 1.5);
    }
}

#[test]
fn a_closed_box_is_solved_however_its_pressure_is_fixed() {
    let expected = direct("-closed -pinned");
    for (ranks, options) in [(1, "-pinned"), (1, "-null_space"), (1, ""), (2, "-pinned"), (2, "-null_space"), (2, "")] {
        let outcome = solve(ranks, &format!("-closed {options}"));
        outcome.has_flow_rate(expected);
        outcome.require(outcome.number("iterations") <= 40.0, "at most 40 iterations");
    }
}

#[test]
fn a_domain_with_no_throats_is_solved() {
    let outcome = solve(2, "-open");
    // The staggered grid's exact flow through a slit 64 cells wide and 96 long.
    outcome.has_flow_rate((64f64.powi(3) + 2.0 * 64.0) / (12.0 * 97.0));
    outcome.require(outcome.number("iterations") <= 60.0, "at most 60 iterations");
}

#[test]
fn pressures_with_a_diagonal_are_found_from_whatever_the_host_has() {
    let expected = direct("-stabilised");
    for hint in ["-padded", "-convert nest", "-give_pressures -order shuffled", "-give_splits"] {
        let outcome = solve(2, &format!("-stabilised {hint}"));
        outcome.has_flow_rate(expected);
        outcome.require(outcome.number("iterations") <= 2.0 * *CLEAN_ITERATIONS, "few iterations");
    }
}

#[test]
fn the_hosts_own_labels_become_the_pores() {
    for ranks in [1, 2] {
        is_as_good_as_clean(ranks, "-give_labels -ksp_view", 2.0).says("primary grids: 35,");
    }
}

/// Such ranks relay their messages. Odd numbers of them split unevenly.
#[test]
fn slabs_thinner_than_a_pore_change_neither_the_answer_nor_the_iterations() {
    for (kind, ranks, options) in [("pores", 13, ""), ("aplmm_s", 11, "-empty_rank 4"), ("bplmm", 12, "")] {
        let kind = format!("-pc_plmm_type {kind}");
        let (alone, thin) = (solve(1, &kind).number("iterations"), solve(ranks, &format!("{kind} {options}")));
        thin.has_flow_rate(*FLOW_RATE);
        thin.require((thin.number("iterations") - alone).abs() <= 1.0, &format!("{alone} iterations"));
    }
}

/// The sample is large enough that the finest levels stay distributed.
fn takes_every_form_and_every_split_of_the_rows(kind: &str) {
    let solve = |ranks: usize, options: &str| solve(ranks, &format!("-cells 160 -pc_plmm_type {kind} {options}"));
    let (expected, clean) = (direct("-cells 160"), solve(1, "").number("iterations"));
    for (ranks, options) in [
        (1, "-flip_momentum -si -padded -stored_zeros"),
        (2, "-flip_continuity -padded -sealed"),
        (3, "-empty_rank 1"),
        (4, "-order velocity_first -through_file system.petsc"),
    ] {
        let outcome = solve(ranks, options);
        outcome.has_flow_rate(expected);
        outcome.require(outcome.number("iterations") <= 1.15 * clean, &format!("about {clean} iterations"));
    }
    let expected = direct("-cells 160 -closed -pinned");
    for (ranks, options) in [(1, "-pinned"), (1, ""), (2, "-pinned"), (3, "-null_space")] {
        solve(ranks, &format!("-closed {options}")).has_flow_rate(expected);
    }
}

#[test]
fn multigrid_takes_every_form_and_every_split_of_the_rows() {
    takes_every_form_and_every_split_of_the_rows("multigrid");
}

#[test]
fn boxes_take_every_form_and_every_split_of_the_rows() {
    takes_every_form_and_every_split_of_the_rows("boxes");
}

fn solve_unstaggered(ranks: usize, options: &str) -> Outcome {
    let outcome = run(host(&["tests/hosts/c/unstaggered.c"]), ranks, &format!("{options} -ksp_view")).success();
    outcome.require(outcome.number("true residual") < 1.1e-9, "a true residual of 1e-9");
    outcome
}

/// The samples are large enough that the finest levels stay distributed.
#[test]
fn components_with_equal_blocks_share_their_levels_on_any_number_of_ranks() {
    for (dimensions, cells) in [(2, 110), (3, 23)] {
        let options = format!("-dimensions {dimensions} -cells {cells} -pc_plmm_type multigrid");
        let apart = solve_unstaggered(2, &format!("{options} -uneven"));
        apart.require(!apart.text.contains("for each of"), "levels for all the velocities");
        for shared in [1, 3].map(|ranks| solve_unstaggered(ranks, &options)) {
            shared.says(&format!("for each of {dimensions} components"));
            shared.has_flow_rate(apart.number("flow rate"));
            shared.require(shared.number("iterations") <= 1.1 * apart.number("iterations"), "as few iterations");
        }
    }
}

#[test]
fn elements_are_known_when_their_fields_lie_on_different_ranks() {
    let [alone, spread] = [1, 4].map(|ranks| solve_unstaggered(ranks, "-elements -dimensions 2 -cells 60"));
    [&alone, &spread].into_iter().for_each(|outcome| outcome.says("for elements or collocated volumes in 2D"));
    spread.has_flow_rate(alone.number("flow rate"));
}
