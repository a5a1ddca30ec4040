//! Smooth walls inside cells, on the stencil of the steps (Gibou, Fedkiw, Cheng and Kang, 2002).
//!
//! A velocity's row sees each wall at its true distance, and its face is weighted so that the flow through a
//! cross-section is summed to high order. The matrix stays symmetric.

use super::{
    Domain, Grid,
    grid::{Face, Walls},
    stencil::{Site, Velocity},
};
use crate::{
    Result,
    image::{LevelSet, Pores, Volume},
    memory::zeros,
    parallel::Collective,
};
use std::hint::select_unpredictable;

/// The layers that interpolation reaches, from a face to its neighbour.
const REACH: usize = 3;
/// The nearest that a wall is taken to be to a velocity, in cells.
const LEAST_GAP: f64 = 0.02;
/// A face's weight grows as its wall comes near, up to this gap.
const LEAST_WEIGHTED_GAP: f64 = 0.05;
/// A mark beside those of a cell's open faces: it is a pore voxel, and not a solid one that a wall cuts.
const PORE: u8 = 1 << 6;

/// What stands for 1 in [`Walls`], and the place of the weight there.
const ONE: f64 = 8192.0;
const WEIGHT: usize = 6;

/// How walls enter the rows.
#[derive(Clone, Copy)]
struct Rule {
    /// In cells. A wall lies beyond the next face where that is closed to keep two pores apart, or leads nowhere.
    widest_gap: f64,
    /// Half of Euler and Maclaurin's 1/12, since a face's weight acts twice: on its force and on its flow.
    end_correction: f64,
}

const SHARP: Rule = Rule { widest_gap: 1.5, end_correction: 1.0 / 24.0 };
/// Blurred values cannot be extrapolated. They also round a narrow throat's crevices, which would raise its flow by a
/// few percent: the smaller correction is fitted to offset that.
const BLURRED: Rule = Rule { widest_gap: 1.0, end_correction: 1.0 / 26.0 };

impl Grid {
    /// The grid of the connected `pores`, whose walls lie where `level` crosses zero. Collective.
    pub fn with_smooth_walls(
        pores: &Pores,
        level: &LevelSet,
        domain: Domain,
        ranks: &'static (dyn Collective + Sync),
    ) -> Result<Self> {
        let (wraps, rule, level) = (domain.wraps(), if level.is_blurred { BLURRED } else { SHARP }, &level.values);
        let marks = {
            let near = level.dealt(pores.block(), REACH, wraps, ranks)?;
            let is_pore = pores.volume(0, 1u8).dealt(pores.block(), REACH, wraps, ranks)?;
            Volume::from_fn(pores.shape(), pores.block().clone(), |at| open_faces(&is_pore, &near, near.index(at)))
        };
        let cells = Pores::of(&marks, |&marks| marks != 0, ranks)?;
        let marks = marks.dealt(cells.block(), 1, wraps, ranks)?;
        let is_open = |at, face: Face| {
            let (own, back) = (marks.index(at), Face { end: 1 - face.end, ..face });
            marks.values[own] & face.bit() != 0 && marks.values[face.step(own, marks.strides)] & back.bit() != 0
        };
        let mut grid = Self::number(cells, domain, is_open, |at| marks[at] & PORE != 0, ranks)?;

        let level = level.dealt(grid.pores.block(), REACH, wraps, ranks)?;
        let mut walls = zeros(grid.layout.owned.len());
        grid.for_each_face(|site, face, row| walls[row] = grid.walls_round(site, face, &level, rule));
        grid.walls = grid.held(walls)?;
        Ok(grid)
    }

    /// Call it while the grid still has steps.
    fn walls_round(&self, site: &Site, face: Face, level: &Volume<f32>, rule: Rule) -> Walls {
        let (mut walls, mut weight, cell) = (Walls::default(), 1.0, level.index(site.at));
        // Marking the walls first spares a mispredicted branch in each direction.
        let (mut grains, mut sides) = (0u8, 0u8);
        for (towards, bit) in self.directions().zip(0..) {
            let next = site.neighbour(face, towards).map(|next| next.velocity);
            grains |= u8::from(matches!(next, Some(Velocity::Solid))) << bit;
            sides |= u8::from(matches!(next, Some(Velocity::Given { .. }))) << bit;
        }
        let (own, mut left) = (on_face(level, cell, face), grains | sides);
        while left != 0 {
            let bit = left.trailing_zeros() as usize;
            let towards = Face { axis: bit / 2, end: bit % 2 };
            left &= left - 1;
            let is_side = sides >> bit & 1 == 1;
            let gap =
                if is_side { 0.5 } else { gap(level, cell, face, own, towards).clamp(LEAST_GAP, rule.widest_gap) };
            walls[2 * towards.axis + towards.end] = fixed_point(gap);
            if towards.axis != face.axis {
                // The trapezoid rule up to the wall, and its end correction by the slope there.
                weight *= (1.0 + gap) / 2.0 + rule.end_correction / gap.max(LEAST_WEIGHTED_GAP);
            }
        }
        walls[WEIGHT] = fixed_point(weight);
        walls
    }

    /// The distance in cells from a velocity to the wall that takes its neighbour's place, if walls are smooth.
    #[inline]
    pub(super) fn gap(&self, velocity: u32, towards: Face) -> Option<f64> {
        self.walls.get(velocity as usize).map(|walls| f64::from(walls[2 * towards.axis + towards.end]) / ONE)
    }

    /// The factor on a face's area, in its flow and in the forces that drive it.
    #[inline]
    pub(super) fn weight(&self, velocity: u32) -> f64 {
        // Darcy's flow does not slow down towards a wall.
        self.walls
            .get(velocity as usize)
            .filter(|_| !self.is_porous(velocity))
            .map_or(1.0, |walls| f64::from(walls[WEIGHT]) / ONE)
    }
}

/// A positive value as [`Walls`] keeps it. Adding a half rounds it without the library call of `round`.
fn fixed_point(value: f64) -> u16 {
    (value * ONE + 0.5) as u16
}

/// The faces through which a voxel lets fluid pass, if the voxel across does too.
///
/// A pore voxel has all, so no throat closes. A solid one has those whose centres lie in the fluid, but only round a
/// corner whose pores are joined anyway, so no wall opens.
fn open_faces(is_pore: &Volume<u8>, level: &Volume<f32>, voxel: usize) -> u8 {
    if is_pore.values[voxel] == 1 {
        return PORE | (PORE - 1);
    }
    let step = |from, face: Face| face.step(from, level.strides);
    // Most solid voxels are at no corner, which a sum finds without a branch.
    let pores_beside = |&stride: &usize| is_pore.values[voxel - stride] | is_pore.values[voxel + stride];
    if level.strides[..level.dimensions()].iter().map(pores_beside).sum::<u8>() < 2 {
        return 0;
    }
    let is_wet = |face| is_pore.values[step(voxel, face)] == 1 && on_face(level, voxel, face) > 0.0;
    let wet = [0, 1, 2].map(|axis| {
        let [low, high] = [0, 1].map(|end| axis < level.dimensions() && is_wet(Face { axis, end }));
        (low != high).then_some(Face { axis, end: high.into() })
    });
    let corners = [(0, 1), (0, 2), (1, 2)].into_iter().filter_map(|(first, second)| wet[first].zip(wet[second]));
    let joined = corners.filter(|&(first, second)| is_pore.values[step(step(voxel, first), second)] == 1);
    joined.fold(0, |faces, (first, second)| faces | first.bit() | second.bit())
}

/// The distance in cells from the centre of a voxel's face, where the level is `own`, to its zero in the direction of
/// `towards`.
#[inline(always)]
fn gap(level: &Volume<f32>, voxel: usize, face: Face, own: f64, towards: Face) -> f64 {
    let step = |from| towards.step(from, level.strides);
    let at = |voxel| on_face(level, voxel, face);
    let next = at(step(voxel));
    let middle = if towards.axis == face.axis {
        f64::from(level.values[if towards == face { step(voxel) } else { voxel }])
    } else {
        halfway(at(2 * voxel - step(voxel)), own, next, at(step(step(voxel))))
    };
    // The zero is in the first half of the way or in the second, each as often as not.
    let [start, before, after] = select_unpredictable(middle <= 0.0, [0.0, own, middle], [0.5, middle, next]);
    let gap = start + 0.5 * before / select_unpredictable(after < before, before - after, 1.0);
    select_unpredictable(before <= 0.0, 0.0, select_unpredictable(after < before, gap, 1.0))
}

/// The level at the centre of a voxel's face.
#[inline(always)]
fn on_face(level: &Volume<f32>, voxel: usize, face: Face) -> f64 {
    let stride = level.strides[face.axis];
    let first = voxel + face.end * stride - 2 * stride;
    let at = |steps: usize| f64::from(level.values[first + steps * stride]);
    halfway(at(0), at(1), at(2), at(3))
}

/// The cubic through four evenly spaced values, between the middle two.
fn halfway(a: f64, b: f64, c: f64, d: f64) -> f64 {
    (9.0 * (b + c) - a - d) / 16.0
}
