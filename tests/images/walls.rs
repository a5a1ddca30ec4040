//! Smooth walls, from segmented voxels, from grey levels and from a signed distance.

use super::{Desk, assert_near, is_validating, number};
use fastrand::Rng;
use std::f64::consts::{PI, TAU};

/// A function that is positive in the pores of a unit cell, and repeats.
type Shape<'a> = &'a dyn Fn([f64; 3]) -> f64;

/// What an image keeps of a shape.
#[derive(Clone, Copy, Debug)]
enum Scan {
    Segmented,
    Grey,
    Exact,
}

/// Writes an image of `side` voxels a side, and returns the words that read it with smooth walls.
fn scan(desk: &Desk, shape: Shape, side: usize, dimensions: usize, scan: Scan) -> String {
    const PARTS: usize = 5;
    let image = desk.values([side, side, if dimensions == 2 { 1 } else { side }], |voxel| {
        let at = |part: [f64; 3]| shape([0, 1, 2].map(|axis| (voxel[axis] as f64 + part[axis]) / side as f64));
        let part =
            |index: usize| [1, PARTS, PARTS * PARTS].map(|step| ((index / step % PARTS) as f64 + 0.5) / PARTS as f64);
        match scan {
            Scan::Segmented => f64::from(at([0.5; 3]) > 0.0),
            Scan::Grey => {
                (0..PARTS.pow(3)).map(|index| f64::from(at(part(index)) > 0.0)).sum::<f64>() / PARTS.pow(3) as f64
            }
            Scan::Exact => -at([0.5; 3]),
        }
    });
    let pores = ["--pore 1", "--threshold 0.5 --invert", "--threshold 0"][scan as usize];
    format!("{image} {pores} --walls smooth")
}

/// The permeability of the unit cell.
fn permeability(shape: Shape, side: usize, dimensions: usize, kind: Scan) -> f64 {
    let desk = Desk::new();
    let words = scan(&desk, shape, side, dimensions, kind);
    desk.permeability(&format!("{words} --periodic --axis x --accuracy 0.001%")) / (side * side) as f64
}

/// The distance from the sphere or the cylinder of an array.
fn array(solid: f64, dimensions: usize) -> impl Fn([f64; 3]) -> f64 {
    let radius = if dimensions == 2 { (solid / PI).sqrt() } else { (0.75 * solid / PI).cbrt() };
    move |at| at[..dimensions].iter().fold(0.0, |length: f64, part| length.hypot(part - 0.5)) - radius
}

#[test]
fn spheres_match_zick_and_homsy_from_any_scan() {
    let published = 1.0 / (6.0 * PI * (0.75 * 0.216 / PI).cbrt() * 7.442);
    let error = |side, kind| permeability(&array(0.216, 3), side, 3, kind) / published - 1.0;
    let errors = [(32, Scan::Segmented), (32, Scan::Grey), (32, Scan::Exact), (16, Scan::Exact)]
        .map(|(side, kind)| error(side, kind));
    println!("spheres, segmented, grey and exact at 32, and exact at 16: {:+.2?}%", errors.map(|error| 100.0 * error));
    let [segmented, grey, exact, rough] = errors.map(f64::abs);
    assert!(segmented < 0.015 && grey < 0.007 && exact < rough / 3.5, "{errors:?}");
}

#[test]
fn cylinders_converge_at_second_order() {
    for (solid, drag, constant) in [(0.1, 24.83, 4.0), (0.3, 102.90, 4.0), (0.5, 532.55, 6.0)] {
        let errors = [16, 32, 64].map(|side| (side, permeability(&array(solid, 2), side, 2, Scan::Exact) * drag - 1.0));
        println!("cylinders at {solid}: {:+.2?}%", errors.map(|(_, error)| 100.0 * error));
        assert!(errors.iter().all(|&(side, error)| error.abs() * ((side * side) as f64) < constant), "{errors:?}");
    }
}

#[test]
fn a_flat_wall_is_found_anywhere_in_a_voxel() {
    for width in [0.5, 0.53, 0.56, 0.59, 0.62] {
        let slit = |[_, y, _]: [f64; 3]| width / 2.0 - (y - 0.51).abs();
        assert_near(permeability(&slit, 16, 2, Scan::Exact), width.powi(3) / 12.0, 0.004);
    }
}

#[test]
fn refining_converges_to_the_smooth_walls() {
    let desk = Desk::new();
    let words = scan(&desk, &array(0.3, 2), 16, 2, Scan::Exact);
    let limit =
        desk.solve(&format!("{words} --periodic --axis x --extrapolate --refine 4"))["results"][0]["extrapolated"]
            .take();
    assert_near(number(&limit["permeability_voxel2"]), 256.0 / 102.90, 0.003);
    assert_eq!(limit["limit_of"], "the smooth walls");
}

#[test]
fn thin_slits_and_tubes_keep_their_size() {
    let desk = Desk::new();
    let flow = |image: String| desk.permeability(&format!("{image} --walls smooth"));
    for width in [1, 2, 4] {
        let slit = flow(desk.image([4, 10, 1], |_, y, _| (3..3 + width).contains(&y)));
        assert_near(slit, width.pow(3) as f64 / 120.0, 0.6 / width.pow(2) as f64);
    }
    assert_near(flow(desk.image([4, 7, 7], |_, y, z| [y, z] == [3, 3])), 0.0351 / 49.0, 0.5);
}

#[test]
fn a_slit_of_one_cell_has_its_exact_flow() {
    let desk = Desk::new();
    // Its walls are the sides of the box, whose places are known exactly.
    let image = desk.image([4, 1, 1], |_, _, _| true);
    assert_near(desk.permeability(&format!("{image} --walls smooth")), 1.0 / 12.0, 1e-3);
}

#[test]
fn no_fluid_crosses_a_thin_wall() {
    // Two channels that touch across a diagonal wall. Each is closed at one end, so only the slit beside them conducts.
    let desk = Desk::new();
    let channels =
        |x: usize, y: usize| y < 20 && (x < y && y - x < 5 || x > y && x - y < 5 && x > 3) && (x > y || x < 16);
    for flags in ["", "--refine 2"] {
        let [with, without] = [true, false].map(|has_channels| {
            let image = desk.image([20, 28, 1], |x, y, _| (23..26).contains(&y) || has_channels && channels(x, y));
            desk.permeability(&format!("{image} --walls smooth {flags}"))
        });
        assert_near(with, without, 1e-3);
    }
}

#[test]
fn noise_percolates_and_converges_as_it_does_with_steps() {
    let (desk, mut random) = (Desk::new(), Rng::with_seed(5));
    let cases = [
        ([14, 11, 1], 0.7, "--axis y"),
        ([9, 8, 7], 0.4, "--sides slip"),
        ([7, 2, 9], 0.6, "--periodic"),
        ([8, 7, 6], 0.5, "--sides periodic --refine 3"),
    ];
    for (shape, porosity, flags) in cases {
        let pores: Vec<bool> = (0..shape.iter().product()).map(|_| random.f64() < porosity).collect();
        let image = desk.image(shape, |x, y, z| pores[x + shape[0] * (y + shape[1] * z)]);
        let [steps, smooth] = ["voxel", "smooth"].map(|walls| desk.solve(&format!("{image} {flags} --walls {walls}")));
        assert_eq!(steps["porosity"], smooth["porosity"]);
        assert_eq!(steps["results"][0]["percolates"], smooth["results"][0]["percolates"]);
        assert_eq!(smooth["results"][0]["percolates"], number(&smooth["results"][0]["permeability_voxel2"]) > 0.0);
    }
}

#[test]
fn ranks_agree_on_walls_and_labels() {
    let (desk, field) = (Desk::new(), random_field(3, 2.0, 0.5));
    let check = |words: String| {
        let alone = desk.solve(&words)["results"][0].take();
        let shared = desk.shell(&format!("mpirun -n 3 plmm permeability --json {words}")).expect(0).json();
        for key in ["permeability_voxel2", "tortuosity", "throat_width_voxels", "unknowns"] {
            assert_near(number(&shared["results"][0][key]), number(&alone[key]), 1e-6);
        }
    };
    check(scan(&desk, &field, 14, 3, Scan::Exact) + " --periodic --axis y");
    let labels = desk.values([12, 10, 9], |at| (field(at.map(|at| at as f64 / 12.0)) + 1.5).floor().clamp(0.0, 2.0));
    check(format!("{labels} --pore 2 --microporous 1:1e-13 --voxel-size 1,1,2um --walls smooth --refine 2"));
}

#[test]
fn flow_has_the_same_walls_and_resumes_under_no_others() {
    let desk = Desk::new();
    let words = scan(&desk, &array(0.3, 2), 16, 2, Scan::Exact) + " --voxel-size 10um,15um";
    let creeping = desk.permeability(&words);
    let flow = |flags: &str| desk.run(&format!("flow {words} {flags} --json")).json()["results"][0].take();
    assert_near(number(&flow("--pressure-drop 1e-4")["permeability_voxel2"]), creeping, 1e-5);
    assert_near(number(&flow("--inlet-velocity 1e-3")["flow_rate"]), 1e-3 * 16.0 * 15e-6, 1e-6);

    let run = "--pressure-drop 1 --transient --time-step 1e-4 --out run --end-time";
    flow(&format!("{run} 2e-4"));
    for other in [
        words.replace("smooth", "voxel"),
        words.replace("--threshold 0", "--threshold 1e-5"),
        words.replace("15um", "10um"),
    ] {
        desk.shell(&format!("plmm flow {other} {run} 4e-4 --resume")).expect(2).says("another problem");
    }
    flow(&format!("{run} 4e-4 --resume"));
}

/// A Gaussian field of unit variance with about `waves` periods to the cell, which is positive in a share of it.
fn random_field(seed: u64, waves: f64, level: f64) -> impl Fn([f64; 3]) -> f64 {
    let mut random = Rng::with_seed(seed);
    let mut normal = move || (-2.0 * (1.0 - random.f64()).ln()).sqrt() * (TAU * random.f64()).cos();
    let modes: Vec<_> =
        (0..50).map(|_| ([(); 3].map(|()| TAU * (waves / 3f64.sqrt() * normal()).round()), 100.0 * normal())).collect();
    move |[x, y, z]| {
        modes.iter().map(|([a, b, c], phase)| (a * x + b * y + c * z + phase).cos()).sum::<f64>() / 5.0 + level
    }
}

/// The distance from overlapping spheres.
fn overlapping_grains(seed: u64, radius: f64, porosity: f64) -> impl Fn([f64; 3]) -> f64 {
    let (mut random, count) = (Rng::with_seed(seed), -porosity.ln() / (4.0 / 3.0 * PI * radius.powi(3)));
    let centres: Vec<_> = (0..count as usize).map(|_| [(); 3].map(|()| random.f64())).collect();
    move |at| {
        let apart = |centre: &[f64; 3], axis: usize| 0.5 - ((at[axis] - centre[axis]).abs() - 0.5).abs();
        let square = |centre| (0..3).map(|axis| apart(centre, axis).powi(2)).sum();
        centres.iter().map(square).fold(1.0, f64::min).sqrt() - radius
    }
}

#[test]
fn smooth_walls_add_few_unknowns() {
    let (desk, grains) = (Desk::new(), overlapping_grains(21, 0.17, 0.28));
    for kind in [Scan::Segmented, Scan::Grey] {
        let words = scan(&desk, &grains, 32, 3, kind);
        let [steps, smooth] = ["voxel", "smooth"]
            .map(|walls| number(&desk.solve(&words.replace("smooth", walls))["results"][0]["unknowns"]));
        assert!(steps <= smooth && smooth < 1.03 * steps, "{kind:?}: {steps} and {smooth}");
    }
}

#[test]
fn the_throat_width_says_how_the_permeability_depends_on_smooth_walls() {
    const SIDE: usize = 32;
    let (desk, grains, shift) = (Desk::new(), overlapping_grains(22, 0.2, 0.35), 0.15);
    let [narrow, wide] =
        [-shift, shift].map(|shift| permeability(&|at| grains(at) + shift / SIDE as f64, SIDE, 3, Scan::Exact));
    let report = desk.solve(&(scan(&desk, &grains, SIDE, 3, Scan::Exact) + " --periodic --axis x"));
    assert_near(number(&report["results"][0]["throat_width_voxels"]), 12.0 * shift / (wide / narrow).ln(), 0.15);
}

#[test]
fn rock_like_samples_are_near_their_refined_limit() {
    const SIDE: usize = 40;
    for seed in (11..14).take_while(|_| is_validating("smooth walls in rock-like samples")) {
        let (field, grains) = (random_field(seed, 3.5, -0.5), overlapping_grains(seed, 0.12, 0.28));
        let small = overlapping_grains(seed, 0.075, 0.42);
        for (name, shape) in [("field", &field as Shape), ("grains", &grains), ("small grains", &small)] {
            let [fine, finer] = [2, 3].map(|factor| permeability(shape, factor * SIDE, 3, Scan::Exact));
            let limit = finer + 0.8 * (finer - fine);
            let errors = [Scan::Segmented, Scan::Grey, Scan::Exact]
                .map(|kind| 100.0 * (permeability(shape, SIDE, 3, kind) / limit - 1.0));
            println!(
                "{name} {seed}, {:.3} voxel²: {errors:+.1?}% segmented, grey and exact",
                limit * (SIDE * SIDE) as f64
            );
            assert!(errors[0].abs() < 5.0 && errors[1].abs() < 4.0);
        }
    }
}
