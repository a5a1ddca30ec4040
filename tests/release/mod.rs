//! What version 0.1.0 released keeps working. The files beside this one list it; a later release only adds to them.

mod rust;

use crate::hosts::kit::{Outcome, PREFIX, ROOT, finish, host, launch, run};
use serde_json::Value;
use std::{fs, path::Path, process::Command};
use tempfile::TempDir;

const PLMM: &str = env!("CARGO_BIN_EXE_plmm");

/// A scratch folder with the released image and checkpoint.
fn samples() -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    for name in ["disks.png", "checkpoint.plmm"] {
        fs::copy(Path::new(ROOT).join("tests/release").join(name), folder.path().join(name)).unwrap();
    }
    folder
}

fn plmm(folder: &TempDir, words: &str) -> Outcome {
    finish(&mut launch(folder.path(), PLMM, 1, words))
}

fn report(folder: &TempDir, words: &str) -> Value {
    let outcome = plmm(folder, &format!("{words} --json"));
    let report = serde_json::Deserializer::from_str(&outcome.text).into_iter().next().and_then(Result::ok);
    outcome.require(report.is_some(), "a report");
    report.unwrap()
}

#[test]
fn the_library_exports_every_symbol() {
    let table = finish(Command::new("nm").args(["-D", "--defined-only"]).arg(PREFIX.join("lib/libplmm.so"))).success();
    include_str!("symbols.txt").lines().for_each(|symbol| table.says(&format!(" T {symbol}\n")));
}

#[test]
fn c_and_fortran_declare_them_as_before() {
    for source in ["tests/release/declarations.c", "tests/release/declarations.F90"] {
        run(host(&[source]), 1, "").success();
    }
}

#[test]
fn petsc_lists_every_option() {
    let help = plmm(&samples(), "permeability disks.png --pore 255 -- -help").success();
    include_str!("options.txt").lines().for_each(|option| help.says(&format!("{option} <")));
}

/// The parser checks each word before it comes to `--help`, so one run tries one value of every flag.
#[test]
fn each_subcommand_takes_its_flags_and_their_values() {
    let lines: Vec<Vec<_>> = include_str!("flags.txt").lines().skip(1).map(|line| line.split(' ').collect()).collect();
    let folder = samples();
    for flags in lines.chunk_by(|a, b| a[0] == b[0]) {
        for turn in 2..flags.iter().map(Vec::len).max().unwrap() {
            let mut words = vec![flags[0][0]];
            for flag in flags.iter().filter(|flag| turn == 2 || turn < flag.len()) {
                words.extend(Some(flag[1]).filter(|name| name.starts_with('-')));
                words.extend(flag.get(turn));
            }
            plmm(&folder, &format!("{} --help", words.join(" "))).success();
        }
    }
    for wrong in ["--axis w", "--axes x"] {
        assert_eq!(plmm(&folder, &format!("permeability {wrong} --help")).code, Some(2));
    }
}

/// Whether an object has the nested `keys`. In an array, any element may have them.
fn has(value: &Value, keys: &[&str]) -> bool {
    match (value, keys) {
        (_, []) => true,
        (Value::Array(elements), _) => elements.iter().any(|element| has(element, keys)),
        (_, [key, rest @ ..]) => value.get(key).is_some_and(|inner| has(inner, rest)),
    }
}

#[test]
fn each_report_has_its_keys() {
    for paragraph in include_str!("keys.txt").split("\n\n") {
        let (words, keys) = paragraph.split_once('\n').unwrap();
        let report = report(&samples(), words);
        for key in keys.split_whitespace() {
            assert!(has(&report, &key.split('.').collect::<Vec<_>>()), "`plmm {words}` has no {key} in {report:#}");
        }
    }
}

#[test]
fn a_checkpoint_of_format_1_resumes_to_the_released_answer() {
    /// What the release itself gives, from the checkpoint's four steps and four more.
    const DARCY_VELOCITY: f64 = 3.865_582_785e-5;
    let words = "flow disks.png --pore 255 --voxel-size 25um --viscosity 2e-5 --pressure-drop 0.05 \
        --transient --time-step 2.5e-4 --end-time 2e-3 --out . --resume";
    let result = &report(&samples(), words)["results"][0];
    assert_eq!(result["time_steps"], 8);
    assert!((result["darcy_velocity"].as_f64().unwrap() / DARCY_VELOCITY - 1.0).abs() < 1e-6, "{result}");
}
