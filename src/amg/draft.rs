//! A block in the making, whose columns are still global.

use super::{
    block::Block,
    layer::{Layer, Rounded, SPAN},
    matrix::Shape,
    row::Row,
};
use crate::{linalg::simd::LANES, parallel::IndexSet};
use std::ops::Range;

/// Room that was never touched costs nothing, except under a `ulimit`, and giving it back costs a copy.
const MOST_SPARE_BYTES: usize = 8 << 20;

pub(super) struct Draft {
    block: Block,
    is_square: bool,
    /// The global column of the first owned one.
    first: u32,
    /// The layers that read ghosts. Only they keep a global base.
    far: Vec<u32>,
}

impl Draft {
    pub fn new(rows: Range<usize>, Shape { columns, is_square, width, .. }: Shape) -> Self {
        let (slices, owned) = (rows.len().div_ceil(LANES), columns.owned.len());
        let mut starts = Vec::with_capacity(slices + 1);
        starts.push(0);
        let block = Block {
            inside: if is_square { rows.clone() } else { 0..owned },
            layers: Vec::with_capacity(slices * (width + 1)),
            sums: Vec::with_capacity(if is_square { slices } else { 0 }),
            border: Vec::new(),
            reach: 0,
            read: 0..0,
            rows,
            owned,
            starts,
        };
        Self { block, is_square, first: columns.owned.start, far: Vec::new() }
    }

    /// Adds the next slice.
    pub fn push(&mut self, rows: &[Row]) {
        let inside = self.first + self.block.inside.start as u32..self.first + self.block.inside.end as u32;
        let (start, slice) = (self.block.layers.len(), self.block.starts.len() - 1);
        let Block { layers, starts, border, reach, read, .. } = &mut self.block;
        let (all, sums) = append(layers, rows, |_| true);
        let fits = all.is_empty() || (inside.start <= all.start && all.end <= inside.end && all.len() <= SPAN);
        let columns = if fits {
            layers[start..].iter_mut().for_each(|layer| layer.rebase(all.start, all.len()));
            all
        } else {
            layers.truncate(start);
            append_bands(layers, rows, |column| inside.contains(&column), LANES)
        };
        let end = layers.len();
        if !fits {
            // Only a band's first column is sure to be a ghost, so all its padding goes there.
            append_bands(layers, rows, |column| !inside.contains(&column), 1);
        }
        layers[start..end].iter_mut().for_each(|layer| layer.base -= self.first);
        starts.push(layers.len() as u32);
        if end < layers.len() {
            self.far.extend(end as u32..layers.len() as u32);
            border.push(slice as u32);
        }
        if !columns.is_empty() {
            let [low, high] = [columns.start, columns.end - 1].map(|column| (column - inside.start) as usize);
            *reach = slice.abs_diff(low / LANES).max(slice.abs_diff(high / LANES)).max(*reach);
            *read = if Range::is_empty(read) { low..high + 1 } else { read.start.min(low)..read.end.max(high + 1) };
        }
        self.block.sums.extend(self.is_square.then_some(sums));
    }

    pub fn ghosts(&self) -> impl Iterator<Item = u32> + Clone {
        self.far.iter().flat_map(|&layer| self.block.layers[layer as usize].columns())
    }

    /// The block, given the ghosts of all blocks. Numbering those can only bring a layer's columns closer.
    pub fn finish(self, ghosts: &IndexSet) -> Block {
        let Self { mut block, far, .. } = self;
        for layer in far {
            let layer = &mut block.layers[layer as usize];
            let base = ghosts.locate(layer.base);
            layer.offsets = layer.columns().map(|column| (ghosts.locate(column) - base) as u16);
            layer.base = (block.owned + base) as u32;
        }
        if (block.layers.capacity() - block.layers.len()) * size_of::<Layer>() > MOST_SPARE_BYTES {
            block.layers.shrink_to_fit();
        }
        block
    }
}

/// Appends the layers that hold the entries in the chosen columns, which have yet to be rebased. Returns the range of
/// those columns, and the rows' sums.
#[inline(always)]
fn append(layers: &mut Vec<Layer>, rows: &[Row], is_chosen: impl Fn(u32) -> bool) -> (Range<u32>, Rounded) {
    let (start, is_chosen) = (layers.len(), |entry: &&(u32, f64)| is_chosen(entry.0));
    let count = rows.iter().map(|row| row.entries().iter().filter(is_chosen).count()).fold(0, usize::max);
    layers.resize(start + count, Layer::default());
    let (mut low, mut end, mut sums) = (u32::MAX, 0, Rounded::default());
    for (lane, row) in (0..LANES).zip(rows) {
        let mut sum = row.diagonal;
        for (&(column, value), layer) in row.entries().iter().filter(is_chosen).zip(&mut layers[start..]) {
            layer.offsets[lane] = column as u16;
            layer.values.set(lane, value);
            (low, end, sum) = (low.min(column), end.max(column + 1), sum + value);
        }
        sums.set(lane, sum);
    }
    (low..end, sums)
}

/// Appends finished layers for the chosen columns, a span at a time, and returns the range of those.
fn append_bands(layers: &mut Vec<Layer>, rows: &[Row], is_chosen: impl Fn(u32) -> bool, spread: usize) -> Range<u32> {
    let chosen = rows.iter().flat_map(Row::entries).map(|entry| entry.0).filter(|&column| is_chosen(column));
    let (mut first, mut end) = (u32::MAX, 0);
    while let Some(base) = chosen.clone().filter(|&column| column >= end).min() {
        let (start, is_near) = (layers.len(), |column: u32| column >= base && ((column - base) as usize) < SPAN);
        let (columns, _) = append(layers, rows, |column| is_near(column) && is_chosen(column));
        layers[start..].iter_mut().for_each(|layer| layer.rebase(base, spread.min(columns.len())));
        (first, end) = (first.min(base), columns.end);
    }
    first..end
}
