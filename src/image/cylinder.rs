//! Finds a cylindrical core in a segmented image.
//!
//! Round a core there is one phase only, which fills the image's corners. Seen along the core's axis, the other phase
//! covers a disk. A circle is fitted to the convex hull of that shadow, slab by slab in case the core leans.

use super::{AXES, Extent, Pores, shape::across};
use crate::{Result, parallel::Collective};
use std::{f64::consts::TAU, fmt, ops::Range};

/// A hull is known by its reach in this many directions.
const DIRECTIONS: usize = 128;
/// The most slabs, and the fewest layers in one.
const SLABS: usize = 8;
/// The largest share of the corners that specks of the inner phase may take.
const MOST_SPECKS: f64 = 0.1;

/// Lengths are in voxels, and a voxel's centre has whole coordinates.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Cylinder {
    pub axis: usize,
    /// Along the two other axes, in layer 0.
    centre: [f64; 2],
    /// How far the centre moves with each layer.
    lean: [f64; 2],
    /// Along the first of the other axes.
    radius: f64,
    /// A voxel's side along the second of them, over that along the first.
    stretch: f64,
}

impl Cylinder {
    pub fn contains(&self, voxel: [usize; 3]) -> bool {
        let ([u, v], [a, b]) =
            (across(self.axis).map(|axis| voxel[axis] as f64), self.centre_at(voxel[self.axis] as f64));
        (u - a).powi(2) + ((v - b) * self.stretch).powi(2) < self.radius.powi(2)
    }

    fn centre_at(&self, layer: f64) -> [f64; 2] {
        [0, 1].map(|index| self.centre[index] + self.lean[index] * layer)
    }

    /// The same cylinder in an image in which this one's first voxel is `origin`.
    pub fn shifted(self, origin: [f64; 3]) -> Self {
        let centre = self.centre_at(-origin[self.axis]);
        Self { centre: [0, 1].map(|index| centre[index] + origin[across(self.axis)[index]]), ..self }
    }

    pub fn narrowed(self, margin: f64) -> Self {
        Self { radius: self.radius - margin, ..self }
    }
}

impl fmt::Display for Cylinder {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let ([u, v], [a, b], radius) = (across(self.axis).map(|axis| AXES[axis]), self.centre, self.radius);
        write!(
            formatter,
            "a cylinder along {} of radius {radius:.1} round {u} = {a:.1}, {v} = {b:.1}",
            AXES[self.axis]
        )?;
        match self.lean[0].hypot(self.lean[1]) {
            0.0 => Ok(()),
            lean => write!(formatter, ", whose centre moves {lean:.3} voxels with each layer"),
        }
    }
}

/// A cylinder that an image shows.
#[derive(Clone, Copy)]
pub(crate) struct Sighting {
    pub cylinder: Cylinder,
    /// Whether what lies round it counts as pore.
    pub is_bypassed: bool,
    /// Whether both phases run all through it, as they do not through a pipe or a ball.
    pub is_porous: bool,
    /// How far its outline is from a circle, as a root mean square in voxels.
    roughness: f64,
}

impl Pores {
    /// The largest cylinder within the core, if the image shows one. A voxel has the given `sides`. Collective.
    pub fn find_cylinder(&self, sides: [f64; 3], ranks: &dyn Collective) -> Result<Option<Sighting>> {
        for axis in [2, 1, 0].into_iter().filter(|_| self.dimensions() == 3) {
            let Some(mut view) = View::along(self, axis, sides, ranks)? else { continue };
            let Some(mut found) = view.sight()? else { continue };
            // A sleeve, and perhaps a gap within it, are rings of one phase round a smaller disk of the other.
            for _ in 0..2 {
                let within = found.cylinder.narrowed(1.5);
                view = View { is_pore: !view.is_pore, density: 1.0 - view.density, within: Some(within), ..view };
                let is_smaller = |inner: &Sighting| inner.cylinder.radius + 1.0 + 4.0 * inner.roughness < within.radius;
                let Some(inner) = view.sight()?.filter(is_smaller) else { break };
                found = Sighting { is_bypassed: found.is_bypassed || inner.is_bypassed, ..inner };
            }
            return Ok(Some(found));
        }
        Ok(None)
    }

    /// The share of a box that is pore. Collective.
    fn share_of(&self, extent: &Extent, ranks: &dyn Collective) -> Result<f64> {
        let [count] = ranks.sum([self.runs(&extent.overlap(self.block())).map(|run| run.x.len()).sum()])?;
        Ok(count as f64 / extent.0.iter().map(Range::len).product::<usize>() as f64)
    }
}

/// One phase of an image, seen along an axis.
#[derive(Clone, Copy)]
struct View<'a> {
    pores: &'a Pores,
    ranks: &'a dyn Collective,
    axis: usize,
    stretch: f64,
    /// Which phase it is.
    is_pore: bool,
    /// Its shares of the image's corners and of its middle.
    specks: f64,
    density: f64,
    within: Option<Cylinder>,
}

impl<'a> View<'a> {
    /// The phase that the corners lack, if the middle has it. Collective.
    fn along(pores: &'a Pores, axis: usize, sides: [f64; 3], ranks: &'a dyn Collective) -> Result<Option<Self>> {
        let ([u, v], shape) = (across(axis), pores.shape());
        let share = |us: Range<usize>, vs: Range<usize>| {
            let mut prism = Extent::whole(shape);
            (prism.0[u], prism.0[v]) = (us, vs);
            pores.share_of(&prism, ranks)
        };
        let ends = |side: usize| [0..side.div_ceil(16), side - side.div_ceil(16)..side];
        let corners = ends(shape[u]).into_iter().flat_map(|us| ends(shape[v]).map(|vs| share(us.clone(), vs)));
        let corners = corners.collect::<Result<Vec<_>>>()?;
        let middle = share(shape[u] / 4..shape[u] - shape[u] / 4, shape[v] / 4..shape[v] - shape[v] / 4)?;

        let is_pore = corners[0] < 0.5;
        let of_phase = |porosity: f64| if is_pore { porosity } else { 1.0 - porosity };
        let (specks, density) = (corners.into_iter().map(of_phase).fold(0.0, f64::max), of_phase(middle));
        let view = Self { pores, ranks, axis, stretch: sides[v] / sides[u], is_pore, specks, density, within: None };
        Ok((specks <= MOST_SPECKS && density > 4.0 * specks).then_some(view))
    }

    fn shows(&self, voxel: [usize; 3]) -> bool {
        self.pores.is_pore(voxel) == self.is_pore && self.within.is_none_or(|within| within.contains(voxel))
    }

    /// This rank's voxels of the phase, in some layers.
    fn voxels(&self, layers: Range<usize>) -> impl Iterator<Item = [usize; 3]> {
        let mut slab = Extent::whole(self.pores.shape());
        slab.0[self.axis] = layers;
        let slab = slab.overlap(self.pores.block());
        let voxels = slab.rows().flat_map(move |[y, z]| slab.0[0].clone().map(move |x| [x, y, z]));
        voxels.filter(|&voxel| self.shows(voxel))
    }

    /// Collective.
    fn sight(&self) -> Result<Option<Sighting>> {
        let length = self.pores.shape()[self.axis];
        let whole = self.hull(0..length)?;
        let (count, mut slabs) = ((length / SLABS).clamp(1, SLABS), Vec::new());
        for layers in (0..count).map(|slab| length * slab / count..length * (slab + 1) / count) {
            let hull = self.hull(layers.clone())?;
            slabs.extend(hull.circle().map(|circle| ((layers.start + layers.end - 1) as f64 / 2.0, circle, hull)));
        }
        let (axis, stretch) = (self.axis, self.stretch);
        let (cylinder, roughness) = match (fit_lean(&slabs), whole.circle()) {
            (Some([centre, lean]), _) => {
                let leaning = Cylinder { axis, centre, lean, radius: 0.0, stretch };
                let radius = median(slabs.iter().map(|(layer, _, hull)| hull.clearance(leaning.centre_at(*layer))));
                (Cylinder { radius, ..leaning }, median(slabs.iter().map(|(_, circle, _)| circle.roughness)))
            }
            (None, Some(Circle { centre, roughness, .. })) => {
                (Cylinder { axis, centre, lean: [0.0; 2], radius: whole.clearance(centre), stretch }, roughness)
            }
            (None, None) => return Ok(None),
        };
        let is_long = 2 * slabs.iter().filter(|(_, circle, _)| circle.radius > 0.85 * cylinder.radius).count() > count;
        let is_porous = self.is_broken_up(&cylinder)? && is_long;
        Ok(Some(Sighting { cylinder, is_bypassed: !self.is_pore, is_porous, roughness }))
    }

    /// Whether the phase is too sparse for one convex body in each layer, or lines across enter it too often. Collective.
    fn is_broken_up(&self, cylinder: &Cylinder) -> Result<bool> {
        let ([u, v], shape) = (across(self.axis), self.pores.shape());
        let (mut voxels, mut entries) = (0, 0);
        for mut voxel in self.voxels(0..shape[self.axis]).filter(|&voxel| cylinder.contains(voxel)) {
            let is_first = voxel[u] == 0;
            voxel[u] = voxel[u].saturating_sub(1);
            voxels += 1;
            entries += usize::from(is_first || !self.shows(voxel) || !cylinder.contains(voxel));
        }
        let [voxels, entries] = self.ranks.sum([voxels, entries])?.map(|count| count as f64 / shape[self.axis] as f64);
        let lines = (2.0 * cylinder.radius / self.stretch).min(shape[v] as f64);
        Ok(entries > 1.15 * lines || voxels < 0.35 * lines * cylinder.radius * TAU / 4.0)
    }

    /// The hull of the columns in which some layers hold more of the phase than specks explain. Collective.
    fn hull(&self, layers: Range<usize>) -> Result<Hull> {
        let ([u, v], shape, depth) = (across(self.axis), self.pores.shape(), layers.len() as f64);
        let [us, vs] = [u, v].map(|axis| self.pores.block().0[axis].clone());
        let mut counts = vec![0u32; us.len() * vs.len()];
        self.voxels(layers).for_each(|voxel| counts[voxel[u] - us.start + us.len() * (voxel[v] - vs.start)] += 1);
        let columns = counts.iter().enumerate().filter(|&(_, &count)| count > 0).map(|(at, &count)| {
            let row = vs.start + at / us.len();
            (row % self.ranks.size(), [row as u32, (us.start + at % us.len()) as u32, count])
        });
        let mut columns = self.ranks.route(columns)?;
        columns.sort_unstable();

        let [specks, full] = [self.specks * depth, self.density * depth];
        let least = (specks + 6.0 * specks.sqrt() + full / 10.0).min((specks + full) / 2.0);
        let mut ends = Vec::new();
        for row in columns.chunk_by(|a, b| a[0] == b[0]) {
            let is_covered = |parts: &&[[u32; 3]]| f64::from(parts.iter().map(|part| part[2]).sum::<u32>()) > least;
            let covered = row.chunk_by(|a, b| a[1] == b[1]).filter(is_covered).map(|parts| parts[0][1]);
            // A column without a neighbour is taken for a speck.
            let covered: Vec<u32> = covered.collect();
            let mut pairs = covered.windows(2).filter(|pair| pair[0] + 1 == pair[1]);
            if let Some(first) = pairs.next() {
                ends.extend([[first[0], row[0][0]], [pairs.next_back().unwrap_or(first)[1], row[0][0]]]);
            }
        }
        let mut ends = self.ranks.gather(&ends)?;
        ends.sort_unstable();
        Ok(Hull::around(&ends, [shape[u], shape[v]], self.stretch))
    }
}

/// A convex polygon, as the half-planes that bound it.
struct Hull {
    bounds: Vec<Bound>,
    /// The size of the cross-section, and its voxels' proportions.
    size: [usize; 2],
    stretch: f64,
}

struct Bound {
    /// Its product with a point is the length by which the point lies in the bound's direction.
    normal: [f64; 2],
    reach: f64,
    /// Whether the image's side, not the core, ends the hull there.
    is_cut: bool,
}

#[derive(Clone, Copy)]
struct Circle {
    centre: [f64; 2],
    radius: f64,
    roughness: f64,
}

impl Hull {
    fn around(points: &[[u32; 2]], size: [usize; 2], stretch: f64) -> Self {
        let bound = |direction: usize| {
            let (sine, cosine) = (TAU * (direction as f64 + 0.5) / DIRECTIONS as f64).sin_cos();
            let reach = |point: &[u32; 2]| cosine * f64::from(point[0]) + stretch * sine * f64::from(point[1]);
            let furthest = points.iter().max_by(|a, b| reach(a).total_cmp(&reach(b)))?;
            let is_cut = (0..2).any(|index| furthest[index] == 0 || furthest[index] as usize + 1 == size[index]);
            Some(Bound { normal: [cosine, stretch * sine], reach: reach(furthest), is_cut })
        };
        Self { bounds: (0..DIRECTIONS).filter_map(bound).collect(), size, stretch }
    }

    /// The circle whose reaches are nearest to the hull's, if they are near.
    fn circle(&self) -> Option<Circle> {
        let free = self.bounds.iter().filter(|bound| !bound.is_cut);
        let mut rows: Vec<_> = free.map(|bound| ([bound.normal[0], bound.normal[1], 1.0], bound.reach)).collect();
        let miss =
            |(row, reach): &([f64; 3], f64), fit: [f64; 3]| reach - (0..3).map(|at| row[at] * fit[at]).sum::<f64>();
        let mut circle = None;
        // Each round drops the directions in which dust or a chip spoils the outline.
        for _ in 0..3 {
            let fit = least_squares(&rows).filter(|_| rows.len() >= DIRECTIONS / 8)?;
            let roughness = (rows.iter().map(|row| miss(row, fit).powi(2)).sum::<f64>() / rows.len() as f64).sqrt();
            rows.retain(|row| miss(row, fit).abs() <= 2.0 * roughness + 0.25);
            circle = Some(Circle { centre: [fit[0], fit[1]], radius: fit[2], roughness });
        }
        let found @ Circle { centre: [a, b], radius, roughness } = circle?;
        // Seen from the side, a core has two round-looking edges, but its corners lie far beyond their circle.
        let tolerance = 0.2 + 0.03 * radius;
        let is_beyond =
            |bound: &&Bound| bound.reach - bound.normal[0] * a - bound.normal[1] * b > radius + 2.0 * tolerance;
        let is_round = roughness < tolerance && self.bounds.iter().filter(is_beyond).count() <= DIRECTIONS / 4;
        let is_inside = (0..2).all(|at| (0.0..self.size[at] as f64).contains(&found.centre[at]));
        (radius >= 4.0 && is_round && is_inside).then_some(found)
    }

    /// The distance from a point to the nearest column outside the hull. A wider cylinder would leave a gap round the
    /// core, which would carry much of the flow.
    fn clearance(&self, [a, b]: [f64; 2]) -> f64 {
        let nearest = |row: f64| {
            let (mut low, mut high) = (f64::NEG_INFINITY, f64::INFINITY);
            for Bound { normal, reach, .. } in &self.bounds {
                let end = (reach + 1e-6 - normal[1] * row) / normal[0];
                if normal[0] > 0.0 { high = high.min(end) } else { low = low.max(end) }
            }
            let columns = [low.ceil() - 1.0, high.floor() + 1.0, a.round()].into_iter();
            let outside = columns.filter(|at| !(low..=high).contains(at) && (0.0..self.size[0] as f64).contains(at));
            outside.map(|column| (column - a).hypot((row - b) * self.stretch)).fold(f64::INFINITY, f64::min)
        };
        (0..self.size[1]).map(|row| nearest(row as f64)).fold(f64::INFINITY, f64::min) - 1e-6
    }
}

/// The centre in layer 0 and its move with each layer, if the slabs' centres clearly drift along a line.
fn fit_lean(slabs: &[(f64, Circle, Hull)]) -> Option<[[f64; 2]; 2]> {
    let [(first, ..), _, .., (last, ..)] = slabs else { return None };
    let mean = |term: &dyn Fn(f64, [f64; 2]) -> f64| {
        slabs.iter().map(|(layer, circle, _)| term(*layer, circle.centre)).sum::<f64>() / slabs.len() as f64
    };
    let middle = mean(&|layer, _| layer);
    let spread = mean(&|layer, _| (layer - middle).powi(2));
    let lean = [0, 1].map(|at| mean(&|layer, centre| (layer - middle) * centre[at]) / spread);
    let start = [0, 1].map(|at| mean(&|_, centre| centre[at]) - lean[at] * middle);
    let scatter = mean(&|layer, centre| (0..2).map(|at| (centre[at] - start[at] - lean[at] * layer).powi(2)).sum());
    let drift = lean[0].hypot(lean[1]) * (last - first);
    (drift > 0.7 && drift > 6.0 * scatter.sqrt()).then_some([start, lean])
}

/// By the normal equations and Cramer's rule.
fn least_squares(rows: &[([f64; 3], f64)]) -> Option<[f64; 3]> {
    let sum = |term: &dyn Fn([f64; 3], f64) -> f64| rows.iter().map(|&(row, value)| term(row, value)).sum::<f64>();
    let matrix = [0, 1, 2].map(|i| [0, 1, 2].map(|j| sum(&|row, _| row[i] * row[j])));
    let determinant = |[a, b, c]: [[f64; 3]; 3]| -> f64 {
        (0..3).map(|i| a[i] * (b[(i + 1) % 3] * c[(i + 2) % 3] - b[(i + 2) % 3] * c[(i + 1) % 3])).sum()
    };
    let solution = [0, 1, 2].map(|unknown| {
        let mut replaced = matrix;
        replaced[unknown] = [0, 1, 2].map(|i| sum(&|row, value| row[i] * value));
        determinant(replaced) / determinant(matrix)
    });
    solution.iter().all(|part| part.is_finite()).then_some(solution)
}

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}
