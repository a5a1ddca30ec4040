//! The process that runs one solver once, on the system in a file.

use super::{
    arguments::{Arguments, Flow},
    process,
    solvers::Solver,
    system::{Assembled, MODIFIED_FILE, PRESSURES_FILE, STOKES_FILE, SYSTEM_FILE},
};
use crate::{
    Error, Result,
    cli::{
        console::{bytes_text, figures},
        memory,
    },
    flow::{Solution, solve_to_true_residual},
    linalg::gmres::RESTART,
    petsc::{
        self, Preconditioner,
        objects::{AijMatrix, BinaryFile, Ksp},
    },
};
use serde::{Deserialize, Serialize};
use std::{
    fs,
    path::Path,
    rc::Rc,
    sync::mpsc::{self, RecvTimeoutError},
    thread,
    time::{Duration, Instant},
};

/// So many that only the time limit stops a solver.
const MOST_ITERATIONS: usize = 1_000_000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Status {
    #[default]
    Converged,
    NotConverged,
    TimedOut,
    OutOfMemory,
    Failed,
}

/// One run, or the medians of several. What was not measured is `None`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Trial {
    pub status: Status,
    pub message: Option<String>,
    /// Set-up and solve, without loading the matrix.
    pub seconds: Option<f64>,
    pub cpu_seconds: Option<f64>,
    pub set_up_seconds: Option<f64>,
    pub decomposition_seconds: Option<f64>,
    pub smoother_seconds: Option<f64>,
    pub coarse_seconds: Option<f64>,
    pub solve_seconds: Option<f64>,
    pub iterations: Option<usize>,
    pub residual: Option<f64>,
    pub peak_memory_bytes: Option<u64>,
}

impl Trial {
    pub fn failed(status: Status, message: String) -> Self {
        Self { status, message: Some(message), ..Self::default() }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Job<'a> {
    pub arguments: &'a Arguments,
    pub solver: Solver,
    pub flow: Option<Flow>,
    pub system: Assembled,
    pub time_limit: f64,
    pub folder: &'a Path,
}

impl Job<'_> {
    pub fn run(self) -> Trial {
        measure(self).unwrap_or_else(|error| {
            let status = if matches!(error, Error::Memory(_)) { Status::OutOfMemory } else { Status::Failed };
            Trial::failed(status, error.to_string())
        })
    }
}

fn measure(Job { arguments, solver, flow, system, time_limit, folder }: Job) -> Result<Trial> {
    let mut file = BinaryFile::open(&folder.join(SYSTEM_FILE))?;
    let matrix = Rc::new(file.read_matrix()?);
    let rhs = file.read_vector(&matrix)?;
    petsc::register()?;
    let mut ksp = Ksp::gmres()?;
    ksp.set_restart(RESTART)?;
    ksp.set_matrix(&matrix)?;
    ksp.set_limits(arguments.rtol, MOST_ITERATIONS)?;
    ksp.set_from_options()?;
    // SAFETY: the handle is not used after the solver is dropped.
    let plmm = unsafe { Preconditioner::from_raw(ksp.pc()?) }?;
    if solver.is_peer() && system.pressures.is_some() {
        name_fields(&mut ksp, system.velocity_components, folder)?;
    } else if let Some(flow) = flow.filter(|_| !solver.is_peer()) {
        offer_matrices(plmm, &matrix, rhs.read(<[f64]>::len)?, flow, folder)?;
    }

    let _watch = watch(arguments, time_limit, folder);
    let (start, cpu_start) = (Instant::now(), cpu_seconds());
    ksp.set_up()?;
    let set_up_seconds = start.elapsed().as_secs_f64();
    let Solution { iterations, residual, .. } =
        solve_to_true_residual(&mut ksp, &matrix, &rhs, arguments.rtol, &mut |_, _| {})?;
    let seconds = start.elapsed().as_secs_f64();
    if !residual.is_finite() {
        return Err(Error::Numerical("the solution is not finite, as after a factorisation that broke down".into()));
    }
    let phases = plmm.summary().map(|summary| summary.seconds);
    let [decomposition_seconds, smoother_seconds, coarse_seconds] = [0, 1, 2].map(|phase| phases.map(|all| all[phase]));
    Ok(Trial {
        status: if residual <= arguments.rtol { Status::Converged } else { Status::NotConverged },
        message: None,
        seconds: Some(seconds),
        cpu_seconds: Some(cpu_seconds() - cpu_start),
        set_up_seconds: Some(set_up_seconds),
        decomposition_seconds,
        smoother_seconds,
        coarse_seconds,
        solve_seconds: Some(seconds - set_up_seconds),
        iterations: Some(iterations),
        residual: Some(residual),
        peak_memory_bytes: Some(memory::own_peak_bytes() as u64),
    })
}

/// Gives a field split the pressures that PLMM finds.
fn name_fields(ksp: &mut Ksp, components: usize, folder: &Path) -> Result<()> {
    let marks = fs::read(folder.join(PRESSURES_FILE));
    let marks = &marks.map_err(|error| Error::Host(format!("cannot read the pressures back: {error}")))?;
    let rows = |mark: u8| (0..marks.len()).filter(move |&row| marks[row] == mark);
    ksp.add_field(c"0", rows(0), components)?;
    ksp.add_field(c"1", rows(1), 1)
}

/// Does a host's part for the types that need more than the matrix.
fn offer_matrices(plmm: Preconditioner, matrix: &Rc<AijMatrix>, rows: usize, flow: Flow, folder: &Path) -> Result<()> {
    let kind = plmm.options()?.kind;
    if kind.is_stokes_based() && flow != Flow::Stokes {
        let stokes = BinaryFile::open(&folder.join(STOKES_FILE))?.read_matrix()?;
        // SAFETY: the preconditioner takes its own reference.
        unsafe { plmm.set_stokes_matrix(stokes.raw().cast()) }?;
    }
    if !kind.is_geometric() {
        return Ok(());
    }
    let [mut windy, mut calm] = [matrix, matrix].map(Rc::clone);
    if flow != Flow::Stokes {
        let mut file = BinaryFile::open(&folder.join(MODIFIED_FILE))?;
        (windy, calm) = (file.read_matrix()?.into(), file.read_matrix()?.into());
    }
    plmm.set_modified_jacobian(move |inertia_free, modified| {
        let source = |row| if inertia_free.binary_search(&row).is_ok() { &calm } else { &windy };
        (0..rows).try_for_each(|row| source(row).copy_row_to(row, modified.cast()))
    })
}

/// Ends the process, with its report written, if it passes a limit before the result is dropped.
fn watch(arguments: &Arguments, seconds: f64, folder: &Path) -> mpsc::Sender<()> {
    let (sender, finished) = mpsc::channel();
    let (start, folder) = (Instant::now(), folder.to_owned());
    // The default leaves room for what is allocated between two looks.
    let free = crate::memory::room(1.0).map_or(f64::INFINITY, |(bytes, _)| 0.9 * bytes + memory::own_peak_bytes());
    let bytes = arguments.memory_limit.map_or(free, |gigabytes| gigabytes * 1e9);
    thread::spawn(move || {
        loop {
            let peak = memory::own_peak_bytes();
            let passed = if peak > bytes {
                Some((Status::OutOfMemory, format!("over {}", bytes_text(bytes))))
            } else {
                (start.elapsed().as_secs_f64() > seconds)
                    .then(|| (Status::TimedOut, format!("over {} s", figures(seconds, 3))))
            };
            if let Some((status, message)) = passed {
                let run = Trial { peak_memory_bytes: Some(peak as u64), ..Trial::failed(status, message) };
                let status = i32::from(process::answer(&folder, &run).is_err());
                // SAFETY: ends the process with no clean-up, which the solver's thread could be in the way of.
                unsafe { libc::_exit(status) }
            }
            if finished.recv_timeout(Duration::from_millis(50)) != Err(RecvTimeoutError::Timeout) {
                return;
            }
        }
    });
    sender
}

fn cpu_seconds() -> f64 {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the call only fills the struct.
    unsafe { libc::clock_gettime(libc::CLOCK_PROCESS_CPUTIME_ID, &mut time) };
    time.tv_sec as f64 + 1e-9 * time.tv_nsec as f64
}
