//! A slab in the making, whose columns are still global.

use super::{
    ellpack::{Bf16, SPAN, Strip},
    row::Row,
    slab::Slab,
};
use crate::{
    linalg::simd::LANES,
    memory::on_huge_pages,
    parallel::{IndexSet, Layout},
};
use std::ops::Range;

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

pub(super) struct Draft {
    slab: Slab,
    is_square: bool,
    /// The global column of the first owned one.
    first: u32,
    /// The strips that read ghosts. Only they keep a global base.
    far: Vec<u32>,
}

impl Draft {
    pub fn new(rows: Range<usize>, Shape { columns, is_square, width, .. }: Shape) -> Self {
        let (slices, owned) = (rows.len().div_ceil(LANES), columns.owned.len());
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
        Self { slab, is_square, first: columns.owned.start, far: Vec::new() }
    }

    /// Adds the next slice.
    pub fn push(&mut self, rows: &[Row]) {
        let inside = self.first + self.slab.inside.start as u32..self.first + self.slab.inside.end as u32;
        let (start, slice) = (self.slab.strips.len(), self.slab.starts.len() - 1);
        let Slab { strips, starts, border, reach, read, .. } = &mut self.slab;
        let (all, sums) = append(strips, rows, |_| true);
        let fits = all.is_empty() || (inside.start <= all.start && all.end <= inside.end && all.len() <= SPAN);
        let columns = if fits {
            strips[start..].iter_mut().for_each(|strip| strip.rebase(all.start, all.len()));
            all
        } else {
            strips.truncate(start);
            append_bands(strips, rows, |column| inside.contains(&column), LANES)
        };
        let end = strips.len();
        if !fits {
            // Only a band's first column is sure to be a ghost, so all its padding goes there.
            append_bands(strips, rows, |column| !inside.contains(&column), 1);
        }
        strips[start..end].iter_mut().for_each(|strip| strip.base -= self.first);
        starts.push(strips.len() as u32);
        if end < strips.len() {
            self.far.extend(end as u32..strips.len() as u32);
            border.push(slice as u32);
        }
        if !columns.is_empty() {
            let [low, high] = [columns.start, columns.end - 1].map(|column| (column - inside.start) as usize);
            *reach = slice.abs_diff(low / LANES).max(slice.abs_diff(high / LANES)).max(*reach);
            *read = if Range::is_empty(read) { low..high + 1 } else { read.start.min(low)..read.end.max(high + 1) };
        }
        self.slab.sums.extend(self.is_square.then_some(sums));
    }

    /// Gives back the room that is left after the last slice, in time for the next slab to use it.
    pub fn trimmed(mut self) -> Self {
        self.slab.strips.shrink_to_fit();
        self
    }

    pub fn ghosts(&self) -> impl Iterator<Item = u32> + Clone {
        self.far.iter().flat_map(|&strip| self.slab.strips[strip as usize].columns())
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

/// Appends the strips that hold the entries in the chosen columns, which have yet to be rebased. Returns the range of
/// those columns, and the rows' sums.
#[inline(always)]
fn append(strips: &mut Vec<Strip>, rows: &[Row], is_chosen: impl Fn(u32) -> bool) -> (Range<u32>, Bf16) {
    let (start, is_chosen) = (strips.len(), |entry: &&(u32, f64)| is_chosen(entry.0));
    let count = rows.iter().map(|row| row.entries().iter().filter(is_chosen).count()).fold(0, usize::max);
    strips.resize(start + count, Strip::default());
    let (mut low, mut end, mut sums) = (u32::MAX, 0, Bf16::default());
    for (lane, row) in (0..LANES).zip(rows) {
        let mut sum = row.diagonal;
        for (&(column, value), strip) in row.entries().iter().filter(is_chosen).zip(&mut strips[start..]) {
            strip.offsets[lane] = column as u16;
            strip.values.set(lane, value);
            (low, end, sum) = (low.min(column), end.max(column + 1), sum + value);
        }
        sums.set(lane, sum);
    }
    (low..end, sums)
}

/// Appends finished strips for the chosen columns, a span at a time, and returns the range of those.
fn append_bands(strips: &mut Vec<Strip>, rows: &[Row], is_chosen: impl Fn(u32) -> bool, spread: usize) -> Range<u32> {
    let chosen = rows.iter().flat_map(Row::entries).map(|entry| entry.0).filter(|&column| is_chosen(column));
    let (mut first, mut end) = (u32::MAX, 0);
    while let Some(base) = chosen.clone().filter(|&column| column >= end).min() {
        let (start, is_near) = (strips.len(), |column: u32| column >= base && ((column - base) as usize) < SPAN);
        let (columns, _) = append(strips, rows, |column| is_near(column) && is_chosen(column));
        strips[start..].iter_mut().for_each(|strip| strip.rebase(base, spread.min(columns.len())));
        (first, end) = (first.min(base), columns.end);
    }
    first..end
}
