//! What each index of a stored array counts: voxels along an axis, channels or frames.

use super::{
    canvas::Canvas,
    failure::{ReadResult, fail},
    request::{Extra, Order},
};

/// An index with no more values than this is taken to count the channels of a colour.
pub(super) const MOST_COLOURS: usize = 4;
/// No file within the limits holds more values.
const MOST_VALUES: u64 = 1 << 43;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Index {
    /// It counts voxels along this axis.
    Along(usize),
    /// Only this value of it is read.
    At(usize),
}

/// An array's indices with their lengths, from the one that varies fastest to the slowest.
#[derive(Clone, Debug)]
pub(super) struct Layout(pub Vec<(Index, usize)>);

impl Layout {
    pub fn new(shape: [usize; 3], order: Order) -> Self {
        Self(order.0.map(|axis| (Index::Along(axis), shape[axis])).into())
    }

    /// With x fastest, but for the `channels` of each voxel, and with `frames` of the whole one after another.
    pub fn of_voxels(shape: [usize; 3], channels: usize, frames: usize, canvas: &mut Canvas) -> ReadResult<Self> {
        let mut layout = Self::new(shape, Order::X_FASTEST);
        layout.0.insert(0, (Index::At(canvas.pick(Extra::Channel, channels)?), channels));
        layout.0.push((Index::At(canvas.pick(Extra::Frame, frames)?), frames));
        Ok(layout)
    }

    /// Adds channels that lie one after another.
    pub fn push_channels(&mut self, channels: usize, canvas: &mut Canvas) -> ReadResult<()> {
        canvas.pick(Extra::Channel, channels).map(|channel| self.0.push((Index::At(channel), channels)))
    }

    /// For an array whose file gives only its `sides`, fastest first. Its axes are in the `usual` order, unless the user
    /// gave another.
    pub fn guess(sides: &[usize], usual: Order, canvas: &mut Canvas) -> ReadResult<Self> {
        if sides.len() < 2 || sides.iter().filter(|&&side| side > 1).count() > 5 {
            fail!("the array has the sides {sides:?}, but an image has two or three");
        }
        let (request, slowest) = (canvas.request, sides.len() - 1);
        let colour = if usual == Order::MATLAB { slowest } else { 0 };
        let is_short = |&at: &usize| sides[at] <= MOST_COLOURS;
        let (mut spatial, mut extras): (Vec<usize>, _) = ((0..sides.len()).collect(), Vec::new());
        while spatial.len() > 3 {
            let shortest =
                spatial.iter().copied().rev().filter(is_short).min_by_key(|&at| (sides[at], at % slowest != 0));
            let extra = shortest.unwrap_or(spatial[spatial.len() - 1]);
            spatial.retain(|&at| at != extra);
            extras.extend((sides[extra] > 1).then_some(extra));
        }
        if spatial.len() == 3 && extras.is_empty() {
            let channels = [colour, slowest - colour].into_iter().find(is_short).filter(|_| request.channel.is_some());
            extras.extend(channels.or(request.frame.map(|_| spatial[2])).filter(|at| spatial.contains(at)));
            spatial.retain(|at| !extras.contains(at));
            let is_picture =
                matches!(sides[colour], 3 | 4) && spatial.iter().filter(|&&at| sides[at] >= 8).count() == 2;
            if is_picture && extras.is_empty() && request.shape.is_none() {
                canvas.file.warn(format!(
                    "the array's last index has only {0} values, as the colours of a picture have, and is read as {0} \
                     layers of voxels: if it is a picture, add --channel 0",
                    sides[colour]
                ));
            }
        }

        let mut indices = vec![Index::At(0); sides.len()];
        let axes = canvas.order(usual).0.into_iter().filter(|&axis| axis < spatial.len());
        spatial.iter().zip(axes).for_each(|(&at, axis)| indices[at] = Index::Along(axis));
        extras.sort_unstable();
        for (place, &at) in extras.iter().enumerate() {
            let is_channel = match (extras.len(), request.channel, request.frame) {
                (1, None, None) => at < slowest,
                (1, channel, _) => channel.is_some(),
                _ => place == 0,
            };
            indices[at] = Index::At(canvas.pick(if is_channel { Extra::Channel } else { Extra::Frame }, sides[at])?);
        }
        Ok(Self(indices.into_iter().zip(sides.iter().copied()).collect()))
    }

    pub fn shape(&self) -> [usize; 3] {
        [0, 1, 2].map(|axis| self.0.iter().find(|(index, _)| *index == Index::Along(axis)).map_or(1, |found| found.1))
    }

    /// Of a header's list with an item for each index, the items of those that count voxels.
    pub fn of_axes<T>(&self, items: Vec<T>) -> Vec<T> {
        let is_full = items.len() == self.0.len();
        let kept =
            items.into_iter().zip(&self.0).filter(|(_, (index, _))| !is_full || matches!(index, Index::Along(_)));
        kept.map(|(item, _)| item).collect()
    }

    /// The number of stored values.
    pub fn count(&self) -> ReadResult<usize> {
        match self.0.iter().fold(1u64, |count, &(_, length)| count.saturating_mul(length as u64)) {
            0 => fail!("the array is empty"),
            count @ 1..=MOST_VALUES => Ok(count as usize),
            _ => fail!("the array is too large: the limit is 2^43 values"),
        }
    }

    /// The axes from the fastest to the slowest. In 2D, z is last.
    pub fn axes(&self) -> [usize; 3] {
        let place = |axis| self.0.iter().position(|&(index, length)| index == Index::Along(axis) && length > 1);
        let mut axes = [0, 1, 2];
        axes.sort_by_key(|&axis| place(axis).unwrap_or(usize::MAX));
        axes
    }

    /// The axis across which ranks should share the array, so that each reads one stretch of it.
    pub fn slowest_axis(&self) -> usize {
        match self.axes() {
            [1, 0, 2] if self.shape()[2] == 1 => 0,
            [.., slowest] if self.shape()[slowest] > 1 => slowest,
            _ => 2,
        }
    }

    /// The place of a voxel's value among the stored ones.
    pub fn offset(&self, voxel: [usize; 3]) -> usize {
        self.0.iter().rfold(0, |offset, &(index, length)| match index {
            Index::Along(axis) => offset * length + voxel[axis],
            Index::At(value) => offset * length + value,
        })
    }
}
