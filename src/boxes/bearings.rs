//! What the momentum rows tell of each face, in place of coordinates: its plane, and which way the fluid crosses it.

use super::{mesh::Mesh, system::System};
use crate::{
    decompose::NEGLIGIBLE,
    parallel::Workers,
    sparse::{DisjointSets, NONE, grow},
};

/// Rows that one task surveys.
const CHUNK: usize = 8192;

/// Lists follow the mesh's.
pub(super) struct Bearings {
    /// A *sheet* is a connected set of faces in one plane of the grid.
    pub sheets: Vec<u32>,
    /// How much more a face depends on its first cell's other faces than on its second's, as a part of its diagonal.
    pub winds: Vec<f32>,
}

impl Bearings {
    /// Shear joins a face to its neighbours in the plane: theirs are the only couplings that are against the diagonal's
    /// sign and go through no cell.
    pub fn new(system: &System, mesh: &Mesh, workers: &Workers) -> Self {
        let (cells, mut winds) = (&mesh.cells[..], vec![0.0; system.len()]);
        let links = workers.map_each(winds.chunks_mut(CHUNK).zip((0..).step_by(CHUNK)), |(winds, first)| {
            let (mut links, mut count) = (Vec::new(), 0);
            for (wind, face) in winds.iter_mut().zip(first..).filter(|&(_, face)| cells[face][0] != NONE) {
                system.prefetch(face + 32);
                let ([low, high], (columns, values)) = (cells[face], system.row(face));
                let (high, scale) = (if high == NONE { low } else { high }, system.weights[face] * system.sizes[face]);
                grow(&mut links, count + columns.len());
                let mut excess = 0.0;
                for (&other, &value) in columns.iter().zip(values) {
                    let ([a, b], value) = (cells[other as usize], value * scale);
                    let [is_low, is_high] = [low, high].map(|cell| (a == cell) | (b == cell));
                    excess += value * f64::from(i8::from(is_high) - i8::from(is_low));
                    links[count] = [face as u32, other];
                    count += usize::from((value < -NEGLIGIBLE) & (a != NONE) & !is_low & !is_high);
                }
                *wind = excess as f32;
            }
            links.truncate(count);
            links
        });
        let mut sets = DisjointSets::new(cells.len());
        links.into_iter().flatten().for_each(|[face, other]| sets.join(face, other));
        let (mut sheets, mut count) = (vec![NONE; cells.len()], 0);
        for face in (0..cells.len()).filter(|&face| cells[face][0] != NONE) {
            let root = sets.root(face as u32) as usize;
            sheets[face] = if root == face { count } else { sheets[root] };
            count += u32::from(root == face);
        }
        Self { sheets, winds }
    }

    /// A coarse level's, whose own couplings are too mixed to tell. Each of the `parts` is a coarse face by its global
    /// index, with the sheet and the wind of one of its fine faces.
    pub fn inherited(system: &System, mesh: &Mesh, parts: &[(u32, u32, f32)]) -> Self {
        let sheets = mesh.cells.iter().map(|cells| if cells[0] == NONE { NONE } else { 0 }).collect();
        let mut bearings = Self { sheets, winds: vec![0.0; system.len()] };
        for &(face, sheet, wind) in parts {
            if let Some(face) = system.numbering.find(face).filter(|&face| mesh.cells[face][0] != NONE) {
                bearings.sheets[face] = sheet;
                bearings.winds[face] += wind / 4.0;
            }
        }
        bearings
    }
}
