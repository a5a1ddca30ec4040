//! A segmented image.

use super::count_voxels;
use crate::{Result, parallel::Collective};
use bytemuck::Pod;
use std::ops::Range;

/// The layers on either side of its slab that a rank also holds.
const HALO: usize = 4;

/// Which voxels are pore, at one bit each. x is the fastest axis; a 2D image has one page.
///
/// The image is a pile of layers along its slowest axis. A rank holds its [`slab`](Self::slab) and four layers on
/// either side, wrapping round; counts are global.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Pores {
    shape: [usize; 3],
    /// Each row starts a new word. A layer that is not held is empty.
    layers: Vec<Vec<u64>>,
    layer_counts: Vec<usize>,
}

impl Pores {
    /// A whole image, which serves any number of ranks.
    pub fn from_fn(shape: [usize; 3], mut is_pore: impl FnMut([usize; 3]) -> bool) -> Self {
        let mut pores = Self::blank(shape);
        for [y, z] in pores.rows(0..pores.layers.len()) {
            let row = pores.row_mut([y, z]);
            (0..shape[0]).for_each(|x| row[x / 64] |= u64::from(is_pore([x, y, z])) << (x % 64));
        }
        pores.layer_counts = pores.layers.iter().map(|layer| count_ones(layer)).collect();
        pores
    }

    pub fn shape(&self) -> [usize; 3] {
        self.shape
    }

    pub fn dimensions(&self) -> usize {
        if self.shape[2] == 1 { 2 } else { 3 }
    }

    pub fn is_pore(&self, [x, y, z]: [usize; 3]) -> bool {
        let (layer, start) = self.locate([y, z]);
        self.layers[layer][start + x / 64] >> (x % 64) & 1 == 1
    }

    /// The number of pore voxels.
    pub fn count(&self) -> usize {
        self.layer_counts.iter().sum()
    }

    pub fn porosity(&self) -> f64 {
        self.count() as f64 / self.shape.iter().product::<usize>() as f64
    }

    /// The axis along which layers pile up.
    pub fn slab_axis(&self) -> usize {
        self.dimensions() - 1
    }

    /// This rank's layers. Slabs have about equal numbers of pore voxels, and may be empty.
    pub fn slab(&self, ranks: &dyn Collective) -> Range<usize> {
        let cuts = self.cuts(ranks.size());
        cuts[ranks.rank()]..cuts[ranks.rank() + 1]
    }

    /// The `[y, z]` of each row in some layers, in storage order.
    pub fn rows(&self, layers: Range<usize>) -> impl Iterator<Item = [usize; 2]> + use<> {
        let (ny, per_layer) = (self.shape[1], self.rows_per_layer());
        (layers.start * per_layer..layers.end * per_layer).map(move |row| [row % ny, row / ny])
    }

    /// Every voxel cut into `factor` along each of the image's dimensions. Collective.
    pub fn refined(&self, factor: usize, ranks: &dyn Collective) -> Result<Self> {
        let depth = if self.dimensions() == 2 { 1 } else { factor };
        let [nx, ny, nz] = self.shape;
        let shape = [nx.saturating_mul(factor), ny.saturating_mul(factor), nz.saturating_mul(depth)];
        count_voxels(shape)?;
        let slab = self.slab(ranks);
        let slab = slab.start * factor..slab.end * factor;
        let mut fine = Self::blank(shape);
        for [y, z] in fine.rows(slab.clone()) {
            for run in self.runs([y / factor, z / depth]) {
                fine.fill([y, z], run.start * factor..run.end * factor);
            }
        }
        fine.shared(slab, ranks)
    }

    /// The smallest box around the pore voxels. Collective.
    pub fn bounds(&self, ranks: &dyn Collective) -> Result<[Range<usize>; 3]> {
        let mut mine = [[usize::MAX, 0]; 3];
        for [y, z] in self.rows(self.slab(ranks)) {
            for run in self.runs([y, z]) {
                for (bound, extent) in mine.iter_mut().zip([run, y..y + 1, z..z + 1]) {
                    *bound = [bound[0].min(extent.start), bound[1].max(extent.end)];
                }
            }
        }
        let all = ranks.gather(&[mine])?;
        Ok([0, 1, 2].map(|axis| {
            let ends = all.iter().map(|bounds| bounds[axis]);
            ends.clone().map(|end| end[0]).min().unwrap_or(0)..ends.map(|end| end[1]).max().unwrap_or(0)
        }))
    }

    /// Sends `items` to the owner of the layer before this rank's slab, wrapping round, and returns those of the owner of
    /// the layer after it. Collective.
    pub fn pass_back<T: Pod>(&self, items: &[T], ranks: &dyn Collective) -> Result<Vec<T>> {
        let before = (self.slab(ranks).start + self.layers.len() - 1) % self.layers.len();
        let owner = self.cuts(ranks.size()).partition_point(|&cut| cut <= before) - 1;
        ranks.route(items.iter().map(|&item| (owner, item)))
    }

    /// An image that holds no layer yet: [`fill`](Self::fill) some, then make it [`shared`](Self::shared).
    pub(super) fn blank(shape: [usize; 3]) -> Self {
        let layers = if shape[2] == 1 { shape[1] } else { shape[2] };
        Self { shape, layers: vec![Vec::new(); layers], layer_counts: Vec::new() }
    }

    /// Makes a part of a row pore.
    pub(super) fn fill(&mut self, row: [usize; 2], run: Range<usize>) {
        let row = self.row_mut(row);
        let mut x = run.start;
        while x < run.end {
            let length = (64 - x % 64).min(run.end - x);
            row[x / 64] |= u64::MAX >> (64 - length) << (x % 64);
            x += length;
        }
    }

    /// Deals out slabs and their halos, given the layers that this rank filled: those follow each other in rank order.
    pub(super) fn shared(mut self, filled: Range<usize>, ranks: &dyn Collective) -> Result<Self> {
        filled.clone().for_each(|layer| self.hold(layer));
        let counts: Vec<usize> = self.layers[filled.clone()].iter().map(|layer| count_ones(layer)).collect();
        self.layer_counts = ranks.gather(&counts)?;
        let cuts = self.cuts(ranks.size());
        self.dealt(filled, &cuts, ranks)
    }

    /// The same image, of which each rank holds the layers that it holds of `other`. It serves only `is_pore`.
    pub fn dealt_like(self, other: &Self, ranks: &dyn Collective) -> Result<Self> {
        let slab = self.slab(ranks);
        self.dealt(slab, &other.cuts(ranks.size()), ranks)
    }

    fn dealt(mut self, filled: Range<usize>, cuts: &[usize], ranks: &dyn Collective) -> Result<Self> {
        if ranks.size() == 1 {
            return Ok(self);
        }
        let held: Vec<Vec<usize>> = cuts.windows(2).map(|cut| self.with_halo(cut[0]..cut[1])).collect();
        let parcel = |layers: &Vec<usize>| {
            layers
                .iter()
                .filter(|layer| filled.contains(layer))
                .flat_map(|&layer| &self.layers[layer])
                .copied()
                .collect()
        };
        let received: Vec<u64> = ranks.exchange(held.iter().map(parcel).collect())?.concat();
        self.layers.fill(Vec::new());
        for (&layer, bits) in
            held[ranks.rank()].iter().zip(received.chunks(self.words_per_row() * self.rows_per_layer()))
        {
            self.layers[layer] = bits.to_vec();
        }
        Ok(self)
    }

    /// The stretches of pore voxels in a row.
    pub(super) fn runs(&self, row: [usize; 2]) -> impl Iterator<Item = Range<usize>> {
        let (layer, start) = self.locate(row);
        let words = &self.layers[layer][start..][..self.words_per_row()];
        let next = move |from: usize, flip: u64| {
            (from / 64..words.len()).find_map(|word| {
                let bits = (words[word] ^ flip) & if word == from / 64 { u64::MAX << (from % 64) } else { u64::MAX };
                (bits != 0).then(|| 64 * word + bits.trailing_zeros() as usize)
            })
        };
        let mut end = 0;
        std::iter::from_fn(move || {
            let start = next(end, 0)?;
            end = next(start, u64::MAX).unwrap_or(self.shape[0]);
            Some(start..end)
        })
    }

    /// Where each rank's slab starts, and where the last one ends.
    fn cuts(&self, ranks: usize) -> Vec<usize> {
        let total = self.count().max(1) as u128;
        let (mut cuts, mut before) = (vec![0], 0);
        for (layer, &count) in self.layer_counts.iter().enumerate() {
            let owner = (2 * before + count) as u128 * ranks as u128 / (2 * total);
            cuts.resize((owner as usize + 1).min(ranks), layer);
            before += count;
        }
        cuts.resize(ranks + 1, self.layers.len());
        cuts
    }

    pub(super) fn rows_per_layer(&self) -> usize {
        if self.dimensions() == 2 { 1 } else { self.shape[1] }
    }

    fn words_per_row(&self) -> usize {
        self.shape[0].div_ceil(64)
    }

    fn with_halo(&self, slab: Range<usize>) -> Vec<usize> {
        let count = self.layers.len();
        let mut layers: Vec<_> =
            (slab.start..slab.end + 2 * HALO).map(|at| (at + HALO * (count - 1)) % count).collect();
        layers.sort_unstable();
        layers.dedup();
        layers
    }

    /// A row's layer, and its first word there.
    fn locate(&self, [y, z]: [usize; 2]) -> (usize, usize) {
        if self.dimensions() == 2 { (y, 0) } else { (z, y * self.words_per_row()) }
    }

    fn hold(&mut self, layer: usize) {
        let words = self.words_per_row() * self.rows_per_layer();
        self.layers[layer].resize(words, 0);
    }

    fn row_mut(&mut self, row: [usize; 2]) -> &mut [u64] {
        let ((layer, start), words) = (self.locate(row), self.words_per_row());
        self.hold(layer);
        &mut self.layers[layer][start..][..words]
    }
}

fn count_ones(words: &[u64]) -> usize {
    words.iter().map(|word| word.count_ones() as usize).sum()
}
