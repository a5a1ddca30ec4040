//! The prolongation from the aggregates, its transpose, and the coarse matrix that they give.

use super::{
    aggregation::Aggregates,
    block::{Block, LOOKAHEAD, load},
    galerkin::Galerkin,
    interpolation::{Entry, WIDTH, Weights, interpolate},
    matrix::{Matrix, Shape},
    restriction::Restriction,
    row::Row,
};
use crate::{
    Result,
    parallel::{Collective, IndexSet, Layout, Workers},
    simd::{Kernel, LANES, Vector, dispatch, prefetch},
};
use bytemuck::zeroed_vec;

const TASK_ROWS: usize = 8192;

pub(super) struct Transfer {
    prolongation: Matrix,
    /// What each of its blocks restricts to the owned aggregates that it reads.
    parts: Vec<Vec<f64>>,
}

impl Transfer {
    /// The transfer to `aggregates`, and the Galerkin matrix on them.
    pub fn new(
        (ranks, workers): (&dyn Collective, &Workers),
        matrix: &Matrix,
        Aggregates { of_row: mut aggregates, layout }: Aggregates,
    ) -> Result<(Self, Matrix)> {
        let (rows, fine, ghost_rows) = (aggregates.len(), &matrix.columns, &matrix.ghosts.indices.items);
        let owner = |row: u32| fine.owner(row);
        let of_ghosts = ranks.look_up(ghost_rows, owner, |row, list| list.push(aggregates[fine.local(row)]))?;
        aggregates.extend(of_ghosts.items);
        let mut prolongation = zeroed_vec::<Weights>(aggregates.len());
        interpolate(matrix.view(), &aggregates, &mut prolongation[..rows], workers);
        drop(aggregates);
        let of_ghosts = ranks.look_up(ghost_rows, owner, |row, list| list.push(prolongation[fine.local(row)]))?;
        prolongation[rows..].copy_from_slice(&of_ghosts.items);

        let write = |index: usize, row: &mut Row, (): &mut ()| {
            row.extend_if(
                prolongation[index].iter().map(|entry| (entry.column, entry.value.into(), entry.value > 0.0)),
            );
        };
        let shape = Shape { rows, columns: &layout, is_square: false, width: WIDTH };
        let packed = Matrix::new((ranks, workers), shape, || (), write)?;

        let numbering = localise(ranks, &layout, &mut prolongation);
        let restriction = Restriction::new(&prolongation[..rows], layout.owned.len() + numbering.items.len(), workers);
        let ghosts = &numbering.items;
        let factors = Galerkin {
            restriction: &restriction,
            matrix: matrix.view(),
            prolongation: &prolongation,
            layout: &layout,
            ghosts,
        };
        let coarse = factors.product((ranks, workers), (2 * matrix.width() + 32).min(64))?;
        let parts = packed.blocks.iter().map(|block| zeroed_vec(block.read.len())).collect();
        Ok((Self { prolongation: packed, parts }, coarse))
    }

    /// Sets `coarse` to the product of the prolongation's transpose with `fine`.
    pub fn restrict(&mut self, fine: &[f64], coarse: &mut [f64], workers: &Workers) -> Result<()> {
        let Self { prolongation: Matrix { blocks, ghosts, .. }, parts } = self;
        workers.for_each(blocks.iter().zip(parts.iter_mut()), |(block, sums)| {
            dispatch(Spread { block, fine: &fine[block.rows.clone()], sums });
        });
        workers.chunks(coarse, TASK_ROWS, |task, coarse| {
            let first = task * TASK_ROWS;
            coarse.fill(0.0);
            for (Block { read, .. }, part) in blocks.iter().zip(&*parts) {
                let common = first.max(read.start)..read.end.min(first + coarse.len());
                common.for_each(|row| coarse[row - first] += part[row - read.start]);
            }
        });
        ghosts.values.fill(0.0);
        for (block, slice) in blocks.iter().flat_map(|block| block.border.iter().map(move |&at| (block, at as usize))) {
            for layer in block.slice(slice).iter().filter(|layer| layer.base as usize >= block.owned) {
                for (lane, fine) in (0..LANES).zip(&fine[block.rows.start + slice * LANES..]) {
                    ghosts.values[layer.column(lane) as usize - block.owned] +=
                        f64::from(layer.values.get(lane)) * fine;
                }
            }
        }
        ghosts.add_back(coarse)
    }

    /// Adds `gain` times the prolongation of `coarse` to `x`.
    pub fn prolong(&mut self, coarse: &[f64], gain: f64, x: &mut [f64], workers: &Workers) -> Result<()> {
        self.prolongation.multiply((coarse, x), workers, |_, x, product| *x += gain * product)
    }

    pub fn bytes(&self) -> usize {
        self.prolongation.bytes() + 8 * self.parts.iter().map(Vec::len).sum::<usize>()
    }
}

/// A block's transposed product, less its ghosts.
struct Spread<'a> {
    block: &'a Block,
    fine: &'a [f64],
    sums: &'a mut [f64],
}

impl Kernel for Spread<'_> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector>(self) {
        let Self { block, fine, sums } = self;
        sums.fill(0.0);
        for slice in 0..block.slices() {
            prefetch(fine, (slice as isize + 16) * LANES as isize);
            let fine = load::<V>(fine, slice);
            for layer in block.slice(slice).iter().take_while(|layer| (layer.base as usize) < block.owned) {
                prefetch(std::slice::from_ref(layer), LOOKAHEAD);
                let terms = V::splat(0.0).plus_product(layer.values.load(), fine).lanes();
                let sums = &mut sums[layer.base as usize - block.read.start..];
                layer.offsets.into_iter().zip(terms).for_each(|(offset, term)| sums[usize::from(offset)] += term);
            }
        }
    }
}

/// Turns global aggregates into local ones, and returns the ghosts among them.
fn localise(ranks: &dyn Collective, layout: &Layout, prolongation: &mut [Weights]) -> IndexSet {
    if ranks.size() == 1 {
        return IndexSet::default();
    }
    let columns = prolongation.iter().flatten().filter(|entry| entry.value > 0.0).map(|entry| entry.column);
    let ghosts: Vec<u32> = columns.filter(|column| !layout.owned.contains(column)).collect();
    let ghosts = IndexSet::new(ghosts.iter().copied());
    for Entry { column, .. } in prolongation.iter_mut().filter(|row| row[0].value > 0.0).flatten() {
        let is_owned = layout.owned.contains(column);
        *column = if is_owned { layout.local(*column) } else { layout.owned.len() + ghosts.locate(*column) } as u32;
    }
    ghosts
}
