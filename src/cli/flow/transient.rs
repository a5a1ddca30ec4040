//! A run in time: stepped drives, snapshots and checkpoints.

use super::{
    checkpoint::Checkpoint,
    run::{Findings, FlowResult, FlowRun, Reading},
};
use crate::{
    Error, Result,
    cli::console::figures,
    flow::{Clock, Curve, Steady, Stepping, Transient},
    image::AXES,
    output::{Plot, Series},
    petsc::objects::{Vector, Work, World},
};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use std::time::{Duration, Instant};

/// Times that differ by this fraction of an interval are one stop, and not two with a sliver of a step between.
const SAME_TIME: f64 = 1e-6;

/// One time step, in SI.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Record {
    time: f64,
    time_step: f64,
    /// Which of the drives was on, from 1.
    stage: usize,
    #[serde(flatten)]
    reading: Reading,
    newton_iterations: usize,
    iterations: usize,
    residual: f64,
    snapshot: Option<String>,
}

/// What a checkpoint keeps beside the unknowns.
#[derive(Default, Serialize, Deserialize)]
struct Past {
    clock: Clock,
    history: Vec<Record>,
}

/// Decides when a checkpoint is worth its cost.
struct Pace {
    steps: Option<usize>,
    next: Instant,
}

impl Pace {
    /// Collective, since the ranks' watches differ.
    fn is_due(&self, step: usize) -> bool {
        let by_watch = || World.max([f64::from(Instant::now() >= self.next)])[0] > 0.0;
        self.steps.map_or_else(by_watch, |steps| step.is_multiple_of(steps))
    }

    fn spend(&mut self, save: impl FnOnce() -> Result<()>) -> Result<()> {
        let started = Instant::now();
        save()?;
        self.next = Instant::now() + (20 * started.elapsed()).max(Duration::from_secs(1));
        Ok(())
    }
}

impl FlowRun<'_> {
    pub(super) fn transient(&self, findings: &mut Findings) -> Result<()> {
        let checkpoint = self
            .folder
            .map(|folder| self.identity().map(|identity| Checkpoint::new(folder, &self.mesh.grid, identity)))
            .transpose()?;
        let (mut past, x) = match &checkpoint {
            Some(checkpoint) if self.arguments.time.resume => self.resume(checkpoint)?,
            other => other.as_ref().map_or(Ok(()), Checkpoint::refuse_to_overwrite).and_then(|()| self.start())?,
        };
        let mut solver = Transient::new(&self.mesh.grid, &self.load, &self.settings, self.stepping(), x, past.clock)?;
        let steps_before = past.history.len();
        let mut outcome = self.march(&mut solver, &mut past, checkpoint.as_ref());
        let jet = self.jet(past.clock.drive * self.units.drive, solver.solution())?;
        jet.inspect(|jet| self.console.warn(jet));
        if let Err(Error::NotConverged(cause)) = &mut outcome {
            let time = figures(past.clock.time * self.units.time, 4);
            *cause = format!("at {time} s {cause}: raise --max-iterations or --rtol, or try another --pc");
        }
        if outcome.is_err() && past.history.len() == steps_before && !matches!(outcome, Err(Error::NotConverged(_))) {
            return outcome;
        }

        findings.entries = (0..self.arguments.drives().len()).map(|stage| self.stage_entry(stage, &past)).collect();
        self.arguments.drives().iter().zip(&findings.entries).for_each(|(&value, entry)| self.describe(value, entry));
        findings.summary.insert("time".into(), json!(past.history.last().map_or(0.0, |record| record.time)));
        let written = self.write_history(&past.history).and_then(|()| self.plot_history(&past.history));
        outcome.and(written)?;
        self.spectrum(findings, |count| solver.leading_eigenvalues(count))
    }

    fn march(&self, solver: &mut Transient, past: &mut Past, checkpoint: Option<&Checkpoint>) -> Result<()> {
        let (values, unit) = (self.arguments.drives(), self.units.time);
        let progress = self.console.progress("stepping in time");
        let save = |past: &Past, x: &Vector| {
            checkpoint
                .map_or(Ok(()), |checkpoint| checkpoint.write(past, x))
                .and_then(|()| self.write_history(&past.history))
        };
        let mut pace = Pace { steps: self.arguments.time.checkpoint_steps, next: Instant::now() };
        for (stage, &value) in values.iter().enumerate() {
            let end = self.stage_end(stage);
            while past.clock.time < end {
                let (stop, snapshot) = self.next_stop(past.clock.time, end);
                let step = solver.advance(value / self.units.drive, stop)?;
                let (clock, x) = (solver.clock(), solver.solution());
                let snapshot = snapshot.filter(|_| clock.time == stop).map(|number| format!("t{number:05}"));
                let stage_end = (clock.time == end).then(|| format!("p{}", stage + 1));
                let tags: Vec<_> = snapshot.iter().cloned().chain(stage_end).collect();
                past.clock = clock;
                past.history.push(Record {
                    time: clock.time * unit,
                    time_step: step.size * unit,
                    stage: stage + 1,
                    reading: if clock.time == end { self.read(value, x) } else { self.read_flow(value, x) }?,
                    newton_iterations: step.work.newton,
                    iterations: step.work.krylov,
                    residual: step.residual,
                    snapshot,
                });
                // Fields come first, so that a run resumed from this checkpoint has none missing.
                tags.iter().try_for_each(|tag| self.export(tag, value, x))?;
                if pace.is_due(past.history.len()) || !tags.is_empty() {
                    pace.spend(|| save(past, x))?;
                }
                let text = format_args!("{} s, step {}", figures(clock.time * unit, 3), past.history.len());
                progress.set(clock.time / self.stage_end(values.len() - 1), text);
            }
        }
        Ok(())
    }

    /// The seconds for which each drive but the last is held, if there are several.
    fn hold_time(&self) -> Option<f64> {
        let (time, stages) = (&self.arguments.time, self.arguments.drives().len());
        time.hold_time.or(time.end_time.map(|end| end / stages as f64)).filter(|_| stages > 1)
    }

    /// In the solver's units.
    fn stage_end(&self, stage: usize) -> f64 {
        let held = self.hold_time().filter(|_| stage + 1 < self.arguments.drives().len());
        held.map(|hold| hold * (stage + 1) as f64).or(self.arguments.time.end_time).unwrap_or(0.0) / self.units.time
    }

    /// The next time to land on, no later than `end`, and the number of its snapshot if it has one.
    fn next_stop(&self, time: f64, end: f64) -> (f64, Option<u64>) {
        let Some(interval) = self.arguments.time.snapshot_interval else { return (end, None) };
        let interval = interval / self.units.time;
        let number = (time / interval + SAME_TIME).floor() + 1.0;
        match number - end / interval {
            ..=0.0 if number * interval < end - SAME_TIME * interval => (number * interval, Some(number as u64)),
            ..=SAME_TIME => (end, Some(number as u64)),
            _ => (end, None),
        }
    }

    fn stepping(&self) -> Stepping {
        let time = &self.arguments.time;
        let chosen = time.time_step.map(|size| Stepping::Fixed(size / self.units.time)).or(time.cfl.map(Stepping::Cfl));
        chosen.unwrap_or(Stepping::Tolerance(time.time_tolerance.unwrap_or(1e-3)))
    }

    fn start(&self) -> Result<(Past, Vector)> {
        let Some(value) = self.arguments.time.start_from else { return Ok((Past::default(), self.mesh.grid.zeros()?)) };
        let mut steady = Steady::new(&self.mesh.grid, &self.load, &self.settings)?;
        let outcome = self.reach(&mut steady, value)?;
        let Some(x) = steady.solution().filter(|_| outcome.converged) else {
            return Err(self.shortfall(&steady, &outcome, None)?.1);
        };
        Ok((Past { clock: Clock { drive: outcome.drive, ..Clock::default() }, history: Vec::new() }, x.scaled(1.0)?))
    }

    fn resume(&self, checkpoint: &Checkpoint) -> Result<(Past, Vector)> {
        let (past, x): (Past, _) = checkpoint.read()?;
        let time = figures(past.clock.time * self.units.time, 4);
        if past.clock.time > self.stage_end(self.arguments.drives().len() - 1) {
            return Err(checkpoint.refusal(format_args!("is at {time} s, past --end-time")));
        }
        self.console.item("resumed", format_args!("at {time} s, after {} steps", past.history.len()));
        Ok((past, x))
    }

    /// What makes two runs the same physical problem. The solver, the steps and the end time may change.
    fn identity(&self) -> Result<Value> {
        let (arguments, sample) = (self.arguments, self.mesh.sample);
        Ok(json!({
            "image size": self.mesh.grid.pores.shape(),
            "--axis": AXES[arguments.axis as usize],
            "--sides": arguments.image.sides,
            "--periodic": arguments.image.periodic,
            "--refine": self.mesh.refine,
            "--voxel-size": sample.voxel_size,
            // These are null by default, as they are in a checkpoint that lacks them.
            "--walls": sample.walls.are_smooth().then(|| sample.walls.text()),
            "voxel shape": Some(sample.aspect).filter(|&aspect| aspect != [1.0; 3]),
            "--microporous": sample.microporous.as_ref().map(|voxels| &voxels.labels),
            "field of walls and labels": self.mesh.grid.fingerprint()?,
            "--density": arguments.density,
            "--viscosity": arguments.viscosity,
            "--pressure-drop": arguments.pressure_drop,
            "--inlet-velocity": arguments.inlet_velocity,
            "--inlet": arguments.inlet,
            "--hold-time": self.hold_time(),
            "--start-from": arguments.time.start_from,
            "pore space": format!("{:08x}", World.checksum(&[&self.mesh.grid.pores.packed_layers(&World)?])),
        }))
    }

    /// The state at the end of a stage, if it was reached, and the work of all its steps.
    fn stage_entry(&self, stage: usize, past: &Past) -> FlowResult {
        let records: Vec<_> = past.history.iter().filter(|record| record.stage == stage + 1).collect();
        let mut work = Work::default();
        records.iter().for_each(|record| work += Work { newton: record.newton_iterations, krylov: record.iterations });
        let last = records.last().filter(|_| past.clock.time >= self.stage_end(stage));
        let residual = records.iter().map(|record| record.residual).fold(0.0, f64::max);
        let entry = self.entry(self.arguments.drives()[stage], last.map(|last| (last.reading, residual)), work);
        FlowResult { time: last.map(|last| last.time), time_steps: Some(records.len()), ..entry }
    }

    fn write_history(&self, history: &[Record]) -> Result<()> {
        self.folder.filter(|_| !history.is_empty()).map_or(Ok(()), |folder| folder.csv("history.csv", history))
    }

    fn plot_history(&self, history: &[Record]) -> Result<()> {
        let points = history.iter().filter_map(|record| Some((record.time, record.reading.darcy_velocity?))).collect();
        let series = vec![Series { name: "flow".into(), points, is_scattered: false }];
        self.plot("history.svg", &Plot::new("Flow through the sample", "Time, s", "Darcy velocity, m/s", series))
    }
}
