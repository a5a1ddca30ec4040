//! `plmm flow`: steady runs.

use super::{Desk, assert_near, is_validating, number, ranks::on_ranks, skip};
use serde_json::Value;
use std::{env, fs};

pub const FLUID: &str = "--pore 255 --voxel-size 25um --density 1000 --viscosity 2e-5 --threads 1";

/// A small pack of disks, and the words that start a flow through it.
pub fn disks(desk: &Desk) -> String {
    desk.run("generate disks --shape 96x48 --radius 8 --porosity 0.55 --out disks.png");
    format!("flow disks.png {FLUID} --json")
}

/// One key of every result.
pub fn column(report: &Value, key: &str) -> Vec<f64> {
    report["results"]
        .as_array()
        .unwrap()
        .iter()
        .map(|entry| number(entry.pointer(&format!("/{key}")).unwrap()))
        .collect()
}

#[track_caller]
pub fn assert_all_near(found: &[f64], expected: &[f64], tolerance: f64) {
    assert_eq!(found.len(), expected.len());
    found.iter().zip(expected).for_each(|(&found, &expected)| assert_near(found, expected, tolerance));
}

/// The words that start a flow through a reference image, if those are here.
pub fn reference(name: &str) -> Option<String> {
    let folder = env::var("PLMM_DATA").inspect_err(|_| _ = skip(name, "PLMM_DATA is not set")).ok()?;
    Some(format!("flow '{}/{name}' {FLUID} --json", folder.replace('\'', r"'\''")))
}

fn iterations_per_newton_step(report: &Value) -> Vec<f64> {
    column(report, "iterations")
        .iter()
        .zip(column(report, "newton_iterations"))
        .map(|(all, steps)| all / steps)
        .collect()
}

#[test]
fn a_curve_starts_at_the_stokes_permeability_and_follows_its_forchheimer_fit() {
    let desk = Desk::new();
    let words = format!("{} --pressure-drop 0.06,1e-7,0.02,0.04 --eigenvalues 4 --out out", disks(&desk));
    let report = desk.run(&words).json();
    let (drops, found) = (column(&report, "pressure_drop"), column(&report, "permeability_voxel2"));
    assert_eq!(drops, [1e-7, 0.02, 0.04, 0.06]);
    assert_near(found[0], desk.permeability("disks.png --pore 255"), 1e-5);
    assert!(found.is_sorted_by(|a, b| a > b) && found[3] < 0.85 * found[0], "{found:?}");
    assert!(column(&report, "residual").iter().all(|&residual| residual <= 1e-9));

    let [beta, darcy] = ["forchheimer_coefficient", "forchheimer_permeability_m2"].map(|key| number(&report[key]));
    let law = |u: &f64| 96.0 * 25e-6 * (2e-5 * u / darcy + beta * 1000.0 * u * u);
    assert_all_near(&column(&report, "darcy_velocity").iter().map(law).collect::<Vec<_>>(), &drops, 0.04);
    assert_eq!(report["eigenvalues"].as_array().unwrap().len(), 4);
    for name in ["permeability.svg", "eigenvalues.svg", "fields_p4.vti", "speed_p1.png", "results.csv"] {
        assert!(fs::metadata(desk.path("out").join(name)).unwrap().len() > 0);
    }
}

#[test]
fn similar_flows_and_both_ways_of_driving_them_agree() {
    let desk = Desk::new();
    let words = disks(&desk);
    let small = desk.run(&format!("{words} --pressure-drop 0.02")).json();
    // The same ρ Δp h² / μ².
    let large = "flow disks.png --pore 255 --voxel-size 1mm --density 500 --viscosity 2e-3 --pressure-drop 0.25 --json";
    for key in ["reynolds", "permeability_voxel2"] {
        assert_all_near(&column(&desk.run(large).json(), key), &column(&small, key), 1e-7);
    }

    let channel = desk.image([200, 8, 1], |_, _, _| true);
    let flow = |drive: &str| desk.run(&format!("flow {channel} --voxel-size 1mm --json {drive}")).json();
    let (pressed, pushed) = (flow("--pressure-drop 0.01"), flow("--inlet-velocity 1e-4"));
    assert!(pressed["results"][0]["reynolds"].is_null());
    assert_all_near(&column(&pressed, "permeability_voxel2"), &[5.5], 1e-7);
    assert_all_near(&column(&pushed, "darcy_velocity"), &[1e-4], 1e-7);
    assert_all_near(&column(&pushed, "permeability_voxel2"), &[5.5], 0.02);
}

#[test]
fn a_total_pressure_also_pays_for_the_speed_of_the_inflow() {
    let desk = Desk::new();
    let words = format!("flow {} --voxel-size 1mm --json --inlet total", desk.image([12, 1, 1], |_, _, _| true));
    // In a slit of one cell, Δp = 4 μ U L / h² + ρ U² / 2.
    let slit = desk.run(&format!("{words} --pressure-drop 9.8")).json();
    assert_all_near(&column(&slit, "darcy_velocity"), &[0.1], 1e-7);
}

#[test]
fn every_preconditioner_finds_the_direct_answer() {
    let desk = Desk::new();
    let words = format!("{} --pressure-drop 0.02", disks(&desk));
    let direct = "-- -pc_type lu -pc_factor_mat_solver_type mumps -mat_mumps_icntl_14 200";
    let direct = column(&desk.run(&format!("{words} {direct}")).json(), "permeability_voxel2");
    let stages = ["smoother --smoothing-stages 2", "aplmm_ns --freeze-smoothers", "auto --exact-newton"];
    for pc in TYPES.into_iter().chain(stages) {
        assert_all_near(&column(&desk.run(&format!("{words} --pc {pc}")).json(), "permeability_voxel2"), &direct, 1e-7);
    }
}

const TYPES: [&str; 10] =
    ["auto", "pores", "aplmm_s", "aplmm_ns", "gplmm", "apnm_s", "apnm_ns", "gpnm", "smoother", "smoother_pnm"];

#[test]
fn a_search_that_fails_keeps_what_it_found_and_says_how_far_it_got() {
    let desk = Desk::new();
    desk.run("generate disks --shape 40x24 --radius 5 --out disks.png");
    let words = format!("flow disks.png {FLUID} --json --pressure-drop 0.01,1e9 --out out");
    let run = desk.shell(&format!("plmm {words} -- -snes_max_it 1")).expect(3);
    let report = run.says("no steady state was found beyond").says("--transient").json();
    let [kept, missed] = [0, 1].map(|index| &report["results"][index]);
    assert!(kept["converged"] == true && number(&kept["residual"]) <= 1e-9 && desk.path("out/fields_p1.vti").exists());
    assert!(missed["converged"] == false && missed["permeability_voxel2"].is_null() && missed["reynolds"].is_null());
    assert!((0.01..1e9).contains(&number(&report["furthest"]["pressure_drop"])));
    desk.shell(&format!("plmm {words} -- -pc_type none -ksp_max_it 3")).expect(3).says("--max-iterations");
}

#[test]
fn bad_requests_are_refused_and_a_blocked_sample_gives_zero() {
    let desk = Desk::new();
    let words = format!("flow {}", desk.image([8, 6, 1], |x, _, _| x != 4));
    for (more, cause) in [
        ("--pressure-drop 1", "--voxel-size"),
        ("--voxel-size 1um", "--pressure-drop"),
        ("--voxel-size 1um --pressure-drop 1,-2", "positive"),
        ("--voxel-size 1um --pressure-drop 1 --viscosity -1", "positive"),
        ("--voxel-size 1um --pressure-drop 1e300", "units"),
        ("--voxel-size 1um --pressure-drop 1 --transient", "--end-time"),
        ("--voxel-size 1um --pressure-drop 1,2 --transient --end-time 1 --hold-time 1", "--end-time"),
        ("--voxel-size 1um --pressure-drop 1 --transient --end-time 1 --resume", "--out"),
        ("--voxel-size 1um --pressure-drop 1 --coarse --pc aplmm_s", "gplmm"),
        ("--voxel-size 1um --inlet-velocity 1", "blocked"),
    ] {
        desk.shell(&format!("plmm {words} {more}")).expect(2).says(cause);
    }
    let report = desk.run(&format!("{words} --voxel-size 1um --pressure-drop 1 --json")).says("warning").json();
    assert!(report["results"][0]["percolates"] == false && column(&report, "permeability_voxel2") == [0.0]);
}

#[test]
fn stokes_steady_transient_and_coarse_runs_agree_on_one_to_four_ranks() {
    let desk = Desk::new();
    let flow = disks(&desk);
    desk.run("generate spheres --shape 40x40x40 --out spheres.tif");
    for words in [
        "permeability spheres.tif --pore 255 --threads 1 --json".into(),
        "permeability spheres.tif --pore 255 --threads 1 --json --periodic".into(),
        "permeability disks.png --pore 255 --threads 1 --json".into(),
        format!("{flow} --pressure-drop 0.02 --pc gplmm"),
        format!("{flow} --pressure-drop 0.02 --sides periodic"),
        format!("{flow} --pressure-drop 0.02 --transient --end-time 4e-4 --time-step 1e-4"),
        format!("{flow} --pressure-drop 0.02 --coarse --pc pores"),
    ] {
        let alone = desk.run(&words).json();
        // A coarse answer is only as exact as its shape vectors, which have single precision.
        let tolerance = if words.contains("--coarse") { 1e-4 } else { 1e-7 };
        for ranks in 2..=4 {
            let shared = on_ranks(&desk, ranks, &words).expect(0).json();
            assert_all_near(&column(&shared, "permeability_voxel2"), &column(&alone, "permeability_voxel2"), tolerance);
            let [one, many] = [&alone, &shared].map(|report| column(report, "iterations")[0]);
            assert!((many - one).abs() <= 0.15 * one, "{many} iterations on {ranks} ranks, {one} on one: {words}");
        }
    }
}

/// The sweeps of `boxes` follow the cuts between ranks, so a coarse answer may move, but only within its estimate.
#[test]
fn a_default_coarse_run_keeps_to_its_estimate_on_any_ranks_even_with_no_rows() {
    let desk = Desk::new();
    let thin = desk.image([30, 3, 1], |x, y, _| y != 1 || x % 9 != 4);
    for words in [
        format!("{} --pressure-drop 0.02", disks(&desk)),
        format!("flow {thin} --voxel-size 1mm --pressure-drop 1 --json"),
    ] {
        let fine = column(&desk.run(&words).json(), "permeability_voxel2");
        for ranks in 1..=4 {
            let coarse = on_ranks(&desk, ranks, &format!("{words} --coarse")).expect(0).json();
            assert_all_near(&column(&coarse, "permeability_voxel2"), &fine, column(&coarse, "estimated_error")[0]);
        }
    }
}

#[test]
fn ranks_with_no_rows_take_part() {
    let desk = Desk::new();
    let image = desk.image([30, 3, 1], |x, y, _| y != 1 || x % 9 != 4);
    for mode in ["", "--coarse --pc pores", "--transient --end-time 1 --cfl 5 --out RANKS"] {
        let words = |ranks: &str| {
            format!("flow {image} --voxel-size 1mm --pressure-drop 1 --json {}", mode.replace("RANKS", ranks))
        };
        let (alone, shared) = (desk.run(&words("1")).json(), on_ranks(&desk, 4, &words("4")).expect(0).json());
        assert_all_near(&column(&shared, "reynolds"), &column(&alone, "reynolds"), 1e-5);
    }
}

#[test]
fn the_reference_curve_is_matched_on_the_fine_and_the_coarse_scale() {
    let Some(words) = reference("disks-small.png") else { return };
    let (desk, reynolds, permeabilities) =
        (Desk::new(), [1.34, 4.15, 9.01, 15.4, 25.3], [5.060, 4.716, 4.098, 3.500, 2.871]);
    let last = desk.run(&format!("{words} --pressure-drop 0.1")).json();
    assert_all_near(&column(&last, "permeability_voxel2"), &permeabilities[4..], 0.03);
    let all = desk.run(&format!("{words} --pressure-drop 0.003,0.01,0.025,0.05,0.1,0.21 --coarse --compare")).json();
    assert_all_near(&column(&all, "errors/fine_permeability_voxel2")[..5], &permeabilities, 0.03);
    assert_all_near(&column(&all, "errors/fine_reynolds")[..5], &reynolds, 0.03);
    assert!(column(&all, "errors/fine_reynolds")[5] >= 40.0);
    assert!(column(&all, "errors/permeability_percent").iter().all(|&error| error < 3.0), "{all}");
    assert!(column(&all, "errors/pressure_percent")[..5].iter().all(|&error| error < 3.0), "{all}");
}

#[test]
fn every_type_and_the_iteration_counts_on_the_reference_images() {
    let Some((disks, spheres)) = reference("disks-small.png").zip(reference("spheres.tif")) else { return };
    if !is_validating("flow iteration counts") {
        return;
    }
    let desk = Desk::new();
    let answer =
        |pc: &str| column(&desk.run(&format!("{disks} --pressure-drop 0.025 --pc {pc}")).json(), "reynolds")[0];
    assert_all_near(&TYPES.map(answer), &[answer("auto"); TYPES.len()], 1e-7);
    for (words, reynolds, most) in [
        (format!("{disks} --pressure-drop 0.01,0.025,0.05,0.105"), 25.0, 40.0),
        (format!("{spheres} --pressure-drop 0.38"), 15.0, 40.0),
        (format!("{spheres} --transient --cfl 1 --pressure-drop 2 --end-time 0.036"), 40.0, 20.0),
    ] {
        let report = desk.run(&format!("{words} --exact-newton")).json();
        assert!(column(&report, "reynolds").last().unwrap() >= &reynolds);
        let averages = iterations_per_newton_step(&report);
        assert!(averages.iter().all(|&average| average <= most), "{averages:?}: {words}");
    }
}
