//! Runs each step in a process of its own, so that none inherits another's memory, and none can bring the rest down.
//!
//! A child is this command with the same arguments. It finds its task in the environment, and answers in a file.

use super::{arguments::BenchCase, system::Assembled};
use crate::{Error, Result, output::write_whole};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use std::{
    env, fs, io,
    path::{Path, PathBuf},
    process::{Command, ExitStatus, Stdio},
};

const VARIABLE: &str = "PLMM_BENCH_TASK";
const ANSWER_FILE: &str = "answer.json";

#[derive(Serialize, Deserialize)]
pub(super) struct Task {
    pub problem: BenchCase,
    pub folder: PathBuf,
    pub system: Assembled,
    /// `None` to prepare the system, of which nothing is known until then.
    pub attempt: Option<Attempt>,
}

/// One run of a solver.
#[derive(Serialize, Deserialize)]
pub(super) struct Attempt {
    pub solver: String,
    /// Its PETSc options.
    pub words: Vec<String>,
    pub time_limit: f64,
}

impl Task {
    /// The task of this process, if it is a child.
    pub fn given() -> Option<Self> {
        serde_json::from_str(&env::var(VARIABLE).ok()?).ok()
    }

    /// The child's answer, or else how it ended.
    pub fn run<T: DeserializeOwned>(&self, threads: usize) -> Result<std::result::Result<T, ExitStatus>> {
        let file = self.folder.join(ANSWER_FILE);
        let run = || {
            let mut command = Command::new(env::current_exe()?);
            command.args(env::args_os().skip(1)).env(VARIABLE, serde_json::to_string(self)?);
            command
                .envs(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"].map(|n| (n, threads.to_string())));
            // What PETSc's options print must not mix with the report.
            let status = command.stdin(Stdio::null()).stdout(io::stderr()).status()?;
            let Ok(answer) = fs::read(&file) else { return Ok(Err(status)) };
            fs::remove_file(&file)?;
            Ok(Ok(serde_json::from_slice(&answer)?))
        };
        run().map_err(|error: io::Error| Error::Host(format!("cannot run a step of the benchmark: {error}")))
    }
}

pub(super) fn answer(folder: &Path, answer: &impl Serialize) -> Result<()> {
    write_whole(&folder.join(ANSWER_FILE), |file| Ok(serde_json::to_writer(file, answer)?))
}
