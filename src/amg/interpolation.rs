//! Each aggregate's constant, smoothed by one Jacobi step and cut down to a few weights in each row.

use super::{
    draft::{Draft, Shape, Slice},
    ellpack::{mask, only_if},
    matrix::PackedMatrix,
    view::View,
};
use crate::{
    Result,
    linalg::{
        simd::{Kernel, LANES, Vector, dispatch},
        sparse::NONE,
    },
    memory::zeros,
    parallel::{Collective, Layout, Workers},
};
use bytemuck::Zeroable;
use std::{array::from_fn, hint::select_unpredictable};

/// A row is interpolated from at most this many aggregates, which keeps the coarse matrices sparse.
pub(super) const WIDTH: usize = 4;

/// The damping of the Jacobi step.
const SMOOTHING: f32 = 0.8;

/// A smaller weight would widen the coarse rows, and spare no iteration.
const LEAST_WEIGHT: f32 = 0.1;

#[derive(Clone, Copy, Default)]
#[repr(C)]
pub(super) struct Entry {
    pub column: u32,
    pub value: f32,
}

// SAFETY: two plain numbers with no padding.
unsafe impl Zeroable for Entry {}
// SAFETY: as above.
unsafe impl bytemuck::Pod for Entry {}

/// A row's weights, largest first. Unused ones are zeros on the first one's column, or on column zero.
pub(super) type Weights = [Entry; WIDTH];

/// The prolongation from the aggregates that `layout` deals out, given that of each column of `matrix`. Each row's
/// weights keep the sum of those that are cut, so that a constant stays exact.
///
/// With it comes a vector by column, whose owned entries are what `keep` makes of a row's index and weights.
pub(super) fn interpolate<T: Zeroable + Send>(
    ranks: &dyn Collective,
    workers: &Workers,
    matrix: &PackedMatrix,
    (aggregates, layout): (&[u32], &Layout),
    keep: impl Fn(usize, &Weights) -> T + Sync,
) -> Result<(PackedMatrix, Vec<T>)> {
    let shape = Shape { rows: matrix.rows(), columns: layout, is_square: false, width: WIDTH };
    let (mut kept, view, keep) = (zeros(aggregates.len()), matrix.view(), &keep);
    let [packed] =
        PackedMatrix::drafted(ranks, workers, [shape], &mut kept, Slice::default, |rows, kept, [draft], spare| {
            dispatch(Interpolation { matrix: view, aggregates, first: rows.start, keep, kept, draft, spare });
        })?;
    Ok((packed?.at_depth(ranks, matrix.depth)?, kept))
}

struct Interpolation<'a, T, F> {
    matrix: View<'a>,
    aggregates: &'a [u32],
    first: usize,
    keep: &'a F,
    kept: &'a mut [T],
    draft: &'a mut Draft,
    spare: &'a mut Slice,
}

/// For each row of a slice, an aggregate and how hard it pulls. Rows go in lanes because one at a time, nearly every
/// branch would be mispredicted.
#[derive(Clone, Copy, Default)]
struct Pulls {
    names: [u32; LANES],
    sizes: [f32; LANES],
}

impl<T, F: Fn(usize, &Weights) -> T> Kernel for Interpolation<'_, T, F> {
    type Output = ();

    #[inline(always)]
    #[allow(clippy::needless_range_loop)]
    fn run<V: Vector>(self) {
        let Self { matrix, aggregates, first, keep, kept, draft, spare } = self;
        let mut all: Vec<Pulls> = Vec::new();
        for (results, first) in kept.chunks_mut(LANES).zip((first..).step_by(LANES)) {
            let strips = matrix.strips(first);
            all.resize(strips.len(), Pulls::default());
            for (strip, Pulls { names, sizes }) in strips.iter().zip(&mut all) {
                strip.fetch_ahead(1);
                // A positive entry is no coupling to interpolate along, so it counts as a part of the diagonal.
                *sizes = strip.values.lanes().map(|value| only_if(value.is_sign_negative(), -value));
                let aggregates = &aggregates[strip.base as usize..];
                for lane in 0..LANES {
                    names[lane] = aggregates[usize::from(strip.offsets[lane])];
                }
            }
            let diagonal = all
                .iter()
                .fold(matrix.sums(first), |sums, Pulls { sizes, .. }| from_fn(|lane| sums[lane] + sizes[lane]));
            let names = from_fn(|lane| aggregates.get(first + lane).copied().unwrap_or(NONE));
            all.push(Pulls { names, sizes: diagonal.map(|diagonal| diagonal * (1.0 / SMOOTHING - 1.0)) });

            let total = merge(&mut all);
            let best = largest(&all, []);
            let second = largest(&all, [best]);
            let third = largest(&all, [best, second]);
            let mut chosen: [Pulls; WIDTH] = [best, second, third, largest(&all, [best, second, third])];
            let mut kept = [0.0f32; LANES];
            for choice in &mut chosen {
                for lane in 0..LANES {
                    let is_kept = choice.sizes[lane] * SMOOTHING > LEAST_WEIGHT * diagonal[lane];
                    choice.sizes[lane] = only_if(is_kept, choice.sizes[lane]);
                    kept[lane] += choice.sizes[lane];
                }
            }
            let scales: [f32; LANES] = from_fn(|lane| {
                let is_used = (kept[lane] > 0.0) & (diagonal[lane] > 0.0);
                only_if(is_used, SMOOTHING * total[lane] / (diagonal[lane] * kept[lane]))
            });
            let mut rest: [f32; LANES] = from_fn(|lane| rounded(kept[lane] * scales[lane]));
            for Pulls { sizes, .. } in &mut chosen[1..] {
                *sizes = from_fn(|lane| rounded(sizes[lane] * scales[lane]));
                rest = from_fn(|lane| rest[lane] - sizes[lane]);
            }
            chosen[0].sizes = rest;
            let unused: [u32; LANES] = from_fn(|lane| chosen[0].names[lane] * u32::from(rest[lane] > 0.0));
            let mut strips = [([0; LANES], [0.0; LANES]); WIDTH];
            for (strip, Pulls { names, sizes }) in strips.iter_mut().zip(chosen) {
                let columns = from_fn(|lane| select_unpredictable(sizes[lane] > 0.0, names[lane], unused[lane]));
                *strip = (columns, sizes);
            }
            draft.push_lanes(&strips, spare);
            for (lane, result) in results.iter_mut().enumerate() {
                let entry = |slot: usize| Entry { column: strips[slot].0[lane], value: strips[slot].1[lane] };
                *result = keep(first + lane, &from_fn(entry));
            }
        }
    }
}

/// The nearest multiple of 1/256, which a matrix stores exactly. Single precision has no finer digits beside 2¹⁵.
#[inline(always)]
fn rounded(weight: f32) -> f32 {
    (weight + 32768.0) - 32768.0
}

/// Adds to each pull the later ones of its aggregate, so that the first has them all. Returns the sum of all pulls
/// that have an aggregate.
#[inline(always)]
fn merge(mut all: &mut [Pulls]) -> [f32; LANES] {
    let mut total = [0.0; LANES];
    while let [first, later @ ..] = all {
        let Pulls { names, mut sizes } = *first;
        total = from_fn(|lane| total[lane] + only_if(names[lane] != NONE, sizes[lane]));
        for other in &*later {
            sizes = from_fn(|lane| sizes[lane] + only_if(other.names[lane] == names[lane], other.sizes[lane]));
        }
        (first.sizes, all) = (from_fn(|lane| only_if(names[lane] != NONE, sizes[lane])), later);
    }
    total
}

/// Each row's largest pull, but for those of the aggregates that are `taken`.
#[inline(always)]
fn largest<const N: usize>(all: &[Pulls], taken: [Pulls; N]) -> Pulls {
    // The bits of sizes that are not negative are in their order, and the compiler vectorises masks of integers.
    let (mut best_names, mut best_sizes) = ([NONE; LANES], [0i32; LANES]);
    for Pulls { names, sizes } in all {
        let mut sizes = sizes.map(|size| size.to_bits() as i32);
        for taken in &taken {
            (0..LANES).for_each(|lane| sizes[lane] &= -i32::from(names[lane] != taken.names[lane]));
        }
        for lane in 0..LANES {
            let is_larger = mask(sizes[lane] > best_sizes[lane]);
            best_names[lane] ^= (best_names[lane] ^ names[lane]) & is_larger;
            best_sizes[lane] = best_sizes[lane].max(sizes[lane]);
        }
    }
    Pulls { names: best_names, sizes: best_sizes.map(|size| f32::from_bits(size as u32)) }
}
