//! Real images with independent answers, from the folder that `PLMM_DATA` names.

use super::{Desk, assert_near, is_validating, number, skip};

const BEREA_CROP: &str = "berea400.zip --pore 0 --crop 0:128,0:128,0:128";

fn desk_with_data(what: &str) -> Option<Desk> {
    let Some(folder) = std::env::var_os("PLMM_DATA") else {
        skip(what, "PLMM_DATA does not name the folder of reference images");
        return None;
    };
    let desk = Desk::new();
    std::os::unix::fs::symlink(std::fs::canonicalize(folder).unwrap(), desk.path("data")).unwrap();
    Some(desk)
}

/// Solves a case, compares it with the same scheme in other hands, and returns the iterations.
fn check(desk: &Desk, words: &str, unknowns: Option<u64>, expected: f64) -> f64 {
    let result = &desk.solve(&format!("data/{words}"))["results"][0];
    println!("{words}: {result}");
    assert_near(number(&result["permeability_voxel2"]), expected, 5e-3);
    assert!(number(&result["residual"]) < 1e-9);
    assert!(unknowns.is_none_or(|unknowns| result["unknowns"] == unknowns));
    number(&result["iterations"])
}

#[test]
fn every_image_has_its_listed_porosity() {
    let Some(desk) = desk_with_data("the porosities of the reference images") else { return };
    for (words, porosity) in [
        ("berea400.zip --pore 0", "0.19645"),
        ("berea200.npz --pore 1", "0.19872"),
        ("micromodel.tif --pore 255", "0.33414"),
        ("micromodel-half.png --pore 255", "0.33408"),
        ("sandpack.tif --pore 0", "0.35975"),
        ("fiberform.tif --threshold 90", "0.83286"),
        ("two-phase-1bit.tif --pore 1", "0.39831"),
        ("fibers_100x100x10.raw --shape 100x100x10 --pore 0", "0.46429"),
        ("two-spheres --pore 255", "0.55216"),
        ("finney.dat --shape 128x10x128 --pore 0,3", "0.41913"),
    ] {
        // So fine a grid is refused, once the image has been described.
        desk.shell(&format!("plmm permeability data/{words} --refine 100000"))
            .says(&format!("porosity      {porosity}"));
    }
    desk.shell("plmm permeability data/fiberform.tif --threshold 90 --refine 1000").says("voxel size    unknown");
    desk.shell("plmm permeability data/vug.PNG").expect(2).says("--invert  if the pores are bright");
    desk.run("permeability data/micromodel.tif --pore 255 --axis y").says("--crop 0:2900,1:2319");
    desk.run("permeability data/two-spheres --pore 255 --axis x").says("(blocked)");
}

#[test]
fn the_small_cases_match_the_reference() {
    let Some(desk) = desk_with_data("the small reference cases") else { return };
    check(&desk, "disks-small.png --pore 255", Some(109_250), 5.12764);
    check(&desk, "sandpack.tif --pore 0", Some(261_413), 0.128861);
    check(&desk, "spheres.tif --pore 255", Some(367_348), 0.433993);
    check(&desk, "fibers_100x100x10.raw --shape 100x100x10 --pore 0 --axis z", Some(177_740), 2.07791);
}

#[test]
fn the_large_cases_match_the_reference() {
    const WHAT: &str = "the large reference cases";
    let Some(desk) = is_validating(WHAT).then(|| desk_with_data(WHAT)).flatten() else { return };
    for (words, unknowns, expected, most_iterations) in [
        (BEREA_CROP, 1_584_643, 0.0709468, 20.0),
        ("disks.png --pore 255", 1_783_016, 13.2732, 30.0),
        ("micromodel-half.png --pore 255", 1_576_736, 1.73806, 30.0),
    ] {
        assert!(check(&desk, words, Some(unknowns), expected) <= most_iterations);
        assert_near(desk.permeability(&format!("data/{words} --coarse --pc gplmm")), expected, 0.1);
        assert_near(desk.permeability(&format!("data/{words} --coarse")), expected, 0.02);
    }
    check(&desk, &format!("{BEREA_CROP} --axis y"), None, 0.05460);
    check(&desk, &format!("{BEREA_CROP} --axis z"), None, 0.05066);
}
