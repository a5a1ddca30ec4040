//! Makes a separator thinner, by one-sided passes of Fiduccia and Mattheyses's method.
//!
//! An unknown may leave the separator for one side if its neighbours on the other side take its place. A pass makes the
//! cheapest such moves, even at a loss, and then goes back to the thinnest separator that it saw.

use crate::linalg::sparse::Lists;

/// Where an unknown lies. The two sides are 0 and 1.
pub(super) const SEPARATOR: u8 = 2;
pub(super) const OUTSIDE: u8 = 3;

/// Moves that bring in more unknowns than this count as equally dear.
const DEAREST: usize = 63;

pub(super) struct Thinning<'a> {
    graph: &'a Lists,
    /// Each unknown's side. It is `OUTSIDE` for all but the part that is being cut.
    pub sides: Vec<u8>,
    /// For an unknown of the separator, its neighbours on the side that is giving way.
    costs: Vec<u32>,
    /// The separator by cost. An unknown whose cost has fallen leaves a stale entry behind.
    buckets: Vec<Vec<u32>>,
    /// The unknowns that a pass has moved, and where from.
    moves: Vec<(u32, u8)>,
}

impl<'a> Thinning<'a> {
    pub fn new(graph: &'a Lists) -> Self {
        let (sides, costs) = (vec![OUTSIDE; graph.len()], vec![0; graph.len()]);
        Self { graph, sides, costs, buckets: vec![Vec::new(); DEAREST + 1], moves: Vec::new() }
    }

    /// Moves `separator` into the side `yielding`, where that lowers `cost`. `sizes` is by side, separator last.
    pub fn pass(
        &mut self,
        separator: &mut Vec<u32>,
        yielding: u8,
        sizes: &mut [usize; 3],
        cost: impl Fn([usize; 3]) -> f64,
    ) {
        let Self { graph, sides, costs, buckets, moves } = self;
        let around = |unknown: u32| &graph[unknown as usize];
        buckets.iter_mut().for_each(Vec::clear);
        moves.clear();
        for &unknown in separator.iter() {
            let count = around(unknown).iter().filter(|&&other| sides[other as usize] == yielding).count();
            costs[unknown as usize] = count as u32;
            buckets[count.min(DEAREST)].push(unknown);
        }
        let (mut now, mut least, mut kept, mut idle) = (*sizes, cost(*sizes), 0, 0);
        // A line of nodes must move as a whole before it can be thinner.
        let patience = separator.len() + separator.len() / 2;
        while let Some(unknown) = buckets.iter_mut().find_map(Vec::pop).filter(|_| idle <= patience) {
            if sides[unknown as usize] != SEPARATOR {
                continue;
            }
            sides[unknown as usize] = 1 - yielding;
            moves.push((unknown, SEPARATOR));
            let before = moves.len();
            for &pulled in around(unknown) {
                if sides[pulled as usize] != yielding {
                    continue;
                }
                let mut count = 0;
                for &other in around(pulled) {
                    let side = sides[other as usize];
                    count += usize::from(side == yielding);
                    if side == SEPARATOR {
                        costs[other as usize] = costs[other as usize].saturating_sub(1);
                        buckets[DEAREST.min(costs[other as usize] as usize)].push(other);
                    }
                }
                (sides[pulled as usize], costs[pulled as usize]) = (SEPARATOR, count as u32);
                buckets[count.min(DEAREST)].push(pulled);
                moves.push((pulled, yielding));
            }
            let pulled = moves.len() - before;
            now[usize::from(1 - yielding)] += 1;
            now[usize::from(yielding)] -= pulled;
            now[2] = now[2] + pulled - 1;
            idle += 1;
            if cost(now) < least {
                (*sizes, least, kept, idle) = (now, cost(now), moves.len(), 0);
            }
        }
        moves.drain(kept..).rev().for_each(|(unknown, side)| sides[unknown as usize] = side);
        separator.extend(moves.iter().filter(|&&(_, side)| side == yielding).map(|&(unknown, _)| unknown));
        separator.retain(|&unknown| sides[unknown as usize] == SEPARATOR);
    }
}
