//! The inertia term w·∇u of Eqs. 1 and 22, by three-point upwind differences, two-point where the stencil meets a wall.
//!
//! The stencils are tabulated once. They index a *state*: the unknowns that the rank holds, then a zero, then the
//! velocities that the load gives.

use super::{
    Grid, Load,
    grid::Face,
    stencil::{Site, Velocity},
};
use crate::linalg::simd::prefetch;

/// How far ahead of a pass over the rows their lines are fetched.
const LINES_AHEAD: isize = 64;

/// The two values upwind of a face, for one sign of the wind.
#[derive(Clone, Copy)]
struct Arm {
    slots: [u32; 2],
    /// Multiply the face's excess over each value, and include its volume. Since they weigh differences, their
    /// rounding cannot disturb a uniform flow.
    weights: [f32; 2],
    /// The weight of the nearer value in a two-point difference.
    two_point: f32,
}

impl Arm {
    #[inline]
    fn difference(&self, own: f64, state: &[f64]) -> f64 {
        let term = |k: usize| f64::from(self.weights[k]) * (own - state[self.slots[k] as usize]);
        term(0) + term(1)
    }

    /// Adds the difference's derivatives under a wind of `speed` to `sums`, by slot.
    #[inline]
    fn add_derivatives(&self, speed: f64, own: usize, sums: &mut [f64]) {
        let [near, far] = self.weights.map(|weight| speed.abs() * f64::from(weight));
        sums[own] += near + far;
        sums[self.slots[0] as usize] -= near;
        sums[self.slots[1] as usize] -= far;
    }
}

/// A face's stencil along one axis.
#[derive(Clone, Copy)]
struct Line {
    /// Towards the low and the high end.
    arms: [Arm; 2],
    /// The velocities along this axis of the face's own cell, then of the cell across the face.
    wind_slots: [u32; 4],
    /// The own cell's part in the wind.
    share: f32,
}

impl Line {
    #[inline]
    fn wind_terms(&self) -> [(usize, f64); 4] {
        let (own, other) = (f64::from(self.share) / 2.0, (1.0 - f64::from(self.share)) / 2.0);
        let slot = |k: usize| self.wind_slots[k] as usize;
        [(slot(0), own), (slot(1), own), (slot(2), other), (slot(3), other)]
    }

    /// The wind along the axis, and the arm that it blows from.
    #[inline]
    fn upwind(&self, wind: &[f64]) -> (f64, &Arm) {
        let mut speed = 0.0;
        for (slot, weight) in self.wind_terms() {
            speed += weight * wind[slot];
        }
        (speed, &self.arms[usize::from(speed < 0.0)])
    }

    /// The upwind derivative along the axis, times the volume, where a state carries itself.
    fn slope(&self, own: f64, state: &[f64]) -> f64 {
        let (speed, arm) = self.upwind(state);
        if speed < 0.0 { -arm.difference(own, state) } else { arm.difference(own, state) }
    }
}

/// The stencils of a rank's rows.
pub(crate) struct Inertia {
    lines: Vec<Line>,
    /// Where each row's lines start; a pressure row has none.
    starts: Vec<u32>,
    first_owned: usize,
    /// The state's values after the unknowns, for a unit drive.
    pub given: Vec<f64>,
    /// Each row's control volume; zero for a pressure.
    pub masses: Vec<f64>,
}

impl Inertia {
    pub fn new(grid: &Grid, load: &Load) -> Self {
        let mut slots = Slots { load, held: grid.layout.held(), given: vec![0.0] };
        let (mut lines, mut starts, mut masses) = (Vec::new(), vec![0], Vec::new());
        grid.for_each_site(|site| {
            let around = [0, 1, 2].map(|axis| {
                [0, 1].map(|end| (axis < grid.domain.dimensions()).then(|| site.across(Face { axis, end })).flatten())
            });
            for face in site.unknowns.faces() {
                lines.extend((0..grid.domain.dimensions()).map(|axis| slots.line(site, &around, face, axis)));
                starts.push(lines.len() as u32);
                masses.push(site.volume(face));
            }
            starts.push(lines.len() as u32);
            masses.push(0.0);
        });
        Self { lines, starts, first_owned: grid.layout.owned.start, given: slots.given, masses }
    }

    /// A row's lines, in a pass over them all.
    #[inline]
    fn lines(&self, row: usize) -> &[Line] {
        (0..3).for_each(|line| prefetch(&self.lines, self.starts[row] as isize + LINES_AHEAD + line));
        &self.lines[self.starts[row] as usize..self.starts[row + 1] as usize]
    }

    /// The term in one row, for the velocities of `state` carried by those of `wind`.
    pub fn term(&self, row: usize, wind: &[f64], state: &[f64]) -> f64 {
        let own = state[self.first_owned + row];
        let along = |line: &Line| {
            let (speed, arm) = line.upwind(wind);
            speed.abs() * arm.difference(own, state)
        };
        self.lines(row).iter().map(along).sum()
    }

    /// Adds the term's derivatives by the carried velocities to `sums`, by slot.
    pub fn add_advection(&self, row: usize, wind: &[f64], sums: &mut [f64]) {
        for (speed, arm) in self.lines(row).iter().map(|line| line.upwind(wind)) {
            arm.add_derivatives(speed, self.first_owned + row, sums);
        }
    }

    /// As [`Self::add_advection`], with two-point differences throughout, which reach no further than the viscous term.
    pub fn add_two_point_advection(&self, row: usize, wind: &[f64], sums: &mut [f64]) {
        for (speed, arm) in self.lines(row).iter().map(|line| line.upwind(wind)) {
            sums[self.first_owned + row] += speed.abs() * f64::from(arm.two_point);
            sums[arm.slots[0] as usize] -= speed.abs() * f64::from(arm.two_point);
        }
    }

    /// Adds the term's whole derivatives, where a state carries itself: those by the wind too.
    pub fn add_jacobian(&self, row: usize, state: &[f64], sums: &mut [f64]) {
        let own = self.first_owned + row;
        for line in self.lines(row) {
            let (speed, arm) = line.upwind(state);
            let slope = [1.0, -1.0][usize::from(speed < 0.0)] * arm.difference(state[own], state);
            arm.add_derivatives(speed, own, sums);
            for (slot, weight) in line.wind_terms() {
                sums[slot] += weight * slope;
            }
        }
    }

    /// The derivative of the term along `direction`, where a state carries itself.
    pub fn derivative(&self, row: usize, state: &[f64], direction: &[f64]) -> f64 {
        let along = |line: &Line| line.upwind(direction).0 * line.slope(state[self.first_owned + row], state);
        self.term(row, state, direction) + self.lines(row).iter().map(along).sum::<f64>()
    }

    /// Every slot that a row can depend on, whichever way the wind blows.
    pub fn slots(&self, row: usize) -> impl Iterator<Item = u32> {
        self.lines(row).iter().flat_map(|line| line.arms.iter().flat_map(|arm| arm.slots).chain(line.wind_slots))
    }
}

/// The pore cells that share a face with a site, by axis and end.
type Around<'a> = [[Option<Site<'a>>; 2]; 3];

/// Finds each velocity's place in a state.
struct Slots<'a> {
    load: &'a Load,
    held: usize,
    given: Vec<f64>,
}

impl Slots<'_> {
    fn of(&mut self, velocity: Velocity) -> u32 {
        match (velocity, velocity.given(self.load)) {
            (Velocity::Unknown(index), _) => index,
            (_, 0.0) => self.held as u32,
            (_, value) => {
                self.given.push(value);
                (self.held + self.given.len() - 1) as u32
            }
        }
    }

    fn line<'a>(&mut self, site: &Site<'a>, around: &Around<'a>, face: Face, axis: usize) -> Line {
        let arms = [0, 1].map(|end| self.arm(site, around, face, Face { axis, end }));
        if axis == face.axis {
            return Line { arms, wind_slots: [self.of(site.velocity(face)); 4], share: 1.0 };
        }
        let other = around[face.axis][face.end].as_ref().unwrap_or(site);
        let wind_slots = [(site, 0), (site, 1), (other, 0), (other, 1)]
            .map(|(cell, end)| self.of(cell.velocity(Face { axis, end })));
        let share = other.size[face.axis] / (site.size[face.axis] + other.size[face.axis]);
        Line { arms, wind_slots, share: share as f32 }
    }

    fn arm<'a>(&mut self, site: &Site<'a>, around: &Around<'a>, face: Face, towards: Face) -> Arm {
        let (zero, volume) = (self.held as u32, site.volume(face));
        let Some(near) = site.neighbour(face, towards) else {
            // Fluid that enters from rest spends u²/2 of its total pressure on gaining speed.
            let is_from_rest = self.load.is_total_pressure && towards == face;
            let weight = if is_from_rest { (volume / site.reach(face) / 2.0) as f32 } else { 0.0 };
            return Arm { slots: [zero; 2], weights: [weight, 0.0], two_point: weight };
        };
        let far = || {
            let is_same_cell = towards.axis == face.axis && towards != face;
            let (owner, face) =
                if is_same_cell { site.owner(towards) } else { (around[towards.axis][towards.end]?, face) };
            owner.neighbour(face, towards).filter(|far| matches!(far.velocity, Velocity::Unknown(_)))
        };
        let two_point = (volume / near.distance) as f32;
        match matches!(near.velocity, Velocity::Unknown(_)).then(far).flatten() {
            Some(far) => {
                let (first, gap, second) = (near.distance, far.distance, near.distance + far.distance);
                let weights = [second / (first * gap), -first / (second * gap)].map(|weight| (volume * weight) as f32);
                Arm { slots: [self.of(near.velocity), self.of(far.velocity)], weights, two_point }
            }
            None => Arm { slots: [self.of(near.velocity), zero], weights: [two_point, 0.0], two_point },
        }
    }
}
