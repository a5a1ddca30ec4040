//! Flow past a cylinder or a square, whose drag validates the discretisation.

use super::{Clock, Curve, Settings, Steady, Stepping, Transient};
use crate::{
    Error, Result,
    image::{Extent, LevelSet, Pores, Profile, Volume},
    mac::{Domain, Grid, Load, Side},
    petsc::objects::{Vector, Work, World},
};
use std::sync::Arc;

/// In the picture of the wake.
pub(crate) const PIXELS_PER_DIAMETER: f64 = 75.0;

/// The distances from the obstacle's centre to the low and the high side of x and y, in diameters.
const EXTENT: [[f64; 2]; 2] = [[10.0, 14.0], [10.0, 10.0]];
/// The factor by which cells widen from one to the next, away from the obstacle's outline.
const GROWTH: f64 = 1.18;
/// In the wake they widen by this factor instead, once they are `WAKE_CELL` diameters wide and up to `WAKE` from the
/// centre, along and across the stream.
const WAKE_GROWTH: f64 = 1.04;
const WAKE_CELL: f64 = 0.05;
const WAKE: [f64; 2] = [4.0, 1.5];
/// The time step, the time that the wake gets to settle, and the longest run, in the time that the stream takes to
/// pass one diameter.
const STEP: f64 = 0.1;
const SETTLING: f64 = 25.0;
const LONGEST_RUN: f64 = 100.0;
/// The forces are averaged over this many periods of the lift.
const PERIODS: usize = 4;
/// The wake is steady below this Reynolds number.
const SHEDDING_ONSET: f64 = 45.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Outline {
    Cylinder,
    Square,
}

impl Outline {
    /// The widths of the cells from the centre to the outline. A square needs the finest only along its sides.
    fn half_widths(self, cells: usize) -> Vec<f64> {
        let (radius, growth) = (cells as f64 / 2.0, if self == Self::Square { GROWTH } else { 1.0 });
        let mut widths = vec![1.0];
        while widths.iter().sum::<f64>() < radius {
            widths.insert(0, widths[0] * growth);
        }
        let fit = radius / widths.iter().sum::<f64>();
        widths.into_iter().map(|width| fit * width).collect()
    }
}

/// An obstacle in a uniform stream, with a velocity inlet and three open sides.
pub(crate) struct Obstacle {
    pub grid: Grid,
    pub load: Load,
    diameter: f64,
    speed: f64,
    centre: [f64; 2],
}

/// The force coefficients; means over whole periods, where vortices are shed.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Drag {
    pub coefficient: f64,
    pub lift_amplitude: f64,
    /// `None` for a steady wake.
    pub strouhal: Option<f64>,
    pub work: Work,
}

impl Obstacle {
    /// The obstacle is `cells` of the finest cells across. Collective.
    pub fn new(shape: Outline, reynolds: f64, cells: usize) -> Result<Self> {
        let diameter = cells as f64;
        let outwards = |axis: usize, end: usize| {
            let mut widths = shape.half_widths(cells);
            let (mut width, mut reached) = (1.0, diameter / 2.0);
            while reached < EXTENT[axis][end] * diameter {
                widths.push(width);
                reached += width;
                let is_in_wake = (axis, end) != (0, 0) && reached < WAKE[axis] * diameter;
                width *= if is_in_wake && width > WAKE_CELL * diameter { WAKE_GROWTH } else { GROWTH };
            }
            widths
        };
        let centre = [0, 1].map(|axis| outwards(axis, 0).iter().sum::<f64>());
        let [x, y] = [0, 1].map(|axis| outwards(axis, 0).into_iter().rev().chain(outwards(axis, 1)).collect());
        let sides = [[Side::Wall, Side::Open], [Side::Open; 2], [Side::Wall; 2]];
        let domain = Domain::stretched([x, y, vec![1.0]], sides);
        let is_pore = |at| {
            let [x, y] = [0, 1].map(|axis| (domain.centre(at)[axis] - centre[axis]).abs());
            diameter / 2.0 < if shape == Outline::Cylinder { x.hypot(y) } else { x.max(y) }
        };
        let pores = Pores::from_fn(domain.shape(), is_pore, &World)?;
        let speed = reynolds / diameter;
        let load = Load::inlet(0, speed);
        Ok(Self { grid: Grid::new(pores, domain, &World, &Default::default())?, load, diameter, speed, centre })
    }

    /// The cylinder in a channel of Schäfer and Turek (1996), with smooth walls, `cells` across. Collective.
    ///
    /// The channel is 22 by 4.1 diameters, and the centre 2 from its inlet and its floor. The speed is the mean of the
    /// inlet's parabola.
    pub fn in_channel(reynolds: f64, cells: usize) -> Result<Self> {
        let (diameter, mut along) = (cells as f64, vec![1.0; 3 * cells]);
        while along.iter().sum::<f64>() < 22.0 * diameter {
            along.push(along[along.len() - 1] * WAKE_GROWTH);
        }
        let (height, rows) = (4.1 * diameter, (4.1 * diameter).round());
        let sides = [[Side::Wall, Side::Open], [Side::Wall; 2], [Side::Wall; 2]];
        let domain = Domain::stretched([along, vec![height / rows; rows as usize], vec![1.0]], sides);
        let (centre, speed, shape) = ([2.0 * diameter; 2], reynolds / diameter, domain.shape());
        let distance = |at| {
            let [x, y, _] = domain.centre(at);
            ((x - centre[0]).hypot(y - centre[1]) - diameter / 2.0) as f32
        };
        let workers = Arc::default();
        let values = Volume::from_fn(shape, &Extent::share(shape, 2, &World), &workers, distance);
        let pores = Pores::of(&values, |&level| level > 0.0, &World)?;
        let grid =
            Grid::with_smooth_walls(&pores, &LevelSet { values, profile: Profile::Sharp }, domain, &World, &workers)?;
        let inflow = move |[x, y, _]: [f64; 3]| {
            [if x == 0.0 { 6.0 * speed * y * (height - y) / (height * height) } else { 0.0 }, 0.0, 0.0]
        };
        Ok(Self { grid, load: Load::wall_velocity(inflow), diameter, speed, centre })
    }

    /// Solves for the steady or the shedding wake, and returns the drag and the last state. Collective.
    pub fn solve(&self, settings: &Settings) -> Result<(Drag, Vector)> {
        if self.speed * self.diameter > SHEDDING_ONSET {
            return self.shed(settings);
        }
        let mut steady = Steady::new(&self.grid, &self.load, settings)?;
        let outcome = steady.reach(1.0, &mut |_| {})?;
        let x = steady.solution().filter(|_| outcome.converged);
        let x = x.ok_or_else(|| Error::NotConverged("the steady wake was not reached".into()))?;
        Ok((Drag { coefficient: self.coefficients(x)?[0], work: outcome.work, ..Drag::default() }, x.scaled(1.0)?))
    }

    fn shed(&self, settings: &Settings) -> Result<(Drag, Vector)> {
        // A sideways gust behind the obstacle breaks the symmetry, which rounding would take many periods to do.
        let gust = |[x, y, _]: [f64; 3]| {
            let distance = (x - self.centre[0] - self.diameter).hypot(y - self.centre[1]) / self.diameter;
            [self.speed, self.speed * (-distance * distance).exp(), 0.0]
        };
        let start = self.grid.vector(|x| self.grid.write_velocities(gust, x))?;
        let passage = self.diameter / self.speed;
        let stepping = Stepping::Fixed(STEP * passage);
        let mut run = Transient::new(&self.grid, &self.load, settings, stepping, start, Clock::default())?;
        let (mut samples, mut work) = (Vec::new(), Work::default());
        while run.clock().time < LONGEST_RUN * passage {
            work += run.advance(1.0, LONGEST_RUN * passage)?.work;
            let time = run.clock().time / passage;
            if time >= SETTLING {
                let [drag, lift] = self.coefficients(run.solution())?;
                samples.push(Forces { time, drag, lift });
            }
            if let Some(drag) = over_whole_periods(&samples) {
                return Ok((Drag { work, ..drag }, run.solution().scaled(1.0)?));
            }
        }
        Err(Error::NotConverged("the wake sheds no vortices".into()))
    }

    /// The width and the rows of an even raster of the vorticity in the wake, in units of the stream's speed over the
    /// diameter. It is not a number in the obstacle. Only the first rank gets it. Collective.
    pub fn vorticity(&self, x: &Vector) -> Result<(usize, Vec<f32>)> {
        let field = self.grid.field(&self.load, x)?;
        let [columns, rows] = [(0, -2.0, 12.0), (1, -2.5, 5.0)].map(|(axis, from, span)| {
            let cell = |pixel: usize| {
                let place = self.centre[axis] + self.diameter * (from + (pixel as f64 + 0.5) / PIXELS_PER_DIAMETER);
                let cell = self.grid.domain.edges[axis].partition_point(|&edge| edge <= place).checked_sub(1);
                cell.filter(|&cell| cell < self.grid.domain.widths[axis].len())
            };
            (0..(span * PIXELS_PER_DIAMETER) as usize).filter_map(cell).collect::<Vec<_>>()
        });
        let value = |at| field.vorticity(at).map_or(f64::NAN, |curl| curl[2] * self.diameter / self.speed) as f32;
        let cells = rows.iter().flat_map(|&y| columns.iter().map(move |&x| [x, y, 0]));
        Ok((columns.len(), self.grid.pores.collect(cells, value, &World)?))
    }

    /// The coefficients of drag (Eq. 32) and of lift.
    fn coefficients(&self, x: &Vector) -> Result<[f64; 2]> {
        let [drag, lift, _] = self.grid.field(&self.load, x)?.force_on_grains()?;
        Ok([drag, lift].map(|force| 2.0 * force / (self.speed * self.speed * self.diameter)))
    }
}

/// The force coefficients after one time step.
struct Forces {
    time: f64,
    drag: f64,
    lift: f64,
}

/// The means over [`PERIODS`] periods, between upward crossings of zero by the lift, once the samples hold so many.
fn over_whole_periods(samples: &[Forces]) -> Option<Drag> {
    let crossings: Vec<_> =
        (1..samples.len()).filter(|&k| samples[k - 1].lift < 0.0 && samples[k].lift >= 0.0).collect();
    let (first, last) = (*crossings.first()?, *crossings.get(PERIODS)?);
    let instant = |k: usize| {
        let (before, after) = (&samples[k - 1], &samples[k]);
        after.time - (after.time - before.time) * after.lift / (after.lift - before.lift)
    };
    let steps = || samples[first..=last].windows(2);
    let impulse: f64 = steps().map(|pair| pair[1].drag * (pair[1].time - pair[0].time)).sum();
    Some(Drag {
        coefficient: impulse / (samples[last].time - samples[first].time),
        lift_amplitude: steps().map(|pair| pair[1].lift.abs()).fold(0.0, f64::max),
        strouhal: Some(PERIODS as f64 / (instant(last) - instant(first))),
        work: Work::default(),
    })
}
