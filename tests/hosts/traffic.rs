//! What one GMRES iteration sends, counted through MPI's profiling interface.

use super::kit::{Outcome, host, run};

fn count(ranks: usize, arguments: &str) -> Outcome {
    let outcome = run(host(&["tests/hosts/c/traffic.c"]), ranks, arguments).success();
    let steps = outcome.numbers("global steps");
    // GMRES itself makes two, so fewer would mean that nothing is counted.
    outcome.require(!steps.is_empty() && steps.iter().all(|steps| (2.0..=8.0).contains(steps)), "2 to 8 global steps");
    outcome
}

#[test]
fn an_iteration_makes_few_global_steps_however_many_stages_it_has() {
    count(3, "-cells 48 -types aplmm_s,apnm_ns,bplmm,bpnm_s,smoother -pc_plmm_smoothing_stages 6");
}

fn grows_by_at_most_a_quarter_from_4_ranks_to_16(arguments: &str) {
    let [few, many] = [4, 16].map(|ranks| count(ranks, arguments));
    for (few, most) in few.numbers("messages").into_iter().zip(many.numbers("messages")) {
        many.require(few > 0.0 && most <= 1.25 * few, &format!("at most a quarter more than {few} messages"));
    }
}

#[test]
fn a_ranks_messages_hardly_grow_with_the_ranks() {
    grows_by_at_most_a_quarter_from_4_ranks_to_16("-cells 256 -types pores,multigrid,boxes");
}

#[test]
fn nor_do_they_where_a_slab_is_thinner_than_a_pore_and_one_coarse_cell_thick() {
    let folder = tempfile::tempdir().unwrap();
    let [image, matrix] = ["pack.tif", "pack.petsc"].map(|name| folder.path().join(name).display().to_string());
    for words in [
        format!("generate spheres --out {image}"),
        format!("permeability {image} --pore 255 -- -ksp_view_mat binary:{matrix}"),
    ] {
        run(env!("CARGO_BIN_EXE_plmm"), 1, &words).success();
    }
    grows_by_at_most_a_quarter_from_4_ranks_to_16(&format!("-load {matrix} -types pores,multigrid,boxes"));
}
