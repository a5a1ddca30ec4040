//! Files that can be read in two ways: the command says so, and a flag settles it.

use super::{Desk, Run, python};
use std::fs;

/// Smooth like a scan: noise, blurred along each axis and cut at its mean.
fn blobs(shape: [usize; 3], seed: u64) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut field: Vec<f64> = (0..shape.iter().product()).map(|_| random.f64() - 0.5).collect();
    for stride in [1, shape[0], shape[0] * shape[1]].repeat(6) {
        field = (0..field.len()).map(|at| field[at] + field[(at + stride) % field.len()]).collect();
    }
    field.into_iter().map(|value| u8::from(value > 0.0)).collect()
}

fn look(desk: &Desk, words: &str) -> Run {
    desk.run(&format!("preview {words} --pore 1 --out ."))
}

#[track_caller]
fn assert_quiet(run: Run) {
    assert!(!run.stderr.contains("warning"), "{}", run.stderr);
}

#[test]
fn a_shape_or_an_order_that_scrambles_the_voxels_is_noticed() {
    let desk = Desk::new();
    let voxels = blobs([36, 30, 20], 1);
    fs::write(desk.path("a.raw"), &voxels).unwrap();
    for wrong in ["20x30x36", "36x20x30", "18x40x30"] {
        look(&desk, &format!("a.raw --shape {wrong}")).says("--shape 36x30x20 fits the data far better");
    }
    assert_quiet(look(&desk, "a.raw --shape 36x30x20"));
    fs::write(desk.path("a.txt"), voxels.iter().map(|voxel| format!("{voxel} ")).collect::<String>()).unwrap();
    look(&desk, "a.txt --shape 36x30x20").says("--order xyz (x fastest) fits");
    assert_quiet(look(&desk, "a.txt --shape 36x30x20 --order x"));
    fs::write(desk.path("b.raw"), blobs([150, 90, 1], 2)).unwrap();
    look(&desk, "b.raw --shape 90x150").says("--shape 150x90 fits");
}

#[test]
fn a_picture_saved_as_an_array_is_noticed() {
    let desk = Desk::new();
    let pixels: Vec<u8> = blobs([40, 32, 1], 3).into_iter().flat_map(|grey| [grey; 3]).collect();
    let header = format!("{:117}\n", "{'descr': '|u1', 'fortran_order': False, 'shape': (32, 40, 3)}");
    fs::write(desk.path("rgb.npy"), [b"\x93NUMPY\x01\x00\x76\x00", header.as_bytes(), &pixels].concat()).unwrap();
    look(&desk, "rgb.npy").says("if it is a picture, add --channel 0");
    assert_quiet(look(&desk, "rgb.npy --channel 0").says("40x32 voxels, 2D"));
    desk.shell("plmm preview rgb.npy --pore 1 --channel 3").expect(2).says("no channel 3");
}

#[test]
fn a_header_gives_each_side_in_its_own_unit_or_is_doubted() {
    let desk = Desk::new();
    python::run("write_formats.py", &desk.path(""));
    look(&desk, "doubted/units.nrrd").says("1 µm x 1 µm x 1 mm, from the header");
    look(&desk, "doubted/tall.tif").says("2 µm x 2 µm x 6 µm, from the header");
    look(&desk, "doubted/no-depth.tif").says("cubes of 250 nm").says("--voxel-size 250nm,250nm,1um");
    assert_quiet(look(&desk, "doubted/no-depth.tif --voxel-size 250nm"));
    look(&desk, "bad/shear.nrrd --voxel-size 1um").says("y and z axes meet at 53.1°");
    for flag in ["--frame 1", "--channel 1", "--order zyx"] {
        desk.shell(&format!("plmm preview good/plain.tif --pore 1 {flag}")).expect(2).says("does not apply");
    }
}
