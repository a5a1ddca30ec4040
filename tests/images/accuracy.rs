//! `--accuracy` against full solves.

use super::{Desk, assert_near, is_validating, number, ranks::on_ranks};

/// Checks the promise at two accuracies, and returns the iterations at 0.1% and those of the full solve.
fn check(desk: &Desk, image: &str) -> [f64; 2] {
    let full = &desk.solve(image)["results"][0];
    assert!(full["percolates"] == true && full.get("estimated_error").is_none(), "{image}: {full}");
    let [_, iterations] = [("2%", 0.02), ("0.001", 0.001)].map(|(text, accuracy)| {
        let result = &desk.solve(&format!("{image} --accuracy {text}"))["results"][0];
        let error = (number(&result["permeability_voxel2"]) / number(&full["permeability_voxel2"]) - 1.0).abs();
        let estimate = number(&result["estimated_error"]);
        assert!(estimate <= accuracy && error <= estimate + 1e-8, "{image} is off by {error}: {result}");
        number(&result["iterations"])
    });
    [iterations, number(&full["iterations"])]
}

/// Single voxels at random, of which 31.2% are enough to percolate in 3D, and 59.3% in 2D.
fn scattered(desk: &Desk, shape: [usize; 3], porosity: f64, seed: u64) -> String {
    let random = std::cell::RefCell::new(fastrand::Rng::with_seed(seed));
    desk.image(shape, |_, _, _| random.borrow_mut().f64() < porosity)
}

#[test]
fn the_promise_holds_in_fewer_iterations() {
    let desk = Desk::new();
    desk.run("generate spheres --shape 26x24x22 --radius 5 --out pack.npy");
    for words in ["--pc multigrid", "--pc pores --axis y"] {
        let [early, full] = check(&desk, &format!("pack.npy --pore 255 {words}"));
        assert!(early <= 0.7 * full, "{early} iterations, and {full} in full");
    }
    check(&desk, &scattered(&desk, [24; 3], 0.36, 1));
}

#[test]
fn twenty_varied_samples_keep_the_promise() {
    if !is_validating("--accuracy on twenty samples") {
        return;
    }
    let desk = Desk::new();
    for (kind, porosities) in [
        ("disks --shape 240x160", [0.4, 0.6, 0.85]),
        ("polydisks --shape 160x240", [0.45, 0.55, 0.7]),
        ("micromodel --shape 232x184", [0.3, 0.35, 0.5]),
        ("spheres --shape 40x40x40", [0.12, 0.3, 0.7]),
        ("grains --shape 64x32x32", [0.15, 0.3, 0.5]),
    ] {
        for (porosity, words) in porosities.into_iter().zip(["", "--sides slip", "--periodic --axis y"]) {
            desk.run(&format!("generate {kind} --porosity {porosity} --seed 11 --out pack.npy"));
            check(&desk, &format!("pack.npy --pore 255 {words}"));
        }
    }
    for (shape, porosity) in [([40; 3], 0.335), ([40; 3], 0.5), ([120, 120, 1], 0.63), ([90, 90, 3], 0.5)] {
        check(&desk, &scattered(&desk, shape, porosity, 2));
    }
    check(&desk, &desk.image([60, 20, 20], |x, y, z| x % 20 != 10 || [y, z] == [x / 4, 3]));
}

#[test]
fn the_tensor_and_its_limit_are_accurate_on_two_ranks() {
    let desk = Desk::new();
    desk.run("generate grains --shape 16x14x12 --radius 3.5 --porosity 0.5 --out pack.npy");
    let words = "pack.npy --pore 255 --periodic --extrapolate --refine 2";
    let early = on_ranks(&desk, 2, &format!("permeability {words} --accuracy 0.1% --json")).expect(0).json();
    let full = desk.solve(words);
    for key in ["tensor_voxel2", "extrapolated_tensor_voxel2"] {
        for (i, j) in (0..9).map(|entry| (entry / 3, entry % 3)) {
            let scale = (number(&full[key][i][i]) * number(&full[key][j][j])).sqrt();
            assert!((number(&early[key][i][j]) - number(&full[key][i][j])).abs() <= 1e-3 * scale, "{early} {full}");
        }
    }
}

#[test]
fn a_slow_solve_goes_on_in_full_and_a_capped_one_gives_no_number() {
    let desk = Desk::new();
    let image = desk.image([12, 6, 1], |x, y, _| (x, y) != (4, 3));
    let full = desk.permeability(&image);
    assert_near(desk.permeability(&format!("{image} --accuracy 1e-7 -- -pc_type none")), full, 1e-7);
    let capped = desk.shell(&format!("plmm permeability {image} --accuracy 1% --json -- -pc_type none -ksp_max_it 3"));
    let result = &capped.expect(3).json()["results"][0];
    assert!(result["permeability_voxel2"].is_null() && result.get("estimated_error").is_none(), "{result}");
    for words in ["0", "100%", "1% --coarse", "1% --rtol 1e-3"] {
        desk.shell(&format!("plmm permeability {image} --accuracy {words}")).expect(2).says("--accuracy");
    }
}
