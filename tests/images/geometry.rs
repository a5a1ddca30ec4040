//! Shapes whose answers are known.

use super::{Desk, assert_near, number};
use std::f64::consts::PI;

/// The scheme's exact flow through a slit `width` cells wide, for a unit gradient.
fn slit(width: f64) -> f64 {
    width * (width * width + 2.0) / 12.0
}

#[test]
fn an_all_pore_box_is_a_channel_or_a_duct() {
    let desk = Desk::new();
    assert_near(desk.permeability(&desk.image([40, 32, 1], |_, _, _| true)), slit(32.0) / 32.0, 1e-7);
    let report = desk.solve(&format!("{} --extrapolate", desk.image([3, 8, 8], |_, _, _| true)));
    assert_near(number(&report["results"][0]["extrapolated"]["permeability_voxel2"]), 0.035144254 * 64.0, 2e-3);
}

#[test]
fn a_uniform_tube_follows_poiseuille_at_any_length() {
    let desk = Desk::new();
    let [short, long] = [1, 24].map(|length| {
        desk.run(&format!("generate tube --shape {length}x28x28 --radius 12"));
        desk.solve("tube.tif --pore 255")
    });
    let permeability = |report: &serde_json::Value| number(&report["results"][0]["permeability_voxel2"]);
    assert_near(permeability(&long), permeability(&short), 1e-7);
    let area = number(&long["porosity"]) * 28.0 * 28.0;
    assert_near(permeability(&long), area * area / (8.0 * PI) / (28.0 * 28.0), 0.03);
}

#[test]
fn channels_of_one_voxel_have_their_exact_flow() {
    let desk = Desk::new();
    assert_near(desk.permeability(&desk.image([300, 5, 1], |_, y, _| y == 2)), slit(1.0) / 5.0, 1e-7);
    assert_near(desk.permeability(&desk.image([30, 3, 4], |_, y, z| (y, z) == (1, 2))), 1.0 / 8.0 / 12.0, 1e-7);
    assert_near(desk.permeability(&desk.image([1, 1, 1], |_, _, _| true)), slit(1.0), 1e-7);
}

#[test]
fn separate_channels_add_and_a_sealed_cavity_does_not() {
    let desk = Desk::new();
    let two = desk.image([60, 20, 1], |_, y, _| (1..5).contains(&y) || (9..18).contains(&y));
    assert_near(desk.permeability(&two), (slit(4.0) + slit(9.0)) / 20.0, 1e-7);

    let report = desk.solve(
        &desk.image([60, 20, 1], |x, y, _| (1..5).contains(&y) || (9..19).contains(&y) && (20..50).contains(&x)),
    );
    assert_near(number(&report["results"][0]["permeability_voxel2"]), slit(4.0) / 20.0, 1e-7);
    assert_near(number(&report["porosity"]), 0.45, 1e-12);
    assert_near(number(&report["results"][0]["connected_porosity"]), 0.2, 1e-12);
}

#[test]
fn one_channel_flows_along_its_own_axis_only() {
    let desk = Desk::new();
    for along in 0..3 {
        let image =
            desk.image([8, 12, 20], |x, y, z| (0..3).all(|axis| axis == along || (2..5).contains(&[x, y, z][axis])));
        let run = desk.run(&format!("permeability {image} --axis all --json")).says("warning: no path of pores");
        for (axis, result) in run.json()["results"].as_array().unwrap().iter().enumerate() {
            assert_eq!(result["axis"], ["x", "y", "z"][axis]);
            assert_eq!((&result["percolates"], &result["converged"]), (&(axis == along).into(), &true.into()));
            assert_eq!(result["permeability_voxel2"] == 0.0, axis != along);
        }
    }
}

#[test]
fn a_solid_frame_is_named_with_the_crop_that_removes_it() {
    let desk = Desk::new();
    let image = desk.image([20, 12, 1], |x, y, _| (3..18).contains(&x) && (2..10).contains(&y));
    desk.run(&format!("permeability {image} --crop 1:20,1:12"))
        .says("frame blocks the inlet and the outlet: --crop 3:18,2:10 ");
    assert_near(desk.permeability(&format!("{image} --crop 3:18,2:10")), slit(8.0) / 8.0, 1e-7);
}

#[test]
fn sides_are_walls_mirrors_or_joined() {
    let desk = Desk::new();
    let image = desk.image([12, 10, 1], |_, y, _| !(3..5).contains(&y));
    let expected = [slit(3.0) + slit(5.0), (slit(6.0) + slit(10.0)) / 2.0, slit(8.0)];
    for (sides, flow) in ["wall", "slip", "periodic"].into_iter().zip(expected) {
        assert_near(desk.permeability(&format!("{image} --sides {sides}")), flow / 10.0, 1e-7);
    }
    let open = desk.image([6, 6, 1], |_, _, _| true);
    desk.shell(&format!("plmm permeability {open} --sides slip")).expect(2).says("infinite");
}

#[test]
fn refinement_keeps_the_units_and_extrapolates_to_the_exact_channel() {
    let desk = Desk::new();
    let image = desk.image([6, 4, 1], |_, _, _| true);
    assert_near(desk.permeability(&format!("{image} --refine 3")), slit(12.0) / 12.0 / 9.0, 1e-7);
    let limit = &desk.solve(&format!("{image} --extrapolate"))["results"][0]["extrapolated"];
    assert_near(number(&limit["permeability_voxel2"]), 16.0 / 12.0, 1e-6);
    assert_near(number(&limit["grid_error"]), 2.0 / 144.0, 1e-4);
}

#[test]
fn the_stated_uncertainty_covers_a_far_finer_grid() {
    let desk = Desk::new();
    desk.run("generate disks --shape 30x20 --radius 4");
    let limit = |refine| {
        desk.solve(&format!("disks.png --pore 255 --extrapolate --refine {refine}"))["results"][0]["extrapolated"]
            .clone()
    };
    let (rough, fine) = (limit(3), limit(10));
    let error = number(&rough["permeability_voxel2"]) - number(&fine["permeability_voxel2"]);
    assert!(error.abs() < number(&rough["uncertainty_voxel2"]), "{rough} {fine}");
}

#[test]
fn permeability_scales_with_the_square_of_the_voxel_size() {
    let desk = Desk::new();
    let image = desk.image([6, 4, 1], |_, _, _| true);
    assert!(desk.solve(&image)["results"][0]["permeability_m2"].is_null());
    assert!(!desk.run(&format!("permeability {image}")).stdout.contains("= "));
    for (size, metres) in
        [("2um", 2e-6), ("'6 µm'", 6e-6), ("0.5mm", 5e-4), ("40nm", 4e-8), ("3e-6", 3e-6), ("2,2,2um", 2e-6)]
    {
        let result = &desk.solve(&format!("{image} --voxel-size {size}"))["results"][0];
        assert_near(number(&result["permeability_m2"]), 1.5 * metres * metres, 1e-7);
        assert_near(number(&result["permeability_millidarcy"]), 1.5 * metres * metres / 9.869233e-16, 1e-7);
    }
}

#[test]
fn a_pack_agrees_with_a_direct_solve_and_roughly_with_its_coarse_answer() {
    let desk = Desk::new();
    desk.run("generate polydisks --shape 160x100 --radius 9");
    let direct = desk.permeability(
        "polydisks.png --pore 255 -- -pc_type lu -pc_factor_mat_solver_type mumps -mat_mumps_icntl_14 400",
    );
    assert_near(desk.permeability("polydisks.png --pore 255"), direct, 1e-7);
    desk.run("permeability polydisks.png --pore 255 --coarse").says("approximate");
    assert_near(desk.permeability("polydisks.png --pore 255 --coarse"), direct, 0.02);
}

#[test]
fn a_capped_solve_exits_3_and_gives_no_number() {
    let desk = Desk::new();
    desk.run("generate disks --shape 120x80");
    for cap in ["--max-iterations 1", "-- -ksp_max_it 1"] {
        let run = desk.shell(&format!("plmm permeability disks.png --pore 255 --json --out out {cap}"));
        let result = &run.expect(3).says("NOT CONVERGED").json()["results"][0];
        assert!(result["converged"] == false && result["permeability_voxel2"].is_null() && result["iterations"] == 1);
        assert!(desk.path("out/residuals.svg").exists() && !desk.path("out/fields_x.vti").exists());
    }
}

#[test]
fn a_square_duct_on_unequal_voxels_has_its_exact_permeability() {
    let (desk, exact) = (Desk::new(), 0.0351443 * 72e-6 * 72e-6);
    for (shape, axis) in [([3, 72, 24], "x"), ([36, 3, 24], "y"), ([36, 72, 3], "z")] {
        let report =
            desk.solve(&format!("{} --voxel-size 2um,1um,3um --axis {axis}", desk.image(shape, |_, _, _| true)));
        assert_near(number(&report["results"][0]["permeability_m2"]), exact, 0.01);
        assert_eq!(report["inputs"]["voxel_sides_m"], serde_json::json!([2e-6, 1e-6, 3e-6]));
    }
}

#[test]
fn a_header_gives_unequal_voxel_sides() {
    let desk = Desk::new();
    let image = desk.image([6, 5, 4], |x, y, z| (x + 2 * y + 3 * z) % 7 > 0);
    let header =
        "NRRD0004\ntype: uchar\ndimension: 3\nsizes: 6 5 4\nspacings: 1 1 3\nencoding: raw\ndata file: image.raw\n";
    std::fs::write(desk.path("image.nhdr"), header).unwrap();
    let given = desk.permeability(&format!("{image} --voxel-size 2,2,6um"));
    assert_eq!(desk.permeability("image.nhdr --pore 1"), given);
    assert!(given > 1.2 * desk.permeability(&image));
    desk.shell(&format!("plmm permeability {image} --voxel-size 2um,3um")).expect(2).says("1 or 3 voxel sides");
}
