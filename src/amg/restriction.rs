//! Products with the prolongation's transpose. Each slab sums its own, so no result depends on the threads.

use super::{
    depth::DeepKernel,
    ellpack::LOOKAHEAD,
    matrix::PackedMatrix,
    slab::{Slab, load},
};
use crate::{
    Result,
    linalg::{
        gmres::add,
        simd::{LANES, Vector, prefetch},
    },
    memory::zeros,
    parallel::Workers,
};

const TASK_ROWS: usize = 8192;

pub(super) struct Restriction {
    /// What each slab adds to the owned aggregates that it reads.
    parts: Vec<Vec<f64>>,
}

impl Restriction {
    pub fn new(PackedMatrix { slabs, depth, .. }: &PackedMatrix) -> Self {
        Self { parts: slabs.iter().map(|slab| zeros(depth.of(&slab.read).len())).collect() }
    }

    pub fn multiply(
        &mut self,
        PackedMatrix { slabs, ghosts, depth, .. }: &mut PackedMatrix,
        fine: &[f64],
        coarse: &mut [f64],
        workers: &Workers,
    ) -> Result<()> {
        workers.for_each(slabs.iter().zip(&mut self.parts), |(slab, sums)| {
            depth.dispatch(Spread { slab, fine: &fine[depth.of(&slab.rows)], sums });
        });
        workers.chunks(coarse, TASK_ROWS, |task, coarse| {
            let first = task * TASK_ROWS;
            coarse.fill(0.0);
            for (read, part) in slabs.iter().map(|slab| depth.of(&slab.read)).zip(&self.parts) {
                let common = first.max(read.start)..read.end.min(first + coarse.len());
                if !common.is_empty() {
                    add(&mut coarse[common.start - first..], 1.0, &part[common.start - read.start..]);
                }
            }
        });
        ghosts.values.fill(0.0);
        for slab in &*slabs {
            spread_to_ghosts(slab, depth.count(), &fine[depth.of(&slab.rows)], &mut ghosts.values);
        }
        ghosts.add_back(coarse)
    }

    pub fn bytes(&self) -> usize {
        self.parts.iter().map(|part| size_of_val(&part[..])).sum()
    }
}

fn spread_to_ghosts(slab: &Slab, depth: usize, fine: &[f64], ghosts: &mut [f64]) {
    for slice in slab.border.iter().map(|&slice| slice as usize) {
        for strip in slab.slice(slice).iter().filter(|strip| strip.base as usize >= slab.owned) {
            for (lane, fine) in (0..LANES).zip(fine[slice * LANES * depth..].chunks(depth)) {
                let ghost = strip.column(lane) as usize - slab.owned;
                add(&mut ghosts[ghost * depth..], strip.values.get(lane).into(), fine);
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

impl DeepKernel for Spread<'_> {
    #[inline(always)]
    fn run<V: Vector, const K: usize>(self) {
        let Self { slab, fine, sums } = self;
        sums.fill(0.0);
        for slice in 0..slab.slices() {
            let mut given = [V::splat(0.0); K];
            for (given, part) in given.iter_mut().zip(slice * K..) {
                prefetch(fine, (part * LANES) as isize + 2 * LOOKAHEAD);
                *given = load(fine, part);
            }
            for strip in slab.slice(slice).iter().take_while(|strip| (strip.base as usize) < slab.owned) {
                strip.fetch_ahead(1);
                let (weights, mut terms) = (strip.values.load::<V>().repeated::<K>(), [[0.0; LANES]; K]);
                for part in 0..K {
                    terms[part] = V::splat(0.0).plus_product(weights[part], given[part]).lanes();
                }
                let sums = &mut sums.as_chunks_mut::<K>().0[strip.base as usize - slab.read.start..];
                for (offset, terms) in strip.offsets.into_iter().zip(terms.as_flattened().as_chunks::<K>().0) {
                    let sums = &mut sums[usize::from(offset)];
                    *sums = std::array::from_fn(|index| sums[index] + terms[index]);
                }
            }
        }
    }
}
