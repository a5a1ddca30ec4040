//! Static condensation: a grid reduced to its rim, and to the unknowns that its factor puts between those of the rim.

use super::grid::Grid;
use crate::{
    Result,
    linalg::factor::{Ancestry, Sweeps},
    memory::Budget,
};

pub(crate) struct Condensed {
    /// The unknowns that remain, with the factor of their Schur complement.
    pub grid: Grid,
    /// The whole grid's rim, by positions in this one.
    pub rim: Vec<[u32; 2]>,
    /// Each member's position in the whole grid.
    positions: Vec<u32>,
}

impl Condensed {
    /// It is `None` if the factor of the `whole` grid is of a kind that cannot be cut.
    pub fn new(whole: &Grid, rim: &[[u32; 2]], budget: &Budget) -> Result<Option<Self>> {
        let (symbolic, factor) = whole.parts();
        let ancestry = Ancestry::new(symbolic, rim.iter().map(|&[position, _]| position));
        let Some(factor) = factor.part(&ancestry, budget)? else { return Ok(None) };
        let Ancestry { unknowns: positions, symbolic, .. } = ancestry;
        let rim = rim.iter().map(|&[at, index]| [positions.partition_point(|&other| other < at) as u32, index]);
        Ok(Some(Self { grid: whole.part(&positions, symbolic, factor), rim: rim.collect(), positions }))
    }

    /// Sets `outputs` to the solution on the rim's first entries, for `loads` on the trace.
    pub fn solve(&self, loads: &[f64], outputs: &mut [f64], scratch: &mut [f64]) {
        let x = self.loaded(loads, Sweeps::Both, scratch);
        self.read_rim(x, outputs);
    }

    /// Begins a solve of the `whole` grid for `rhs` on the patch, in `halfway`, and sets `outputs` to its rim's values.
    pub fn begin(&self, whole: &Grid, rhs: &[f64], halfway: &mut [f64], outputs: &mut [f64], scratch: &mut [f64]) {
        whole.gather(rhs, halfway);
        // A pressure drop loads only the grids at the inlet.
        if halfway.iter().all(|&value| value == 0.0) {
            return outputs.fill(0.0);
        }
        whole.sweep(Sweeps::Forward, halfway, scratch);
        let (x, scratch) = scratch.split_at_mut(self.grid.len());
        x.iter_mut().zip(&self.positions).for_each(|(x, &position)| *x = halfway[position as usize]);
        self.grid.sweep(Sweeps::Backward, x, scratch);
        self.read_rim(x, outputs);
    }

    /// Ends that solve, with `loads` on the trace added to its right-hand side. `halfway` becomes the solution.
    pub fn finish(&self, whole: &Grid, loads: &[f64], halfway: &mut [f64], scratch: &mut [f64]) {
        let x = self.loaded(loads, Sweeps::Forward, scratch);
        x.iter().zip(&self.positions).for_each(|(x, &position)| halfway[position as usize] += x);
        whole.sweep(Sweeps::Backward, halfway, scratch);
        whole.unscale(halfway);
    }

    /// What `sweeps` make of the rim's `loads`, in scaled units.
    fn loaded<'a>(&self, loads: &[f64], sweeps: Sweeps, scratch: &'a mut [f64]) -> &'a [f64] {
        let (x, scratch) = scratch.split_at_mut(self.grid.len());
        x.fill(0.0);
        self.rim.iter().for_each(|&[at, index]| x[at as usize] = loads[index as usize] * self.grid.scale(at, 0));
        self.grid.sweep(sweeps, x, scratch);
        x
    }

    fn read_rim(&self, x: &[f64], outputs: &mut [f64]) {
        outputs
            .iter_mut()
            .zip(&self.rim)
            .for_each(|(output, &[at, _])| *output = x[at as usize] * self.grid.scale(at, 1));
    }

    pub fn bytes(&self) -> usize {
        self.grid.bytes() + 8 * self.rim.len() + 4 * self.positions.len()
    }
}
