//! Brings values from the ranks' blocks into image order, in which files and pictures have them.

use super::{bits::set_bits, extent::Extent, pores::Pores};
use crate::{Result, parallel::Collective};
use bytemuck::Pod;

impl Pores {
    /// Gives each rank the items of some whole rows of the image, and the number of the first of those rows.
    /// `append` adds the items of a box that is a part of one row, and lies in the rank's block. Collective.
    ///
    /// The ranks' rows follow each other. To save memory they can be fetched in several `rounds`.
    pub fn in_image_order<T: Pod>(
        &self,
        round: usize,
        rounds: usize,
        mut append: impl FnMut(&Extent, &mut Vec<T>),
        ranks: &dyn Collective,
    ) -> Result<(usize, Vec<T>)> {
        let ([_, ny, nz], xs) = (self.shape(), &self.block().0[0]);
        let rows_per_batch = (ny * nz).div_ceil(ranks.size() * rounds);
        let (mut labels, mut items) = (ranks.mailboxes(), ranks.mailboxes());
        for [y, z] in self.block().rows() {
            let (row, batch) = (y + ny * z, (y + ny * z) / rows_per_batch);
            if batch % rounds == round {
                let (rank, start) = (batch / rounds, items[batch / rounds].len());
                append(&Extent([xs.clone(), y..y + 1, z..z + 1]), &mut items[rank]);
                labels[rank].push([row, xs.start, ranks.rank(), start, items[rank].len()]);
            }
        }
        let (mut labels, items) = (ranks.exchange(labels)?.concat(), ranks.exchange(items)?);
        labels.sort_unstable();
        let parts: Vec<_> = labels.into_iter().map(|[_, _, sender, start, end]| &items[sender][start..end]).collect();
        Ok(((ranks.rank() * rounds + round) * rows_per_batch, parts.concat()))
    }

    /// The values of a list of voxels, on the first rank. `value` is asked by each voxel's owner. Collective.
    pub fn collect(
        &self,
        voxels: impl Iterator<Item = [usize; 3]>,
        value: impl Fn([usize; 3]) -> f32,
        ranks: &dyn Collective,
    ) -> Result<Vec<f32>> {
        let mine = voxels.zip(0..).filter(|&(voxel, _)| self.block().contains(voxel));
        let mut values = ranks.route(mine.map(|(voxel, index)| (0, [index, value(voxel).to_bits()])))?;
        values.sort_unstable();
        Ok(values.into_iter().map(|[_, bits]| f32::from_bits(bits)).collect())
    }

    /// Some whole layers (pages in 3D, rows in 2D) with a bit for each voxel, each padded to a multiple of 64.
    /// The ranks' layers follow each other. Collective.
    pub fn packed_layers(&self, ranks: &dyn Collective) -> Result<Vec<u8>> {
        let ([nx, ny, nz], is_flat) = (self.shape(), self.dimensions() == 2);
        let (layers, words_per_layer) = if is_flat { (ny, nx.div_ceil(64)) } else { (nz, (nx * ny).div_ceil(64)) };
        let per_rank = layers.div_ceil(ranks.size());
        let runs = self.runs(self.block()).map(|run| {
            let (layer, before) = if is_flat { (run.y, 0) } else { (run.z, nx * run.y) };
            let before = before + 64 * words_per_layer * (layer % per_rank);
            (layer / per_rank, [before + run.x.start, before + run.x.end])
        });
        let mut words = vec![0; words_per_layer * per_rank.min(layers.saturating_sub(per_rank * ranks.rank()))];
        ranks.route(runs)?.into_iter().for_each(|[start, end]| set_bits(&mut words, start..end));
        Ok(words.into_iter().flat_map(u64::to_le_bytes).collect())
    }
}
