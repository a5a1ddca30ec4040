//! The *mobility* W = F⁻¹1: each velocity under a unit pressure gradient.
//!
//! Times a velocity's diagonal, it is about the cross-section of its pore in cells. That fails where a viscous fluid
//! *floats* on a thinner one, and F and G are then far from commuting.

use super::{momentum::Momentum, split::Split};
use crate::{
    Result,
    amg::PackedMatrix,
    parallel::Workers,
    saddle::{Fields, VELOCITY, sampled},
};

/// The fluid with the smallest diagonals counts as the thin one if it has one in so many of the velocities.
const THIN_SHARE: usize = 4;

/// No pore is taken to be narrower than this, so that the uneven diagonals of a time step count for nothing.
const LEAST_SECTION: f64 = 20.0;

/// A velocity floats if it is this many times too mobile for the widest pore.
const FLOATING: f64 = 2.0;

/// Fitted to collocated volumes and four kinds of element in a wind. In 3D it spares about a tenth of the iterations.
const FORCHHEIMER: f64 = 0.4;

pub(super) struct Mobility {
    values: Vec<f64>,
    /// The cross-section of the widest pore, as the thin fluid shows it.
    pub widest: f64,
    /// The part of the velocities that float.
    pub floating: f64,
}

impl Mobility {
    /// From one cycle, and the velocities' `compliances`.
    pub fn new(
        momentum: &mut Momentum,
        gradient: &PackedMatrix,
        split: &Split,
        compliances: &[f32],
        fields: &Fields,
        workers: &Workers,
    ) -> Result<Self> {
        let (forces, mut values) = (gradient.largest_entries(workers), workers.tabulate(compliances.len(), |_| 0.0));
        momentum.solve(&forces, &mut values, workers)?;
        workers.update(&mut values, |face, flow| *flow = if forces[face] > 0.0 { *flow / forces[face] } else { 0.0 });

        let faces = sampled(fields, VELOCITY).map(|row| split.velocity(row as u32));
        let mine: Vec<[f64; 2]> = faces.map(|face| [values[face], compliances[face].into()]).collect();
        let mut all = fields.halo.ranks.gather(&mine)?;
        all.sort_by(|a, b| b[1].total_cmp(&a[1]));
        let thin = all.get(all.len() / THIN_SHARE).map_or(1.0, |&[_, compliance]| compliance);
        let widest = all.iter().map(|[value, _]| value / thin).fold(LEAST_SECTION, f64::max);
        let floating = all.iter().filter(|[value, compliance]| *value > FLOATING * widest * compliance).count();
        Ok(Self { values, widest, floating: floating as f64 / all.len().max(1) as f64 })
    }

    /// Adds a drag that grows with the pore's Reynolds number, as in Forchheimer's law. A uniform force does not feel the
    /// wind, but a pressure that varies within a pore does.
    pub fn slow_down(&mut self, inertia: f64, compliances: &[f32], workers: &Workers) {
        workers.update(&mut self.values, |face, value| {
            let width = (*value / f64::from(compliances[face])).max(0.0).sqrt();
            *value /= 1.0 + FORCHHEIMER * inertia * width;
        });
    }

    /// A multiple of the mobilities, each between one and `most` times that of its velocity alone.
    pub fn bounded(self, factor: f64, most: f64, compliances: &[f32], workers: &Workers) -> Vec<f32> {
        workers.tabulate(self.values.len(), |face| {
            let least = f64::from(compliances[face]);
            (factor * self.values[face]).max(least).min(most * least) as f32
        })
    }
}
