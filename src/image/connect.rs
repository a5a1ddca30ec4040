//! Which pores carry flow.
//!
//! Each rank joins the runs of pore voxels in its slab into pieces. Pieces meet across slabs and periodic sides in a
//! small graph, which every rank resolves into clusters.

use super::Pores;
use crate::{Result, parallel::Collective};
use std::{
    collections::{BTreeSet, HashMap},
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
    fn wraps(self, along: usize) -> bool {
        match self {
            Self::Through { axis, periodic_sides } => periodic_sides && along != axis,
            Self::Periodic => true,
        }
    }
}

/// A piece's name on every rank: its rank, its first run, and the ends that it touches in the two lowest bits.
type Name = u64;
const BOTH_ENDS: u64 = 0b11;
/// Two pieces, and the axis round which the step from the first to the second wraps (or `NO_WRAP`).
type Link = [u64; 3];
const NO_WRAP: u64 = 3;

impl Pores {
    /// The face-connected clusters that carry flow along `route`, and the axes along which they do. Collective.
    pub fn connected(&self, route: Route, ranks: &dyn Collective) -> Result<(Self, [bool; 3])> {
        let pieces = Pieces::find(self, route, ranks);
        let mut links = pieces.links_round_sides(route);
        links.extend(pieces.links_to_next_slab(route, ranks)?);
        let links: Vec<Link> = links.into_iter().collect();
        let linked = open_axes(&ranks.gather(&links)?, route);

        let (mut kept, mut open) = (Self::blank(self.shape()), 0);
        for (index, row) in self.rows(pieces.slab.clone()).enumerate() {
            for (run, name) in pieces.row(index) {
                let axes = linked.get(name).copied().unwrap_or_else(|| axes_between_ends(*name, route));
                if axes != 0 {
                    kept.fill(row, run[0] as usize..run[1] as usize);
                    open |= axes;
                }
            }
        }
        let open = ranks.gather(&[open])?.into_iter().fold(0, |all, axes| all | axes);
        Ok((kept.shared(pieces.slab, ranks)?, [0, 1, 2].map(|axis| open >> axis & 1 == 1)))
    }
}

/// The runs of one slab, row by row, each with the name of its piece.
struct Pieces<'a> {
    pores: &'a Pores,
    slab: Range<usize>,
    row_starts: Vec<usize>,
    runs: Vec<[u32; 2]>,
    names: Vec<Name>,
}

impl<'a> Pieces<'a> {
    fn find(pores: &'a Pores, route: Route, ranks: &dyn Collective) -> Self {
        let slab = pores.slab(ranks);
        let (mut row_starts, mut runs, mut parents) = (vec![0], Vec::new(), Vec::new());
        let mut ends: Vec<u8> = Vec::new();
        for (index, [y, z]) in pores.rows(slab.clone()).enumerate() {
            let first = runs.len();
            for run in pores.runs([y, z]) {
                parents.push(runs.len());
                runs.push([run.start as u32, run.end as u32]);
                ends.push(match route {
                    Route::Through { axis, .. } => {
                        let extent = &[run, y..y + 1, z..z + 1][axis];
                        u8::from(extent.start == 0) | u8::from(extent.end == pores.shape()[axis]) << 1
                    }
                    Route::Periodic => 0,
                });
            }
            row_starts.push(runs.len());
            let above = index.checked_sub(1).filter(|_| y > 0);
            for earlier in [above, index.checked_sub(pores.rows_per_layer())].into_iter().flatten() {
                let start = row_starts[earlier];
                overlaps(&runs[start..row_starts[earlier + 1]], &runs[first..], |old, new| {
                    let (old, new) = (root(&mut parents, start + old), root(&mut parents, first + new));
                    parents[old.max(new)] = old.min(new);
                    ends[old.min(new)] |= ends[old.max(new)];
                });
            }
        }
        let name = |run| {
            let root = root(&mut parents, run);
            (ranks.rank() as u64) << 42 | (root as u64) << 2 | u64::from(ends[root])
        };
        Self { pores, slab, row_starts, names: (0..runs.len()).map(name).collect(), runs }
    }

    fn span(&self, row: usize) -> Range<usize> {
        self.row_starts[row]..self.row_starts[row + 1]
    }

    fn row(&self, row: usize) -> impl Iterator<Item = (&[u32; 2], &Name)> {
        self.runs[self.span(row)].iter().zip(&self.names[self.span(row)])
    }

    /// The links round the periodic axes that lie within a layer.
    fn links_round_sides(&self, route: Route) -> BTreeSet<Link> {
        let [nx, ny, _] = self.pores.shape();
        let mut links = BTreeSet::new();
        for row in 0..self.row_starts.len() - 1 {
            let here = self.span(row);
            let (runs, names) = (&self.runs[here.clone()], &self.names[here]);
            if let (true, Some([0, _]), Some(&[_, end])) = (route.wraps(0), runs.first(), runs.last())
                && end as usize == nx
            {
                links.insert([names[names.len() - 1], names[0], 0]);
            }
            if route.wraps(1) && self.pores.dimensions() == 3 && row % ny == ny - 1 {
                let top = self.span(row + 1 - ny);
                overlaps(runs, &self.runs[top.clone()], |last, first| {
                    links.insert([names[last], self.names[top.start + first], 1]);
                });
            }
        }
        links
    }

    /// The links from the slab's last layer to the layer after it, whose owner sends its runs' names.
    fn links_to_next_slab(&self, route: Route, ranks: &dyn Collective) -> Result<BTreeSet<Link>> {
        let (axis, per_layer) = (self.pores.slab_axis(), self.pores.rows_per_layer());
        let layers = self.pores.shape()[axis];
        let first_layer = &self.names[..self.row_starts.get(per_layer).copied().unwrap_or(0)];
        let next_names = self.pores.pass_back(first_layer, ranks)?;
        let (mut links, is_last) = (BTreeSet::new(), self.slab.end == layers);
        if self.slab.is_empty() || is_last && !route.wraps(axis) {
            return Ok(links);
        }
        let (next, wrap) = if is_last { (0, axis as u64) } else { (self.slab.end, NO_WRAP) };
        let mut seen = 0;
        for (index, row) in self.pores.rows(next..next + 1).enumerate() {
            let here = self.span((self.slab.len() - 1) * per_layer + index);
            let runs: Vec<_> = self.pores.runs(row).map(|run| [run.start as u32, run.end as u32]).collect();
            overlaps(&self.runs[here.clone()], &runs, |mine, theirs| {
                links.insert([self.names[here.start + mine], next_names[seen + theirs], wrap]);
            });
            seen += runs.len();
        }
        Ok(links)
    }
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

/// The flow axis, as a bit, if `ends` has both the inlet and the outlet.
fn axes_between_ends(ends: u64, route: Route) -> u8 {
    match route {
        Route::Through { axis, .. } if ends & BOTH_ENDS == BOTH_ENDS => 1 << axis,
        _ => 0,
    }
}

/// For each linked piece, the axes (as bits) along which its cluster carries flow.
///
/// A walk gives each piece the copy of the image in which it lies. A periodic cluster carries flow along an axis if
/// the walk meets a piece again in another copy: touching both sides is not enough.
fn open_axes(links: &[Link], route: Route) -> HashMap<Name, u8> {
    let mut neighbours: HashMap<Name, Vec<(Name, [i64; 3])>> = HashMap::new();
    for &[from, to, wrap] in links {
        let step = [0, 1, 2].map(|axis| i64::from(axis == wrap));
        neighbours.entry(from).or_default().push((to, step));
        neighbours.entry(to).or_default().push((from, step.map(|shift| -shift)));
    }
    let mut open = HashMap::new();
    for &seed in neighbours.keys() {
        if open.contains_key(&seed) {
            continue;
        }
        let (mut copies, mut stack) = (HashMap::from([(seed, [0; 3])]), vec![seed]);
        let (mut ends, mut windings) = (0, 0);
        while let Some(piece) = stack.pop() {
            ends |= piece;
            for &(next, step) in &neighbours[&piece] {
                let copy = [0, 1, 2].map(|axis| copies[&piece][axis] + step[axis]);
                let known = copies.entry(next).or_insert_with(|| {
                    stack.push(next);
                    copy
                });
                (0..3).for_each(|axis| windings |= u8::from(known[axis] != copy[axis]) << axis);
            }
        }
        let axes = if route == Route::Periodic { windings } else { axes_between_ends(ends, route) };
        open.extend(copies.into_keys().map(|piece| (piece, axes)));
    }
    open
}
