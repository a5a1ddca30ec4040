//! Nested dissection of any block, on the graph of its unknowns (George and Liu's automatic nested dissection).
//!
//! A separator is the part of one breadth-first level that touches the next. Each field of a mesh reaches that level
//! at a slightly different place, so the separator is then thinned, which saves up to three quarters of the work.

use super::{
    symbolic::neighbours,
    thinning::{OUTSIDE, SEPARATOR, Thinning},
};
use crate::linalg::sparse::{Lists, Rows};
use std::ops::Range;

/// Parts of at most this many unknowns are not cut.
const LEAF: usize = 48;

/// A part of this many unknowns is searched a second time, from the far end of the first search.
const LARGE: usize = 1000;

/// Thinning ends after this many passes, or after one that takes less than this part off the separator.
const MOST_PASSES: u8 = 4;
const LEAST_GAIN: f64 = 0.05;

/// An order in which each separator follows the parts that it separates. Within either, the `is_late` come last.
pub(super) fn order(matrix: &Rows, is_late: &[bool]) -> Vec<u32> {
    let size = matrix.len();
    let names = breadth_first(matrix);
    let graph = &symmetric_graph(matrix, &names);
    let mut search = Search {
        graph,
        stamps: vec![0; size],
        stamp: 0,
        queue: vec![0; size],
        touches: vec![false; size],
        thinning: Thinning::new(graph),
    };
    let mut order: Vec<u32> = (0..size as u32).collect();
    let mut pending = Vec::new();
    pending.push(0..size);
    while let Some(range) = pending.pop() {
        let part = &mut order[range.clone()];
        let ends = if part.len() <= LEAF { Vec::new() } else { search.cut(part) };
        // What is left is a separator or a leaf. Short rows make the least fill.
        let rest = &mut part[ends.last().copied().unwrap_or(0)..];
        rest.sort_unstable_by_key(|&unknown| {
            (is_late[names[unknown as usize] as usize], graph[unknown as usize].len())
        });
        let starts = [0].into_iter().chain(ends.iter().copied());
        pending.extend(starts.zip(&ends).map(|(start, end)| range.start + start..range.start + end));
    }
    order.into_iter().map(|unknown| names[unknown as usize]).collect()
}

/// The unknowns in an order that keeps neighbours near each other in memory, whichever way the host numbers its fields.
fn breadth_first(matrix: &Rows) -> Vec<u32> {
    let (mut queue, mut is_seen, mut next) = (Vec::with_capacity(matrix.len()), vec![false; matrix.len()], 0);
    for source in 0..matrix.len() as u32 {
        let mut found = &[source][..];
        loop {
            queue.extend(found.iter().filter(|&&other| !std::mem::replace(&mut is_seen[other as usize], true)));
            let Some(&unknown) = queue.get(next) else { break };
            (found, next) = (matrix.row(unknown as usize).0, next + 1);
        }
    }
    queue
}

/// Each unknown's neighbours, by their places in `names`. Inertia can cancel an entry and leave its mirror image.
fn symmetric_graph(matrix: &Rows, names: &[u32]) -> Lists {
    let ([earlier, later], mut graph) = (neighbours(matrix, names), Lists::default());
    graph.items.reserve_exact(earlier.items.len() + later.items.len());
    earlier.iter().zip(later.iter()).for_each(|(earlier, later)| graph.push(earlier.iter().chain(later).copied()));
    graph
}

struct Search<'a> {
    graph: &'a Lists,
    /// Unknowns that a sweep may still enter carry one stamp, and those of its levels the stamps after it.
    stamps: Vec<u32>,
    stamp: u32,
    queue: Vec<u32>,
    /// For each place in the queue, whether its unknown has a neighbour in the next level.
    touches: Vec<bool>,
    thinning: Thinning<'a>,
}

/// What a cut costs, given the sizes of its two sides and its separator.
fn cost([near, far, separator]: [usize; 3]) -> f64 {
    if near == 0 || far == 0 { f64::INFINITY } else { separator as f64 / (near as f64 * far as f64) }
}

impl Search<'_> {
    /// Reorders `part` into pieces that do not couple, then their separator. Returns the ends of the pieces.
    fn cut(&mut self, part: &mut [u32]) -> Vec<usize> {
        let size = part.len();
        let (mut least, mut ends, mut source) = (f64::INFINITY, Vec::new(), part[size - 1]);
        for _ in 0..1 + usize::from(size >= LARGE) {
            self.stamp += 1;
            let open = self.stamp;
            part.iter().for_each(|&unknown| self.stamps[unknown as usize] = open);
            let (cost, level, reached) = self.sweep(source, 0..size, open);
            if reached < size {
                return self.split_pieces(part, reached, open);
            }
            source = self.queue[size - 1];
            if cost < least {
                let (queue, touches) = (&self.queue, &self.touches);
                let of_level = |wanted: bool| level.clone().filter(move |&place| touches[place] == wanted);
                let places = (0..level.start).chain(of_level(false)).chain(level.end..size).chain(of_level(true));
                part.iter_mut().zip(places).for_each(|(unknown, place)| *unknown = queue[place]);
                let near = level.start + of_level(false).count();
                (least, ends) = (cost, vec![near, near + size - level.end]);
            }
        }
        if let [near, both] = ends[..] {
            return self.thin(part, [near, both - near, size - both]);
        }
        ends
    }

    /// Thins the separator of a `part` that is cut into two sides and a separator of these `sizes`.
    fn thin(&mut self, part: &mut [u32], mut sizes: [usize; 3]) -> Vec<usize> {
        let Self { thinning, queue, .. } = self;
        let sides = (0..=SEPARATOR).flat_map(|side| std::iter::repeat_n(side, sizes[usize::from(side)]));
        part.iter().zip(sides).for_each(|(&unknown, side)| thinning.sides[unknown as usize] = side);
        let mut separator = part[sizes[0] + sizes[1]..].to_vec();
        for pass in 0..MOST_PASSES {
            let before = sizes[2];
            thinning.pass(&mut separator, 1 - pass % 2, &mut sizes, cost);
            if pass > 0 && sizes[2] as f64 > (1.0 - LEAST_GAIN) * before as f64 {
                break;
            }
        }
        let mut next = [0, sizes[0], sizes[0] + sizes[1]];
        queue[..part.len()].copy_from_slice(part);
        for &unknown in &queue[..part.len()] {
            let place = &mut next[usize::from(std::mem::replace(&mut thinning.sides[unknown as usize], OUTSIDE))];
            part[*place] = unknown;
            *place += 1;
        }
        next[..2].to_vec()
    }

    /// Fills the `places` of the queue from `source`, breadth first, as far as it reaches. Returns the cost and
    /// the places of the level with the smallest separator for its balance, and the place where the search ended.
    fn sweep(&mut self, source: u32, places: Range<usize>, open: u32) -> (f64, Range<usize>, usize) {
        let Self { graph, stamps, stamp, queue, touches, .. } = self;
        *stamp += 1;
        (stamps[source as usize], queue[places.start]) = (*stamp, source);
        let mut level = places.start..places.start + 1;
        let mut best = (f64::INFINITY, level.clone());
        while !level.is_empty() {
            *stamp += 1;
            let (mut reached, mut separator, next) = (level.end, 0, *stamp);
            for place in level.clone() {
                let mut is_touching = false;
                for &other in &graph[queue[place] as usize] {
                    let stamp = &mut stamps[other as usize];
                    if *stamp == open {
                        (*stamp, queue[reached]) = (next, other);
                        reached += 1;
                    }
                    is_touching |= *stamp == next;
                }
                touches[place] = is_touching;
                separator += usize::from(is_touching);
            }
            let cost = cost([level.end - separator, places.end - level.end, separator]);
            if reached > level.end && cost < best.0 {
                best = (cost, level.clone());
            }
            level = level.end..reached;
        }
        (best.0, best.1, level.end)
    }

    /// After a sweep that fell short: orders `part` by connected piece, and returns the pieces' ends.
    fn split_pieces(&mut self, part: &mut [u32], mut reached: usize, open: u32) -> Vec<usize> {
        let mut ends = vec![reached];
        for &unknown in part.iter() {
            if self.stamps[unknown as usize] == open {
                (.., reached) = self.sweep(unknown, reached..part.len(), open);
                ends.push(reached);
            }
        }
        part.copy_from_slice(&self.queue[..part.len()]);
        ends
    }
}
