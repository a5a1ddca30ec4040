//! The arguments of `plmm flow`.

use crate::{
    Error, Kind, Result,
    cli::arguments::{Axis, IMAGE_HELP, ImageArguments, OutputArguments, SolverArguments, count, fraction, positive},
    flow::Settings,
};
use serde::Serialize;
use serde_json::{Value, json};
use std::path::PathBuf;

const EXAMPLES: &str = "\
Examples:
  plmm flow disks.png --pore 255 --voxel-size 25um --density 1000 --viscosity 2e-5 --inlet total --pressure-drop 0.01,0.05
      steady flow at two pressures, and the Forchheimer coefficient; --coarse is quicker, and within about 2%
  plmm flow disks.png --pore 255 --voxel-size 25um --inlet total --pressure-drop 200,400 --transient --end-time 0.1 --out run
      200 Pa for 0.05 s and then 400 Pa; after a kill, the same command with --resume goes on";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(in crate::cli) struct Arguments {
    #[arg(help = IMAGE_HELP, value_name = "IMAGE")]
    pub(super) path: PathBuf,
    /// In Pa, from inlet to outlet. Steady runs solve for each; a transient steps through them in turn
    #[arg(long, value_name = "PA[,PA..]", value_delimiter = ',', allow_hyphen_values = true, value_parser = positive)]
    #[arg(required_unless_present = "inlet_velocity")]
    pub(super) pressure_drop: Vec<f64>,
    /// In m/s: drive the flow by this velocity in the inlet's pores, in place of a pressure
    #[arg(long, value_name = "U[,U..]", value_delimiter = ',', allow_hyphen_values = true, value_parser = positive)]
    #[arg(conflicts_with_all = ["pressure_drop", "periodic"])]
    pub(super) inlet_velocity: Vec<f64>,
    /// Which pressure is given where flow enters the image
    #[arg(long, value_enum, ignore_case = true, default_value_t, conflicts_with = "periodic")]
    pub(super) inlet: Inlet,
    /// In kg/m³
    #[arg(long, value_name = "RHO", default_value_t = 1000.0, allow_hyphen_values = true, value_parser = positive)]
    pub(super) density: f64,
    /// The dynamic viscosity, in Pa·s
    #[arg(long, value_name = "PA_S", default_value_t = 1e-3, allow_hyphen_values = true, value_parser = positive)]
    pub(super) viscosity: f64,
    /// The direction of flow: x counts columns, y rows, z pages
    #[arg(long, value_enum, ignore_case = true, default_value_t)]
    pub(super) axis: Axis,
    /// Where no steady state is found, give no result, in place of a mean over time
    #[arg(long, conflicts_with = "transient")]
    pub(super) steady_only: bool,
    /// March in time from a disturbed flow at every pressure, since a steady state may be unstable
    #[arg(long, conflicts_with_all = ["transient", "steady_only", "coarse"])]
    pub(super) always_average: bool,
    /// The most time steps for one mean
    #[arg(long, value_name = "N", default_value_t = 5000, value_parser = count)]
    #[arg(conflicts_with_all = ["transient", "steady_only", "coarse"])]
    pub(super) average_steps: usize,
    /// Give each steady state's permeability to about 2%, with an estimate of its error, in a fraction of the time
    #[arg(long, conflicts_with = "transient")]
    pub(super) coarse: bool,
    /// How --coarse follows the curve [default: smoothed; with --pc gplmm or gpnm, rebuilt]
    #[arg(long, value_name = "METHOD", value_enum, requires = "coarse")]
    coarse_method: Option<CoarseMethod>,
    /// Also solve on the fine grid, and report the errors of --coarse
    #[arg(long, requires = "coarse")]
    pub(super) compare: bool,
    #[command(flatten)]
    pub(super) time: TimeArguments,
    #[command(flatten)]
    pub(super) image: ImageArguments,
    #[command(flatten)]
    pub solver: SolverArguments,
    /// Turn inexact Newton off: solve every linear system to --rtol of the residual at rest
    #[arg(long, help_heading = "Solver")]
    exact_newton: bool,
    /// Applications of the smoother after each coarse solve
    #[arg(long, help_heading = "Solver", value_name = "N", default_value_t = 1, value_parser = count)]
    smoothing_stages: usize,
    /// Keep the smoothers until the coarse level is rebuilt, as the paper does
    #[arg(long, help_heading = "Solver")]
    freeze_smoothers: bool,
    /// Find and plot the N largest eigenvalues of the preconditioner's error-propagation matrix, at the last state
    #[arg(long, help_heading = "Solver", value_name = "N", value_parser = count, conflicts_with = "coarse")]
    pub(super) eigenvalues: Option<usize>,
    #[command(flatten)]
    pub output: OutputArguments,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(super) enum Inlet {
    /// The paper's: fluid enters at any speed for free, so a jet can feed itself
    #[default]
    Static,
    /// p + ρu²/2, as from a reservoir; also where flow comes back in at the outlet
    Total,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(super) enum CoarseMethod {
    /// A few sweeps of a coarse level and its smoother
    Smoothed,
    /// The paper's coarse level alone, rebuilt on each new wind; slower, and often over 10% off
    Rebuilt,
    /// The paper's Algorithm 1, which adds increments; slower, and its error grows with the pressure
    Incremental,
}

#[derive(clap::Args, Serialize)]
#[command(next_help_heading = "Transient")]
pub(super) struct TimeArguments {
    /// Follow the flow in time. With --out it keeps a checkpoint
    #[arg(long, requires = "end_time")]
    pub transient: bool,
    /// In seconds
    #[arg(long, value_name = "T", requires = "transient", allow_hyphen_values = true, value_parser = positive)]
    pub end_time: Option<f64>,
    /// Seconds for which each pressure but the last is held [default: equal shares of --end-time]
    #[arg(long, value_name = "T", requires = "transient", allow_hyphen_values = true, value_parser = positive)]
    pub hold_time: Option<f64>,
    /// Start from the steady flow at this pressure drop (or inlet velocity) [default: from rest]
    #[arg(long, value_name = "PA", requires = "transient", allow_hyphen_values = true, value_parser = positive)]
    pub start_from: Option<f64>,
    /// The error allowed in each adaptive step, relative to the mean speed [default: 1e-3]
    #[arg(long, value_name = "TOL", requires = "transient", group = "steps")]
    #[arg(allow_hyphen_values = true, value_parser = fraction)]
    pub time_tolerance: Option<f64>,
    /// Size the steps by this largest CFL number instead
    #[arg(long, value_name = "C", requires = "transient", group = "steps")]
    #[arg(allow_hyphen_values = true, value_parser = positive)]
    pub cfl: Option<f64>,
    /// Take steps of this many seconds instead
    #[arg(long, value_name = "T", requires = "transient", group = "steps")]
    #[arg(allow_hyphen_values = true, value_parser = positive)]
    pub time_step: Option<f64>,
    /// Write the fields every T seconds of flow
    #[arg(long, value_name = "T", requires_all = ["transient", "out"], allow_hyphen_values = true, value_parser = positive)]
    pub snapshot_interval: Option<f64>,
    /// Write the checkpoint every N steps [default: at most once a second, and in at most 5% of the time]
    #[arg(long, value_name = "N", requires_all = ["transient", "out"], value_parser = count)]
    pub checkpoint_steps: Option<usize>,
    /// Go on from the checkpoint in --out, on any number of ranks
    #[arg(long, requires_all = ["transient", "out"])]
    pub resume: bool,
}

impl Arguments {
    /// Refuses what the parser cannot.
    pub(super) fn check(&self) -> Result<()> {
        let (pc, is_smoothed) = (self.solver.pc, self.coarse_method() == Some(CoarseMethod::Smoothed));
        let fits = if is_smoothed { matches!(pc, Kind::Pores | Kind::Boxes) } else { pc.is_geometric() };
        if self.coarse && pc != Kind::Auto && !fits {
            let types = "smoothed works on pores or boxes, and the other methods on gplmm or gpnm";
            return Err(Error::Input(format!("this --coarse-method does not work on --pc {pc}: {types}")));
        }
        let held = self.time.hold_time.map(|hold| hold * (self.drives().len() - 1) as f64);
        match held.zip(self.time.end_time) {
            Some((held, end)) if held >= end * (1.0 - 1e-9) => Err(Error::Input(format!(
                "with this --hold-time the last value starts at {held} s, so --end-time must be later than that"
            ))),
            _ => Ok(()),
        }
    }

    /// `None` without `--coarse`.
    pub(super) fn coarse_method(&self) -> Option<CoarseMethod> {
        let default = if self.solver.pc.is_geometric() { CoarseMethod::Rebuilt } else { CoarseMethod::Smoothed };
        self.coarse.then_some(self.coarse_method.unwrap_or(default))
    }

    /// The pressure drops or the inlet velocities, as given.
    pub(super) fn drives(&self) -> &[f64] {
        if self.inlet_velocity.is_empty() { &self.pressure_drop } else { &self.inlet_velocity }
    }

    pub(super) fn settings(&self) -> Settings {
        let (inexact_newton, inexact_steps) = (!self.exact_newton, !self.exact_newton && self.solver.rtol.is_none());
        let mut settings = Settings { inexact_newton, inexact_steps, ..self.solver.settings() };
        settings.preconditioner.smoothing_stages = self.smoothing_stages;
        settings.preconditioner.freeze_smoothers = self.freeze_smoothers;
        settings
    }

    /// For the report.
    pub(super) fn inputs(&self) -> Value {
        json!({
            "pressure_drops": self.pressure_drop,
            "inlet_velocities": self.inlet_velocity,
            "inlet": self.inlet,
            "density": self.density,
            "viscosity": self.viscosity,
            "steady_only": self.steady_only,
            "always_average": self.always_average,
            "average_steps": self.average_steps,
            "coarse": self.coarse,
            "coarse_method": self.coarse_method(),
            "exact_newton": self.exact_newton,
            "smoothing_stages": self.smoothing_stages,
            "freeze_smoothers": self.freeze_smoothers,
            "transient": self.time.transient,
            "stepping": self.time.transient.then_some(&self.time),
        })
    }
}
