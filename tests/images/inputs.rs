//! Files and flags, good and bad.

use super::{Desk, assert_near, number, python};
use std::fs;

/// The names in one of the folders of `write_formats.py`, with the shape where a file needs it.
fn files(desk: &Desk, folder: &str) -> Vec<(String, &'static str)> {
    python::run("write_formats.py", &desk.path(""));
    let names = fs::read_dir(desk.path(folder)).unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap());
    names.map(|name| (name.clone(), if name.contains("shaped") { "--shape 19x7x11" } else { "" })).collect()
}

#[test]
fn one_sample_gives_one_answer_in_every_format() {
    let desk = Desk::new();
    // Each reader once; the library's own tests compare every variant voxel by voxel.
    let chosen = [
        "plain.tif.zip",
        "png",
        "bmp-bits",
        "shaped.raw.gz",
        "shaped.dat",
        "meta-False.tar.gz",
        "gzip.nrrd",
        "stored.npz",
        "appended.vti",
    ];
    let files = files(&desk, "good").into_iter().filter(|(name, _)| chosen.contains(&name.as_str()));
    let answers: Vec<_> =
        files.map(|(name, shape)| desk.permeability(&format!("good/{name} {shape} --pore 1"))).collect();
    assert!(answers[0] > 0.0);
    assert_eq!(answers, vec![answers[0]; chosen.len()]);

    let run = desk.run("permeability good/calibrated-imagej.tif --pore 1 --json").says("2.5 µm, from the header");
    assert_near(number(&run.json()["results"][0]["permeability_m2"]), answers[0] * 6.25e-12, 1e-12);
    desk.run("permeability good/meta-True.mha --pore 1")
        .says("unknown (the header's ElementSpacing is 1 x 1 x 1 with no unit");
    assert_eq!(desk.permeability("bad/--member.npz --member im --pore 0 --invert"), answers[0]);
}

#[test]
fn bad_files_exit_2_with_their_cause() {
    let desk = Desk::new();
    let files = files(&desk, "bad");
    assert!(files.len() > 30);
    for (name, shape) in files {
        // Under a neutral name, so that the cause cannot come from it; and with too little memory for what it claims.
        let line = format!(
            "rm -rf input; mv 'bad/{name}' input; ulimit -d 500000; plmm permeability input {shape} --pore 1 --json"
        );
        let run = desk.shell(&line).expect(2).says(name.split('.').next().unwrap());
        assert!(run.stdout.is_empty(), "{name}");
    }
}

#[test]
fn bad_flags_exit_2_with_their_cause() {
    let desk = Desk::new();
    let image = desk.image([8, 6, 1], |_, y, _| y > 1);
    for (flags, cause) in [
        ("--crop 0:9,0:6", "--crop 0:9 is out of range along x"),
        ("--crop 0:8,4:4", "out of range along y"),
        ("--crop 0:8,0:2", "all solid"),
        ("--crop -1:8,0:6", "ranges of voxels from 0 up"),
        ("--viscosity -1e-3", "it must be positive"),
        ("--voxel-size -5um", "positive length"),
        ("--voxel-size 5furlongs", "positive length"),
        ("--voxel-size 5,345um", "a decimal mark"),
        ("--axis z", "is 2D"),
        ("--refine 0", "at least 1"),
        ("--pc best", "unknown preconditioner"),
        ("--dtype u16", "fits 8-bit values"),
        ("--threshold 1", "cannot be used with"),
        ("--out image.raw/results", "cannot write to image.raw/results"),
        ("-- -ksp_type best", "best"),
    ] {
        let run = desk.shell(&format!("plmm permeability {image} {flags}")).expect(2).says(cause);
        assert!(!run.stdout.contains("permeability"), "{flags}");
    }
    desk.shell("plmm permeability nothing.tif --pore 0").expect(2).says("nothing.tif: No such file");
    desk.shell("plmm generate spheres --shape 100000x100000x100000").expect(2).says("too large");
    desk.shell("plmm generate spheres --out pack.png").expect(2).says("3D");
}

#[test]
fn without_a_rule_the_values_are_listed_or_a_threshold_suggested() {
    let desk = Desk::new();
    desk.image([8, 10, 1], |_, y, _| y > 2);
    desk.shell("plmm permeability image.raw --shape 8x10")
        .expect(2)
        .says("0.30000  --pore 0")
        .says("0.70000  --pore 1");

    let grey = (0..400u16).flat_map(|at| (if at < 100 { 1000 } else { 3000 } + at % 21).to_be_bytes());
    fs::write(desk.path("grey.raw"), grey.collect::<Vec<_>>()).unwrap();
    let words = "grey.raw --shape 20x20 --dtype u16be";
    desk.shell(&format!("plmm permeability {words}"))
        .expect(2)
        .says("--threshold 2010 --invert")
        .says("(porosity 0.250)");
    assert_eq!(desk.solve(&format!("{words} --threshold 2010"))["porosity"], 0.25);
    assert_eq!(desk.solve(&format!("{words} --threshold 3000 --invert"))["porosity"], 0.75);
}

#[test]
fn a_job_that_cannot_fit_is_refused_with_the_ways_out() {
    let desk = Desk::new();
    let image = desk.image([100, 100, 100], |_, y, _| y > 0);
    let refused = |line: String| desk.shell(&line).expect(2).says("estimated").says("--crop").says("more machines");
    refused(format!("plmm permeability {image} --refine 100"));
    refused(format!("ulimit -v 4000000; plmm permeability {image} --refine 2")).says("ulimit -v");
}

#[test]
fn generated_samples_read_back_in_every_format() {
    let desk = Desk::new();
    let answers = ["a.tif", "b/a.npy", "a.raw"].map(|name| {
        desk.run(&format!("generate grains --shape 14x12x10 --porosity 0.5 --seed 3 --out {name}")).says("--pore 255");
        desk.permeability(&format!("{name} --shape 14x12x10 --pore 255"))
    });
    assert!(answers[0] > 0.0 && answers == [answers[0]; 3]);
}
