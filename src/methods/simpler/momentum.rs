//! The cycle on the velocity block. Components with equal blocks share one set of levels, and each pass over them.

use super::{nodes::Nodes, split::Split};
use crate::{
    Result,
    amg::{Cycle, Depth, Multigrid, PackedMatrix},
    linalg::sparse::NONE,
    memory::zeros,
    parallel::{Collective, Workers},
};

pub(super) struct Momentum {
    pub levels: Multigrid,
    sharing: Option<Sharing>,
}

/// How the velocities lie in the vectors of one component's block, which have a node's components side by side.
pub(super) struct Sharing {
    pub dimensions: usize,
    depth: Depth,
    /// The velocity at each entry of such a vector, or `NONE` in the spare one of a 3D node; and each velocity's entry.
    velocities: Vec<u32>,
    entries: Vec<u32>,
    /// A right-hand side and its solution.
    vectors: [Vec<f64>; 2],
}

impl Sharing {
    /// `firsts` has only the first velocity of each of the `nodes`.
    pub fn new(nodes: &Nodes, firsts: &Split, all: &Split) -> Self {
        let (dimensions, mut entries) = (nodes.dimensions, vec![0; all.velocities.len()]);
        let depth = if dimensions == 2 { Depth::Two } else { Depth::Four };
        let mut velocities = vec![NONE; firsts.velocities.len() * depth.count()];
        for (&first, start) in firsts.velocities.rows.iter().zip((0..).step_by(depth.count())) {
            for (&row, entry) in nodes.around(first).iter().zip(start..) {
                let velocity = all.velocity(row);
                (velocities[entry], entries[velocity]) = (velocity as u32, entry as u32);
            }
        }
        Self { dimensions, depth, vectors: [velocities.len(); 2].map(zeros), velocities, entries }
    }
}

impl Momentum {
    pub fn new(
        ranks: &dyn Collective,
        workers: &Workers,
        block: PackedMatrix,
        sharing: Option<Sharing>,
        cycle: Cycle,
    ) -> Result<Self> {
        let depth = sharing.as_ref().map_or(Depth::One, |sharing| sharing.depth);
        Ok(Self { levels: Multigrid::new(ranks, workers, block, Cycle { depth, ..cycle })?, sharing })
    }

    /// Sets `flow` to an approximate solution.
    pub fn solve(&mut self, force: &[f64], flow: &mut [f64], workers: &Workers) -> Result<()> {
        let Some(Sharing { velocities, entries, vectors: [rhs, x], .. }) = &mut self.sharing else {
            return self.levels.solve(force, flow, workers);
        };
        workers.fill(rhs, |entry| force.get(velocities[entry] as usize).copied().unwrap_or(0.0));
        self.levels.solve(rhs, x, workers)?;
        workers.fill(flow, |velocity| x[entries[velocity] as usize]);
        Ok(())
    }

    /// The rows of each level.
    pub fn describe(&self) -> String {
        let shared = self.sharing.as_ref().map(|sharing| format!(" for each of {} components", sharing.dimensions));
        format!("{:?}{}", self.levels.sizes(), shared.unwrap_or_default())
    }

    pub fn bytes(&self) -> usize {
        let sharing = self.sharing.as_ref().map(|sharing| 20 * sharing.velocities.len() + 4 * sharing.entries.len());
        self.levels.bytes() + sharing.unwrap_or(0)
    }
}
