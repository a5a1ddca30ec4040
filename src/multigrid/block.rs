//! Consecutive rows of a matrix, in slices of `LANES` rows that one vector instruction works on together.

use super::{matrix::Shape, row::Row};
use crate::{
    parallel::IndexSet,
    simd::{LANES, Line, Vector, prefetch},
};
use std::{hint::select_unpredictable, ops::Range};

/// The rows that [`woven`] shuffles among themselves.
pub(super) const WINDOW: usize = LANES * LANES;

/// How far ahead of a product its layers are fetched.
const LOOKAHEAD: isize = 48;

/// Room that was never touched costs nothing, except under a `ulimit`, and giving it back costs a copy.
const MOST_SPARE_BYTES: usize = 8 << 20;

/// The position of the `index`-th of `count` unknowns, and the other way round. Consecutive unknowns are usually
/// neighbours, so they go to different slices, and a sweep can use each one's new value for the next.
#[inline(always)]
pub(crate) fn woven(index: usize, count: usize) -> usize {
    if index | (WINDOW - 1) < count {
        index / WINDOW * WINDOW + index % LANES * LANES + index / LANES % LANES
    } else {
        index
    }
}

/// One entry of each row of a slice. Rows that have no more are padded with zeros.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub(super) struct Layer {
    pub columns: [u32; LANES],
    pub values: [f32; LANES],
}

/// A column counts from the start of `inside`, and goes on into the ghosts.
pub(super) struct Block {
    pub rows: Range<usize>,
    /// The owned columns that it reads in place.
    inside: Range<usize>,
    starts: Vec<u32>,
    entries: Vec<Layer>,
    /// For each slice. The others have only columns that are inside.
    reads_ghosts: Vec<bool>,
    /// Of a square matrix. It takes up the rounding of the other entries, so that a constant stays in the null space.
    pub diagonal: Vec<Line>,
}

/// A block, and the place and the global column of each entry that reads a ghost.
pub(super) struct Draft(Block, Vec<[u32; 2]>);

impl Draft {
    pub fn new(rows: Range<usize>, shape: Shape, mut write: impl FnMut(usize, &mut Row)) -> Self {
        let inside = if shape.is_square { rows.clone() } else { 0..shape.columns.owned.len() };
        let (offset, slices) = (shape.columns.owned.start + inside.start as u32, rows.len().div_ceil(LANES));
        let (mut starts, mut entries) = (vec![0], Vec::with_capacity(slices * shape.width));
        let mut diagonal = Vec::with_capacity(if shape.is_square { slices } else { 0 });
        let (mut row, mut far, mut reads_ghosts) = (Row::default(), Vec::new(), Vec::new());
        for first in (0..rows.len()).step_by(LANES) {
            let (start, far_before, mut sums) = (entries.len(), far.len(), Line::default());
            let padding =
                Layer { columns: [if shape.is_square { first as u32 } else { 0 }; LANES], values: [0.0; LANES] };
            for (lane, own) in (first..rows.len()).take(LANES).enumerate() {
                row.clear();
                write(rows.start + own, &mut row);
                if entries.len() < start + row.entries().len() {
                    entries.resize(start + row.entries().len(), padding);
                }
                let mut rest = row.diagonal;
                for ((&(column, value), layer), at) in row.entries().iter().zip(&mut entries[start..]).zip(start..) {
                    (layer.columns[lane], layer.values[lane]) = (column.wrapping_sub(offset), value as f32);
                    if layer.columns[lane] as usize >= inside.len() {
                        far.push([(at * LANES + lane) as u32, column]);
                    }
                    rest += value - f64::from(value as f32);
                }
                sums.0[lane] = rest;
            }
            starts.push(entries.len() as u32);
            reads_ghosts.push(far.len() > far_before);
            diagonal.extend(shape.is_square.then_some(sums));
        }
        if (entries.capacity() - entries.len()) * size_of::<Layer>() > MOST_SPARE_BYTES {
            entries.shrink_to_fit();
        }
        Self(Block { rows, inside, starts, entries, reads_ghosts, diagonal }, far)
    }

    pub fn ghosts(&self) -> impl Iterator<Item = u32> + Clone {
        self.1.iter().map(|&[_, column]| column)
    }

    /// The block, given the ghosts of all blocks.
    pub fn finish(self, ghosts: &IndexSet) -> Block {
        let Self(mut block, far) = self;
        for [at, column] in far {
            let (layer, lane) = (at as usize / LANES, at as usize % LANES);
            block.entries[layer].columns[lane] = (block.inside.len() + ghosts.locate(column)) as u32;
        }
        block
    }
}

impl Block {
    #[inline(always)]
    pub fn inside(&self) -> Range<usize> {
        self.inside.clone()
    }

    #[inline(always)]
    pub fn slice(&self, slice: usize) -> &[Layer] {
        &self.entries[self.starts[slice] as usize..self.starts[slice + 1] as usize]
    }

    /// The entries of the block's `row`-th row beside the diagonal, padding included.
    #[inline(always)]
    pub fn row(&self, row: usize) -> impl ExactSizeIterator<Item = (usize, f32)> + Clone {
        self.slice(row / LANES)
            .iter()
            .map(move |layer| (layer.columns[row % LANES] as usize, layer.values[row % LANES]))
    }

    /// Asks for one layer further on. The rows of a slice ask for different ones.
    #[inline(always)]
    pub fn prefetch(&self, row: usize) {
        prefetch(&self.entries, (self.starts[row / LANES] as usize + row % LANES) as isize + 2 * LOOKAHEAD);
    }

    #[inline(always)]
    pub fn diagonal_of(&self, row: usize) -> f64 {
        self.diagonal[row / LANES].0[row % LANES]
    }

    /// The product of a slice, less its diagonal, with a vector. Slices are being taken in `direction`.
    #[inline(always)]
    pub fn product<V: Vector>(&self, slice: usize, (inside, ghosts): (&[f64], &[f64]), direction: isize) -> V {
        assert_eq!(inside.len(), self.inside.len());
        let mut sums = V::splat(0.0);
        if self.reads_ghosts[slice] {
            for layer @ Layer { columns, values } in self.slice(slice) {
                prefetch(std::slice::from_ref(layer), direction * LOOKAHEAD);
                let mut x = [0.0; LANES];
                for (x, &column) in x.iter_mut().zip(columns) {
                    let column = column as usize;
                    let (values, at) = select_unpredictable(
                        column < inside.len(),
                        (inside, column),
                        (ghosts, column.wrapping_sub(inside.len())),
                    );
                    *x = values[at];
                }
                sums = sums.plus_product(V::widen(values), V::load(&x));
            }
        } else {
            for layer @ Layer { columns, values } in self.slice(slice) {
                prefetch(std::slice::from_ref(layer), direction * LOOKAHEAD);
                // SAFETY: the draft marked each slice that has a column beyond `inside`. Padding is in range, as a
                // slice with entries but no ghosts has some column there.
                sums = sums.plus_product(V::widen(values), unsafe { V::gather(inside, columns) });
            }
        }
        sums
    }

    pub fn entries(&self) -> usize {
        LANES * self.entries.len()
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.entries[..]) + size_of_val(&self.diagonal[..]) + 5 * self.starts.len()
    }
}

/// A slice of a vector, with zeros beyond its end.
#[inline(always)]
pub(super) fn load<V: Vector>(vector: &[f64], slice: usize) -> V {
    let rest = &vector[slice * LANES..];
    if let Some(whole) = rest.first_chunk() {
        return V::load(whole);
    }
    let mut padded = [0.0; LANES];
    padded[..rest.len()].copy_from_slice(rest);
    V::load(&padded)
}

#[inline(always)]
pub(super) fn store<V: Vector>(vector: &mut [f64], slice: usize, values: V) {
    let rest = &mut vector[slice * LANES..];
    match rest.first_chunk_mut() {
        Some(whole) => *whole = values.lanes(),
        None => rest.copy_from_slice(&values.lanes()[..rest.len()]),
    }
}
