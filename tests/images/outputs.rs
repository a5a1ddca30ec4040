//! What `--out` writes.

use super::{Desk, python};
use std::fs;

/// Three rooms in a row along x, joined by doors of 2 x 2 voxels, and a sealed marker.
pub fn rooms(x: usize, y: usize, z: usize) -> bool {
    let is_room = x % 12 < 9 && (1..10).contains(&y) && (2..11).contains(&z);
    is_room || (5..7).contains(&y) && (6..8).contains(&z) || (x, y, z) == (20, 12, 7)
}

#[test]
fn other_readers_find_each_voxel_where_it_was() {
    let desk = Desk::new();
    let image = desk.image([33, 14, 12], rooms);
    desk.run(&format!("permeability {image} --voxel-size 2um --pressure-drop 50 --viscosity 0.002 --out whole"));
    desk.run(&format!("permeability {image} --crop 13:33,1:14,7:8 --refine 2 --out part"));
    desk.run(&format!("decompose {image} --voxel-size 2um --out network")).says("primary grids 3");
    desk.run(&format!("permeability {image} --voxel-size 2um,2um,6um --slice x=10 --crop 2:,: --out door"));
    desk.run(&format!("decompose {image} --voxel-size 2um,2um,6um --out tall"));
    desk.shell(&format!("mpirun -n 2 plmm preview {image} --out planes")).expect(0);
    desk.shell(&format!("plmm preview {image} --slice z=12")).expect(2).says("choose from 0 to 11");
    python::run("check_exports.py", &desk.path(""));

    let answer = desk.permeability(&image);
    assert_eq!(desk.permeability("whole/fields_x.vti --member pore --pore 1"), answer);
    assert_eq!(desk.permeability("whole/connected_x.npy --pore 1"), answer);
}

#[test]
fn the_reports_hold_the_inputs_and_a_name_stays_text() {
    let desk = Desk::new();
    desk.run("generate channel --shape 8x8 --out '=SUM(1,\"2\").png'");
    let printed = desk.solve("'=SUM(1,\"2\").png' --pore 255 --axis all --out out");
    let saved: serde_json::Value = serde_json::from_slice(&fs::read(desk.path("out/results.json")).unwrap()).unwrap();
    assert_eq!(saved, printed);
    assert_eq!((&saved["version"], &saved["inputs"]["pore"][0]), (&env!("CARGO_PKG_VERSION").into(), &255.0.into()));
    assert!(saved["seconds"].as_f64() > Some(0.0) && saved["peak_memory_bytes"].as_u64() > Some(1 << 20));
    let table = fs::read_to_string(desk.path("out/results.csv")).unwrap();
    assert_eq!(table.matches(r#","'=SUM(1,""2"").png","#).count(), 2, "{table}");
}

#[test]
fn a_failed_write_keeps_the_answer_and_leaves_no_part_of_a_file() {
    let desk = Desk::new();
    let image = desk.image([8, 8, 1], |_, _, _| true);
    fs::create_dir_all(desk.path("out/velocity_x.npy/in the way")).unwrap();
    let run = desk.shell(&format!("plmm permeability {image} --out out --json")).expect(2).says("velocity_x.npy");
    assert_eq!(run.json()["results"][0]["converged"], true);
    let names: Vec<_> = fs::read_dir(desk.path("out")).unwrap().map(|entry| entry.unwrap().file_name()).collect();
    assert!(names.iter().all(|name| !name.to_string_lossy().starts_with('.') && name != "fields_x.vti"), "{names:?}");
}
