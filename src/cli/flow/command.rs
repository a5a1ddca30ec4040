//! Sets up the flow that the arguments ask for, runs it and reports it.

use super::{
    arguments::{Arguments, CoarseMethod},
    run::{Findings, FlowRun, Units},
};
use crate::{
    Error, Result,
    cli::{forecast::Workload, input::Input, memory, report::Report},
    mac::Side,
};

impl Arguments {
    pub fn run(&self) -> Result<()> {
        self.check()?;
        let (console, folder) = self.output.open()?;
        let mut input = Input::load(&self.path, &self.image, &console)?;
        input.sample.workers = self.solver.workers()?.into();
        // The folder of a run to resume has its own, and must stay as it is if the checkpoint is refused.
        input.preview(folder.as_ref().filter(|_| !self.time.resume))?;
        let (sample, refine) = (&input.sample, self.image.refine());
        let no_size = || Error::Input("flow with inertia depends on the sample's size: give --voxel-size".into());
        let units = Units::new(self, sample.voxel_size.ok_or_else(no_size)? / refine as f64)?;
        let axis = self.axis as usize;
        let mut passage = input.passage(axis, &console)?;
        if !self.inlet_velocity.is_empty() {
            passage.sides[axis][0] = Side::Wall;
        }
        console.item("fluid", format_args!("density {} kg/m³, viscosity {} Pa·s", self.density, self.viscosity));

        let mut findings = Findings::default();
        let outcome = if passage.open[axis] {
            console.item("connected", format_args!("porosity {:.5}", sample.share(passage.pores.count())));
            let is_lean = self.coarse_method() == Some(CoarseMethod::Smoothed) && !self.compare;
            let work = if is_lean { Workload::CoarseFlow } else { Workload::NavierStokes };
            let settings = memory::admit(&passage, refine, work)?.limit(self.settings());
            let mesh = passage.mesh(refine)?;
            let run = FlowRun::new(self, &console, folder.as_ref(), &mesh, units, settings)?;
            console.item("unknowns", mesh.grid.unknowns());
            let outcome = if self.time.transient { run.transient(&mut findings) } else { run.steady(&mut findings) };
            outcome.map_err(|error| memory::with_ways_out(error, refine))
        } else {
            input.warn_blocked(axis, &console)?;
            if !self.inlet_velocity.is_empty() {
                return Err(Error::Input("no pressure can drive an --inlet-velocity through a blocked sample".into()));
            }
            findings = Findings::blocked(self, sample);
            Ok(())
        };
        // What was found before a failure is still reported.
        if !findings.entries.is_empty() {
            let warning = findings.entries.iter().find_map(|entry| entry.reading.pattern.warning(sample, entry.axis));
            warning.inspect(|text| console.warn(text));
            console.say("");
            let Findings { entries, summary } = findings;
            let (input, solver, inputs) = (&input, &self.solver, self.inputs());
            let report = Report { command: "flow", input, solver, inputs, summary: summary.into(), results: &entries };
            report.publish(&console, folder.as_ref())?;
        }
        outcome
    }
}
