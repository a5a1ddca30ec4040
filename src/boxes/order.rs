//! The order in which boxes are relaxed: with the flow, so that one sweep carries a change far downstream.

use super::{lattice::Lattice, mesh::Mesh, run::Plan};
use crate::{
    parallel::Workers,
    sparse::{Lists, NONE, inverse},
};
use std::ops::Range;

/// The wind over a box's side that makes it wait for its neighbour. In a weaker one, boxes keep the order of the rows.
const BREEZE: f32 = 0.1;

/// Cuts the boxes into runs, and orders each. The even runs come first, and seldom meet each other.
/// Each of the `loose` velocities is a box of its own.
pub(super) fn plans(
    (mesh, lattice): (&Mesh, &Lattice),
    (winds, loose): (&[f32], &[u32]),
    workers: &Workers,
) -> Vec<Plan> {
    // In a cube, a run is then some eight boxes thick. The flow is followed only within one.
    let count = 2 * ((lattice.len() as f64).cbrt() / 12.0).round().max(1.0) as usize;
    let ranges = (0..count)
        .step_by(2)
        .chain((1..count).step_by(2))
        .map(|run| lattice.len() * run / count..lattice.len() * (run + 1) / count);
    let runs = workers.map_each(ranges, |boxes| downstream(boxes, mesh, lattice, winds));
    let turns = inverse(&runs.concat());
    let mut plans = workers.map_each(runs, |boxes| {
        let (mut plan, mut lists) = (Plan::default(), [const { Vec::new() }; 3]);
        for own in boxes.into_iter().map(|own| own as usize) {
            mesh.around(&lattice.cells[own]).for_each(|(face, [cell, other])| match lattice.local_box(other) {
                Some(next) if next == own => lists[2].extend((cell < other).then_some(face.index)),
                Some(next) => lists[usize::from(turns[next] < turns[own])].push(face.index),
                None => {
                    lists[usize::from(other == NONE || mesh.cells[face.index as usize][1] == cell)].push(face.index)
                }
            });
            plan.left.push(lists[0].len() as u32);
            lists.iter_mut().for_each(|faces| plan.members.items.append(faces));
            plan.members.push(lattice.cells[own].iter().copied());
        }
        plan
    });

    for &velocity in loose {
        plans[count - 1].members.push([velocity]);
        plans[count - 1].left.push(0);
    }
    plans
}

/// Some boxes, each after those of them that are upwind of it, as far as eddies allow.
fn downstream(boxes: Range<usize>, mesh: &Mesh, lattice: &Lattice, winds: &[f32]) -> Vec<u32> {
    let (mut upwind, mut inflows) = (Lists::<usize>::default(), Vec::<(usize, f32)>::new());
    for own in boxes.clone() {
        mesh.around(&lattice.cells[own]).for_each(|(face, [cell, other])| {
            let Some(next) = lattice.local_box(other).filter(|next| *next != own && boxes.contains(next)) else {
                return;
            };
            let inflow = winds[face.index as usize] * if other < cell { 1.0 } else { -1.0 };
            match inflows.iter_mut().find(|side| side.0 == next) {
                Some(side) => side.1 += inflow,
                None => inflows.push((next, inflow)),
            }
        });
        // An eddy is then cut where it is weakest.
        inflows.sort_by(|a, b| b.1.total_cmp(&a.1));
        upwind.push(inflows.drain(..).filter(|side| side.1 > BREEZE).map(|side| side.0 - boxes.start));
    }
    let (mut order, mut is_seen, mut path) = (Vec::with_capacity(boxes.len()), vec![false; boxes.len()], Vec::new());
    for start in 0..boxes.len() {
        path.extend((!is_seen[start]).then_some(start));
        while let Some(&own) = path.last() {
            is_seen[own] = true;
            match upwind[own].iter().find(|&&other| !is_seen[other]) {
                Some(&other) => path.push(other),
                None => order.extend(path.pop().map(|own| (boxes.start + own) as u32)),
            }
        }
    }
    order
}
