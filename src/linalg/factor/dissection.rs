//! Nested dissection (George 1973) of a block of a staggered (MAC) grid, on the graph of its cells.
//!
//! The faces between two diagonal layers of cells separate the velocities. In 3D such a cut holds 1.7 velocities per unit
//! area, against 3 in a cut along an axis.

use super::{faces::Faces, lattice::Lattice, levels::Levels, symbolic::Order};
use crate::linalg::{
    simd::LANES,
    sparse::{DisjointSets, Lists, NONE, Rows},
};

/// Parts of at most this many cells are not cut, in 3D and in 2D.
const LEAF_CELLS: usize = 3;
const FLAT_LEAF_CELLS: usize = 12;

/// A part of the cells, as a range of their final order.
#[derive(Clone, Copy)]
struct Node {
    start: u32,
    end: u32,
    parent: u32,
}

impl Node {
    fn contains(self, other: Self) -> bool {
        self.start <= other.start && other.end <= self.end
    }
}

/// An elimination order that needs no pivoting, for a `matrix` whose velocities are staggered `faces`.
pub(super) fn order(matrix: &Rows, faces: &Faces, mut is_dropped: impl FnMut(usize, usize) -> bool) -> Order {
    let (nodes, leaf_of) = dissect(&faces.neighbours());
    let Faces { pressures, velocities, cells: faces, .. } = faces;

    let covering = |mut node: u32, other: u32| {
        while !nodes[node as usize].contains(nodes[other as usize]) {
            node = nodes[node as usize].parent;
        }
        node
    };
    // A pressure stays in the root, so that it is apart from nothing.
    let mut node_of = vec![0; matrix.len()];
    for (&velocity, &[a, b]) in velocities.iter().zip(faces) {
        node_of[velocity as usize] = match (leaf_of.get(a as usize), leaf_of.get(b as usize)) {
            (Some(&a), Some(&b)) => covering(a, b),
            (Some(&leaf), None) => leaf,
            _ => 0,
        };
    }
    // Boundary faces and wide stencils can couple across a cut. One end then joins the separator.
    for &velocity in velocities {
        let mut own = nodes[node_of[velocity as usize] as usize];
        for &column in matrix.row(velocity as usize).0 {
            let other = nodes[node_of[column as usize] as usize];
            if (own.end <= other.start || other.end <= own.start) && !is_dropped(velocity as usize, column as usize) {
                let separator = covering(node_of[velocity as usize], node_of[column as usize]);
                node_of[if own.start < other.start { velocity } else { column } as usize] = separator;
                own = nodes[node_of[velocity as usize] as usize];
            }
        }
    }

    // Nodes are numbered from the root down, so the reverse puts each separator after what it separates.
    let last = nodes.len() as u32 - 1;
    let by_node = velocities.iter().zip(0..).map(|(&velocity, face)| (last - node_of[velocity as usize], face));
    let by_node: Lists = Lists::grouped(nodes.len(), by_node);

    // After de Niet and Wubs (2009): a face that joins two sets of cells gives one set's last pressure its pivot.
    let mut sets = DisjointSets::new(pressures.len() + 1);
    // Until then that cell drains its set. The larger set's stays, since one at an edge, perhaps in a crevice, would
    // make the factor's entries grow. The outside has no pressure, so it always stays.
    let mut sizes: Vec<usize> = pressures.iter().map(|_| 1).chain([pressures.len() + 1]).collect();
    let (mut order, mut starts) = (Vec::with_capacity(matrix.len()), vec![0]);
    // A long separator may be in several pieces, so its faces are not all made one block.
    for block in by_node.iter().flat_map(|faces| faces.chunks(LANES)) {
        for &face in block {
            order.push(velocities[face as usize]);
            let [a, b] = faces[face as usize].map(|cell| sets.root(cell));
            if a != b {
                let [leaving, staying] = if sizes[a as usize] < sizes[b as usize] { [a, b] } else { [b, a] };
                order.push(pressures[leaving as usize]);
                sets.attach(leaving, staying);
                sizes[staying as usize] += sizes[leaving as usize];
            }
        }
        starts.push(order.len() as u32);
    }
    for cell in (0..pressures.len() as u32).filter(|&cell| sets.root(cell) == cell) {
        order.push(pressures[cell as usize]);
        starts.push(order.len() as u32);
    }
    Order { unknowns: order, block_starts: Some(starts) }
}

/// The tree of parts of some cells, and each cell's leaf.
fn dissect(neighbours: &Lists) -> (Vec<Node>, Vec<u32>) {
    let is_flat = neighbours.iter().all(|cells| cells.len() <= 4);
    let largest_leaf = if is_flat { FLAT_LEAF_CELLS } else { LEAF_CELLS };
    if let Some(mut lattice) = is_flat.then(|| Lattice::new(neighbours)).flatten() {
        return parts(neighbours.len(), largest_leaf, |part| lattice.bisect(part));
    }
    let mut levels = Levels::new(neighbours, is_flat);
    parts(neighbours.len(), largest_leaf, |part| levels.bisect(part))
}

/// The same for `count` cells. `bisect` reorders a part, and tells where to cut it.
fn parts(count: usize, largest_leaf: usize, mut bisect: impl FnMut(&mut [u32]) -> usize) -> (Vec<Node>, Vec<u32>) {
    let (mut cells, mut leaf_of): (Vec<u32>, _) = ((0..count as u32).collect(), vec![0; count]);
    let (mut nodes, mut pending) = (Vec::new(), vec![Node { start: 0, end: count as u32, parent: NONE }]);
    while let Some(node) = pending.pop() {
        let (id, part) = (nodes.len() as u32, &mut cells[node.start as usize..node.end as usize]);
        nodes.push(node);
        if part.len() <= largest_leaf {
            part.iter().for_each(|&cell| leaf_of[cell as usize] = id);
            continue;
        }
        let middle = node.start + bisect(part) as u32;
        pending.push(Node { start: node.start, end: middle, parent: id });
        pending.push(Node { start: middle, end: node.end, parent: id });
    }
    (nodes, leaf_of)
}
