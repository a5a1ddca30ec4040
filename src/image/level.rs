//! Level sets: values that are positive at the centres of pore voxels, negative at the others, and zero on the wall.

use super::{Extent, Pores, Volume, count_voxels};
use crate::{
    Result,
    parallel::{Collective, Workers},
};
use bytemuck::Pod;

/// The nearest to zero that a voxel's level may come.
const LEAST: f32 = 1e-30;
/// Each neighbour's share when a segmented image is blurred along an axis. Less leaves steps, and more rounds throats.
const BLUR: f32 = 0.17;
/// How often the change of a second blur is taken back, for a segmented image. Once keeps the curved shapes' sizes.
/// The rest offsets the grid's own error, which is to pass too much flow round small grains.
const RESTORING: f32 = 1.5;
/// The part of their Laplacian that grey levels lose. A third of it turns a voxel's mean into the value at its centre,
/// and the rest offsets the same error.
const SHARPENING: f32 = 1.0 / 8.0;
/// The least size of a level that was ±1 before the blur, and that in a voxel which alone joins or parts two pores.
const MARGINS: [f32; 2] = [0.01, 0.6];
/// Values are grey levels if each phase's mean explains this much of their squares. For a distance it is about 0.75.
const FLATNESS: f64 = 0.86;
/// The fewest values that are blurred at a time.
const STRETCH: usize = 4096;

pub(crate) struct LevelSet {
    pub values: Volume<f32>,
    pub profile: Profile,
}

/// How a level runs across a wall.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Profile {
    /// Evenly, as a distance does.
    Sharp,
    /// As means over about a voxel do, which level off beyond the wall and round its crevices.
    Grey,
    /// Likewise, but within a shorter way.
    Segmented,
}

impl LevelSet {
    /// From grey levels or a signed distance, which `threshold` parted into `pores` and solid. `None` if each phase has
    /// but one value, so that they say no more than the pores do. Collective.
    pub fn of_values(
        pores: &Pores,
        values: &Volume<f32>,
        threshold: f64,
        ranks: &dyn Collective,
    ) -> Result<Option<Self>> {
        let (given, mut values) = (values.dealt(pores.block(), 0, [false; 3], ranks)?, pores.volume(-1.0f32, 1.0));
        // For the solid and the pores: the voxels, and the sums of the level and of its square.
        let mut sums = [[0.0; 3]; 2];
        for (level, &value) in values.values.iter_mut().zip(&given.values).filter(|(_, value)| !value.is_nan()) {
            let size = ((f64::from(value) - threshold).abs() as f32).clamp(LEAST, LEAST.recip());
            let ([count, sum, squares], wide) = (&mut sums[usize::from(*level > 0.0)], f64::from(size));
            (*count, *sum, *squares, *level) = (*count + 1.0, *sum + wide, *squares + wide * wide, *level * size);
        }
        ranks.add_up(sums.as_flattened_mut())?;
        // What a mask has dropped has no value. Its border goes about halfway between the voxels.
        let outside = -((sums[1][1] / sums[1][0]) as f32);
        values
            .values
            .iter_mut()
            .zip(&given.values)
            .filter(|(_, value)| value.is_nan())
            .for_each(|(level, _)| *level = outside);
        let explained: f64 = sums.iter().map(|[count, sum, _]| sum * sum / count.max(1.0)).sum();
        let flatness = explained / (sums[0][2] + sums[1][2]);
        let profile = if flatness > FLATNESS { Profile::Grey } else { Profile::Sharp };
        Ok((flatness < 1.0 - 1e-7).then_some(Self { values, profile }))
    }

    /// From a segmented image, of which every voxel keeps its phase. Collective.
    ///
    /// A blur B alone would shrink grains and throats by their curvature. Adding a multiple of B − B², as in Tukey's
    /// twicing, restores them, and so keeps the porosity of every part of the image.
    pub fn of_pores(pores: &Pores, wraps: [bool; 3], ranks: &dyn Collective, workers: &Workers) -> Result<Self> {
        let signs = pores.volume(-1i8, 1).dealt(pores.block(), 2, wraps, ranks)?;
        let once = blurred(signs.map(|&sign| sign.into()), BLUR);
        let twice = blurred(once.clone(), BLUR);
        let level = |voxel| {
            let index = signs.index(voxel);
            let sign = f32::from(signs.values[index]);
            let size = sign * (once.values[index] + RESTORING * (once.values[index] - twice.values[index]));
            let is_critical = size < MARGINS[1] && is_between_pores(&signs, index);
            sign * size.max(MARGINS[usize::from(is_critical)])
        };
        Ok(Self { values: Volume::from_fn(pores.shape(), pores.block(), workers, level), profile: Profile::Segmented })
    }

    /// The values at the voxels' centres, where these are means over the voxels. A mean would shrink a grain by its
    /// curvature. Collective.
    pub fn at_centres(&self, wraps: [bool; 3], ranks: &dyn Collective, workers: &Workers) -> Result<Self> {
        let (means, profile) = (&self.values, self.profile);
        let share = if profile == Profile::Grey { -SHARPENING } else { 0.0 };
        let sharp = blurred(means.dealt(means.block(), 1, wraps, ranks)?, share);
        let level = |voxel| means[voxel].signum() * (means[voxel].signum() * sharp[voxel]).max(LEAST);
        Ok(Self { values: Volume::from_fn(means.shape(), means.block(), workers, level), profile })
    }

    /// The same walls, with each voxel cut into `factor` along each of the image's dimensions. Collective.
    ///
    /// A voxel that alone joins two pores, or alone parts them, keeps its phase throughout.
    pub fn refined(&self, factor: usize, wraps: [bool; 3], ranks: &dyn Collective) -> Result<Self> {
        let level = self.values.dealt(self.values.block(), 2, wraps, ranks)?;
        let factors = [factor, factor, if level.dimensions() == 2 { 1 } else { factor }];
        let shape = [0, 1, 2].map(|axis| level.shape()[axis].saturating_mul(factors[axis]));
        count_voxels(shape)?;
        let stencils = [0, 1, 2].map(|axis| {
            let parts = (0..factors[axis]).map(|part| (part as f32 + 0.5) / factors[axis] as f32 - 0.5);
            parts.map(|offset| cubic(offset, level.strides[axis])).collect::<Vec<_>>()
        });
        let mut values = Volume::zeros(shape, level.block().scaled(factors));
        for voxel in level.block().voxels() {
            let index = level.index(voxel);
            let (own, is_critical) = (level.values[index], is_between_pores(&level, index));
            for part in Extent::whole(factors).voxels() {
                let [xs, ys, zs] = [0, 1, 2].map(|axis| &stencils[axis][part[axis]]);
                let value = sum(zs, |z| sum(ys, |y| sum(xs, |x| level.values[index.wrapping_add_signed(x + y + z)])));
                let is_kept = is_critical && (value > 0.0) != (own > 0.0);
                let at = [0, 1, 2].map(|axis| voxel[axis] * factors[axis] + part[axis]);
                values[at] = if is_kept { own / 8.0 } else { value };
            }
        }
        Ok(Self { values, profile: Profile::Sharp })
    }
}

/// Gives each neighbour along each axis a `share`. It spoils one more layer of the halo.
fn blurred(mut level: Volume<f32>, share: f32) -> Volume<f32> {
    // The old values of one stretch and of its neighbours. A copy of them all would leave the cache.
    let mut before = Vec::new();
    for stride in level.strides.into_iter().take(if level.values.is_empty() { 0 } else { level.dimensions() }) {
        let (stretch, end) = (STRETCH.max(stride), level.values.len() - stride);
        before.clear();
        before.extend_from_slice(&level.values[..stride]);
        for first in (stride..end).step_by(stretch) {
            let count = stretch.min(end - first);
            before.extend_from_slice(&level.values[first..first + count + stride]);
            let neighbours = before.iter().zip(&before[2 * stride..]);
            for (value, (low, high)) in level.values[first..].iter_mut().zip(neighbours) {
                *value += share * (low + high - 2.0 * *value);
            }
            before.copy_within(count..count + stride, 0);
            before.truncate(stride);
        }
    }
    level
}

fn sum(stencil: &[(isize, f32)], value: impl Fn(isize) -> f32) -> f32 {
    stencil.iter().map(|&(step, weight)| weight * value(step)).sum()
}

/// The steps and the weights of Lagrange's cubic, for a point at most half a voxel from a voxel's centre.
fn cubic(offset: f32, stride: usize) -> Vec<(isize, f32)> {
    let nodes = if offset < 0.0 { [-2, -1, 0, 1] } else { [-1, 0, 1, 2] };
    let weight = |node: isize| -> f32 {
        let others = nodes.into_iter().filter(|&other| other != node);
        others.map(|other| (offset - other as f32) / (node - other) as f32).product()
    };
    nodes.into_iter().map(|node| (node * stride as isize, weight(node))).filter(|term| term.1 != 0.0).collect()
}

/// Whether the pores that share a face with a voxel fall into several groups, when those round its edges join them.
fn is_between_pores<T: Pod + PartialOrd>(level: &Volume<T>, index: usize) -> bool {
    let is_pore = |step: isize| level.values[index.wrapping_add_signed(step)] > T::zeroed();
    let step = |face: usize| [-1, 1][face % 2] * level.strides[face / 2] as isize;
    let pores = (0..2 * level.dimensions()).filter(|&face| is_pore(step(face))).fold(0u8, |all, face| all | 1 << face);
    let among = |faces: u8| (0..6).filter(move |face| faces >> face & 1 == 1);
    let mut group = pores & pores.wrapping_neg();
    while let Some(next) = among(pores & !group)
        .find(|&face| among(group).any(|other| other / 2 != face / 2 && is_pore(step(face) + step(other))))
    {
        group |= 1 << next;
    }
    group != pores
}
