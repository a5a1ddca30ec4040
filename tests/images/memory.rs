//! The forecast of a solve's memory.

use super::{Desk, number};

#[test]
fn the_forecast_is_within_a_fifth_of_the_peak() {
    let desk = Desk::new();
    for sample in ["disks", "polydisks --shape 500x400 --seed 3", "spheres", "grains --shape 72x56x48 --seed 2"] {
        desk.run(&format!("generate {sample} --out sample.tif"));
        for stop in ["", "--accuracy 0.1%", "--rtol 1e-6"] {
            let report = desk.solve(&format!("sample.tif --pore 255 --threads 1 {stop}"));
            let ratio = number(&report["forecast_memory_bytes"]) / number(&report["peak_memory_bytes"]);
            assert!((0.8..1.2).contains(&ratio), "{sample} {stop}: {ratio}");
        }
    }
}
