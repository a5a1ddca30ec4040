//! Passes over a rank's cells that its threads share. The parts depend only on the block, and so do all results.

use super::{Grid, grid::Unknowns};
use crate::{Result, image::Extent};

/// Threads take parts of about this many rows, in whole layers of cells.
const PART_ROWS: usize = 1 << 15;

impl Grid {
    /// The rank's block, cut across its slowest axis, so that each part's rows follow those of the one before.
    pub fn parts(&self) -> impl Iterator<Item = Extent> {
        let block = self.pores.block();
        let axis = if block.0[2].len() > 1 { 2 } else { 1 };
        let layers = block.0[axis].clone();
        let thickness = (layers.len() * PART_ROWS).div_ceil(self.layout.owned.len().max(1)).max(1);
        layers.clone().step_by(thickness).map(move |first| {
            let mut part = block.clone();
            part.0[axis] = first..layers.end.min(first + thickness);
            part
        })
    }

    /// The sums of what `add` adds for each pore cell, over all ranks. Collective.
    pub(super) fn sum_over_cells<const N: usize>(
        &self,
        add: impl Fn([usize; 3], Unknowns, &mut [f64; N]) + Sync,
    ) -> Result<[f64; N]> {
        let parts = self.workers.map_each(self.parts(), |part| {
            let mut sums = [0.0; N];
            self.for_each_cell_in(&part, |at, cell| add(at, cell, &mut sums));
            sums
        });
        self.sum(std::array::from_fn(|index| parts.iter().map(|sums| sums[index]).sum()))
    }

    /// Lets `write` fill the entries that each pore cell in some `regions` has in a vector of the owned `rows`. They are
    /// the first that it is given.
    pub(super) fn write_by_cell<T: Send>(
        &self,
        regions: &[Extent],
        mut rows: &mut [T],
        write: impl Fn([usize; 3], Unknowns, &mut [T]) + Sync,
    ) {
        let mut pieces = Vec::new();
        for part in self.parts().collect::<Vec<_>>().into_iter().rev() {
            let first_cell = self.pores.voxels(&part).next().and_then(|at| self.cell(at));
            let first = first_cell.map_or(rows.len(), |cell| self.row(cell.first()));
            pieces.extend(rows.split_off_mut(first..).map(|rows| (part, first, rows)));
        }
        self.workers.for_each(pieces.into_iter().rev(), |(part, first, rows)| {
            for region in regions.iter().map(|region| region.overlap(&part)) {
                self.for_each_cell_in(&region, |at, cell| write(at, cell, &mut rows[self.row(cell.first()) - first..]));
            }
        });
    }
}
