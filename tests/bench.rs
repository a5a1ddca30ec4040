//! `plmm bench`. No test depends on how long anything takes.

use crate::hosts::kit::{Outcome, finish, launch};
use serde_json::Value;
use std::{fs, path::Path};

const SMALL: &str = "disks --shape 96x48 --repeats 1";

fn bench(folder: &Path, arguments: &str) -> Outcome {
    finish(&mut launch(folder, env!("CARGO_BIN_EXE_plmm"), 1, &format!("bench --out out {arguments}")))
}

fn results(folder: &Path) -> Vec<Value> {
    let report: Value = serde_json::from_slice(&fs::read(folder.join("out/bench.json")).unwrap()).unwrap();
    report["results"].as_array().unwrap().clone()
}

#[test]
fn types_and_peers_solve_the_same_systems() {
    let folder = tempfile::tempdir().unwrap();
    let arguments = format!("{SMALL} --flow stokes,transient --reynolds 5,10 --solvers auto,aplmm_s,gplmm,simple_ilu");
    let outcome = bench(folder.path(), &arguments).success();
    outcome.says("disks, time step: iterations (seconds)");
    let results = results(folder.path());
    assert_eq!(results.iter().map(|result| result["reynolds"].as_f64().unwrap()).collect::<Vec<_>>(), [0.0, 5.0, 10.0]);
    for result in &results {
        let [.., peer] = &result["solvers"].as_array().unwrap()[..] else { panic!("{result}") };
        assert_eq!(result["fastest_peer"], "simple_ilu");
        for solver in result["solvers"].as_array().unwrap() {
            let number = |key: &str| solver[key].as_f64().unwrap_or(f64::NAN);
            assert!(solver["status"] == "converged" && number("residual") <= 1e-9, "{solver}");
            assert!((number("speedup") * number("seconds") / peer["seconds"].as_f64().unwrap() - 1.0).abs() < 1e-12);
            assert_eq!(number("decomposition_seconds") > 0.0, solver["is_peer"] == false);
        }
    }
    let files = fs::read_dir(folder.path().join("out")).unwrap().map(|file| file.unwrap().path());
    assert_eq!(files.filter(|file| file.extension().unwrap() == "svg").count(), 5);
}

#[test]
fn a_solver_that_gives_no_answer_is_shown_so_and_gets_no_ratio() {
    for (arguments, status) in [
        ("--time-limit 1e-9", "timed_out"),
        ("--memory-limit 0.001", "out_of_memory"),
        ("-- -ksp_max_it 2", "not_converged"),
        ("-- -pc_type unheard_of", "failed"),
    ] {
        let folder = tempfile::tempdir().unwrap();
        bench(folder.path(), &format!("{SMALL} --solvers simple_ilu {arguments}"))
            .success()
            .says(&status.replace('_', " "));
        let solver = &results(folder.path())[0]["solvers"][0];
        assert!(solver["status"] == status && solver["speedup"].is_null(), "{solver}");
    }
}

#[test]
fn bad_cases_and_solvers_are_refused_by_name() {
    let folder = tempfile::tempdir().unwrap();
    for (arguments, cause) in [("rock.tif", "rock.tif"), ("--solvers mumsp", "mumps"), ("channel --axis y", "no path")]
    {
        let outcome = bench(folder.path(), arguments);
        outcome.require(outcome.code == Some(2) && outcome.text.contains(cause), cause);
    }
}
