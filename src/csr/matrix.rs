//! A host's compressed rows, checked and put in order.

use crate::{Error, Result, error::check_finite, linalg::sparse::Rows, parallel::Operator};
use sprs::{CsMatViewI, SpIndex};
use std::rc::Rc;

/// Where a square matrix has entries.
#[derive(PartialEq)]
pub(crate) struct Pattern {
    starts: Vec<u32>,
    columns: Vec<u32>,
    /// Where each of the host's entries goes, if its rows are unsorted or repeat a column.
    slots: Option<Vec<u32>>,
}

impl Pattern {
    /// `starts` has one entry more than there are rows. Both arrays count from `base`.
    pub fn new<S: SpIndex, C: SpIndex>(starts: &[S], columns: &[C], base: usize) -> Result<Self> {
        let size = starts.len().saturating_sub(1);
        if size == 0 || size.max(columns.len()) >= u32::MAX as usize {
            let entries = columns.len();
            return Err(Error::Input(format!("{size} rows and {entries} entries: each must be from 1 to 2³² − 2")));
        }
        let offset = |start: &S| start.try_index()?.checked_sub(base).filter(|&start| start <= columns.len());
        if offset(&starts[0]) != Some(0) {
            return Err(Error::Input(format!("the first row starts at {:?}, but the index base is {base}", starts[0])));
        }
        let mut pattern = Self { starts: vec![0], columns: Vec::with_capacity(columns.len()), slots: None };
        let (mut slots, mut entries) = (vec![0; columns.len()], Vec::new());
        for (row, ends) in (base..).zip(starts.windows(2)) {
            let span = offset(&ends[0]).zip(offset(&ends[1])).filter(|(start, end)| start <= end);
            let (start, end) = span.ok_or_else(|| {
                Error::Input(format!("row {row} runs from {:?} to {:?}: row starts must ascend", ends[0], ends[1]))
            })?;
            entries.clear();
            for (entry, given) in (start..).zip(&columns[start..end]) {
                let column = given.try_index().and_then(|column| column.checked_sub(base)).filter(|&c| c < size);
                let outside = || format!("row {row} has column {given:?}, outside {base} to {}", size + base - 1);
                entries.push((column.ok_or_else(|| Error::Input(outside()))? as u32, entry));
            }
            entries.sort_unstable();
            for repeats in entries.chunk_by(|a, b| a.0 == b.0) {
                repeats.iter().for_each(|&(_, entry)| slots[entry] = pattern.columns.len() as u32);
                pattern.columns.push(repeats[0].0);
            }
            pattern.starts.push(pattern.columns.len() as u32);
        }
        pattern.slots = (0..).zip(&slots).any(|(entry, &slot)| entry != slot).then_some(slots);
        Ok(pattern)
    }

    /// The length of the host's array of values.
    pub fn given_entries(&self) -> usize {
        self.slots.as_ref().map_or(self.columns.len(), Vec::len)
    }
}

/// A square matrix, whose pattern others may share.
pub(crate) struct CsrMatrix {
    pub pattern: Rc<Pattern>,
    values: Vec<f64>,
}

impl CsrMatrix {
    /// `given` is in the order of the columns that made the pattern. Repeated entries add up.
    pub fn new(pattern: Rc<Pattern>, given: &[f64]) -> Result<Self> {
        check_finite("matrix's array of values", given)?;
        let Some(slots) = &pattern.slots else { return Ok(Self { pattern, values: given.to_vec() }) };
        let mut values = vec![0.0; pattern.columns.len()];
        slots.iter().zip(given).for_each(|(&slot, value)| values[slot as usize] += value);
        Ok(Self { pattern, values })
    }

    pub fn from_sprs<I: SpIndex, P: SpIndex>(matrix: CsMatViewI<f64, I, P>) -> Result<Self> {
        if matrix.rows() != matrix.cols() {
            return Err(Error::Input(format!("the matrix is not square: {} by {}", matrix.rows(), matrix.cols())));
        }
        if matrix.is_csc() {
            return Self::from_sprs(matrix.to_csr().view());
        }
        Self::new(Rc::new(Pattern::new(&matrix.proper_indptr(), matrix.indices(), 0)?), matrix.data())
    }

    pub fn size(&self) -> usize {
        self.pattern.starts.len() - 1
    }
}

impl Operator for CsrMatrix {
    fn owned_rows(&self) -> Result<Rows<'_>> {
        let Pattern { starts, columns, .. } = &*self.pattern;
        Ok(Rows { starts: starts.into(), columns: columns.into(), values: (&self.values).into() })
    }

    fn fetch_rows(&self, _: &[u32]) -> Result<Rows<'_>> {
        Err(Error::Internal("a single rank has no rows to fetch".into()))
    }

    fn multiply(&self, x: &[f64], product: &mut [f64]) -> Result<()> {
        let rows = self.owned_rows()?;
        product.iter_mut().enumerate().for_each(|(row, sum)| *sum = rows.dot(row, x));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::{collection::vec, prelude::*};

    proptest! {
        #![proptest_config(crate::testing::seeded(256))]

        #[test]
        fn unsorted_and_repeated_entries_keep_their_product(
            rows in vec(vec((0..6i32, -9..9i32), 0..9), 6), base in 0..2i32
        ) {
            let ends = rows.iter().scan(base, |end, row| { *end += row.len() as i32; Some(*end) });
            let starts: Vec<_> = [base].into_iter().chain(ends).collect();
            let (columns, values): (Vec<_>, Vec<_>) = rows.iter().flatten().map(|&(c, v)| (c + base, f64::from(v))).unzip();
            let matrix = CsrMatrix::new(Rc::new(Pattern::new(&starts, &columns, base as usize)?), &values)?;
            let mut product = [0.0; 6];
            matrix.multiply(&[0, 1, 2, 3, 4, 5].map(|column| 100f64.powi(column)), &mut product)?;
            for (row, (entries, ends)) in rows.iter().zip(matrix.pattern.starts.windows(2)).enumerate() {
                prop_assert_eq!(product[row], entries.iter().map(|&(c, v)| f64::from(v) * 100f64.powi(c)).sum::<f64>());
                prop_assert!(matrix.pattern.columns[ends[0] as usize..ends[1] as usize].is_sorted_by(|a, b| a < b));
            }
        }

        #[test]
        fn arbitrary_arrays_are_refused_or_stay_in_range(starts in vec(-1..5i32, 0..4), columns in vec(-1..4i32, 0..5)) {
            if let Ok(pattern) = Pattern::new(&starts, &columns, 0) {
                prop_assert!(pattern.columns.iter().all(|&column| (column as usize) < starts.len() - 1));
                prop_assert!(pattern.starts.is_sorted());
            }
        }
    }
}
