//! Core plugs: masks, and answers per the core.

use super::{Desk, assert_near, number};
use serde_json::Value;
use std::{f64::consts::PI, fs};

const SHAPE: [usize; 3] = [30, 28, 16];

fn is_inside(x: usize, y: usize) -> bool {
    (x as f64 - 15.2).hypot(y as f64 - 13.6) < 12.0
}

/// Waves that do not repeat within the image, cut at a porosity of about 0.4.
fn is_pore(x: usize, y: usize, z: usize) -> bool {
    let [x, y, z] = [x, y, z].map(|at| at as f64);
    (0.9 * x + 0.3 * z).sin() + (0.8 * y - 0.5 * z + 0.2 * x).sin() + (0.7 * z + 0.4 * y).sin() < -0.3
}

/// Writes the core with a value for outside, pore and solid, and returns the words that read it.
fn write(desk: &Desk, name: &str, values: impl Fn(usize) -> [f32; 3]) -> String {
    let [nx, ny, nz] = SHAPE;
    let value = |at: usize| {
        let (x, y, z) = (at % nx, at / nx % ny, at / (nx * ny));
        values(at)[if is_inside(x, y) { 2 - usize::from(is_pore(x, y, z)) } else { 0 }]
    };
    let name = format!("{name}_{nx}x{ny}x{nz}_f32.raw");
    fs::write(desk.path(&name), (0..nx * ny * nz).flat_map(|at| value(at).to_le_bytes()).collect::<Vec<_>>()).unwrap();
    format!("{name} --axis z")
}

fn answer(report: &Value) -> [f64; 3] {
    let result = &report["results"][0];
    [&report["porosity"], &result["connected_porosity"], &result["permeability_voxel2"]].map(number)
}

#[test]
fn every_way_to_name_the_core_gives_the_answer_per_the_core() {
    let desk = Desk::new();
    let labels = write(&desk, "labels", |_| [0.0, 1.0, 2.0]);
    let binary = write(&desk, "binary", |_| [0.0, 0.0, 255.0]);
    let padded = write(&desk, "padded", |_| [f32::NAN, 0.0, 1.0]);
    let [nx, ny, _] = SHAPE;
    let page: Vec<u8> = (0..nx * ny).map(|at| is_inside(at % nx, at / nx).into()).collect();
    fs::write(desk.path("page_30x28.raw"), &page).unwrap();
    let share = page.iter().map(|&inside| f64::from(inside)).sum::<f64>() / page.len() as f64;

    let whole = desk.run(&format!("permeability {labels} --pore 1 --json")).says("too low: add --outside 0");
    let expected = answer(&whole.json()).map(|value| value / share);
    for words in [
        format!("{labels} --pore 1 --outside 0"),
        format!("{labels} --pore 2 --invert --mask cylinder"),
        format!("{binary} --pore 0 --mask page_30x28.raw"),
        format!("{binary} --pore 0 --mask labels_30x28x16_f32.raw"),
        format!("{padded} --threshold 0.5 --outside nan"),
    ] {
        let report = desk.solve(&words);
        answer(&report).into_iter().zip(expected).for_each(|(found, expected)| assert_near(found, expected, 1e-7));
        assert_near(number(&report["core"]["fraction"]), share, 1e-12);
        // Its narrow throats are all that is left to warn of.
        let warnings = report["warnings"].as_array().unwrap();
        assert!(matches!(&warnings[..], [only] if only.as_str().unwrap().starts_with("the throats")), "{words}");
    }
    let masked = format!("{binary} --pore 0 --mask labels_30x28x16_f32.raw");
    let ranks = desk.shell(&format!("mpirun -n 3 plmm permeability {masked} --json --accuracy 0.01%")).expect(0);
    assert_near(answer(&ranks.json())[2], expected[2], 1e-4);
    let flow = desk.run(&format!("flow {masked} --voxel-size 1um --pressure-drop 1e-3 --json")).json();
    assert_near(number(&flow["results"][0]["permeability_voxel2"]), expected[2], 1e-5);

    desk.run(&format!("permeability {binary} --pore 0")).says("far too high: add --mask cylinder");
    desk.run("permeability labels_30x28x16_f32.raw --pore 1 --outside 0").says("use --axis z");
    desk.shell(&format!("plmm permeability {binary} --pore 0 --mask absent.tif")).expect(2).says("the mask absent.tif");
    fs::write(desk.path("page_28x30.raw"), &page).unwrap();
    desk.shell(&format!("plmm permeability {binary} --pore 0 --mask page_28x30.raw")).expect(2).says("is 28x30");
    let nothing = format!("plmm permeability {binary} --pore 0 --outside 0,255");
    desk.shell(&nothing).expect(2).says("leave no voxel");
}

/// Poiseuille's flow gives R²/8 per the pipe's own cross-section, however wide the image is.
#[test]
fn an_empty_pipe_has_its_exact_permeability() {
    let desk = Desk::new();
    let image = desk.image([3, 70, 90], |_, y, z| (y as f64 - 34.5).hypot(z as f64 - 40.5) < 32.0);
    let report = desk.solve(&format!("{image} --outside 0"));
    assert_eq!(report["porosity"], 1.0);
    assert_near(answer(&report)[2], number(&report["core"]["voxels"]) / 3.0 / PI / 8.0, 0.02);
}

#[test]
fn a_threshold_is_suggested_from_inside_the_core() {
    let desk = Desk::new();
    let noise = |at: usize| fastrand::Rng::with_seed(at as u64).f32() * 2000.0;
    for (flag, noisy_outside) in [("--outside 0", 0.0), ("--mask cylinder", 1.0)] {
        let image = write(&desk, "grey", |at| [noisy_outside * noise(at), 17000.0 + noise(at), 25000.0 + noise(at)]);
        let advice = desk.shell(&format!("plmm permeability {image}")).expect(2).stderr;
        let (_, rest) = advice.split_once(&format!("{flag} --threshold ")).expect(&advice);
        let threshold: f64 = rest.split(' ').next().unwrap().parse().unwrap();
        assert!((19000.0..25000.0).contains(&threshold), "{advice}");
    }
}
