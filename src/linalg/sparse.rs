//! Ragged lists and compressed sparse rows.

use super::simd::{equal_bits, loaded_together, opaque, prefetch};
use crate::memory::{filled, on_huge_pages, zeros};
use std::{borrow::Cow, ops::Index, ops::Range};

/// An index that points nowhere.
pub(crate) const NONE: u32 = u32::MAX;

/// Enough entries for a staggered momentum row in 3D, with inertia.
const SHORT_ROW: usize = 24;

/// The columns whose bits make one word.
const COMPARED: usize = u32::BITS as usize;

/// How far ahead of a pass over the rows their entries are fetched.
pub(crate) const ENTRIES_AHEAD: isize = 512;

/// A list of lists, in one allocation.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Lists<T = u32> {
    starts: Vec<u32>,
    pub items: Vec<T>,
}

impl<T> Default for Lists<T> {
    fn default() -> Self {
        Self { starts: vec![0], items: Vec::new() }
    }
}

impl<T: Copy + Default> Lists<T> {
    /// Sorts `(list, item)` pairs into `count` lists, each in the order given. It walks the pairs twice.
    pub fn grouped(count: usize, pairs: impl Iterator<Item = (u32, T)> + Clone) -> Self {
        let mut starts = zeros::<u32>(count + 2);
        pairs.clone().for_each(|(list, _)| starts[list as usize + 2] += 1);
        for list in 1..starts.len() {
            starts[list] += starts[list - 1];
        }
        let mut items = filled(T::default(), starts[count + 1] as usize);
        pairs.for_each(|(list, item)| {
            let next = &mut starts[list as usize + 1];
            items[*next as usize] = item;
            *next += 1;
        });
        starts.pop();
        Self { starts, items }
    }

    pub fn append(&mut self, other: &Self) {
        self.starts.extend(other.starts[1..].iter().map(|end| end + self.items.len() as u32));
        self.items.extend_from_slice(&other.items);
    }

    /// The lists of all the parts, one part after another.
    pub fn joined(parts: Vec<Self>) -> Self {
        let starts = on_huge_pages(Vec::with_capacity(1 + parts.iter().map(Self::len).sum::<usize>()));
        let items = on_huge_pages(Vec::with_capacity(parts.iter().map(|part| part.items.len()).sum()));
        let mut all = Self { starts, items };
        all.starts.push(0);
        parts.into_iter().for_each(|part| all.append(&part));
        all
    }
}

impl Lists {
    /// For lists of each other's indices: the lists in which each index appears.
    pub fn transposed(&self) -> Self {
        let pairs = self.iter().zip(0..).flat_map(|(items, list)| items.iter().map(move |&item| (item, list)));
        Self::grouped(self.len(), pairs)
    }
}

impl<T> Lists<T> {
    /// The lists that lie between the `starts`. Items beyond the last are dropped.
    pub fn from_parts(starts: Vec<u32>, mut items: Vec<T>) -> Self {
        items.truncate(starts[starts.len() - 1] as usize);
        Self { starts, items }
    }

    pub fn len(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn push(&mut self, list: impl IntoIterator<Item = T>) {
        self.items.extend(list);
        self.end_list();
    }

    /// Makes a list of the items added since the last one.
    pub fn end_list(&mut self) {
        self.starts.push(self.items.len() as u32);
    }

    #[inline]
    pub fn range(&self, list: usize) -> Range<usize> {
        self.starts[list] as usize..self.starts[list + 1] as usize
    }

    pub fn iter(&self) -> impl Iterator<Item = &[T]> + Clone {
        self.starts.windows(2).map(|ends| &self.items[ends[0] as usize..ends[1] as usize])
    }
}

impl<T> Index<usize> for Lists<T> {
    type Output = [T];

    #[inline]
    fn index(&self, list: usize) -> &[T] {
        &self.items[self.range(list)]
    }
}

/// Rows of a sparse matrix. They may borrow a host's arrays, so that a serial run copies nothing.
#[derive(Clone, Debug)]
pub(crate) struct Rows<'a> {
    pub starts: Cow<'a, [u32]>,
    pub columns: Cow<'a, [u32]>,
    pub values: Cow<'a, [f64]>,
}

impl Default for Rows<'_> {
    fn default() -> Self {
        RowsBuilder::default().finish()
    }
}

impl<Row: IntoIterator<Item = (usize, f64)>> FromIterator<Row> for Rows<'_> {
    fn from_iter<I: IntoIterator<Item = Row>>(rows: I) -> Self {
        let mut builder = RowsBuilder::default();
        rows.into_iter().for_each(|row| builder.push(row));
        builder.finish()
    }
}

impl Rows<'_> {
    pub fn len(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline]
    pub fn row(&self, row: usize) -> (&[u32], &[f64]) {
        let range = self.starts[row] as usize..self.starts[row + 1] as usize;
        (&self.columns[range.clone()], &self.values[range])
    }

    #[inline]
    pub fn entries(&self, row: usize) -> impl ExactSizeIterator<Item = (usize, f64)> + Clone {
        let (columns, values) = self.row(row);
        columns.iter().zip(values).map(|(&column, &value)| (column as usize, value))
    }

    /// One entry of a row whose columns ascend.
    #[inline]
    pub fn entry(&self, row: usize, column: u32) -> f64 {
        let (start, end) = (self.starts[row] as usize, self.starts[row + 1] as usize);
        // Most rows are short enough to compare all their columns at once, with no branch to mispredict.
        let place = match self.columns[start..].first_chunk::<COMPARED>().filter(|_| end - start <= COMPARED) {
            Some(columns) => {
                let parts = columns.as_chunks().0.iter().rev();
                let matches = parts.fold(0, |bits, part| bits << u16::BITS | u32::from(equal_bits(part, column)));
                matches.trailing_zeros() as usize
            }
            None => self.columns[start..end].binary_search(&column).unwrap_or(end - start),
        };
        self.values[start..end].get(place).copied().unwrap_or(0.0)
    }

    /// Asks the cache for the first `SHORT_ROW` entries of a row.
    #[inline]
    pub fn prefetch_row(&self, row: usize) {
        let start = self.starts[row] as isize;
        [0, 16].into_iter().for_each(|line| prefetch(&self.columns, start + line));
        [0, 8, 16].into_iter().for_each(|line| prefetch(&self.values, start + line));
    }

    /// Asks for the entries that a pass over the rows will need some time after `row`.
    #[inline]
    pub fn prefetch(&self, row: usize) {
        let ahead = self.starts[row] as isize + ENTRIES_AHEAD;
        prefetch(&self.columns, ahead);
        [0, 8, 16].into_iter().for_each(|line| prefetch(&self.values, ahead + line));
        for line in (SHORT_ROW as isize..(self.starts[row + 1] - self.starts[row]) as isize).step_by(8) {
            prefetch(&self.columns, ahead + line);
            prefetch(&self.values, ahead + line);
        }
    }

    #[inline]
    pub fn dot(&self, row: usize, x: &[f64]) -> f64 {
        self.entries(row).fold(0.0, |sum, (column, value)| sum + value * x[column])
    }

    /// The same for a row of more than a few entries, with the vector that `x` reads. It takes them in pairs, in two
    /// sums that do not wait for each other.
    #[inline(always)]
    pub fn long_dot(&self, row: usize, x: impl Fn(usize) -> f64) -> f64 {
        let (columns, values) = self.row(row);
        let (Some(&column), Some(value)) = (columns.last(), values.last()) else { return 0.0 };
        let mut sums = [0.0; 2];
        for (&columns, values) in columns.as_chunks().0.iter().zip(values.as_chunks::<2>().0) {
            let [first, second] = loaded_together(columns);
            sums = [sums[0] + values[0] * x(first), sums[1] + values[1] * x(second)];
        }
        sums[0] + sums[1] + only_if(columns.len() % 2 == 1, value * x(column as usize))
    }

    /// The transpose of these rows of `width` columns. Its columns ascend.
    pub fn transposed(&self, width: usize) -> Rows<'static> {
        let entries = (0..self.len())
            .flat_map(|row| self.entries(row).map(move |(column, value)| (column as u32, (row as u32, value))));
        let Lists { starts, items } = Lists::grouped(width, entries);
        let (columns, values): (Vec<u32>, Vec<f64>) = items.into_iter().unzip();
        Rows { starts: starts.into(), columns: columns.into(), values: values.into() }
    }

    /// The square matrix whose unknown `i` is this one's `order[i]`.
    pub fn permuted(&self, order: &[u32]) -> Rows<'static> {
        let position = inverse(order);
        let mut permuted = RowsBuilder::with_capacity(self.len(), self.columns.len());
        for (columns, values) in order.iter().map(|&row| self.row(row as usize)) {
            permuted.columns.extend(columns.iter().map(|&column| position[column as usize]));
            permuted.values.extend(values.iter().copied());
            permuted.end_row();
        }
        permuted.finish()
    }

    pub fn into_owned(self) -> Rows<'static> {
        let (starts, columns) = (self.starts.into_owned().into(), self.columns.into_owned().into());
        Rows { starts, columns, values: self.values.into_owned().into() }
    }

    pub fn bytes(&self) -> usize {
        4 * self.starts.len() + 12 * self.columns.len()
    }
}

/// [`Rows`] in the making.
pub(crate) struct RowsBuilder {
    starts: Vec<u32>,
    columns: Vec<u32>,
    values: Vec<f64>,
}

impl Default for RowsBuilder {
    fn default() -> Self {
        Self::with_capacity(0, 0)
    }
}

impl RowsBuilder {
    pub fn with_capacity(rows: usize, entries: usize) -> Self {
        let mut starts = Vec::with_capacity(rows + 1);
        starts.push(0);
        Self { starts, columns: Vec::with_capacity(entries), values: Vec::with_capacity(entries) }
    }

    /// Adds an entry to the open row.
    #[inline]
    pub fn add(&mut self, column: usize, value: f64) {
        self.columns.push(column as u32);
        self.values.push(value);
    }

    #[inline]
    pub fn end_row(&mut self) {
        self.starts.push(self.columns.len() as u32);
    }

    #[inline]
    pub fn push(&mut self, row: impl IntoIterator<Item = (usize, f64)>) {
        row.into_iter().for_each(|(column, value)| self.add(column, value));
        self.end_row();
    }

    /// Adds the `entries` that `is_kept` accepts to the open row, and tells whether that was all, as it usually is.
    #[inline(always)]
    pub fn add_kept(
        &mut self,
        entries: impl ExactSizeIterator<Item = (u32, f64)>,
        is_kept: impl Fn(u32, f64) -> bool,
    ) -> bool {
        let (start, length, mut is_all) = (self.columns.len(), entries.len(), true);
        self.columns.reserve(length);
        self.values.reserve(length);
        let slots = self.columns.spare_capacity_mut().iter_mut().zip(self.values.spare_capacity_mut());
        let mut end = start;
        for (slots, (column, value)) in slots.zip(entries) {
            is_all &= is_kept(*slots.0.write(column), *slots.1.write(value));
            end += 1;
        }
        // SAFETY: that many have just been written. Zeroing them first would be another pass.
        unsafe {
            self.columns.set_len(end);
            self.values.set_len(end);
        }
        if !is_all {
            let mut kept = start;
            for at in start..end {
                let (column, value) = (self.columns[at], self.values[at]);
                (self.columns[kept], self.values[kept]) = (column, value);
                kept += usize::from(is_kept(column, value));
            }
            self.columns.truncate(kept);
            self.values.truncate(kept);
        }
        is_all
    }

    pub fn append(&mut self, rows: &Rows) {
        self.starts.extend(rows.starts[1..].iter().map(|end| end + self.columns.len() as u32));
        self.columns.extend_from_slice(&rows.columns);
        self.values.extend_from_slice(&rows.values);
    }

    pub fn finish(self) -> Rows<'static> {
        Rows { starts: self.starts.into(), columns: self.columns.into(), values: self.values.into() }
    }
}

/// Sums sparse rows in time proportional to their entries (Gustavson 1978).
pub(crate) struct Accumulator<T = f64> {
    slots: Vec<u32>,
    sums: Vec<(usize, T)>,
}

impl Accumulator {
    #[inline]
    pub fn add(&mut self, column: usize, value: f64) {
        *self.at(column) += value;
    }
}

impl<T: Default> Accumulator<T> {
    pub fn new(width: usize) -> Self {
        Self { slots: vec![NONE; width], sums: Vec::new() }
    }

    /// The sum in one column, which starts from zero.
    #[inline]
    pub fn at(&mut self, column: usize) -> &mut T {
        if self.slots[column] == NONE {
            self.slots[column] = self.sums.len() as u32;
            self.sums.push((column, T::default()));
        }
        &mut self.sums[self.slots[column] as usize].1
    }

    /// Takes the sum out, in order of first appearance.
    pub fn drain(&mut self) -> std::vec::Drain<'_, (usize, T)> {
        self.sums.iter().for_each(|&(column, _)| self.slots[column] = NONE);
        self.sums.drain(..)
    }
}

/// Lengthens `values` to at least `length`.
#[inline(always)]
pub(crate) fn grow<T: Clone + Default>(values: &mut Vec<T>, length: usize) {
    if values.len() < length {
        values.resize(length, T::default());
    }
}

/// `value` or zero. A choice between floating-point numbers would be a branch, so the compiler must not see one.
#[inline(always)]
pub(crate) fn only_if(condition: bool, value: f64) -> f64 {
    f64::from_bits(value.to_bits() & opaque(condition.into()).wrapping_neg())
}

/// The inverse of a permutation.
pub(crate) fn inverse(order: &[u32]) -> Vec<u32> {
    let mut position = vec![0; order.len()];
    for (index, &item) in order.iter().enumerate() {
        position[item as usize] = index as u32;
    }
    position
}

/// The distinct items, ascending.
pub(crate) fn sorted_set<T: Ord>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut items: Vec<T> = items.into_iter().collect();
    items.sort_unstable();
    items.dedup();
    items
}

/// Disjoint sets of indices: union-find with path halving.
pub(crate) struct DisjointSets(Vec<u32>);

impl DisjointSets {
    pub fn new(count: usize) -> Self {
        Self((0..count as u32).collect())
    }

    #[inline]
    pub fn root(&mut self, mut item: u32) -> u32 {
        while self.0[item as usize] != item {
            self.0[item as usize] = self.0[self.0[item as usize] as usize];
            item = self.0[item as usize];
        }
        item
    }

    /// Puts the set with root `child` under the root `parent`.
    #[inline]
    pub fn attach(&mut self, child: u32, parent: u32) {
        self.0[child as usize] = parent;
    }

    /// Joins two items' sets under the smaller root.
    #[inline]
    pub fn join(&mut self, first: u32, second: u32) {
        let (first, second) = (self.root(first), self.root(second));
        self.attach(first.max(second), first.min(second));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_entry_is_found_in_rows_of_any_length_and_never_in_the_next_row() {
        let lengths = [0, 1, 3, COMPARED, 0, COMPARED + 1, 70, 2, 0];
        let rows: Rows =
            lengths.iter().map(|&length| (0..length).map(move |at| (2 * at + 1, (length + at) as f64))).collect();
        for (row, column) in (0..lengths.len()).flat_map(|row| (0..150).map(move |column| (row, column))) {
            let expected = rows.entries(row).find(|entry| entry.0 == column).map_or(0.0, |entry| entry.1);
            assert_eq!(rows.entry(row, column as u32), expected);
        }
    }

    #[test]
    fn a_long_product_takes_each_entry_of_an_odd_an_even_or_an_empty_row_once() {
        // Small integers, so that sums are exact in any order.
        let rows: Rows = (0..12).map(|length| (0..length).map(move |at| (3 * at, (length + at) as f64))).collect();
        let x: Vec<f64> = (1..40).map(f64::from).collect();
        (0..rows.len()).for_each(|row| assert_eq!(rows.long_dot(row, |column| x[column]), rows.dot(row, &x)));
    }
}
