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

/// How far a coefficient outside the literature's range may be from the paper's.
const TOLERANCE: f64 = 0.07;
/// The residual of each solve, far below the error of the grid.
const RESIDUAL: f64 = 1e-4;

struct Case {
    shape: Outline,
    reynolds: u32,
    cells: usize,
    /// From the appendix of the paper that the README cites, which also gathers the literature's values.
    paper: f64,
    literature: [f64; 2],
}

const CASES: [Case; 6] = [
    Case { shape: Outline::Cylinder, reynolds: 20, cells: 24, paper: 2.18, literature: [2.00, 2.20] },
    Case { shape: Outline::Cylinder, reynolds: 40, cells: 24, paper: 1.63, literature: [1.53, 1.62] },
    Case { shape: Outline::Cylinder, reynolds: 100, cells: 24, paper: 1.37, literature: [1.35, 1.39] },
    Case { shape: Outline::Cylinder, reynolds: 300, cells: 32, paper: 1.32, literature: [1.28, 1.38] },
    Case { shape: Outline::Square, reynolds: 100, cells: 32, paper: 1.57, literature: [1.51, 1.59] },
    Case { shape: Outline::Square, reynolds: 250, cells: 64, paper: 1.71, literature: [1.66, 1.72] },
];

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The cases to run [default: all]
    #[arg(long, value_name = "NAME[,NAME..]", value_delimiter = ',')]
    #[arg(value_parser = ["cylinder-20", "cylinder-40", "cylinder-100", "cylinder-300", "square-100", "square-250"])]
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
        let settings = Settings { tolerance: self.solver.rtol.max(RESIDUAL), ..self.solver.settings() };
        console.item("case", "  drag   paper  literature    lift  Strouhal");
        let mut entries = Vec::new();
        for Case { shape, reynolds, cells, paper, literature: [low, high] } in CASES {
            let case = format!("{shape:?}-{reynolds}").to_lowercase();
            if !self.case.is_empty() && !self.case.contains(&case) {
                continue;
            }
            let progress = console.progress(&case);
            let obstacle = Obstacle::new(shape, reynolds.into(), cells)?;
            let (drag, x) = obstacle.solve(&settings)?;
            drop(progress);

            let (found, lift) = (drag.coefficient, drag.lift_amplitude);
            let sheds_if_due = drag.strouhal.is_none() || lift > 0.1;
            let passed = sheds_if_due && ((found / paper - 1.0).abs() <= TOLERANCE || (low..=high).contains(&found));
            let wake = drag.strouhal.map_or("steady".into(), |strouhal| format!("{lift:6.3}  {strouhal:8.3}"));
            let verdict = if passed { "" } else { "  FAILED" };
            console.item(&case, format_args!("{found:6.3}  {paper:6.2}   {low:.2}-{high:.2}  {wake}{verdict}"));
            if let Some(folder) = &folder {
                let (width, vorticity) = obstacle.vorticity(&x)?;
                let pixel = |value: f32| if value.is_nan() { Panel::SOLID } else { value.clamp(-3.0, 3.0) };
                let title = format!("Vorticity round a {shape:?} at Re {reynolds}");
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
