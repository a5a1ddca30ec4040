//! `plmm flow --transient`: stepped pressures, snapshots and checkpoints.

use super::{
    Desk,
    flow::{FLUID, assert_all_near, column, disks},
    ranks::on_ranks,
};
use std::{collections::BTreeMap, f64::consts::PI, fs, path::PathBuf};

/// The name and the bytes of each file in a folder.
fn contents(folder: PathBuf) -> BTreeMap<PathBuf, Vec<u8>> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.map(|path| (path.clone(), fs::read(path).unwrap())).collect()
}

#[test]
fn a_channel_follows_its_stepped_pressure_as_theory_says() {
    let desk = Desk::new();
    let words = format!("flow {} --voxel-size 25um --json --transient", desk.image([3, 40, 1], |_, _, _| true));
    let (height, length, viscosity, diffusivity) = (1e-3, 75e-6, 1e-3, 1e-6);
    // The mean velocity, `time` after a unit pressure drop was switched on.
    let response = |time: f64| {
        let mode = |n: f64| 96.0 / (n * PI).powi(4) * (-(n * PI / height).powi(2) * diffusivity * time).exp();
        (1.0 - (1..50).step_by(2).map(|n| mode(n.into())).sum::<f64>()) * height * height / (12.0 * viscosity * length)
    };
    let stepped = "--pressure-drop 1e-3,3e-3 --end-time 0.3 --hold-time 0.2 --time-tolerance 1e-4";
    let report = desk.run(&format!("{words} {stepped} --snapshot-interval 0.1 --out out")).json();
    assert_all_near(&column(&report, "time"), &[0.2, 0.3], 1e-12);
    let exact = [1e-3 * response(0.2), 1e-3 * response(0.3) + 2e-3 * response(0.1)];
    assert_all_near(&column(&report, "darcy_velocity"), &exact, 0.005);
    let files = report["files"].as_array().unwrap().iter().filter_map(|name| name.as_str()?.strip_suffix(".vti"));
    let mut files: Vec<_> = files.collect();
    files.sort_unstable();
    assert_eq!(files, ["fields_p1", "fields_p2", "fields_t00001", "fields_t00002", "fields_t00003"]);
    let steps = fs::read_to_string(desk.path("out/history.csv")).unwrap().lines().count() - 1;
    assert_eq!(steps as f64, column(&report, "time_steps").iter().sum::<f64>());

    let lowered = desk.run(&format!("{words} --start-from 3e-3 --pressure-drop 1e-3 --end-time 0.1 --time-step 2e-3"));
    assert_all_near(&column(&lowered.json(), "darcy_velocity"), &[3e-3 * response(1e3) - 2e-3 * response(0.1)], 0.005);
}

#[test]
fn steps_are_solved_to_a_share_of_their_own_error_unless_rtol_is_given() {
    let desk = Desk::new();
    desk.run("generate disks --shape 48x32 --radius 5 --seed 2 --out disks.png");
    let words = format!("flow disks.png {FLUID} --json --transient --pressure-drop 1,3 --end-time 0.02");
    let truth = column(&desk.run(&format!("{words} --time-step 5e-5")).json(), "reynolds");
    for stepping in ["", "--cfl 1", "--time-step 5e-4"] {
        let [quick, exact] = ["", "--rtol 1e-9"].map(|rtol| desk.run(&format!("{words} {stepping} {rtol}")).json());
        assert!(column(&exact, "residual").iter().all(|&residual| residual <= 1e-9));
        let newton = |report| column(report, "newton_iterations").iter().sum::<f64>();
        assert!(newton(&quick) < 0.6 * newton(&exact), "{quick} {exact}");
        let error = |report| column(report, "reynolds").iter().zip(&truth).map(|(a, b)| (a / b - 1.0).abs()).sum();
        let errors: [f64; 2] = [error(&quick), error(&exact)];
        assert!(errors[0] < 1.1 * errors[1] && errors[1] < 0.01, "{errors:?} with {stepping:?}");
    }
}

#[test]
fn every_type_takes_the_steps_of_the_default_to_its_answer() {
    let desk = Desk::new();
    desk.run("generate disks --shape 60x36 --radius 5 --seed 11 --out disks.png");
    let words = format!("flow disks.png {FLUID} --json --transient --pressure-drop 0.3 --end-time 0.02");
    let default = desk.run(&words).json();
    let types = ["pores", "boxes", "multigrid", "gplmm", "gpnm", "aplmm_s", "aplmm_ns", "apnm_s", "apnm_ns"];
    let options = ["-- -pc_plmm_type gplmm", "-- -pc_plmm_reuse_factors false"].map(String::from);
    for choice in types.map(|kind| format!("--pc {kind}")).into_iter().chain(options) {
        let report = desk.run(&format!("{words} {choice}")).json();
        assert_all_near(&column(&report, "reynolds"), &column(&default, "reynolds"), 0.005);
        assert!(column(&report, "time_steps")[0] <= 1.3 * column(&default, "time_steps")[0], "{choice}: {report}");
    }
}

#[test]
fn a_killed_run_resumes_on_other_ranks_to_the_same_answer() {
    let desk = Desk::new();
    let words = format!("{} --transient --pressure-drop 0.03,0.08 --end-time 0.6", disks(&desk));
    let whole = desk.run(&words).json();
    let words = format!("{words} --out out --checkpoint-steps 4");
    // The wait ends at the first checkpoint, or when the run has gone.
    let wait = "while [ ! -e out/checkpoint.plmm ] && kill -0 $!; do sleep 0.01; done";
    desk.shell(&format!("plmm {words} & {wait}; kill -9 $!; wait $!")).expect(137);
    assert!(!desk.path("out/results.json").exists());
    desk.shell(&format!("plmm {words}")).expect(2).says("--resume");

    let resumed = on_ranks(&desk, 3, &format!("{words} --resume")).expect(0).says("resumed").json();
    assert_all_near(&column(&resumed, "reynolds"), &column(&whole, "reynolds"), 1e-3);
    // The checkpoint that three ranks wrote at the end holds all that one needs to report again.
    assert_eq!(desk.run(&format!("{words} --resume")).json()["results"], resumed["results"]);
}

#[test]
fn a_faulty_checkpoint_is_refused_by_name_and_nothing_is_lost() {
    let desk = Desk::new();
    desk.run("generate disks --shape 30x20 --radius 4 --out disks.png");
    desk.run("generate disks --shape 30x20 --radius 4 --seed 2 --out other.png");
    let words =
        format!("flow disks.png {FLUID} --pressure-drop 0.01 --transient --end-time 1e-3 --time-step 5e-4 --out out");
    let refuse = |words: &str, cause: &str| {
        let before = contents(desk.path("out"));
        desk.shell(&format!("plmm {words} --resume")).expect(2).says("out/checkpoint.plmm").says(cause);
        assert!(contents(desk.path("out")) == before);
    };
    fs::create_dir(desk.path("out")).unwrap();
    refuse(&words, "cannot be read");
    desk.run(&words);
    refuse(&words.replace("2e-5", "3e-5"), "--viscosity");
    refuse(&words.replace("0.01", "0.02"), "--pressure-drop");
    refuse(&format!("{words} --inlet total"), "--inlet");
    refuse(&words.replace("disks.png", "other.png"), "pore space");
    refuse(&words.replace("1e-3", "1e-4"), "--end-time");

    let path = desk.path("out/checkpoint.plmm");
    let sound = fs::read(&path).unwrap();
    let flipped = |at: usize| sound.iter().enumerate().map(|(k, byte)| byte ^ u8::from(k == at)).collect::<Vec<_>>();
    let (half, last) = (sound.len() / 2, sound.len() - 1);
    for (bytes, cause) in [
        (Vec::new(), "truncated"),
        (sound[..half].to_vec(), "truncated"),
        (sound[..last].to_vec(), "truncated"),
        (flipped(0), "not written by plmm"),
        (flipped(9), "version"),
        (flipped(23), "truncated"),
        (flipped(60), "damaged"),
        (flipped(last), "checksum"),
    ] {
        fs::write(&path, bytes).unwrap();
        refuse(&words, cause);
    }
    fs::write(&path, sound).unwrap();
    let longer = desk.run(&format!("{} --resume --json", words.replace("1e-3", "2e-3"))).json();
    assert_eq!(column(&longer, "time_steps"), [4.0]);
}

#[test]
fn the_released_checkpoint_resumes_in_blocks_and_is_written_back_in_its_order() {
    let desk = Desk::new();
    let restore = || desk.shell(&format!("cp '{}'/tests/release/*.p[nl]* .", env!("CARGO_MANIFEST_DIR"))).expect(0);
    let words = |end: f64| {
        let flow = "flow disks.png --pore 255 --voxel-size 25um --viscosity 2e-5 --pressure-drop 0.05";
        format!("{flow} --transient --time-step 2.5e-4 --end-time {end} --out . --resume --json")
    };
    let [alone, shared] = [1, 5].map(|ranks| {
        restore();
        on_ranks(&desk, ranks, &words(1.5e-3)).expect(0);
        column(&desk.run(&words(2e-3)).json(), "darcy_velocity")
    });
    assert_all_near(&shared, &alone, 1e-6);
}
