//! Elimination orders in which no pivot is structurally zero.

use super::{dissection, faces::Faces, pivots::delay_pressures, separators, symbolic::Order};
use crate::linalg::sparse::{Lists, Rows, inverse};
use faer::{
    dyn_stack::{MemBuffer, MemStack},
    sparse::{SymbolicSparseColMatRef, linalg::amd},
};

/// The order for a velocity-pressure block: nested dissection of its cells if it is staggered, else of its unknowns.
///
/// An entry that would thicken a separator is offered to `is_dropped`, by its row and column.
/// The caller must take those that it accepts out of the matrix.
pub(crate) fn saddle_point_order(
    matrix: &Rows,
    is_pressure: &[bool],
    is_dropped: impl FnMut(usize, usize) -> bool,
) -> Order {
    if !is_pressure.contains(&true) || !is_pressure.contains(&false) {
        return general_order(matrix).into();
    }
    let faces = Faces::new(matrix, is_pressure);
    match faces.is_staggered.then(|| dissection::order(matrix, &faces, is_dropped)) {
        Some(order) if !faces.has_weak => order,
        Some(order) => delay_pressures(matrix, is_pressure, &order.unknowns).into(),
        None => delay_pressures(matrix, is_pressure, &separators::order(matrix, is_pressure)).into(),
    }
}

/// Approximate minimum degree (Amestoy, Davis and Duff 1996). An unknown with no diagonal follows its neighbours.
pub(crate) fn general_order(matrix: &Rows) -> Vec<u32> {
    let size = matrix.len();
    let (mut order, mut position) = (vec![0u32; size], vec![0u32; size]);
    let pattern = SymbolicSparseColMatRef::new_unsorted_checked(size, size, &matrix.starts, None, &matrix.columns);
    let mut memory = MemBuffer::new(amd::order_maybe_unsorted_scratch::<u32>(size, matrix.columns.len()));
    let stack = MemStack::new(&mut memory);
    if amd::order_maybe_unsorted(&mut order, &mut position, pattern, amd::Control::default(), stack).is_err() {
        // Too many entries for its indices. Any order is still correct.
        order = (0..size as u32).collect();
    }
    let position = inverse(&order);
    let slot = |unknown: u32| {
        let columns = matrix.row(unknown as usize).0;
        let own = position[unknown as usize];
        if columns.contains(&unknown) {
            return 2 * own;
        }
        2 * columns.iter().fold(own, |last, &column| last.max(position[column as usize])) + 1
    };
    Lists::grouped(2 * size, order.iter().map(|&unknown| (slot(unknown), unknown))).items
}
