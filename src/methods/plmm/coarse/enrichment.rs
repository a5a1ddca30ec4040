//! Modes beyond the constant pressure, taken from flows through an interface's dual grid.

use super::modes::InterfaceModes;
use crate::{
    linalg::{
        gmres::dot,
        simd::Line,
        sparse::{Rows, sorted_set},
    },
    methods::plmm::local::{block::LocalMatrix, grid::Grid, matrix::PatchMatrix},
    saddle::PRESSURE,
};
use std::cmp::Reverse;

/// An interface of fewer cells is no wider than its dual grid, which then removes all but the mean flow.
const NARROW: usize = 8;

/// A 3D interface of more cells cuts through open space, where much of the flow runs along it.
const WIDE: usize = 200;

/// A mode is dropped if less than this part of its sample is new.
const LEAST_NEW: f64 = 0.01;

/// The samples, by what drives them: a pressure drop across the interface, then for each direction along it a drop
/// that changes sign, and a gradient.
const THROUGH: usize = 0;
const UNEVEN: [usize; 2] = [1, 2];
const ALONG: [usize; 2] = [3, 4];

/// The modes of `interface`, on the members of its factored dual grid at the positions `support`.
///
/// Each is all pressure or all velocity. The coarse matrix of a Stokes problem is then quasi-definite, so it can be
/// factored in any order without pivoting.
pub(crate) fn interface_modes(
    system: &PatchMatrix,
    interface: u32,
    grid: &Grid,
    block: &LocalMatrix,
    support: &[u32],
) -> InterfaceModes {
    let member = |position: u32| grid.members[position as usize] as usize;
    let is_cell = |&at: &u32| system.roles[member(at)] == PRESSURE && system.groups[member(at)] == interface;
    // A velocity that no other grid sees would be a mode without any effect.
    let is_face = |&at: &u32| {
        let (row, own) = (member(at), system.groups[member(at)]);
        let is_seen = |(other, _): (usize, f64)| system.groups[other] != own && system.roles[other] != PRESSURE;
        system.roles[row] != PRESSURE && (own == interface || system.entries(row).any(is_seen))
    };
    let cells: Vec<u32> = support.iter().copied().filter(is_cell).collect();
    let faces: Vec<u32> = support.iter().copied().filter(is_face).collect();
    let axes = if cells.len() < NARROW {
        Vec::new()
    } else {
        coordinates(&block.ordered(), &cells, system.mesh.dimensions - 1)
    };

    let groups: Vec<u32> = faces.iter().map(|&at| system.groups[member(at)]).collect();
    let mut sides = sorted_set(groups.iter().copied().filter(|&group| (group as usize) < system.primaries));
    sides.sort_by_cached_key(|side| Reverse(groups.iter().filter(|&group| group == side).count()));
    let mut forces = Vec::new();
    for &(at, column, value) in block.outside.iter().filter(|entry| system.roles[entry.1 as usize] == PRESSURE) {
        let side = sides.iter().zip([1.0, -1.0]).find(|&(&side, _)| side == system.groups[column as usize]);
        let drop = side.map_or(0.0, |(_, sign)| -value * sign);
        forces.push((THROUGH, at, drop));
        for (axis, coordinate) in axes.iter().map(|axis| axis[at as usize]).enumerate() {
            forces.extend([(UNEVEN[axis], at, drop * coordinate), (ALONG[axis], at, -value * coordinate)]);
        }
    }
    let flows = grid.solve_batch(forces.into_iter(), support.iter().copied());

    // Modes are made orthonormal in the scaled unknowns, where pressures and velocities compare.
    let scale = |at: u32| system.scales[member(at)][1];
    let sample = |at: &[u32], lane: usize| at.iter().map(|&at| flows(lane, at) / scale(at)).collect::<Vec<f64>>();
    let extend = |basis: &mut Vec<Vec<f64>>, at: &[u32], lane: usize| {
        let whole = sample(support, lane);
        extend_basis(basis, sample(at, lane), LEAST_NEW * dot(&whole, &whole).sqrt());
    };
    let (mut pressures, mut velocities) = (Vec::new(), Vec::new());
    extend_basis(&mut pressures, cells.iter().map(|&at| 1.0 / scale(at)).collect(), 0.0);
    extend(&mut velocities, &faces, THROUGH);
    for axis in 0..axes.len() {
        extend(&mut pressures, &cells, ALONG[axis]);
        if system.mesh.dimensions == 2 || cells.len() > WIDE {
            extend(&mut velocities, &faces, UNEVEN[axis]);
            extend(&mut velocities, &faces, ALONG[axis]);
        }
    }

    let mut modes = InterfaceModes::default();
    for (positions, basis) in [(&cells, pressures), (&faces, velocities)] {
        for (index, &at) in positions.iter().enumerate() {
            let mut line = Line::default();
            line.0[modes.count..].iter_mut().zip(&basis).for_each(|(value, mode)| *value = mode[index] * scale(at));
            modes.values.push((member(at) as u32, line));
        }
        modes.count += basis.len();
    }
    modes
}

/// Adds the part of `vector` that is orthogonal to `basis`, if it is longer than `shortest`.
fn extend_basis(basis: &mut Vec<Vec<f64>>, mut vector: Vec<f64>, shortest: f64) {
    for known in basis.iter() {
        let overlap = dot(known, &vector);
        vector.iter_mut().zip(known).for_each(|(value, known)| *value -= overlap * known);
    }
    let length = dot(&vector, &vector).sqrt();
    if length > shortest {
        basis.push(vector.into_iter().map(|value| value / length).collect());
    }
}

/// Coordinates along an interface, from −1 to 1: differences of the distances from opposite ends of its `cells`.
fn coordinates(graph: &Rows, cells: &[u32], count: usize) -> Vec<Vec<f64>> {
    let farthest = |distance: &dyn Fn(usize) -> i32| cells.iter().copied().max_by_key(|&at| distance(at as usize));
    let from = |source: Option<u32>| distances(graph, source.unwrap_or(0));
    let mut axes = Vec::new();
    let mut nearest_end = from(cells.last().copied());
    for axis in 0..count {
        let first = from(farthest(&|at| nearest_end[at]));
        let second = from(farthest(&|at| first[at] + if axis > 0 { nearest_end[at] } else { 0 }));
        let reach = cells.iter().map(|&at| first[at as usize]).max().unwrap_or(0).max(1);
        axes.push(first.iter().zip(&second).map(|(a, b)| f64::from(a - b) / f64::from(reach)).collect());
        nearest_end = first.iter().zip(&second).map(|(&a, &b)| a.min(b)).collect();
    }
    axes
}

fn distances(graph: &Rows, source: u32) -> Vec<i32> {
    let (mut distances, mut queue, mut next) = (vec![-1; graph.len()], vec![source], 0);
    distances[source as usize] = 0;
    while let Some(&node) = queue.get(next) {
        for &other in graph.row(node as usize).0 {
            if distances[other as usize] < 0 {
                distances[other as usize] = distances[node as usize] + 1;
                queue.push(other);
            }
        }
        next += 1;
    }
    distances
}
