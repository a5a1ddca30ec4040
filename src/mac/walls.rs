//! Smooth walls inside cells, on the stencil of the steps (Gibou, Fedkiw, Cheng and Kang, 2002).
//!
//! A velocity's row sees each wall at its true distance, and its face is weighted so that the flow through a
//! cross-section is summed to high order. The matrix stays symmetric.

use super::{
    Domain, Grid,
    grid::{Face, Unknowns, Walls, set_bits},
    stencil::{Site, Velocity},
};
use crate::{
    Result,
    image::{LevelSet, Pores, Profile, Volume},
    memory::zeros,
    parallel::{Collective, Workers},
};
use std::{hint::select_unpredictable, sync::Arc};

/// The layers that interpolation reaches, from a face to its neighbour.
const REACH: usize = 3;
/// The nearest that a wall is taken to be to a velocity, in cells.
const LEAST_GAP: f64 = 0.02;
/// A face's weight grows as its wall comes near, up to this gap.
const LEAST_WEIGHTED_GAP: f64 = 0.05;
/// Half of Euler and Maclaurin's 1/12, since a face's weight acts twice: on its force and on its flow.
const END_CORRECTION: f64 = 1.0 / 24.0;
/// A mark beside those of a cell's open faces: it is a pore voxel, and not a solid one that a wall cuts.
const PORE: u8 = 1 << 6;

/// What stands for 1 in [`Walls`], and the place of the weight there.
const ONE: f64 = 8192.0;
const WEIGHT: usize = 6;

/// How walls enter the rows.
#[derive(Clone, Copy)]
struct Rule {
    /// A solid voxel's face stays closed unless it is about this many cells deep in the fluid. Shallower ones carry
    /// little flow, but would add a tenth to the unknowns, and their stiff rows cost an iteration.
    least_depth: f64,
    /// In cells. A wall lies beyond the next face where that is closed: because it is shallow, keeps two pores apart,
    /// or leads nowhere.
    widest_gap: f64,
}

/// The [`exposure`] of thick grains, and of thin ones, which are about three voxels in radius.
const THICK_GRAINS: f64 = 0.5;
const THIN_GRAINS: f64 = 0.75;

impl Rule {
    /// Values that level off can be extrapolated only a little, and even less into thin grains. Collective.
    fn new(profile: Profile, is_pore: &Volume<u8>, ranks: &dyn Collective) -> Result<Self> {
        let (least_depth, in_thin_grains) = match profile {
            Profile::Sharp => return Ok(Self { least_depth: 0.1, widest_gap: 1.5 }),
            Profile::Grey => (0.5, 1.11),
            Profile::Segmented => (0.2, 1.0),
        };
        let thickness = (THIN_GRAINS - exposure(is_pore, ranks)?) / (THIN_GRAINS - THICK_GRAINS);
        Ok(Self { least_depth, widest_gap: in_thin_grains + 0.1 * thickness.clamp(0.0, 1.0) })
    }
}

/// The faces that the solid shares with the pores, for each of its voxels. Collective.
fn exposure(is_pore: &Volume<u8>, ranks: &dyn Collective) -> Result<f64> {
    let (values, mut faces, mut solid) = (&is_pore.values, 0, 0);
    for [y, z] in is_pore.block().rows() {
        let along = &is_pore.block().0[0];
        let row = |step: usize| &values[is_pore.index([along.start, y, z]) + step..][..along.len()];
        solid += row(0).iter().filter(|&&value| value == 0).count();
        for &stride in &is_pore.strides[..is_pore.dimensions()] {
            faces += row(0).iter().zip(row(stride)).filter(|(own, next)| own != next).count();
        }
    }
    let [faces, solid] = ranks.sum([faces, solid])?;
    Ok(faces as f64 / solid.max(1) as f64)
}

impl Grid {
    /// The grid of the connected `pores`, whose walls lie where `level` crosses zero. Collective.
    pub fn with_smooth_walls(
        pores: &Pores,
        level: &LevelSet,
        domain: Domain,
        ranks: &'static (dyn Collective + Sync),
        workers: &Arc<Workers>,
    ) -> Result<Self> {
        let wraps = domain.wraps();
        let is_pore = pores.volume(0, 1u8).dealt(pores.block(), REACH, wraps, ranks)?;
        let rule = Rule::new(level.profile, &is_pore, ranks)?;
        let level = &level.values;
        let near = level.dealt(pores.block(), REACH, wraps, ranks)?;
        let open = |at| open_faces(&is_pore, &near, near.index(at), rule);
        let marks = Volume::from_fn(pores.shape(), pores.block(), workers, open);
        drop(is_pore);
        let cells = Pores::of(&marks, |&marks| marks != 0, ranks)?;
        let marks = marks.dealt(cells.block(), 1, wraps, ranks)?;
        let is_open = |at, face: Face| {
            let (own, back) = (marks.index(at), Face { end: 1 - face.end, ..face });
            marks.values[own] & face.bit() != 0 && marks.values[face.step(own, marks.strides)] & back.bit() != 0
        };
        let mut grid = Self::number(cells, domain, is_open, |at| marks[at] & PORE != 0, ranks, workers)?;

        // The blocks of several ranks are cut anew, with the solid voxels that have become cells.
        let is_moved = ranks.any(grid.pores.block() != pores.block())?;
        let level = if is_moved { level.dealt(grid.pores.block(), REACH, wraps, ranks)? } else { near };
        let mut walls = zeros(grid.layout.owned.len());
        grid.write_by_cell(&[grid.pores.block().clone()], &mut walls, |at, cell, walls| {
            grid.place_walls(at, cell, &level, rule, walls)
        });
        grid.walls = grid.held(walls)?;
        Ok(grid)
    }

    /// Writes the walls of a cell's velocities. Call it while the grid still has steps.
    #[inline(always)]
    fn place_walls(&self, at: [usize; 3], cell: Unknowns, level: &Volume<f32>, rule: Rule, walls: &mut [Walls]) {
        let (voxel, [grains, sides], mut weights) = (level.index(at), self.blocked(at, cell), [1.0; 6]);
        // One loop over all its walls spares the mispredicted ends of a loop for each face.
        for bit in set_bits(grains | sides) {
            let (direction, face) = (bit / 8, Face::of_bit(bit % 8));
            let towards = Face { axis: direction / 2, end: direction % 2 };
            let is_side = sides >> bit & 1 == 1;
            let gap = if is_side { 0.5 } else { gap(level, voxel, face, towards).clamp(LEAST_GAP, rule.widest_gap) };
            let place = (cell.place_of(face) - cell.first()) as usize;
            walls[place][direction] = fixed_point(gap);
            // The trapezoid rule up to the wall, and its end correction by the slope there.
            let factor = (1.0 + gap) / 2.0 + END_CORRECTION / gap.max(LEAST_WEIGHTED_GAP);
            weights[place] *= select_unpredictable(towards.axis == face.axis, 1.0, factor);
        }
        for face in cell.faces() {
            let place = (cell.place_of(face) - cell.first()) as usize;
            walls[place][WEIGHT] = fixed_point(slit_weight(&walls[place], face).unwrap_or(weights[place]));
        }
    }

    /// Which of a cell's velocities have a grain for a neighbour, and which a side of the box. Each direction has a
    /// byte, with a bit for each face.
    #[inline(always)]
    pub(super) fn blocked(&self, at: [usize; 3], cell: Unknowns) -> [u64; 2] {
        let [mut grains, mut sides] = [0; 2];
        if let Some(around) = self.around(at) {
            for (direction, next) in around.iter().enumerate().take(2 * self.domain.dimensions()) {
                grains |= u64::from(cell.face_bits() & !next.face_bits()) << (8 * direction);
            }
            return [grains, sides];
        }
        let site = Site::new(self, at, cell);
        for face in cell.faces() {
            for (direction, towards) in self.directions().enumerate() {
                match site.neighbour(face, towards).map(|next| next.velocity) {
                    Some(Velocity::Solid) => grains |= u64::from(face.bit()) << (8 * direction),
                    Some(Velocity::Given { .. }) => sides |= u64::from(face.bit()) << (8 * direction),
                    _ => {}
                }
            }
        }
        [grains, sides]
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

/// The weight that gives a face the exact flow of a slit, if it lies between two opposite walls and beside no other.
/// The two walls' own factors would overstate that of a slit one cell wide by 45%.
#[inline(always)]
fn slit_weight(walls: &Walls, face: Face) -> Option<f64> {
    let [first, second] = [1, 2].map(|turn| walls.as_chunks::<2>().0[(face.axis + turn) % 3]);
    let is_slit = |[low, high]: [u16; 2], [left, right]: [u16; 2]| (low != 0) & (high != 0) & (left | right == 0);
    (is_slit(first, second) | is_slit(second, first)).then(|| {
        let [low, high] = [0, 1].map(|end| f64::from(first[end] | second[end]) / ONE);
        (low + high).powi(2) / (12.0 * low * high).sqrt()
    })
}

/// A positive value as [`Walls`] keeps it. Adding a half rounds it without the library call of `round`.
fn fixed_point(value: f64) -> u16 {
    (value * ONE + 0.5) as u16
}

/// The faces through which a voxel lets fluid pass, if the voxel across does too.
///
/// A pore voxel has all, so no throat closes. A solid one has those whose centres lie well in the fluid, but only
/// round a corner whose pores are joined anyway, so no wall opens.
fn open_faces(is_pore: &Volume<u8>, level: &Volume<f32>, voxel: usize, rule: Rule) -> u8 {
    if is_pore.values[voxel] == 1 {
        return PORE | (PORE - 1);
    }
    let step = |from, face: Face| face.step(from, level.strides);
    // Most solid voxels are at no corner, which a sum finds without a branch.
    let pores_beside = |&stride: &usize| is_pore.values[voxel - stride] | is_pore.values[voxel + stride];
    if level.strides[..level.dimensions()].iter().map(pores_beside).sum::<u8>() < 2 {
        return 0;
    }
    let rise = |face| f64::from(level.values[step(voxel, face)] - level.values[voxel]);
    let is_deep = |face| on_face(level, voxel, face) > rule.least_depth * rise(face);
    let is_wet = |face| is_pore.values[step(voxel, face)] == 1 && is_deep(face);
    let wet = [0, 1, 2].map(|axis| {
        let [low, high] = [0, 1].map(|end| axis < level.dimensions() && is_wet(Face { axis, end }));
        (low != high).then_some(Face { axis, end: high.into() })
    });
    let corners = [(0, 1), (0, 2), (1, 2)].into_iter().filter_map(|(first, second)| wet[first].zip(wet[second]));
    let joined = corners.filter(|&(first, second)| is_pore.values[step(step(voxel, first), second)] == 1);
    joined.fold(0, |faces, (first, second)| faces | first.bit() | second.bit())
}

/// The distance in cells from the centre of a voxel's face to the level's zero in the direction of `towards`.
#[inline(always)]
fn gap(level: &Volume<f32>, voxel: usize, face: Face, towards: Face) -> f64 {
    let step = |from| towards.step(from, level.strides);
    let [own, next] = [on_face(level, voxel, face), on_face(level, step(voxel), face)];
    let middle = if towards.axis == face.axis {
        f64::from(level.values[if towards == face { step(voxel) } else { voxel }])
    } else {
        halfway(on_face(level, 2 * voxel - step(voxel), face), own, next, on_face(level, step(step(voxel)), face))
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
    let values = &level.values[first..=first + 3 * stride];
    let at = |steps: usize| f64::from(values[steps * stride]);
    halfway(at(0), at(1), at(2), at(3))
}

/// The cubic through four evenly spaced values, between the middle two.
fn halfway(a: f64, b: f64, c: f64, d: f64) -> f64 {
    (9.0 * (b + c) - a - d) / 16.0
}
