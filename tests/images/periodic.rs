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

fn extrapolated(shape: &str, solid: f64, refine: usize) -> f64 {
    let desk = Desk::new();
    desk.run(&format!("generate array --shape {shape} --porosity {} --out cell.npy", 1.0 - solid));
    let result =
        &desk.solve(&format!("cell.npy --pore 255 --periodic --axis x --extrapolate --refine {refine}"))["results"][0];
    println!("{shape}, solid fraction {solid}: {result}");
    number(&result["extrapolated"]["permeability_voxel2"])
}

#[test]
fn cylinders_match_sangani_and_acrivos() {
    for (solid, drag) in [(0.1, 24.83), (0.3, 102.90), (0.5, 532.55)] {
        assert_near(extrapolated("192x192", solid, 2), 192.0 * 192.0 / drag, 0.02);
    }
}

#[test]
fn spheres_match_zick_and_homsy() {
    if !is_validating("the periodic arrays of spheres") {
        return;
    }
    for (solid, drag) in [(0.125, 4.292), (0.216, 7.442), (0.343, 15.4)] {
        let radius = 48.0 * (0.75 * solid / PI).cbrt();
        assert_near(extrapolated("48x48x48", solid, 2), 48f64.powi(3) / (6.0 * PI * radius * drag), 0.03);
    }
}
