//! A factored grid of the smoother, and its part in the trace.

use super::{
    coarse::{
        enrichment::interface_modes,
        modes::{InterfaceModes, Modes, home},
        shapes::Shapes,
    },
    decomposition::Mesh,
    local::{
        block::member_ahead,
        condensed::Condensed,
        grid::{Grid, GridWorkspace, LocalOptions},
        matrix::PatchMatrix,
    },
};
use crate::{
    Kind, Result,
    linalg::{
        simd::prefetch,
        sparse::{NONE, Rows},
    },
    memory::Budget,
    parallel::IndexSet,
};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// The part of the closure that the dual grids of `pores` take. It lets flow pass through their rims
/// much as it does in the sample: a Robin condition.
const ROBIN: f64 = 0.5;

/// The same on a staggered 2D grid.
const FLAT_ROBIN: f64 = 0.8;

/// A grid, and where it meets the trace.
pub(crate) struct Subdomain {
    pub grid: Grid,
    /// The same without its interior, for cycles on the trace.
    pub condensed: Option<Condensed>,
    /// The position in the grid and the index in the trace of each member that is on both.
    pub rim: Vec<[u32; 2]>,
    /// Its last solution on the rim. A dual grid of `pores` writes only to the rim's first entries, so it has fewer.
    pub outputs: Vec<f64>,
    pub shapes: Shapes,
}

impl Subdomain {
    /// Adds its outputs to a vector on the trace.
    pub fn add_outputs(&self, vector: &mut [f64]) {
        self.rim.iter().zip(&self.outputs).for_each(|(&[_, index], value)| vector[index as usize] += value);
    }

    pub fn condense(&mut self, budget: &Budget) -> Result<()> {
        self.condensed = Condensed::new(&self.grid, &self.rim, budget)?;
        Ok(())
    }

    /// Takes them from the condensed grid, if it has one.
    pub fn set_shapes(&mut self, coupling: &Rows, modes: &Modes) {
        let (grid, rim) = self.condensed.as_ref().map_or((&self.grid, &self.rim), |small| (&small.grid, &small.rim));
        self.shapes = Shapes::new(grid, rim, coupling, modes, rim.iter().map(|&[position, _]| position));
    }

    pub fn bytes(&self) -> usize {
        let grids = self.grid.bytes() + self.condensed.as_ref().map_or(0, Condensed::bytes);
        grids + 8 * (self.rim.len() + self.outputs.len()) + self.shapes.bytes()
    }
}

/// How primary and dual grids are factored. The paper's types take the matrix's own blocks.
pub(crate) fn local_options(kind: Kind, Mesh { dimensions, is_staggered, .. }: Mesh) -> [LocalOptions; 2] {
    if !kind.is_enriched() {
        return Default::default();
    }
    let primary = LocalOptions { closure: 0.0, may_fold: is_staggered, may_round: dimensions == 3 };
    [primary, LocalOptions { closure: if is_staggered && dimensions == 2 { FLAT_ROBIN } else { ROBIN }, ..primary }]
}

/// Factors the dual grid of `interface`. For `pores`, it also yields that interface's modes.
pub(crate) fn build_dual(
    mut grid: Grid,
    interface: u32,
    system: &PatchMatrix,
    trace: &IndexSet,
    kind: Kind,
    workspace: &mut GridWorkspace,
) -> Result<(Subdomain, InterfaceModes)> {
    let [_, options] = local_options(kind, system.mesh);
    let block = grid.factor(system, options, workspace)?;
    let mut rim = grid.rim(trace);
    let (mut written, mut modes) = (rim.len(), InterfaceModes::default());
    if kind.is_enriched() {
        // A dual solution is poor near its own edge, so it is used only where no other interface is closer.
        let home = |&[position, _]: &[u32; 2]| home(system, grid.members[position as usize] as usize);
        let (own, others): (Vec<_>, Vec<_>) = rim.iter().partition(|entry| home(entry) == interface);
        let (unclaimed, foreign): (Vec<_>, Vec<_>) = others.into_iter().partition(|entry| home(entry) == NONE);
        let support: Vec<u32> = own.iter().map(|&[position, _]| position).collect();
        modes = interface_modes(system, interface, &grid, &block, &support);
        written -= foreign.len();
        rim = [own, unclaimed, foreign].concat();
    }
    grid.shrink(system, &block, options);
    Ok((Subdomain { grid, condensed: None, rim, outputs: vec![1.0; written], shapes: Shapes::default() }, modes))
}

/// Puts the `values` of a grid's members in the `solution` on the patch.
pub(crate) fn store(grid: &Grid, values: &[f64], solution: &[AtomicU64]) {
    for (position, (&member, value)) in grid.members.iter().zip(values).enumerate() {
        prefetch(solution, member_ahead(&grid.members, position));
        solution[member as usize].store(value.to_bits(), Relaxed);
    }
}
