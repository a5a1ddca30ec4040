//! Marching in time at a drive where no steady state is found, until the flow or its mean has settled.

use super::{
    Clock, Settings, Steady, Stepping, Transient,
    average::{Average, Ending, Marching},
    batches::Record,
    continuation::{Corrector, Curve, Outcome},
    pseudo_time::FASTEST,
};
use crate::{
    Error, Result,
    linalg::gmres::KrylovVector,
    mac::{Grid, Load},
    petsc::objects::Vector,
};

/// The time that the flow gets to forget its start, and the shortest average, in the time that it takes to cross a pore.
const WARM_UP: f64 = 8.0;
const SHORTEST: f64 = 16.0;
/// The error that a step may make, which hardly shows in a mean.
const TIME_TOLERANCE: f64 = 2e-3;
/// In crossings. Near a steady state the error allows far longer steps, which would damp the vortices that leave it.
const LONGEST_STEP: f64 = 0.08;
/// An average ends once its relative uncertainty is this small.
const AIM: f64 = 0.01;
/// A flow that changes by less than this fraction while it crosses a pore may be near a steady state.
const SETTLED: f64 = 0.01;
/// A jet has run away once it brings in this many times the power of the pressure drop.
const RUNAWAY: f64 = 1.0;

/// The steady solver, which can also average. Only one of the two holds its matrices at a time.
pub(crate) struct Settling<'a> {
    grid: &'a Grid,
    load: &'a Load,
    settings: &'a Settings,
    /// `None` only during a march.
    steady: Option<Steady>,
}

impl<'a> Settling<'a> {
    pub fn new(grid: &'a Grid, load: &'a Load, settings: &'a Settings) -> Result<Self> {
        Ok(Self { grid, load, settings, steady: Some(Steady::new(grid, load, settings)?) })
    }

    pub fn steady(&mut self) -> Result<&mut Steady> {
        self.steady.as_mut().ok_or_else(|| Error::Internal("the steady solver is used after a failed march".into()))
    }

    /// The pores' hydraulic diameter, or the box's shortest side if that is less.
    fn pore_size(&self) -> Result<f64> {
        let ([pore, wall], domain) = (self.grid.pore_volume_and_wall_area()?, &self.grid.domain);
        Ok((0..domain.dimensions()).map(|axis| domain.length(axis)).fold(4.0 * pore / wall, f64::min))
    }

    /// Also tells whether the flow had all but stopped changing at the end.
    fn march(
        &self,
        drive: f64,
        start: Vector,
        most_steps: usize,
        progress: &mut dyn FnMut(&Marching),
    ) -> Result<(Average, bool)> {
        let (mut sum, mut earlier, size) = (start.zeros_like()?, start.scaled(1.0)?, self.pore_size()?);
        let stepping = Stepping::Tolerance(TIME_TOLERANCE);
        let mut run = Transient::new(self.grid, self.load, self.settings, stepping, start, Clock::default())?;
        let (mut marching, mut record, mut crossings) = (Marching::default(), Record::default(), 0.0);
        let (mut next_check, mut is_settled) = (1.0, false);
        let ending = loop {
            let speed = run.equations().speed(run.solution())?;
            if speed > FASTEST {
                break Ending::TooFast;
            } else if marching.steps >= most_steps {
                break if marching.uncertainty.is_some() { Ending::Averaged } else { Ending::OutOfSteps };
            }
            let step = match run.advance(drive, run.clock().time + LONGEST_STEP * size / speed) {
                Err(Error::NotConverged(_)) => break Ending::Unsolved,
                step => step?,
            };
            marching.steps += 1;
            marching.work += step.work;
            marching.residual = marching.residual.max(step.residual);
            if crossings >= WARM_UP {
                sum.add(step.size, run.solution())?;
                // The load's power is proportional to the flow under a given pressure, and the other way round.
                record.push(step.size, run.equations().rhs.dot(run.solution())?);
                marching.duration += step.size;
            }
            crossings += step.size * speed / size;
            if crossings >= next_check {
                next_check = crossings + 1.0;
                earlier.add(-1.0, run.solution())?;
                if run.solution().read(|x| self.grid.jet_share(&self.load.scaled(drive), x))?? > RUNAWAY {
                    break Ending::RanAway;
                }
                is_settled = run.equations().speed(&earlier)? < SETTLED * speed;
                earlier = run.solution().scaled(1.0)?;
            }
            marching.uncertainty = (crossings >= WARM_UP + SHORTEST).then(|| record.uncertainty());
            progress(&marching);
            if marching.uncertainty.is_some_and(|uncertainty| uncertainty <= AIM) {
                break Ending::Averaged;
            }
        };
        let x = if ending == Ending::Averaged {
            sum.scaled(marching.duration.recip())
        } else {
            run.solution().scaled(1.0)
        }?;
        Ok((Average { ending, x, marching }, is_settled))
    }
}

impl Curve for Settling<'_> {
    fn reach(&mut self, drive: f64, progress: &mut dyn FnMut(&Outcome)) -> Result<Outcome> {
        self.steady()?.reach(drive, progress)
    }

    fn solution(&self) -> Option<&Vector> {
        self.steady.as_ref()?.solution()
    }

    fn average(
        &mut self,
        drive: f64,
        most_steps: usize,
        progress: &mut dyn FnMut(&Marching),
    ) -> Result<Option<Average>> {
        let Some(start) = self.steady()?.start(drive)? else { return Ok(None) };
        let routes = self.steady.take().and_then(|steady| steady.routes);
        let (mut average, is_settled) = self.march(drive, start, most_steps, progress)?;
        let steady = self.steady.insert(Steady::new(self.grid, self.load, self.settings)?);
        steady.routes = routes;
        if is_settled && average.ending == Ending::Averaged {
            let mut x = average.x.scaled(1.0)?;
            let outcome = steady.corrector.relax(drive, &mut x, true)?;
            average.marching.work += outcome.work;
            if outcome.converged {
                (average.ending, average.x, average.marching.residual) = (Ending::Settled, x, outcome.residual);
            }
        }
        Ok(Some(average))
    }
}
