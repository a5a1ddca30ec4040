//! Groups cells into boxes of 2×2×2, by taking the planes of faces in turn as inside and between them.
//!
//! Boxes grown greedily would be out of line with each other, which gives the coarse level 2.6 times the faces.

use super::{mesh::Mesh, orientation::Orientation, scaled_rows::ScaledRows};
use crate::{
    Result,
    linalg::sparse::{DisjointSets, Lists, NONE},
    parallel::{Halo, Layout, Workers},
    saddle::PRESSURE,
};

pub(super) const MOST_CELLS: usize = 8;

pub(super) struct Lattice {
    /// Each box's cells. Boxes are in the order of their first cells.
    pub cells: Lists,
    /// Each cell's box, numbered over all ranks, and the number of the first one here.
    box_of: Vec<u32>,
    first: u32,
}

impl Lattice {
    /// Afterwards, the even planes are those between boxes.
    pub fn new(
        system: &ScaledRows,
        halo: &Halo,
        mesh: &Mesh,
        orientation: &mut Orientation,
        workers: &Workers,
    ) -> Result<Self> {
        align(mesh, orientation);
        let (mut sets, mut sizes) = (DisjointSets::new(system.owned()), vec![1u8; system.owned()]);
        let is_inside =
            |&sheet: &u32| orientation.planes.get(sheet as usize).is_some_and(|plane| plane.height & 1 == 1);
        let inner = workers.positions(&orientation.sheets, is_inside).into_iter().map(|face| mesh.cells[face as usize]);
        for cells in inner.filter(|cells| mesh.owns(cells[0].max(cells[1]))) {
            let [a, b] = cells.map(|cell| sets.root(cell));
            let size = sizes[a as usize] + sizes[b as usize];
            // An odd period, or a sheet that was misjudged, would make longer boxes.
            if a != b && usize::from(size) <= MOST_CELLS {
                sets.attach(a.max(b), a.min(b));
                sizes[a.min(b) as usize] = size;
            }
        }
        let all = workers.positions(&system.roles[..system.owned()], |&role| role == PRESSURE);
        let (mut box_of, mut count) = (vec![NONE; system.owned()], 0);
        for &cell in &all {
            let root = sets.root(cell);
            box_of[cell as usize] = if root == cell { count } else { box_of[root as usize] };
            count += u32::from(root == cell);
        }
        let cells = Lists::grouped(count as usize, all.iter().map(|&cell| (box_of[cell as usize], cell)));
        let first = Layout::new(halo.ranks, cells.len())?.owned.start;
        Ok(Self { cells, box_of: halo.filled(box_of.into_iter().map(|own| own.saturating_add(first)))?, first })
    }

    pub fn len(&self) -> usize {
        self.cells.len()
    }

    /// A cell's box among those of all ranks. Beyond an open side both are `NONE`.
    #[inline]
    pub fn global_box(&self, cell: u32) -> u32 {
        self.box_of.get(cell as usize).copied().unwrap_or(NONE)
    }

    /// A cell's box, if that is on this rank.
    #[inline]
    pub fn local_box(&self, cell: u32) -> Option<usize> {
        Some(self.global_box(cell).wrapping_sub(self.first) as usize).filter(|&index| index < self.len())
    }
}

/// Renumbers each stack's heights so that the odd ones, which are inside boxes, have the more faces.
fn align(mesh: &Mesh, Orientation { sheets, planes, .. }: &mut Orientation) {
    let (mut counts, mut leads) = (vec![0i64; planes.len()], vec![0; planes.len()]);
    for (&sheet, cells) in sheets.iter().zip(&mesh.cells).filter(|&(&sheet, _)| sheet != NONE) {
        counts[sheet as usize] += i64::from(mesh.owns(cells[0].max(cells[1])));
    }
    for (plane, count) in planes.iter().zip(counts) {
        leads[plane.stack as usize] += if plane.height & 1 == 1 { count } else { -count };
    }
    planes.iter_mut().for_each(|plane| plane.height += i32::from(leads[plane.stack as usize] < 0));
}
