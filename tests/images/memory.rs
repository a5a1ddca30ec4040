//! The forecast of a solve's memory.

use super::{Desk, number};

fn assert_forecast_is_within_a_fifth(desk: &Desk, sample: &str, flags: &[&str]) {
    desk.run(&format!("generate {sample} --out sample.tif"));
    for flags in flags {
        let threads = if flags.contains("--threads") { "" } else { "--threads 1" };
        let report = desk.solve(&format!("sample.tif --pore 255 {threads} {flags}"));
        let ratio = number(&report["forecast_memory_bytes"]) / number(&report["peak_memory_bytes"]);
        assert!((0.8..1.2).contains(&ratio), "{sample} {flags}: {ratio}");
    }
}

#[test]
fn the_forecast_is_within_a_fifth_of_the_peak() {
    let desk = Desk::new();
    for sample in ["disks", "polydisks --shape 500x400 --seed 3", "spheres", "grains --shape 72x56x48 --seed 2"] {
        assert_forecast_is_within_a_fifth(&desk, sample, &["", "--accuracy 0.1%", "--rtol 1e-6"]);
    }
}

#[test]
fn the_forecast_follows_tight_open_and_speckled_samples() {
    let desk = Desk::new();
    for sample in [
        "spheres --shape 130x120x110 --radius 3 --porosity 0.16 --seed 4",
        "array --shape 56x56x56 --porosity 0.9",
        "micromodel --shape 900x800 --radius 5 --seed 4",
        "array --shape 560x560 --porosity 0.9",
        "disks --shape 420x400 --radius 1 --porosity 0.85 --seed 4",
    ] {
        assert_forecast_is_within_a_fifth(&desk, sample, &[""]);
    }
}

#[test]
fn the_forecast_follows_the_options() {
    let flags = ["--axis all", "--walls smooth", "--out results", "--pc boxes", "--threads 32", "-- -ksp_max_it 100"];
    assert_forecast_is_within_a_fifth(&Desk::new(), "spheres --shape 96x90x84 --seed 5", &flags);
}

#[test]
fn a_2d_sample_whose_factors_would_not_fit_is_still_solved() {
    let desk = Desk::new();
    desk.run("generate disks --shape 900x900 --radius 10 --porosity 0.8 --out sample.tif");
    // Each thread of the BLAS would take a part of the limit.
    let solve = "OPENBLAS_NUM_THREADS=1 plmm permeability sample.tif --pore 255 --threads 1 --json";
    let [free, tight] = ["", "ulimit -d 560000;"].map(|limit| desk.shell(&format!("{limit} {solve}")).json());
    let [expected, found] = [&free, &tight].map(|report| number(&report["results"][0]["permeability_voxel2"]));
    assert!((found / expected - 1.0).abs() < 1e-6, "{found}, not {expected}");
    let ratio = number(&tight["forecast_memory_bytes"]) / number(&tight["peak_memory_bytes"]);
    assert!(number(&free["peak_memory_bytes"]) > 560e6 && (0.8..1.2).contains(&ratio), "{ratio}");
}
