//! The cells and faces of a staggered matrix. Both go by the local index of their unknown.

use super::system::System;
use crate::{
    decompose::{PRESSURE, VELOCITY},
    sparse::{Lists, NONE},
};

/// A face as one of its cells sees it.
#[derive(Clone, Copy, Default)]
pub(super) struct Face {
    pub index: u32,
    /// Its part in the cell's outflow, in the units that make Stokes flow symmetric.
    pub area: f32,
}

pub(super) struct Mesh {
    /// The two cells of each face of this rank's cells, in the order of their rows. The second is `NONE` on an open
    /// side, and both are for any other unknown.
    pub cells: Vec<[u32; 2]>,
    /// Whether a positive velocity leaves the first of them.
    pub leaves_first: Vec<bool>,
    /// The faces of each owned unknown that is a cell.
    pub faces: Lists<Face>,
}

impl Mesh {
    /// `None` if a velocity enters more than two cells.
    pub fn new(system: &System) -> Option<Self> {
        let (mut cells, mut faces) = (vec![[NONE; 2]; system.len()], Lists::default());
        let mut leaves_first = vec![false; system.len()];
        faces.items.reserve(2 * system.owned());
        for cell in 0..system.owned() {
            if system.roles[cell] == PRESSURE {
                system.prefetch(cell + 64);
                for (face, value) in system.couplings(cell, VELOCITY) {
                    let side = usize::from(cells[face][0] != NONE);
                    if std::mem::replace(&mut cells[face][side], cell as u32) != NONE {
                        return None;
                    }
                    leaves_first[face] = (value > 0.0) == (side == 0);
                    let area = value / (f64::from(system.sizes[cell]) * f64::from(system.sizes[face]));
                    faces.items.push(Face { index: face as u32, area: area as f32 });
                }
            }
            faces.end_list();
        }
        for (face, pair) in cells.iter_mut().enumerate().filter(|(_, pair)| pair[0] != NONE && pair[1] == NONE) {
            if let Some((remote, _)) = system.couplings(face, PRESSURE).find(|&(cell, _)| cell >= system.owned()) {
                pair[1] = remote as u32;
                if system.numbering.global(remote) < system.numbering.layout.owned.start {
                    pair.reverse();
                    leaves_first[face] ^= true;
                }
            }
        }
        Some(Self { cells, leaves_first, faces })
    }

    /// The cell across a face, or `NONE`.
    #[inline]
    pub fn across(&self, face: u32, cell: u32) -> u32 {
        let [first, second] = self.cells[face as usize];
        first ^ second ^ cell
    }

    /// Whether a cell is this rank's.
    #[inline]
    pub fn owns(&self, cell: u32) -> bool {
        (cell as usize) < self.faces.len()
    }

    /// The faces of some cells, each with its cell and the one across.
    #[inline]
    pub fn around(&self, cells: &[u32]) -> impl Iterator<Item = (Face, [u32; 2])> {
        let of = move |&cell: &u32| {
            self.faces[cell as usize].iter().map(move |&face| (face, [cell, self.across(face.index, cell)]))
        };
        cells.iter().flat_map(of)
    }
}
