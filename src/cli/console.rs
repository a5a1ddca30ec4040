//! What the user sees. Only the first rank speaks.

use super::{caller::Caller, progress::Progress};
use crate::{
    Error, Result,
    permeability::{Pattern, Permeability},
    world::World,
};
use std::{
    cell::RefCell,
    fmt::Display,
    fs::File,
    io::{self, Write, stderr, stdout},
    os::fd::AsFd,
    rc::Rc,
    sync::OnceLock,
};

/// The real standard output, once it is kept for the JSON.
static KEPT_STDOUT: OnceLock<File> = OnceLock::new();

/// Sends all that is printed from now on to standard error, but for [`Console::print_json`]. PETSc's monitors and
/// views, and the packages that it calls, print to standard output.
pub(super) fn keep_stdout_for_json() -> io::Result<()> {
    let kept = stdout().as_fd().try_clone_to_owned()?;
    KEPT_STDOUT.get_or_init(|| kept.into());
    // SAFETY: both descriptors are the process's own, and stay open.
    match unsafe { libc::dup2(libc::STDERR_FILENO, libc::STDOUT_FILENO) } {
        -1 => Err(io::Error::last_os_error()),
        _ => Ok(()),
    }
}

pub(super) struct Console {
    is_speaking: bool,
    /// With `--json`, standard output is the object's alone, and the text goes to standard error.
    is_json: bool,
    warnings: RefCell<Vec<String>>,
    pub caller: Option<Rc<dyn Caller>>,
}

impl Console {
    /// PETSc must have started, if it is to.
    pub fn new(is_json: bool) -> Self {
        Self { is_speaking: World.rank() == 0, ..Self::alone(is_json) }
    }

    /// For a process that runs without MPI.
    pub fn alone(is_json: bool) -> Self {
        Self { is_speaking: true, is_json, warnings: RefCell::default(), caller: None }
    }

    /// For work whose remarks nobody is to see.
    pub fn silent() -> Self {
        Self { is_speaking: false, ..Self::alone(false) }
    }

    /// Prints nothing, and gives the report and the progress to `caller`.
    pub fn of(caller: Rc<dyn Caller>) -> Self {
        Self { caller: Some(caller), ..Self::silent() }
    }

    pub fn say(&self, text: impl Display) {
        // A closed pipe is no reason to lose the files.
        let _ = match (self.is_speaking, self.is_json) {
            (false, _) => Ok(()),
            (_, true) => writeln!(stderr(), "{}", printable(text)),
            (_, false) => writeln!(stdout(), "{}", printable(text)),
        };
    }

    /// Prints the report, if `--json` asks for it.
    pub fn print_json(&self, report: &serde_json::Value) -> Result<()> {
        self.caller.iter().for_each(|caller| caller.take_report(report));
        let printed = match KEPT_STDOUT.get() {
            _ if !(self.is_json && self.is_speaking) => Ok(()),
            Some(mut kept) => kept.write_all(format!("{report:#}\n").as_bytes()),
            None => writeln!(stdout(), "{report:#}"),
        };
        printed.map_err(|error| Error::Host(format!("cannot print the report: {error}")))
    }

    /// A line of the two-column report.
    pub fn item(&self, name: &str, text: impl Display) {
        self.say(format_args!("{name:<14}{text}"));
    }

    /// The line for the estimated relative error of a coarse answer.
    pub fn coarse_error(&self, error: Option<f64>) {
        let estimate = error.map(|error| format!("estimated at {}%", figures(100.0 * error, 2)));
        self.item("coarse error", estimate.as_deref().unwrap_or("unknown, since its check did not converge"));
    }

    /// Says it on standard error, and keeps it for the report.
    pub fn warn(&self, text: impl Display) {
        if self.is_speaking {
            let _ = writeln!(stderr(), "warning: {}", printable(&text));
        }
        self.warnings.borrow_mut().push(text.to_string());
    }

    pub fn warnings(&self) -> Vec<String> {
        self.warnings.borrow().clone()
    }

    /// Shows work under way, until it is dropped.
    pub fn progress(&self, task: impl Display) -> Progress {
        Progress::new(task.to_string(), self.is_speaking, self.caller.clone())
    }
}

pub(super) fn fail(error: &Error) {
    let _ = writeln!(stderr(), "error: {}", printable(error));
}

/// Text from files' names and headers must not steer the terminal.
fn printable(text: impl Display) -> String {
    text.to_string().replace(|letter: char| letter.is_control() && letter != '\n', "?")
}

/// A value to `figures` significant figures.
pub(super) fn figures(value: f64, figures: usize) -> String {
    match value.abs() {
        0.0 => "0".into(),
        1e-3..1e6 => format!("{value:.*}", (figures as f64 - 1.0 - value.abs().log10().floor()).max(0.0) as usize),
        _ => format!("{value:.*e}", figures - 1),
    }
}

impl Console {
    /// Says how much flows through a sample of some `dimensions`, how far it winds and how wide its throats are.
    pub fn describe_flow(&self, rate: Option<f64>, pattern: &Pattern, dimensions: usize) {
        let unit = if dimensions == 2 { "m³/s for each metre of depth" } else { "m³/s" };
        rate.inspect(|&rate| self.item("flow rate", format_args!("{} {unit}", figures(rate, 4))));
        pattern.tortuosity.inspect(|&value| self.item("tortuosity", figures(value, 4)));
        pattern.throats_text().inspect(|text| self.item("throats", text));
    }
}

impl Display for Permeability {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let units =
            [(self.permeability_voxel2, "voxel²"), (self.permeability_m2, "m²"), (self.permeability_millidarcy, "mD")];
        let known = units.iter().filter_map(|(value, unit)| Some(format!("{} {unit}", figures((*value)?, 5))));
        formatter.pad(&known.reduce(|all, next| format!("{all} = {next}")).unwrap_or("none".into()))
    }
}

pub(super) fn bytes_text(bytes: f64) -> String {
    let (unit, size) = [("TB", 1e12), ("GB", 1e9)].into_iter().find(|&(_, size)| bytes >= size).unwrap_or(("MB", 1e6));
    format!("{} {unit}", figures(bytes / size, 3))
}
