//! The command under `mpirun`.

use super::{Desk, Run, assert_near, number, outputs::rooms};
use std::fs;

pub fn on_ranks(desk: &Desk, ranks: usize, words: &str) -> Run {
    desk.shell(&format!("MPIEXEC_TIMEOUT=300 mpirun -n {ranks} --bind-to none plmm {words}"))
}

#[test]
fn answers_and_fields_do_not_depend_on_the_ranks() {
    let desk = Desk::new();
    desk.run("generate spheres --shape 22x20x26 --radius 5 --out solid.npy");
    desk.run("generate polydisks --shape 70x90 --radius 7 --out flat.npy");
    for (words, counts) in [("solid.npy --axis z", &[2, 4][..]), ("flat.npy --periodic", &[3])] {
        let alone = desk.solve(&format!("{words} --pore 255 --out 1"));
        let axis = alone["results"][0]["axis"].as_str().unwrap();
        let bytes = |ranks: usize, name: &str| fs::read(desk.path(&format!("{ranks}/{name}_{axis}.npy"))).unwrap();
        for &ranks in counts {
            let shared = on_ranks(&desk, ranks, &format!("permeability {words} --pore 255 --json --out {ranks}"))
                .expect(0)
                .json();
            let [one, many] = [&alone, &shared].map(|report| &report["results"][0]);
            assert_near(number(&many["permeability_voxel2"]), number(&one["permeability_voxel2"]), 1e-7);
            assert_eq!((&shared["ranks"], &many["unknowns"]), (&ranks.into(), &one["unknowns"]));
            assert!(["pore", "connected"].iter().all(|name| bytes(ranks, name) == bytes(1, name)));
            for name in ["pressure", "velocity", "vorticity"] {
                let [one, many] =
                    [1, ranks].map(|ranks| bytemuck::pod_collect_to_vec::<u8, f32>(&bytes(ranks, name)[128..]));
                let scale = one.iter().fold(0.0, |most, value| value.abs().max(most));
                assert!(
                    one.len() == many.len()
                        && one.iter().zip(many).all(|(one, many)| (one - many).abs() < 1e-5 * scale)
                );
            }
        }
    }
}

#[test]
fn the_network_is_joined_across_slabs() {
    let desk = Desk::new();
    let image = desk.image([12, 14, 33], |x, y, z| rooms(z, y, x));
    let tables = [1, 3].map(|ranks| {
        on_ranks(&desk, ranks, &format!("decompose {image} --axis z --out out")).expect(0);
        ["pores", "throats"].map(|name| fs::read_to_string(desk.path(&format!("out/{name}.csv"))).unwrap())
    });
    assert_eq!(tables[0][1].lines().count(), 3);
    assert_eq!(tables[0], tables[1]);
}

#[test]
fn a_rank_may_be_empty_and_a_failure_is_told_once() {
    let desk = Desk::new();
    let image = desk.image([9, 2, 1], |_, _, _| true);
    let report = on_ranks(&desk, 3, &format!("permeability {image} --json --out out")).expect(0).json();
    assert_near(number(&report["results"][0]["permeability_voxel2"]), 0.5, 1e-7);
    for flags in ["--crop 0:99,0:2", "--viscosity -1", "--out image.raw/out"] {
        let run = on_ranks(&desk, 3, &format!("permeability {image} {flags}")).expect(2);
        assert_eq!(run.stderr.matches("error:").count(), 1, "{}", run.stderr);
    }
}

#[test]
fn boxes_give_the_pores_flow_in_about_as_many_iterations_on_any_ranks() {
    let desk = Desk::new();
    desk.run("generate spheres --shape 36x34x40 --radius 6 --out pack.npy");
    for load in ["", "--periodic --axis z"] {
        let solve = |ranks: usize, kind: &str| {
            let fluid = "--voxel-size 1 --density 1 --viscosity 1 --pressure-drop 300";
            let words = format!("flow pack.npy --pore 255 {load} {fluid} --pc {kind} --json -- -ksp_view :view.txt");
            on_ranks(&desk, ranks, &words).expect(0).json()["results"][0].clone()
        };
        let [pores, one, three] = [(1, "pores"), (1, "auto"), (3, "auto")].map(|(ranks, kind)| solve(ranks, kind));
        assert!(fs::read_to_string(desk.path("view.txt")).unwrap().contains("levels of boxes"));
        [&one, &three]
            .into_iter()
            .for_each(|run| assert_near(number(&run["reynolds"]), number(&pores["reynolds"]), 1e-6));
        assert!(number(&three["iterations"]) <= 1.15 * number(&one["iterations"]), "{one} {three}");
    }
}
