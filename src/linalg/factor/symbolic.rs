//! The pattern of a factor: its supernodes and their rows.

use crate::linalg::{
    simd::LANES,
    sparse::{DisjointSets, Lists, NONE, Rows, inverse},
};
use std::mem::take;

/// What a supernode costs for each of its rows, and for being there at all, in stored values.
const ROW_COST: i64 = 2;
const SUPERNODE_COST: i64 = 32;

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
    pub fn new(matrix: &Rows, order: &[u32]) -> (Self, Vec<u32>) {
        let [earlier, later] = neighbours(matrix, order);
        let parent = elimination_tree(&earlier);
        let postorder = postorder(&parent);
        let counts = column_counts(&later, &parent, &postorder);
        let top = amalgamate(&parent, &postorder, &counts);

        // A supernode goes where its top column is in the postorder, which keeps the tree in postorder.
        let rank = inverse(&postorder);
        let columns = (0..order.len() as u32).map(|column| (rank[top[column as usize] as usize], column));
        let members = Lists::grouped(order.len(), columns);
        let position = inverse(&members.items);

        let mut symbolic = Self { size: order.len(), ..Self::default() };
        let tops = (0..order.len()).filter(|&column| top[column] as usize == column);
        symbolic.rows.reserve_exact(tops.map(|column| counts[column] as usize - 1).sum());
        let mut children: Vec<std::ops::Range<usize>> = Vec::new();
        let (mut marks, mut rows, mut end) = (vec![0u32; order.len()], Vec::new(), 0);
        for columns in members.iter().filter(|columns| !columns.is_empty()) {
            end += columns.len() as u32;
            let mut add = |row: u32| {
                if row >= end && std::mem::replace(&mut marks[row as usize], end) != end {
                    rows.push(row);
                }
            };
            while let Some(child) = children.pop_if(|child| symbolic.rows[child.start] < end) {
                symbolic.rows[child].iter().for_each(|&row| add(row));
            }
            for &column in columns {
                later[column as usize].iter().for_each(|&row| add(position[row as usize]));
            }
            rows.sort_unstable();
            if !rows.is_empty() {
                children.push(symbolic.rows.len()..symbolic.rows.len() + rows.len());
            }
            symbolic.push(Supernode { pivots: columns.len() as u32, rows: rows.len() as u32 });
            symbolic.rows.append(&mut rows);
        }
        symbolic.supernodes.shrink_to_fit();
        (symbolic, members.items.iter().map(|&column| order[column as usize]).collect())
    }

    fn push(&mut self, supernode: Supernode) {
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

/// Each column's parent, which is the first row below its diagonal in the factor (Liu 1986).
fn elimination_tree(earlier: &Lists) -> Vec<u32> {
    let (mut parent, mut sets) = (vec![NONE; earlier.len()], DisjointSets::new(earlier.len()));
    for (columns, row) in earlier.iter().zip(0..) {
        for &column in columns {
            let root = sets.root(column);
            if root != row {
                parent[root as usize] = row;
                sets.attach(root, row);
            }
        }
    }
    parent
}

/// Lists a forest, in which parents have larger indices, so that each subtree is a run that ends in its root.
fn postorder(parent: &[u32]) -> Vec<u32> {
    let mut sizes = vec![1u32; parent.len()];
    for (node, &up) in parent.iter().enumerate().filter(|&(_, &up)| up != NONE) {
        sizes[up as usize] += sizes[node];
    }
    let (mut order, mut free_end, mut roots_end) = (vec![0; parent.len()], vec![0; parent.len()], parent.len() as u32);
    for (node, &up) in parent.iter().enumerate().rev() {
        let end = free_end.get_mut(up as usize).unwrap_or(&mut roots_end);
        let own = *end - 1;
        *end -= sizes[node];
        order[own as usize] = node as u32;
        free_end[node] = own;
    }
    order
}

/// The entries in each column of the factor, diagonal included, by the method of Gilbert, Ng and Peyton (1994): a row's
/// columns form a subtree, so it counts once at each of its entries and is taken back where their paths meet.
fn column_counts(later: &Lists, parent: &[u32], postorder: &[u32]) -> Vec<i32> {
    let mut counts = vec![0i32; parent.len()];
    let (mut previous, mut finished) = (vec![NONE; parent.len()], DisjointSets::new(parent.len()));
    for &column in postorder {
        for &row in later[column as usize].iter().chain([&column]) {
            counts[column as usize] += 1;
            match std::mem::replace(&mut previous[row as usize], column) {
                NONE => {}
                earlier => counts[finished.root(earlier) as usize] -= 1,
            }
        }
        if parent[column as usize] != NONE {
            counts[parent[column as usize] as usize] += counts[column as usize] - 1;
            finished.attach(column, parent[column as usize]);
        }
    }
    counts
}

/// Each column's supernode, named by its top column. A child joins its parent when the zeros that this stores cost
/// less than the child's own row indices and overhead: the relaxed supernodes of Ashcraft and Grimes (1989).
fn amalgamate(parent: &[u32], postorder: &[u32], counts: &[i32]) -> Vec<u32> {
    let mut pivots = vec![1i32; parent.len()];
    let mut top: Vec<u32> = (0..parent.len() as u32).collect();
    let mut open: Vec<u32> = Vec::new();
    for &column in postorder {
        let first_child = open.iter().rposition(|&other| parent[other as usize] != column).map_or(0, |last| last + 1);
        open[first_child..].sort_unstable_by_key(|&child| (-counts[child as usize], child));
        for child in open.drain(first_child..).map(|child| child as usize) {
            let (rows, front) = (counts[child] - 1, pivots[column as usize] + counts[column as usize] - 1);
            if i64::from(pivots[child]) * i64::from(front - rows) <= ROW_COST * i64::from(rows) + SUPERNODE_COST {
                pivots[column as usize] += pivots[child];
                top[child] = column;
            }
        }
        open.push(column);
    }
    for column in (0..top.len()).rev() {
        top[column] = top[top[column] as usize];
    }
    top
}
