//! What steady and transient runs share: units, measurements, results and files.

use super::arguments::{Arguments, Inlet};
use crate::{
    Error, Result,
    cli::console::{Console, figures},
    flow::Settings,
    image::AXES,
    mac::{Field, Load},
    output::{Export, Folder, Plot, Scales, Series},
    permeability::{Mesh, Pattern, Permeability, Sample},
    petsc::objects::{Vector, Work},
};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use std::f64::consts::TAU;

/// A jet feeds itself once it brings in this much kinetic energy, as a share of the pressure drop's work.
const JET_SHARE: f64 = 0.1;

/// The SI values of the solver's units, in which a cell's side, the density and the viscosity are all 1.
#[derive(Clone, Copy, Debug)]
pub(super) struct Units {
    pub length: f64,
    pub time: f64,
    pub velocity: f64,
    pub pressure: f64,
    /// Of whichever drives the flow, pressure or velocity, and its symbol.
    pub drive: f64,
    pub symbol: &'static str,
}

impl Units {
    pub fn new(arguments: &Arguments, length: f64) -> Result<Self> {
        let velocity = arguments.viscosity / arguments.density / length;
        let pressure = arguments.viscosity * velocity / length;
        let (drive, symbol) = if arguments.inlet_velocity.is_empty() { (pressure, "Pa") } else { (velocity, "m/s") };
        let mut values = arguments.drives().iter().chain(&arguments.time.start_from);
        if let Some(value) = values.find(|&value| !(1e-40..1e40).contains(&(value / drive))) {
            let cause = "is out of all proportion to the voxel size, density and viscosity: check their units";
            return Err(Error::Input(format!("{value:e} {symbol} {cause}")));
        }
        Ok(Self { length, time: length / velocity, velocity, pressure, drive, symbol })
    }
}

/// The bulk measures of one state, in SI.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Reading {
    pub pressure_drop: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub inlet_velocity: Option<f64>,
    pub darcy_velocity: Option<f64>,
    pub reynolds: Option<f64>,
    /// In m³/s, or in 2D for each metre of depth.
    pub flow_rate: Option<f64>,
    #[serde(flatten)]
    pub pattern: Pattern,
}

/// The result for one pressure drop or inlet velocity. With no answer, only what was given is known.
#[derive(Clone, Debug, Default, Serialize)]
pub(super) struct FlowResult {
    pub axis: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time: Option<f64>,
    #[serde(flatten)]
    pub reading: Reading,
    pub percolates: bool,
    pub converged: bool,
    /// False for a mean over time, and for a moment of a transient.
    pub steady: Option<bool>,
    /// Of a mean over time: half its 95% confidence interval, as a fraction, and the seconds that it covers.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub uncertainty: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub averaging_time: Option<f64>,
    #[serde(flatten)]
    pub permeability: Permeability,
    pub unknowns: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time_steps: Option<usize>,
    pub newton_iterations: usize,
    pub iterations: usize,
    pub residual: Option<f64>,
    /// Of a coarse state's permeability, as a fraction of it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub estimated_error: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub errors: Option<Errors>,
}

/// How far a coarse state is from the fine one.
#[derive(Clone, Copy, Debug, Serialize)]
pub(super) struct Errors {
    pub pressure_percent: f64,
    pub speed_percent: f64,
    pub permeability_percent: f64,
    pub fine_permeability_voxel2: f64,
    pub fine_reynolds: Option<f64>,
}

impl FlowResult {
    /// The entry for a drive, in SI, that has no answer.
    fn unanswered(arguments: &Arguments, value: f64, unknowns: usize) -> Self {
        let is_pressure = arguments.inlet_velocity.is_empty();
        let (pressure_drop, inlet_velocity) = (is_pressure.then_some(value), (!is_pressure).then_some(value));
        let reading = Reading { pressure_drop, inlet_velocity, ..Reading::default() };
        Self { axis: AXES[arguments.axis as usize], reading, percolates: true, unknowns, ..Self::default() }
    }
}

/// What a run has found so far.
#[derive(Default)]
pub(super) struct Findings {
    pub entries: Vec<FlowResult>,
    /// The report's own top-level keys.
    pub summary: Map<String, Value>,
}

impl Findings {
    pub fn blocked(arguments: &Arguments, sample: &Sample) -> Self {
        let entry = |&value: &f64| {
            let entry = FlowResult::unanswered(arguments, value, 0);
            let reading =
                Reading { darcy_velocity: Some(0.0), reynolds: Some(0.0), flow_rate: Some(0.0), ..entry.reading };
            let permeability = Permeability::new(Some(0.0), sample);
            let steady = Some(!arguments.time.transient);
            FlowResult {
                reading,
                percolates: false,
                converged: true,
                steady,
                permeability,
                residual: Some(0.0),
                ..entry
            }
        };
        Self { entries: arguments.drives().iter().map(entry).collect(), summary: Map::new() }
    }
}

/// A flow problem on an image, and where its results go. Methods that can fail are collective.
pub(super) struct FlowRun<'a> {
    pub arguments: &'a Arguments,
    pub console: &'a Console,
    pub folder: Option<&'a Folder>,
    pub mesh: &'a Mesh<'a>,
    pub units: Units,
    pub settings: Settings,
    /// For a unit drive.
    pub load: Load,
    reynolds_per_velocity: Option<f64>,
}

impl<'a> FlowRun<'a> {
    pub fn new(
        arguments: &'a Arguments,
        console: &'a Console,
        folder: Option<&'a Folder>,
        mesh: &'a Mesh<'a>,
        units: Units,
        settings: Settings,
    ) -> Result<Self> {
        let axis = arguments.axis as usize;
        let load = if arguments.inlet_velocity.is_empty() { mesh.load(axis) } else { Load::inlet(axis, 1.0) };
        let load = Load { is_total_pressure: arguments.inlet == Inlet::Total, ..load };
        let reynolds_per_velocity = mesh.grid.reynolds_per_velocity()?;
        Ok(Self { arguments, console, folder, mesh, units, settings, load, reynolds_per_velocity })
    }

    /// Measures the state `x`, under a drive in SI.
    pub fn read(&self, value: f64, x: &Vector) -> Result<Reading> {
        let pattern = x.read(|x| self.mesh.pattern(self.arguments.axis as usize, x))??;
        Ok(Reading { pattern, ..self.read_flow(value, x)? })
    }

    /// Only the measures that are cheap enough for every time step.
    pub fn read_flow(&self, value: f64, x: &Vector) -> Result<Reading> {
        let (grid, axis) = (&self.mesh.grid, self.arguments.axis as usize);
        let darcy = x.read(|x| grid.darcy_velocity(x))??[axis];
        let mut reading = FlowResult::unanswered(self.arguments, value, 0).reading;
        if reading.pressure_drop.is_none() {
            reading.pressure_drop = Some(x.read(|x| grid.inlet_pressure(axis, x))?? * self.units.pressure);
        }
        reading.darcy_velocity = Some(darcy * self.units.velocity);
        reading.reynolds = self.reynolds_per_velocity.map(|factor| factor * darcy);
        reading.flow_rate = self.mesh.sample.cross_section(axis).map(|area| area * darcy * self.units.velocity);
        Ok(reading)
    }

    /// What to tell the user, if a static pressure lets a jet feed itself in the state `x`, under a drive in SI.
    pub fn jet(&self, value: f64, x: &Vector) -> Result<Option<String>> {
        let share = x.read(|x| self.mesh.grid.jet_share(&self.load.scaled(value / self.units.drive), x))??;
        Ok((share > JET_SHARE).then(|| {
            let power = format!("which adds {:.0}% to the power of the pressure drop", 100.0 * share);
            format!("at {} Pa the static inlet feeds its own jet, {power}: use --inlet total", figures(value, 3))
        }))
    }

    /// The apparent permeability, μ U L / Δp (Eq. 28).
    pub fn permeability(&self, reading: &Reading) -> Permeability {
        let length = self.mesh.grid.domain.length(self.arguments.axis as usize) * self.units.length;
        let voxel = self.units.length * self.mesh.refine as f64;
        let flow = reading.darcy_velocity.zip(reading.pressure_drop);
        let m2 = flow.map(|(velocity, drop)| self.arguments.viscosity * velocity * length / drop);
        Permeability::new(m2.map(|m2| m2 / (voxel * voxel)), self.mesh.sample)
    }

    /// The entry for a drive in SI, with its reading and residual if it was reached.
    pub fn entry(&self, value: f64, answer: Option<(Reading, f64)>, work: Work) -> FlowResult {
        let entry = FlowResult::unanswered(self.arguments, value, self.mesh.grid.unknowns());
        let (reading, residual) = answer.unzip();
        let (reading, Work { newton: newton_iterations, krylov: iterations }) =
            (reading.unwrap_or(entry.reading), work);
        let (converged, permeability) = (answer.is_some(), self.permeability(&reading));
        let steady = converged.then_some(!self.arguments.time.transient);
        FlowResult { reading, converged, steady, permeability, residual, newton_iterations, iterations, ..entry }
    }

    pub fn describe(&self, value: f64, entry: &FlowResult) {
        let FlowResult { reading, permeability, newton_iterations: newton, iterations, .. } = entry;
        let mut state: Vec<_> = entry.time.iter().map(|&time| format!("at {} s", figures(time, 4))).collect();
        state.extend(reading.reynolds.map(|reynolds| format!("Re {}", figures(reynolds, 4))));
        state.extend(reading.darcy_velocity.map(|velocity| format!("Darcy velocity {} m/s", figures(velocity, 4))));
        let measured = reading.inlet_velocity.and(reading.pressure_drop);
        state.extend(measured.map(|drop| format!("pressure drop {} Pa", figures(drop, 4))));
        self.console.say("");
        let name = format!("{value} {} ", self.units.symbol);
        let Some(residual) = entry.residual else { return self.console.item(&name, "NOT CONVERGED") };
        self.console.item(&name, state.join(", "));
        if self.arguments.coarse {
            self.console.item("solve", format_args!("{newton} coarse iterations"));
            self.console.item("permeability", format_args!("{permeability} (apparent; approximate: --coarse)"));
            self.console.coarse_error(entry.estimated_error);
        } else {
            let steps = entry.time_steps.map(|steps| format!("{steps} time steps, ")).unwrap_or_default();
            let counts = format!("{steps}{newton} Newton and {iterations} Krylov iterations");
            self.console.item("solve", format_args!("{counts}, true residual {residual:.1e}"));
            self.console.item("permeability", format_args!("{permeability} (apparent)"));
        }
        self.console.describe_flow(reading.flow_rate, &reading.pattern, self.mesh.grid.domain.dimensions());
        if let Some((uncertainty, time)) = entry.uncertainty.zip(entry.averaging_time) {
            let (time, percent) = (figures(time, 3), figures(100.0 * uncertainty, 2));
            self.console.item("unsteady", format_args!("a mean over {time} s, within {percent}% at 95% confidence"));
        }
        if let Some(Errors { pressure_percent: p, speed_percent: u, permeability_percent: k, .. }) = entry.errors {
            self.console.item("errors", format_args!("permeability {k:.2}%, pressure {p:.2}%, speed {u:.2}%"));
        }
    }

    pub fn field(&self, value: f64, x: &Vector) -> Result<Field<'a>> {
        self.mesh.grid.field(&self.load.scaled(value / self.units.drive), x)
    }

    /// Writes the fields and pictures of a state, if there is a folder for them.
    pub fn export(&self, tag: &str, value: f64, x: &Vector) -> Result<()> {
        let Some(folder) = self.folder else { return Ok(()) };
        let (field, scales) =
            (self.field(value, x)?, Scales { pressure: self.units.pressure, velocity: self.units.velocity });
        let axis = self.arguments.axis as usize;
        Export {
            mesh: self.mesh,
            axis,
            slice: self.arguments.image.slice,
            tag,
            flow: Some((&field, scales)),
            groups: None,
        }
        .write(folder)
    }

    pub fn plot(&self, name: &str, plot: &Plot) -> Result<()> {
        self.folder.map_or(Ok(()), |folder| folder.plot(name, plot))
    }

    /// Reports the eigenvalues that `find` gives, if the user asked for some.
    pub fn spectrum(&self, findings: &mut Findings, find: impl FnOnce(usize) -> Result<Vec<[f64; 2]>>) -> Result<()> {
        let Some(count) = self.arguments.eigenvalues else { return Ok(()) };
        let progress = self.console.progress("finding eigenvalues");
        let values = find(count)?;
        drop(progress);
        if values.len() < count {
            self.console.warn(format_args!("only {} of {count} eigenvalues converged", values.len()));
        }
        let radius = values.first().map(|[real, imaginary]| real.hypot(*imaginary));
        radius.inspect(|&radius| {
            self.console.item("spectrum", format_args!("radius {} for I − M⁻¹J", figures(radius, 4)))
        });
        findings.summary.extend([("spectral_radius".into(), json!(radius)), ("eigenvalues".into(), json!(values))]);
        let points = values.iter().map(|&value| value.into()).collect();
        let circle = (0..=120).map(|step| (f64::from(step) * TAU / 120.0).sin_cos()).collect();
        let series = vec![
            Series { name: self.settings.preconditioner.kind.to_string(), points, is_scattered: true },
            Series { name: "unit circle".into(), points: circle, is_scattered: false },
        ];
        let title = "Leading eigenvalues of the error propagation";
        self.plot("eigenvalues.svg", &Plot::new(title, "Real part", "Imaginary part", series))
    }
}
