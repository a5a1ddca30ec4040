//! The report of a run, as JSON and CSV.

use super::{
    arguments::{Sides, SolverArguments},
    console::{Console, bytes_text, figures},
    input::{Input, crop_text},
    memory,
};
use crate::{Result, image::read::Order, output::Folder, world::World};
use serde::Serialize;
use serde_json::{Value, json};

/// Raised when a key changes its meaning or goes.
const FORMAT_VERSION: u32 = 1;

pub(super) struct Report<'a, Entry> {
    pub command: &'static str,
    pub input: &'a Input,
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
        let Input { sample, file, started, .. } = self.input;
        let (seconds, peak) = (started.elapsed().as_secs_f64(), World.max([memory::own_peak_bytes()])[0] as u64);
        let about =
            json!({ "version": env!("CARGO_PKG_VERSION"), "format_version": FORMAT_VERSION, "command": self.command });
        let (mut porosity, inputs) = (json!({ "porosity": sample.porosity() }), self.inputs());
        if let Some(core) = &sample.core {
            porosity["core"] =
                json!({ "voxels": core.voxels.count(), "fraction": core.share(), "source": core.source });
        }
        let rest = json!({
            "results": self.results,
            "seconds": seconds,
            "peak_memory_bytes": peak,
            "ranks": World.size(),
            "notes": file.notes,
            "warnings": console.warnings(),
            "files": folder.map(Folder::written).unwrap_or_default(),
        });
        let object = merged([&about, &json!({ "inputs": inputs }), &porosity, &self.summary, &rest]);
        // The answer comes first, so that a full disk cannot lose it.
        let printed = console.print_json(&object);
        if let Some(folder) = folder {
            let row = |entry| merged([&json!(entry), &porosity, &inputs, &about]);
            folder.csv("results.csv", &self.results.iter().map(row).collect::<Vec<_>>())?;
            folder.json("results.json", &object)?;
            console.item("wrote", format_args!("{} files to {}", folder.written().len(), folder.path().display()));
        }
        let largest =
            if World.size() > 1 { format!(" on the largest of {} ranks", World.size()) } else { String::new() };
        console.item("took", format_args!("{} s and {}{largest}", figures(seconds, 3), bytes_text(peak as f64)));
        World.agree(printed)
    }

    fn inputs(&self) -> Value {
        let Self { input: Input { sample, arguments, file, voxel_size_source, .. }, solver, .. } = self;
        let shared = json!({
            "image": sample.name,
            "member": arguments.member,
            "channel": arguments.channel,
            "frame": arguments.frame,
            "order": arguments.order.map(Order::letters),
            "skip": arguments.skip,
            "format": file.format,
            "image_shape": file.whole_shape,
            "crop": crop_text(file, &file.crop),
            "shape": sample.pores.shape(),
            "pore": arguments.pore,
            "threshold": arguments.threshold,
            "mask": arguments.mask.as_ref().map(|mask| mask.to_string_lossy()),
            "outside": arguments.outside,
            "invert": arguments.invert,
            "microporous": arguments.microporous,
            "voxel_size_m": sample.voxel_size,
            "voxel_sides_m": sample.voxel_sides(),
            "voxel_size_source": voxel_size_source,
            "walls": arguments.walls,
            "refine": arguments.refine(),
            "sides": if arguments.periodic { Sides::Periodic } else { arguments.sides },
            "periodic": arguments.periodic,
            "pc": solver.pc.to_string(),
            "rtol": solver.tolerance(),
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
