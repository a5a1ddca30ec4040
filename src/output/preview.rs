//! A plane of an image as it is stored, beside what was made of it.

use super::{Folder, Panel, Picture, Scale};
use crate::{
    Result,
    image::{AXES, Plane},
    permeability::Sample,
};

impl Folder {
    /// Writes `segmentation_xy.png` or its like. `values` are those of the pixels that this rank read. Collective.
    pub fn preview(&self, sample: &Sample, plane: Plane, values: &[(u32, f32)], rule: &str) -> Result<()> {
        let kind = |voxel| match &sample.core {
            Some(core) if !core.voxels.is_pore(voxel) => Panel::OUTSIDE,
            _ if sample.pores.is_pore(voxel) => Panel::PORE,
            _ => Panel::SOLID,
        };
        let mut kinds = sample.pores.collect(plane.voxels(), kind, sample.ranks)?;
        let mut stored = vec![0.0; kinds.len()];
        for [pixel, bits] in sample.ranks.route(values.iter().map(|&(pixel, value)| (0, [pixel, value.to_bits()])))? {
            let (pixel, value) = (pixel as usize, f32::from_bits(bits));
            stored[pixel] = value.clamp(f32::MIN, f32::MAX);
            let mut labels = sample.microporous.iter().flat_map(|all| &all.labels);
            if kinds[pixel] == Panel::PORE && labels.any(|&(label, _)| label as f32 == value) {
                kinds[pixel] = Panel::MICROPOROUS;
            }
        }
        let panels = vec![
            Panel { label: "Stored value".into(), scale: Scale::Grey, pixels: stored },
            Panel { label: String::new(), scale: Scale::Phases, pixels: kinds },
        ];
        let title = format!("Segmentation, with a porosity of {:.3}. Pore: {rule}", sample.porosity());
        let name = format!("segmentation_{}.png", plane.axes.map(|axis| AXES[axis]).concat());
        self.picture(&name, &Picture::of_plane(title, sample, plane, 1, panels))
    }
}
