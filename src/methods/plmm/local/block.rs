//! A grid's part of a matrix: Â_p or Â_d of Eq. 21, or under the closure Ā of Eq. 11.

use super::{
    folding::{FarPoint, fold},
    matrix::PatchMatrix,
};
use crate::{
    linalg::{
        factor::is_symmetric,
        simd::prefetch,
        sparse::{NONE, Rows, RowsBuilder, inverse},
    },
    saddle::{NEGLIGIBLE, VELOCITY},
};

/// A block this near its transpose is symmetric, as far as its single-precision factor can tell.
const ASYMMETRY: f64 = 1e-8;

/// How many members ahead of a pass over them their data are fetched.
pub(super) const AHEAD: usize = 96;

/// One of a grid's `members` that a pass will reach some time after `position`, to prefetch for.
#[inline]
pub(crate) fn member_ahead(members: &[u32], position: usize) -> isize {
    members.get(position + AHEAD).map_or(0, |&member| member as isize)
}

pub(crate) struct LocalMatrix {
    /// Scaled. It and its row and column scales stay in the order that the members had before their analysis.
    pub(super) inside: Rows<'static>,
    pub(super) scales: Vec<[f32; 2]>,
    /// Each member's row there.
    pub(super) order: Vec<u32>,
    pub(super) is_symmetric: bool,
    pub(super) is_folded: bool,
    /// The entries that couple to other unknowns, unscaled: the member's position, the column and the value.
    pub outside: Vec<(u32, u32, f64)>,
}

impl LocalMatrix {
    /// That of some `members`, whose rows have so many `entries`, with a part of the `closure`.
    /// `positions` is scratch space on the patch, which holds `NONE` before and after.
    pub(super) fn new(
        system: &PatchMatrix,
        members: &[u32],
        entries: usize,
        closure: f64,
        positions: &mut [u32],
    ) -> Self {
        members.iter().zip(0..).for_each(|(&member, position)| positions[member as usize] = position);
        let (mut matrix, mut outside) = (RowsBuilder::with_capacity(members.len(), entries), Vec::new());
        let (mut scales, mut is_scaled_alike) = (Vec::with_capacity(members.len()), true);
        for (row, position) in members.iter().map(|&member| member as usize).zip(0..) {
            let ahead = member_ahead(members, position as usize);
            system.rows.prefetch_row(ahead as usize);
            prefetch(system.scales, ahead);
            prefetch(positions, ahead);
            let ([row_scale, column_scale], before) = (system.scales[row], outside.len());
            let scaled =
                |(column, value): (usize, f64)| (positions[column], value * row_scale * system.scales[column][1]);
            let is_inside = |position: u32, value: f64| (position != NONE) & (value.abs() > NEGLIGIBLE);
            if !matrix.add_kept(system.rows.entries(row).map(scaled), is_inside) {
                let entries = system.rows.entries(row).filter(|&(column, _)| system.groups[column] != NONE);
                let entries =
                    entries.filter(|&entry| matches!(scaled(entry), (NONE, value) if value.abs() > NEGLIGIBLE));
                outside.extend(entries.map(|(column, value)| (position, column as u32, value)));
            }
            if closure != 0.0 && outside.len() > before && system.roles[row] == VELOCITY {
                let lumped = closure * system.closure(row, |column| positions[column] == NONE);
                matrix.add(position as usize, lumped * row_scale * column_scale);
            }
            matrix.end_row();
            is_scaled_alike &= row_scale == column_scale;
            scales.push([row_scale as f32, column_scale as f32]);
        }
        members.iter().for_each(|&member| positions[member as usize] = NONE);
        let (inside, order) = (matrix.finish(), (0..members.len() as u32).collect());
        let is_known = system.is_symmetric && is_scaled_alike;
        Self {
            is_symmetric: is_known || is_symmetric(&inside, ASYMMETRY),
            is_folded: false,
            inside,
            order,
            scales,
            outside,
        }
    }

    /// Takes far upwind `points` out, before the `members` are ordered.
    pub(super) fn fold(&mut self, system: &PatchMatrix, members: &[u32], points: &[FarPoint]) {
        if !points.is_empty() {
            self.inside = fold(&self.inside, points, |position| system.scales[members[position] as usize][1]);
            (self.is_symmetric, self.is_folded) = (false, true);
        }
    }

    /// Follows the members into their `order` of elimination.
    pub(super) fn reorder(&mut self, order: Vec<u32>) {
        let positions = inverse(&order);
        self.outside.iter_mut().for_each(|(position, ..)| *position = positions[*position as usize]);
        self.order = order;
    }

    /// The scaled block in the order of the members.
    pub fn ordered(&self) -> Rows<'static> {
        self.inside.permuted(&self.order)
    }

    pub(super) fn ordered_scales(&self) -> Vec<[f32; 2]> {
        self.order.iter().map(|&row| self.scales[row as usize]).collect()
    }

    /// The scaled values in a member's row.
    pub(super) fn values(&self, position: usize) -> &[f64] {
        self.inside.row(self.order[position] as usize).1
    }
}
