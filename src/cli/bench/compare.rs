//! Runs every solver on every system, and writes the reports.

use super::{
    arguments::{Arguments, BenchCase, Flow},
    assemble,
    import::import,
    process::{self, Attempt, Task},
    race::race,
    report::{self, Comparison},
    solve::Job,
    solvers::Solver,
};
use crate::{
    Error, Result,
    cli::{console::Console, job},
    output::{make_folder, write_whole},
};
use serde_json::json;
use std::{env, fs, io::Write, path::Path, process::ExitCode};

/// Raised when a key changes its meaning or goes.
const FORMAT_VERSION: u32 = 1;
const PAPER_CASES: [&str; 5] = ["disks", "polydisks", "micromodel", "grains", "gyroid"];
const STUDY_REYNOLDS: [f64; 5] = [1.0, 5.0, 10.0, 20.0, 40.0];

impl Arguments {
    pub fn run(&self) -> ExitCode {
        let Some(Task { problem, folder, system, attempt }) = Task::given() else {
            return self.lead().unwrap_or_else(|error| job::fail_before_start(&error));
        };
        let Some(Attempt { solver, words, time_limit }) = attempt else {
            let prepare = || match problem.flow {
                Some(flow) => assemble::assemble(self, &problem, flow, &folder),
                None => import(&problem.case, &folder),
            };
            return job::run(&[], false, || process::answer(&folder, &prepare()?));
        };
        job::run(&words, false, || {
            let solver = Solver::named(&solver).map_err(Error::Internal)?[0];
            let job = Job { arguments: self, solver, flow: problem.flow, system, time_limit, folder: &folder };
            process::answer(&folder, &job.run())
        })
    }

    /// Runs every step, and rewrites the reports after each system, so that an interrupted run loses only the last.
    fn lead(&self) -> Result<ExitCode> {
        let (problems, console) = (self.problems()?, Console::alone(self.json));
        let scratch = tempfile::Builder::new().prefix("plmm-bench-").tempdir();
        let scratch = scratch.map_err(|error| Error::Input(format!("cannot make a folder in TMPDIR: {error}")))?;
        if let Some(out) = &self.out {
            make_folder(out)?;
            let probe = tempfile::tempfile_in(out);
            probe.map_err(|error| Error::Input(format!("cannot write to {}: {error}", out.display())))?;
        }
        let (mut comparisons, mut exit) = (Vec::new(), ExitCode::SUCCESS);
        for problem in problems {
            let task = Task { problem, folder: scratch.path().into(), system: Default::default(), attempt: None };
            match task.run(self.threads)? {
                Ok(system) => comparisons.push(race(self, Task { system, ..task }, &console)?),
                Err(ending) => {
                    // A child that exits has given its own reason.
                    console.warn(format_args!("{} is left out: its preparation ended with {ending}", task.problem));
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
        console.print_json(&self.report(&comparisons, &console)).map(|()| exit)
    }

    fn problems(&self) -> Result<Vec<BenchCase>> {
        if ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE"].iter().any(|name| env::var_os(name).is_some()) {
            return Err(Error::Input("the benchmark starts its own processes: run it without mpirun".into()));
        }
        if !self.matrix.is_empty() {
            return Ok(self
                .matrix
                .iter()
                .map(|file| BenchCase { case: file.clone(), flow: None, reynolds: 0.0 })
                .collect());
        }
        let usual: &[_] = if self.study { &PAPER_CASES } else { &["disks", "spheres"] };
        let cases =
            if self.cases.is_empty() { usual.iter().map(|&case| case.into()).collect() } else { self.cases.clone() };
        if let Some(case) = cases.iter().find(|case| assemble::generator(case).is_none() && !Path::new(case).exists()) {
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
        let problems = cases.iter().flat_map(|case| {
            systems.clone().map(|(flow, reynolds)| BenchCase { case: case.clone(), flow: Some(flow), reynolds })
        });
        Ok(problems.collect())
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
                "arguments": words, "repeats": self.repeats(), "threads": self.threads, "rtol": self.rtol,
                "time_limit": self.time_limit(), "memory_limit_gb": self.memory_limit,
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
