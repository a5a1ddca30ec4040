//! The mean over time that stands in for a missing steady state.

use super::run::{FlowResult, FlowRun};
use crate::{
    Result,
    cli::console::figures,
    flow::{Average, Curve, Ending, Marching},
    petsc::objects::Work,
};

impl FlowRun<'_> {
    /// Marches in time at a drive in SI that `curve` has just tried, if it can.
    pub(super) fn average(&self, curve: &mut dyn Curve, value: f64) -> Result<Option<Average>> {
        let (most, task) = (self.arguments.average_steps, format!("averaging at {value} {}", self.units.symbol));
        let progress = self.console.progress(task);
        curve.average(value / self.units.drive, most, &mut |&Marching { steps, duration, uncertainty, .. }| {
            let state = match uncertainty {
                Some(uncertainty) => format!("uncertainty {}%", figures(100.0 * uncertainty, 2)),
                None if duration > 0.0 => format!("{} s recorded", figures(duration * self.units.time, 3)),
                None => "leaving the start behind".into(),
            };
            progress.set(steps as f64 / most as f64, format_args!("step {steps} of at most {most}, {state}"));
        })
    }

    /// The entry for a march that followed a search, which took `work`.
    pub(super) fn average_entry(&self, value: f64, average: &Average, mut work: Work) -> Result<FlowResult> {
        let Average { ending, x, marching } = average;
        work += marching.work;
        let reading = matches!(ending, Ending::Averaged | Ending::Settled).then(|| self.read(value, x)).transpose()?;
        let mut entry = self.entry(value, reading.map(|reading| (reading, marching.residual)), work);
        entry.time_steps = Some(marching.steps);
        if *ending == Ending::Averaged {
            (entry.steady, entry.uncertainty) = (Some(false), marching.uncertainty);
            entry.averaging_time = Some(marching.duration * self.units.time);
        }
        Ok(entry)
    }
}
