//! The cells and faces of a staggered matrix. Both go by the local index of their unknown.

use super::scaled_rows::ScaledRows;
use crate::{
    Result,
    linalg::sparse::{Lists, NONE},
    parallel::{Halo, IndexSet},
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
    pub fn new(system: &ScaledRows) -> Option<Self> {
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
                    let area = value / (f64::from(system.column_scales[cell]) * f64::from(system.column_scales[face]));
                    faces.items.push(Face { index: face as u32, area: area as f32 });
                }
            }
            faces.end_list();
            if faces[cell].len() > MOST_FACES {
                return None;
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
