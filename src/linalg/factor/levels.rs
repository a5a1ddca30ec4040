//! Cuts any graph of cells between two breadth-first levels. On a Cartesian grid those run diagonally.

use crate::linalg::sparse::Lists;

/// The best cut of one sweep: it leaves the first `cells` on one side.
#[derive(Clone, Copy)]
struct Cut {
    cost: f64,
    cells: usize,
}

pub(super) struct Levels<'a> {
    neighbours: &'a Lists,
    /// Cells that the sweep may still enter carry `stamp`; those of its levels, the stamps after it.
    stamps: Vec<u32>,
    stamp: u32,
    is_flat: bool,
    queue: Vec<u32>,
}

impl<'a> Levels<'a> {
    pub fn new(neighbours: &'a Lists, is_flat: bool) -> Self {
        Self { neighbours, is_flat, stamps: vec![0; neighbours.len()], stamp: 0, queue: vec![0; neighbours.len() + 1] }
    }

    /// Reorders `part` so that its best cut falls at the returned position.
    pub fn bisect(&mut self, part: &mut [u32]) -> usize {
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
