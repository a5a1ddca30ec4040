//! The order in which boxes are relaxed: with the flow, so that one sweep carries a change far downstream.

use super::{lattice::Lattice, mesh::Mesh, sweep::Plan};
use crate::{
    Result,
    linalg::sparse::{Lists, NONE, inverse},
    parallel::{Halo, IndexSet, Workers},
};

/// The wind over a box's side that makes it wait for its neighbour. In a weaker one, boxes keep the order of the rows.
const UPWIND_THRESHOLD: f32 = 0.1;

/// Chains are about this many boxes thick in a cube. The flow is followed only within one.
const THICKNESS: f64 = 6.0;

/// With more ghosts for each row, the ranks' parts are about one box thick. Too few boxes could then go early to be worth
/// their messages.
const MOST_GHOSTS: f64 = 0.7;

/// Cuts the boxes into chains, and orders each. The first chain has those that face only earlier ranks, so that it can go
/// while the boxes across the cut wait. The rest are slices, the even ones before the odd, for threads to share.
///
/// Each of the `loose` velocities is a box of its own.
pub(super) fn plans(
    halo: &Halo,
    mesh: &Mesh,
    lattice: &Lattice,
    winds: &[f32],
    loose: &[u32],
    workers: &Workers,
) -> Result<Vec<Plan>> {
    let faces_back = |&own: &u32| {
        let across = mesh.around(&lattice.cells[own as usize]).map(|(_, [_, other])| other);
        let last = across.filter(|&cell| cell != NONE && !mesh.owns(cell)).map(|cell| halo.global(cell as usize)).max();
        last.is_some_and(|cell| cell < halo.layout.owned.start)
    };
    let [total, ghosts] = halo.ranks.sum([lattice.len(), halo.ghosts().len()])?;
    let takes_turns = ghosts > 0 && (ghosts as f64) < MOST_GHOSTS * halo.layout.total() as f64;
    let (early, rest): (Vec<u32>, Vec<u32>) = (0..lattice.len() as u32).partition(|own| takes_turns && faces_back(own));
    let mut is_early = vec![0u8; halo.owned()];
    early.iter().flat_map(|&own| &lattice.cells[own as usize]).for_each(|&cell| is_early[cell as usize] = 1);
    halo.fill(&mut is_early)?;

    let ranks = halo.ranks.size();
    let count = (2 * ((total as f64).cbrt() / (2.0 * THICKNESS)).round().max(1.0) as usize / ranks).max(1);
    let slice = |chain: usize| &rest[rest.len() * chain / count..rest.len() * (chain + 1) / count];
    let slices = (0..count).step_by(2).chain((1..count).step_by(2)).map(slice);
    let chains =
        workers.map_each([&early[..]].into_iter().chain(slices), |boxes| downstream(boxes, mesh, lattice, winds));
    let turns = inverse(&chains.concat());
    let is_later = |own: usize, face: u32, [cell, other]: [u32; 2]| match lattice.local_box(other) {
        Some(next) => turns[own] > turns[next],
        None if other == NONE => true,
        None if is_early[cell as usize] == is_early[other as usize] => mesh.cells[face as usize][1] == cell,
        None => is_early[other as usize] == 1,
    };
    let mut plans = workers.map_each(chains, |boxes| {
        let (mut plan, [mut deferred, mut outer, mut inner]) = (Plan::default(), [const { Vec::new() }; 3]);
        for own in boxes.into_iter().map(|own| own as usize) {
            mesh.around(&lattice.cells[own]).for_each(|(face, cells @ [cell, other])| {
                if lattice.local_box(other) == Some(own) {
                    inner.extend((cell < other).then_some(face.index));
                } else {
                    if is_later(own, face.index, cells) { &mut outer } else { &mut deferred }.push(face.index);
                }
            });
            plan.deferred.push(deferred.len() as u32);
            [&mut deferred, &mut outer, &mut inner].into_iter().for_each(|faces| plan.members.items.append(faces));
            plan.members.push(lattice.cells[own].iter().copied());
        }
        plan
    });
    for &velocity in loose {
        plans[count].members.push([velocity]);
        plans[count].deferred.push(0);
    }
    Ok(plans)
}

/// Some boxes, each after those of them that are upwind of it, as far as eddies allow.
fn downstream(boxes: &[u32], mesh: &Mesh, lattice: &Lattice, winds: &[f32]) -> Vec<u32> {
    let (mut upwind, mut inflows) = (Lists::<usize>::default(), Vec::<(usize, f32)>::new());
    let places = IndexSet::new(boxes.iter().copied());
    for own in boxes.iter().map(|&own| own as usize) {
        mesh.around(&lattice.cells[own]).for_each(|(face, [cell, other])| {
            let Some(next) = lattice.local_box(other).filter(|&next| next != own) else { return };
            let inflow = winds[face.index as usize] * if other < cell { 1.0 } else { -1.0 };
            match inflows.iter_mut().find(|side| side.0 == next) {
                Some(side) => side.1 += inflow,
                None => inflows.push((next, inflow)),
            }
        });
        // An eddy is then cut where it is weakest.
        inflows.sort_by(|a, b| b.1.total_cmp(&a.1));
        upwind.push(
            inflows
                .drain(..)
                .filter(|side| side.1 > UPWIND_THRESHOLD)
                .filter_map(|side| places.position(side.0 as u32)),
        );
    }
    let (mut order, mut is_seen, mut path) = (Vec::with_capacity(boxes.len()), vec![false; boxes.len()], Vec::new());
    for start in 0..boxes.len() {
        path.extend((!is_seen[start]).then_some(start));
        while let Some(&own) = path.last() {
            is_seen[own] = true;
            match upwind[own].iter().find(|&&other| !is_seen[other]) {
                Some(&other) => path.push(other),
                None => order.extend(path.pop().map(|own| boxes[own])),
            }
        }
    }
    order
}
