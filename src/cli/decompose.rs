//! `plmm decompose`: the subdomains of an image, and its pore and throat network.

use super::{
    arguments::{Axis, IMAGE_HELP, ImageArguments, OutputArguments, SolverArguments},
    console::Console,
    forecast::Workload,
    input::Input,
    memory,
    report::Report,
    stokes::stokes_solver,
};
use crate::{
    Result,
    image::AXES,
    output::{Export, Folder, network},
    permeability::Passage,
};
use serde::Serialize;
use serde_json::json;
use std::path::PathBuf;

#[derive(clap::Args)]
#[command(after_help = "With --out, it writes the labels (.vti, .npy), their picture, pores.csv and throats.csv.")]
pub(super) struct Arguments {
    #[arg(help = IMAGE_HELP, value_name = "IMAGE")]
    path: PathBuf,
    /// The direction of flow, which decides what is connected
    #[arg(long, value_enum, ignore_case = true, default_value_t)]
    axis: Axis,
    #[command(flatten)]
    image: ImageArguments,
    #[command(flatten)]
    pub solver: SolverArguments,
    #[command(flatten)]
    pub output: OutputArguments,
}

#[derive(Default, Serialize)]
struct Counts {
    axis: &'static str,
    percolates: bool,
    connected_porosity: f64,
    unknowns: usize,
    primary_grids: usize,
    interfaces: usize,
}

impl Arguments {
    pub fn run(&self) -> Result<()> {
        let (console, folder) = self.output.open()?;
        let (input, axis) = (Input::load(&self.path, &self.image, &console)?, self.axis as usize);
        input.preview(folder.as_ref())?;
        let passage = input.passage(axis, &console)?;
        let (percolates, connected_porosity) = (passage.open[axis], input.sample.share(passage.pores.count()));
        let mut counts = Counts { axis: AXES[axis], percolates, connected_porosity, ..Counts::default() };
        console.item("connected", format_args!("porosity {connected_porosity:.5} along {}", counts.axis));
        if !percolates {
            input.warn_blocked(axis, &console)?;
        }
        if passage.pores.count() > 0 {
            self.decompose(&passage, &mut counts, &console, folder.as_ref())?;
        }
        let (inputs, summary) = (json!({}), json!({}));
        let report =
            Report { command: "decompose", input: &input, solver: &self.solver, inputs, summary, results: &[counts] };
        report.publish(&console, folder.as_ref())
    }

    fn decompose(
        &self,
        passage: &Passage,
        counts: &mut Counts,
        console: &Console,
        folder: Option<&Folder>,
    ) -> Result<()> {
        let (axis, refine) = (self.axis as usize, self.image.refine());
        memory::admit(passage, refine, Workload::Decomposition)?;
        let progress = console.progress("decomposing");
        let mesh = passage.mesh(refine)?;
        let groups = stokes_solver(&mesh.grid, &self.solver.settings())?.groups()?;
        let (pores, throats) = network::extract(&mesh, &groups, axis)?;
        drop(progress);

        (counts.unknowns, counts.primary_grids, counts.interfaces) = (mesh.grid.unknowns(), pores.len(), throats.len());
        console.item("unknowns", counts.unknowns);
        console.item("primary grids", spread(pores.iter().map(|pore| pore.cells).collect()));
        console.item("interfaces", spread(throats.iter().map(|throat| throat.cells).collect()));
        let export =
            Export { mesh: &mesh, axis, slice: self.image.slice, tag: AXES[axis], flow: None, groups: Some(&groups) };
        if let Some(caller) = &console.caller {
            caller.take_fields(&export)?;
            if !self.solver.pc.is_pnm() {
                caller.take_network(&pores, &throats);
            }
        }
        let Some(folder) = folder else {
            console.item("note", "add --out DIR for the labels, their picture and the network");
            return Ok(());
        };
        export.write(folder)?;
        if self.solver.pc.is_pnm() {
            console.warn("this type's primary grids are not pores, so no network is written: leave out --pc for one");
            return Ok(());
        }
        folder.csv("pores.csv", &pores)?;
        folder.csv("throats.csv", &throats)
    }
}

fn spread(mut sizes: Vec<usize>) -> String {
    sizes.sort_unstable();
    match sizes[..] {
        [] => "none".into(),
        [size] => format!("1, of {size} cells"),
        [least, .., most] => format!("{}, of {least} to {most} cells, median {}", sizes.len(), sizes[sizes.len() / 2]),
    }
}
