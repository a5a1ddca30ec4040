//! Groups cells into boxes of 2×2×2, with no coordinates: the sheets are taken in turn as inside and between boxes.
//!
//! Boxes grown greedily would be out of line with each other, which gives the coarse level 2.6 times the faces.

use super::{
    mesh::{Face, Mesh},
    system::System,
};
use crate::{
    Result,
    decompose::PRESSURE,
    parallel::{Halo, Layout, Workers},
    sparse::{Accumulator, DisjointSets, Lists, NONE},
};
use std::cmp::Reverse;

pub(super) const MOST_CELLS: usize = 8;

pub(super) struct Lattice {
    /// Each box's cells. Boxes are in the order of their first cells.
    pub cells: Lists,
    /// Each cell's box, numbered over all ranks, and the number of the first one here.
    box_of: Vec<u32>,
    first: u32,
}

impl Lattice {
    pub fn new((system, halo): (&System, &Halo), mesh: &Mesh, sheets: &[u32], workers: &Workers) -> Result<Self> {
        let count = sheets.iter().map(|sheet| sheet.wrapping_add(1)).max().unwrap_or(0) as usize;
        let faces = sheets.iter().copied().zip(mesh.cells.iter().copied()).filter(|&(sheet, _)| sheet != NONE);
        let members = Lists::grouped(count, faces);
        let is_inside = alternate(&members, opposites(mesh, sheets, &members, workers)?, mesh);

        let (mut sets, mut sizes) = (DisjointSets::new(system.owned()), vec![1u8; system.owned()]);
        let inner = members.iter().zip(is_inside).filter(|&(_, is_inside)| is_inside).flat_map(|(faces, _)| faces);
        for cells in inner.filter(|cells| cells.iter().all(|&cell| mesh.owns(cell))) {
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

/// Pairs of sheets on opposite sides of some cells, with the number of those. Two sheets that meet in a cell are
/// perpendicular instead if, anywhere, one goes on beyond the other.
fn opposites(
    mesh: &Mesh,
    sheets: &[u32],
    members: &Lists<[u32; 2]>,
    workers: &Workers,
) -> Result<Vec<(u32, [u32; 2])>> {
    let scratch = workers.per_thread(|| (vec![NONE; mesh.faces.len()], Accumulator::new(members.len())));
    let survey = |(faces, sheet): (&[[u32; 2]], u32), (beside, met): &mut (Vec<u32>, Accumulator<(u32, bool)>)| {
        let cells = faces.as_flattened().iter().copied().filter(|&cell| mesh.owns(cell));
        cells.clone().for_each(|cell| beside[cell as usize] = sheet);
        for cell in cells {
            for &Face { index: face, .. } in &mesh.faces[cell as usize] {
                if let Some(&next) = beside.get(mesh.across(face, cell) as usize) {
                    let (count, is_crossed) = met.at(sheets[face as usize] as usize);
                    (*count, *is_crossed) = (*count + 1, *is_crossed | (next == sheet));
                }
            }
        }
        let found = met.drain().filter(|&(other, (_, is_crossed))| !is_crossed && other != sheet as usize);
        Ok(found.map(|(other, (count, _))| (count, [sheet, other as u32])).collect::<Vec<_>>())
    };
    Ok(workers.map(members.iter().zip(0..), &scratch, survey)?.concat())
}

/// Which sheets are inside boxes: one of each opposite pair, as far as that can be, and as many faces as possible.
fn alternate(members: &Lists<[u32; 2]>, mut pairs: Vec<(u32, [u32; 2])>, mesh: &Mesh) -> Vec<bool> {
    pairs.sort_unstable_by_key(|&pair| Reverse(pair));
    // Items 2s and 2s + 1 stand for sheet s being inside and not. Those in one set hold together.
    let mut sets = DisjointSets::new(2 * members.len());
    for (_, [first, second]) in pairs {
        if sets.root(2 * first) != sets.root(2 * second) {
            sets.join(2 * first, 2 * second + 1);
            sets.join(2 * first + 1, 2 * second);
        }
    }
    let mut votes = vec![0; 2 * members.len()];
    for (faces, sheet) in members.iter().zip(0..) {
        let can_join = |cells: &&[u32; 2]| cells.iter().all(|&cell| mesh.owns(cell));
        votes[sets.root(2 * sheet) as usize] += faces.iter().filter(can_join).count();
    }
    let mut claim = |item: u32| (votes[sets.root(item) as usize], sets.root(item));
    (0..members.len() as u32).map(|sheet| claim(2 * sheet) > claim(2 * sheet + 1)).collect()
}
