//! The command, from images in to results out.

mod accuracy;
mod coarse;
mod cores;
mod data;
mod doubts;
mod fast_flow;
mod flow;
mod geometry;
mod inputs;
mod memory;
mod microporous;
mod outputs;
mod periodic;
mod python;
mod ranks;
mod resolution;
mod study;
mod transient;
mod walls;

use serde_json::Value;
use std::{fs, path::PathBuf, process::Command};

/// A scratch folder in which to run the command.
struct Desk(tempfile::TempDir);

struct Run {
    status: i32,
    stdout: String,
    stderr: String,
}

impl Desk {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// Writes a raw image, and returns the words that read it.
    fn image(&self, [nx, ny, nz]: [usize; 3], is_pore: impl Fn(usize, usize, usize) -> bool) -> String {
        let bytes: Vec<u8> =
            (0..nx * ny * nz).map(|at| is_pore(at % nx, at / nx % ny, at / (nx * ny)).into()).collect();
        fs::write(self.path("image.raw"), bytes).unwrap();
        format!("image.raw --shape {nx}x{ny}x{nz} --pore 1")
    }

    /// Writes a raw image of any values, and returns the words that read it but for which are pore.
    fn values(&self, [nx, ny, nz]: [usize; 3], value: impl Fn([usize; 3]) -> f64) -> String {
        let values = (0..nx * ny * nz).map(|at| value([at % nx, at / nx % ny, at / (nx * ny)]) as f32);
        fs::write(self.path("values.raw"), values.flat_map(f32::to_le_bytes).collect::<Vec<_>>()).unwrap();
        format!("values.raw --shape {nx}x{ny}x{nz} --dtype f32")
    }

    /// Runs a line of shell, in which `plmm` is the command.
    fn shell(&self, line: &str) -> Run {
        let binary = PathBuf::from(env!("CARGO_BIN_EXE_plmm"));
        let path = format!("{}:{}", binary.parent().unwrap().display(), std::env::var("PATH").unwrap());
        let mut command = Command::new("sh");
        command.args(["-c", line]).current_dir(self.0.path()).env("PATH", path);
        for name in [
            "ALLOW_RUN_AS_ROOT",
            "ALLOW_RUN_AS_ROOT_CONFIRM",
            "MCA_rmaps_base_oversubscribe",
            "MCA_mpi_yield_when_idle",
        ] {
            command.env(format!("OMPI_{name}"), "1");
        }
        let output = command.output().unwrap();
        let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Run { status: output.status.code().unwrap_or(-1), stdout, stderr }
    }

    fn run(&self, words: &str) -> Run {
        self.shell(&format!("plmm {words}")).expect(0)
    }

    /// The report of `plmm permeability`.
    fn solve(&self, words: &str) -> Value {
        self.run(&format!("permeability --json {words}")).json()
    }

    /// The first permeability, in voxel².
    fn permeability(&self, words: &str) -> f64 {
        number(&self.solve(words)["results"][0]["permeability_voxel2"])
    }
}

impl Run {
    #[track_caller]
    fn expect(self, status: i32) -> Self {
        assert_eq!(self.status, status, "{}{}", self.stdout, self.stderr);
        self
    }

    #[track_caller]
    fn says(self, words: &str) -> Self {
        assert!(
            self.stdout.contains(words) || self.stderr.contains(words),
            "no {words:?} in {}{}",
            self.stdout,
            self.stderr
        );
        self
    }

    fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap()
    }
}

#[track_caller]
fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

#[track_caller]
fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!((found / expected - 1.0).abs() <= tolerance, "{found} is not within {tolerance} of {expected}");
}

/// Whether `make validate` is running the checks that take minutes.
fn is_validating(what: &str) -> bool {
    std::env::var_os("PLMM_VALIDATE").is_some() || skip(what, "`make validate` runs it")
}

/// Says so past the test harness, which hides what passing tests print.
fn skip(what: &str, why: &str) -> bool {
    use std::io::Write;
    let _ = writeln!(std::io::stderr(), "skipped {what}: {why}");
    false
}
