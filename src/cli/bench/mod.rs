//! `plmm bench`: every preconditioner and every peer on the same matrix.

mod assemble;
mod process;
mod report;
mod solve;
mod solvers;

use super::{
    arguments::{Axis, ImageArguments, count, fraction, positive},
    console::{self, Console},
    job::{self, status},
};
use crate::{Error, Result, output::write_whole};
use assemble::Assembled;
use process::Task;
use report::{Comparison, Entry};
use serde::{Deserialize, Serialize};
use serde_json::json;
use solve::{Run, Status};
use solvers::Solver;
use std::{
    env, fmt, fs,
    io::Write,
    path::{Path, PathBuf},
    process::ExitCode,
};

/// Raised when a key changes its meaning or goes.
const FORMAT_VERSION: u32 = 1;
const PAPER_CASES: [&str; 5] = ["disks", "polydisks", "micromodel", "grains", "gyroid"];
const STUDY_REYNOLDS: [f64; 5] = [1.0, 5.0, 10.0, 20.0, 40.0];

const EXAMPLES: &str = "\
Times are medians, include the whole set-up, and leave out assembling and loading the matrix.

Examples:
  plmm bench disks spheres --solvers auto,peers
  plmm bench rock.tif --pore 0 --crop 0:128,0:128,0:128 --flow stokes,steady --out bench
  plmm bench --study --out study";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    /// Images, kinds of `plmm generate`, or disks-large, micromodel-large, spheres-large [default: disks spheres]
    #[arg(value_name = "CASE")]
    cases: Vec<String>,
    /// Which linear systems [default: stokes; steady with --reynolds]
    #[arg(long, value_enum, ignore_case = true, value_delimiter = ',')]
    flow: Vec<Flow>,
    /// [default: 15 for steady, 40 for transient]
    #[arg(long, value_name = "RE[,RE..]", value_delimiter = ',', allow_hyphen_values = true, value_parser = positive)]
    reynolds: Vec<f64>,
    #[arg(long, alias = "pc", value_name = "NAME[,NAME..]", value_delimiter = ',', value_parser = Solver::named)]
    #[arg(help = format!("Any of {} [default: all]", Solver::choices()))]
    solvers: Vec<::std::vec::Vec<Solver>>,
    /// The paper's study: unless told otherwise, its five domains, steady, from Re 1 to 40, with every type and bamg
    #[arg(long)]
    study: bool,
    /// Runs of each solver
    #[arg(long, value_name = "N", default_value_t = 3, allow_negative_numbers = true, value_parser = count)]
    repeats: usize,
    /// The cap on each run
    #[arg(long, value_name = "SECONDS", default_value_t = 120.0, allow_hyphen_values = true, value_parser = positive)]
    time_limit: f64,
    /// The cap on each run [default: most of the free memory]
    #[arg(long, value_name = "GB", allow_hyphen_values = true, value_parser = positive)]
    memory_limit: Option<f64>,
    /// The true relative residual to reach
    #[arg(long, value_name = "TOL", default_value = "1e-9", allow_hyphen_values = true, value_parser = fraction)]
    rtol: f64,
    /// Threads for PLMM, and for the peers' BLAS
    #[arg(long, value_name = "N", default_value_t = 1, allow_negative_numbers = true, value_parser = count)]
    threads: usize,
    /// The direction of flow
    #[arg(long, value_enum, ignore_case = true, default_value_t)]
    axis: Axis,
    /// Print one JSON object on standard output
    #[arg(long)]
    json: bool,
    /// Write the table, the JSON and the plots to this folder
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Options for PETSc, which every solver gets after its own
    #[arg(last = true, value_name = "PETSC_OPTIONS")]
    petsc: Vec<String>,
    #[command(flatten)]
    image: ImageArguments,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Flow {
    /// Creeping flow
    Stokes,
    /// The Newton matrix about the Stokes flow, scaled to the Reynolds number
    Steady,
    /// That matrix with the mass term of a time step at a CFL number of 1
    Transient,
}

/// One linear system.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Problem {
    case: String,
    flow: Flow,
    reynolds: f64,
}

impl Problem {
    /// Its name without the Reynolds number.
    fn family(&self) -> String {
        let case = Path::new(&self.case).file_name().map_or(self.case.as_str().into(), |name| name.to_string_lossy());
        format!("{case}, {}", ["Stokes", "Jacobian", "time step"][self.flow as usize])
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let at = if self.flow == Flow::Stokes { String::new() } else { format!(" at Re {}", self.reynolds) };
        write!(formatter, "{}{at}", self.family())
    }
}

impl Arguments {
    pub fn run(&self) -> ExitCode {
        let Some(Task { problem, folder, solver }) = Task::given() else {
            return self.lead().unwrap_or_else(|error| job::before_start(status(&error), || console::fail(&error)));
        };
        let Some((name, words)) = solver else {
            return job::run(&[], || process::answer(&folder, &assemble::assemble(self, &problem, &folder)?));
        };
        job::run(&words, || {
            let solver = Solver::named(&name).map_err(Error::Internal)?[0];
            process::answer(&folder, &solve::solve(self, solver, problem.flow, &folder))
        })
    }

    /// Runs every step, and rewrites the reports after each system, so that an interrupted run loses only the last.
    fn lead(&self) -> Result<ExitCode> {
        let (problems, console) = (self.problems()?, Console::alone(self.json));
        let scratch = tempfile::Builder::new().prefix("plmm-bench-").tempdir();
        let scratch = scratch.map_err(|error| Error::Input(format!("cannot make a folder in TMPDIR: {error}")))?;
        if let Some(out) = &self.out {
            let probe = fs::create_dir_all(out).and_then(|()| tempfile::tempfile_in(out));
            probe.map_err(|error| Error::Input(format!("cannot write to {}: {error}", out.display())))?;
        }
        let (mut comparisons, mut exit) = (Vec::new(), ExitCode::SUCCESS);
        for problem in problems {
            let mut task = Task { problem, folder: scratch.path().into(), solver: None };
            match task.run(self.threads)? {
                Ok(system) => comparisons.push(self.compare(&mut task, system, &console)?),
                Err(ending) => {
                    // A child that exits has given its own reason.
                    console.warn(format_args!("{} is left out: its assembly ended with {ending}", task.problem));
                    exit = ExitCode::from(ending.code().and_then(|code| u8::try_from(code).ok()).unwrap_or(1).max(1));
                    continue;
                }
            }
            comparisons.last().into_iter().for_each(|comparison| console.say(comparison));
            self.out.iter().try_for_each(|out| self.write(out, &comparisons, &console))?;
        }
        let sweeps = report::sweep_tables(&comparisons);
        if !sweeps.is_empty() {
            console.say(sweeps.trim_end());
        }
        if self.json {
            let printed = writeln!(std::io::stdout(), "{:#}", self.report(&comparisons, &console));
            printed.map_err(|error| Error::Host(format!("cannot print the report: {error}")))?;
        }
        Ok(exit)
    }

    fn problems(&self) -> Result<Vec<Problem>> {
        if ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE"].iter().any(|name| env::var_os(name).is_some()) {
            return Err(Error::Input("the benchmark starts its own processes: run it without mpirun".into()));
        }
        let usual: &[_] = if self.study { &PAPER_CASES } else { &["disks", "spheres"] };
        let cases =
            if self.cases.is_empty() { usual.iter().map(|&case| case.into()).collect() } else { self.cases.clone() };
        if let Some(case) = cases.iter().find(|case| assemble::recipe(case).is_none() && !Path::new(case).exists()) {
            return Err(Error::Input(format!("{case} is neither a file nor a generated case: see plmm bench --help")));
        }
        let usual = [if self.study || !self.reynolds.is_empty() { Flow::Steady } else { Flow::Stokes }];
        let flows = if self.flow.is_empty() { &usual } else { &self.flow[..] };
        let reynolds = |flow| match flow {
            Flow::Stokes => &[0.0],
            _ if !self.reynolds.is_empty() => &self.reynolds[..],
            _ if self.study => &STUDY_REYNOLDS,
            Flow::Steady => &[15.0],
            Flow::Transient => &[40.0],
        };
        let systems = flows.iter().flat_map(|&flow| reynolds(flow).iter().map(move |&reynolds| (flow, reynolds)));
        let problems = cases
            .iter()
            .flat_map(|case| systems.clone().map(|(flow, reynolds)| Problem { case: case.clone(), flow, reynolds }));
        Ok(problems.collect())
    }

    /// The solvers take turns, so that a slow spell of the machine falls on all alike.
    fn compare(&self, task: &mut Task, system: Assembled, console: &Console) -> Result<Comparison> {
        let is_chosen = |solver: &Solver| match self.solvers.is_empty() {
            true => !self.study || !solver.is_peer() || solver.name() == "bamg",
            false => self.solvers.iter().any(|group| group.contains(solver)),
        };
        let fits = |solver: &Solver| task.problem.flow == Flow::Stokes || !solver.needs_symmetry();
        let dimensions = if system.shape[2] == 1 { 2 } else { 3 };
        let start = |solver: Solver| {
            (solver, [solver.words(dimensions, self.threads), self.petsc.clone()].concat(), Vec::new())
        };
        let mut solvers: Vec<(_, _, Vec<Run>)> = Solver::all().filter(is_chosen).filter(fits).map(start).collect();

        let (progress, count) = (console.progress(task.problem.to_string()), solvers.len());
        for turn in 0..self.repeats.saturating_mul(count) {
            let (solver, words, runs) = &mut solvers[turn % count];
            if runs.iter().all(|run| run.status == Status::Converged) {
                progress.set(turn as f64 / count as f64 / self.repeats as f64, solver.name());
                task.solver = Some((solver.name(), words.clone()));
                let crash = |ending| Run::failed(Status::Failed, format!("the process ended with {ending}"));
                runs.push(task.run(self.threads)?.unwrap_or_else(crash));
            }
        }
        let entries = solvers.iter().map(|(solver, words, runs)| Entry::new(*solver, words, runs)).collect();
        Ok(Comparison::new(task.problem.clone(), system, entries, self.time_limit))
    }

    fn report(&self, comparisons: &[Comparison], console: &Console) -> serde_json::Value {
        let processors = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
        let processor = processors.lines().find_map(|line| line.strip_prefix("model name")?.split_once(": "));
        // MUMPS's speed depends on it.
        let libraries = fs::read_to_string("/proc/self/maps").unwrap_or_default();
        let blas = libraries.split_whitespace().find(|word| word.contains("blas") || word.contains("libmkl"));
        let words: Vec<_> = env::args_os().skip(1).map(|word| word.to_string_lossy().into_owned()).collect();
        let petsc = [crate::petsc::sys::PETSC_VERSION_MAJOR, crate::petsc::sys::PETSC_VERSION_MINOR];
        json!({
            "version": env!("CARGO_PKG_VERSION"), "format_version": FORMAT_VERSION, "command": "bench",
            "inputs": {
                "arguments": words, "repeats": self.repeats, "threads": self.threads, "rtol": self.rtol,
                "time_limit": self.time_limit, "memory_limit_gb": self.memory_limit,
            },
            "processor": processor.map(|(_, name)| name), "blas": blas,
            "petsc": format!("{}.{}", petsc[0], petsc[1]),
            "results": comparisons, "warnings": console.warnings(),
        })
    }

    fn write(&self, out: &Path, comparisons: &[Comparison], console: &Console) -> Result<()> {
        let tables: String = comparisons.iter().map(|comparison| format!("{comparison}\n")).collect();
        write_whole(&out.join("bench.json"), |file| writeln!(file, "{:#}", self.report(comparisons, console)))?;
        write_whole(&out.join("bench.txt"), |file| write!(file, "{tables}{}", report::sweep_tables(comparisons)))?;
        let draw = |(name, plot): (String, crate::output::Plot)| {
            write_whole(&out.join(name), |file| file.write_all(plot.svg()?.as_bytes()))
        };
        report::plots(comparisons).into_iter().try_for_each(draw)
    }
}
