//! Where every reader puts its values: they are cropped and segmented as they arrive, and kept only on request.

use super::{
    census::Census,
    failure::{ReadResult, fail},
    region::Region,
    request::{Extra, Metadata, Order, Request, is_same},
};
use crate::{
    image::{AXES, Extent, Plane, Slice, Volume, bits::PoreRun, count_voxels, pores::PoresDraft, shape_text},
    parallel::Collective,
};
use std::ops::Range;

/// The bytes for each voxel whose value is kept, with the copies that dealing them out takes.
const BYTES_WITH_VALUES: f64 = 16.0;

/// What a file is read for.
#[derive(Clone, Copy)]
pub(super) enum Purpose<'a> {
    Image(Option<&'a Region>),
    /// The flags describe the image, and serve its mask only as far as they fit.
    Mask,
}

pub(super) struct Canvas<'a> {
    pub request: &'a Request,
    /// Its shape is zero until a reader begins.
    pub file: Metadata,
    pub census: Census,
    /// While the slices of a folder are read: which one this is, and how many there are.
    pub slice: Option<(usize, usize)>,
    /// This rank's share of the crop.
    pub draft: PoresDraft,
    /// The voxels of that share that are sample, if some may not be.
    pub inside: Option<PoresDraft>,
    /// Whether reading has failed for want of memory.
    pub is_too_large: bool,
    region: Option<&'a Region>,
    is_mask: bool,
    /// The channel of a colour that stands for it.
    colour: Option<usize>,
    /// The flags that a reader has heeded.
    heeded: Vec<&'static str>,
    ranks: &'a dyn Collective,
}

impl<'a> Canvas<'a> {
    pub fn new(request: &'a Request, purpose: Purpose<'a>, ranks: &'a dyn Collective) -> Self {
        let (file, census, slice, inside, colour, heeded) = Default::default();
        let (region, is_mask) = if let Purpose::Image(region) = purpose { (region, false) } else { (None, true) };
        let draft = PoresDraft::new([0; 3], Extent::default());
        Self {
            request,
            file,
            census,
            slice,
            draft,
            inside,
            is_too_large: false,
            region,
            is_mask,
            colour,
            heeded,
            ranks,
        }
    }

    fn heed(&mut self, flag: &'static str) {
        if !self.heeded.contains(&flag) {
            self.heeded.push(flag);
        }
    }

    /// Which of so many channels or frames to read.
    pub fn pick(&mut self, extra: Extra, count: usize) -> ReadResult<usize> {
        let (name, last) = (extra.name(), count.saturating_sub(1));
        match self.request.choice(extra) {
            _ if count <= 1 => Ok(0),
            Some(index) if index < count => {
                self.heed(name);
                Ok(index)
            }
            Some(index) => fail!("it has no {name} {index}: choose from --{name} 0 to {last}"),
            None => fail!("it holds {count} {name}s: choose one with --{name} 0 to {last}"),
        }
    }

    /// Lets `--channel` choose among the `channels` of a pixel, unless it has chosen among pages.
    pub fn pick_colour(&mut self, channels: usize) -> ReadResult<()> {
        if self.request.channel.is_some()
            && channels > 1
            && (self.colour.is_some() || !self.heeded.contains(&"channel"))
        {
            self.colour = Some(self.pick(Extra::Channel, channels)?);
        }
        Ok(())
    }

    /// The order of an array whose file does not name its axes.
    pub fn order(&mut self, usual: Order) -> Order {
        self.heed("order");
        self.request.order.unwrap_or(usual)
    }

    /// Refuses a flag that would otherwise be ignored.
    pub fn check_flags(&self) -> ReadResult<()> {
        let Request { channel, frame, order, .. } = *self.request;
        let given = [
            ("channel", channel > Some(0), "has one channel"),
            ("frame", frame > Some(0), "has one frame"),
            ("order", order.is_some() && !self.is_mask, "names its own axes"),
        ];
        match given.into_iter().find(|(flag, is_given, _)| *is_given && !self.heeded.contains(flag)) {
            Some((flag, _, cause)) => fail!("--{flag} does not apply, as this {} image {cause}", self.file.format),
            None => Ok(()),
        }
    }

    pub fn is_first_rank(&self) -> bool {
        self.ranks.rank() == 0
    }

    /// Whether this rank checks a file's end, with its size and checksum. The others unpack no more than they need.
    pub fn reads_to_end(&self) -> bool {
        self.slice.is_some() || self.ranks.rank() + 1 == self.ranks.size()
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
        if let Some(given) = self.request.shape.filter(|&given| given != shape && !is_one_slice(given) && !self.is_mask)
        {
            fail!("--shape says {}, but this {format} image is {}", shape_text(given), shape_text(shape));
        }
        self.region.map_or(Ok(()), |region| region.check_fit(shape))?;
        self.file.whole_shape = shape;
        for (axis, &side) in shape.iter().enumerate() {
            let (start, end) = if self.is_mask && axis == 2 && side == 1 { (0, None) } else { self.request.crop[axis] };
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
            self.is_too_large = true;
            fail!("{kept} voxels need an estimated {:.1} GB of memory even to be read: {ways}", needed / 1e9);
        }
        self.file.planes = self.planes()?.into_iter().map(|plane| (plane, Vec::new())).collect();
        self.take_share(2);
        Ok(())
    }

    fn planes(&self) -> ReadResult<Vec<Plane>> {
        let (shape, mut planes) = (self.cropped_shape(), Vec::new());
        for &Slice { normal, place } in &self.request.planes {
            let (Range { start, end }, name) = (self.file.crop[normal].clone(), AXES[normal]);
            match place {
                None if shape[2] == 1 && normal != 2 && self.request.planes.len() > 1 => {}
                _ if shape[2] == 1 && normal != 2 => {
                    fail!("--slice {name} is a line, as the image is 2D: leave it out")
                }
                Some(place) if !(start..end).contains(&place) => {
                    fail!("--slice {name}={place} is out of range: choose from {start} to {}", end - 1);
                }
                _ => planes.push(Plane::new(shape, normal, place.map_or(shape[normal] / 2, |place| place - start))),
            }
        }
        Ok(planes)
    }

    fn cropped_shape(&self) -> [usize; 3] {
        self.file.crop.each_ref().map(Range::len)
    }

    /// Shares the crop among the ranks, for a file in which the axis `slowest` varies least often.
    pub fn share_across(&mut self, slowest: usize) {
        if slowest != 2 && self.slice.is_none() {
            self.take_share(slowest);
        }
    }

    fn take_share(&mut self, slowest: usize) {
        let shape = self.cropped_shape();
        let part =
            self.region.and_then(Region::block).cloned().unwrap_or_else(|| Extent::share(shape, slowest, self.ranks));
        let is_masked = self.region.is_some() || !self.request.outside.is_empty();
        self.inside = is_masked.then(|| PoresDraft::new(shape, part.clone()));
        self.draft = PoresDraft::new(shape, part);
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
        let first = [0, 1, 2].map(|axis| start[axis] - self.file.crop[axis].start);
        let voxel = |index: usize| [0, 1, 2].map(|axis| first[axis] + if axis == along { index } else { 0 });
        for (plane, pixels) in
            self.file.planes.iter_mut().filter(|(plane, _)| plane.normal == along || plane.place == first[plane.normal])
        {
            let crossing = plane.place.wrapping_sub(first[along]);
            let shown = if plane.normal == along {
                crossing..crossing.saturating_add(1).min(values.len())
            } else {
                0..values.len()
            };
            pixels.extend(shown.filter_map(|index| Some((plane.pixel(voxel(index))? as u32, values[index] as f32))));
        }
        if self.inside.is_none() {
            return self.take(first, along, values);
        }
        let (request, region) = (self.request, self.region);
        let is_inside = |index: usize| {
            region.is_none_or(|region| region.contains(voxel(index)))
                && !request.outside.iter().any(|&outside| is_same(values[index], outside))
        };
        let mut done = 0;
        for stretch in (0..values.len()).map(is_inside).collect::<Vec<_>>().chunk_by(|a, b| a == b) {
            match (stretch[0], &mut self.inside) {
                (true, Some(inside)) => {
                    fill(inside, voxel(done), along, stretch.len());
                    self.take(voxel(done), along, &values[done..done + stretch.len()]);
                }
                _ => self.keep(voxel(done), along, std::iter::repeat_n(f64::NAN, stretch.len())),
            }
            done += stretch.len();
        }
    }

    /// Counts and segments values of the sample, from a voxel of the crop on.
    fn take(&mut self, mut at: [usize; 3], along: usize, values: &[f64]) {
        self.keep(at, along, values.iter().copied());
        let shape = self.cropped_shape();
        if (0..3).all(|axis| axis == along || at[axis] == 0 || at[axis] + 1 == shape[axis]) {
            self.census.corners.extend(values.first().filter(|_| at[along] == 0));
            self.census.corners.extend(values.last().filter(|_| at[along] + values.len() == shape[along]));
        }
        for run in values.chunk_by(|a, b| a == b) {
            self.census.add(run[0], run.len());
            if self.request.rule.as_ref().is_some_and(|rule| rule.is_pore(run[0])) {
                fill(&mut self.draft, at, along, run.len());
            }
            at[along] += run.len();
        }
    }

    fn keep(&mut self, at: [usize; 3], along: usize, values: impl Iterator<Item = f64>) {
        if let Some(kept) = &mut self.file.values {
            let (first, stride) = (kept.index(at), kept.strides[along]);
            kept.values[first..].iter_mut().step_by(stride).zip(values).for_each(|(kept, value)| *kept = value as f32);
        }
    }

    /// Takes a part of a row of pixels, whose `channels` values each lie side by side.
    pub fn pixels(&mut self, start: [usize; 3], channels: usize, samples: &[f64], buffer: &mut Vec<f64>) {
        let (mut is_coloured, colour) = (false, self.colour.filter(|&colour| colour < channels));
        self.line(start, 0, samples.len() / channels, buffer, |part, values| {
            if channels == 1 {
                return values.extend_from_slice(&samples[part]);
            }
            let pixels = samples[part.start * channels..part.end * channels].chunks_exact(channels);
            values.extend(pixels.map(|pixel| match *pixel {
                _ if colour.is_some() => pixel[colour.unwrap_or(0)],
                [red, green, blue, ..] if red != green || green != blue => {
                    is_coloured = true;
                    let grey = 0.299 * red + 0.587 * green + 0.114 * blue;
                    if [red, green, blue].iter().all(|part| part.fract() == 0.0) { grey.round() } else { grey }
                }
                _ => pixel[0],
            }));
        });
        if is_coloured {
            self.file.note("colours are read as the grey 0.299 R + 0.587 G + 0.114 B; --channel chooses one instead");
        }
    }
}

/// Marks so many voxels `along` an axis.
fn fill(draft: &mut PoresDraft, at: [usize; 3], along: usize, count: usize) {
    let voxels = Extent([0, 1, 2].map(|axis| at[axis]..at[axis] + if axis == along { count } else { 1 }));
    voxels.rows().for_each(|[y, z]| draft.bits.fill(PoreRun { x: voxels.0[0].clone(), y, z }));
}
