//! Whether an image really repeats, as a periodic sample is taken to.

use super::sample::Sample;
use crate::{Result, image::AXES};

/// A seam is suspect if it closes this much more of the pores than any pair of layers inside the image does.
const MARGIN: f64 = 0.1;

impl Sample {
    /// Says so if the sample is periodic, but its opposite sides do not match. Collective.
    pub fn seam_warning(&self) -> Result<Option<String>> {
        let mut seams = Vec::new();
        for axis in (0..self.pores.dimensions()).filter(|_| self.is_periodic()) {
            let closed = self.closed_shares(axis)?;
            if closed[0] > MARGIN + closed[1..].iter().copied().fold(0.0, f64::max) {
                seams.push(format!("{:.0}% along {}", 100.0 * closed[0], AXES[axis]));
            }
        }
        Ok((!seams.is_empty()).then(|| {
            format!(
                "--periodic joins sides that do not match, and the seam closes throats: it blocks {} of the pores that \
                 meet it, so the permeability is too low. Use --sides slip for an image that does not repeat",
                seams.join(", ")
            )
        }))
    }

    /// For each layer across an axis and the one before it, the share of the tighter one's pores that the other blocks.
    fn closed_shares(&self, axis: usize) -> Result<Vec<f64>> {
        let (pores, side) = (&self.pores, self.pores.shape()[axis]);
        let before = |layer: usize| layer.checked_sub(1).unwrap_or(side - 1);
        let (mut all, mut joined) = (vec![0; side], vec![0; side]);
        for mut voxel in pores.voxels(pores.block()) {
            let layer = voxel[axis];
            voxel[axis] = before(layer);
            all[layer] += 1;
            joined[layer] += u64::from(pores.is_pore(voxel));
        }
        let (all, joined) = (self.ranks.sum_each(all)?, self.ranks.sum_each(joined)?);
        let share = |layer: usize| {
            let tighter = all[layer].min(all[before(layer)]);
            (tighter - joined[layer]) as f64 / tighter.max(1) as f64
        };
        Ok((0..side).map(share).collect())
    }
}
