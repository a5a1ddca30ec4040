//! The box that holds the pores, and what drives the flow through it.
//!
//! Everything is in voxel units: the unit of length is a voxel's side along x, and density and viscosity are 1.

use std::sync::Arc;

/// What happens at one side of the box.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Side {
    /// A given velocity: no slip, unless the [`Load`] makes it a moving wall or an inlet.
    Wall,
    /// No flow through, and no shear.
    Slip,
    /// Joined to the opposite side, which must be periodic too.
    Periodic,
    /// A given pressure and no normal gradient of velocity: a pressure inlet, or an outflow.
    Open,
}

/// A tensor-product grid of cells, with the low and the high side of each axis.
#[derive(Clone, Debug)]
pub(crate) struct Domain {
    pub widths: [Vec<f64>; 3],
    /// The coordinates of the faces.
    pub edges: [Vec<f64>; 3],
    pub sides: [[Side; 2]; 3],
    /// The share of the box that the sample fills, which is less than 1 for a core plug.
    pub filled: f64,
}

impl Domain {
    /// Equal cells, of the given sides. One page makes it two-dimensional.
    pub fn new(shape: [usize; 3], spacing: [f64; 3], sides: [[Side; 2]; 3]) -> Self {
        Self::stretched([0, 1, 2].map(|axis| vec![spacing[axis]; shape[axis]]), sides)
    }

    /// Cells whose width varies along each axis.
    pub fn stretched(widths: [Vec<f64>; 3], sides: [[Side; 2]; 3]) -> Self {
        assert!(sides.iter().all(|&[low, high]| (low == Side::Periodic) == (high == Side::Periodic)));
        let edges = widths.each_ref().map(|widths| {
            let ends = widths.iter().scan(0.0, |edge, width| {
                *edge += width;
                Some(*edge)
            });
            std::iter::once(0.0).chain(ends).collect()
        });
        Self { widths, edges, sides, filled: 1.0 }
    }

    pub fn shape(&self) -> [usize; 3] {
        self.widths.each_ref().map(Vec::len)
    }

    pub fn dimensions(&self) -> usize {
        if self.widths[2].len() == 1 { 2 } else { 3 }
    }

    pub fn length(&self, axis: usize) -> f64 {
        self.edges[axis][self.widths[axis].len()]
    }

    /// That of the sample, pore and solid.
    pub fn volume(&self) -> f64 {
        self.filled * (0..3).map(|axis| self.length(axis)).product::<f64>()
    }

    pub fn cell_size(&self, at: [usize; 3]) -> [f64; 3] {
        [0, 1, 2].map(|axis| self.widths[axis][at[axis]])
    }

    pub fn centre(&self, at: [usize; 3]) -> [f64; 3] {
        [0, 1, 2].map(|axis| self.edges[axis][at[axis]] + self.widths[axis][at[axis]] / 2.0)
    }

    /// The next cell towards `end` (0 low, 1 high) of an axis, unless that leaves the box.
    #[inline]
    pub fn step(&self, at: [usize; 3], axis: usize, end: usize) -> Option<[usize; 3]> {
        let last = self.widths[axis].len() - 1;
        let next = if at[axis] != end * last {
            at[axis] + 2 * end - 1
        } else if self.sides[axis][end] == Side::Periodic {
            last - at[axis]
        } else {
            return None;
        };
        // A write at a variable index would keep the cell out of registers.
        Some(std::array::from_fn(|along| if along == axis { next } else { at[along] }))
    }

    /// Which axes are periodic.
    pub fn wraps(&self) -> [bool; 3] {
        self.sides.map(|ends| ends[0] == Side::Periodic)
    }

    /// Whether some side sets the level of the pressure.
    pub fn is_open(&self) -> bool {
        self.sides[..self.dimensions()].as_flattened().contains(&Side::Open)
    }
}

/// A velocity as a function of position.
type Profile = Arc<dyn Fn([f64; 3]) -> [f64; 3] + Send + Sync>;

/// What drives the flow.
#[derive(Clone, Default)]
pub(crate) struct Load {
    /// The pressure on each [`Side::Open`].
    pub pressures: [[f64; 2]; 3],
    /// Whether those are total pressures, p + u²/2, wherever the flow enters.
    pub is_total_pressure: bool,
    /// The body force per volume.
    pub force: [f64; 3],
    /// The velocity on every [`Side::Wall`], where it is not zero.
    pub velocity: Option<Profile>,
}

impl Load {
    /// `drop` on the low side of an axis, and zero on the high side.
    pub fn pressure_drop(axis: usize, drop: f64) -> Self {
        let mut load = Self::default();
        load.pressures[axis][0] = drop;
        load
    }

    pub fn body_force(axis: usize, force: f64) -> Self {
        let mut load = Self::default();
        load.force[axis] = force;
        load
    }

    pub fn wall_velocity(profile: impl Fn([f64; 3]) -> [f64; 3] + Send + Sync + 'static) -> Self {
        Self { velocity: Some(Arc::new(profile)), ..Self::default() }
    }

    /// A uniform velocity into the low side of an axis, which must be a [`Side::Wall`].
    pub fn inlet(axis: usize, speed: f64) -> Self {
        Self::wall_velocity(move |at| [0, 1, 2].map(|part| if part == axis && at[axis] == 0.0 { speed } else { 0.0 }))
    }

    /// This load, `factor` times as strong.
    pub fn scaled(&self, factor: f64) -> Self {
        let scale = move |value: f64| factor * value;
        Self {
            pressures: self.pressures.map(|ends| ends.map(scale)),
            is_total_pressure: self.is_total_pressure,
            force: self.force.map(scale),
            velocity: self.velocity.clone().map(|profile| Arc::new(move |at| profile(at).map(scale)) as Profile),
        }
    }

    /// The size of the mean pressure gradient and body force together.
    pub fn gradient(&self, domain: &Domain) -> f64 {
        let along = |axis: usize| (self.pressures[axis][0] - self.pressures[axis][1]) / domain.length(axis);
        (0..3).map(|axis| (along(axis) + self.force[axis]).powi(2)).sum::<f64>().sqrt()
    }
}
