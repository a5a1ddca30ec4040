//! The pattern of a factor: its supernodes and their rows.

use super::tree::{Tree, find_blocks};
use crate::linalg::{
    simd::{Kernel, LANES, Vector, dispatch, opaque},
    sparse::{Lists, NONE, Rows, inverse},
};
use std::mem::take;

/// An elimination order.
pub(crate) struct Order {
    pub(super) unknowns: Vec<u32>,
    /// If the order was made from short runs of unknowns that belong together: where each starts, and the last ends.
    /// The analysis then need not find them column by column.
    pub(super) block_starts: Option<Vec<u32>>,
}

impl From<Vec<u32>> for Order {
    fn from(unknowns: Vec<u32>) -> Self {
        Self { unknowns, block_starts: None }
    }
}

/// Consecutive pivots that share their rows below.
#[derive(Clone, Copy, Debug)]
pub(super) struct Supernode {
    pub pivots: u32,
    pub rows: u32,
}

impl Supernode {
    /// Pivots are eliminated in panels of `LANES`. The first is the short one, as if padded in front by this much.
    #[inline(always)]
    pub fn padding(self) -> usize {
        (self.pivots as usize).next_multiple_of(LANES) - self.pivots as usize
    }

    /// The entries in the panels' diagonal blocks, and those below them.
    #[inline(always)]
    pub fn entries(self) -> (usize, usize) {
        let (pivots, first) = (self.pivots as usize, LANES - self.padding());
        let diagonal = first * first + (pivots - first) * LANES;
        (diagonal, (pivots * pivots - diagonal) / 2 + pivots * self.rows as usize)
    }
}

/// What a factorisation needs that does not depend on the values.
#[derive(Debug, Default)]
pub(crate) struct Symbolic {
    pub(super) size: usize,
    /// In postorder of the assembly tree.
    pub(super) supernodes: Vec<Supernode>,
    /// Each supernode's rows below its pivots, ascending, one supernode after another.
    pub(super) rows: Vec<u32>,
    pub(super) largest_front: usize,
    pub(super) diagonal_entries: usize,
    pub(super) lower_entries: usize,
    /// Multiplications in one triangle.
    pub products: f64,
}

impl Symbolic {
    /// Analyses `matrix` for elimination in `order`, and returns the equivalent order that it must be permuted to.
    pub fn new(matrix: &Rows, order: Order) -> (Self, Vec<u32>) {
        Self::trusting(matrix, order, false)
    }

    /// The same, but quicker for a matrix that `is_symmetric`. An entry with no mirror image may then find no room.
    pub fn trusting(matrix: &Rows, Order { unknowns, block_starts }: Order, is_symmetric: bool) -> (Self, Vec<u32>) {
        let runs = |starts: Vec<u32>| Lists::from_parts(starts, (0..unknowns.len() as u32).collect());
        let (blocks, later) = match block_starts {
            Some(starts) if is_symmetric => (runs(starts), upper_triangle(matrix, &unknowns)),
            _ => {
                let [earlier, later] = neighbours(matrix, &unknowns);
                (block_starts.map_or_else(|| find_blocks(&earlier, &later), runs), later)
            }
        };
        let tree = Tree::new(&later, &blocks);
        let position = inverse(&tree.columns.items);

        let (mut symbolic, count) = (Self { size: unknowns.len(), ..Self::default() }, tree.columns.len());
        symbolic.supernodes.reserve_exact(count);
        symbolic.rows.reserve_exact((0..count).map(|supernode| tree.rows(supernode).len()).sum());
        for (supernode, columns) in tree.columns.iter().enumerate() {
            let rows = tree.rows(supernode);
            symbolic.rows.extend(rows.iter().map(|&row| position[row as usize]));
            symbolic.push(Supernode { pivots: columns.len() as u32, rows: rows.len() as u32 });
        }
        dispatch(SortRows(&mut symbolic));
        (symbolic, tree.columns.items.iter().map(|&column| unknowns[column as usize]).collect())
    }

    pub(super) fn push(&mut self, supernode: Supernode) {
        let (diagonal, lower) = supernode.entries();
        let (front, rows) = (f64::from(supernode.pivots + supernode.rows), f64::from(supernode.rows));
        self.diagonal_entries += diagonal;
        self.lower_entries += lower;
        self.products += (front.powi(3) - rows.powi(3)) / 6.0;
        self.largest_front = self.largest_front.max(front as usize);
        self.supernodes.push(supernode);
    }

    /// For each supernode, whether it is at an odd depth of the assembly tree.
    pub(super) fn odd_depths(&self) -> Vec<bool> {
        let (mut is_odd, mut ancestor_ends) = (vec![false; self.supernodes.len()], Vec::new());
        let (mut end, mut rows_end) = (self.size as u32, self.rows.len());
        for (supernode, is_odd) in self.supernodes.iter().zip(&mut is_odd).rev() {
            rows_end -= supernode.rows as usize;
            let first_row = if supernode.rows == 0 { NONE } else { self.rows[rows_end] };
            while ancestor_ends.pop_if(|ancestor_end| *ancestor_end <= first_row).is_some() {}
            *is_odd = ancestor_ends.len() % 2 == 1;
            ancestor_ends.push(end);
            end -= supernode.pivots;
        }
        is_odd
    }

    /// A test of whether the factor has room for an entry.
    pub fn has_room(&self) -> impl Fn(usize, usize) -> bool {
        let (mut below, mut start) = (Vec::with_capacity(self.size), 0);
        for supernode in &self.supernodes {
            let (end, rows) = (below.len() + supernode.pivots as usize, &self.rows[start..][..supernode.rows as usize]);
            below.resize(end, (end, rows));
            start += rows.len();
        }
        move |row, column| {
            let ((end, rows), later) = (below[row.min(column)], row.max(column));
            later < end || rows.binary_search(&(later as u32)).is_ok()
        }
    }

    /// The values that a factor stores.
    pub fn entries(&self, is_symmetric: bool) -> usize {
        self.diagonal_entries + self.lower_entries * if is_symmetric { 1 } else { 2 }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.supernodes[..]) + size_of_val(&self.rows[..])
    }
}

/// Sorts each supernode's rows.
struct SortRows<'a>(&'a mut Symbolic);

impl Kernel for SortRows<'_> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector>(self) {
        let mut rest = &mut self.0.rows[..];
        for supernode in &self.0.supernodes {
            let rows;
            (rows, rest) = rest.split_at_mut(supernode.rows as usize);
            sort_distinct(rows);
        }
    }
}

/// Sorts distinct `items`. A short list is sorted by counting the smaller items, which needs no branches.
#[inline(always)]
fn sort_distinct(items: &mut [u32]) {
    #[inline(always)]
    fn by_counting<const N: usize>(items: &mut [u32]) {
        // Vector instructions compare signed numbers.
        let mut keys = [i32::MAX; N];
        keys.iter_mut().zip(&*items).for_each(|(key, &item)| *key = item as i32);
        let mut ranks = [0u32; N];
        // The compiler would otherwise put the items in lanes, and not the ranks.
        for key in items.iter().map(|&item| opaque(item.into()) as i32) {
            (0..N).for_each(|other| ranks[other] += u32::from(key < keys[other]));
        }
        (0..items.len()).for_each(|at| items[ranks[at] as usize] = keys[at] as u32);
    }
    match items.len() {
        ..=16 => by_counting::<16>(items),
        17..=32 => by_counting::<32>(items),
        33..=64 => by_counting::<64>(items),
        _ => items.sort_unstable(),
    }
}

/// For each position in `order`, the later ones in its row.
fn upper_triangle(matrix: &Rows, order: &[u32]) -> Lists {
    let position = inverse(order);
    let (mut starts, mut items, mut end) = (vec![0; order.len() + 1], vec![0; matrix.columns.len() + 1], 0);
    for ((&row, own), start) in order.iter().zip(0..).zip(&mut starts[1..]) {
        for &column in matrix.row(row as usize).0 {
            items[end] = position[column as usize];
            end += usize::from(position[column as usize] > own);
        }
        *start = end as u32;
    }
    Lists::from_parts(starts, items)
}

/// For each position in `order`, the earlier ones and the later ones that it couples to, in either direction.
pub(super) fn neighbours(matrix: &Rows, order: &[u32]) -> [Lists; 2] {
    let position = inverse(order);
    let mut items = [0, 1].map(|_| vec![0; matrix.columns.len() + 1]);
    let (mut starts, mut ends) = ([0, 1].map(|_| vec![0]), [0; 2]);
    // Sums of a hash (with the multipliers of SplitMix64) of the pairs in each triangle. Equal sums mean symmetry.
    let mut hashes = [0u64; 2];
    for (&row, own) in order.iter().zip(0..) {
        for &column in matrix.row(row as usize).0 {
            let other = position[column as usize];
            let pair =
                (u64::from(own.min(other)) << 32 | u64::from(own.max(other))).wrapping_mul(0x9E37_79B9_7F4A_7C15);
            let hash = (pair ^ pair >> 29).wrapping_mul(0xBF58_476D_1CE4_E5B9);
            for (side, belongs) in [other < own, other > own].into_iter().enumerate() {
                items[side][ends[side]] = other;
                ends[side] += usize::from(belongs);
                hashes[side] = hashes[side].wrapping_add(hash * u64::from(belongs));
            }
        }
        (0..2).for_each(|side| starts[side].push(ends[side] as u32));
    }
    let [earlier, later] = [0, 1].map(|side| Lists::from_parts(take(&mut starts[side]), take(&mut items[side])));
    if hashes[0] == hashes[1] {
        return [earlier, later];
    }
    let (mirrored, mut merged, mut marks) = (earlier.transposed(), Lists::default(), vec![NONE; order.len()]);
    for own in 0..order.len() {
        later[own].iter().for_each(|&other| marks[other as usize] = own as u32);
        merged.items.extend_from_slice(&later[own]);
        merged.push(mirrored[own].iter().copied().filter(|&other| marks[other as usize] != own as u32));
    }
    [merged.transposed(), merged]
}
