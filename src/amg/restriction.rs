//! Products with the prolongation's transpose. Each slab sums its own, so no result depends on the threads.

use super::{
    matrix::PackedMatrix,
    slab::{LOOKAHEAD, Slab, load},
};
use crate::{
    Result,
    linalg::simd::{Kernel, LANES, Vector, dispatch, prefetch},
    memory::zeros,
    parallel::Workers,
};

const TASK_ROWS: usize = 8192;

pub(super) struct Restriction {
    /// What each slab adds to the owned aggregates that it reads.
    parts: Vec<Vec<f64>>,
}

impl Restriction {
    pub fn new(prolongation: &PackedMatrix) -> Self {
        Self { parts: prolongation.slabs.iter().map(|slab| zeros(slab.read.len())).collect() }
    }

    pub fn multiply(
        &mut self,
        PackedMatrix { slabs, ghosts, .. }: &mut PackedMatrix,
        fine: &[f64],
        coarse: &mut [f64],
        workers: &Workers,
    ) -> Result<()> {
        workers.for_each(slabs.iter().zip(&mut self.parts), |(slab, sums)| {
            dispatch(Spread { slab, fine: &fine[slab.rows.clone()], sums });
        });
        workers.chunks(coarse, TASK_ROWS, |task, coarse| {
            let first = task * TASK_ROWS;
            coarse.fill(0.0);
            for (Slab { read, .. }, part) in slabs.iter().zip(&self.parts) {
                let common = first.max(read.start)..read.end.min(first + coarse.len());
                common.for_each(|row| coarse[row - first] += part[row - read.start]);
            }
        });
        ghosts.values.fill(0.0);
        slabs.iter().for_each(|slab| spread_to_ghosts(slab, &fine[slab.rows.clone()], &mut ghosts.values));
        ghosts.add_back(coarse)
    }

    pub fn bytes(&self) -> usize {
        self.parts.iter().map(|part| size_of_val(&part[..])).sum()
    }
}

fn spread_to_ghosts(slab: &Slab, fine: &[f64], ghosts: &mut [f64]) {
    for slice in slab.border.iter().map(|&slice| slice as usize) {
        for strip in slab.slice(slice).iter().filter(|strip| strip.base as usize >= slab.owned) {
            for (lane, fine) in (0..LANES).zip(&fine[slice * LANES..]) {
                ghosts[strip.column(lane) as usize - slab.owned] += f64::from(strip.values.get(lane)) * fine;
            }
        }
    }
}

/// A slab's transposed product, less its ghosts.
struct Spread<'a> {
    slab: &'a Slab,
    fine: &'a [f64],
    sums: &'a mut [f64],
}

impl Kernel for Spread<'_> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector>(self) {
        let Self { slab, fine, sums } = self;
        sums.fill(0.0);
        for slice in 0..slab.slices() {
            prefetch(fine, (slice * LANES) as isize + 2 * LOOKAHEAD);
            let fine = load::<V>(fine, slice);
            for strip in slab.slice(slice).iter().take_while(|strip| (strip.base as usize) < slab.owned) {
                prefetch(std::slice::from_ref(strip), LOOKAHEAD);
                let terms = V::splat(0.0).plus_product(strip.values.load(), fine).lanes();
                let sums = &mut sums[strip.base as usize - slab.read.start..];
                strip.offsets.into_iter().zip(terms).for_each(|(offset, term)| sums[usize::from(offset)] += term);
            }
        }
    }
}
