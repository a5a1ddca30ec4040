//! Groups strongly coupled unknowns into the unknowns of the next level.

use super::{
    block::{Block, woven},
    matrix::Matrix,
};
use crate::{
    Result,
    parallel::{Collective, Layout, Workers},
    sparse::NONE,
};
use bytemuck::zeroed_vec;

/// A coupling is strong if it has this part of its row's strongest.
const STRONG: f32 = 0.45;

/// Sweeps alone solve a row whose sum is this part of its diagonal, as at a wall or in a short time step.
const DOMINANT: f64 = 0.25;

pub(super) struct Aggregates {
    /// Each owned row's global aggregate, or `NONE`.
    pub of_row: Vec<u32>,
    pub layout: Layout,
}

impl Aggregates {
    pub fn new((ranks, workers): (&dyn Collective, &Workers), matrix: &Matrix) -> Result<Self> {
        let (mut of_row, blocks): (Vec<u32>, _) = (zeroed_vec(matrix.rows()), &matrix.blocks);
        let jobs = blocks.iter().zip(of_row.chunks_mut(matrix.block_rows));
        let counts = workers.map(jobs, &workers.per_thread(|| ()), |(block, labels), ()| Ok(group(block, labels)))?;
        let layout = Layout::new(ranks, counts.iter().sum::<u32>() as usize)?;
        workers.chunks(&mut of_row, matrix.block_rows, |index, labels| {
            let before = counts[..index].iter().sum::<u32>();
            for label in labels.iter_mut().filter(|label| **label != NONE) {
                *label = layout.owned.start + woven((before + *label) as usize, layout.owned.len()) as u32;
            }
        });
        Ok(Self { of_row, layout })
    }
}

/// Labels a block's rows, and returns the number of labels. A row whose strong neighbours are all free takes them, and
/// the rows that are then left join their strongest neighbour.
fn group(block: &Block, labels: &mut [u32]) -> u32 {
    const FREE: u32 = NONE - 1;
    for (row, label) in labels.iter_mut().enumerate() {
        block.prefetch(row);
        let diagonal = block.diagonal_of(row);
        let sum = diagonal + f64::from(block.row(row).map(|(_, value)| value).sum::<f32>());
        *label = if diagonal > 0.0 && sum < DOMINANT * diagonal { FREE } else { NONE };
    }
    let label = |labels: &[u32], column: usize| labels.get(column).copied().unwrap_or(NONE);
    let (mut count, mut left) = (0, Vec::new());
    for row in (0..labels.len()).map(|index| woven(index, block.rows.len())) {
        block.prefetch(row);
        if labels[row] != FREE {
            continue;
        }
        let bound = STRONG * block.row(row).fold(0.0, |least, (_, value)| if value < least { value } else { least });
        let neighbours = block.row(row).filter(|&(_, value)| value < bound).map(|(column, _)| column);
        if neighbours.clone().any(|column| label(labels, column) < FREE) {
            left.push(row);
            continue;
        }
        labels[row] = count;
        for column in neighbours {
            if label(labels, column) == FREE {
                labels[column] = count;
            }
        }
        count += 1;
    }
    let strongest = |row: usize| {
        let taken = block.row(row).map(|(column, value)| (value, label(labels, column)));
        taken.fold((0.0, NONE), |best, next| if next.1 < FREE && next.0 < best.0 { next } else { best }).1
    };
    let joins: Vec<(usize, u32)> =
        left.into_iter().filter(|&row| labels[row] == FREE).map(|row| (row, strongest(row))).collect();
    joins.into_iter().for_each(|(row, label)| labels[row] = label);
    count
}
