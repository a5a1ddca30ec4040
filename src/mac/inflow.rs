//! The kinetic energy that comes in through the open sides.

use super::{Grid, Load, Side, grid::Face};
use crate::Result;

impl Grid {
    /// The kinetic energy that the flow brings in, less what it takes out, over the work of the load's pressures.
    /// A static pressure lets that energy in for free. It is zero for other loads. Collective.
    pub fn jet_share(&self, load: &Load, x: &[f64]) -> Result<f64> {
        let (mut kinetic, mut work) = (0.0, 0.0);
        self.for_each_face(|site, face @ Face { axis, end }, row| {
            if site.is_on_side(face) && self.domain.sides[axis][end] == Side::Open {
                let inflow =
                    -face.sign() * x[row] * site.area(axis) * self.weight((self.layout.owned.start + row) as u32);
                kinetic += inflow * x[row] * x[row] / 2.0;
                work += inflow * load.pressures[axis][end];
            }
        });
        let [kinetic, work] = self.sum([kinetic, work])?;
        Ok(if work > 0.0 && !load.is_total_pressure { kinetic / work } else { 0.0 })
    }
}
