//! The command under `mpirun`.

use super::{Desk, Run, assert_near, is_validating, number, outputs::rooms, skip};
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

/// Checks that every count of ranks gives the first one's answer, in iterations within a quarter of each other.
fn assert_one_answer(desk: &Desk, image: &str, counts: &[usize]) {
    let solve = |&ranks: &usize| {
        let report = on_ranks(desk, ranks, &format!("permeability {image} --threads 1 --json")).expect(0).json();
        ["permeability_voxel2", "iterations"].map(|key| number(&report["results"][0][key]))
    };
    let results: Vec<_> = counts.iter().map(solve).collect();
    for [permeability, iterations] in &results {
        assert_near(*permeability, results[0][0], 1e-7);
        assert!(results.iter().all(|other| other[1] <= 1.25 * iterations), "{results:?} on {counts:?} ranks");
    }
}

#[test]
fn cycles_on_the_trace_give_one_answer_on_any_ranks() {
    let desk = Desk::new();
    desk.run("generate polydisks --out pack.png");
    assert_eq!(desk.solve("pack.png --pore 255")["results"][0]["iterations"], 2);
    assert_one_answer(&desk, "pack.png --pore 255", &[1, 2, 7]);
}

#[test]
fn there_may_be_more_ranks_than_pages() {
    let desk = Desk::new();
    desk.run("generate spheres --shape 64x64x16 --radius 5 --porosity 0.5 --out pack.npy");
    assert_one_answer(&desk, "pack.npy --pore 255 --crop :,:,0:5", &[1, 8]);
}

#[test]
fn berea_has_one_answer_on_up_to_64_ranks() {
    let Ok(folder) = std::env::var("PLMM_DATA").inspect_err(|_| _ = skip("Berea on 64 ranks", "PLMM_DATA is not set"))
    else {
        return;
    };
    if is_validating("Berea on 64 ranks") {
        let image = format!("'{}/berea400.zip' --pore 0", folder.replace('\'', r"'\''"));
        assert_one_answer(&Desk::new(), &format!("{image} --crop 0:96,0:96,0:60"), &[1, 8, 27, 64]);
    }
}

#[test]
fn the_values_of_all_ranks_shares_are_listed() {
    let desk = Desk::new();
    fs::write(desk.path("layers.raw"), Vec::from_iter((0..80).map(|at| at / 20))).unwrap();
    fs::write(desk.path("grey.raw"), Vec::from_iter((0..80).map(|at| at + at / 40 * 100))).unwrap();
    for name in ["layers", "grey"] {
        let words = format!("permeability {name}.raw --shape 5x4x4");
        on_ranks(&desk, 3, &words).expect(2).says(&desk.shell(&format!("plmm {words}")).expect(2).stderr);
    }
}

#[test]
fn what_petsc_prints_stays_out_of_the_json() {
    let desk = Desk::new();
    let image = desk.image([9, 6, 1], |x, y, _| (x, y) != (4, 3));
    let petsc = "--json -- -ksp_monitor -ksp_view -snes_monitor -log_view -options_view -options_left";
    let flow = format!("flow {image} --voxel-size 1mm --pressure-drop 1e-3 {petsc}");
    for run in [desk.run(&format!("permeability {image} {petsc}")), on_ranks(&desk, 2, &flow).expect(0)] {
        assert_eq!(
            run.says("KSP Residual norm").says("PETSc Performance Summary").json()["results"][0]["converged"],
            true
        );
    }
}

#[test]
fn a_lone_process_heeds_petscs_options_wherever_they_stand() {
    let desk = Desk::new();
    let solve = format!("plmm permeability {}", desk.image([9, 6, 1], |x, y, _| (x, y) != (4, 3)));
    fs::create_dir(desk.path("home")).unwrap();
    desk.shell(&format!("PETSC_OPTIONS=-ksp_monitor {solve}")).expect(0).says("KSP Residual norm");
    for file in ["petscrc", ".petscrc", "home/.petscrc"] {
        fs::write(desk.path(file), "-ksp_monitor\n").unwrap();
        desk.shell(&format!("HOME=$PWD/home {solve}")).expect(0).says("KSP Residual norm");
        fs::remove_file(desk.path(file)).unwrap();
    }
}

#[test]
fn the_network_is_joined_across_blocks() {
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
