//! Where every reader puts its values: they are cropped and segmented as they arrive, and kept only on request.

use super::{
    census::Census,
    failure::{ReadResult, fail},
    request::{Metadata, Request},
};
use crate::{
    image::{AXES, Extent, Volume, bits::PoreRun, count_voxels, pores::PoresDraft, shape_text},
    parallel::Collective,
};
use std::ops::Range;

/// The bytes for each voxel whose value is kept, with the copies that dealing them out takes.
const BYTES_WITH_VALUES: f64 = 16.0;

pub(super) struct Canvas<'a> {
    pub request: &'a Request,
    /// Its shape is zero until a reader begins.
    pub file: Metadata,
    pub census: Census,
    /// While the slices of a folder are read: which one this is, and how many there are.
    pub slice: Option<(usize, usize)>,
    /// This rank's share of the crop.
    pub draft: PoresDraft,
    ranks: &'a dyn Collective,
}

impl<'a> Canvas<'a> {
    pub fn new(request: &'a Request, ranks: &'a dyn Collective) -> Self {
        let (file, census) = Default::default();
        Self { request, file, census, slice: None, draft: PoresDraft::new([0; 3], Extent::default()), ranks }
    }

    /// Announces a file's format and shape, before any of its values.
    pub fn begin(&mut self, format: &str, mut shape: [usize; 3]) -> ReadResult<()> {
        count_voxels(shape)?;
        self.file.format = format.into();
        if let Some((index, count)) = self.slice {
            if shape[2] > 1 {
                fail!("it is a stack of {} pages, not a slice: choose one file with --member", shape[2]);
            }
            if index > 0 && shape[..2] != self.file.whole_shape[..2] {
                let [this, first] = [shape, [self.file.whole_shape[0], self.file.whole_shape[1], 1]].map(shape_text);
                fail!("the slices differ in size: this one is {this} and the first is {first}");
            }
            self.file.format = format!("{count} {format} slices");
            if index > 0 {
                return Ok(());
            }
            shape[2] = count;
            count_voxels(shape)?;
        }
        let is_one_slice = |given: [usize; 3]| self.slice.is_some() && given == [shape[0], shape[1], 1];
        if let Some(given) = self.request.shape.filter(|&given| given != shape && !is_one_slice(given)) {
            fail!("--shape says {}, but this {format} image is {}", shape_text(given), shape_text(shape));
        }
        self.file.whole_shape = shape;
        for (axis, &side) in shape.iter().enumerate() {
            let (start, end) = self.request.crop[axis];
            let (end, name) = (end.unwrap_or(side), AXES[axis]);
            if start >= end || end > side {
                let shape = shape_text(shape);
                fail!("--crop {start}:{end} is out of range along {name}, where this {shape} image spans 0:{side}");
            }
            self.file.crop[axis] = start..end;
        }
        // Finding the connected pores takes about a byte for each voxel; a row costs as much as 32.
        let (kept @ [nx, ny, nz], ranks) = (self.cropped_shape(), self.ranks.size());
        let needed = (nx.max(32) * ny * nz) as f64 * if self.request.keeps_values { BYTES_WITH_VALUES } else { 1.0 };
        if self.request.rule.is_some() && self.request.memory.is_some_and(|room| needed / ranks as f64 > room) {
            let (kept, ways) = (shape_text(kept), "use --crop, or more machines under mpirun");
            fail!("{kept} voxels need an estimated {:.1} GB of memory even to be read: {ways}", needed / 1e9);
        }
        self.share_across(2);
        Ok(())
    }

    fn cropped_shape(&self) -> [usize; 3] {
        self.file.crop.each_ref().map(Range::len)
    }

    /// Shares the crop among the ranks, for a file in which the axis `slowest` varies least often.
    pub fn share_across(&mut self, slowest: usize) {
        let shape = self.cropped_shape();
        self.draft = PoresDraft::new(shape, Extent::share(shape, slowest, self.ranks));
        let keeps_values = self.request.keeps_values && self.request.rule.is_some();
        self.file.values = keeps_values.then(|| Volume::zeros(shape, self.draft.part.clone()));
    }

    /// The range along an axis that this rank takes from the file that is being read.
    pub fn wanted(&self, axis: usize) -> Range<usize> {
        let (share, start) = (&self.draft.part.0[axis], self.file.crop[axis].start);
        let before = self.slice.filter(|_| axis == 2).map_or(0, |(index, _)| index);
        (start + share.start).saturating_sub(before)..(start + share.end).saturating_sub(before)
    }

    /// Whether this rank opens a page of the file. The ranks take turns to check those that the crop drops.
    pub fn opens_page(&self, page: usize) -> bool {
        let z = page + self.slice.map_or(0, |(index, _)| index);
        self.wanted(2).contains(&page) || !self.file.crop[2].contains(&z) && z % self.ranks.size() == self.ranks.rank()
    }

    /// Which values this rank takes from a line of `length` that starts at `start` and runs `along` an axis.
    pub fn wanted_part(&self, start: [usize; 3], along: usize, length: usize) -> Range<usize> {
        let is_met = (0..3).all(|axis| axis == along || self.wanted(axis).contains(&start[axis]));
        let wanted = if is_met { self.wanted(along) } else { 0..0 };
        wanted.start.saturating_sub(start[along])..wanted.end.saturating_sub(start[along]).min(length)
    }

    /// Takes a line of `length` values that starts at `start` and runs `along` an axis. `decode` appends a part of
    /// them to `values`, which is only a buffer.
    pub fn line(
        &mut self,
        mut start: [usize; 3],
        along: usize,
        length: usize,
        values: &mut Vec<f64>,
        decode: impl FnOnce(Range<usize>, &mut Vec<f64>),
    ) {
        let part = self.wanted_part(start, along, length);
        if part.is_empty() {
            return;
        }
        start[along] += part.start;
        start[2] += self.slice.map_or(0, |(index, _)| index);
        values.clear();
        decode(part, values);
        let mut at = [0, 1, 2].map(|axis| start[axis] - self.file.crop[axis].start);
        if let Some(kept) = &mut self.file.values {
            let (first, stride) = (kept.index(at), kept.strides[along]);
            kept.values[first..]
                .iter_mut()
                .step_by(stride)
                .zip(&*values)
                .for_each(|(kept, &value)| *kept = value as f32);
        }
        for run in values.chunk_by(|a, b| a == b) {
            self.census.add(run[0], run.len());
            if self.request.rule.as_ref().is_some_and(|rule| rule.is_pore(run[0])) {
                let pores =
                    Extent([0, 1, 2].map(|axis| at[axis]..at[axis] + if axis == along { run.len() } else { 1 }));
                pores.rows().for_each(|[y, z]| self.draft.bits.fill(PoreRun { x: pores.0[0].clone(), y, z }));
            }
            at[along] += run.len();
        }
    }

    /// Takes a part of a row of pixels, whose `channels` values each lie side by side.
    pub fn pixels(&mut self, start: [usize; 3], channels: usize, samples: &[f64], buffer: &mut Vec<f64>) {
        let mut is_coloured = false;
        self.line(start, 0, samples.len() / channels, buffer, |part, values| {
            let pixels = samples[part.start * channels..part.end * channels].chunks_exact(channels);
            values.extend(pixels.map(|pixel| match *pixel {
                [red, green, blue, ..] if red != green || green != blue => {
                    is_coloured = true;
                    let grey = 0.299 * red + 0.587 * green + 0.114 * blue;
                    if [red, green, blue].iter().all(|part| part.fract() == 0.0) { grey.round() } else { grey }
                }
                _ => pixel[0],
            }));
        });
        if is_coloured {
            self.file.note("colours are read as the grey 0.299 R + 0.587 G + 0.114 B");
        }
    }
}
