//! Notices when the shape or the order that the user gave scrambles a file that has no header.
//!
//! Neighbouring voxels are alike. So values that lie one row or one page apart in the file differ less than those that
//! lie a little nearer or further.

use super::{
    failure::ReadResult,
    packing::Packing,
    request::Order,
    source::{Source, Window},
    text,
    values::DataType,
};
use crate::image::shape_text;
use std::{
    io::Read,
    ops::{ControlFlow, Range},
};

/// Values are compared in so many stretches, of this length, spread over the file.
const STRETCHES: usize = 16;
const STRETCH: usize = 512;
/// So many values are looked at where they cannot be read at random.
const MOST_UNPACKED: usize = 1 << 22;
/// No longer rows are tried.
const LONGEST_ROW: usize = 8192;

/// The values of a file, or its first ones.
pub(super) enum Values {
    Stored { file: Window, data_type: DataType, count: usize },
    Unpacked(Vec<f64>),
}

impl Values {
    /// Without a type, the file is text.
    pub fn of(source: &Source, skip: u64, data_type: Option<DataType>, count: usize) -> ReadResult<Self> {
        if let Some(data_type) = data_type.filter(|_| source.is_plain()) {
            return Ok(Self::Stored { file: source.tail(skip, Packing::Plain)?.seekable()?, data_type, count });
        }
        let (mut data, mut values, mut bytes) = (source.stream()?, Vec::new(), Vec::new());
        data.pass_over(skip)?;
        match data_type {
            Some(data_type) => {
                data.take((MOST_UNPACKED * data_type.bytes) as u64).read_to_end(&mut bytes)?;
                data_type.decode(&bytes, &mut values);
            }
            None => text::numbers(data, |value| {
                values.push(value);
                if values.len() < MOST_UNPACKED { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
            })?,
        }
        Ok(Self::Unpacked(values))
    }

    fn count(&self) -> usize {
        match self {
            Self::Stored { count, .. } => *count,
            Self::Unpacked(values) => values.len(),
        }
    }

    fn get(&self, range: Range<usize>) -> Vec<f64> {
        let mut values = Vec::new();
        match self {
            Self::Unpacked(all) => values.extend(&all[range]),
            Self::Stored { file, data_type, .. } => {
                let bytes = file.bytes_at((range.start * data_type.bytes) as u64, range.len() * data_type.bytes);
                data_type.decode(&bytes.unwrap_or_default(), &mut values);
            }
        }
        values
    }

    /// How much values `lag` apart differ, and whether that is a dip: less than a `step` nearer and further, and clearly
    /// less than there or than a few steps away.
    fn roughness(&self, lag: usize, step: usize) -> Option<(f64, bool)> {
        let reach = step * (lag / step).min(3);
        let room = self.count().checked_sub(lag + reach + STRETCH)?;
        let mut sums = [0.0; 5];
        // Steps of the golden ratio cannot fall in with the rows or the pages.
        for start in (0..STRETCHES).map(|index| (room as f64 * (index as f64 * 0.618_034).fract()) as usize) {
            let get = |lag: usize, extra: usize| self.get(start + lag..start + lag + STRETCH + extra);
            let (here, all) = (get(0, 0), (reach <= STRETCH).then(|| get(lag - reach, 2 * reach)));
            for (sum, shift) in sums.iter_mut().zip([0, reach - step, reach, reach + step, 2 * reach]) {
                let own = if all.is_some() { Vec::new() } else { get(lag - reach + shift, 0) };
                let there = all.as_ref().and_then(|all| all.get(shift..)).unwrap_or(&own);
                *sum += here.iter().zip(there).map(|(a, b)| (a - b).abs()).filter(|step| step.is_finite()).sum::<f64>();
            }
        }
        let (at, near, far) = (sums[2], sums[1].min(sums[3]), sums[0].min(sums[4]));
        Some((at, at < near && (at < 0.88 * near || at < 0.75 * far)))
    }

    /// Sides, fastest first, that fit the values far better than the given ones.
    fn better_sides(&self, [row, rows, pages]: [usize; 3]) -> Option<[usize; 3]> {
        let (count, is_flat) = (row * rows * pages, pages == 1);
        let across = self.roughness(row, 1)?;
        let down = if is_flat { Some((0.0, true)) } else { self.roughness(row * rows, row) };
        if across.1 && down.is_none_or(|down| down.1) {
            return None;
        }
        let divisors = |count: usize| (4..=LONGEST_ROW.min(count / 2)).filter(move |&side| count.is_multiple_of(side));
        let smoothest = |fits: &mut dyn Iterator<Item = (usize, Option<(f64, bool)>)>| -> Vec<(usize, f64)> {
            let mut dips: Vec<_> = fits.filter_map(|(side, fit)| Some((side, fit.filter(|fit| fit.1)?.0))).collect();
            dips.sort_by(|a, b| a.1.total_cmp(&b.1));
            dips.truncate(3);
            dips
        };
        let (given_across, given_down) = (across.0, down.filter(|_| !is_flat).map_or(across.0, |down| down.0));
        let mut candidates = Vec::new();
        for (row, across) in smoothest(&mut divisors(count).map(|row| (row, self.roughness(row, 1)))) {
            let heights = smoothest(&mut divisors(count / row).map(|rows| (rows, self.roughness(row * rows, row))));
            candidates
                .extend(heights.iter().map(|&(rows, down)| ([row, rows, count / row / rows], (across + down) / 2.0)));
            // Pages may be too far apart to be alike. Then only the rows tell, and the given height is kept.
            let rest = count / row;
            if heights.is_empty() && across < 0.6 * given_across && (is_flat || rest.is_multiple_of(rows)) {
                candidates.push(if is_flat {
                    ([row, rest, 1], across)
                } else {
                    ([row, rows, rest / rows], (across + given_down) / 2.0)
                });
            }
        }
        let best = candidates.into_iter().min_by(|a, b| a.1.total_cmp(&b.1))?;
        // Equal values a period apart show a sample that repeats, not its neighbours.
        (best.1 < 0.75 * (given_across + given_down) / 2.0 && best.1 > 0.0).then_some(best.0)
    }
}

/// What to tell the user, if another shape or order fits the values far better.
pub(super) fn warning(values: &Values, shape: [usize; 3], order: Order) -> Option<String> {
    let stored = |order: Order| {
        let mut sides: Vec<usize> =
            order.0.iter().filter(|&&axis| axis < 2 || shape[2] > 1).map(|&axis| shape[axis]).collect();
        sides.resize(3, 1);
        [sides[0], sides[1], sides[2]]
    };
    let better = values.better_sides(stored(order))?;
    let mut other = [1; 3];
    order.0.iter().filter(|&&axis| axis < 2 || better[2] > 1).zip(better).for_each(|(&axis, side)| other[axis] = side);
    let reshaped = format!("--shape {}", shape_text(other));
    let ways = match Order::ALL.into_iter().find(|&order| stored(order) == better) {
        Some(Order::X_FASTEST) => format!("--order xyz (x fastest) fits the data far better, as does {reshaped}"),
        Some(order) => format!("{reshaped} fits the data far better, as does --order {}", order.letters()),
        None => format!("{reshaped} fits the data far better"),
    };
    Some(format!("read as {} with {order}, the voxels look scrambled: {ways}", shape_text(shape)))
}
