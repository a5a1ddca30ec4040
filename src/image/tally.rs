//! A few counts of a pore space, from which the size of its equations follows.

use super::{bits::PoreRun, connect::Route, extent::Extent, pores::Pores};
use crate::{
    Result,
    parallel::{Collective, Workers},
};

/// Over the whole image.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Tally {
    pub dimensions: usize,
    pub porosity: f64,
    pub cells: f64,
    /// The cells' faces that fluid cannot cross.
    pub walls: f64,
    /// The cells' faces on the inlet and the outlet.
    openings: f64,
    /// In 2D, the clusters of pores less the grains that they enclose.
    pub euler_number: f64,
}

impl Pores {
    /// Collective.
    pub fn tally(&self, route: Route, ranks: &dyn Collective, workers: &Workers) -> Result<Tally> {
        let (dimensions, pages) = (self.dimensions(), self.block().0[2].clone());
        let parts = workers.map_each(pages, |z| self.pairs_and_squares(&self.own_layer(2, z), route));
        let [pairs, squares] = [0, 1].map(|which| parts.iter().map(|part| part[which]).sum());
        let openings = match route {
            Route::Through { axis, .. } => {
                [0, self.shape()[axis] - 1].map(|at| self.voxels(&self.own_layer(axis, at)).count()).iter().sum()
            }
            Route::Periodic => 0,
        };
        let [pairs, squares, openings] = ranks.sum([pairs, squares, openings])?.map(|count| count as f64);
        let cells = self.count() as f64;
        let walls = 2.0 * (dimensions as f64 * cells - pairs) - openings;
        Ok(Tally {
            dimensions,
            porosity: self.porosity(),
            cells,
            walls,
            openings,
            euler_number: cells - pairs + squares,
        })
    }

    /// This rank's part of a layer across `axis`.
    fn own_layer(&self, axis: usize, at: usize) -> Extent {
        let mut layer = self.block().clone();
        layer.0[axis] = at..at + 1;
        layer.overlap(self.block())
    }

    /// The pairs of neighbouring pores, and in 2D the squares of four, whose last voxel is in `part`.
    fn pairs_and_squares(&self, part: &Extent, route: Route) -> [usize; 2] {
        // Rust 1.95 miscompiles a closure that changes an array argument in place (rust-lang/rust#155241).
        let before = |voxel: [usize; 3], axis: usize| {
            let at = voxel[axis].checked_sub(1).or(route.wraps(axis).then_some(self.shape()[axis] - 1))?;
            Some([0, 1, 2].map(|along| if along == axis { at } else { voxel[along] }))
        };
        // A run starts beside a pore only at the side of a block, or of a periodic image.
        let is_continued = |first: [usize; 3]| before(first, 0).is_some_and(|voxel| self.is_pore(voxel));
        let (mut pairs, mut squares) = (0, 0);
        for PoreRun { x, y, z } in self.runs(part) {
            let (first, is_cut) = ([x.start, y, z], is_continued([x.start, y, z]));
            pairs += x.len() - 1 + usize::from(is_cut);
            for beside @ [_, y, z] in (1..self.dimensions()).filter_map(|axis| before(first, axis)) {
                for shared in self.runs(&Extent([x.clone(), y..y + 1, z..z + 1])).map(|run| run.x) {
                    pairs += shared.len();
                    squares +=
                        shared.len() - 1 + usize::from(is_cut && shared.start == x.start && is_continued(beside));
                }
            }
        }
        [pairs, squares]
    }
}

impl Tally {
    /// With each voxel cut into `factor` along every axis.
    pub fn refined(self, factor: usize) -> Self {
        let Self { dimensions, cells, walls, openings, .. } = self;
        let [volume, area] = [dimensions, dimensions - 1].map(|power| (factor as f64).powi(power as i32));
        Self { cells: cells * volume, walls: walls * area, openings: openings * area, ..self }
    }

    /// One on each face that is not a wall.
    pub fn velocities(&self) -> f64 {
        self.dimensions as f64 * self.cells + (self.openings - self.walls) / 2.0
    }

    pub fn unknowns(&self) -> f64 {
        self.cells + self.velocities()
    }

    /// The side of a square or a cube with as much wall for each cell. It is infinite where there are no walls.
    pub fn pore_width(&self) -> f64 {
        2.0 * self.dimensions as f64 * self.cells / self.walls
    }
}
