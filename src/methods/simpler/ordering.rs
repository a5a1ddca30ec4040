//! An order of a rank's rows in which neighbours are near each other. Slabs and aggregates are cut from runs of it.

use super::nodes::Nodes;
use crate::{
    linalg::sparse::Rows,
    parallel::Workers,
    saddle::{FIXED, Fields, PRESSURE, Role, VELOCITY, sampled},
};
use std::borrow::Cow;

/// The part of the couplings between velocities that may reach far in an order that is kept. Newton's terms couple the
/// components, which a host may number one after another, but they are weak.
const MOST_SCATTERED: f64 = 0.1;

/// A coupling reaches far if it spans this many times the rows of one layer of a cube.
const FAR_LAYERS: f64 = 3.0;

/// Rows are sorted by their length within runs of this many, so that a slice needs little padding.
const SORTED_ROWS: usize = 512;

/// This rank's velocities and its pressures. They keep the host's order unless that is scattered, as when it lists all
/// vertices before all edges, or the few layers of a flat sample one after another. Of `nodes`, it lists only each one's
/// first velocity.
pub(super) fn ordered(matrix: &Rows, fields: &Fields, nodes: Option<&Nodes>, workers: &Workers) -> [Vec<u32>; 2] {
    let mut roles = Cow::Borrowed(&fields.roles[..matrix.len()]);
    nodes.iter().flat_map(|nodes| nodes.later()).for_each(|row| roles.to_mut()[row as usize] = FIXED);
    let search = is_scattered(matrix, fields).then(|| breadth_first(matrix, &roles, fields.halo.layout.owned.start));
    [VELOCITY, PRESSURE].map(|role| {
        let Some(order) = &search else { return workers.positions(&roles, |&other| other == role) };
        let mut rows: Vec<u32> = order.iter().copied().filter(|&row| roles[row as usize] == role).collect();
        let length_class = |&row: &u32| matrix.row(row as usize).0.len().ilog2();
        workers.chunks(&mut rows, SORTED_ROWS, |_, rows| rows.sort_by_cached_key(length_class));
        rows
    })
}

fn is_scattered(matrix: &Rows, fields: &Fields) -> bool {
    let reach = (FAR_LAYERS * (matrix.len() as f64).powf(2.0 / 3.0)) as usize;
    let (mut far, mut all) = (0.0, 0.0);
    for row in sampled(fields, VELOCITY) {
        let is_neighbour = |column: usize| column != row && column < matrix.len() && fields.roles[column] == VELOCITY;
        for (column, value) in fields.scaled(matrix, row).filter(|&(column, _)| is_neighbour(column)) {
            far += if column.abs_diff(row) > reach { value.abs() } else { 0.0 };
            all += value.abs();
        }
    }
    far > MOST_SCATTERED * all
}

/// The owned rows that are not fixed, by breadth-first search, as in the order of Cuthill and McKee.
fn breadth_first(matrix: &Rows, roles: &[Role], first: u32) -> Vec<u32> {
    let count = matrix.len();
    // One more place stands for all other ranks' rows, so that the loop below needs no branch.
    let mut is_seen: Vec<bool> = roles.iter().map(|&role| role == FIXED).chain([true]).collect();
    let (mut order, mut next, mut end) = (vec![0; count + 1], 0, 0);
    for start in 0..count {
        order[end] = start as u32;
        end += usize::from(!std::mem::replace(&mut is_seen[start], true));
        while next < end {
            matrix.prefetch_row(order[(next + 8).min(end - 1)] as usize);
            for &column in matrix.row(order[next] as usize).0 {
                let other = (column.wrapping_sub(first) as usize).min(count);
                order[end] = other as u32;
                end += usize::from(!std::mem::replace(&mut is_seen[other], true));
            }
            next += 1;
        }
    }
    order.truncate(end);
    order
}
