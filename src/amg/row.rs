//! What a matrix is built from, one row at a time.

use super::ellpack::Bf16;
use crate::linalg::{
    sparse::{grow, only_if},
    sums::Sums,
};
use std::ops::Range;

/// A row in the making, by global column.
#[derive(Default)]
pub(crate) struct Row {
    /// Only a square matrix has one.
    pub diagonal: f64,
    room: Vec<(u32, f64)>,
    count: usize,
}

impl Row {
    /// Appends the `(column, value, is_kept)` entries that are kept, with no branch on that.
    #[inline(always)]
    pub fn extend_if(&mut self, entries: impl ExactSizeIterator<Item = (u32, f64, bool)>) {
        grow(&mut self.room, self.count + entries.len());
        let (room, mut count) = (&mut self.room[..], self.count);
        for (column, value, is_kept) in entries {
            room[count] = (column, value);
            count += usize::from(is_kept);
        }
        self.count = count;
    }

    /// Appends entries of a square matrix's row `own`, less the zeros.
    #[inline(always)]
    pub fn add(&mut self, entries: impl ExactSizeIterator<Item = (u32, f64)>, own: u32) {
        let mut diagonal = self.diagonal;
        self.extend_if(entries.map(|(column, value)| {
            diagonal += only_if(column == own, value);
            (column, value, (column != own) & (value != 0.0))
        }));
        self.diagonal = diagonal;
    }

    /// Makes a diagonal of the entries in the column `own`, and drops the zeros.
    #[inline(always)]
    pub(super) fn sum_diagonal(&mut self, own: u32) {
        let mut diagonal = 0.0;
        self.retain(|column, value| {
            diagonal += only_if(column == own, value);
            (column != own) & (value != 0.0)
        });
        self.diagonal = diagonal;
    }

    /// Takes `sums` as the entries and the diagonal of a square matrix's row `index`. Their columns count the `owned`
    /// ones, then the `ghosts`.
    #[inline(always)]
    pub(super) fn take_sums(&mut self, sums: &mut Sums, index: usize, owned: &Range<u32>, ghosts: &[u32]) {
        let global = |at: usize| at.checked_sub(owned.len()).map_or(owned.start + at as u32, |ghost| ghosts[ghost]);
        self.diagonal = std::mem::take(&mut sums.values[index]);
        self.extend_if(sums.drain().map(|(column, value)| (global(column), value, value != 0.0)));
    }

    /// Appends what rounding will take from the row's sum, as one more entry in its first column. A gradient then
    /// still vanishes on a constant, however large that is beside the differences.
    #[inline(always)]
    pub fn keep_sum(&mut self) {
        // Opposite values are rounded alike, and most gradients are just such a pair.
        if matches!(self.entries(), &[(_, first), (_, second)] if first == -second) {
            return;
        }
        let lost = self.entries().iter().map(|&(_, value)| value - Bf16::rounded(value)).sum::<f64>();
        let (column, first) = self.entries().first().copied().unwrap_or_default();
        self.extend_if([(column, lost, lost.abs() > 1e-9 * first.abs())].into_iter());
    }

    #[inline(always)]
    pub fn sum(&self) -> f64 {
        self.entries().iter().fold(self.diagonal, |sum, (_, value)| sum + value)
    }

    /// Makes the sum exactly zero if its size is under `bound`.
    #[inline(always)]
    pub(super) fn clear_sum_below(&mut self, bound: f64) {
        let others = self.entries().iter().map(|(_, value)| value).sum::<f64>();
        if (self.diagonal + others).abs() < bound {
            self.diagonal = -others;
        }
    }

    #[inline(always)]
    pub fn cleared(&mut self) -> &mut Self {
        (self.diagonal, self.count) = (0.0, 0);
        self
    }

    #[inline(always)]
    pub fn entries(&self) -> &[(u32, f64)] {
        &self.room[..self.count]
    }

    /// Lets [`Row::padded`] go up to `length`.
    #[inline(always)]
    pub(super) fn pad(&mut self, length: usize) {
        grow(&mut self.room, length);
    }

    /// Its entries, and after them any values, up to `length` in all.
    #[inline(always)]
    pub(super) fn padded(&self, length: usize) -> &[(u32, f64)] {
        &self.room[..length]
    }

    /// Keeps the entries that pass a test, with no branch on that.
    #[inline(always)]
    pub(super) fn retain(&mut self, mut is_kept: impl FnMut(u32, f64) -> bool) {
        let (room, mut count) = (&mut self.room[..self.count], 0);
        for index in 0..room.len() {
            let (column, value) = room[index];
            room[count] = (column, value);
            count += usize::from(is_kept(column, value));
        }
        self.count = count;
    }

    pub(super) fn entries_mut(&mut self) -> &mut [(u32, f64)] {
        &mut self.room[..self.count]
    }
}
