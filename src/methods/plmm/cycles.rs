//! Several cycles of `pores` in one application, on the trace alone.
//!
//! Once the primary grids are solved, the residual lies on the trace, and their condensed forms serve for every later
//! cycle. In a 2D image those are a small part of the factors, so a cycle costs much less than an iteration of GMRES.

use super::{
    local::{matrix::PatchMatrix, patch::Patch},
    smoother::{Smoother, Vectors},
    subdomain::{Subdomain, store},
};
use crate::{Result, memory::zeroed, parallel::Workers, saddle::mixed};
use std::sync::Mutex;

/// The cycles in an application. They reduce a residual by about 1e-5, near which single precision would stop them.
pub(super) const CYCLES: usize = 5;

/// The cycles of the trial, of which the last must reduce the residual. With strong inertia they diverge.
const TRIAL_CYCLES: usize = 2;

pub(super) struct Cycles {
    /// The residual on the trace.
    residual: Vec<f64>,
    /// Summed over the cycles so far: the solution on the interfaces, and the loads on the rims.
    totals: Vec<f64>,
    /// Each primary grid's solve, between its two sweeps.
    halfway: Vec<f64>,
}

impl Cycles {
    /// It is `None`, and the condensed grids are freed, unless every grid has one and a trial converges.
    pub fn new(
        smoother: &mut Smoother,
        patch: &Patch,
        system: &PatchMatrix,
        workers: &Workers,
    ) -> Result<Option<Self>> {
        let lacks_one = smoother.primaries.iter().chain(&smoother.duals).any(|own| own.condensed.is_none());
        if !patch.ranks.any(lacks_one)? {
            let zeros = vec![0.0; smoother.trace.len()];
            let mut cycles = Self { residual: zeros.clone(), totals: zeros, halfway: Vec::new() };
            if cycles.converge(smoother, patch, system, workers)? {
                cycles.halfway = zeroed(smoother.primaries.iter().map(|primary| primary.grid.len()).sum())?;
                return Ok(Some(cycles));
            }
        }
        smoother.free_condensed();
        Ok(None)
    }

    /// Whether cycles reduce an error that has another value on each interface.
    fn converge(
        &mut self,
        smoother: &mut Smoother,
        patch: &Patch,
        system: &PatchMatrix,
        workers: &Workers,
    ) -> Result<bool> {
        let Smoother { trace, vectors: Vectors { x, .. }, .. } = smoother;
        for (index, &unknown) in trace.unknowns.items.iter().enumerate().filter(|&(at, _)| trace.is_on_interface[at]) {
            let amplitude = f64::from(mixed(system.groups[unknown as usize] + 1)) / f64::from(u32::MAX);
            x[index] = amplitude * system.scales[unknown as usize][1];
        }
        let mut squares = [0.0; TRIAL_CYCLES + 1];
        for (cycle, square) in squares.iter_mut().enumerate() {
            if cycle > 0 {
                self.correct_trace(smoother, workers)?;
            }
            self.load_rims(smoother);
            self.solve_rims(smoother, workers)?;
            let rows = smoother.trace.unknowns.items.iter().map(|&unknown| unknown as usize).zip(&self.residual);
            let owned = rows.filter(|&(unknown, _)| patch.owns(unknown));
            *square = owned.map(|(unknown, residual)| (residual * system.scales[unknown][0]).powi(2)).sum();
        }
        let parts = patch.ranks.gather(&[squares])?;
        let squares: [f64; TRIAL_CYCLES + 1] = std::array::from_fn(|cycle| parts.iter().map(|part| part[cycle]).sum());
        Ok(squares[TRIAL_CYCLES] < squares[TRIAL_CYCLES - 1])
    }

    /// Takes the place of [`Smoother::correct`].
    pub fn correct(
        &mut self,
        smoother: &mut Smoother,
        patch: &Patch,
        residual: &[f64],
        workers: &Workers,
    ) -> Result<()> {
        let Smoother { primaries, trace, vectors, scratch, .. } = smoother;
        workers.each(&mut solves(primaries, &mut self.halfway), scratch, |(primary, halfway), scratch| {
            let Subdomain { grid, condensed, outputs, .. } = primary;
            condensed.iter().for_each(|condensed| condensed.begin(grid, residual, halfway, outputs, scratch));
        });
        self.residual.iter_mut().zip(&trace.unknowns.items).for_each(|(own, &at)| *own = residual[at as usize]);
        self.totals.fill(0.0);
        vectors.x.fill(0.0);
        self.update_residual(smoother, workers)?;

        for cycle in 1..=CYCLES {
            self.correct_trace(smoother, workers)?;
            self.load_rims(smoother);
            if cycle < CYCLES {
                self.solve_rims(smoother, workers)?;
            }
        }

        smoother.store_interfaces(patch, &self.totals);
        let Smoother { primaries, solution, scratch, .. } = smoother;
        workers.each(&mut solves(primaries, &mut self.halfway), scratch, |(primary, halfway), scratch| {
            let Subdomain { grid, condensed, .. } = primary;
            condensed.iter().for_each(|condensed| condensed.finish(grid, &self.totals, halfway, scratch));
            store(grid, halfway, solution);
        });
        Ok(())
    }

    /// The coarse level and the dual grids.
    fn correct_trace(&self, smoother: &mut Smoother, workers: &Workers) -> Result<()> {
        smoother.solve_coarse(|trace, unknown| self.residual[trace.unknowns.locate(unknown as u32)], workers)?;
        let Smoother { duals, vectors: Vectors { change, .. }, scratch, .. } = smoother;
        change.iter_mut().zip(&self.residual).for_each(|(change, residual)| *change += residual);
        solve_condensed(duals, change, scratch, workers);
        smoother.add_duals()
    }

    /// Takes that correction's effect into the rims' residual, which is then the load on the primary grids.
    fn load_rims(&mut self, Smoother { trace, vectors: Vectors { x, .. }, .. }: &Smoother) {
        for (index, (residual, total)) in self.residual.iter_mut().zip(&mut self.totals).enumerate() {
            if trace.is_on_interface[index] {
                *total += x[index];
            } else {
                *residual -= trace.coupling.dot(index, x);
                *total += *residual;
            }
        }
    }

    fn solve_rims(&mut self, smoother: &mut Smoother, workers: &Workers) -> Result<()> {
        solve_condensed(&mut smoother.primaries, &self.residual, &smoother.scratch, workers);
        self.update_residual(smoother, workers)
    }

    /// The residual once the primary grids have taken up the loads on their rims.
    fn update_residual(&mut self, smoother: &mut Smoother, workers: &Workers) -> Result<()> {
        smoother.take_rims(workers)?;
        let changes = smoother.vectors.change.iter().zip(&smoother.trace.is_on_interface);
        for (residual, (change, &is_on_interface)) in self.residual.iter_mut().zip(changes) {
            *residual = change + if is_on_interface { *residual } else { 0.0 };
        }
        Ok(())
    }

    pub fn bytes(&self) -> usize {
        8 * (self.residual.len() + self.totals.len() + self.halfway.len())
    }
}

/// Each primary grid, with its part of `halfway`.
fn solves<'a>(primaries: &'a mut [Subdomain], mut halfway: &'a mut [f64]) -> Vec<(&'a mut Subdomain, &'a mut [f64])> {
    let with_part =
        |primary: &'a mut Subdomain| halfway.split_off_mut(..primary.grid.len()).map(|part| (primary, part));
    primaries.iter_mut().filter_map(with_part).collect()
}

fn solve_condensed(grids: &mut [Subdomain], loads: &[f64], scratch: &[Mutex<Vec<f64>>], workers: &Workers) {
    workers.each(grids, scratch, |Subdomain { condensed, outputs, .. }, scratch| {
        condensed.iter().for_each(|condensed| condensed.solve(loads, outputs, scratch));
    });
}
