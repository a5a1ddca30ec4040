//! The part of an image that is sample, where a mask cuts the rest away.

use super::{AXES, Pores};
use crate::{Result, parallel::Collective};

/// Along the flow, a core's least cross-section should be this share of its greatest.
const EVEN: f64 = 0.8;

/// A core plug, or a sample of any other outline. Porosity and permeability are per its volume.
#[derive(Clone, Debug)]
pub(crate) struct Core {
    /// Its voxels, pore or solid, in the blocks of the image's pores.
    pub voxels: Pores,
    /// How it was chosen, in words.
    pub source: String,
    /// Along each axis, the fewest and the most voxels that it has in a layer.
    sections: [[u64; 2]; 3],
}

impl Core {
    /// Collective.
    pub(super) fn new(voxels: Pores, source: String, ranks: &dyn Collective) -> Result<Self> {
        let mut layers = voxels.shape().map(|side| vec![0; side]);
        for run in voxels.runs(voxels.block()) {
            layers[1][run.y] += run.x.len() as u64;
            layers[2][run.z] += run.x.len() as u64;
            layers[0][run.x].iter_mut().for_each(|count| *count += 1);
        }
        let mut sections = [[0; 2]; 3];
        for (section, counts) in sections.iter_mut().zip(layers) {
            let counts = ranks.sum_each(counts)?;
            *section = [counts.iter().min(), counts.iter().max()].map(|count| count.copied().unwrap_or(0));
        }
        Ok(Self { voxels, source, sections })
    }

    /// The share of the image that it fills.
    pub fn share(&self) -> f64 {
        self.voxels.porosity()
    }

    fn is_even(&self, axis: usize) -> bool {
        self.sections[axis][0] as f64 >= EVEN * self.sections[axis][1] as f64
    }

    /// An axis along which its cross-section is even.
    pub fn axis(&self) -> Option<usize> {
        (0..self.voxels.dimensions()).find(|&axis| self.is_even(axis))
    }

    /// Why a flow along `axis` does not measure the material, if it does not.
    pub fn warning(&self, axis: usize) -> Option<String> {
        let way = match self.axis() {
            Some(even) => format!("The core lies along {0}: use --axis {0}", AXES[even]),
            None => "Use --crop to keep a part with an even cross-section".into(),
        };
        let ([least, most], name) = (self.sections[axis], AXES[axis]);
        (!self.is_even(axis)).then(|| {
            format!(
                "along {name} the core's cross-section varies from {least} to {most} voxels, so a permeability along \
                 {name} depends on its outline. {way}"
            )
        })
    }
}
