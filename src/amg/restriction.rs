//! Products with the prolongation's transpose. Each block sums its own, so no result depends on the threads.

use super::{
    block::{Block, LOOKAHEAD, load},
    matrix::Matrix,
};
use crate::{
    Result,
    linalg::simd::{Kernel, LANES, Vector, dispatch, prefetch},
    parallel::Workers,
};
use bytemuck::zeroed_vec;

const TASK_ROWS: usize = 8192;

pub(super) struct Restriction {
    /// What each block adds to the owned aggregates that it reads.
    parts: Vec<Vec<f64>>,
}

impl Restriction {
    pub fn new(prolongation: &Matrix) -> Self {
        Self { parts: prolongation.blocks.iter().map(|block| zeroed_vec(block.read.len())).collect() }
    }

    pub fn multiply(
        &mut self,
        Matrix { blocks, ghosts, .. }: &mut Matrix,
        (fine, coarse): (&[f64], &mut [f64]),
        workers: &Workers,
    ) -> Result<()> {
        workers.for_each(blocks.iter().zip(&mut self.parts), |(block, sums)| {
            dispatch(Spread { block, fine: &fine[block.rows.clone()], sums });
        });
        workers.chunks(coarse, TASK_ROWS, |task, coarse| {
            let first = task * TASK_ROWS;
            coarse.fill(0.0);
            for (Block { read, .. }, part) in blocks.iter().zip(&self.parts) {
                let common = first.max(read.start)..read.end.min(first + coarse.len());
                common.for_each(|row| coarse[row - first] += part[row - read.start]);
            }
        });
        ghosts.values.fill(0.0);
        blocks.iter().for_each(|block| spread_to_ghosts(block, &fine[block.rows.clone()], &mut ghosts.values));
        ghosts.add_back(coarse)
    }

    pub fn bytes(&self) -> usize {
        self.parts.iter().map(|part| size_of_val(&part[..])).sum()
    }
}

fn spread_to_ghosts(block: &Block, fine: &[f64], ghosts: &mut [f64]) {
    for slice in block.border.iter().map(|&slice| slice as usize) {
        for layer in block.slice(slice).iter().filter(|layer| layer.base as usize >= block.owned) {
            for (lane, fine) in (0..LANES).zip(&fine[slice * LANES..]) {
                ghosts[layer.column(lane) as usize - block.owned] += f64::from(layer.values.get(lane)) * fine;
            }
        }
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
            prefetch(fine, (slice * LANES) as isize + 2 * LOOKAHEAD);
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
