//! The cells and faces of a staggered matrix. Both go by the local index of their unknown.

use super::scaled_rows::ScaledRows;
use crate::{
    Result,
    linalg::sparse::{Lists, NONE},
    parallel::{Halo, IndexSet, Workers},
    saddle::{PRESSURE, VELOCITY},
};

/// A box's matrix is dense. Coarse cells have a few dozen faces where two ranks' boxes are out of line.
const MOST_FACES: usize = 200;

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
    /// `None` if a velocity enters more than two cells, or a cell has very many.
    pub fn new(system: &ScaledRows, workers: &Workers) -> Option<Self> {
        let parts = workers.map_ranges(system.owned(), |rows| {
            let mut faces = Lists::default();
            for cell in rows {
                if system.roles[cell] == PRESSURE {
                    system.prefetch(cell + 64);
                    let scale = |unknown: usize| f64::from(system.column_scales[unknown]);
                    faces.items.extend(system.couplings(cell, VELOCITY).map(|(face, value)| Face {
                        index: face as u32,
                        area: (value / (scale(cell) * scale(face))) as f32,
                    }));
                }
                faces.end_list();
            }
            faces
        });
        let faces = Lists::joined(parts);
        let (mut cells, mut leaves_first) = (workers.tabulate(system.len(), |_| [NONE; 2]), vec![false; system.len()]);
        for (around, cell) in faces.iter().zip(0..) {
            if around.len() > MOST_FACES {
                return None;
            }
            for &Face { index, area } in around {
                let pair = &mut cells[index as usize];
                let side = usize::from(pair[0] != NONE);
                if std::mem::replace(&mut pair[side], cell) != NONE {
                    return None;
                }
                leaves_first[index as usize] = area.is_sign_positive() == (side == 0);
            }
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

    /// The owned velocities that enter no cell, on any rank.
    pub fn loose(&self, system: &ScaledRows, halo: &Halo) -> Result<Vec<u32>> {
        let held = halo.ghosts().iter().zip(&self.cells[system.owned()..]).filter(|(_, cells)| cells[0] != NONE);
        let claimed =
            IndexSet::new(halo.ranks.route(held.map(|(&face, _)| (halo.layout.owner(face), face)))?.into_iter());
        let is_loose = |&row: &usize| {
            (system.roles[row] == VELOCITY) & (self.cells[row][0] == NONE)
                && claimed.position(halo.global(row)).is_none()
        };
        Ok((0..system.owned()).filter(is_loose).map(|row| row as u32).collect())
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
