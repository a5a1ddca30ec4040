//! A distributed sparse matrix of rounded values, cut into slabs of rows that threads build and sweep side by side.

use super::{
    depth::{DeepKernel, Depth},
    draft::{Draft, Shape},
    row::Row,
    slab::{Slab, WINDOW, interleaved},
    view::View,
};
use crate::{
    Result,
    linalg::{
        simd::{LANES, Vector, prefetch},
        sparse::Rows,
    },
    memory::zeros,
    parallel::{Collective, Ghosts, IndexSet, Layout, Serial, Workers},
};
use std::ops::Range;

/// A slab of fewer entries is not worth a task of its own.
const LEAST_SLAB_ENTRIES: usize = 50_000;

/// A slab is at least this many layers of cells thick, since a sweep reads old values across its sides.
const SLAB_LAYERS: usize = 8;

/// Only the slabs of a square matrix need to be thick. Other matrices have up to this many.
const MOST_SLABS: usize = 32;

/// Rows of more entries take far longer to write than to copy. So threads share a slab of them, in pieces.
const WIDE: usize = 12;

/// Many pieces share the work evenly. But a thread keeps sums for the layers round each of its own, so thin ones cost
/// memory.
const FEWEST_PIECES: usize = 24;
const PIECES_PER_THREAD: usize = 3;

/// How far ahead of a product its vector is fetched, and the most cache lines of it for each slice.
const WINDOWS_AHEAD: usize = 2;
const MOST_LINES_FETCHED: usize = 4;

pub(crate) struct PackedMatrix {
    pub(super) slabs: Vec<Slab>,
    pub(super) slab_rows: usize,
    pub(super) ghosts: Ghosts,
    pub(super) columns: Layout,
    /// Of the vectors that it acts on.
    pub(super) depth: Depth,
}

impl PackedMatrix {
    /// The matrix whose rows `write` appends to an empty [`Row`], with scratch space that each thread `makes`.
    pub fn new<S: Send>(
        ranks: &dyn Collective,
        workers: &Workers,
        shape: Shape,
        make: impl Fn() -> S,
        write: impl Fn(usize, &mut Row, &mut S) + Sync,
    ) -> Result<Self> {
        let [matrix] =
            Self::several(ranks, workers, [shape], make, |index, [row], scratch| write(index, row, scratch))?;
        matrix
    }

    /// As [`PackedMatrix::new`], for matrices of equally many rows that are written side by side.
    pub fn several<S: Send, const N: usize>(
        ranks: &dyn Collective,
        workers: &Workers,
        shapes: [Shape; N],
        make: impl Fn() -> S,
        write: impl Fn(usize, [&mut Row; N], &mut S) + Sync,
    ) -> Result<[Result<Self>; N]> {
        let make = || (make(), [(); N].map(|()| [(); WINDOW].map(|()| Row::default())));
        Self::drafted(
            ranks,
            workers,
            shapes,
            &mut vec![(); shapes[0].rows],
            make,
            |rows, _, drafts, (scratch, windows)| {
                for first in rows.clone().step_by(WINDOW) {
                    let length = WINDOW.min(rows.end - first);
                    // Undoing the interleaving reads the source in its own order, which the processor can fetch ahead.
                    for offset in (0..length).map(|offset| interleaved(offset, length)) {
                        write(first + offset, windows.each_mut().map(|window| window[offset].cleared()), scratch);
                    }
                    for (draft, window) in drafts.iter_mut().zip(&mut *windows) {
                        window[length..].iter_mut().for_each(|row| _ = row.cleared());
                        window.as_chunks_mut().0[..length.div_ceil(LANES)]
                            .iter_mut()
                            .for_each(|slice| draft.push(slice));
                    }
                }
            },
        )
    }

    /// The matrices whose drafts `fill` gives the slices of some rows. It may also set those rows' `notes`.
    pub(super) fn drafted<T: Send, S: Send, const N: usize>(
        ranks: &dyn Collective,
        workers: &Workers,
        shapes: [Shape; N],
        mut notes: &mut [T],
        make: impl Fn() -> S,
        fill: impl Fn(Range<usize>, &mut [T], &mut [Draft; N], &mut S) + Sync,
    ) -> Result<[Result<Self>; N]> {
        let count = shapes[0].rows;
        let slab_rows = count.div_ceil(slab_count(shapes[0])).max(1).next_multiple_of(WINDOW);
        let is_shared = workers.count() > 1 && shapes[0].width > WIDE;
        let piece_rows =
            if is_shared { count / FEWEST_PIECES.max(PIECES_PER_THREAD * workers.count()) } else { slab_rows };
        let piece_rows = piece_rows.next_multiple_of(WINDOW).clamp(WINDOW, slab_rows);
        let pieces = Workers::cut(0..count, slab_rows)
            .flat_map(|slab| Workers::cut(slab.clone(), piece_rows).map(move |rows| (slab.clone(), rows)))
            .filter_map(|(slab, rows)| Some((notes.split_off_mut(..rows.len())?, slab, rows)));
        let mut drafts = workers.map(pieces, &workers.per_thread(make), |(notes, slab, rows), scratch| {
            let mut drafts = shapes.map(|shape| Draft::new(slab.clone(), &rows, shape));
            fill(rows, notes, &mut drafts, scratch);
            Ok(drafts.map(|draft| Some(draft.trimmed())))
        })?;
        let mut which = 0..N;
        let matrices = shapes.map(|Shape { columns, .. }| {
            let which = which.next().unwrap_or_default();
            let drafts: Vec<Draft> = drafts.iter_mut().filter_map(|drafts| drafts[which].take()).collect();
            let indices = IndexSet::new(drafts.iter().flat_map(Draft::ghosts));
            let (mut drafts, later) = (drafts.into_iter(), slab_rows.div_ceil(piece_rows) - 1);
            let slabs = std::iter::from_fn(|| Some((drafts.next()?, drafts.by_ref().take(later).collect())));
            let slabs = workers.map_each(slabs, |(first, rest)| first.joined(rest).finish(&indices));
            let ghosts = Ghosts::new(ranks, columns, indices)?;
            Ok(Self { slabs, slab_rows, ghosts, columns: columns.clone(), depth: Depth::One })
        });
        Ok(matrices)
    }

    /// A square matrix that this rank holds whole.
    pub(super) fn from_rows(rows: &Rows, workers: &Workers) -> Result<Self> {
        let (columns, width) = (&Layout::even(&Serial, rows.len()), rows.columns.len() / rows.len().max(1));
        let shape = Shape { rows: rows.len(), columns, is_square: true, width };
        let write = |index: usize, row: &mut Row, (): &mut ()| {
            let (columns, values) = rows.row(index);
            row.add(columns.iter().copied().zip(values.iter().copied()), index as u32);
        };
        Self::new(&Serial, workers, shape, || (), write)
    }

    /// The same matrix, for vectors of another depth.
    pub(super) fn at_depth(self, ranks: &dyn Collective, depth: Depth) -> Result<Self> {
        if depth == self.depth {
            return Ok(self);
        }
        Ok(Self { ghosts: Ghosts::deep(ranks, &self.columns, self.ghosts.indices, depth.count())?, depth, ..self })
    }

    pub fn rows(&self) -> usize {
        self.slabs.last().map_or(0, |slab| slab.rows.end)
    }

    /// Calls `update` with the index of each entry of `y`, that entry, and the product with `x` there.
    /// The matrix is not square. An `update` that holds its slices by value is vectorised.
    pub fn multiply(
        &mut self,
        x: &[f64],
        y: &mut [f64],
        workers: &Workers,
        update: impl Fn(usize, &mut f64, f64) + Sync,
    ) -> Result<()> {
        let (slabs, depth, ghosts) = (&self.slabs, self.depth, self.ghosts.fetch(x, workers)?);
        workers.chunks(y, self.slab_rows * depth.count(), |index, y| {
            let slab = &slabs[index];
            depth.dispatch(Multiply { slab, inside: &x[depth.of(&slab.inside)], ghosts, y, update: &update });
        });
        Ok(())
    }

    pub fn view(&self) -> View<'_> {
        View::new(&self.slabs, self.slab_rows, &self.columns.owned, &self.ghosts.indices.items)
    }

    /// The size of each row's largest entry.
    pub fn largest_entries(&self, workers: &Workers) -> Vec<f64> {
        let mut sizes = zeros(self.rows());
        workers.for_each(self.slabs.iter().zip(sizes.chunks_mut(self.slab_rows)), |(slab, sizes)| {
            for (slice, sizes) in sizes.chunks_mut(LANES).enumerate() {
                // The bits of sizes are in their order, and the compiler vectorises a choice between integers.
                let largest = slab.slice(slice).iter().fold([0; LANES], |most, strip| {
                    let bits = strip.values.lanes().map(|value| value.abs().to_bits() as i32);
                    std::array::from_fn(|lane| bits[lane].max(most[lane]))
                });
                sizes.iter_mut().zip(largest).for_each(|(size, bits)| *size = f32::from_bits(bits as u32).into());
            }
        });
        sizes
    }

    /// The mean length of a row, with its padding.
    pub fn width(&self) -> usize {
        self.slabs.iter().map(|slab| LANES * slab.strips.len()).sum::<usize>().div_ceil(self.rows().max(1))
    }

    pub fn bytes(&self) -> usize {
        self.slabs.iter().map(Slab::bytes).sum::<usize>() + self.ghosts.bytes()
    }
}

/// Into how many slabs of at least `layers` layers a cube of `rows` cells can be cut. It is a power of two, so that
/// threads share them evenly.
pub(super) fn cuts(rows: usize, layers: usize) -> usize {
    1 << ((rows as f64).cbrt() as usize / layers).max(1).ilog2()
}

fn slab_count(Shape { rows, width, is_square, .. }: Shape) -> usize {
    let most = if is_square { cuts(rows, SLAB_LAYERS) } else { MOST_SLABS };
    most.min(1 << (rows * width / LEAST_SLAB_ENTRIES).max(1).ilog2())
}

struct Multiply<'a, F> {
    slab: &'a Slab,
    inside: &'a [f64],
    ghosts: &'a [f64],
    y: &'a mut [f64],
    update: &'a F,
}

impl<F: Fn(usize, &mut f64, f64)> DeepKernel for Multiply<'_, F> {
    #[inline(always)]
    fn run<V: Vector, const K: usize>(self) {
        let Self { slab, inside, ghosts, y, update } = self;
        assert_eq!(y.len(), slab.rows.len() * K);
        // Products come a window at a time, so that the updates are a plain loop.
        let (mut products, multiplier) = ([[[0.0; LANES]; K]; LANES], slab.multiplier());
        // A vector that is longer than the product, as the velocities are for a divergence, is read too fast for the
        // processor to fetch it ahead. So each slice asks for its share of it, beyond the columns that it reads.
        let lines = if slab.read.len() > slab.rows.len() { slab.read.len().div_ceil(slab.rows.len()) } else { 0 };
        let lines = lines.min(MOST_LINES_FETCHED);
        for (window, y) in y.chunks_mut(WINDOW * K).enumerate() {
            let last = slab.slice(window * LANES).last().filter(|_| lines > 0);
            let newest = last.map_or(0, |strip| strip.columns().into_iter().fold(0, u32::max)) as usize;
            let mut ahead = (newest * K + WINDOWS_AHEAD * WINDOW * lines..).step_by(LANES);
            for (slice, lanes) in (window * LANES..).zip(&mut products[..y.len().div_ceil(LANES * K)]) {
                ahead.by_ref().take(lines).for_each(|at| prefetch(inside, at as isize));
                // SAFETY: the slab has these slices of `y`. `PackedMatrix::multiply` cut `inside` to the slab's, and
                // passed the matrix's own ghosts.
                let (products, _) = unsafe { multiplier.products::<V, K>(slice, inside, ghosts, 1) };
                *lanes = products.map(V::lanes);
            }
            for (offset, (y, &product)) in y.iter_mut().zip(products.as_flattened().as_flattened()).enumerate() {
                update((slab.rows.start + window * WINDOW) * K + offset, y, product);
            }
        }
    }
}
