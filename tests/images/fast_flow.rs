//! `plmm flow` where Newton's method alone stops: jets at the inlet, folds, and flows that never settle.

use super::{
    Desk, assert_near,
    flow::{FLUID, assert_all_near, column, reference},
    is_validating, number,
    ranks::on_ranks,
};
use std::fs;

/// Generates a pack, and returns the words that start a flow through it.
fn pack(desk: &Desk, words: &str) -> String {
    desk.run(&format!("generate {words} --out pack.npy"));
    format!("flow pack.npy {FLUID} --json")
}

#[test]
fn a_static_inlet_that_feeds_its_own_jet_names_the_flag_that_cures_it() {
    let desk = Desk::new();
    // The inlet cuts a throat that widens.
    let image = desk.image([24, 16, 1], |x, y, _| (y as f64 - 7.5).abs() < 2.0 + x as f64 / 4.0);
    let words = format!("flow {image} --voxel-size 25um --viscosity 2e-5 --threads 1 --json --pressure-drop 1e-4,0.2");
    for more in ["", "--steady-only"] {
        let run = desk.shell(&format!("plmm {words} {more}")).expect(3).says("feeds its own jet").says("--inlet total");
        assert!(run.json()["results"][0]["steady"] == true && run.json()["results"][1]["steady"].is_null());
    }
    let cured = desk.run(&format!("{words} --inlet total"));
    assert!(cured.json()["results"][1]["steady"] == true && !cured.stderr.contains("jet"));
}

#[test]
fn a_pressure_that_defeats_newton_has_one_answer_in_any_list_and_on_any_ranks() {
    let desk = Desk::new();
    let words = pack(&desk, "disks --shape 120x60 --radius 7 --seed 2");
    let words = |drops: &str| format!("{words} --inlet total --steady-only --pressure-drop {drops}");
    let alone = desk.run(&words("25")).json();
    assert!(alone["results"][0]["steady"] == true && column(&alone, "residual")[0] <= 1e-9);
    let expected = column(&alone, "reynolds")[0];
    assert_near(column(&desk.run(&words("2,11,25")).json(), "reynolds")[2], expected, 1e-6);
    assert_near(column(&on_ranks(&desk, 2, &words("25")).expect(0).json(), "reynolds")[0], expected, 1e-6);
}

#[test]
fn a_march_finds_a_stable_state_again_and_gives_an_unsteady_flow_its_mean() {
    let desk = Desk::new();
    // A block in a channel, whose wake sheds vortices.
    let image = desk.image([96, 32, 1], |x, y, _| !((18..23).contains(&x) && (11..19).contains(&y)));
    let words = format!("flow {image} --voxel-size 25um --viscosity 2e-5 --threads 1 --json --inlet total");
    let report = desk.run(&format!("{words} --pressure-drop 0.02,1 --always-average --out out")).json();
    let [slow, fast] = [0, 1].map(|index| &report["results"][index]);
    assert!(slow["steady"] == true && slow["uncertainty"].is_null() && number(&slow["residual"]) <= 1e-9);
    let steady = desk.run(&format!("{words} --pressure-drop 0.02")).json();
    assert_all_near(&column(&steady, "reynolds"), &[number(&slow["reynolds"])], 1e-6);
    assert!(fast["steady"] == false && fast["converged"] == true && desk.path("out/fields_p2.vti").exists());

    let (uncertainty, time) = (number(&fast["uncertainty"]), number(&fast["averaging_time"]));
    assert!(uncertainty > 0.0 && uncertainty <= 0.01, "{fast}");
    desk.run(&format!("{words} --pressure-drop 1 --transient --end-time {} --out long", 2.0 * time));
    let history = fs::read_to_string(desk.path("long/history.csv")).unwrap();
    let rows: Vec<Vec<_>> = history.lines().map(|line| line.split(',').collect()).collect();
    let cell = |row: &[&str], name| row[rows[0].iter().position(|&key| key == name).unwrap()].parse::<f64>().unwrap();
    let late = || rows[1..].iter().filter(|row| cell(row, "time") > time / 2.0);
    let integral: f64 = late().map(|row| cell(row, "time_step") * cell(row, "reynolds")).sum();
    assert_near(number(&fast["reynolds"]), integral / late().map(|row| cell(row, "time_step")).sum::<f64>(), 0.02);

    let cut = desk.shell(&format!("plmm {words} --pressure-drop 1 --always-average --average-steps 10")).expect(3);
    let cut = cut.says("--average-steps").json();
    assert!(cut["results"][0]["reynolds"].is_null() && cut["results"][0]["time_steps"] == 10);
}

/// Checks that every pressure of a list that passes Re 100 has a result.
fn assert_curve_to_re_100(generator: &str, drops: &str) {
    let desk = Desk::new();
    let report = desk.run(&format!("{} --inlet total --pressure-drop {drops}", pack(&desk, generator))).json();
    let (reynolds, newton) = (column(&report, "reynolds"), column(&report, "newton_iterations"));
    println!("{generator}: Re {reynolds:.1?}, after {newton:?} Newton steps");
    assert!(reynolds.is_sorted() && reynolds[reynolds.len() - 1] >= 100.0, "{generator}: {reynolds:?}");
}

#[test]
fn small_packs_reach_re_100() {
    assert_curve_to_re_100("disks --shape 60x40 --radius 6 --seed 3", "1,5,40");
    assert_curve_to_re_100("spheres --shape 16x14x14 --radius 4 --porosity 0.5 --seed 3", "1,10,160");
}

#[test]
fn ten_packs_in_2d_and_ten_in_3d_reach_re_100() {
    if is_validating("the seeded packs") {
        for seed in 1..=10 {
            assert_curve_to_re_100(&format!("disks --shape 200x100 --radius 10 --seed {seed}"), "0.1,0.5,2,8,30");
            assert_curve_to_re_100(&format!("spheres --shape 32x32x32 --radius 6 --seed {seed}"), "0.5,4,20,80,250");
        }
    }
}

#[test]
fn a_pack_whose_static_inlet_stops_at_re_4_reaches_re_59() {
    if is_validating("the pack of 700x400") {
        let desk = Desk::new();
        let words = format!("{} --inlet total --pressure-drop", pack(&desk, "disks --shape 700x400"));
        assert_all_near(&column(&desk.run(&format!("{words} 0.1049")).json(), "permeability_voxel2"), &[3.327], 0.03);
        let fast = desk.run(&format!("{words} 1.9")).json();
        assert!(column(&fast, "reynolds")[0] >= 59.0 && column(&fast, "newton_iterations")[0] <= 40.0, "{fast}");
    }
}

#[test]
fn the_large_reference_pack_is_steady_over_the_range_of_the_paper() {
    let Some(words) = reference("disks.png").filter(|_| is_validating("disks.png at 1.2 Pa")) else { return };
    let words = format!("{} --inlet total --steady-only --pressure-drop 1.2", words.replace("25um", "12.5um"));
    assert!(column(&Desk::new().run(&words).json(), "residual")[0] <= 1e-9);
}
