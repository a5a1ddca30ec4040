//! What a flow says beyond its permeability: how far it winds, and how well the image resolves its throats.

use super::{
    passage::Mesh,
    sample::{Sample, Walls},
};
use crate::{Result, mac::Survey};
use serde::{Deserialize, Serialize};

/// Fitted to spheres, random fields and packs: the error of steps, as the cells by which they move a wall in.
const STEP_SHIFT: f64 = 0.22;
/// Fitted likewise: a link across an oblique smooth wall feels only a part of the shear, and misses this much more.
const OBLIQUE_SHEAR: f64 = 0.6;
/// Fitted likewise: the error of smooth walls at a throat of one voxel, from a segmented image and from grey levels.
/// It falls as the width, and as its square.
const SEGMENTED_ERROR: f64 = 0.15;
const GREY_ERROR: f64 = 0.25;
/// A likely error above this gets a warning.
const LARGE_ERROR: f64 = 0.05;

/// Fields are named as a report's keys, and are null where there is no flow to tell them from.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Pattern {
    /// The hydraulic one.
    pub tortuosity: Option<f64>,
    /// The width of the slit whose permeability depends on its walls as strongly as the sample's does.
    pub throat_width_voxels: Option<f64>,
    /// What the image's resolution is likely to leave in the permeability, as a fraction of it. It is negative where
    /// steps make the permeability too low, and otherwise only a size.
    pub resolution_error: Option<f64>,
}

impl Mesh<'_> {
    /// Of the flow `x` along `axis`. Collective.
    pub fn pattern(&self, axis: usize, x: &[f64]) -> Result<Pattern> {
        let (survey, refine) = (Survey::new(&self.grid, x)?, self.refine as f64);
        let (tortuosity, power) = survey.tortuosity_and_power(axis)?;
        let missed = if matches!(self.sample.walls, Walls::Steps) { 0.0 } else { OBLIQUE_SHEAR * power.on_steps };
        // For a slit of H cells this is H + 2/H.
        let apparent = 6.0 * power.in_pores / (power.on_walls + missed);
        let cells = (apparent + (apparent * apparent - 8.0).max(0.0).sqrt()) / 2.0;
        let width = cells / refine;
        let error = match self.sample.walls {
            Walls::Steps => {
                // Finer cells feel the steps' corners more, while the error of flat walls goes.
                let steps = STEP_SHIFT * power.on_steps / power.in_pores * (2.0 * refine - 1.0);
                let flat = 2.0 / (cells * cells);
                if steps > flat / 2.0 { (-steps).exp_m1() } else { flat }
            }
            Walls::Smoothed => SEGMENTED_ERROR / width,
            Walls::Level(_) => GREY_ERROR / (width * width),
        };
        let known = |value: f64| value.is_finite().then_some(value);
        Ok(Pattern {
            tortuosity: known(tortuosity),
            throat_width_voxels: known(width),
            resolution_error: known(width).and(known(error * power.in_pores / power.total)),
        })
    }
}

impl Pattern {
    /// The throats and the error that they leave, in words.
    pub fn throats_text(&self) -> Option<String> {
        let (width, error) = self.throat_width_voxels.zip(self.resolution_error)?;
        let percent = 100.0 * error.abs();
        let size = if percent < 0.95 { "under 1%".into() } else { format!("about {percent:.0}%") };
        let way = if error < 0.0 { "too low" } else { "off" };
        Some(format!("about {width:.1} voxels wide, so the permeability is likely {size} {way}"))
    }

    /// Says so if the throats of the flow along an axis are too narrow for the image, and what to do.
    pub fn warning(&self, sample: &Sample, axis: &str) -> Option<String> {
        let error = self.resolution_error.filter(|error| error.abs() > LARGE_ERROR)?;
        let advice = match sample.walls {
            Walls::Steps if error < 0.0 => {
                "The voxels' steps add drag, which --refine and --extrapolate do not remove: use --walls smooth, or a \
                 finer scan"
            }
            Walls::Steps => "Use --walls smooth, or --extrapolate if the walls really follow the voxels",
            Walls::Smoothed => "Use the grey levels with --threshold, or a finer scan",
            Walls::Level(_) => "Use a finer scan",
        };
        Some(format!("the throats that carry the flow along {axis} are only {}. {advice}", self.throats_text()?))
    }
}
