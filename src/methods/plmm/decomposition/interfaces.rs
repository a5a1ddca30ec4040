//! Turns labels into primary grids, with one layer of interface cells between them.

use super::{
    cells::Cells,
    flood::{Labels, UNREACHED, tag},
    merging::contacts,
};
use crate::{
    Result,
    linalg::sparse::{DisjointSets, NONE},
};

/// Two cells that share a corner are within twice this many steps of each other.
const CORNER_STEPS: usize = 2;

/// Each cell has a label in just one of the two.
pub(super) struct Partition {
    pub primary: Labels,
    pub interface: Labels,
}

impl Partition {
    /// PLMM: the pores are the primary grids, and each throat between two of them is an interface.
    pub fn of_pores(cells: &Cells, pores: &Labels) -> Result<Self> {
        Self::new(cells, pores, |cell, other| u64::from(pores.of_cell[cell]) << 32 | u64::from(pores.of_cell[other]))
    }

    /// PNM: grids grow from the throats, and where they meet inside one pore is an interface.
    pub fn of_throats(cells: &Cells, pores: &Labels) -> Result<Self> {
        let throats = Self::of_pores(cells, pores)?.interface;
        let sources = (0..cells.len()).map(|cell| (cell, throats.of_cell[cell])).filter(|&(_, label)| label != NONE);
        let reach = cells.flood(sources, |_, _| true)?;
        let name = |cell: usize| match reach[cell] {
            UNREACHED => throats.count as u32 + pores.of_cell[cell],
            reach => tag(reach),
        };
        let regions = cells.labels(&(0..cells.len()).map(name).collect::<Vec<u32>>())?;
        Self::new(cells, &regions, |cell, _| pores.of_cell[cell].into())
    }

    /// Cells that have the same `key` with a neighbour across, and lie together, form one interface.
    fn new(cells: &Cells, labels: &Labels, key: impl Fn(usize, usize) -> u64 + Sync) -> Result<Self> {
        let (owned, label) = (0..cells.len(), &labels.of_cell);
        let (neighbours, workers) = (&cells.neighbours, cells.workers);
        let around = |cell: usize| neighbours[cell].iter().map(|&other| other as usize);
        let sizes = cells.totals(labels, |_| 1)?;
        // The larger grid gives up the layer, so that small ones keep an interior.
        let rank = |cell: usize| (sizes[label[cell] as usize], label[cell]);
        let yields = |cell: usize| around(cell).any(|o| label[o] != label[cell] && rank(o) < rank(cell));
        let names = workers.tabulate(cells.len(), |cell| if yields(cell) { NONE } else { label[cell] });
        let primary = cells.labels(&names)?;
        let is_interface = |cell: usize| primary.of_cell[cell] == NONE;

        // The primary cells across take the key too, so that the steps of a slanted interface hang together.
        let across = |cell: usize| {
            around(cell).filter(move |&o| label[o] != label[cell] && is_interface(o) != is_interface(cell))
        };
        let pair = |cell: usize, other: usize| if is_interface(cell) { key(cell, other) } else { key(other, cell) };
        let least_key = |cell: usize| across(cell).map(|other| pair(cell, other)).min().unwrap_or(u64::MAX);
        let keys = cells.halo.filled(workers.tabulate(cells.len(), least_key))?;
        // On a mesh of triangles or tetrahedra those steps meet only at corners, a few cells around.
        let (mut spread, is_simplicial) = (keys.clone(), cells.mesh.has_faces && !cells.mesh.is_staggered);
        for _ in 0..if is_simplicial { CORNER_STEPS } else { 0 } {
            let nearest = |cell: usize| around(cell).map(|other| spread[other]).min().unwrap_or(u64::MAX);
            let key = |cell: usize| if spread[cell] == u64::MAX { nearest(cell) } else { spread[cell] };
            spread = cells.halo.filled(owned.clone().map(key))?;
        }
        let pieces = cells.pieces(
            |cell| spread[cell] != u64::MAX,
            |a, b| spread[a] == spread[b] && (is_simplicial || is_interface(a) || is_interface(b)),
        )?;

        // Cells buried in a junction would have an empty coarse row of their own, so they join the nearest interface.
        let exposed = owned.clone().filter(|&cell| is_interface(cell) && keys[cell] != u64::MAX);
        let reach = cells.flood(exposed.map(|cell| (cell, pieces[cell])), |a, b| is_interface(a) && is_interface(b))?;
        let interface = cells.labels(&owned.map(|cell| tag(reach[cell])).collect::<Vec<u32>>())?;
        Ok(Self { primary, interface })
    }

    /// A cell's primary grid, or its interface numbered after those.
    #[inline]
    pub fn group(&self, cell: usize) -> u32 {
        match self.primary.of_cell[cell] {
            NONE => self.primary.count as u32 + self.interface.of_cell[cell],
            grid => grid,
        }
    }

    /// One interface of each cluster that sees no given pressure. The coarse problem must pin it.
    pub fn floating_interfaces(&self, cells: &Cells, heights: &[f32]) -> Result<Vec<bool>> {
        let groups = Labels {
            of_cell: (0..self.primary.of_cell.len()).map(|cell| self.group(cell)).collect(),
            count: self.primary.count + self.interface.count,
        };
        let mut clusters = DisjointSets::new(groups.count);
        // Each rank tells the others only of the contacts that join something new.
        let mut links = contacts(cells, &groups.of_cell, heights);
        links.retain(|&[a, b, _]| {
            let is_new = clusters.root(a) != clusters.root(b);
            clusters.join(a, b);
            is_new
        });
        cells.halo.ranks.gather(&links)?.into_iter().for_each(|[a, b, _]| clusters.join(a, b));
        let mut is_held = vec![false; groups.count];
        for (group, open_cells) in (0..).zip(cells.totals(&groups, |cell| cells.is_open[cell].into())?) {
            is_held[clusters.root(group) as usize] |= open_cells > 0;
        }
        let interfaces = self.primary.count as u32..groups.count as u32;
        Ok(interfaces.map(|group| !std::mem::replace(&mut is_held[clusters.root(group) as usize], true)).collect())
    }
}
