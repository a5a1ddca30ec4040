//! Which pores carry flow.
//!
//! Each rank joins the runs of pore voxels in its block into pieces. Pieces are linked across the faces of blocks and
//! round periodic sides, and tell each other what they know of their cluster until there is no more news. A rank holds
//! only the links of its own pieces.

use super::{
    bits::PoreRun,
    pores::{Pores, PoresDraft},
};
use crate::{Result, parallel::Collective};
use std::{
    collections::{BTreeMap, BTreeSet},
    ops::Range,
};

/// The way that fluid takes through an image.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Route {
    /// From the first layer along `axis` to the last.
    Through { axis: usize, periodic_sides: bool },
    /// Round an image that repeats along every axis.
    Periodic,
}

impl Route {
    pub(super) fn wraps(self, along: usize) -> bool {
        match self {
            Self::Through { axis, periodic_sides } => periodic_sides && along != axis,
            Self::Periodic => true,
        }
    }
}

/// A piece's name on every rank: its rank above these bits, and its first run in them.
const RUN_BITS: u32 = 40;
/// A cluster's marks: the ends that it touches, and from bit `WINDS` on, the axes round which it meets itself.
const INLET: u8 = 1;
const OUTLET: u8 = 2;
const WINDS: usize = 2;

/// A piece of this rank, the name of one that it touches, and the copy of a periodic image in which that one lies.
type Link = [i64; 5];

impl Pores {
    /// The face-connected clusters that carry flow along `route`, and the axes along which they do. Collective.
    pub fn connected(&self, route: Route, ranks: &dyn Collective) -> Result<(Self, [bool; 3])> {
        let mut pieces = Pieces::find(self, route, ranks.rank());
        let links = pieces.links(route, ranks)?;
        pieces.spread_marks(&links, ranks)?;

        let (mut kept, mut open) = (PoresDraft::new(self.shape(), self.block().clone()), 0);
        for (run, &root) in self.runs(self.block()).zip(&pieces.roots) {
            let axes = match route {
                Route::Through { axis, .. } => {
                    u8::from(pieces.marks[root] & (INLET | OUTLET) == INLET | OUTLET) << axis
                }
                Route::Periodic => pieces.marks[root] >> WINDS,
            };
            if axes != 0 {
                kept.bits.fill(run);
                open |= axes;
            }
        }
        let open = ranks.gather(&[open])?.into_iter().fold(0, |all, axes| all | axes);
        Ok((kept.finish(ranks)?, [0, 1, 2].map(|axis| open >> axis & 1 == 1)))
    }
}

/// The runs of one block, row by row.
struct Pieces<'a> {
    pores: &'a Pores,
    /// The name of the first run.
    first_name: i64,
    row_starts: Vec<usize>,
    runs: Vec<[u32; 2]>,
    /// The first run of each run's piece, which has the piece's marks.
    roots: Vec<usize>,
    marks: Vec<u8>,
}

impl<'a> Pieces<'a> {
    fn find(pores: &'a Pores, route: Route, rank: usize) -> Self {
        let (block, mut all_runs) = (pores.block(), pores.runs(pores.block()).peekable());
        let (mut row_starts, mut runs, mut roots, mut marks) = (vec![0], Vec::new(), Vec::new(), Vec::<u8>::new());
        for (index, [y, z]) in block.rows().enumerate() {
            let first = runs.len();
            while let Some(PoreRun { x, .. }) = all_runs.next_if(|run| [run.y, run.z] == [y, z]) {
                roots.push(runs.len());
                runs.push([x.start as u32, x.end as u32]);
                marks.push(match route {
                    Route::Through { axis, .. } => {
                        let range = &[x, y..y + 1, z..z + 1][axis];
                        (INLET * u8::from(range.start == 0)) | (OUTLET * u8::from(range.end == pores.shape()[axis]))
                    }
                    Route::Periodic => 0,
                });
            }
            row_starts.push(runs.len());
            let above = index.checked_sub(1).filter(|_| y > block.0[1].start);
            for earlier in [above, index.checked_sub(block.0[1].len())].into_iter().flatten() {
                let start = row_starts[earlier];
                overlaps(&runs[start..row_starts[earlier + 1]], &runs[first..], |old, new| {
                    let (old, new) = (root(&mut roots, start + old), root(&mut roots, first + new));
                    roots[old.max(new)] = old.min(new);
                    marks[old.min(new)] |= marks[old.max(new)];
                });
            }
        }
        (0..roots.len()).for_each(|run| roots[run] = roots[roots[run]]);
        Self { pores, first_name: (rank as i64) << RUN_BITS, row_starts, runs, roots, marks }
    }

    /// The name of the piece that holds a pore voxel of the block.
    fn name_at(&self, [x, y, z]: [usize; 3]) -> i64 {
        let [_, ys, zs] = &self.pores.block().0;
        let row = y - ys.start + ys.len() * (z - zs.start);
        let runs = &self.runs[self.row_starts[row]..self.row_starts[row + 1]];
        self.first_name + self.roots[self.row_starts[row] + runs.partition_point(|run| run[1] as usize <= x)] as i64
    }

    /// The links of this rank's pieces. Each is found on the low face of a block, and is then told to both its ends.
    fn links(&self, route: Route, ranks: &dyn Collective) -> Result<BTreeSet<Link>> {
        let (pores, mut contacts) = (self.pores, Vec::new());
        for axis in 0..pores.dimensions() {
            let (mut face, side) = (pores.block().clone(), pores.shape()[axis]);
            let Range { start, end } = face.0[axis];
            face.0[axis].end = end.min(start + 1);
            for voxel in pores.voxels(&face).filter(|_| start > 0 || route.wraps(axis)) {
                let (mut behind, mut copy) = (voxel, [0; 3]);
                (behind[axis], copy[axis]) = ((start + side - 1) % side, i64::from(start == 0));
                if pores.is_pore(behind) {
                    let [x, y, z] = behind.map(|at| at as i64);
                    contacts.push((pores.owner(behind), [x, y, z, self.name_at(voxel), copy[0], copy[1], copy[2]]));
                }
            }
        }
        let link =
            |[x, y, z, other, i, j, k]: [i64; 7]| [self.name_at([x, y, z].map(|at| at as usize)), other, i, j, k];
        let mut links: BTreeSet<Link> = ranks.route(contacts)?.into_iter().map(link).collect();
        let reversed = links.iter().map(|&[own, other, i, j, k]| (rank_of(other), [other, own, -i, -j, -k]));
        links.extend(ranks.route(reversed)?);
        Ok(links)
    }

    /// Gives each piece the marks of its whole cluster.
    ///
    /// A piece also learns the lowest name in its cluster, and in which copy of the image it lies as seen from there.
    /// A periodic cluster carries flow along an axis if two paths disagree on that: touching both sides is not enough.
    fn spread_marks(&mut self, links: &BTreeSet<Link>, ranks: &dyn Collective) -> Result<()> {
        let mut origins: BTreeMap<i64, (i64, [i64; 3])> =
            links.iter().map(|link| (link[0], (link[0], [0; 3]))).collect();
        let mut changed: BTreeSet<i64> = origins.keys().copied().collect();
        while ranks.any(!changed.is_empty())? {
            let news = std::mem::take(&mut changed).into_iter().flat_map(|name| {
                let ((lowest, [x, y, z]), marks) = (origins[&name], self.marks[(name - self.first_name) as usize]);
                let links = links.range([name, 0, -1, -1, -1]..[name + 1, 0, -1, -1, -1]);
                links.map(move |&[_, other, i, j, k]| {
                    (rank_of(other), [other, lowest, marks.into(), x + i, y + j, z + k])
                })
            });
            for [name, lowest, heard, copy @ ..] in ranks.route(news)? {
                let (marks, origin) =
                    (&mut self.marks[(name - self.first_name) as usize], origins.entry(name).or_default());
                let before = (*marks, origin.0);
                *marks |= heard as u8;
                if lowest < origin.0 {
                    *origin = (lowest, copy);
                } else if lowest == origin.0 {
                    (0..3).for_each(|axis| *marks |= u8::from(origin.1[axis] != copy[axis]) << (WINDS + axis));
                }
                if (*marks, origin.0) != before {
                    changed.insert(name);
                }
            }
        }
        Ok(())
    }
}

fn rank_of(name: i64) -> usize {
    (name >> RUN_BITS) as usize
}

/// Visits each pair of runs, one from either row, that share a face.
fn overlaps(first: &[[u32; 2]], second: &[[u32; 2]], mut visit: impl FnMut(usize, usize)) {
    let (mut i, mut j) = (0, 0);
    while let (Some(a), Some(b)) = (first.get(i), second.get(j)) {
        if a[0] < b[1] && b[0] < a[1] {
            visit(i, j);
        }
        *if a[1] < b[1] { &mut i } else { &mut j } += 1;
    }
}

fn root(parents: &mut [usize], mut run: usize) -> usize {
    while parents[run] != run {
        parents[run] = parents[parents[run]];
        run = parents[run];
    }
    run
}
