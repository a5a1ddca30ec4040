//! `--coarse`: its errors, its estimates of them and its memory.

use super::{
    Desk, assert_near,
    flow::{column, disks},
    is_validating, number,
};
use serde_json::Value;
use std::f64::consts::TAU;

/// Writes a sample of one kind, about `side` voxels across, and returns the words that read it.
fn sample(desk: &Desk, kind: &str, side: usize, seed: u64) -> String {
    let (mut random, size) = (fastrand::Rng::with_seed(seed), side as f64);
    let mut point = || [0; 3].map(|_| random.f64());
    let dot = |a: [f64; 3], b: [f64; 3]| a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
    // A Gaussian field of unit variance, from waves about 12 voxels long.
    let waves: Vec<_> = (0..32).map(|_| (point().map(|part| part - 0.5), TAU * point()[0])).collect();
    let field = |at: [f64; 3]| waves.iter().map(|&(wave, phase)| (dot(wave, at) + phase).sin()).sum::<f64>() / 4.0;
    let fibres: Vec<_> =
        (0..side / 2).map(|_| (point().map(|part| part * size), point().map(|part| part - 0.5))).collect();
    let place = |x: usize, y: usize, z: usize| [x, y, z].map(|index| index as f64);
    match kind {
        "rock" => desk.image([side; 3], |x, y, z| field(place(x, y, z)) > 0.3),
        "fibres" => desk.image([side; 3], |x, y, z| {
            fibres.iter().all(|&(through, along)| {
                let offset = [0, 1, 2].map(|axis| place(x, y, z)[axis] - through[axis]);
                dot(offset, offset) - dot(offset, along).powi(2) / dot(along, along) > 4.0
            })
        }),
        "fracture" => desk.image([2 * side, 2 * side, 16], |x, y, z| {
            let [middle, half_width] = [0.0, 50.0].map(|level| field([x as f64 / 2.0, y as f64 / 2.0, level]));
            (z as f64 - 7.5 - 1.5 * middle).abs() < 3.0 + half_width
        }),
        _ => {
            let shape = format!("{}x{}", 6 * side, 3 * side);
            desk.run(&format!("generate {kind} --shape {shape} --radius {} --seed {seed} --out a.png", side / 2));
            "a.png --pore 255".into()
        }
    }
}

/// An error is within twice its estimate unless it is small, and a large estimate is within three times the error.
#[track_caller]
fn assert_honest(error: f64, estimate: f64, case: &str) {
    let is_honest = error <= (2.0 * estimate).max(0.03) && estimate <= (3.0 * error).max(0.03);
    assert!(is_honest, "{case}: an error of {error:.4} is estimated at {estimate:.4}");
}

/// The errors in permeability of a report from `--compare`, each checked against its estimate.
#[track_caller]
fn honest_errors(report: &Value, case: &str) -> Vec<f64> {
    let errors: Vec<_> = column(report, "errors/permeability_percent").iter().map(|error| error / 100.0).collect();
    let pairs = errors.iter().zip(column(report, "estimated_error"));
    pairs.for_each(|(&error, estimate)| assert_honest(error, estimate, case));
    errors
}

/// Checks one sample without inertia, and at two pressures that lower its permeability by a tenth or more.
fn check(kind: &str, side: usize, seed: u64) {
    let desk = Desk::new();
    let image = sample(&desk, kind, side, seed) + " --threads 1";
    let (case, right) = (format!("{kind} of side {side} and seed {seed}"), desk.permeability(&image));
    let [short, closed] = ["", "--pc gplmm"].map(|pc| {
        let result = &desk.solve(&format!("{image} --coarse {pc}"))["results"][0];
        let error = (number(&result["permeability_voxel2"]) / right - 1.0).abs();
        assert_honest(error, number(&result["estimated_error"]), &case);
        error
    });
    assert!(short < 0.02 && short < closed, "{case}: {short} and {closed}");

    // In these units a voxel, the density and the viscosity are 1.
    let length = number(&desk.solve(&format!("{image} --coarse"))["inputs"]["shape"][0]);
    let drop = 0.3 * length / right.powf(1.5);
    let fluid = "--voxel-size 1m --density 1 --viscosity 1 --inlet total --rtol 1e-4";
    let words = format!("flow {image} {fluid} --coarse --compare --json --pressure-drop {drop},{}", 4.0 * drop);
    let report = desk.run(&words).json();
    let errors = honest_errors(&report, &case);
    let slowed = column(&report, "errors/fine_permeability_voxel2")[1] / right;
    println!(
        "{case}: {short:.5} and {closed:.3} without inertia, {errors:.3?} down to {slowed:.2} of the permeability"
    );
    assert!(slowed < 0.9 && errors.iter().all(|&error| error < 0.04), "{case}: {errors:?} at {slowed}");
}

#[test]
fn estimates_are_honest_on_rock_disks_fibres_and_a_fracture() {
    for kind in ["rock", "disks", "fibres", "fracture"] {
        check(kind, 18, 1);
    }
}

#[test]
fn estimates_are_honest_on_larger_samples() {
    if is_validating("the coarse solver on larger samples") {
        for kind in ["rock", "disks", "micromodel", "fibres", "fracture"] {
            (2..5).for_each(|seed| check(kind, 24 + 6 * seed as usize, seed));
        }
    }
}

#[test]
fn estimates_are_honest_under_every_load() {
    let desk = Desk::new();
    let words = format!("{} --coarse --compare --rtol 1e-5", disks(&desk));
    for load in ["--pressure-drop 1e-7,0.02,0.06", "--inlet-velocity 1e-4,2e-3", "--periodic --pressure-drop 0.04"] {
        let errors = honest_errors(&desk.run(&format!("{words} {load}")).json(), load);
        assert!(errors.iter().all(|&error| error < 0.03), "{load}: {errors:?}");
    }
}

#[test]
fn the_papers_solvers_start_from_its_stokes_answer_and_follow_the_fine_curve() {
    let desk = Desk::new();
    let words = format!("{} --coarse", disks(&desk));
    let creeping = |pc: &str| desk.permeability(&format!("disks.png --pore 255 --coarse --pc {pc}"));
    let rebuilt = desk.run(&format!("{words} --coarse-method rebuilt --compare --pressure-drop 1e-7,0.02,0.06")).json();
    assert_eq!(column(&rebuilt, "iterations"), [0.0; 3]);
    assert_near(column(&rebuilt, "permeability_voxel2")[0], creeping("gplmm"), 1e-3);
    honest_errors(&rebuilt, "rebuilt");
    for (key, limit) in [("permeability", 10.0), ("pressure", 3.0), ("speed", 10.0)] {
        let errors = column(&rebuilt, &format!("errors/{key}_percent"));
        assert!(errors.iter().all(|&error| error > 0.0 && error < limit), "{key}: {errors:?}");
    }
    let paper = desk.run(&format!("{words} --coarse-method incremental --compare --pressure-drop 1e-7,0.02")).json();
    // It solves for the weights of the correction vectors, which the one-step answer takes as 1.
    assert_near(column(&paper, "permeability_voxel2")[0], creeping("gplmm"), 0.01);
    honest_errors(&paper, "incremental");
    // The paper's bounds.
    for (key, limit) in [("permeability", 30.0), ("pressure", 3.0), ("speed", 6.0)] {
        assert!(column(&paper, &format!("errors/{key}_percent"))[1] < limit, "{paper}");
    }
    let throats = desk.run(&format!("{words} --pc gpnm --pressure-drop 1e-7")).json();
    assert_eq!(throats["inputs"]["coarse_method"], "rebuilt");
    assert_near(column(&throats, "permeability_voxel2")[0], creeping("gpnm"), 1e-3);
}

#[test]
fn an_open_sample_takes_no_more_memory_than_its_full_solve_and_the_closure_keeps_to_a_limit() {
    let desk = Desk::new();
    let image = sample(&desk, "fibres", 32, 5) + " --threads 1";
    let [full, coarse] =
        ["", "--coarse"].map(|flag| number(&desk.solve(&format!("{image} {flag}"))["peak_memory_bytes"]));
    assert!(coarse < 1.05 * full, "{coarse} bytes, against {full}");
    let limited = format!("plmm permeability {image} --coarse --pc gplmm -- -pc_plmm_memory_limit 1e6");
    let refusal = desk.shell(&limited).expect(2).says("the limit is").says("--crop");
    assert!(!refusal.stderr.contains("--coarse"), "{}", refusal.stderr);
}
