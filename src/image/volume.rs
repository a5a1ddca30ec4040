//! A value for each voxel of a block and its halo.

use super::extent::Extent;
use crate::{
    Result,
    memory::zeros,
    parallel::{Collective, Workers},
};
use bytemuck::Pod;

/// The voxels that a thread takes at a time.
const TASK_VOXELS: usize = 1 << 14;

/// One rank's values of an image. The ranks' blocks do not overlap, and have any size.
#[derive(Clone, Debug)]
pub(crate) struct Volume<T> {
    shape: [usize; 3],
    block: Extent,
    /// The layers round the block along each axis. A 2D image has none along z.
    halo: [usize; 3],
    /// What a step along each axis adds to an index.
    pub strides: [usize; 3],
    /// In image order, halo and all.
    pub values: Vec<T>,
}

impl<T: Pod> Volume<T> {
    pub fn zeros(shape: [usize; 3], block: Extent) -> Self {
        Self::with_halo(shape, block, 0)
    }

    pub fn from_fn(shape: [usize; 3], block: &Extent, workers: &Workers, value: impl Fn([usize; 3]) -> T + Sync) -> Self
    where
        T: Send,
    {
        let (mut volume, Extent([xs, ys, zs])) = (Self::zeros(shape, block.clone()), block);
        let rows = TASK_VOXELS.div_ceil(xs.len().max(1));
        workers.chunks(&mut volume.values, rows * xs.len().max(1), |task, values| {
            for (values, row) in values.chunks_mut(xs.len()).zip(task * rows..) {
                let (y, z) = (ys.start + row % ys.len(), zs.start + row / ys.len());
                values.iter_mut().zip(xs.clone()).for_each(|(slot, x)| *slot = value([x, y, z]));
            }
        });
        volume
    }

    fn with_halo(shape: [usize; 3], block: Extent, layers: usize) -> Self {
        let halo = halo_of(shape, &block, layers);
        let [nx, ny, nz] = [0, 1, 2].map(|axis| block.0[axis].len() + 2 * halo[axis]);
        Self { shape, block, halo, strides: [1, nx, nx * ny], values: zeros(nx * ny * nz) }
    }

    /// Every voxel cut into `factor` along each of the image's dimensions.
    pub fn repeated(&self, factor: usize, workers: &Workers) -> Self
    where
        T: Send + Sync,
    {
        let factors = [factor, factor, if self.dimensions() == 2 { 1 } else { factor }];
        let shape = [0, 1, 2].map(|axis| self.shape[axis] * factors[axis]);
        Self::from_fn(shape, &self.block.scaled(factors), workers, |at| {
            self[[0, 1, 2].map(|axis| at[axis] / factors[axis])]
        })
    }

    pub fn shape(&self) -> [usize; 3] {
        self.shape
    }

    pub fn block(&self) -> &Extent {
        &self.block
    }

    pub fn dimensions(&self) -> usize {
        if self.shape[2] == 1 { 2 } else { 3 }
    }

    /// The place among the values of a voxel of the block. The strides lead from there into the halo.
    #[inline]
    pub fn index(&self, voxel: [usize; 3]) -> usize {
        (0..3).map(|axis| (voxel[axis] - self.block.0[axis].start + self.halo[axis]) * self.strides[axis]).sum()
    }

    pub fn map<U>(&self, change: impl FnMut(&T) -> U) -> Volume<U> {
        let Self { shape, halo, strides, .. } = *self;
        Volume { shape, block: self.block.clone(), halo, strides, values: self.values.iter().map(change).collect() }
    }

    /// The same image on other blocks, with `layers` round each. Past a side the image repeats if that axis `wraps`, and
    /// else is mirrored. Collective.
    pub fn dealt(&self, block: &Extent, layers: usize, wraps: [bool; 3], ranks: &dyn Collective) -> Result<Self> {
        let ends = |extent: &Extent| extent.0.clone().map(|range| [range.start, range.end]);
        let all = ranks.gather(&[[ends(&self.block), ends(block)]])?;
        let all: Vec<_> = all.iter().map(|pair| pair.map(|ends| Extent(ends.map(|[start, end]| start..end)))).collect();
        // Along each axis, the layers that a block wants from another: where they go, and where they come from.
        let shared = |from: &Extent, to: &Extent| {
            let halo = halo_of(self.shape, to, layers);
            [0, 1, 2].map(|axis| {
                let first = to.0[axis].start as isize - halo[axis] as isize;
                let sources = (first..).map(|at| folded(at, self.shape[axis], wraps[axis]));
                let wanted = sources.take(to.0[axis].len() + 2 * halo[axis]).enumerate();
                wanted.filter(|(_, source)| from.0[axis].contains(source)).collect::<Vec<_>>()
            })
        };
        let row = |y: usize, z: usize| &self.values[self.index([self.block.0[0].start, y, z])..];
        let pick = |row: &[T], x: usize| row[x - self.block.0[0].start];
        let parcel = |(rank, [_, to]): (usize, &[Extent; 2])| {
            let [xs, ys, zs] = if rank == ranks.rank() { Default::default() } else { shared(&self.block, to) };
            let mut parcel = Vec::with_capacity(xs.len() * ys.len() * zs.len());
            for row in zs.iter().flat_map(|z| ys.iter().map(|y| row(y.1, z.1))) {
                parcel.extend(xs.iter().map(|&(_, x)| pick(row, x)));
            }
            parcel
        };
        let parcels = ranks.exchange(all.iter().enumerate().map(parcel).collect())?;
        let mut dealt = Self::with_halo(self.shape, block.clone(), layers);
        for (rank, ([from, _], parcel)) in all.iter().zip(parcels).enumerate() {
            let [xs, ys, zs] = shared(from, block);
            let runs: Vec<_> = xs.chunk_by(|a, b| (a.0 + 1, a.1 + 1) == *b).collect();
            let mut parcel = parcel.into_iter();
            for (&(y, from_y), &(z, from_z)) in zs.iter().flat_map(|z| ys.iter().map(move |y| (y, z))) {
                let target = &mut dealt.values[y * dealt.strides[1] + z * dealt.strides[2]..];
                // What stays on this rank needs no parcel.
                if rank == ranks.rank() {
                    let source = row(from_y, from_z);
                    for run in &runs {
                        let (x, from_x) = run[0];
                        target[x..][..run.len()]
                            .copy_from_slice(&source[from_x - self.block.0[0].start..][..run.len()]);
                    }
                } else {
                    xs.iter().zip(&mut parcel).for_each(|(&(x, _), value)| target[x] = value);
                }
            }
        }
        Ok(dealt)
    }
}

impl<T: Pod> std::ops::Index<[usize; 3]> for Volume<T> {
    type Output = T;

    #[inline]
    fn index(&self, voxel: [usize; 3]) -> &T {
        &self.values[self.index(voxel)]
    }
}

impl<T: Pod> std::ops::IndexMut<[usize; 3]> for Volume<T> {
    fn index_mut(&mut self, voxel: [usize; 3]) -> &mut T {
        let index = Volume::index(self, voxel);
        &mut self.values[index]
    }
}

fn halo_of(shape: [usize; 3], block: &Extent, layers: usize) -> [usize; 3] {
    if block.is_empty() { [0; 3] } else { [layers, layers, if shape[2] == 1 { 0 } else { layers }] }
}

/// The layer of an image that stands at any place along an axis.
fn folded(at: isize, side: usize, wraps: bool) -> usize {
    let at = at.rem_euclid(2 * side as isize) as usize;
    if wraps { at % side } else { at.min(2 * side - 1 - at) }
}
