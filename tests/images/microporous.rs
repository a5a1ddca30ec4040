//! Darcy-Brinkman-Stokes flow through labels that have a permeability of their own.

use super::{Desk, assert_near, number};

/// With voxels of 1 µm, a permeability in voxel² is this many m².
const VOXEL2: f64 = 1e-12;

fn labels(permeabilities: &[f64]) -> String {
    let pairs = (2..).zip(permeabilities).map(|(label, k)| format!("{label}:{:e}", k * VOXEL2));
    format!("--voxel-size 1um --microporous {}", pairs.collect::<Vec<_>>().join(","))
}

#[test]
fn a_filled_channel_has_brinkmans_permeability() {
    let desk = Desk::new();
    let image = desk.values([4, 18, 1], |[_, y, _]| if y % 17 == 0 { 0.0 } else { 2.0 });
    for k in [1e-8, 1e-3, 0.1, 1.0, 100.0f64] {
        let layers = 8.0 / k.sqrt();
        let exact = k * (1.0 - layers.tanh() / layers) * 16.0 / 18.0;
        assert_near(desk.permeability(&format!("{image} {}", labels(&[k]))), exact, 0.01);
    }
}

#[test]
fn layers_in_series_have_their_harmonic_mean() {
    let desk = Desk::new();
    let image = desk.values([12, 3, 3], |[x, ..]| [2.0, 3.0, 1.0, 3.0][x / 3]);
    for (first, second, flags) in [(0.5, 4.0, "--sides slip --refine 2"), (1e-8, 100.0, "--periodic --axis x")] {
        let report = desk.solve(&format!("{image} --pore 1 {} {flags}", labels(&[first, second])));
        assert_near(number(&report["results"][0]["permeability_voxel2"]), 4.0 / (1.0 / first + 2.0 / second), 1e-5);
        assert_eq!(report["porosity"], 0.25);
    }
}

#[test]
fn bad_labels_are_refused_with_their_cause() {
    let desk = Desk::new();
    let image = desk.values([4, 4, 1], |_| 2.0);
    for (flags, cause) in [
        ("--microporous 2:1e-15", "give --voxel-size"),
        ("--microporous 2:0 --voxel-size 1um", "a positive permeability"),
        ("--microporous 2:1e-15,2:1e-14 --voxel-size 1um", "given twice"),
        ("--microporous 2:1e-40 --voxel-size 1um", "check the units"),
    ] {
        desk.shell(&format!("plmm permeability {image} {flags}")).expect(2).says(cause);
    }
}

/// Disks, or spheres, of label 2 in pores of label 1; or if `is_inverted`, the other way round.
fn grains(desk: &Desk, shape: [usize; 3], is_inverted: bool) -> String {
    let mut random = fastrand::Rng::with_seed(7);
    let centres: Vec<_> = (0..12).map(|_| shape.map(|side| random.f64() * side as f64)).collect();
    desk.values(shape, |at| {
        let is_near = |centre: &[f64; 3]| (0..3).map(|k| (at[k] as f64 - centre[k]).powi(2)).sum::<f64>() < 16.0;
        if centres.iter().any(is_near) != is_inverted { 2.0 } else { 1.0 }
    })
}

#[test]
fn a_label_of_vanishing_permeability_is_a_solid() {
    let desk = Desk::new();
    let image = grains(&desk, [20, 18, 16], false) + " --pore 1";
    assert_near(desk.permeability(&format!("{image} {}", labels(&[1e-10]))), desk.permeability(&image), 1e-3);
}

#[test]
fn the_flow_through_a_tight_barrier_is_not_lost_in_the_residual() {
    let desk = Desk::new();
    let value = |[x, y, z]: [usize; 3]| if (8..11).contains(&x) { 2.0 } else { f64::from((x + 2 * y + 3 * z) % 7 > 1) };
    let image = desk.values([20, 12, 12], value) + " --pore 1 --periodic --axis x";
    let [tight, tighter] = [1e-7, 1e-12].map(|k| desk.permeability(&format!("{image} {}", labels(&[k]))) / k);
    assert_near(tighter, tight, 1e-3);
}

#[test]
fn isolated_pores_of_any_size_in_a_tight_label_converge_in_25_iterations() {
    let desk = Desk::new();
    for (shape, side, share) in [([96, 96, 1], 1, 0.5), ([24, 24, 24], 1, 0.25), ([32, 32, 32], 3, 0.15)] {
        let draw = |at: [usize; 3]| {
            at.iter().fold(7, |seed, at| fastrand::Rng::with_seed(seed + (at / side) as u64).u64(..1 << 40))
        };
        let image = desk.values(shape, |at| if (draw(at) as f64) < share * (1u64 << 40) as f64 { 1.0 } else { 2.0 });
        for k in [1e-8, 1e-4] {
            let result = desk.solve(&format!("{image} --pore 1 --pc multigrid {}", labels(&[k])))["results"][0].take();
            assert!(number(&result["iterations"]) <= 25.0, "{shape:?} at {k}: {result}");
        }
    }
}

#[test]
fn any_contrast_converges_in_25_iterations() {
    let desk = Desk::new();
    for (shape, is_inverted) in [([20, 18, 16], false), ([24, 24, 24], true), ([64, 48, 1], true)] {
        let (image, mut before) = (grains(&desk, shape, is_inverted), 0.0);
        for k in [1e-8, 1e-3, 100.0] {
            let result = desk.solve(&format!("{image} --pore 1 {}", labels(&[k])))["results"][0].take();
            assert!(number(&result["iterations"]) <= 25.0, "{shape:?} at {k}: {result}");
            assert!(number(&result["permeability_voxel2"]) > before);
            before = number(&result["permeability_voxel2"]);
        }
    }
}
