//! Labels of an image that are porous below its resolution, with a permeability of their own.

use super::sample::{Microporous, Sample};
use crate::{Error, Result, image::Volume};

/// In voxel². Below this range a label is as good as solid, and above it as good as pore.
const PERMEABILITIES: std::ops::RangeInclusive<f64> = 1e-14..=1e14;

impl Sample {
    /// Gives the voxels whose value is one of the `labels` that label's permeability, in m². They must be among the
    /// sample's pores. Collective.
    pub fn set_microporous(&mut self, values: &Volume<f32>, labels: &[(f64, f64)]) -> Result<()> {
        let no_size = || Error::Input("microporous labels have permeabilities in m², so give --voxel-size".into());
        let voxel2 = self.voxel_size.ok_or_else(no_size)?.powi(2);
        for (index, &(value, m2)) in labels.iter().enumerate() {
            if labels[..index].iter().any(|other| other.0 as f32 == value as f32) {
                return Err(Error::Input(format!("the microporous label {value} is given twice")));
            }
            if !PERMEABILITIES.contains(&(m2 / voxel2)) {
                return Err(Error::Input(format!(
                    "the microporous label {value} has {m2:e} m², or {:.1e} voxel², which is not between {:e} and {:e} \
                     voxel²: check the units, or make the label solid or pore",
                    m2 / voxel2,
                    PERMEABILITIES.start(),
                    PERMEABILITIES.end()
                )));
            }
        }
        let block = self.pores.block();
        let values = values.dealt(block, 0, [false; 3], self.ranks)?;
        let (mut resistivity, mut counts) = (Volume::zeros(values.shape(), block.clone()), vec![0; labels.len()]);
        for voxel in self.pores.voxels(block) {
            if let Some(label) = labels.iter().position(|&(value, _)| value as f32 == values[voxel]) {
                resistivity[voxel] = (voxel2 / labels[label].1) as f32;
                counts[label] += 1;
            }
        }
        let counts = self.ranks.sum_each(counts)?.into_iter().map(|count| count as usize).collect();
        self.microporous = Some(Microporous { labels: labels.to_vec(), counts, resistivity });
        Ok(())
    }
}
