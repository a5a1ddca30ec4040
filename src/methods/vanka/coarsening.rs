//! The next level, on which a box is a cell, and the faces between two boxes are one face.

use super::{
    bearings::{Bearings, Legacy, Plane},
    interpolation::{Interpolation, Terms},
    lattice::Lattice,
    mesh::Mesh,
    system::System,
};
use crate::{
    Result,
    linalg::sparse::{Accumulator, Lists, NONE, Rows, RowsBuilder},
    parallel::{Halo, Layout, Workers},
};

/// Rows that one task computes.
const CHUNK: usize = 2048;

/// The most that a coarse face's other velocities may weigh, in diagonals. Where the flow slows down, Newton's terms
/// take from the diagonal, the more the larger the cells, until the sweeps diverge.
const MOST_COUPLED: f64 = 2.0;

/// This rank's coarse unknowns: for each box, its faces to later boxes and to the outside, and then its pressure.
pub(super) struct Coarsening {
    pub layout: Layout,
    /// The fine unknowns that each stands for.
    members: Lists,
    pub is_pressure: Vec<bool>,
    /// The global coarse unknown of each fine one, or `NONE` for a face inside a box.
    pub parents: Vec<u32>,
}

impl Coarsening {
    pub fn new(halo: &Halo, mesh: &Mesh, sheets: &[u32], lattice: &Lattice) -> Result<Self> {
        let (mut members, mut is_pressure, mut faces) = (Lists::default(), Vec::new(), Vec::new());
        for cells in lattice.cells.iter() {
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

    pub fn legacy(&self, mesh: &Mesh, bearings: &Bearings, lattice: &Lattice) -> Legacy {
        let outer = self.parents.iter().zip(&mesh.cells).enumerate();
        let outer = outer.filter(|&(_, (&parent, cells))| parent != NONE && cells[0] != NONE);
        let part = |(face, (&parent, cells)): (usize, (&u32, &[u32; 2]))| {
            let is_reversed = lattice.global_box(cells[0]) > lattice.global_box(cells[1]);
            (parent, bearings.sheets[face], if is_reversed { -bearings.winds[face] } else { bearings.winds[face] })
        };
        let planes = bearings.planes.iter().map(|&plane| Plane { height: plane.height >> 1, ..plane }).collect();
        Legacy { faces: outer.map(part).collect(), planes }
    }

    /// The owned rows of the coarse matrix. A face's row sums those of its members, and doubles their viscous and
    /// inertial terms to stand for the inner faces. The Galerkin product would have twice the entries.
    pub fn matrix(
        &self,
        system: &System,
        (interpolation, halo): (&Interpolation, &Halo),
        workers: &Workers,
    ) -> Result<Rows<'static>> {
        let (Self { members, .. }, numbering) = (self, &**halo);
        let is_pressure = halo.filled(self.is_pressure.iter().map(|&mark| u8::from(mark)))?;
        let scratch = workers.per_thread(|| (Accumulator::new(is_pressure.len()), Terms::default(), Vec::new()));
        let parts = workers.map((0..members.len()).step_by(CHUNK), &scratch, |start, (sums, terms, entries)| {
            let mut rows = RowsBuilder::with_capacity(CHUNK, 16 * CHUNK);
            let mut ahead = members.items[members.range(start).start..].iter().skip(16);
            for own in start..members.len().min(start + CHUNK) {
                let is_face = is_pressure[own] == 0;
                for member in members[own].iter().map(|&member| member as usize) {
                    ahead.next().into_iter().for_each(|&row| system.prefetch(row as usize));
                    let factor = interpolation.sign(member) * system.weights[member] / system.sizes[member];
                    interpolation.expand(system.row(member), factor.into(), terms);
                }
                sums.add_all(&terms.columns[..std::mem::take(&mut terms.count)], &terms.values);
                entries.extend(sums.drain().filter(|&(_, value)| value != 0.0));
                let others = entries.iter().filter(|&&(column, _)| column != own && is_pressure[column] == 0);
                let least = others.map(|(_, value)| value.abs()).sum::<f64>() / MOST_COUPLED;
                for (column, value) in &mut *entries {
                    if is_face && is_pressure[*column] == 0 {
                        *value = 2.0 * if *column == own { value.abs().max(least) } else { *value };
                    }
                    *column = numbering.global(*column) as usize;
                }
                entries.sort_unstable_by_key(|entry| entry.0);
                rows.push(entries.drain(..));
            }
            Ok(rows.finish())
        })?;
        let mut matrix = RowsBuilder::with_capacity(members.len(), parts.iter().map(|part| part.columns.len()).sum());
        parts.into_iter().for_each(|part| matrix.append(&part));
        Ok(matrix.finish())
    }
}
