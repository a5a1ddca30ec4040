//! `plmm permeability`: Stokes flow through an image.

use super::{
    arguments::{IMAGE_HELP, ImageArguments, OutputArguments, SolverArguments, positive},
    console::{Console, figures},
    export::{Export, Scales},
    extrapolation::extrapolate,
    memory::{self, Allowance, Work},
    report::{Permeability, Report},
    sample::{Passage, Sample},
};
use crate::{
    Error, Result,
    flow::{Field, Stokes},
    image::AXES,
    output::{Folder, Plot, Series},
};
use serde::Serialize;
use serde_json::json;
use std::path::PathBuf;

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
    /// Give the approximate answer of one coarse solve, in less time and memory
    #[arg(long)]
    coarse: bool,
    /// Also solve on the two grids below --refine (3 unless given), for the limit and the grid error
    #[arg(long, conflicts_with = "coarse")]
    extrapolate: bool,
    /// In Pa. It only scales the fields that --out writes
    #[arg(long, value_name = "PA", default_value_t = 1.0, allow_hyphen_values = true, value_parser = positive)]
    pressure_drop: f64,
    /// In Pa·s. It only scales the fields that --out writes
    #[arg(long, value_name = "PA_S", default_value_t = 1e-3, allow_hyphen_values = true, value_parser = positive)]
    viscosity: f64,
    #[command(flatten)]
    image: ImageArguments,
    #[command(flatten)]
    pub solver: SolverArguments,
    #[command(flatten)]
    output: OutputArguments,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Axes {
    X,
    Y,
    Z,
    All,
}

/// One solve, on one grid.
struct Solve {
    refine: usize,
    unknowns: usize,
    iterations: usize,
    residual: f64,
    history: Vec<f64>,
    /// A column of the tensor, in the image's voxel², unless the solve stopped short.
    column: Option<[f64; 3]>,
}

#[derive(Serialize)]
struct Entry {
    axis: &'static str,
    percolates: bool,
    converged: bool,
    #[serde(flatten)]
    permeability: Permeability,
    connected_porosity: f64,
    unknowns: usize,
    iterations: usize,
    residual: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    extrapolated: Option<Limit>,
    #[serde(skip)]
    column: Option<[f64; 3]>,
}

#[derive(Serialize)]
struct Limit {
    #[serde(flatten)]
    permeability: Permeability,
    uncertainty_voxel2: f64,
    /// Of the finest grid's value, relative to the limit.
    grid_error: f64,
    refinements: Vec<usize>,
    values_voxel2: Vec<f64>,
    #[serde(skip)]
    column: [f64; 3],
}

impl Arguments {
    pub fn run(&self) -> Result<()> {
        let refinements = self.refinements()?;
        let (console, folder) = self.output.open()?;
        let image = ImageArguments { refine: refinements.last().copied(), ..self.image.clone() };
        let sample = Sample::load(&self.path, &image, &console)?;
        let axes: Vec<usize> = match self.axis.unwrap_or(if image.periodic { Axes::All } else { Axes::X }) {
            Axes::All => (0..sample.image.pores.dimensions()).collect(),
            axis => vec![axis as usize],
        };
        let mut run = Run {
            arguments: self,
            console: &console,
            folder: folder.as_ref(),
            entries: Vec::new(),
            series: Vec::new(),
        };
        // A periodic image has one matrix for all axes.
        let mut groups = axes.chunks(if image.periodic { 3 } else { 1 });
        let outcome = groups.try_for_each(|axes| run.solve(&sample.passage(axes[0])?, axes, &refinements));
        // What was found before a failure is still reported.
        if outcome.is_ok() || !run.entries.is_empty() {
            run.report(&sample)?;
        }
        outcome?;
        let failed: Vec<_> = run.entries.iter().filter(|entry| !entry.converged).map(|entry| entry.axis).collect();
        if failed.is_empty() {
            return Ok(());
        }
        let ways = "raise --max-iterations or --rtol, or try another --pc";
        Err(Error::NotConverged(format!(
            "the solve along {} did not converge, so there is no answer: {ways}",
            failed.join(", ")
        )))
    }

    fn refinements(&self) -> Result<Vec<usize>> {
        match (self.extrapolate, self.image.refine) {
            (false, refine) => Ok(vec![refine.unwrap_or(1)]),
            (true, Some(1)) => Err(Error::Input("--extrapolate needs two grids: give --refine 2 or more".into())),
            (true, refine) => Ok((refine.unwrap_or(3).saturating_sub(2).max(1)..=refine.unwrap_or(3)).collect()),
        }
    }
}

struct Run<'a> {
    arguments: &'a Arguments,
    console: &'a Console,
    folder: Option<&'a Folder>,
    entries: Vec<Entry>,
    series: Vec<Series>,
}

impl Run<'_> {
    /// Solves along `axes`, which share a matrix, on each grid.
    fn solve(&mut self, passage: &Passage, axes: &[usize], refinements: &[usize]) -> Result<()> {
        let open: Vec<usize> = axes.iter().copied().filter(|&axis| passage.open[axis]).collect();
        let (mut solves, mut export): ([Vec<Solve>; 3], _) = (Default::default(), Ok(()));
        if !open.is_empty() {
            let work = if self.arguments.coarse { Work::CoarseStokes } else { Work::Stokes };
            let allowance = memory::admit(passage, passage.sample.refine(), work)?;
            for &refine in refinements {
                export = (self.solve_on_grid(passage, refine, &open, allowance, &mut solves))
                    .map_err(|error| memory::with_ways_out(error, work, refine))?;
            }
        }
        for &axis in axes {
            let entry = Entry::new(passage, axis, &solves[axis]);
            self.describe(&entry, passage.sample);
            if !entry.percolates {
                passage.sample.warn_blocked(axis, self.console);
            }
            self.entries.push(entry);
            self.series.extend(solves[axis].iter().filter(|solve| solve.iterations > 0).map(|solve| {
                Series {
                    name: if refinements.len() > 1 {
                        format!("{}, refined {}", AXES[axis], solve.refine)
                    } else {
                        AXES[axis].into()
                    },
                    points: solve
                        .history
                        .iter()
                        .enumerate()
                        .map(|(iteration, &residual)| (iteration as f64, residual))
                        .collect(),
                    is_scattered: false,
                }
            }));
        }
        export
    }

    /// The inner result is that of writing the fields, whose failure must not lose the answers.
    fn solve_on_grid(
        &self,
        passage: &Passage,
        refine: usize,
        axes: &[usize],
        allowance: Allowance,
        solves: &mut [Vec<Solve>; 3],
    ) -> Result<Result<()>> {
        let Arguments { coarse, pressure_drop, viscosity, solver, .. } = self.arguments;
        let mut settings = allowance.limit(solver.settings());
        settings.preconditioner.coarse_only = *coarse;
        let progress = self.console.progress("assembling");
        let mesh = passage.mesh(refine)?;
        let mut stokes = Stokes::new(&mesh.grid, &settings)?;
        drop(progress);

        let mut export = Ok(());
        for &axis in axes {
            let (load, progress) =
                (mesh.load(axis, 1.0), self.console.progress(format_args!("solving along {}", AXES[axis])));
            let solution =
                stokes.solve(&load, &mut |iteration, residual| progress.iteration(iteration, residual, solver.rtol))?;
            drop(progress);
            let column = mesh.grid.permeability(&load, &solution.x)?.map(|part| part / (refine * refine) as f64);
            if let Some(folder) = self.folder.filter(|_| solution.converged && refine == passage.sample.refine()) {
                let _progress = self.console.progress("writing the fields");
                let scales = Scales { pressure: *pressure_drop, velocity: pressure_drop * mesh.spacing() / viscosity };
                let (field, groups) = (Field::new(&mesh.grid, &load, &solution.x)?, stokes.groups()?);
                let files =
                    Export { mesh: &mesh, axis, tag: AXES[axis], flow: Some((&field, scales)), groups: Some(&groups) };
                export = export.and_then(|()| files.write(folder));
            }
            solves[axis].push(Solve {
                refine,
                unknowns: mesh.grid.unknowns(),
                iterations: solution.iterations,
                residual: solution.residual,
                history: solution.history,
                column: solution.converged.then_some(column),
            });
        }
        Ok(export)
    }

    fn describe(&self, entry: &Entry, sample: &Sample) {
        let Entry { axis, unknowns, iterations, residual, permeability, .. } = entry;
        let (console, plural) = (self.console, if *iterations == 1 { "" } else { "s" });
        let boundaries = match (sample.arguments.periodic, sample.arguments.sides) {
            (true, _) => "periodic, with a body force".into(),
            (_, sides) => format!("pressure at the ends, {sides:?} at the sides").to_lowercase(),
        };
        let refined = if sample.refine() > 1 { format!(", refined {} times", sample.refine()) } else { String::new() };
        console.say("");
        console.item(&format!("along {axis}"), format_args!("{boundaries}{refined}"));
        console.item("connected", format_args!("porosity {:.5}", entry.connected_porosity));
        if !entry.percolates {
            return console.item("permeability", format_args!("{permeability} (blocked)"));
        }
        if self.arguments.coarse {
            console.item("solve", format_args!("{unknowns} unknowns, one coarse solve"));
            return console.item("permeability", format_args!("{permeability} (approximate: --coarse)"));
        }
        console.item(
            "solve",
            format_args!("{unknowns} unknowns, {iterations} iteration{plural}, true residual {residual:.1e}"),
        );
        console.item(
            "permeability",
            format_args!("{permeability}{}", if entry.converged { "" } else { " (NOT CONVERGED)" }),
        );
        if let Some(limit) = &entry.extrapolated {
            let share = limit.uncertainty_voxel2 / limit.permeability.permeability_voxel2.unwrap_or(0.0).abs();
            console.item("extrapolated", format_args!("{}, ± {}%", limit.permeability, figures(100.0 * share, 2)));
            let values: Vec<_> = limit.values_voxel2.iter().map(|&value| figures(value, 5)).collect();
            let (error, grids) = (100.0 * limit.grid_error, &limit.refinements);
            console.item(
                "grid error",
                format_args!("{error:+.2}% on the finest grid; refinements {grids:?} gave {}", values.join(", ")),
            );
        }
    }

    fn report(&mut self, sample: &Sample) -> Result<()> {
        let Arguments { coarse, extrapolate, pressure_drop, viscosity, solver, .. } = self.arguments;
        let mut summary = json!({});
        if sample.arguments.periodic {
            let extrapolated =
                self.tensor(sample, |entry| entry.extrapolated.as_ref().map(|limit| limit.column).or(entry.column));
            let extrapolated = extrapolated.filter(|_| *extrapolate);
            let tensor = self.tensor(sample, |entry| entry.column);
            let scaled = |size: f64| {
                Some(tensor.as_ref()?.iter().map(|row| row.iter().map(|part| part * size * size).collect()).collect())
            };
            let in_m2: Option<Vec<Vec<f64>>> = sample.metres().and_then(scaled);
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
        let mut plotted = Ok(());
        if let Some(folder) = self.folder.filter(|_| !self.series.is_empty()) {
            let (x_label, y_label) = ("Iteration".into(), "Relative residual".into());
            let series = std::mem::take(&mut self.series);
            let plot = Plot { title: "Residual history".into(), x_label, y_label, log_x: false, log_y: true, series };
            plotted = folder.plot("residuals.svg", &plot);
        }
        self.console.say("");
        let inputs = json!({ "coarse": coarse, "extrapolate": extrapolate, "pressure_drop": pressure_drop, "viscosity": viscosity });
        let report = Report { command: "permeability", sample, solver, inputs, summary, results: &self.entries };
        report.publish(self.console, self.folder).and(plotted)
    }

    /// Row `i`, column `j` is the flow along `i` for a force along `j`. `None` unless every axis has its answer.
    fn tensor(&self, sample: &Sample, column: impl Fn(&Entry) -> Option<[f64; 3]>) -> Option<Vec<Vec<f64>>> {
        let size = sample.image.pores.dimensions();
        let columns: Vec<_> = self.entries.iter().filter_map(column).collect();
        (columns.len() == size)
            .then(|| (0..size).map(|row| columns.iter().map(|column| column[row]).collect()).collect())
    }
}

impl Entry {
    /// From the solves along one axis, of which a blocked one has none.
    fn new(passage: &Passage, axis: usize, solves: &[Solve]) -> Self {
        let columns: Option<Vec<[f64; 3]>> = solves.iter().map(|solve| solve.column).collect();
        let column = columns.as_ref().map(|columns| columns.last().copied().unwrap_or_default());
        let extrapolated = columns.filter(|columns| columns.len() > 1).map(|columns| {
            let refinements: Vec<_> = solves.iter().map(|solve| solve.refine).collect();
            let values = [0, 1, 2].map(|row| columns.iter().map(|column| column[row]).collect::<Vec<_>>());
            let limits = values.each_ref().map(|values| extrapolate(&refinements, values));
            let (limit, uncertainty_voxel2) = limits[axis];
            Limit {
                permeability: Permeability::new(Some(limit), passage.sample),
                uncertainty_voxel2,
                grid_error: columns[columns.len() - 1][axis] / limit - 1.0,
                refinements,
                values_voxel2: values[axis].clone(),
                column: limits.map(|(limit, _)| limit),
            }
        });
        Self {
            axis: AXES[axis],
            percolates: passage.open[axis],
            converged: column.is_some(),
            permeability: Permeability::new(column.map(|column| column[axis]), passage.sample),
            connected_porosity: if passage.open[axis] { passage.pores.porosity() } else { 0.0 },
            unknowns: solves.last().map_or(0, |solve| solve.unknowns),
            iterations: solves.iter().map(|solve| solve.iterations).sum(),
            residual: solves.iter().map(|solve| solve.residual).max_by(f64::total_cmp).unwrap_or(0.0),
            extrapolated,
            column,
        }
    }
}
