//! Where every reader puts its values: they are cropped and segmented as they arrive, and never kept.

use super::{
    census::Census,
    failure::{ReadResult, fail},
    request::{Metadata, Request},
};
use crate::{
    image::{AXES, Pores, count_voxels, shape_text},
    parallel::Collective,
};
use std::ops::Range;

pub(super) struct Canvas<'a> {
    pub request: &'a Request,
    /// Its shape is zero until a reader begins.
    pub file: Metadata,
    pub census: Census,
    /// While the slices of a folder are read: which one this is, and how many there are.
    pub slice: Option<(usize, usize)>,
    pub pores: Pores,
    /// The layers of the crop that this rank keeps.
    pub slab: Range<usize>,
    ranks: &'a dyn Collective,
}

impl<'a> Canvas<'a> {
    pub fn new(request: &'a Request, ranks: &'a dyn Collective) -> Self {
        let (file, census) = Default::default();
        Self { request, file, census, slice: None, pores: Pores::blank([0; 3]), slab: 0..0, ranks }
    }

    /// Tells the user something once.
    pub fn note(&mut self, note: impl Into<String>) {
        let note = note.into();
        if !self.file.notes.contains(&note) {
            self.file.notes.push(note);
        }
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
        self.pores = Pores::blank(self.file.crop.clone().map(|range| range.len()));
        let (layers, rank, ranks) = (self.pores.shape()[self.pores.slab_axis()], self.ranks.rank(), self.ranks.size());
        self.slab = layers * rank / ranks..layers * (rank + 1) / ranks;
        // Finding the connected pores takes about a byte for each voxel; a row is a whole number of words.
        let kept @ [nx, ny, nz] = self.pores.shape();
        let needed = (nx.max(32) * ny * nz) as f64;
        if self.request.rule.is_some() && self.request.memory.is_some_and(|room| needed / ranks as f64 > room) {
            let (kept, ways) = (shape_text(kept), "use --crop, or more machines under mpirun");
            fail!("{kept} voxels need an estimated {:.1} GB of memory even to be read: {ways}", needed / 1e9);
        }
        Ok(())
    }

    /// Whether the crop takes anything from a page of the file being read.
    pub fn wants_page(&self, page: usize) -> bool {
        self.file.crop[2].contains(&(page + self.slice.map_or(0, |(index, _)| index)))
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
        start[2] += self.slice.map_or(0, |(index, _)| index);
        let part = self.file.crop[along].start.max(start[along])..self.file.crop[along].end.min(start[along] + length);
        if part.is_empty() || (0..3).any(|axis| axis != along && !self.file.crop[axis].contains(&start[axis])) {
            return;
        }
        values.clear();
        decode(part.start - start[along]..part.end - start[along], values);
        start[along] = part.start;
        let mut at = [0, 1, 2].map(|axis| start[axis] - self.file.crop[axis].start);
        for run in values.chunk_by(|a, b| a == b) {
            self.census.add(run[0], run.len());
            if self.request.rule.as_ref().is_some_and(|rule| rule.is_pore(run[0])) {
                let (rows, width) = if along == 0 { (1, run.len()) } else { (run.len(), 1) };
                for step in 0..rows {
                    let mut voxel = at;
                    voxel[along] += step;
                    if self.slab.contains(&voxel[self.pores.slab_axis()]) {
                        self.pores.fill([voxel[1], voxel[2]], voxel[0]..voxel[0] + width);
                    }
                }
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
            self.note("colours are read as the grey 0.299 R + 0.587 G + 0.114 B");
        }
    }
}
