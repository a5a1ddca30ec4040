//! `plmm validate`: the drag on a cylinder and on a square, against published values.

use super::arguments::{OutputArguments, SolverArguments};
use crate::{
    Error, Result,
    flow::{Obstacle, Outline, PIXELS_PER_DIAMETER, Settings},
    output::{Panel, Picture, Scale},
    petsc::objects::World,
};
use serde::Serialize;
use serde_json::json;

/// The residual of each solve, far below the error of the grid.
const RESIDUAL: f64 = 1e-4;

#[derive(Clone, Copy)]
struct Case {
    name: &'static str,
    /// In an open stream, with steps. `None` is Schäfer and Turek's cylinder in a channel, with smooth walls.
    shape: Option<Outline>,
    reynolds: u32,
    cells: usize,
    /// In an open stream, from the appendix of the paper that the README cites, which also gathers the literature's values.
    paper: f64,
    literature: [f64; 2],
}

impl Case {
    const fn open(
        name: &'static str,
        shape: Outline,
        reynolds: u32,
        cells: usize,
        paper: f64,
        literature: [f64; 2],
    ) -> Self {
        Self { name, shape: Some(shape), reynolds, cells, paper, literature }
    }

    /// How far a coefficient outside the literature's range may be from the paper's.
    fn tolerance(&self) -> f64 {
        if self.shape.is_some() { 0.07 } else { 0.01 }
    }
}

const CASES: [Case; 7] = [
    Case::open("cylinder-20", Outline::Cylinder, 20, 24, 2.18, [2.00, 2.20]),
    Case::open("cylinder-40", Outline::Cylinder, 40, 24, 1.63, [1.53, 1.62]),
    Case::open("cylinder-100", Outline::Cylinder, 100, 24, 1.37, [1.35, 1.39]),
    Case::open("cylinder-300", Outline::Cylinder, 300, 32, 1.32, [1.28, 1.38]),
    Case::open("square-100", Outline::Square, 100, 32, 1.57, [1.51, 1.59]),
    Case::open("square-250", Outline::Square, 250, 64, 1.71, [1.66, 1.72]),
    Case { name: "schaefer-turek", shape: None, reynolds: 20, cells: 30, paper: 5.5795, literature: [5.57, 5.59] },
];

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The cases to run [default: all]
    #[arg(long, value_name = "NAME[,NAME..]", value_delimiter = ',')]
    #[arg(value_parser = CASES.map(|case| case.name))]
    case: Vec<String>,
    #[command(flatten)]
    pub solver: SolverArguments,
    #[command(flatten)]
    pub output: OutputArguments,
}

#[derive(Serialize)]
struct DragResult {
    case: String,
    passed: bool,
    drag_coefficient: f64,
    paper_drag_coefficient: f64,
    lift_amplitude: f64,
    strouhal: Option<f64>,
    unknowns: usize,
    newton_iterations: usize,
    iterations: usize,
}

impl Arguments {
    pub fn run(&self) -> Result<()> {
        let (console, folder) = self.output.open()?;
        let settings = Settings {
            tolerance: self.solver.tolerance().max(RESIDUAL),
            inexact_steps: self.solver.rtol.is_none(),
            ..self.solver.settings()
        };
        console.item("case", "  drag   paper  literature    lift  Strouhal");
        let mut entries = Vec::new();
        for entry @ Case { shape, reynolds, cells, paper, literature: [low, high], .. } in CASES {
            let case = entry.name.to_string();
            if !self.case.is_empty() && !self.case.contains(&case) {
                continue;
            }
            let progress = console.progress(&case);
            let obstacle = match shape {
                Some(shape) => Obstacle::new(shape, reynolds.into(), cells)?,
                None => Obstacle::in_channel(reynolds.into(), cells)?,
            };
            let (drag, x) = obstacle.solve(&settings)?;
            drop(progress);

            let (found, lift) = (drag.coefficient, drag.lift_amplitude);
            let sheds_if_due = drag.strouhal.is_none() || lift > 0.1;
            let passed =
                sheds_if_due && ((found / paper - 1.0).abs() <= entry.tolerance() || (low..=high).contains(&found));
            let wake = drag.strouhal.map_or("steady".into(), |strouhal| format!("{lift:6.3}  {strouhal:8.3}"));
            let verdict = if passed { "" } else { "  FAILED" };
            console.item(&case, format_args!("{found:6.3}  {paper:6.2}   {low:.2}-{high:.2}  {wake}{verdict}"));
            if let Some(folder) = &folder {
                let (width, vorticity) = obstacle.vorticity(&x)?;
                let pixel = |value: f32| if value.is_nan() { Panel::SOLID } else { value.clamp(-3.0, 3.0) };
                let title = format!("Vorticity round a {:?} at Re {reynolds}", shape.unwrap_or(Outline::Cylinder));
                let caption = "in units of the stream's speed over the diameter, cut off at 3".into();
                let pixels = vorticity.into_iter().map(pixel).collect();
                let panels = vec![Panel { label: "Vorticity".into(), scale: Scale::Linear, pixels }];
                let pixel = [PIXELS_PER_DIAMETER.recip(); 2];
                let picture = Picture { title, caption, width, pixel, unit: Some("diameter"), panels };
                folder.picture(&format!("{case}.png"), &picture)?;
            }
            entries.push(DragResult {
                case,
                passed,
                drag_coefficient: found,
                paper_drag_coefficient: paper,
                lift_amplitude: lift,
                strouhal: drag.strouhal,
                unknowns: obstacle.grid.unknowns(),
                newton_iterations: drag.work.newton,
                iterations: drag.work.krylov,
            });
            folder.as_ref().map_or(Ok(()), |folder| folder.csv("drag.csv", &entries))?;
        }
        let report = json!({ "version": env!("CARGO_PKG_VERSION"), "command": "validate", "results": entries });
        World.agree(console.print_json(&report))?;
        match entries.iter().find(|entry| !entry.passed) {
            Some(entry) => Err(Error::Numerical(format!("{} is not within the published values", entry.case))),
            None => Ok(()),
        }
    }
}
