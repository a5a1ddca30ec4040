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

/// A matrix or a vector, as PETSc's binary format lists it: integers, and the values that follow them.
type Object = (Vec<i64>, Vec<f64>);

/// A channel of `cells` cells in a row, and its right-hand side.
/// A face and a cell alternate. With `stabilisation` on the cells' diagonal, no entry of the diagonal is zero.
fn channel(cells: i64, stabilisation: f64) -> [Object; 2] {
    let size = 2 * cells + 1;
    let (mut lengths, mut columns, mut values) = (Vec::new(), Vec::new(), Vec::new());
    for row in 0..size {
        let face = [(2, -1.0), (1, 1.0), (0, 3.0), (-1, -1.0), (-2, -1.0)];
        let cell = [(-1, 1.0), (0, stabilisation), (1, -1.0)];
        let entries = if row % 2 == 0 { &face[..] } else { &cell[..] };
        let inside: Vec<_> = entries.iter().filter(|(step, _)| (0..size).contains(&(row + step))).collect();
        lengths.push(inside.len() as i64);
        columns.extend(inside.iter().map(|(step, _)| row + step));
        values.extend(inside.iter().map(|(_, value)| value));
    }
    let header = vec![1_211_216, size, size, values.len() as i64];
    let rhs = (0..size).map(|row| f64::from(row == 0)).collect();
    [([header, lengths, columns].concat(), values), (vec![1_211_214, size], rhs)]
}

fn encoded(objects: &[Object], index_bytes: usize) -> Vec<u8> {
    let mut bytes = Vec::new();
    for (integers, values) in objects {
        integers.iter().for_each(|integer| bytes.extend(&integer.to_be_bytes()[8 - index_bytes..]));
        values.iter().for_each(|value| bytes.extend(value.to_be_bytes()));
    }
    bytes
}

#[test]
fn a_users_matrix_is_raced_against_peers_that_get_its_pressures() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("plain"), encoded(&channel(40, 0.0), 4)).unwrap();
    fs::write(folder.path().join("stabilised"), encoded(&channel(40, -0.1)[..1], 8)).unwrap();
    fs::write(folder.path().join("stabilised.info"), "-pc_type unheard_of\n").unwrap();
    bench(folder.path(), "--matrix plain --repeats 1 --time-limit 60").success().says("40 of them pressures");
    let result = &results(folder.path())[0];
    assert!(result["has_own_rhs"] == true && result["is_symmetric"] == true && result["flow"].is_null(), "{result}");
    let [ours, direct, ..] = &result["solvers"].as_array().unwrap()[..] else { panic!("{result}") };
    assert!(ours["solver"] == "auto" && ours["speedup"].is_number() && direct["solver"] == "mumps_ldlt", "{result}");

    let arguments = "--matrix stabilised --repeats 1 --solvers auto,simple_hmis,mass_hmis";
    bench(folder.path(), arguments).success().says("a random force stands in");
    assert_eq!(results(folder.path())[0]["pressures"], 40);
    for solver in results(folder.path())[0]["solvers"].as_array().unwrap() {
        assert!(solver["status"] == "converged" && solver["residual"].as_f64().unwrap() <= 1e-8, "{solver}");
    }
}

#[test]
fn a_bad_matrix_file_is_refused_with_its_cause() {
    let folder = tempfile::tempdir().unwrap();
    let changed = |change: fn(&mut [Object; 2])| {
        let mut objects = channel(4, 0.0);
        change(&mut objects);
        encoded(&objects, 4)
    };
    let files = [
        (Vec::new(), "no matrix in PETSc's binary format"),
        (changed(|objects| objects.reverse()), "starts with a vector"),
        (changed(|_| {})[..100].to_vec(), "cut short"),
        (changed(|[matrix, _]| matrix.0[2] = 8), "9 rows and 8 columns"),
        (changed(|[matrix, _]| matrix.0[1..3].fill(2_000_000_000)), "cut short"),
        (changed(|[matrix, _]| matrix.0[3] = -1), "dense"),
        (changed(|[matrix, _]| matrix.0[4] = -1), "do not add up"),
        (changed(|[matrix, _]| matrix.0[13] = 9), "row 0 repeats a column, or has one outside"),
        (changed(|[matrix, _]| matrix.1[3] = f64::NAN), "matrix holds NaN"),
        (changed(|[_, rhs]| rhs.0[1] = 7), "right-hand side has 7 entries"),
        (changed(|_| {}), "block size 2"),
    ];
    fs::write(folder.path().join("10.info"), "-matload_block_size 2").unwrap();
    files
        .iter()
        .zip(0..)
        .for_each(|((bytes, _), name): (_, u8)| fs::write(folder.path().join(name.to_string()), bytes).unwrap());
    let names: String = (0..=files.len()).map(|name| format!(" {name}")).collect();
    let outcome = bench(folder.path(), &format!("--matrix{names}"));
    for (name, cause) in files.iter().map(|file| file.1).chain(["not a file"]).enumerate() {
        let says = |line: &str| line.contains(&format!("cannot read {name}:")) && line.contains(cause);
        outcome.require(outcome.code == Some(2) && outcome.text.lines().any(says), cause);
    }
}
