//! Cuts the cells of a 2D grid along its diagonals, if they are numbered line by line.
//!
//! The numbers then give each cell's place. That takes half the time of a search for each cut, and the cuts are straight,
//! which leaves less fill.

use crate::linalg::sparse::Lists;
use std::hint::select_unpredictable;

const UNPLACED: [i32; 2] = [i32::MIN; 2];

/// The steps from one connected piece to the next, which leave two empty diagonals.
const GAP: i32 = 3;

pub(super) struct Lattice {
    /// The two diagonals through each cell: x + y and x − y, up to a shift.
    diagonals: Vec<[i32; 2]>,
    /// How many of a part's cells lie on each of some parallel diagonals.
    counts: Vec<u32>,
    spare: Vec<u32>,
}

/// It leaves so many `cells` on one side: those up to the diagonal `last`, which runs one of the two ways.
struct Cut {
    cost: f32,
    way: usize,
    last: i32,
    cells: usize,
}

impl Lattice {
    /// `None` unless the cells fit a square lattice in which consecutive `neighbours` lie along x, and others along y.
    pub fn new(neighbours: &Lists) -> Option<Self> {
        let (mut diagonals, mut piece, mut free) = (vec![UNPLACED; neighbours.len()], Vec::new(), 0);
        for start in 0..neighbours.len() {
            if diagonals[start] != UNPLACED {
                continue;
            }
            place_piece(start, neighbours, &mut diagonals, &mut piece)?;
            // Pieces lie side by side, with a gap for a cut to find.
            let shift = free - piece.iter().fold(0, |low, &cell| low.min(diagonals[cell][0]));
            for cell in piece.drain(..) {
                diagonals[cell][0] += shift;
                free = free.max(diagonals[cell][0] + GAP);
            }
        }
        Some(Self { diagonals, counts: Vec::new(), spare: vec![0; neighbours.len()] })
    }

    /// Reorders `part` so that its best cut falls at the returned position.
    pub fn bisect(&mut self, part: &mut [u32]) -> usize {
        let [first, second] = [0, 1].map(|way| self.best_cut(part, way));
        let Cut { way, last, cells, .. } = if second.cost < first.cost { second } else { first };
        let (sorted, mut ends) = (&mut self.spare[..part.len()], [0, cells]);
        // A path that winds back over itself may give several cells one place.
        if cells == 0 {
            return part.len() / 2;
        }
        for &cell in &*part {
            let is_near = self.diagonals[cell as usize][way] <= last;
            sorted[select_unpredictable(is_near, ends[0], ends[1])] = cell;
            ends = [ends[0] + usize::from(is_near), ends[1] + usize::from(!is_near)];
        }
        part.copy_from_slice(sorted);
        cells
    }

    /// The cut along one `way` that is shortest for its balance.
    fn best_cut(&mut self, part: &[u32], way: usize) -> Cut {
        let diagonals = part.iter().map(|&cell| self.diagonals[cell as usize][way]);
        let (low, high) = diagonals.clone().fold((i32::MAX, i32::MIN), |(low, high), at| (low.min(at), high.max(at)));
        self.counts.clear();
        self.counts.resize((high - low) as usize + 1, 0);
        let counts = &mut self.counts[..];
        diagonals.for_each(|at| counts[(at - low) as usize] += 1);
        let (mut best, mut cells) = (Cut { cost: f32::INFINITY, way, last: low, cells: 0 }, 0);
        for ((before, after), last) in counts.iter().zip(&counts[1..]).zip(low..) {
            cells += before;
            // The one keeps a gap between pieces from being taken with no regard to balance.
            let cost = (before + after + 1) as f32 / (cells as f32 * (part.len() as u32 - cells) as f32);
            if cost < best.cost {
                best = Cut { cost, way, last, cells: cells as usize };
            }
        }
        best
    }
}

/// Places the cells that are connected to `start` around it, and lists them in `piece`. `None` if they do not fit.
fn place_piece(start: usize, neighbours: &Lists, diagonals: &mut [[i32; 2]], piece: &mut Vec<usize>) -> Option<()> {
    diagonals[start] = [0; 2];
    piece.push(start);
    let mut next = 0;
    while let Some(&cell) = piece.get(next) {
        let [sum, difference] = diagonals[cell];
        for other in neighbours[cell].iter().map(|&other| other as usize) {
            let step = if other > cell { 1 } else { -1 };
            let place = [sum + step, difference + if other.abs_diff(cell) == 1 { step } else { -step }];
            if diagonals[other] == UNPLACED {
                diagonals[other] = place;
                piece.push(other);
            } else if diagonals[other] != place {
                return None;
            }
        }
        next += 1;
    }
    Some(())
}
