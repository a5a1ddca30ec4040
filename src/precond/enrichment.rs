//! Modes beyond the constant pressure, taken from flows through an interface's dual grid.

use super::{
    grid::{Block, Grid},
    modes::InterfaceModes,
    patch::System,
};
use crate::{
    decompose::PRESSURE,
    factor::{LANES, Line},
    sparse::{Rows, sorted_set},
};

/// The modes of `interface`, on the members of its factored dual grid at the positions `support`.
pub(super) fn interface_modes(
    system: &System,
    interface: u32,
    (grid, block): (&Grid, &Block),
    support: &[u32],
    dimensions: usize,
) -> InterfaceModes {
    let member = |position: u32| grid.members[position as usize] as usize;
    let (cells, faces): (Vec<u32>, Vec<u32>) = support.iter().partition(|&&at| system.roles[member(at)] == PRESSURE);
    let cells: Vec<u32> = cells.into_iter().filter(|&at| system.groups[member(at)] == interface).collect();
    let is_felt = |&at: &u32| {
        let (row, own) = (member(at), system.groups[member(at)]);
        system.is_on_interface(row)
            || system.entries(row).any(|(c, _)| system.groups[c] != own && system.roles[c] != PRESSURE)
    };
    let faces: Vec<u32> = faces.into_iter().filter(is_felt).collect();
    let is_large = cells.len() >= crate::tune("LARGE", 8.) as usize;
    let axes = if is_large { coordinates(&block.matrix, &cells, dimensions - 1) } else { Vec::new() };

    let sides =
        sorted_set(faces.iter().map(|&at| system.groups[member(at)]).filter(|&g| (g as usize) < system.primaries));
    let count = |side: &u32| faces.iter().filter(|&&at| system.groups[member(at)] == *side).count();
    let mut sides: Vec<(usize, u32)> = sides.into_iter().map(|side| (count(&side), side)).collect();
    sides.sort_unstable_by(|a, b| b.cmp(a));
    let mut flows = vec![Line::default(); grid.len()];
    for &(position, column, value) in &block.outside {
        if system.roles[column as usize] == PRESSURE {
            let side = sides.iter().take(2).position(|&(_, side)| side == system.groups[column as usize]);
            let side = side.map_or(0.0, |side| 1.0 - 2.0 * side as f64);
            let line = &mut flows[position as usize].0;
            line[0] -= value * side;
            for (axis, along) in axes.iter().enumerate() {
                let along = along[position as usize];
                line[1 + axis] -= value * side * along;
                line[3 + axis] -= value * along;
                line[5 + axis] -= value * side * along * along;
            }
        }
    }
    grid.solve_lanes(&mut flows);

    let size = |at: u32| system.scales[member(at)][1];
    let sample =
        |at: &[u32], lane: usize| at.iter().map(|&at| flows[at as usize].0[lane] / size(at)).collect::<Vec<f64>>();
    let mask = |name, default| crate::tune(name, default) as usize;
    let (pm, vm) = if is_large {
        (mask("PM", 24.), mask("VM", if dimensions == 2 { 31. } else { 1. }))
    } else {
        (mask("PS", 0.), mask("VS", 1.))
    };
    let norm = |lane: usize| dot(&sample(support, lane), &sample(support, lane)).sqrt();
    let constant: Vec<f64> = cells.iter().map(|&at| 1.0 / size(at)).collect();
    let mut pressures = Vec::new();
    extend_basis(&mut pressures, constant, 0.0);
    let mut velocities = Vec::new();
    for lane in 0..LANES {
        if vm >> lane & 1 == 1 && pressures.len() + velocities.len() < LANES {
            extend_basis(&mut velocities, sample(&faces, lane), crate::tune("DROP", 1e-2) * norm(lane));
        }
        if pm >> lane & 1 == 1 && pressures.len() + velocities.len() < LANES {
            extend_basis(&mut pressures, sample(&cells, lane), crate::tune("DROP", 1e-2) * norm(lane));
        }
    }

    let mut modes = InterfaceModes::default();
    for (positions, basis) in [(cells, pressures), (faces, velocities)] {
        for (index, &at) in positions.iter().enumerate() {
            let mut line = Line::default();
            line.0[modes.count..].iter_mut().zip(&basis).for_each(|(value, mode)| *value = mode[index] * size(at));
            modes.values.push((member(at) as u32, line));
        }
        modes.count += basis.len();
    }
    modes
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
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
    let (mut axes, mut nearest_end) = (Vec::new(), from(cells.last().copied()));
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
