//! A distributed sparse matrix in single precision, cut into blocks of rows that threads build and sweep side by side.

use super::{
    block::{Block, Draft, WINDOW, load},
    ghosts::Ghosts,
    row::Row,
};
use crate::{
    Result,
    parallel::{Collective, IndexSet, Layout, Serial, Workers},
    simd::{Kernel, LANES, Vector, dispatch},
};

/// A block of fewer entries is not worth a task of its own.
const LEAST_BLOCK_ENTRIES: usize = 50_000;

/// A block is at least this many layers of cells thick, since a sweep reads old values across its sides.
const BLOCK_LAYERS: usize = 8;

/// What is known of a matrix before its rows are.
#[derive(Clone, Copy)]
pub(crate) struct Shape<'a> {
    /// The rows on this rank, and the layout of the columns.
    pub rows: usize,
    pub columns: &'a Layout,
    /// A square matrix keeps its diagonal apart, and its blocks read each other's unknowns as ghosts.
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
        (ranks, workers): (&dyn Collective, &Workers),
        shape: Shape,
        make: impl Fn() -> S,
        write: impl Fn(usize, &mut Row, &mut S) + Sync,
    ) -> Result<Self> {
        let block_rows = shape.rows.div_ceil(block_count(shape)).max(1).next_multiple_of(WINDOW);
        let ranges = (0..shape.rows).step_by(block_rows).map(|first| first..shape.rows.min(first + block_rows));
        let drafts = workers.map(ranges, &workers.per_thread(make), |rows, scratch| {
            Ok(Draft::new(rows, shape, |row, entries| write(row, entries, scratch)))
        })?;
        let indices = IndexSet::new(drafts.iter().flat_map(Draft::ghosts));
        let blocks = workers.map_each(drafts, |draft| draft.finish(&indices));
        let ghosts = Ghosts::new(ranks, shape.columns, indices)?;
        Ok(Self { blocks, block_rows, ghosts, columns: shape.columns.clone() })
    }

    /// A square matrix that this rank holds whole.
    pub(super) fn from_rows<'a>(
        shape: Shape,
        workers: &Workers,
        rows: impl Fn(usize) -> &'a [(u32, f64)] + Sync,
    ) -> Result<Self> {
        let write = |index: usize, row: &mut Row, (): &mut ()| {
            rows(index).iter().for_each(|&(column, value)| row.add(column, value, index as u32));
        };
        Self::new((&Serial, workers), shape, || (), write)
    }

    pub fn rows(&self) -> usize {
        self.blocks.last().map_or(0, |block| block.rows.end)
    }

    /// Calls `update` with each row's index, its entry of `y`, and its product with `x`.
    pub fn multiply(
        &mut self,
        (x, y): (&[f64], &mut [f64]),
        workers: &Workers,
        update: impl Fn(usize, &mut f64, f64) + Sync,
    ) -> Result<()> {
        let (blocks, ghosts) = (&self.blocks, self.ghosts.fetch(x)?);
        workers.chunks(y, self.block_rows, |index, y| {
            let block = &blocks[index];
            dispatch(Multiply { block, inside: &x[block.inside()], ghosts, y, update: &update });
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
        let weighted = |row: usize| {
            inner.entries(row).map(move |(column, value)| (inner.global(column), value * f64::from(weights[row])))
        };
        let ghosts = ranks.look_up(
            &left.ghosts.indices.items,
            |row| middle.owner(row),
            |row, list| list.extend(weighted(middle.local(row)).map(|(column, value)| [column.into(), value])),
        )?;
        let (rows, columns) = (left.rows(), &right.columns);
        let shape = Shape { rows, columns, is_square: true, width };
        let write = |index: usize, row: &mut Row, (): &mut ()| {
            for (between, factor) in outer.entries(index) {
                let mut add = |(column, value)| row.add(column, factor * value, columns.owned.start + index as u32);
                match between.checked_sub(weights.len()) {
                    None => weighted(between).for_each(add),
                    Some(ghost) => ghosts[ghost].iter().for_each(|&[column, value]| add((column as u32, value))),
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
        self.blocks.iter().map(Block::entries).sum::<usize>().div_ceil(self.rows().max(1))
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

fn block_count(Shape { rows, width, .. }: Shape) -> usize {
    slabs(rows, BLOCK_LAYERS).min(1 << (rows * width / LEAST_BLOCK_ENTRIES).max(1).ilog2())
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
                let mut sums: V = block.product(slice, (inside, ghosts), 1);
                if let Some(diagonal) = block.diagonal.get(slice) {
                    sums = sums.plus_product(V::load(&diagonal.0), load(inside, slice));
                }
                *lanes = sums.lanes();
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

    /// A row with its padding, and without the diagonal of a square matrix.
    #[inline(always)]
    pub fn entries(self, row: usize) -> impl ExactSizeIterator<Item = (usize, f64)> + Clone + use<'a> {
        let block = self.block(row);
        let column = self.columns_of(block);
        block.row(row - block.rows.start).map(move |(at, value)| (column(at), value.into()))
    }

    /// The slice of a square matrix that starts at the row `first`: its diagonal, and the rest with its padding.
    #[inline(always)]
    pub(super) fn slice(self, first: usize) -> ([f64; LANES], impl Iterator<Item = ([usize; LANES], [f32; LANES])>) {
        let block = self.block(first);
        let (slice, column) = ((first - block.rows.start) / LANES, self.columns_of(block));
        let layers = block.slice(slice).iter();
        (block.diagonal[slice].0, layers.map(move |layer| (layer.columns.map(|at| column(at as usize)), layer.values)))
    }

    #[inline(always)]
    fn columns_of(self, block: &Block) -> impl Fn(usize) -> usize + Copy + use<> {
        let (first, count, owned) = (block.inside().start, block.inside().len(), self.owned);
        move |column| column + if column < count { first } else { owned - count }
    }

    /// Asks for the entries that a pass over the rows will need some time after `row`.
    #[inline(always)]
    pub(super) fn prefetch(self, row: usize) {
        let block = self.block(row);
        block.prefetch(row - block.rows.start);
    }

    #[inline(always)]
    pub fn diagonal(self, row: usize) -> f64 {
        let block = self.block(row);
        block.diagonal_of(row - block.rows.start)
    }

    #[inline(always)]
    pub fn global(self, column: usize) -> u32 {
        column.checked_sub(self.owned).map_or(self.first + column as u32, |ghost| self.ghosts[ghost])
    }
}
