//! What a result says of itself: the flow rate, the tortuosity, the throats and their warnings.

use super::{Desk, assert_near, number};

#[test]
fn a_slit_has_its_width_its_flow_rate_and_no_warning() {
    let desk = Desk::new();
    let image = desk.image([6, 20, 1], |_, y, _| (2..18).contains(&y));
    for flags in ["", "--refine 2"] {
        let report = desk.solve(&format!("{image} --voxel-size 1mm --pressure-drop 3 --viscosity 2 {flags}"));
        let result = &report["results"][0];
        assert_near(number(&result["throat_width_voxels"]), 16.0, 1e-6);
        assert_near(number(&result["tortuosity"]), 1.0, 1e-6);
        let poiseuille = 16e-3f64.powi(3) / 12.0 * 3.0 / (2.0 * 6e-3);
        assert_near(number(&result["flow_rate"]), poiseuille * (1.0 + number(&result["resolution_error"])), 1e-6);
        assert_eq!(report["warnings"], serde_json::json!([]));
    }
}

#[test]
fn a_tilted_channel_has_the_tortuosity_of_its_slope() {
    let desk = Desk::new();
    let image = desk.image([48, 48, 1], |x, y, _| (x + y) % 48 < 24);
    let report = desk.solve(&format!("{image} --periodic --axis x"));
    assert_near(number(&report["results"][0]["tortuosity"]), 2f64.sqrt(), 0.01);
}

#[test]
fn a_throat_counts_and_not_the_wide_pore_before_it() {
    let desk = Desk::new();
    let image = desk.image([80, 40, 1], |x, y, _| !(30..50).contains(&x) || (18..21).contains(&y));
    let report = desk.run(&format!("permeability {image} --json")).says("--walls smooth").json();
    assert_near(number(&report["results"][0]["throat_width_voxels"]), 3.0, 0.25);
}

#[test]
fn the_warning_gives_the_error_of_the_steps() {
    let desk = Desk::new();
    desk.run("generate spheres --shape 24x24x24 --radius 4 --seed 4 --out pack.npy");
    let words = "pack.npy --pore 255 --periodic --axis x";
    let steps = desk.run(&format!("permeability {words} --json")).says("too low").says("--walls smooth").json();
    let error = number(&steps["results"][0]["permeability_voxel2"])
        / desk.permeability(&format!("{words} --walls smooth"))
        - 1.0;
    assert_near(number(&steps["results"][0]["resolution_error"]), error, 0.5);
    assert!(!steps["warnings"].to_string().contains("seam"));

    let cut = "pack.npy --pore 255 --crop 0:17,0:17,0:17";
    desk.run(&format!("permeability {cut} --periodic --axis z")).says("the seam closes throats").says("--sides slip");
    desk.run(&format!("permeability {cut} --extrapolate --refine 2")).says("the limit is that of the voxel steps");
}
