//! One pass over the matrix, which finds its diagonal, the rows that couple to others, and whether it is symmetric.

use crate::{
    Error, Result,
    linalg::sparse::Rows,
    memory::zeros,
    parallel::{Halo, Layout, Workers},
};
use std::hint::select_unpredictable;

pub(crate) type Role = u8;
pub(crate) const VELOCITY: Role = 0;
pub(crate) const PRESSURE: Role = 1;
/// A row that couples to nothing: a boundary value, a solid cell or a pinned pressure.
pub(crate) const FIXED: Role = 2;

pub(super) struct Inspection<'a> {
    pub matrix: &'a Rows<'a>,
    pub halo: &'a Halo<'a>,
    pub workers: &'a Workers,
    /// Whether it equals its transpose bit for bit, which spares a search for each entry of the gradient.
    pub is_symmetric: bool,
    pub diagonal: Vec<f64>,
    pub is_coupled: Vec<bool>,
}

impl<'a> Inspection<'a> {
    pub fn new(matrix: &'a Rows<'a>, halo: &'a Halo<'a>, is_symmetric: bool, workers: &'a Workers) -> Result<Self> {
        let (mut diagonal, mut is_coupled) = (zeros(matrix.len()), zeros(matrix.len()));
        let (first, mut rest) = (halo.layout.owned.start, (&mut diagonal[..], &mut is_coupled[..]));
        let pieces = Workers::ranges(matrix.len())
            .filter_map(|rows| Some((rest.0.split_off_mut(..rows.len())?, rest.1.split_off_mut(..rows.len())?, rows)));
        let found = workers.map_each(pieces, |(diagonals, are_coupled, rows)| {
            let (mut largest, mut skew) = (0, 0u64);
            for ((diagonal, is_coupled), row) in diagonals.iter_mut().zip(are_coupled).zip(rows) {
                matrix.prefetch(row);
                // The bits of sizes are in their order, and those of NaN come last.
                let (own, mut on, mut off) = (first + row as u32, 0, 0);
                for (column, bits) in matrix.entries(row).map(|(column, value)| (column as u32, value.to_bits())) {
                    on = select_unpredictable(column == own, bits, on);
                    off = off.max(select_unpredictable(column == own, 0, bits << 1));
                    skew = skew.wrapping_add(if is_symmetric { 0 } else { skew_hash(own, column, bits) });
                }
                (*diagonal, *is_coupled, largest) = (f64::from_bits(on), off != 0, largest.max(off).max(on << 1));
            }
            (f64::from_bits(largest >> 1), skew)
        });
        if found.iter().any(|(largest, _)| !largest.is_finite()) {
            not_finite(matrix, &halo.layout)?;
        }
        let skews = halo.ranks.gather(&[found.iter().map(|&(_, skew)| skew).fold(0, u64::wrapping_add)])?;
        let is_symmetric = skews.into_iter().fold(0, u64::wrapping_add) == 0;
        Ok(Self { matrix, halo, workers, is_symmetric, diagonal: halo.filled(diagonal)?, is_coupled })
    }

    pub fn roles(&self, is_pressure: &[bool]) -> Result<Vec<Role>> {
        let roles = self.is_coupled.iter().zip(is_pressure);
        self.halo.filled(roles.map(|(&is_coupled, &is_pressure)| if is_coupled { is_pressure.into() } else { FIXED }))
    }
}

/// A hash of an entry, which that of an equal entry across the diagonal cancels. A stored zero's is zero.
/// It folds a wide product, as wyhash does.
#[inline(always)]
fn skew_hash(row: u32, column: u32, bits: u64) -> u64 {
    let (row, column) = (u64::from(row), u64::from(column));
    let wide = u128::from(bits) * u128::from((row + column).wrapping_mul(0x9E37_79B9_7F4A_7C15));
    (wide as u64 ^ (wide >> u64::BITS) as u64).wrapping_mul(row.wrapping_sub(column))
}

fn not_finite(matrix: &Rows, layout: &Layout) -> Result<()> {
    let Some(entry) = matrix.values.iter().position(|value| !value.is_finite()) else { return Ok(()) };
    let row = layout.owned.start as usize + matrix.starts.partition_point(|&start| start as usize <= entry) - 1;
    let (value, column) = (matrix.values[entry], matrix.columns[entry]);
    Err(Error::Numerical(format!("the matrix is not finite: {value} in row {row}, column {column}")))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        parallel::Serial,
        testing::{Sample, grains, seeded},
    };
    use proptest::prelude::*;

    fn is_found_symmetric(matrix: &Rows) -> bool {
        let halo = Halo::new(&Serial, Layout::even(&Serial, matrix.len()), std::iter::empty()).unwrap();
        Inspection::new(matrix, &halo, false, &Workers::default()).unwrap().is_symmetric
    }

    proptest! {
        #![proptest_config(seeded(24))]

        #[test]
        fn one_changed_bit_or_a_turned_gradient_is_no_symmetry(seed: u64, bit in 0..64u32, is_closed: bool) {
            let sample = Sample::new([70, 50, 1], grains([70, 50, 1], 12, 4, seed), 0.0, is_closed);
            prop_assert!(is_found_symmetric(&sample.matrix));
            let turned = sample.changed(|row, _, value| if sample.is_pressure[row] { -value } else { value });
            prop_assert!(!is_found_symmetric(&turned.matrix));

            let cells = (0..sample.rhs.len()).filter(|&row| sample.is_pressure[row] && !sample.matrix.row(row).0.is_empty());
            let cell = fastrand::Rng::with_seed(seed).choice(cells.collect::<Vec<_>>()).unwrap();
            let mut changed = sample.matrix.clone();
            let value = &mut changed.values.to_mut()[sample.matrix.starts[cell] as usize];
            *value = f64::from_bits(value.to_bits() ^ 1 << bit).clamp(-1e300, 1e300);
            prop_assert!(!is_found_symmetric(&changed));
        }
    }
}
