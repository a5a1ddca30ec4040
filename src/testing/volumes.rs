//! Finite volume matrices as other codes make them, with flow along x.

use super::{
    Sample,
    assembly::{Assembly, Unknown},
    voxels::{moved, voxels},
};

const PRESSURE: usize = Assembly::PRESSURE;

/// A staggered grid with variable coefficients.
#[derive(Clone, Copy)]
pub struct Staggered<'a> {
    pub shape: [i32; 3],
    pub is_pore: &'a dyn Fn([i32; 3]) -> bool,
    pub viscosity: &'a dyn Fn([i32; 3]) -> f64,
    pub drag: &'a dyn Fn([i32; 3]) -> f64,
    /// The width of the cells at a position along any axis.
    pub width: &'a dyn Fn(i32) -> f64,
    /// It blows along x, through first-order upwind differences.
    pub wind: f64,
    pub is_full_stress: bool,
    /// Whether rows give the inflow and copy the outflow, in place of a pressure drop.
    pub has_end_rows: bool,
}

impl<'a> Staggered<'a> {
    pub fn new(shape: [i32; 3], is_pore: &'a dyn Fn([i32; 3]) -> bool, wind: f64) -> Self {
        let (is_full_stress, has_end_rows) = (false, false);
        Self {
            shape,
            is_pore,
            viscosity: &|_| 1.0,
            drag: &|_| 0.0,
            width: &|_| 1.0,
            wind,
            is_full_stress,
            has_end_rows,
        }
    }

    pub fn sample(&self) -> Sample {
        let &Self { shape, is_pore, viscosity, drag, width, wind, is_full_stress, .. } = self;
        let axes = 0..if shape[2] == 1 { 2 } else { 3 };
        let is_cell = |at: [i32; 3]| (0..3).all(|axis| (0..shape[axis]).contains(&at[axis])) && is_pore(at);
        let is_open = |at: [i32; 3]| is_cell([at[0].clamp(0, shape[0] - 1), at[1], at[2]]);
        let corners = || voxels([shape[0] + 1, shape[1] + 1, shape[2] + axes.end as i32 - 2]);
        let is_face = |&(at, axis): &Unknown| {
            [at, moved(at, axis, -1)].into_iter().all(|side| if axis == 0 { is_open(side) } else { is_cell(side) })
        };
        let faces = axes.clone().flat_map(|axis| corners().map(move |at| (at, axis))).filter(is_face);
        let cells = || voxels(shape).filter(|&at| is_pore(at));
        let mut assembly = Assembly::new(faces.chain(cells().map(|at| (at, PRESSURE))).collect());
        let volume = |at: [i32; 3]| axes.clone().map(|axis| width(at[axis])).product::<f64>();

        for (at, axis) in cells().flat_map(|at| axes.clone().map(move |axis| (at, axis))) {
            let (length, faces) = (width(at[axis]), [((at, axis), -1.0), ((moved(at, axis, 1), axis), 1.0)]);
            let stretching = if is_full_stress { 2.0 } else { 1.0 } * viscosity(at) * volume(at) / length.powi(2);
            assembly.add_square(stretching, &faces);
            for (face, sign) in faces {
                assembly.add(face, face, drag(at) * volume(at) / 2.0);
                assembly.add(face, (at, PRESSURE), -sign * volume(at) / length);
                assembly.add((at, PRESSURE), face, -sign * volume(at) / length);
            }
            let inflow = wind * volume(at) / width(at[0]);
            assembly.add(faces[1].0, faces[1].0, inflow);
            assembly.add(faces[1].0, (moved(faces[1].0.0, 0, -1), axis), -inflow);
        }
        for at in corners() {
            for (a, b) in axes.clone().flat_map(|a| (0..a).map(move |b| (a, b))) {
                // The derivative of one component along another axis. A wall is half a cell away.
                let derivative = |component: usize, along: usize| {
                    let faces = [(at, component), (moved(at, along, -1), component)];
                    let gap = (width(at[along]) + width(at[along] - 1)) / 2.0;
                    let factor = if faces.iter().all(|&face| assembly.has(face)) { 1.0 } else { 2f64.sqrt() } / gap;
                    let is_end = along == 0 && at[0] % shape[0] == 0;
                    if is_end { Vec::new() } else { vec![(faces[0], factor), (faces[1], -factor)] }
                };
                let around = [at, moved(at, a, -1), moved(at, b, -1), moved(moved(at, a, -1), b, -1)];
                let weight = around.iter().map(|&cell| viscosity(cell) * volume(cell)).sum::<f64>() / 4.0;
                let shears = [derivative(a, b), derivative(b, a)];
                let shears = if is_full_stress { vec![shears.concat()] } else { shears.into() };
                shears.iter().for_each(|shear| assembly.add_square(weight, shear));
            }
        }
        let inlet = cells().filter(|at| at[0] == 0);
        inlet.for_each(|at| assembly.set_rhs((at, 0), volume(at) / width(0)));
        for at in cells().filter(|_| self.has_end_rows) {
            if at[0] == 0 {
                assembly.set_row((at, 0), &[((at, 0), 1.0)]);
            } else if at[0] == shape[0] - 1 {
                assembly.set_row((moved(at, 0, 1), 0), &[((moved(at, 0, 1), 0), 1.0), ((at, 0), -1.0)]);
                assembly.set_row((at, PRESSURE), &[((at, PRESSURE), 1.0)]);
            }
        }
        assembly.finish()
    }
}

/// Velocities and pressures in the cells' centres, coupled by Rhie and Chow's interpolation, with a `wind` along x.
pub fn collocated(shape: [i32; 3], is_pore: impl Fn([i32; 3]) -> bool, wind: f64) -> Sample {
    let axes = 0..if shape[2] == 1 { 2 } else { 3 };
    let cells: Vec<[i32; 3]> = voxels(shape).filter(|&at| is_pore(at)).collect();
    let unknowns = cells.iter().flat_map(|&at| axes.clone().chain([PRESSURE]).map(move |field| (at, field)));
    let mut assembly = Assembly::new(unknowns.collect());
    let compliance = 1.0 / (2.0 * axes.len() as f64 + wind);
    for (&at, axis) in cells.iter().flat_map(|at| axes.clone().map(move |axis| (at, axis))) {
        let mut gradient = Vec::new();
        for sign in [-1.0, 1.0] {
            let next = moved(at, axis, sign as i32);
            let (is_inner, is_end) = (assembly.has((next, PRESSURE)), axis == 0 && !(0..shape[0]).contains(&next[0]));
            for component in axes.clone() {
                let inflow = if axis == 0 && sign < 0.0 { wind } else { 0.0 };
                let friction = if is_end {
                    0.0
                } else if is_inner {
                    1.0
                } else {
                    2.0
                };
                assembly.add((at, component), (at, component), friction + inflow);
                assembly.add((at, component), (next, component), -1.0 - inflow);
            }
            // A face has the mean pressure of its two cells. A wall has that of its one cell, and an end has none.
            if is_inner {
                gradient.extend([((next, PRESSURE), sign / 2.0), ((at, PRESSURE), -sign / 2.0)]);
            } else if is_end {
                gradient.push(((at, PRESSURE), -sign));
            }
            let conductance = if is_inner { 1.0 } else { 2.0 * f64::from(is_end) } * compliance;
            assembly.add((at, PRESSURE), (at, PRESSURE), -conductance);
            assembly.add((at, PRESSURE), (next, PRESSURE), conductance);
        }
        assembly.add_square(compliance, &gradient);
        for &(cell, value) in &gradient {
            assembly.add((at, axis), cell, value);
            assembly.add(cell, (at, axis), value);
        }
        assembly.set_rhs((at, axis), f64::from(axis == 0 && at[0] == 0));
    }
    assembly.finish()
}
