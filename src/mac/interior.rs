//! Equal cells away from the sides of the box and of the block, which are nearly all of an image's.
//!
//! Only grains change their stencil. So their rows need no branch on a wall, which would be mispredicted, and come out
//! in order. They are exactly those that a [`Site`](super::stencil::Site) gives.

use super::{
    Grid,
    grid::{Face, Unknowns},
};
use std::{array::from_fn, hint::select_unpredictable};

/// The cells beside one, by direction as [`Grid::directions`] lists them.
pub(super) type Around = [Unknowns; 6];

/// Along each axis: a cell's side, the area across it, and the conductance between two velocities.
struct Sizes {
    size: [f64; 3],
    areas: [f64; 3],
    open: [f64; 3],
}

/// A row in the making. The place after its last entry takes those that are not kept.
#[derive(Default)]
struct Row {
    entries: [(u32, f64); 16],
    count: usize,
}

impl Row {
    #[inline(always)]
    fn push_if(&mut self, is_kept: bool, column: u32, value: f64) {
        self.entries[self.count % 16] = (column, value);
        self.count += usize::from(is_kept);
    }
}

impl Grid {
    /// The cells beside an interior one.
    #[inline(always)]
    pub(super) fn around(&self, at: [usize; 3]) -> Option<Around> {
        if !self.interior.contains(at) {
            return None;
        }
        let (place, mut around) = (self.pores.places_beside(at), Around::default());
        for direction in (0..6).filter(|&direction| direction < 4 || self.domain.dimensions() == 3) {
            around[direction] = self.unknowns_in(place(direction / 2, direction % 2));
        }
        Some(around)
    }

    /// Visits the Stokes rows of an interior cell that is not porous, in `D` dimensions.
    #[inline(always)]
    pub(super) fn interior_rows<const D: usize>(
        &self,
        cell: Unknowns,
        around: &Around,
        visit: &mut impl FnMut(&[(u32, f64)]),
    ) {
        let (size, low) = (self.domain.cell_size([0; 3]), |axis| Face { axis, end: 0 });
        let areas: [f64; 3] = from_fn(|axis| size[(axis + 1) % 3] * size[(axis + 2) % 3]);
        let (mut row, sizes) = (Row::default(), Sizes { size, areas, open: from_fn(|axis| areas[axis] / size[axis]) });
        self.interior_face::<D, 0>(cell, around, &sizes, &mut row, visit);
        self.interior_face::<D, 1>(cell, around, &sizes, &mut row, visit);
        if D == 3 {
            self.interior_face::<D, 2>(cell, around, &sizes, &mut row, visit);
        }
        row.count = 0;
        for (end, sign) in [(0, 1.0), (1, -1.0)] {
            for axis in 0..D {
                let owner = if end == 0 { cell } else { around[2 * axis + 1] };
                let column = owner.place_of(low(axis));
                row.push_if(owner.has(low(axis)), column, sign * (areas[axis] * self.weight(column)));
            }
        }
        visit(&row.entries[..row.count]);
    }

    /// Visits the row of an interior cell's low face along `AXIS`, if that has a velocity.
    #[inline(always)]
    fn interior_face<const D: usize, const AXIS: usize>(
        &self,
        cell: Unknowns,
        around: &Around,
        Sizes { size, areas, open }: &Sizes,
        row: &mut Row,
        visit: &mut impl FnMut(&[(u32, f64)]),
    ) {
        let face = Face { axis: AXIS, end: 0 };
        let Some(own) = cell.velocity(face) else { return };
        let (mut diagonal, mut links) = (0.0, [(false, 0, 0.0); 6]);
        for (direction, link) in links.iter_mut().enumerate().take(2 * D) {
            let (towards @ Face { axis, .. }, next) =
                (Face { axis: direction / 2, end: direction % 2 }, around[direction]);
            diagonal += match self.gap(own, towards) {
                Some(gap) => areas[axis] / (select_unpredictable(next.has(face), 1.0, gap) * size[axis]),
                // A step beside the velocity is half a cell away.
                None => open[axis] * f64::from(1 + u8::from(!next.has(face) & (axis != AXIS))),
            };
            *link = (next.has(face), next.place_of(face), -open[axis]);
        }
        let inflow = areas[AXIS] * self.weight(own);
        row.count = 0;
        for axis in (0..D).rev() {
            let (is_open, column, value) = links[2 * axis];
            row.push_if(is_open, column, value);
            if axis == AXIS {
                row.push_if(true, around[2 * axis].pressure(), -inflow);
            }
        }
        row.push_if(true, own, diagonal);
        row.push_if(true, cell.pressure(), inflow);
        for (is_open, column, value) in (0..D).map(|axis| links[2 * axis + 1]) {
            row.push_if(is_open, column, value);
        }
        visit(&row.entries[..row.count]);
    }
}

#[cfg(test)]
mod tests {
    use crate::{
        image::{LevelSet, Pores},
        mac::{Domain, Grid, Side},
        parallel::{Serial, Workers},
    };
    use std::sync::Arc;

    #[test]
    fn the_rows_and_the_walls_are_exactly_those_of_sites() {
        let rows = |grid: &Grid| {
            let mut rows = Vec::new();
            grid.parts().for_each(|part| grid.for_each_stokes_row_in(&part, |row| rows.push(row.to_vec())));
            rows
        };
        let (mut random, workers) = (fastrand::Rng::with_seed(1), Arc::new(Workers::new(3).unwrap()));
        for (shape, side) in [([31, 26, 29], Side::Wall), ([9, 4, 11], Side::Periodic), ([40, 23, 1], Side::Slip)] {
            let pores = Pores::from_fn(shape, |_| random.f64() < 0.7, &Serial).unwrap();
            let domain = Domain::new(shape, [1.0, 0.7, 1.3], [[Side::Open; 2], [side; 2], [Side::Wall; 2]]);
            let level = LevelSet::of_pores(&pores, domain.wraps(), &Serial, &workers).unwrap();
            let smooth = Grid::with_smooth_walls(&pores, &level, domain.clone(), &Serial, &workers).unwrap();
            for mut grid in [smooth, Grid::new(pores, domain, &Serial, &workers).unwrap()] {
                let (mut blocked, fast) = (Vec::new(), rows(&grid));
                grid.for_each_cell(|at, cell| blocked.push((at, cell, grid.blocked(at, cell))));
                assert!(!grid.interior.is_empty());
                grid.interior.0[0] = 0..0;
                assert!(rows(&grid) == fast, "{shape:?}");
                assert!(blocked.into_iter().all(|(at, cell, bits)| grid.blocked(at, cell) == bits), "{shape:?}");
            }
        }
    }
}
