//! Reads a user's matrix in PETSc's binary format, with indices of either width.
//!
//! PETSc's own reader takes only the width that it was built with, and trusts the indices that it finds.

use crate::{Error, Result, linalg::sparse::Rows};
use std::{
    fs::{self, File},
    io::{self, BufReader, Read},
    path::Path,
};

/// The numbers that open a matrix and a vector.
const MATRIX_CLASS: i64 = 1_211_216;
const VECTOR_CLASS: i64 = 1_211_214;

pub(super) struct Dump {
    /// Its columns ascend.
    pub matrix: Rows<'static>,
    pub rhs: Option<Vec<f64>>,
    pub block_size: usize,
}

impl Dump {
    pub fn read(path: &str) -> Result<Self> {
        let read = || {
            let mut reader = Reader::open(path)?;
            let matrix = reader.matrix()?;
            Ok(Self { rhs: reader.rhs(matrix.len())?, block_size: block_size(path, matrix.len())?, matrix })
        };
        read().map_err(|error: io::Error| Error::Input(format!("cannot read {path}: {error}")))
    }
}

fn refuse<T>(cause: impl Into<String>) -> io::Result<T> {
    Err(io::Error::other(cause.into()))
}

/// The block size in the `.info` file that PETSc writes beside a dump. Any other option there is ignored.
fn block_size(path: &str, rows: usize) -> io::Result<usize> {
    let text = fs::read_to_string(format!("{path}.info")).unwrap_or_default();
    let mut words = text.split_whitespace().skip_while(|word| !word.ends_with("matload_block_size"));
    let Some(word) = words.nth(1) else { return Ok(1) };
    match word.split(',').next().unwrap_or(word).parse() {
        Ok(size) if size > 0 && rows.is_multiple_of(size) => Ok(size),
        _ => refuse(format!("the block size {word} in {path}.info does not divide its {rows} rows")),
    }
}

struct Reader {
    file: BufReader<File>,
    unread: u64,
    has_wide_indices: bool,
}

impl Reader {
    /// Reads the matrix's class, which shows the width of the indices.
    fn open(path: &str) -> io::Result<Self> {
        if !Path::new(path).is_file() {
            return refuse("it is not a file");
        }
        let file = File::open(path)?;
        let mut reader = Self { unread: file.metadata()?.len(), file: BufReader::new(file), has_wide_indices: false };
        let mut class = reader.integer().unwrap_or(-1);
        if class == 0 {
            (class, reader.has_wide_indices) = (reader.integer().unwrap_or(-1), true);
        }
        match class {
            MATRIX_CLASS => Ok(reader),
            VECTOR_CLASS => refuse("it starts with a vector, but the matrix must come first"),
            _ => refuse("it is no matrix in PETSc's binary format, such as -ksp_view_mat binary:FILE writes"),
        }
    }

    /// Checks the file's length first, so that a wrong count allocates nothing.
    fn numbers<const BYTES: usize, T>(
        &mut self,
        count: usize,
        decode: impl Fn([u8; BYTES]) -> T,
    ) -> io::Result<Vec<T>> {
        let Some(unread) = self.unread.checked_sub((count as u64).saturating_mul(BYTES as u64)) else {
            return refuse("it ends too soon: it is cut short, or its values are not in double precision");
        };
        let (mut numbers, mut bytes) = (Vec::new(), [0; BYTES]);
        numbers.try_reserve_exact(count)?;
        for _ in 0..count {
            self.file.read_exact(&mut bytes)?;
            numbers.push(decode(bytes));
        }
        self.unread = unread;
        Ok(numbers)
    }

    fn integers<T>(&mut self, count: usize, convert: impl Fn(i64) -> T) -> io::Result<Vec<T>> {
        match self.has_wide_indices {
            true => self.numbers(count, |bytes| convert(i64::from_be_bytes(bytes))),
            false => self.numbers(count, |bytes| convert(i32::from_be_bytes(bytes).into())),
        }
    }

    fn integer(&mut self) -> io::Result<i64> {
        Ok(self.integers(1, |value| value)?[0])
    }

    fn values(&mut self, count: usize, name: &str) -> io::Result<Vec<f64>> {
        let values = self.numbers(count, f64::from_be_bytes)?;
        match values.iter().find(|value| !value.is_finite()) {
            Some(value) => refuse(format!("its {name} holds {value}")),
            None => Ok(values),
        }
    }

    fn matrix(&mut self) -> io::Result<Rows<'static>> {
        let [rows, width, entries] = [self.integer()?, self.integer()?, self.integer()?];
        if rows != width || rows < 1 {
            return refuse(format!("its matrix has {rows} rows and {width} columns, so it is no square system"));
        }
        if entries < 0 {
            return refuse("its matrix is stored as a dense one: convert it to aij first");
        }
        if rows.max(entries) > i32::MAX.into() {
            return refuse(format!("its {rows} rows and {entries} entries are too many for one process"));
        }
        let (rows, entries) = (rows as usize, entries as usize);
        let index = |value: i64| u32::try_from(value).unwrap_or(u32::MAX);
        let mut starts = vec![0u32];
        for length in self.integers(rows, index)? {
            starts.push(starts[starts.len() - 1].saturating_add(length));
        }
        if starts[rows] as usize != entries {
            return refuse(format!("the lengths of its rows do not add up to its {entries} entries"));
        }
        let (mut columns, mut values) = (self.integers(entries, index)?, self.values(entries, "matrix")?);
        for (row, ends) in starts.windows(2).enumerate() {
            let range = ends[0] as usize..ends[1] as usize;
            let (columns, values) = (&mut columns[range.clone()], &mut values[range]);
            if !columns.is_sorted() {
                let mut pairs: Vec<_> = columns.iter().copied().zip(values.iter().copied()).collect();
                pairs.sort_unstable_by_key(|&(column, _)| column);
                pairs.into_iter().enumerate().for_each(|(at, pair)| (columns[at], values[at]) = pair);
            }
            if columns.last().is_some_and(|&last| last as usize >= rows) || !columns.is_sorted_by(|a, b| a < b) {
                return refuse(format!("row {row} repeats a column, or has one outside the matrix"));
            }
        }
        Ok(Rows { starts: starts.into(), columns: columns.into(), values: values.into() })
    }

    /// The vector after the matrix, if that is what follows.
    fn rhs(&mut self, rows: usize) -> io::Result<Option<Vec<f64>>> {
        match if self.unread == 0 { MATRIX_CLASS } else { self.integer()? } {
            MATRIX_CLASS => Ok(None),
            VECTOR_CLASS => match self.integer()? {
                length if length == rows as i64 => self.values(rows, "right-hand side").map(Some),
                length => refuse(format!("its right-hand side has {length} entries, but its matrix has {rows} rows")),
            },
            _ => refuse("what follows its matrix is neither a vector nor a matrix: its values may be complex"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::mutants::{mutants, overwrite};

    #[test]
    fn every_mutation_is_refused_or_is_a_sound_matrix() {
        let integers = |values: &[i32]| values.iter().flat_map(|value| value.to_be_bytes()).collect::<Vec<_>>();
        let matrix = integers(&[MATRIX_CLASS as i32, 3, 3, 6, 2, 2, 2, 0, 2, 1, 2, 0, 1]);
        let one = 1f64.to_be_bytes();
        let sound = [matrix, one.repeat(6), integers(&[VECTOR_CLASS as i32, 3]), one.repeat(3)].concat();
        let folder = tempfile::tempdir().unwrap();
        let (path, mut accepted) = (folder.path().join("matrix"), 0);
        for bytes in mutants(&sound) {
            overwrite(&path, &bytes);
            let Ok(Dump { matrix, rhs, .. }) = Dump::read(path.to_str().unwrap()) else { continue };
            assert!(
                (0..matrix.len())
                    .all(|row| matrix.entries(row).all(|(column, value)| column < matrix.len() && value.is_finite()))
            );
            assert!(rhs.is_none_or(|rhs| rhs.len() == matrix.len()));
            accepted += 1;
        }
        assert!(accepted > 0);
    }
}
