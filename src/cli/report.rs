//! The report of a run, as JSON and CSV.

use super::{
    arguments::{Sides, SolverArguments},
    console::{Console, bytes_text, figures},
    memory,
    sample::Sample,
};
use crate::{Error, Result, output::Folder, petsc::objects::World};
use serde::Serialize;
use serde_json::{Value, json};
use std::io::Write;

/// Raised when a key changes its meaning or goes.
const FORMAT_VERSION: u32 = 1;
const MILLIDARCY: f64 = 9.869233e-16;

/// A permeability in every unit that is known. All are null if there is no answer.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub(super) struct Permeability {
    pub permeability_voxel2: Option<f64>,
    pub permeability_m2: Option<f64>,
    pub permeability_millidarcy: Option<f64>,
}

impl Permeability {
    /// From a value in the image's own voxels, before any refinement.
    pub fn new(voxel2: Option<f64>, sample: &Sample) -> Self {
        let m2 = voxel2.zip(sample.metres()).map(|(value, size)| value * size * size);
        Self { permeability_voxel2: voxel2, permeability_m2: m2, permeability_millidarcy: m2.map(|m2| m2 / MILLIDARCY) }
    }
}

impl std::fmt::Display for Permeability {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let units =
            [(self.permeability_voxel2, "voxel²"), (self.permeability_m2, "m²"), (self.permeability_millidarcy, "mD")];
        let known = units.iter().filter_map(|(value, unit)| Some(format!("{} {unit}", figures((*value)?, 5))));
        formatter.pad(&known.reduce(|all, next| format!("{all} = {next}")).unwrap_or("none".into()))
    }
}

pub(super) struct Report<'a, Entry> {
    pub command: &'static str,
    pub sample: &'a Sample,
    pub solver: &'a SolverArguments,
    /// An object with the subcommand's own inputs.
    pub inputs: Value,
    /// An object with the subcommand's own top-level keys.
    pub summary: Value,
    pub results: &'a [Entry],
}

impl<Entry: Serialize> Report<'_, Entry> {
    /// Writes `results.json` and `results.csv`, prints the JSON if it was asked for, and says what the run took.
    /// Call it after all other files are written. Collective.
    pub fn publish(&self, console: &Console, folder: Option<&Folder>) -> Result<()> {
        let sample = self.sample;
        let (seconds, peak) = (sample.started.elapsed().as_secs_f64(), memory::peak_bytes());
        let about =
            json!({ "version": env!("CARGO_PKG_VERSION"), "format_version": FORMAT_VERSION, "command": self.command });
        let (porosity, inputs) = (json!({ "porosity": sample.image.pores.porosity() }), self.inputs());
        let rest = json!({
            "results": self.results,
            "seconds": seconds,
            "peak_memory_bytes": peak,
            "ranks": World.size(),
            "notes": sample.image.notes,
            "warnings": console.warnings(),
            "files": folder.map(Folder::written).unwrap_or_default(),
        });
        let object = merged([&about, &json!({ "inputs": inputs }), &porosity, &self.summary, &rest]);
        // The answer comes first, so that a full disk cannot lose it.
        let printed = (console.is_json && World.rank() == 0).then(|| writeln!(std::io::stdout(), "{object:#}"));
        if let Some(folder) = folder {
            let row = |entry| merged([&json!(entry), &porosity, &inputs, &about]);
            folder.csv("results.csv", &self.results.iter().map(row).collect::<Vec<_>>())?;
            folder.json("results.json", &object)?;
            console.item("wrote", format_args!("{} files to {}", folder.written().len(), folder.path().display()));
        }
        let largest =
            if World.size() > 1 { format!(" on the largest of {} ranks", World.size()) } else { String::new() };
        console.item("took", format_args!("{} s and {}{largest}", figures(seconds, 3), bytes_text(peak as f64)));
        World.agree(printed.unwrap_or(Ok(())).map_err(|error| Error::Host(format!("cannot print the report: {error}"))))
    }

    fn inputs(&self) -> Value {
        let Self { sample, solver, .. } = self;
        let Sample { arguments, image, .. } = sample;
        let shared = json!({
            "image": sample.name,
            "member": arguments.member,
            "format": image.format,
            "image_shape": image.whole_shape,
            "crop": sample.crop_text(&image.crop),
            "shape": image.pores.shape(),
            "pore": arguments.pore,
            "threshold": arguments.threshold,
            "invert": arguments.invert,
            "voxel_size_m": sample.metres(),
            "voxel_size_source": sample.voxel_size.as_ref().map(|(_, source)| source),
            "refine": sample.refine(),
            "sides": if arguments.periodic { Sides::Periodic } else { arguments.sides },
            "periodic": arguments.periodic,
            "pc": solver.pc.to_string(),
            "rtol": solver.rtol,
            "max_iterations": solver.max_iterations,
            "threads": solver.threads,
            "petsc_options": solver.petsc,
        });
        merged([&shared, &self.inputs])
    }
}

/// The keys of several objects; a later value replaces an earlier one.
fn merged<const N: usize>(objects: [&Value; N]) -> Value {
    objects.into_iter().filter_map(Value::as_object).flat_map(Clone::clone).collect()
}
