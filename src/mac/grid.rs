//! The staggered unknowns of a rank's slab, and their numbers.
//!
//! Pore cells are taken in image order. Each has, in turn, the velocities on its low faces, those on its high faces
//! that lie on an open side, and its pressure. The global numbering does not depend on the number of ranks.

use super::{Domain, Side};
use crate::{
    Error, Result,
    image::Pores,
    parallel::{Collective, LocalIndices},
};
use std::ops::Range;

/// Layers held on either side of the slab: the reach of the upwind stencil. One more is read, to find their faces.
const HALO: usize = 2;

/// A face of a cell: the low (0) or high (1) `end` along an axis.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Face {
    pub axis: usize,
    pub end: usize,
}

impl Face {
    fn bit(self) -> u8 {
        1 << (3 * self.end + self.axis)
    }
}

/// The unknowns that are numbered with one cell.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Unknowns {
    first: u32,
    faces: u8,
}

impl Unknowns {
    /// The local index at which they start.
    pub fn first(self) -> u32 {
        self.first
    }

    /// The local index of a face's velocity, if that is among them.
    pub fn velocity(self, face: Face) -> Option<u32> {
        (self.faces & face.bit() != 0).then(|| self.first + (self.faces & (face.bit() - 1)).count_ones())
    }

    pub fn pressure(self) -> u32 {
        self.first + self.faces.count_ones()
    }

    /// The faces among them, in order.
    pub fn faces(self) -> impl Iterator<Item = Face> {
        set_bits(self.faces.into()).map(|bit| Face { axis: bit % 3, end: bit / 3 })
    }
}

fn set_bits(mut word: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let bit = (word != 0).then(|| word.trailing_zeros() as usize);
        word &= word.wrapping_sub(1);
        bit
    })
}

/// The pore cells of one page (3D) or row (2D). A layer that the rank does not hold is empty.
#[derive(Default)]
struct Layer {
    /// For each 64 voxels, which are pore and how many pores come before them.
    words: Vec<(u64, u32)>,
    cells: Vec<Unknowns>,
    /// The local indices of its unknowns.
    span: Range<usize>,
}

/// The marker-and-cell grid on a rank's slab of layers.
pub(crate) struct Grid {
    pub domain: Domain,
    pub layout: LocalIndices,
    pub(super) ranks: &'static dyn Collective,
    pub slab: Range<usize>,
    layers: Vec<Layer>,
}

impl Grid {
    /// Numbers the unknowns. Collective.
    pub fn new(pores: &Pores, domain: Domain, ranks: &'static dyn Collective) -> Result<Self> {
        let slab = pores.slab(ranks);
        assert_eq!(pores.shape(), domain.shape());
        let normal = domain.dimensions() - 1;
        let depth = domain.shape()[normal];
        let wraps: &[usize] = if domain.sides[normal][0] == Side::Periodic { &[0, 1, 2] } else { &[1] };
        let near = depth + slab.start - HALO.min(depth)..depth + slab.end + HALO;
        let is_held =
            |layer: usize| !slab.is_empty() && wraps.iter().any(|wrap| near.contains(&(layer + wrap * depth)));

        let mut held = 0;
        let mut layers = Vec::with_capacity(depth);
        for index in 0..depth {
            let layer = if is_held(index) {
                Layer::new(pores, &domain, index, held)
            } else {
                Layer { span: held..held, ..Layer::default() }
            };
            held = layer.span.end;
            layers.push(layer);
        }

        let sizes = ranks.gather(&layers[slab.clone()].iter().map(|layer| layer.span.len()).collect::<Vec<_>>())?;
        assert_eq!(sizes.len(), depth, "the slabs cover the image");
        let (mut first, mut total, mut ghosts) = (0, 0, Vec::new());
        for (index, size) in sizes.into_iter().enumerate() {
            if !slab.contains(&index) {
                ghosts.extend(total..total + layers[index].span.len());
            }
            total += size;
            first += if index < slab.start { size } else { 0 };
        }
        if total >= u32::MAX as usize {
            return Err(Error::Memory(format!("{total} unknowns are more than 32 bits can number: use --crop")));
        }
        let owned = if slab.is_empty() { 0..0 } else { layers[slab.start].span.start..layers[slab.end - 1].span.end };
        Ok(Self { domain, layout: LocalIndices { owned, first, ghosts, total }, ranks, slab, layers })
    }

    /// The number of unknowns on all ranks.
    pub fn unknowns(&self) -> usize {
        self.layout.total
    }

    /// The global indices of this rank's rows.
    pub fn rows(&self) -> Range<usize> {
        self.layout.first..self.layout.first + self.layout.owned.len()
    }

    /// The slab's pore voxels as bits, each layer padded to a multiple of 64.
    pub fn pore_bits(&self) -> Vec<u8> {
        let words = self.layers[self.slab.clone()].iter().flat_map(|layer| &layer.words);
        words.flat_map(|word| word.0.to_le_bytes()).collect()
    }

    /// Which of this rank's rows holds a voxel's pressure, if it is a pore of the slab.
    pub fn pressure_row(&self, at: [usize; 3]) -> Option<usize> {
        self.owned_cell(at).map(|cell| self.row(cell.pressure()))
    }

    /// The owned row of a local index.
    pub(super) fn row(&self, local: u32) -> usize {
        local as usize - self.layout.owned.start
    }

    pub(super) fn owned_cell(&self, at: [usize; 3]) -> Option<Unknowns> {
        self.cell(at).filter(|_| self.slab.contains(&at[self.domain.dimensions() - 1]))
    }

    /// A voxel's unknowns, if it is a pore that this rank holds.
    #[inline]
    pub(super) fn cell(&self, [x, y, z]: [usize; 3]) -> Option<Unknowns> {
        let (layer, voxel) = if self.domain.dimensions() == 2 { (y, x) } else { (z, x + self.domain.shape()[0] * y) };
        let layer = &self.layers[layer];
        let &(word, before) = layer.words.get(voxel / 64)?;
        let bit = 1 << (voxel % 64);
        (word & bit != 0).then(|| layer.cells[(before + (word & (bit - 1)).count_ones()) as usize])
    }

    /// Visits the slab's pore cells in the order of their rows.
    pub(super) fn for_each_cell(&self, mut visit: impl FnMut([usize; 3], Unknowns)) {
        let width = self.domain.shape()[0];
        for index in self.slab.clone() {
            let layer = &self.layers[index];
            let voxels = layer.words.iter().enumerate().flat_map(|(n, word)| set_bits(word.0).map(move |b| 64 * n + b));
            for (voxel, &cell) in voxels.zip(&layer.cells) {
                let is_flat = self.domain.dimensions() == 2;
                visit(if is_flat { [voxel, index, 0] } else { [voxel % width, voxel / width, index] }, cell);
            }
        }
    }
}

impl Layer {
    fn new(pores: &Pores, domain: &Domain, index: usize, first: usize) -> Self {
        let [width, height, _] = domain.shape();
        let (rows, z) = if domain.dimensions() == 2 { (index..index + 1, 0) } else { (0..height, index) };
        let mut layer = Self { span: first..first, ..Self::default() };
        for (voxel, at) in rows.flat_map(|y| (0..width).map(move |x| [x, y, z])).enumerate() {
            if voxel % 64 == 0 {
                layer.words.push((0, layer.cells.len() as u32));
            }
            if pores.is_pore(at) {
                let faces = moving_faces(pores, domain, at);
                layer.words[voxel / 64].0 |= 1 << (voxel % 64);
                layer.cells.push(Unknowns { first: layer.span.end as u32, faces });
                layer.span.end += faces.count_ones() as usize + 1;
            }
        }
        layer.cells.shrink_to_fit();
        layer
    }
}

/// The faces whose velocities are numbered with a pore cell.
fn moving_faces(pores: &Pores, domain: &Domain, at: [usize; 3]) -> u8 {
    let mut faces = 0;
    for axis in 0..domain.dimensions() {
        for end in 0..2 {
            let moves = match domain.step(at, axis, end) {
                Some(next) => end == 0 && pores.is_pore(next),
                None => domain.sides[axis][end] == Side::Open,
            };
            faces |= if moves { Face { axis, end }.bit() } else { 0 };
        }
    }
    faces
}
