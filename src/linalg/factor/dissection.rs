//! Nested dissection (George 1973) of a block of a staggered (MAC) grid, on the graph of its cells.
//!
//! The faces between two breadth-first levels of cells separate the velocities. On a Cartesian grid those cuts run
//! diagonally, where they hold 1.7 velocities per unit area against 3 in a cut along an axis.

use super::{faces::Faces, symbolic::Order};
use crate::linalg::{
    simd::LANES,
    sparse::{DisjointSets, Lists, NONE, Rows},
};

/// Parts of at most this many cells are not cut, in 3D and in 2D.
const LEAF_CELLS: usize = 3;
const FLAT_LEAF_CELLS: usize = 10;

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
    let (nodes, leaf_of) = Dissection::new(&faces.neighbours()).run();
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
        for &column in matrix.row(velocity as usize).0 {
            let (mine, theirs) = (node_of[velocity as usize], node_of[column as usize]);
            let (own, other) = (nodes[mine as usize], nodes[theirs as usize]);
            if own.end.min(other.end) <= own.start.max(other.start) && !is_dropped(velocity as usize, column as usize) {
                node_of[if own.start < other.start { velocity } else { column } as usize] = covering(mine, theirs);
            }
        }
    }

    // Nodes are numbered from the root down, so the reverse puts each separator after what it separates.
    let last = nodes.len() as u32 - 1;
    let by_node = velocities.iter().zip(0..).map(|(&velocity, face)| (last - node_of[velocity as usize], face));
    let by_node: Lists = Lists::grouped(nodes.len(), by_node);

    // After de Niet and Wubs (2009): a face that joins two sets of cells gives one set's last pressure its pivot.
    let mut sets = DisjointSets::new(pressures.len() + 1);
    let (mut order, mut starts) = (Vec::with_capacity(matrix.len()), vec![0]);
    // A long separator may be in several pieces, so its faces are not all made one block.
    for block in by_node.iter().flat_map(|faces| faces.chunks(LANES)) {
        for &face in block {
            order.push(velocities[face as usize]);
            let [a, b] = faces[face as usize].map(|cell| sets.root(cell));
            if a != b {
                order.push(pressures[a.min(b) as usize]);
                sets.attach(a.min(b), a.max(b));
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

/// The best cut of one sweep: it leaves the first `cells` on one side.
#[derive(Clone, Copy)]
struct Cut {
    cost: f64,
    cells: usize,
}

struct Dissection<'a> {
    neighbours: &'a Lists,
    /// Cells that the sweep may still enter carry `stamp`; those of its levels, the stamps after it.
    stamps: Vec<u32>,
    stamp: u32,
    is_flat: bool,
    queue: Vec<u32>,
}

impl<'a> Dissection<'a> {
    fn new(neighbours: &'a Lists) -> Self {
        let is_flat = neighbours.iter().all(|cells| cells.len() <= 4);
        Self { neighbours, is_flat, stamps: vec![0; neighbours.len()], stamp: 0, queue: vec![0; neighbours.len() + 1] }
    }

    /// The tree of parts, and each cell's leaf.
    fn run(mut self) -> (Vec<Node>, Vec<u32>) {
        let mut cells: Vec<u32> = (0..self.neighbours.len() as u32).collect();
        let mut leaf_of = vec![0; cells.len()];
        let mut nodes = Vec::with_capacity(cells.len());
        let mut pending = vec![Node { start: 0, end: cells.len() as u32, parent: NONE }];
        while let Some(node) = pending.pop() {
            let (id, part) = (nodes.len() as u32, &mut cells[node.start as usize..node.end as usize]);
            nodes.push(node);
            if part.len() <= if self.is_flat { FLAT_LEAF_CELLS } else { LEAF_CELLS } {
                part.iter().for_each(|&cell| leaf_of[cell as usize] = id);
                continue;
            }
            let middle = node.start + self.bisect(part) as u32;
            pending.push(Node { start: node.start, end: middle, parent: id });
            pending.push(Node { start: middle, end: node.end, parent: id });
        }
        (nodes, leaf_of)
    }

    /// Reorders `part` so that its best cut falls at the returned position.
    fn bisect(&mut self, part: &mut [u32]) -> usize {
        let size = part.len();
        // The few large cuts decide the work, so they get the most tries. In 2D there is little work to save.
        let sweeps = match (size, self.is_flat) {
            (..16, _) | (..2048, true) => 1,
            (..128, _) | (_, true) => 2,
            (..1024, _) => 4,
            _ => 8,
        };
        let mut best = Cut { cost: f64::INFINITY, cells: size / 2 };
        let mut source = part[size - 1];
        for sweep in 0..sweeps {
            let (cut, reached) = self.sweep(part, source);
            if reached < size {
                return self.split_pieces(part, reached);
            }
            // The far end gives the next source; every other time a cell of the cut does, for a new direction.
            source = self.queue[if sweep % 2 == 0 { size - 1 } else { cut.cells - 1 }];
            if cut.cost < best.cost {
                best = cut;
                part.copy_from_slice(&self.queue[..size]);
            }
        }
        best.cells
    }

    /// Lists `part` from `source` in breadth-first order, and returns its best cut and the number of cells reached.
    fn sweep(&mut self, part: &[u32], source: u32) -> (Cut, usize) {
        self.stamp += 1;
        let open = self.stamp;
        part.iter().for_each(|&cell| self.stamps[cell as usize] = open);
        self.stamp += 1;
        self.stamps[source as usize] = self.stamp;
        self.queue[0] = source;
        let mut best = Cut { cost: f64::INFINITY, cells: 1 };
        let (mut start, mut end) = (0, 1);
        while start < end {
            let (reached, faces) = self.advance(start, end, open);
            let balance = end as f64 * (part.len() - end) as f64;
            let cost = (faces as f64).powi(2) / balance.powi(3);
            if reached > end && cost < best.cost {
                best = Cut { cost, cells: end };
            }
            (start, end) = (end, reached);
        }
        (best, end)
    }

    /// Queues the level after `start..end`, and returns the queue's new length and the faces between the two.
    fn advance(&mut self, start: usize, end: usize, open: u32) -> (usize, usize) {
        self.stamp += 1;
        let (mut reached, mut faces, level) = (end, 0, self.stamp);
        for index in start..end {
            for &next in &self.neighbours[self.queue[index] as usize] {
                // Without branches, since these would be mispredicted half of the time.
                let stamp = &mut self.stamps[next as usize];
                let is_new = *stamp == open;
                *stamp = if is_new { level } else { *stamp };
                faces += usize::from(*stamp == level);
                self.queue[reached] = next;
                reached += usize::from(is_new);
            }
        }
        (reached, faces)
    }

    /// After a sweep that fell short: orders `part` by connected piece, and cuts between pieces near the middle.
    fn split_pieces(&mut self, part: &mut [u32], mut reached: usize) -> usize {
        let open = part.iter().map(|&cell| self.stamps[cell as usize]).min().unwrap_or(0);
        let mut cut = reached;
        for &cell in part.iter() {
            if self.stamps[cell as usize] != open {
                continue;
            }
            if reached <= part.len() / 2 {
                cut = reached;
            }
            self.stamps[cell as usize] = self.stamp;
            self.queue[reached] = cell;
            let mut start = reached;
            reached += 1;
            while start < reached {
                (start, reached) = (reached, self.advance(start, reached, open).0);
            }
        }
        part.copy_from_slice(&self.queue[..part.len()]);
        cut
    }
}
