//! A distributed sparse matrix of rounded values, cut into blocks of rows that threads build and sweep side by side.

use super::{
    block::{Block, LOOKAHEAD, WINDOW, woven},
    draft::Draft,
    ghosts::Ghosts,
    layer::Layer,
    row::Row,
};
use crate::{
    Error, Result,
    linalg::simd::{Kernel, LANES, Vector, dispatch, prefetch},
    parallel::{Collective, IndexSet, Layout, Serial, Workers},
};

/// A block of fewer entries is not worth a task of its own.
const LEAST_BLOCK_ENTRIES: usize = 50_000;

/// A block is at least this many layers of cells thick, since a sweep reads old values across its sides.
const BLOCK_LAYERS: usize = 8;

/// Only the blocks of a square matrix need to be thick. Other matrices have up to this many.
const MOST_BLOCKS: usize = 32;

/// What is known of a matrix before its rows are.
#[derive(Clone, Copy)]
pub(crate) struct Shape<'a> {
    /// The rows on this rank, and the layout of the columns.
    pub rows: usize,
    pub columns: &'a Layout,
    /// A square matrix keeps its row sums apart, and its blocks read each other's unknowns as ghosts.
    pub is_square: bool,
    /// About the length of the longer rows.
    pub width: usize,
}

pub(crate) struct Matrix {
    pub(super) blocks: Vec<Block>,
    pub(super) block_rows: usize,
    pub(super) ghosts: Ghosts,
    pub(super) columns: Layout,
}

impl Matrix {
    /// The matrix whose rows `write` appends to an empty [`Row`], with scratch space that each thread `makes`.
    pub fn new<S: Send>(
        team: (&dyn Collective, &Workers),
        shape: Shape,
        make: impl Fn() -> S,
        write: impl Fn(usize, &mut Row, &mut S) + Sync,
    ) -> Result<Self> {
        let [matrix] = Self::several(team, [shape], make, |index, [row], scratch| write(index, row, scratch))?;
        Ok(matrix)
    }

    /// As [`Matrix::new`], for matrices of equally many rows that are written side by side.
    pub fn several<S: Send, const N: usize>(
        (ranks, workers): (&dyn Collective, &Workers),
        shapes: [Shape; N],
        make: impl Fn() -> S,
        write: impl Fn(usize, [&mut Row; N], &mut S) + Sync,
    ) -> Result<[Self; N]> {
        let count = shapes[0].rows;
        let block_rows = count.div_ceil(block_count(shapes[0])).max(1).next_multiple_of(WINDOW);
        let ranges = (0..count).step_by(block_rows).map(|first| first..count.min(first + block_rows));
        let scratch = workers.per_thread(|| (make(), [(); N].map(|()| [(); WINDOW].map(|()| Row::default()))));
        let mut drafts = workers.map(ranges, &scratch, |rows, (scratch, windows)| {
            let mut drafts = shapes.map(|shape| Draft::new(rows.clone(), shape));
            for first in rows.clone().step_by(WINDOW) {
                let length = WINDOW.min(rows.end - first);
                // Undoing the weave reads the source in its own order, which the processor can fetch ahead.
                for offset in (0..length).map(|offset| woven(offset, length)) {
                    write(first + offset, windows.each_mut().map(|window| window[offset].cleared()), scratch);
                }
                for (draft, window) in drafts.iter_mut().zip(&*windows) {
                    window[..length].chunks(LANES).for_each(|slice| draft.push(slice));
                }
            }
            Ok(drafts.map(Some))
        })?;
        let mut matrices = Vec::new();
        for (which, Shape { columns, .. }) in shapes.into_iter().enumerate() {
            let drafts: Vec<Draft> = drafts.iter_mut().filter_map(|drafts| drafts[which].take()).collect();
            let indices = IndexSet::new(drafts.iter().flat_map(Draft::ghosts));
            let blocks = workers.map_each(drafts, |draft| draft.finish(&indices));
            matrices.push(Self {
                blocks,
                block_rows,
                ghosts: Ghosts::new(ranks, columns, indices)?,
                columns: columns.clone(),
            });
        }
        matrices.try_into().map_err(|_| Error::Internal("a matrix is missing".into()))
    }

    /// A square matrix that this rank holds whole.
    pub(super) fn from_rows<'a>(
        shape: Shape,
        workers: &Workers,
        rows: impl Fn(usize) -> &'a [(u32, f64)] + Sync,
    ) -> Result<Self> {
        let write = |index: usize, row: &mut Row, (): &mut ()| {
            row.add(rows(index).iter().copied(), index as u32);
        };
        Self::new((&Serial, workers), shape, || (), write)
    }

    pub fn rows(&self) -> usize {
        self.blocks.last().map_or(0, |block| block.rows.end)
    }

    /// Calls `update` with each row's index, its entry of `y`, and its product with `x`. The matrix is not square.
    pub fn multiply(
        &mut self,
        (x, y): (&[f64], &mut [f64]),
        workers: &Workers,
        update: impl Fn(usize, &mut f64, f64) + Sync,
    ) -> Result<()> {
        let (blocks, ghosts) = (&self.blocks, self.ghosts.fetch(x, workers)?);
        workers.chunks(y, self.block_rows, |index, y| {
            let block = &blocks[index];
            dispatch(Multiply { block, inside: &x[block.inside.clone()], ghosts, y, update: &update });
        });
        Ok(())
    }

    /// The square matrix `left` diag(`weights`) `right`, for stencils that overlap only on the diagonal.
    pub fn product(
        (ranks, workers): (&dyn Collective, &Workers),
        left: &Self,
        weights: &[f32],
        right: &Self,
        width: usize,
    ) -> Result<Self> {
        let (middle, outer, inner) = (&left.columns, left.view(), right.view());
        let weighted = |row: usize, factor: f64| {
            let factor = factor * f64::from(weights[row]);
            prefetch(inner.layers(row), LOOKAHEAD);
            inner.entries(row).map(move |(column, value)| (inner.global(column), value * factor))
        };
        let ghosts = ranks.look_up(
            &left.ghosts.indices.items,
            |row| middle.owner(row),
            |row, list| list.extend(weighted(middle.local(row), 1.0).map(|(column, value)| [column.into(), value])),
        )?;
        let (rows, columns) = (left.rows(), &right.columns);
        let shape = Shape { rows, columns, is_square: true, width };
        let write = |index: usize, row: &mut Row, (): &mut ()| {
            let own = columns.owned.start + index as u32;
            for (between, factor) in outer.entries(index) {
                match between.checked_sub(weights.len()) {
                    None => row.add(weighted(between, factor), own),
                    Some(ghost) => row.add(ghosts[ghost].iter().map(|&[at, value]| (at as u32, factor * value)), own),
                }
            }
        };
        Self::new((ranks, workers), shape, || (), write)
    }

    pub fn view(&self) -> View<'_> {
        let (first, owned) = (self.columns.owned.start, self.columns.owned.len());
        let ghosts = &self.ghosts.indices.items;
        View { blocks: &self.blocks, block_rows: self.block_rows as u32, first, owned, ghosts }
    }

    /// The mean length of a row, with its padding.
    pub fn width(&self) -> usize {
        self.blocks.iter().map(|block| LANES * block.layers.len()).sum::<usize>().div_ceil(self.rows().max(1))
    }

    pub fn bytes(&self) -> usize {
        self.blocks.iter().map(Block::bytes).sum::<usize>() + self.ghosts.bytes()
    }
}

/// Into how many slabs of at least `layers` layers a cube of `rows` cells can be cut. It is a power of two, so that
/// threads share them evenly.
pub(super) fn slabs(rows: usize, layers: usize) -> usize {
    1 << ((rows as f64).cbrt() as usize / layers).max(1).ilog2()
}

fn block_count(Shape { rows, width, is_square, .. }: Shape) -> usize {
    let most = if is_square { slabs(rows, BLOCK_LAYERS) } else { MOST_BLOCKS };
    most.min(1 << (rows * width / LEAST_BLOCK_ENTRIES).max(1).ilog2())
}

struct Multiply<'a, F> {
    block: &'a Block,
    inside: &'a [f64],
    ghosts: &'a [f64],
    y: &'a mut [f64],
    update: &'a F,
}

impl<F: Fn(usize, &mut f64, f64)> Kernel for Multiply<'_, F> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector>(self) {
        let Self { block, inside, ghosts, y, update } = self;
        // Products come a window at a time, so that the updates are a plain loop.
        let mut products = [[0.0; LANES]; LANES];
        for (window, y) in y.chunks_mut(WINDOW).enumerate() {
            for (slice, lanes) in (window * LANES..).zip(&mut products[..y.len().div_ceil(LANES)]) {
                // SAFETY: `Matrix::multiply` cut `inside` to the block's, and passed the matrix's own ghosts.
                let [products, _] = unsafe { block.products::<V>(slice, (inside, ghosts), 1) };
                *lanes = products.lanes();
            }
            for (offset, (y, &product)) in y.iter_mut().zip(products.as_flattened()).enumerate() {
                update(block.rows.start + window * WINDOW + offset, y, product);
            }
        }
    }
}

/// A matrix's rows, for threads to read. Columns count the owned ones, then the ghosts.
#[derive(Clone, Copy)]
pub(crate) struct View<'a> {
    blocks: &'a [Block],
    block_rows: u32,
    first: u32,
    owned: usize,
    ghosts: &'a [u32],
}

impl<'a> View<'a> {
    #[inline(always)]
    fn block(self, row: usize) -> &'a Block {
        &self.blocks[(row as u32 / self.block_rows) as usize]
    }

    /// The layers of a row's slice.
    #[inline(always)]
    pub(super) fn layers(self, row: usize) -> &'a [Layer] {
        let block = self.block(row);
        block.slice((row - block.rows.start) / LANES)
    }

    /// A row with its padding, and without the diagonal of a square matrix.
    #[inline(always)]
    pub fn entries(self, row: usize) -> impl ExactSizeIterator<Item = (usize, f64)> + Clone + use<'a> {
        let lane = row % LANES;
        self.layers(row).iter().map(move |layer| (layer.column(lane) as usize, layer.values.get(lane).into()))
    }

    /// Asks for the entries that a pass over the rows will need some time after `row`.
    #[inline(always)]
    pub(super) fn prefetch(self, row: usize) {
        let block = self.block(row);
        block.prefetch(row - block.rows.start);
    }

    /// Asks for a short row.
    #[inline(always)]
    pub(super) fn prefetch_row(self, row: usize) {
        let layers = self.layers(row);
        [0, 2, 3, 5].into_iter().for_each(|layer| prefetch(layers, layer));
    }

    /// The sum of a square matrix's row, its diagonal included.
    #[inline(always)]
    pub(super) fn sum(self, row: usize) -> f64 {
        let block = self.block(row);
        block.sums[(row - block.rows.start) / LANES].get(row % LANES).into()
    }

    /// The diagonal of the slice that starts at the row `first`, roughly.
    #[inline(always)]
    pub(super) fn diagonal(self, first: usize) -> [f32; LANES] {
        let block = self.block(first);
        block.diagonal((first - block.rows.start) / LANES)
    }

    #[inline(always)]
    pub fn global(self, column: usize) -> u32 {
        column.checked_sub(self.owned).map_or(self.first + column as u32, |ghost| self.ghosts[ghost])
    }
}
