//! The one pass over a host's momentum row that parts its velocities from its pressures.

use crate::{
    amg::Row,
    linalg::{
        simd::prefetch,
        sparse::{grow, only_if},
    },
    parallel::Numbering,
    saddle::NEGLIGIBLE,
};
use std::hint::select_unpredictable;

/// The bits of sizes are in their order, and these are above all others.
const NO_SIZE: u64 = f64::INFINITY.to_bits();

/// How far ahead of their use the places are fetched.
const LOOKAHEAD: isize = 512;

/// A host's row, whose columns lead to their places among the fields.
pub(super) struct PlacedRow<'a> {
    /// Less `first`, they index `places`.
    columns: &'a [u32],
    first: u32,
    values: &'a [f64],
    places: &'a [u32],
}

pub(super) struct Sifted<'a> {
    /// The entries that are in no velocity's column.
    pub others: &'a [u32],
    pub diagonal: f64,
    /// The sum of the neighbours' entries, and the size of the smallest.
    pub sum: f64,
    pub smallest: f64,
}

impl<'a> PlacedRow<'a> {
    /// The `columns` ascend, and `places` follows `numbering`. Only a row that reads ghosts is renumbered, in `locals`.
    #[inline(always)]
    pub fn new(
        columns: &'a [u32],
        values: &'a [f64],
        places: &'a [u32],
        numbering: &Numbering,
        locals: &'a mut Vec<u32>,
    ) -> Self {
        let (owned, ends) = (&numbering.layout.owned, [columns.first(), columns.last()]);
        if let [Some(&low), Some(&high)] = ends
            && owned.start <= low
            && high < owned.end
        {
            [low, high].into_iter().for_each(|column| prefetch(places, (column - owned.start) as isize + LOOKAHEAD));
            return Self { columns, first: owned.start, values, places };
        }
        locals.clear();
        locals.extend(columns.iter().map(|&column| numbering.local(column) as u32));
        Self { columns: locals, first: 0, values, places }
    }

    /// An entry's place and its value.
    #[inline(always)]
    pub fn entry(&self, entry: usize) -> (u32, f64) {
        (self.places[(self.columns[entry] - self.first) as usize], self.values[entry])
    }

    /// Writes to `row` the entries of the velocity `own` at its neighbours among all `velocities`, times `scale`.
    /// It stays out of line, so that its loop has all the registers.
    #[inline(never)]
    pub fn sift<'b>(
        &self,
        own: u32,
        velocities: u32,
        scale: f64,
        row: &mut Row,
        others: &'b mut Vec<u32>,
    ) -> Sifted<'b> {
        let &Self { columns, first, values, places } = self;
        grow(others, columns.len());
        let (others, mut count, mut diagonal, mut sum, mut smallest) = (&mut others[..], 0, 0, 0.0, NO_SIZE);
        row.extend_if(columns.iter().zip(values).enumerate().map(|(entry, (&column, &value))| {
            let (place, scaled) = (places[(column - first) as usize], value * scale);
            others[count] = entry as u32;
            count += usize::from(place >= velocities);
            diagonal = select_unpredictable(place == own, scaled.to_bits(), diagonal);
            let size = scaled.abs().to_bits();
            let is_kept = (place < velocities) & (place != own) & (size > NEGLIGIBLE.to_bits());
            sum += only_if(is_kept, scaled);
            smallest = smallest.min(select_unpredictable(is_kept, size, NO_SIZE));
            (place, scaled, is_kept)
        }));
        Sifted { others: &others[..count], diagonal: f64::from_bits(diagonal), sum, smallest: f64::from_bits(smallest) }
    }
}
