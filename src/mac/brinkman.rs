//! Cells that are porous themselves, in which Darcy's drag u/k joins the viscous term (Brinkman, 1949).

use super::{
    Grid,
    grid::Face,
    stencil::{Neighbour, Site, Velocity},
};
use crate::{Result, image::Volume};

impl Grid {
    /// Gives each cell a resistivity 1/k, which is zero in open pores. Collective.
    ///
    /// A face has the mean over its control volume, so that layers in series have their harmonic mean of k.
    pub fn set_resistivity(&mut self, of_cells: &Volume<f32>) -> Result<()> {
        let cells = of_cells.dealt(self.pores.block(), 1, self.domain.wraps(), self.ranks)?;
        let mut faces = vec![0.0; self.layout.owned.len()];
        self.for_each_face(|site, face, row| {
            let own = cells.index(site.at);
            faces[row] = cells.values[own].midpoint(cells.values[face.step(own, cells.strides)]);
        });
        self.resistivity = self.held(faces)?;
        Ok(())
    }

    /// Whether Darcy's drag acts on a velocity.
    #[inline]
    pub(super) fn is_porous(&self, velocity: u32) -> bool {
        self.resistivity.get(velocity as usize).is_some_and(|&resistivity| resistivity > 0.0)
    }

    /// Darcy's drag on a face's control volume, per velocity.
    #[inline]
    pub(super) fn drag(&self, site: &Site, face: Face, own: u32) -> f64 {
        self.resistivity.get(own as usize).map_or(0.0, |&resistivity| f64::from(resistivity) * site.volume(face))
    }

    /// The distance over which a face's velocity is sheared towards its neighbour at the side, which has `half` of
    /// the way in the face's own cell.
    ///
    /// In a porous cell shear dies out within √k of a wall or of an open pore, which can be far less than a cell. With
    /// this distance the layer's flow is exact beside a flat wall, and a cell of vanishing k acts as a solid one.
    pub(super) fn sheared_distance(&self, site: &Site, face: Face, next: Neighbour, half: f64) -> f64 {
        let of = |velocity| match velocity {
            Velocity::Unknown(index) => Some(f64::from(self.resistivity[index as usize])),
            _ => None,
        };
        let shortened = |distance: f64, resistivity: f64| {
            let layers = distance * resistivity.max(0.0).sqrt();
            2.0 * distance / (1.0 + layers + layers.hypot(1.0))
        };
        let own = of(site.velocity(face)).unwrap_or(0.0);
        match of(next.velocity) {
            Some(other) => shortened(half, own - other) + shortened(next.distance - half, other - own),
            None => shortened(next.distance, own),
        }
    }
}
