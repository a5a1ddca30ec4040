//! A slab in the making, whose columns are still global.

use super::{
    ellpack::{Bf16, SPAN, Strip, mask},
    row::Row,
    slab::Slab,
};
use crate::{
    linalg::simd::{Kernel, LANES, Vector, dispatch},
    memory::on_huge_pages,
    parallel::{IndexSet, Layout},
};
use std::{array::from_fn, ops::Range};

/// What is known of a matrix before its rows are.
#[derive(Clone, Copy)]
pub(crate) struct Shape<'a> {
    /// The rows on this rank, and the layout of the columns.
    pub rows: usize,
    pub columns: &'a Layout,
    /// A square matrix keeps its row sums apart, and its slabs read each other's unknowns as ghosts.
    pub is_square: bool,
    /// About the length of the longer rows.
    pub width: usize,
}

/// It may hold only a piece of the slab's rows.
pub(super) struct Draft {
    slab: Slab,
    /// The slab's slices before the piece.
    skipped: usize,
    is_square: bool,
    /// The global column of the first owned one.
    first: u32,
    /// The strips that read ghosts. Only they keep a global base.
    far: Vec<u32>,
    scratch: Box<[Slice; 2]>,
}

pub(super) type Slice = [Row; LANES];

impl Draft {
    pub fn new(rows: Range<usize>, piece: &Range<usize>, Shape { columns, is_square, width, .. }: Shape) -> Self {
        let (slices, owned) = (piece.len().div_ceil(LANES), columns.owned.len());
        let skipped = (piece.start - rows.start) / LANES;
        let mut starts = Vec::with_capacity(slices + 1);
        starts.push(0);
        let slab = Slab {
            inside: if is_square { rows.clone() } else { 0..owned },
            strips: on_huge_pages(Vec::with_capacity(slices * (width + 1))),
            sums: Vec::with_capacity(if is_square { slices } else { 0 }),
            border: Vec::new(),
            reach: 0,
            read: 0..0,
            rows,
            owned,
            starts,
        };
        Self { slab, skipped, is_square, first: columns.owned.start, far: Vec::new(), scratch: Box::default() }
    }

    /// Adds the next slice. It spoils the rows.
    pub fn push(&mut self, rows: &mut Slice) {
        let (start, inside) = (self.slab.strips.len(), self.inside());
        let (all, sums) = dispatch(Append { strips: &mut self.slab.strips, rows });
        self.slab.sums.extend(self.is_square.then_some(sums));
        if self.accepts(start, all) {
            return;
        }
        let (strips, [outside, spare]) = (&mut self.slab.strips, &mut *self.scratch);
        split(rows, outside, |column| !inside.contains(&column));
        let columns = append_bands(strips, rows, spare, LANES);
        let end = strips.len();
        // Only a band's first column is sure to be a ghost, so all its padding goes there.
        append_bands(strips, outside, spare, 1);
        strips[start..end].iter_mut().for_each(|strip| strip.base -= self.first);
        if end < strips.len() {
            self.far.extend(end as u32..strips.len() as u32);
            self.slab.border.push((self.skipped + self.slab.slices()) as u32);
        }
        self.end_slice(columns);
    }

    /// Adds the next slice of a matrix that is not square, given a column and a value for each lane of each strip.
    /// Zeros are padding. It builds rows only if the columns are ghosts or lie far apart.
    #[inline(always)]
    pub fn push_lanes(&mut self, strips: &[([u32; LANES], [f32; LANES])], rows: &mut Slice) {
        let (start, mut span) = (self.slab.strips.len(), ColumnSpan::default());
        for &(columns, values) in strips {
            let used = values.map(|value| mask(value != 0.0));
            span.cover(columns, used);
            if used != [0; LANES] {
                let values = Bf16::new(from_fn(|lane| f32::from_bits(values[lane].to_bits() & used[lane]).into()));
                self.slab.strips.push(Strip { base: 0, offsets: from_fn(|lane| columns[lane] as u16), values });
            }
        }
        if !self.accepts(start, span.range()) {
            for (lane, row) in rows.iter_mut().enumerate() {
                let entries =
                    strips.iter().map(|(columns, values)| (columns[lane], values[lane].into(), values[lane] != 0.0));
                row.cleared().extend_if(entries);
            }
            self.push(rows);
        }
    }

    /// The global columns that the slab reads in place.
    fn inside(&self) -> Range<u32> {
        self.first + self.slab.inside.start as u32..self.first + self.slab.inside.end as u32
    }

    /// Makes a slice of the strips from `start` on if one base serves `all` their columns, and else drops them.
    #[inline(always)]
    fn accepts(&mut self, start: usize, all: Range<u32>) -> bool {
        let inside = self.inside();
        let fits = all.is_empty() || (inside.start <= all.start && all.end <= inside.end && all.len() <= SPAN);
        if !fits {
            self.slab.strips.truncate(start);
            return false;
        }
        for strip in &mut self.slab.strips[start..] {
            strip.rebase(all.start, all.len());
            strip.base -= self.first;
        }
        self.end_slice(all);
        true
    }

    /// Ends a slice that reads these global `columns` in place.
    #[inline(always)]
    fn end_slice(&mut self, columns: Range<u32>) {
        let (slice, first) = (self.skipped + self.slab.slices(), self.inside().start);
        let Slab { strips, starts, reach, read, .. } = &mut self.slab;
        starts.push(strips.len() as u32);
        if !columns.is_empty() {
            let [low, high] = [columns.start, columns.end - 1].map(|column| (column - first) as usize);
            *reach = slice.abs_diff(low / LANES).max(slice.abs_diff(high / LANES)).max(*reach);
            widen(read, low..high + 1);
        }
    }

    /// Gives back the room that is left after the last slice, in time for the next slab to use it.
    pub fn trimmed(mut self) -> Self {
        self.slab.strips.shrink_to_fit();
        self
    }

    pub fn ghosts(&self) -> impl Iterator<Item = u32> + Clone {
        self.far.iter().flat_map(|&strip| self.slab.strips[strip as usize].columns())
    }

    /// Adds the `rest` of the slab's pieces to its first.
    pub fn joined(mut self, rest: Vec<Self>) -> Self {
        self.slab.strips.reserve_exact(rest.iter().map(|piece| piece.slab.strips.len()).sum());
        for Self { slab: piece, far, .. } in rest {
            let (before, slab) = (self.slab.strips.len() as u32, &mut self.slab);
            self.far.extend(far.iter().map(|strip| before + strip));
            slab.starts.extend(piece.starts[1..].iter().map(|start| before + start));
            slab.strips.extend(piece.strips);
            slab.sums.extend(piece.sums);
            slab.border.extend(piece.border);
            slab.reach = slab.reach.max(piece.reach);
            widen(&mut slab.read, piece.read);
        }
        self
    }

    /// The slab, given the ghosts of all slabs. Numbering those can only bring a strip's columns closer.
    pub fn finish(self, ghosts: &IndexSet) -> Slab {
        let Self { mut slab, far, .. } = self;
        for strip in far {
            let strip = &mut slab.strips[strip as usize];
            let base = ghosts.locate(strip.base);
            strip.offsets = strip.columns().map(|column| (ghosts.locate(column) - base) as u16);
            strip.base = (slab.owned + base) as u32;
        }
        slab
    }
}

/// Makes a range cover `other` too.
fn widen(range: &mut Range<usize>, other: Range<usize>) {
    if Range::is_empty(range) {
        *range = other;
    } else if !other.is_empty() {
        *range = range.start.min(other.start)..range.end.max(other.end);
    }
}

/// The columns that each lane of a slice has used.
#[derive(Default)]
struct ColumnSpan {
    /// The complement of the least, so that it too starts from zero and rises.
    starts: [u32; LANES],
    ends: [u32; LANES],
}

impl ColumnSpan {
    #[inline(always)]
    fn cover(&mut self, columns: [u32; LANES], used: [u32; LANES]) {
        self.starts = from_fn(|lane| self.starts[lane].max(!columns[lane] & used[lane]));
        self.ends = from_fn(|lane| self.ends[lane].max(columns[lane].wrapping_add(1) & used[lane]));
    }

    #[inline(always)]
    fn range(self) -> Range<u32> {
        !self.starts.into_iter().fold(0, u32::max)..self.ends.into_iter().fold(0, u32::max)
    }
}

/// Appends the strips that hold a slice's entries, which have yet to be rebased.
struct Append<'a> {
    strips: &'a mut Vec<Strip>,
    rows: &'a mut Slice,
}

impl Kernel for Append<'_> {
    /// The range of the columns, and the rows' sums.
    type Output = (Range<u32>, Bf16);

    #[inline(always)]
    fn run<V: Vector>(self) -> Self::Output {
        let lengths = self.rows.each_ref().map(|row| row.entries().len() as u32);
        let count = lengths.into_iter().fold(0, u32::max) as usize;
        let mut sums = self.rows.each_ref().map(|row| row.diagonal);
        self.rows.iter_mut().for_each(|row| row.pad(count));
        let (rows, mut span): ([_; LANES], _) = (from_fn(|lane| self.rows[lane].padded(count)), ColumnSpan::default());
        self.strips.extend((0..count).map(|index| {
            let used = lengths.map(|length| mask((index as i32) < length as i32));
            let kept_bits = |lane: usize| rows[lane][index].1.to_bits() & used[lane] as i32 as u64;
            let columns: [u32; LANES] = from_fn(|lane| rows[lane][index].0);
            let values: [f64; LANES] = from_fn(|lane| f64::from_bits(kept_bits(lane)));
            span.cover(columns, used);
            sums = from_fn(|lane| sums[lane] + values[lane]);
            Strip { base: 0, offsets: columns.map(|column| column as u16), values: Bf16::new(values) }
        }));
        (span.range(), Bf16::new(sums))
    }
}

/// Appends finished strips, a span of columns at a time, and returns the range of all columns. It spoils the rows.
fn append_bands(strips: &mut Vec<Strip>, rows: &mut Slice, spare: &mut Slice, spread: usize) -> Range<u32> {
    let start = strips.len();
    let (columns, _) = dispatch(Append { strips, rows });
    if columns.len() <= SPAN {
        strips[start..].iter_mut().for_each(|strip| strip.rebase(columns.start, spread.min(columns.len())));
    } else {
        strips.truncate(start);
        split(rows, spare, |column| (column - columns.start) as usize >= SPAN);
        append_bands(strips, rows, &mut Slice::default(), spread);
        append_bands(strips, spare, rows, spread);
    }
    columns
}

/// Moves the entries in some columns to the rows `others`, in place of theirs.
fn split(rows: &mut Slice, others: &mut Slice, is_moved: impl Fn(u32) -> bool) {
    for (row, other) in rows.iter_mut().zip(others) {
        other.cleared().extend_if(row.entries().iter().map(|&(column, value)| (column, value, is_moved(column))));
        row.retain(|column, _| !is_moved(column));
    }
}
