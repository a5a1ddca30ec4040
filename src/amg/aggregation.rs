//! Groups strongly coupled unknowns into the unknowns of the next level.

use super::{
    matrix::{PackedMatrix, cuts},
    slab::{WINDOW, interleaved},
    view::View,
};
use crate::{
    Result,
    linalg::{simd::LANES, sparse::NONE},
    memory::zeros,
    parallel::{Collective, Layout, Workers},
};
use std::{array::from_fn, hint::select_unpredictable};

/// Sweeps alone solve a row whose sum is this part of its diagonal, as at a wall or in a short time step.
const DOMINANT: f32 = 0.25;

/// A row follows a neighbour whose diagonal is this many times its own. If it took such neighbours instead, it would tie
/// together pores that only a tight material connects, and each cell that a wall cuts would lead a tiny aggregate.
const LEADING: f32 = 3.0;

/// Threads take regions of about this many layers of cells. No aggregate crosses between two, and thinner ones cost
/// iterations.
const REGION_LAYERS: usize = 10;

pub(super) struct Aggregates {
    /// Each owned row's global aggregate, or `NONE`.
    pub of_row: Vec<u32>,
    pub layout: Layout,
}

impl Aggregates {
    pub fn new(ranks: &dyn Collective, workers: &Workers, matrix: &PackedMatrix, strength: f64) -> Result<Self> {
        let (mut of_row, view): (Vec<u32>, _) = (zeros(matrix.rows()), matrix.view());
        let size = of_row.len().div_ceil(cuts(of_row.len(), REGION_LAYERS)).max(1).next_multiple_of(WINDOW);
        let regions = of_row.chunks_mut(size).zip((0..).step_by(size));
        let counts = workers.map_each(regions, |(labels, first)| group(view, strength, first, labels));
        let layout = Layout::new(ranks, counts.iter().sum::<u32>() as usize)?;
        workers.chunks(&mut of_row, size, |index, labels| {
            let before = counts[..index].iter().sum::<u32>();
            for label in labels.iter_mut().filter(|label| **label != NONE) {
                *label = layout.owned.start + interleaved((before + *label) as usize, layout.owned.len()) as u32;
            }
        });
        Ok(Self { of_row, layout })
    }
}

/// Labels the rows from `first` on, and returns the number of labels. A row whose strong neighbours are all free, and
/// none of which it follows, takes them. The rows that are then left join their strongest neighbour.
fn group(matrix: View, strength: f64, first: usize, labels: &mut [u32]) -> u32 {
    const FREE: u32 = NONE - 1;
    let (count, offset) = (labels.len(), matrix.global(first));
    let (mut diagonals, mut bounds) = (Vec::with_capacity(count + LANES), Vec::with_capacity(count + LANES));
    for (labels, first) in labels.chunks_mut(LANES).zip((first..).step_by(LANES)) {
        let sums = matrix.sums(first);
        let (mut least, mut diagonal) = ([0.0f32; LANES], sums);
        for strip in matrix.strips(first) {
            strip.fetch_ahead(1);
            let values = strip.values.lanes();
            least = from_fn(|lane| if values[lane] < least[lane] { values[lane] } else { least[lane] });
            diagonal = from_fn(|lane| diagonal[lane] - values[lane]);
        }
        for (label, (sum, diagonal)) in labels.iter_mut().zip(sums.into_iter().zip(diagonal)) {
            *label = select_unpredictable((diagonal > 0.0) & (sum < DOMINANT * diagonal), FREE, NONE);
        }
        diagonals.extend(diagonal);
        bounds.extend(least.map(|least| (-(strength as f32 * least).abs()).to_bits()));
    }
    // The row itself stands in for its weak neighbours and for those outside the region, which spares a branch on each.
    // As integers, the bits of negative numbers rise with their size, and lie above all others.
    let strong = |row: usize| {
        let (strips, lane, bound) = (matrix.strips(first + row), row % LANES, bounds[row]);
        strips.get(lane).inspect(|strip| strip.fetch_ahead(1));
        strips.iter().map(move |strip| {
            let bits = strip.values.get(lane).to_bits();
            let column = matrix.global(strip.column(lane) as usize).wrapping_sub(offset) as usize;
            (select_unpredictable((bits > bound) & (column < count), column, row), bits)
        })
    };
    let (mut next, mut left) = (0, Vec::new());
    for row in (0..count).map(|index| interleaved(index, count)) {
        if labels[row] != FREE {
            continue;
        }
        let neighbours = strong(row).map(|(column, _)| column);
        let leading = LEADING * diagonals[row];
        let is_in_the_way =
            |column: usize| (labels[column] < FREE) | ((labels[column] == FREE) & (diagonals[column] > leading));
        if neighbours.clone().any(is_in_the_way) {
            left.push(row);
            continue;
        }
        labels[row] = next;
        for column in neighbours {
            labels[column] = select_unpredictable(labels[column] == NONE, NONE, next);
        }
        next += 1;
    }
    // A row may have to wait for the one that it follows. The largest diagonal follows none, so each round labels some.
    left.retain(|&row| labels[row] == FREE);
    while !left.is_empty() {
        let strongest = |&row: &usize| {
            let taken = strong(row).map(|(column, bits)| (bits, labels[column]));
            let better = |best: (u32, u32), other: (u32, u32)| {
                select_unpredictable((other.1 < FREE) & (other.0 > best.0), other, best)
            };
            taken.fold((0, FREE), better).1
        };
        let joins: Vec<u32> = left.iter().map(strongest).collect();
        left.iter().zip(joins).for_each(|(&row, label)| labels[row] = label);
        left.retain(|&row| labels[row] == FREE);
    }
    next
}
