//! The next level, on which a box is a cell, and the faces between two boxes are one face.

use super::{
    lattice::Lattice,
    mesh::Mesh,
    orientation::{InheritedOrientation, Orientation, Plane},
};
use crate::{
    Result,
    linalg::sparse::{Lists, NONE},
    parallel::{Halo, Layout, Workers},
};
use std::ops::Range;

/// Boxes that one task works on.
const CHUNK: usize = 1024;

/// This rank's coarse unknowns: for each box, its faces to later boxes and to the outside, and then its pressure.
pub(super) struct Coarsening {
    pub layout: Layout,
    /// The fine unknowns that each stands for.
    pub members: Lists,
    pub is_pressure: Vec<bool>,
    /// The global coarse unknown of each fine one, or `NONE` for a face inside a box.
    pub parents: Vec<u32>,
}

impl Coarsening {
    pub fn new(halo: &Halo, mesh: &Mesh, sheets: &[u32], lattice: &Lattice, workers: &Workers) -> Result<Self> {
        let boxes = |start: usize| start..lattice.len().min(start + CHUNK);
        let parts =
            workers.map_each((0..lattice.len()).step_by(CHUNK), |start| unknowns(boxes(start), mesh, sheets, lattice));
        let (mut members, mut is_pressure) = (Lists::default(), Vec::new());
        for (lists, marks) in parts {
            members.append(&lists);
            is_pressure.extend(marks);
        }
        let (layout, mut parents) = (Layout::new(halo.ranks, members.len())?, vec![NONE; mesh.cells.len()]);
        for (members, parent) in members.iter().zip(layout.owned.clone()) {
            members.iter().for_each(|&member| parents[member as usize] = parent);
        }
        let ghosts = halo.ghosts().iter().zip(&parents[halo.owned()..]).filter(|&(_, &parent)| parent != NONE);
        let adopted = ghosts.map(|(&fine, &parent)| (halo.layout.owner(fine), [fine, parent]));
        for [fine, parent] in halo.ranks.route(adopted)? {
            parents[halo.layout.local(fine)] = parent;
        }
        halo.fill(&mut parents)?;
        Ok(Self { layout, members, is_pressure, parents })
    }

    pub fn inherited(&self, mesh: &Mesh, orientation: &Orientation, lattice: &Lattice) -> InheritedOrientation {
        let outer = self.parents.iter().zip(&mesh.cells).enumerate();
        let outer = outer.filter(|&(_, (&parent, cells))| parent != NONE && cells[0] != NONE);
        let part = |(face, (&parent, cells)): (usize, (&u32, &[u32; 2]))| {
            let is_reversed = lattice.global_box(cells[0]) > lattice.global_box(cells[1]);
            (
                parent,
                orientation.sheets[face],
                if is_reversed { -orientation.winds[face] } else { orientation.winds[face] },
            )
        };
        let planes = orientation.planes.iter().map(|&plane| Plane { height: plane.height >> 1, ..plane }).collect();
        InheritedOrientation { faces: outer.map(part).collect(), planes }
    }
}

/// The members of the coarse unknowns of some `boxes`, and which of those unknowns are pressures.
fn unknowns(boxes: Range<usize>, mesh: &Mesh, sheets: &[u32], lattice: &Lattice) -> (Lists, Vec<bool>) {
    let (mut members, mut is_pressure, mut faces) = (Lists::default(), Vec::new(), Vec::new());
    for cells in boxes.map(|index| &lattice.cells[index]) {
        let own = lattice.global_box(cells[0]);
        faces.clear();
        mesh.around(cells).for_each(|(face, [_, other])| {
            let next = lattice.global_box(other);
            faces.extend((next > own).then(|| ((next, sheets[face.index as usize]), face.index)));
        });
        faces.sort_by_key(|&(side, _)| side);
        for side in faces.chunk_by(|a, b| a.0 == b.0) {
            members.push(side.iter().map(|&(_, face)| face));
            is_pressure.push(false);
        }
        members.push(cells.iter().copied());
        is_pressure.push(true);
    }
    (members, is_pressure)
}
