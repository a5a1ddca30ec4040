//! The factor of a Schur complement, cut out of that of the whole matrix.
//!
//! A load on some unknowns reaches only their ancestors in the assembly tree, and the solution there needs no others.

use super::{
    numeric::{Numeric, padded},
    symbolic::{Supernode, Symbolic},
};
use crate::{Result, linalg::simd::Computed};

/// Some supernodes of a factor, with all their ancestors.
pub(crate) struct Ancestry {
    /// Their unknowns, ascending.
    pub unknowns: Vec<u32>,
    /// Their pattern, in positions among those.
    pub symbolic: Symbolic,
    /// Where each one's inverses and multipliers start in the whole factor.
    starts: Vec<[usize; 2]>,
}

impl Ancestry {
    /// That of the supernodes with one of the `wanted` unknowns.
    pub fn new(whole: &Symbolic, wanted: impl Iterator<Item = u32>) -> Self {
        let mut is_wanted = vec![false; whole.size];
        wanted.for_each(|unknown| is_wanted[unknown as usize] = true);
        let (mut unknowns, mut symbolic, mut starts) = (Vec::new(), Symbolic::default(), Vec::new());
        let (mut first, mut later_rows, mut start) = (0, &whole.rows[..], [0; 2]);
        let mut positions = vec![0; whole.size];
        for &supernode @ Supernode { pivots, rows } in &whole.supernodes {
            let ((rows, rest), end) = (later_rows.split_at(rows as usize), first + pivots as usize);
            if is_wanted[first..end].contains(&true) {
                rows.first().inspect(|&&parent| is_wanted[parent as usize] = true);
                positions[first..end].iter_mut().zip(unknowns.len() as u32..).for_each(|(slot, at)| *slot = at);
                unknowns.extend(first as u32..end as u32);
                symbolic.rows.extend_from_slice(rows);
                symbolic.push(supernode);
                starts.push(start);
            }
            let (diagonal, lower) = supernode.entries();
            (first, later_rows, start) = (end, rest, [start[0] + diagonal, start[1] + lower]);
        }
        symbolic.size = unknowns.len();
        symbolic.rows.iter_mut().for_each(|row| *row = positions[*row as usize]);
        Self { unknowns, symbolic, starts }
    }

    /// Their values in the `whole` factor.
    pub(super) fn values<T: Computed>(&self, whole: &Numeric<T>) -> Result<Numeric<T>> {
        let copy = |values: &[T], total: usize, part: usize| {
            let (mut kept, mut end) = (padded(total)?, 0);
            for (supernode, start) in self.symbolic.supernodes.iter().zip(&self.starts) {
                let length = <[usize; 2]>::from(supernode.entries())[part];
                kept[end..][..length].copy_from_slice(&values[start[part]..][..length]);
                end += length;
            }
            Ok(kept)
        };
        let sides = whole.sides.iter().map(|side| copy(side, self.symbolic.lower_entries, 1)).collect::<Result<_>>()?;
        Ok(Numeric { inverses: copy(&whole.inverses, self.symbolic.diagonal_entries, 0)?, sides, ..*whole })
    }
}
