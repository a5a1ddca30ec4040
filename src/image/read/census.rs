//! Which values an image holds, so that the user can be shown what to choose from.

use super::request::is_same;
use crate::{Result, parallel::Collective};
use std::fmt::Write;

/// An image with more values than this is taken for greyscale.
const MOST_LISTED: usize = 16;
const MOST_SAMPLED: usize = 1 << 18;

#[derive(Debug, Default)]
pub(super) struct Census {
    /// Each value with its number of voxels, until there are too many.
    counts: Vec<(f64, usize)>,
    /// Every 2^`thinning`th value.
    sample: Vec<f64>,
    thinning: u32,
    total: usize,
    range: Option<(f64, f64)>,
    pub has_nan: bool,
    /// The values in the corners of the image.
    pub corners: Vec<f64>,
}

/// The threshold that best parts the values into two classes.
#[derive(Clone, Copy, Default)]
pub(super) struct Split {
    pub threshold: f64,
    share_below: f64,
    /// Whether it explains more of their variance than it would for one class with noise, which is 2/π.
    pub is_clear: bool,
}

impl Census {
    pub fn add(&mut self, value: f64, count: usize) {
        self.has_nan |= value.is_nan();
        self.tally(value, count);
        let due = ((self.total + count) >> self.thinning) - (self.total >> self.thinning);
        self.sample.extend(std::iter::repeat_n(value, due));
        self.total += count;
        while self.sample.len() > MOST_SAMPLED {
            self.sample = self.sample.iter().copied().step_by(2).collect();
            self.thinning += 1;
        }
    }

    fn tally(&mut self, value: f64, count: usize) {
        if !self.is_greyscale() {
            match self.counts.iter_mut().find(|(known, _)| *known == value) {
                Some((_, total)) => *total += count,
                None => self.counts.push((value, count)),
            }
        }
        self.range = Some(self.range.map_or((value, value), |(low, high)| (low.min(value), high.max(value))));
    }

    /// The census of all ranks' values. Collective.
    pub fn over_ranks(self, ranks: &dyn Collective) -> Result<Self> {
        let [total, nans] = ranks.sum([self.total, self.has_nan.into()])?;
        let mut all = Self { total, has_nan: nans > 0, corners: ranks.gather(&self.corners)?, ..Self::default() };
        let ends = self.range.into_iter().flat_map(|(low, high)| [[low, 0.0], [high, 0.0]]);
        let counts: Vec<_> = self.counts.iter().map(|&(value, count)| [value, count as f64]).chain(ends).collect();
        ranks.gather(&counts)?.into_iter().for_each(|[value, count]| all.tally(value, count as usize));
        if all.is_greyscale() {
            let thinning = (self.thinning..).find(|&thinning| total >> thinning <= MOST_SAMPLED).unwrap_or(0);
            all.sample =
                ranks.gather(&Vec::from_iter(self.sample.into_iter().step_by(1 << (thinning - self.thinning))))?;
        }
        Ok(all)
    }

    pub fn is_empty(&self) -> bool {
        self.total == 0
    }

    /// The value that fills the corners, if it looks like padding: a third label, or a grey that stands alone.
    pub fn padding(&self) -> Option<f64> {
        let value = *self.corners.first().filter(|&first| self.corners.iter().all(|corner| corner == first))?;
        let (low, high) = self.range?;
        if value != low && value != high {
            return None;
        }
        if !self.is_greyscale() {
            return (self.counts.len() > 2).then_some(value);
        }
        // Pores that were clipped to the end of the scale have greys next to them.
        let count = |reach: f64| self.sample.iter().filter(|other| (*other - value).abs() <= reach).count();
        let (same, near) = (count(0.0), count(0.05 * (high - low)));
        (50 * same > self.sample.len() && 50 * (near - same) < same).then_some(value)
    }

    pub fn is_greyscale(&self) -> bool {
        self.counts.len() > MOST_LISTED
    }

    /// Whether the image is known not to hold `value`.
    pub fn lacks(&self, value: f64) -> bool {
        !self.is_greyscale() && !self.counts.iter().any(|&(known, _)| is_same(known, value))
    }

    /// The values, their volume fractions and the flag that selects each. `flags` come before a threshold.
    pub fn advice(&self, flags: &str) -> String {
        if self.is_greyscale() {
            let (low, high) = self.range.unwrap_or_default();
            let Split { threshold, share_below: below, .. } = self.otsu();
            let [low, high, threshold] = [low, high, threshold].map(value_text);
            return format!(
                "It is greyscale, with values from {low} to {high}. Otsu's method suggests:\n  \
                 {flags}--threshold {threshold}           if the pores are dark    (porosity {below:.3})\n  \
                 {flags}--threshold {threshold} --invert  if the pores are bright  (porosity {:.3})",
                1.0 - below
            );
        }
        let mut counts = self.counts.clone();
        counts.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut text = String::from("Its stored values are:\n       value  volume fraction  if it is pore, add");
        for (value, count) in counts {
            let (value, fraction) = (value_text(value), count as f64 / self.total as f64);
            let _ = write!(text, "\n  {value:>10}  {fraction:>15.5}  --pore {value}");
        }
        text
    }

    pub fn otsu(&self) -> Split {
        let mut sample: Vec<f64> = self.sample.iter().copied().filter(|value| value.is_finite()).collect();
        sample.sort_by(f64::total_cmp);
        let (count, sum) = (sample.len() as f64, sample.iter().sum::<f64>());
        let (mut best, mut sum_below) = ((0.0, 0.0, 0.0), 0.0);
        for (index, pair) in sample.windows(2).enumerate() {
            sum_below += pair[0];
            let below = index as f64 + 1.0;
            let variance = below * (count - below) * (sum_below / below - (sum - sum_below) / (count - below)).powi(2);
            if pair[0] < pair[1] && variance > best.0 {
                let middle = (pair[0] + pair[1]) / 2.0;
                let is_whole = pair.iter().all(|value| value.fract() == 0.0);
                best = (variance, if is_whole { middle.ceil() } else { f64::from(middle as f32) }, below / count);
            }
        }
        let spread: f64 = sample.iter().map(|value| (value - sum / count).powi(2)).sum();
        Split { threshold: best.1, share_below: best.2, is_clear: best.0 > 0.7 * count * spread }
    }
}

/// A value as its owner would write it: single-precision fractions lose their spurious digits.
fn value_text(value: f64) -> String {
    let single = value as f32;
    if value.fract() != 0.0 && f64::from(single) == value { single.to_string() } else { value.to_string() }
}
