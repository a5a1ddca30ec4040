//! A segmented image.

use super::{
    bits::{Bits, PoreRun},
    blocks::Blocks,
    extent::Extent,
    shape::count_voxels,
    volume::Volume,
};
use crate::{Result, parallel::Collective};
use bytemuck::Pod;

/// Which voxels are pore. x is the fastest axis, and a 2D image has one page.
///
/// A rank holds its own block and a halo round it, wrapping round the image's sides. Counts are of the whole image.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Pores {
    shape: [usize; 3],
    blocks: Blocks,
    block: Extent,
    bits: Bits,
    /// For each word of the bits and for their end, the held pores that come before.
    pores_before: Vec<usize>,
    count: usize,
}

/// The part of an image that one rank fills in. The ranks' parts do not overlap, and have any size.
pub(super) struct PoresDraft {
    shape: [usize; 3],
    pub part: Extent,
    pub bits: Bits,
}

impl PoresDraft {
    pub fn new(shape: [usize; 3], part: Extent) -> Self {
        Self { shape, bits: Bits::new(shape, &part), part }
    }

    /// Cuts the image into blocks of equal pore count, and deals them out. Collective.
    pub fn finish(mut self, ranks: &dyn Collective) -> Result<Pores> {
        self.bits.complete();
        let blocks = Blocks::balanced(self.shape, |extent| self.count_layers(extent), ranks)?;
        self.deal(blocks, ranks)
    }

    /// The pore voxels in each layer of a box, as `[axis, layer, voxels]`.
    fn count_layers(&self, extent: &Extent) -> Vec<[usize; 3]> {
        let part = extent.overlap(&self.part);
        let mut counts = part.0.clone().map(|range| range.map(|layer| (layer, 0)).collect::<Vec<_>>());
        for PoreRun { x, y, z } in self.bits.runs(&part) {
            counts[1][y - part.0[1].start].1 += x.len();
            counts[2][z - part.0[2].start].1 += x.len();
            x.for_each(|x| counts[0][x - part.0[0].start].1 += 1);
        }
        let entries = (0..3).flat_map(|axis| counts[axis].iter().map(move |&(layer, count)| [axis, layer, count]));
        entries.filter(|entry| entry[2] > 0).collect()
    }

    fn deal(self, blocks: Blocks, ranks: &dyn Collective) -> Result<Pores> {
        let Self { shape, part, mut bits } = self;
        let [count] = ranks.sum([bits.runs(&part).map(|run| run.x.len()).sum()])?;
        let block = blocks.of_rank(ranks.rank());
        if ranks.size() > 1 {
            let parcel = |rank: usize| -> Vec<[u32; 4]> {
                let wanted = blocks.of_rank(rank).with_halo(shape, [true; 3]);
                let runs = wanted.iter().flat_map(|extent| bits.runs(&extent.overlap(&part)));
                runs.map(|PoreRun { x, y, z }| [x.start, x.end, y, z].map(|at| at as u32)).collect()
            };
            let received = ranks.exchange((0..ranks.size()).map(parcel).collect())?;
            bits = Bits::new(shape, &block);
            for [start, end, y, z] in received.into_iter().flatten().map(|run| run.map(|at| at as usize)) {
                bits.fill(PoreRun { x: start..end, y, z });
            }
            bits.complete();
        }
        let mut pores_before = vec![0];
        for (index, word) in bits.words.iter().enumerate() {
            pores_before.push(pores_before[index] + word.count_ones() as usize);
        }
        Ok(Pores { shape, blocks, block, bits, pores_before, count })
    }
}

impl Pores {
    /// Each rank asks `is_pore` about a share of the voxels, in image order. Collective.
    pub fn from_fn(
        shape: [usize; 3],
        mut is_pore: impl FnMut([usize; 3]) -> bool,
        ranks: &dyn Collective,
    ) -> Result<Self> {
        let mut draft = PoresDraft::new(shape, Extent::share(shape, 2, ranks));
        for [y, z] in draft.part.rows() {
            (0..shape[0]).filter(|&x| is_pore([x, y, z])).for_each(|x| draft.bits.fill(PoreRun { x: x..x + 1, y, z }));
        }
        draft.finish(ranks)
    }

    /// The voxels whose values pass a test. Collective.
    pub fn of<T: Pod>(values: &Volume<T>, is_pore: impl Fn(&T) -> bool, ranks: &dyn Collective) -> Result<Self> {
        let (mut draft, xs) = (PoresDraft::new(values.shape(), values.block().clone()), &values.block().0[0]);
        for [y, z] in values.block().rows() {
            let (row, mut start) = (&values.values[values.index([xs.start, y, z])..][..xs.len()], xs.start);
            for run in row.chunk_by(|a, b| is_pore(a) == is_pore(b)) {
                if is_pore(&run[0]) {
                    draft.bits.fill(PoreRun { x: start..start + run.len(), y, z });
                }
                start += run.len();
            }
        }
        draft.finish(ranks)
    }

    /// This rank's block, with one value for the solid and one for the pores.
    pub fn volume<T: Pod>(&self, solid: T, pore: T) -> Volume<T> {
        let mut volume = Volume::zeros(self.shape, self.block.clone());
        volume.values.fill(solid);
        for PoreRun { x, y, z } in self.runs(&self.block) {
            let first = volume.index([x.start, y, z]);
            volume.values[first..first + x.len()].fill(pore);
        }
        volume
    }

    pub fn shape(&self) -> [usize; 3] {
        self.shape
    }

    pub fn dimensions(&self) -> usize {
        if self.shape[2] == 1 { 2 } else { 3 }
    }

    /// The number of pore voxels.
    pub fn count(&self) -> usize {
        self.count
    }

    pub fn porosity(&self) -> f64 {
        self.count as f64 / self.shape.iter().product::<usize>() as f64
    }

    /// This rank's own voxels.
    pub fn block(&self) -> &Extent {
        &self.block
    }

    /// The rank in whose block a voxel lies.
    pub fn owner(&self, voxel: [usize; 3]) -> usize {
        self.blocks.owner(voxel)
    }

    /// The voxel must be held.
    pub fn is_pore(&self, voxel: [usize; 3]) -> bool {
        self.bits.is_set(voxel)
    }

    /// The number of pore voxels that this rank holds.
    pub fn held(&self) -> usize {
        self.pores_before[self.bits.words.len()]
    }

    /// A voxel's place among the held pores, if it is one of them.
    #[inline]
    pub fn held_index(&self, voxel: [usize; 3]) -> Option<usize> {
        self.place(voxel).filter(|&(_, is_pore)| is_pore).map(|(index, _)| index)
    }

    /// If a voxel is held: how many held pores come before it, and whether it is one.
    #[inline(always)]
    pub fn place(&self, voxel: [usize; 3]) -> Option<(usize, bool)> {
        self.bits.index(voxel).map(|index| self.place_of_bit(index))
    }

    /// A function to the [`Self::place`] of each neighbour of a voxel that lies away from the block's sides, by its axis
    /// and its end.
    #[inline(always)]
    pub fn places_beside(&self, voxel: [usize; 3]) -> impl Fn(usize, usize) -> (usize, bool) {
        let (index, strides) = (self.bits.first_bit(voxel), self.bits.strides);
        move |axis, end| self.place_of_bit(index + 2 * end * strides[axis] - strides[axis])
    }

    #[inline(always)]
    fn place_of_bit(&self, index: usize) -> (usize, bool) {
        let (word, bit) = (self.bits.words[index / 64], 1 << (index % 64));
        (self.pores_before[index / 64] + (word & (bit - 1)).count_ones() as usize, word & bit != 0)
    }

    /// The runs of pore voxels within a box that is held, in image order.
    pub fn runs(&self, extent: &Extent) -> impl Iterator<Item = PoreRun> + use<'_> {
        self.bits.runs(extent)
    }

    /// The pore voxels within a box that is held, in image order.
    pub fn voxels(&self, extent: &Extent) -> impl Iterator<Item = [usize; 3]> + use<'_> {
        self.runs(extent).flat_map(|PoreRun { x, y, z }| x.map(move |x| [x, y, z]))
    }

    /// Every voxel cut into `factor` along each of the image's dimensions. Collective.
    pub fn refined(&self, factor: usize, ranks: &dyn Collective) -> Result<Self> {
        if factor == 1 {
            return Ok(self.clone());
        }
        let factors = [factor, factor, if self.dimensions() == 2 { 1 } else { factor }];
        let shape = [0, 1, 2].map(|axis| self.shape[axis].saturating_mul(factors[axis]));
        count_voxels(shape)?;
        let mut fine = PoresDraft::new(shape, self.block.scaled(factors));
        for run in self.runs(&self.block).map(|PoreRun { x, y, z }| Extent([x, y..y + 1, z..z + 1]).scaled(factors)) {
            run.rows().for_each(|[y, z]| fine.bits.fill(PoreRun { x: run.0[0].clone(), y, z }));
        }
        fine.finish(ranks)
    }

    /// The same image, in the blocks of `other`. Collective.
    pub fn dealt_like(self, other: &Self, ranks: &dyn Collective) -> Result<Self> {
        PoresDraft { shape: self.shape, part: self.block, bits: self.bits }.deal(other.blocks.clone(), ranks)
    }

    /// The smallest box around the pore voxels. Collective.
    pub fn bounds(&self, ranks: &dyn Collective) -> Result<Extent> {
        let mut mine = [[usize::MAX, 0]; 3];
        for PoreRun { x, y, z } in self.runs(&self.block) {
            for (bound, range) in mine.iter_mut().zip([x, y..y + 1, z..z + 1]) {
                *bound = [bound[0].min(range.start), bound[1].max(range.end)];
            }
        }
        let all = ranks.gather(&[mine])?;
        Ok(Extent([0, 1, 2].map(|axis| {
            let ends = all.iter().map(|bounds| bounds[axis]);
            ends.clone().map(|end| end[0]).min().unwrap_or(0)..ends.map(|end| end[1]).max().unwrap_or(0)
        })))
    }
}
