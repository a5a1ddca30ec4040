//! `plmm permeability`: Stokes flow through an image.

use super::{
    arguments::{IMAGE_HELP, ImageArguments, OutputArguments, SolverArguments, positive, share},
    console::{Console, figures},
    forecast::StokesWork,
    input::Input,
    memory,
    report::Report,
    stokes::stokes_solver,
};
use crate::{
    Error, Kind, Result,
    image::AXES,
    mac::Field,
    memory::release_freed_pages,
    output::{Export, Folder, Plot, Scales, Series},
    permeability::{AxisSolve, Measurement, Mesh, error_growth, refinements, tensor},
    stokes::Settings,
};
use serde_json::json;
use std::path::PathBuf;

/// The accuracy that `--coarse` stands for, and that of the solve which checks the paper's coarse solution.
const COARSE_ACCURACY: f64 = 0.02;
const CHECK_ACCURACY: f64 = 0.01;

const EXAMPLES: &str = "\
Examples:
  plmm permeability rock.tif
      lists the image's values, and the flag that says which is pore
  plmm permeability rock.tif --pore 0 --crop 0:128,0:128,0:128 --voxel-size 5.345um
      the permeability of a part of it, in voxel², m² and mD
  mpirun -n 4 plmm permeability rock.raw --shape 400x400x400 --pore 0 --axis all --out results";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    #[arg(help = IMAGE_HELP, value_name = "IMAGE")]
    path: PathBuf,
    /// The direction of flow: x counts columns, y rows, z pages [default: x; with --periodic, all, for the tensor]
    #[arg(long, value_enum, ignore_case = true)]
    axis: Option<Axes>,
    /// Stop once the permeability is this close to that of a full solve, as 0.1% or 0.001. Fields are less accurate
    #[arg(long, value_name = "ERROR", allow_hyphen_values = true, value_parser = share, conflicts_with_all = ["coarse", "rtol"])]
    accuracy: Option<f64>,
    /// The same as --accuracy 2%. With one of the paper's --pc types, that type's coarse solution: slower, and less accurate
    #[arg(long)]
    coarse: bool,
    /// Also solve on the two grids below --refine (3 unless given), for the limit and the grid error
    #[arg(long, conflicts_with = "coarse")]
    extrapolate: bool,
    /// In Pa. It only scales the flow rate and the fields
    #[arg(long, value_name = "PA", default_value_t = 1.0, allow_hyphen_values = true, value_parser = positive)]
    pressure_drop: f64,
    /// In Pa·s. It only scales the flow rate and the fields
    #[arg(long, value_name = "PA_S", default_value_t = 1e-3, allow_hyphen_values = true, value_parser = positive)]
    viscosity: f64,
    #[command(flatten)]
    image: ImageArguments,
    #[command(flatten)]
    pub solver: SolverArguments,
    #[command(flatten)]
    pub output: OutputArguments,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Axes {
    X,
    Y,
    Z,
    All,
}

impl Arguments {
    /// Whether the answer is the paper's coarse solution (Eq. 23).
    fn is_one_coarse_solve(&self) -> bool {
        self.coarse && !self.solver.pc.is_enriched()
    }

    /// The error of the permeability at which the iterations stop.
    fn accuracy(&self) -> Option<f64> {
        self.accuracy.or((self.coarse && !self.is_one_coarse_solve()).then_some(COARSE_ACCURACY))
    }

    pub fn run(&self) -> Result<()> {
        let refinements = refinements(self.image.refine, self.extrapolate)?;
        let (console, folder) = self.output.open()?;
        let image = ImageArguments { refine: refinements.last().copied(), ..self.image.clone() };
        let mut input = Input::load(&self.path, &image, &console)?;
        input.sample.workers = self.solver.workers()?.into();
        input.preview(folder.as_ref())?;
        let axes: Vec<usize> = match self.axis.unwrap_or(if image.periodic { Axes::All } else { Axes::X }) {
            Axes::All => (0..input.sample.pores.dimensions()).collect(),
            axis => vec![axis as usize],
        };
        let (results, histories) = (Vec::new(), Vec::new());
        let mut run = StokesRun {
            arguments: self,
            input: &input,
            console,
            folder,
            results,
            histories,
            exported: Ok(()),
            held_bytes: memory::held_bytes(),
            forecast: None,
        };
        let outcome = input.sample.group_axes(&axes).try_for_each(|axes| run.measure(axes, &refinements));
        // What was found before a failure is still reported.
        if outcome.is_ok() || !run.results.is_empty() {
            run.report()?;
        }
        outcome?;
        let failed: Vec<_> = run.results.iter().filter(|result| !result.converged).map(|result| result.axis).collect();
        if failed.is_empty() {
            return Ok(());
        }
        let (axes, ways) = (failed.join(", "), "raise --max-iterations or --rtol, or try another --pc");
        Err(Error::NotConverged(format!("the solve along {axes} did not converge, so there is no answer: {ways}")))
    }
}

/// A run of the subcommand, and what it has found so far.
struct StokesRun<'a> {
    arguments: &'a Arguments,
    input: &'a Input,
    console: Console,
    folder: Option<Folder>,
    results: Vec<Measurement>,
    /// The residuals of each solve.
    histories: Vec<Series>,
    /// A failure to write the fields waits here, so that it does not lose the answers.
    exported: Result<()>,
    /// The memory in use before the first solve, and the largest forecast of a solve's peak.
    held_bytes: f64,
    forecast: Option<u64>,
}

impl StokesRun<'_> {
    /// Measures along `axes`, which share a matrix.
    fn measure(&mut self, axes: &[usize], refinements: &[usize]) -> Result<()> {
        let follows_another = !self.results.is_empty();
        if follows_another {
            // What the last axis freed would look taken to the memory check.
            release_freed_pages();
        }
        let (passage, finest) = (self.input.passage(axes[0], &self.console)?, self.input.arguments.refine());
        let mut settings = self.arguments.solver.settings();
        settings.preconditioner.coarse_only = self.arguments.is_one_coarse_solve();
        let accuracy = self.arguments.accuracy().map(|accuracy| accuracy / error_growth(refinements));
        // The flow through a tight label can be smaller than the residual. Asking for the accuracy that goes with the
        // tolerance runs the same solve, but corrects the permeability.
        let is_corrected = self.input.sample.microporous.is_some()
            && !settings.preconditioner.coarse_only
            && self.arguments.solver.petsc.is_empty();
        let accuracy = accuracy.or(is_corrected.then(|| settings.tolerance.powi(2)));
        if axes.iter().any(|&axis| passage.open[axis]) {
            let work = StokesWork {
                kind: self.arguments.solver.pc,
                is_assembled: !self.arguments.solver.petsc.is_empty(),
                target: settings.target(accuracy),
                kept_flows: if accuracy.is_some() { axes.len() - 1 } else { 0 },
                follows_another,
                writes_fields: self.folder.is_some(),
            };
            let (allowance, kind) = memory::admit_stokes(&passage, finest, work)?;
            settings.preconditioner.kind = kind;
            settings = allowance.limit(settings);
            self.forecast = self.forecast.max(Some((self.held_bytes + allowance.forecast) as u64));
        }
        let results = passage.measure(axes, refinements, |mesh, axes| self.solve(mesh, axes, &settings, accuracy));
        for (mut result, &axis) in results.map_err(|error| memory::with_ways_out(error, finest))?.into_iter().zip(axes)
        {
            let (sample, Arguments { pressure_drop, viscosity, .. }) = (&self.input.sample, self.arguments);
            result.set_flow_rate(sample, axis, *pressure_drop, *viscosity);
            self.describe(&result);
            result.pattern.warning(sample, result.axis).inspect(|text| self.console.warn(text));
            if !result.percolates {
                self.input.warn_blocked(axis, &self.console)?;
            }
            self.results.push(result);
        }
        self.exported.clone()
    }

    fn solve(
        &mut self,
        mesh: &Mesh,
        axes: &[usize],
        settings: &Settings,
        accuracy: Option<f64>,
    ) -> Result<Vec<AxisSolve>> {
        let Arguments { extrapolate, pressure_drop, viscosity, .. } = *self.arguments;
        let progress = self.console.progress("assembling");
        let mut stokes = stokes_solver(&mesh.grid, settings)?;
        drop(progress);

        let (mut solves, mut flows) = (Vec::new(), Vec::new());
        for &axis in axes {
            let (load, tag, slice) = (mesh.load(axis), AXES[axis], self.input.arguments.slice);
            let progress = self.console.progress(format_args!("solving along {tag}"));
            let target = settings.target(accuracy);
            let show = &mut |iteration, residual| progress.iteration(iteration, residual, target);
            let solution = stokes.solve(&load, accuracy, show)?;
            drop(progress);
            let column = Some(mesh.permeability(axis, &solution.x)?).filter(|_| solution.converged);
            solves.push(AxisSolve {
                column,
                pattern: mesh.pattern(axis, &solution.x)?,
                iterations: solution.iterations,
                residual: solution.residual,
                estimated_error: solution.estimated_error,
            });

            let is_final = solution.converged && mesh.refine == self.input.arguments.refine();
            let scales = Scales { pressure: pressure_drop, velocity: pressure_drop * mesh.spacing() / viscosity };
            if let Some(caller) = self.console.caller.as_ref().filter(|caller| is_final && caller.wants_fields()) {
                let field = Field::new(&mesh.grid, &load, mesh.grid.held(&solution.x[..])?)?;
                caller.take_fields(&Export { mesh, axis, slice, tag, flow: Some((&field, scales)), groups: None })?;
            }
            if let Some(folder) = self.folder.as_ref().filter(|_| is_final && self.exported.is_ok()) {
                let _progress = self.console.progress("writing the fields");
                let (field, groups) =
                    (Field::new(&mesh.grid, &load, mesh.grid.held(&solution.x[..])?)?, stokes.groups()?);
                self.exported = Export { mesh, axis, slice, tag, flow: Some((&field, scales)), groups: Some(&groups) }
                    .write(folder);
            }
            if solution.iterations > 0 {
                let name = if extrapolate { format!("{tag}, refined {}", mesh.refine) } else { tag.into() };
                let points = (0..).map(f64::from).zip(solution.history).collect();
                self.histories.push(Series { name, points, is_scattered: false });
            }
            if let Some(remainder) = solution.remainder {
                flows.push(solution.x);
                mesh.correct(&mut solves, axes, &flows, &remainder)?;
            }
        }
        drop(stokes);
        if self.arguments.is_one_coarse_solve() {
            self.check(mesh, axes, settings, &mut solves)?;
        }
        Ok(solves)
    }

    /// Estimates the errors of coarse `solves` by a short solve on the fine grid, since their residuals say little.
    fn check(&self, mesh: &Mesh, axes: &[usize], settings: &Settings, solves: &mut [AxisSolve]) -> Result<()> {
        let _progress = self.console.progress("estimating the error");
        let mut settings = settings.clone();
        (settings.preconditioner.kind, settings.preconditioner.coarse_only) = (Kind::Auto, false);
        let mut stokes = stokes_solver(&mesh.grid, &settings)?;
        for (&axis, solve) in axes.iter().zip(solves) {
            let fine = stokes.solve(&mesh.load(axis), Some(CHECK_ACCURACY), &mut |_, _| {})?;
            let right = mesh.permeability(axis, &fine.x)?[axis];
            let known = solve.column.zip(fine.estimated_error).filter(|_| fine.converged);
            solve.estimated_error = known.map(|(column, own)| (column[axis] / right - 1.0).hypot(own));
        }
        Ok(())
    }

    fn describe(&self, entry: &Measurement) {
        let Measurement { axis, unknowns, iterations, residual, permeability, .. } = entry;
        let image = &self.input.arguments;
        let (console, plural) = (&self.console, if *iterations == 1 { "" } else { "s" });
        let boundaries = match (image.periodic, image.sides) {
            (true, _) => "periodic, with a body force".into(),
            (_, sides) => format!("pressure at the ends, {sides:?} at the sides").to_lowercase(),
        };
        let refined = if image.refine() > 1 { format!(", refined {} times", image.refine()) } else { String::new() };
        console.say("");
        console.item(&format!("along {axis}"), format_args!("{boundaries}{refined}"));
        console.item("connected", format_args!("porosity {:.5}", entry.connected_porosity));
        if !entry.percolates {
            return console.item("permeability", format_args!("{permeability} (blocked)"));
        }
        if self.arguments.is_one_coarse_solve() {
            console.item("solve", format_args!("{unknowns} unknowns, one coarse solve"));
            console.item("permeability", format_args!("{permeability} (approximate: --coarse)"));
            console.coarse_error(entry.estimated_error);
            return console.describe_flow(entry.flow_rate, &entry.pattern, self.input.sample.pores.dimensions());
        }
        let solve = format!("{unknowns} unknowns, {iterations} iteration{plural}, true residual {residual:.1e}");
        let verdict = match (entry.converged, self.arguments.coarse) {
            (false, _) => " (NOT CONVERGED)",
            (true, true) => " (approximate: --coarse)",
            (true, false) => "",
        };
        console.item("solve", solve);
        console.item("permeability", format_args!("{permeability}{verdict}"));
        if let Some(error) = entry.estimated_error {
            console.item("solver error", format_args!("estimated at {}% or less", figures(100.0 * error, 2)));
        }
        if let Some(limit) = &entry.extrapolated {
            let share = limit.uncertainty_voxel2 / limit.permeability.permeability_voxel2.unwrap_or(0.0).abs();
            console.item("extrapolated", format_args!("{}, ± {}%", limit.permeability, figures(100.0 * share, 2)));
            let values = limit.values_voxel2.iter().map(|&value| figures(value, 5)).collect::<Vec<_>>().join(", ");
            let (error, grids) = (100.0 * limit.grid_error, &limit.refinements);
            console.item("grid error", format!("{error:+.2}% on the finest grid; refinements {grids:?} gave {values}"));
            let doubt =
                if self.input.sample.walls.are_smooth() { "" } else { ", not of smooth grains: see --walls smooth" };
            console.item("", format_args!("the limit is that of {}{doubt}", limit.limit_of));
        }
        console.describe_flow(entry.flow_rate, &entry.pattern, self.input.sample.pores.dimensions());
    }

    fn report(&mut self) -> Result<()> {
        let Arguments { accuracy, coarse, extrapolate, pressure_drop, viscosity, solver, .. } = self.arguments;
        let mut summary = json!({});
        let sample = &self.input.sample;
        if sample.is_periodic() {
            let limits = self
                .results
                .iter()
                .map(|result| result.extrapolated.as_ref().map(|limit| limit.column).or(result.column));
            let extrapolated = tensor(sample, limits).filter(|_| *extrapolate);
            let tensor = tensor(sample, self.results.iter().map(|result| result.column));
            let scaled = |size: f64| {
                Some(tensor.as_ref()?.iter().map(|row| row.iter().map(|part| part * size * size).collect()).collect())
            };
            let in_m2: Option<Vec<Vec<f64>>> = sample.voxel_size.and_then(scaled);
            for (name, tensor) in [("tensor", &tensor), ("extrapolated", &extrapolated)] {
                for (index, row) in tensor.iter().flatten().enumerate() {
                    let row: String = row.iter().map(|&part| format!("{:>13}", figures(part, 5))).collect();
                    let line =
                        if index == 0 { format!("\n{name:<14}{row}  voxel²") } else { format!("{:14}{row}", "") };
                    self.console.say(line);
                }
            }
            summary =
                json!({ "tensor_voxel2": tensor, "tensor_m2": in_m2, "extrapolated_tensor_voxel2": extrapolated });
        }
        summary["forecast_memory_bytes"] = json!(self.forecast);
        let mut plotted = Ok(());
        if let Some(folder) = self.folder.as_ref().filter(|_| !self.histories.is_empty()) {
            let plot =
                Plot::new("Residual history", "Iteration", "Relative residual", std::mem::take(&mut self.histories));
            plotted = folder.plot("residuals.svg", &Plot { log_y: true, ..plot });
        }
        self.console.say("");
        let inputs = json!({ "accuracy": accuracy, "coarse": coarse, "extrapolate": extrapolate, "pressure_drop": pressure_drop, "viscosity": viscosity });
        let report =
            Report { command: "permeability", input: self.input, solver, inputs, summary, results: &self.results };
        report.publish(&self.console, self.folder.as_ref()).and(plotted)
    }
}
