//! The Stokes equations (Eq. 1 without inertia), integrated over control volumes so that the matrix is symmetric.

use super::{
    Grid, Load,
    grid::Face,
    stencil::{Site, Velocity},
};
use crate::image::Extent;

impl Grid {
    /// Viscous stress and pressure gradient in the faces' rows, and inflow in the cells' rows. No zero is stored.
    ///
    /// `visit` gets each row of a `part` of the block in turn, as local columns in ascending order with their values.
    pub fn for_each_stokes_row_in(&self, part: &Extent, mut visit: impl FnMut(&[(u32, f64)])) {
        let mut row = Vec::new();
        self.for_each_cell_in(part, |at, cell| match self.around(at).filter(|_| self.resistivity.is_empty()) {
            Some(around) if self.domain.dimensions() == 2 => self.interior_rows::<2>(cell, &around, &mut visit),
            Some(around) => self.interior_rows::<3>(cell, &around, &mut visit),
            None => self.site_rows(&Site::new(self, at, cell), &mut row, &mut visit),
        });
    }

    /// Visits the Stokes rows of any cell, which it builds in `row`.
    fn site_rows(&self, site: &Site, row: &mut Vec<(u32, f64)>, visit: &mut impl FnMut(&[(u32, f64)])) {
        let mut push = |row: &mut Vec<(u32, f64)>| {
            merge_columns(row);
            row.retain(|&(_, value)| value != 0.0);
            visit(row);
            row.clear();
        };
        for (face, own) in site.unknowns.faces().zip(site.unknowns.first()..) {
            let mut diagonal = self.drag(site, face, own);
            self.viscous_links(site, face, |_, velocity, conductance| {
                diagonal += conductance;
                if let Velocity::Unknown(column) = velocity {
                    row.push((column, -conductance));
                }
            });
            let outflow = face.sign() * site.opening(face);
            row.extend([(own, diagonal), (site.unknowns.pressure(), -outflow)]);
            row.extend(site.pressure_across(face).map(|column| (column, outflow)));
            push(row);
        }
        for face in self.directions() {
            if let Velocity::Unknown(column) = site.velocity(face) {
                row.push((column, -face.sign() * site.opening(face)));
            }
        }
        push(row);
    }

    /// Writes the right-hand side of the Stokes equations into rows that are zero.
    pub fn write_rhs(&self, load: &Load, rhs: &mut [f64]) {
        let whole = Extent::whole(self.domain.shape());
        let is_loaded = |side: &Face| load.velocity.is_some() || load.pressures[side.axis][side.end] != 0.0;
        let beside = |Face { axis, end }: Face| {
            let (mut layers, length) = (whole.clone(), whole.0[axis].end);
            layers.0[axis] = if end == 0 { 0..2 } else { length - 1..length };
            layers
        };
        let regions = if load.force == [0.0; 3] {
            self.directions().filter(is_loaded).map(beside).collect()
        } else {
            vec![whole]
        };
        self.write_by_cell(&regions, rhs, |at, cell, rows| self.load_cell(&Site::new(self, at, cell), load, rows));
    }

    /// Writes the velocities of a flow that is given as a function of position.
    pub fn write_velocities(&self, velocity: impl Fn([f64; 3]) -> [f64; 3], x: &mut [f64]) {
        self.for_each_face(|site, face, row| x[row] = velocity(site.position(face))[face.axis]);
    }

    /// Writes a cell's rows, which are the first of `rows`.
    fn load_cell(&self, site: &Site, load: &Load, rows: &mut [f64]) {
        for (face, row) in site.unknowns.faces().zip(&mut *rows) {
            *row = load.force[face.axis] * site.volume(face);
            if site.is_on_side(face) {
                *row -= face.sign() * site.opening(face) * load.pressures[face.axis][face.end];
            }
            self.viscous_links(site, face, |_, velocity, conductance| *row += conductance * velocity.given(load));
        }
        let outflows =
            self.directions().map(|face| face.sign() * site.area(face.axis) * site.velocity(face).given(load));
        rows[site.unknowns.faces().count()] = outflows.sum();
    }

    /// The velocities that shear or stretch a face's control volume, each with its direction, and its area over its
    /// distance.
    #[inline]
    pub(super) fn viscous_links(&self, site: &Site, face: Face, mut link: impl FnMut(Face, Velocity, f64)) {
        for towards in self.directions() {
            if let Some(next) = site.neighbour(face, towards) {
                let distance = if self.resistivity.is_empty() || towards.axis == face.axis {
                    next.distance
                } else {
                    self.sheared_distance(site, face, next, site.size[towards.axis] / 2.0)
                };
                link(towards, next.velocity, site.flank(face, towards.axis) / distance);
            }
        }
    }
}

/// Sorts a row by column, and sums the entries that a short periodic axis puts in one place.
pub(crate) fn merge_columns(row: &mut Vec<(u32, f64)>) {
    row.sort_unstable_by_key(|&(column, _)| column);
    row.dedup_by(|later, kept| {
        let is_repeat = later.0 == kept.0;
        kept.1 += if is_repeat { later.1 } else { 0.0 };
        is_repeat
    });
}
