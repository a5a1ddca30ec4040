//! Periodic samples: the tensor, and arrays with published drag.

use super::{Desk, assert_near, is_validating, number};
use std::f64::consts::PI;

#[test]
fn the_tensor_of_a_tilted_channel_is_symmetric_and_points_along_it() {
    let desk = Desk::new();
    let tensor = |words: &str| -> Vec<Vec<f64>> {
        serde_json::from_value(desk.solve(&format!("{words} --periodic"))["tensor_voxel2"].clone()).unwrap()
    };
    desk.run("generate tilted-channel --shape 96x48 --radius 12");
    let rising = tensor("tilted-channel.png --pore 255");
    assert_near(rising[0][1], rising[1][0], 1e-6);
    // All flow follows the direction (2, 1).
    assert_near(rising[0][1], rising[0][0] / 2.0, 1e-6);
    assert_near(rising[1][1], rising[0][0] / 4.0, 1e-6);
    let spacing = 96.0 * 48.0 / 96f64.hypot(48.0);
    assert_near(rising[0][0] + rising[1][1], 24f64.powi(3) / 12.0 / spacing, 0.05);

    let falling = tensor(&desk.image([12, 4, 12], |x, _, z| (x + z) % 12 < 5));
    assert_near(falling[0][2], -falling[0][0], 1e-6);
    assert_near(falling[2][0], falling[0][2], 1e-6);
    assert!(falling[1][1] > 0.0 && falling[0][1].abs() < 1e-7);
}

#[test]
fn a_periodic_slit_is_blocked_across_itself() {
    let desk = Desk::new();
    let report = desk.solve(&format!("{} --periodic", desk.image([6, 10, 1], |_, y, _| !(3..5).contains(&y))));
    assert_near(number(&report["tensor_voxel2"][0][0]), 8.0 * 66.0 / 120.0, 1e-7);
    assert!(report["results"][1]["percolates"] == false && report["tensor_voxel2"][1][1] == 0.0);
}

const CYLINDERS: [(f64, f64); 3] = [(0.1, 24.83), (0.3, 102.90), (0.5, 532.55)];

/// The result for one cell of an array, drawn with `side` voxels a side.
fn array(side: usize, dimensions: usize, solid: f64, flags: &str) -> serde_json::Value {
    let (desk, shape) = (Desk::new(), vec![side.to_string(); dimensions].join("x"));
    desk.run(&format!("generate array --shape {shape} --porosity {} --out cell.npy", 1.0 - solid));
    desk.solve(&format!("cell.npy --pore 255 --periodic --axis x {flags}"))["results"][0].take()
}

/// Extrapolates, at first order, from images of `side` and twice `side` voxels to the smooth shape, in a unit cell.
fn check_smooth_limit(side: usize, dimensions: usize, solid: f64, published: f64, tolerance: f64) {
    let [rough, fine] = [side, 2 * side]
        .map(|side| number(&array(side, dimensions, solid, "")["permeability_voxel2"]) / (side * side) as f64);
    let errors = [rough, fine, 2.0 * fine - rough].map(|value| 100.0 * (value / published - 1.0));
    println!("{dimensions}D, solid fraction {solid}: {errors:+.2?}% for {side} voxels, twice that, and the limit");
    assert_near(2.0 * fine - rough, published, tolerance);
}

#[test]
fn cylinders_match_sangani_and_acrivos() {
    CYLINDERS.into_iter().for_each(|(solid, drag)| check_smooth_limit(64, 2, solid, 1.0 / drag, 0.02));
}

#[test]
fn cylinders_in_one_fine_image_match_by_refinement_alone() {
    for (solid, drag) in CYLINDERS.into_iter().take_while(|_| is_validating("the refined arrays of cylinders")) {
        let limit = number(&array(256, 2, solid, "--extrapolate --refine 2")["extrapolated"]["permeability_voxel2"]);
        println!("solid fraction {solid}: {:+.2}%", 100.0 * (limit * drag / (256.0 * 256.0) - 1.0));
        assert_near(limit, 256.0 * 256.0 / drag, 0.02);
    }
}

#[test]
fn spheres_match_zick_and_homsy() {
    let spheres = [(0.125, 4.292), (0.216, 7.442), (0.343, 15.4)];
    for (solid, drag) in spheres.into_iter().take_while(|_| is_validating("the periodic arrays of spheres")) {
        check_smooth_limit(24, 3, solid, 1.0 / (6.0 * PI * (0.75 * solid / PI).cbrt() * drag), 0.03);
    }
}
