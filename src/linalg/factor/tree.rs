//! The assembly tree: which columns of a factor are eliminated together, and which rows lie below them.
//!
//! Columns and rows are positions in an elimination order. `later` lists the later ones that each couples to.

use crate::linalg::sparse::{DisjointSets, Lists, NONE};

/// What a supernode costs for each of its rows, and for being there at all, in stored values.
const ROW_COST: i64 = 2;
const SUPERNODE_COST: i64 = 32;

/// The supernodes, in postorder.
pub(super) struct Tree {
    /// Each one's columns, ascending.
    pub columns: Lists,
    /// The rows below each block that it was made from, in no order; and the last block of each supernode.
    below: Lists,
    tops: Vec<u32>,
}

impl Tree {
    /// From `blocks` of columns that will stay together. A column couples to no earlier block than its own.
    pub fn new(later: &Lists, blocks: &Lists) -> Self {
        let mut block_of = vec![0; later.len()];
        blocks
            .iter()
            .zip(0..)
            .for_each(|(columns, block)| columns.iter().for_each(|&at| block_of[at as usize] = block));
        let (parent, below) = rows_below(later, blocks, &block_of);
        let lengths = |lists: &Lists| lists.iter().map(|list| list.len() as i32).collect::<Vec<i32>>();
        let postorder = postorder(&parent);
        let top = amalgamate(&parent, &postorder, lengths(blocks), &lengths(&below));
        let (tops, columns) = grouped(&postorder, &top, block_of.into_iter());
        Self { columns, below, tops }
    }

    /// The rows below a supernode, in no order.
    pub fn rows(&self, supernode: usize) -> &[u32] {
        &self.below[self.tops[supernode] as usize]
    }
}

/// Blocks for any order, from its elimination tree.
pub(super) fn find_blocks(earlier: &Lists, later: &Lists) -> Lists {
    let parent = elimination_tree(earlier);
    let postorder = postorder(&parent);
    let below: Vec<i32> = column_counts(later, &parent, &postorder).into_iter().map(|count| count - 1).collect();
    let top = amalgamate(&parent, &postorder, vec![1; parent.len()], &below);
    grouped(&postorder, &top, 0..parent.len() as u32).1
}

/// The nodes of a tree that are their own `top`, in postorder, and the columns of each. `nodes` has each column's node.
fn grouped(postorder: &[u32], top: &[u32], nodes: impl Iterator<Item = u32> + Clone) -> (Vec<u32>, Lists) {
    let tops: Vec<u32> = postorder.iter().copied().filter(|&node| top[node as usize] == node).collect();
    let mut numbers = vec![0; top.len()];
    tops.iter().zip(0..).for_each(|(&node, number)| numbers[node as usize] = number);
    let columns = Lists::grouped(tops.len(), nodes.map(|node| numbers[top[node as usize] as usize]).zip(0..));
    (tops, columns)
}

/// Each block's parent, and the rows below it: those of its columns and of its children that lie in later blocks.
fn rows_below(later: &Lists, blocks: &Lists, block_of: &[u32]) -> (Vec<u32>, Lists) {
    let [mut parent, mut last_child, mut earlier_sibling] = [(); 3].map(|()| vec![NONE; blocks.len()]);
    let (mut below, mut marks, mut rows) = (Lists::default(), vec![NONE; later.len()], vec![0; later.len() + 1]);
    for (columns, block) in blocks.iter().zip(0..) {
        columns.iter().for_each(|&column| marks[column as usize] = block);
        let mut count = 0;
        // Without a branch, which would be mispredicted half of the time.
        let mut add = |&row: &u32| {
            rows[count] = row;
            count += usize::from(std::mem::replace(&mut marks[row as usize], block) != block);
        };
        let mut child = last_child[block as usize];
        while child != NONE {
            below[child as usize].iter().for_each(&mut add);
            child = earlier_sibling[child as usize];
        }
        columns.iter().for_each(|&column| later[column as usize].iter().for_each(&mut add));
        below.push(rows[..count].iter().copied());
        if let Some(up) = rows[..count].iter().map(|&row| block_of[row as usize]).min() {
            parent[block as usize] = up;
            earlier_sibling[block as usize] = std::mem::replace(&mut last_child[up as usize], block);
        }
    }
    (parent, below)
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

/// Each node's supernode, named by its top node, given how many `pivots` each has and how many rows `below` them.
/// A child joins its parent when the zeros that this stores cost less than the child's own row indices and overhead:
/// the relaxed supernodes of Ashcraft and Grimes (1989).
fn amalgamate(parent: &[u32], postorder: &[u32], mut pivots: Vec<i32>, below: &[i32]) -> Vec<u32> {
    let mut top: Vec<u32> = (0..parent.len() as u32).collect();
    let mut open: Vec<u32> = Vec::new();
    for &node in postorder {
        let first_child = open.iter().rposition(|&other| parent[other as usize] != node).map_or(0, |last| last + 1);
        open[first_child..].sort_unstable_by_key(|&child| (-below[child as usize], child));
        for child in open.drain(first_child..).map(|child| child as usize) {
            let (rows, front) = (below[child], pivots[node as usize] + below[node as usize]);
            if i64::from(pivots[child]) * i64::from(front - rows) <= ROW_COST * i64::from(rows) + SUPERNODE_COST {
                pivots[node as usize] += pivots[child];
                top[child] = node;
            }
        }
        open.push(node);
    }
    for node in (0..top.len()).rev() {
        top[node] = top[top[node] as usize];
    }
    top
}
