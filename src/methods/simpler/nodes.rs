//! Finds velocities that come in nodes, with the same momentum block for each of their components.
//!
//! Elements and collocated volumes have that wherever the viscous term is a Laplacian, the wind is given, and each wall
//! holds all the components.

use crate::{
    Result,
    linalg::sparse::{NONE, Rows},
    parallel::{Layout, Workers},
    saddle::{Fields, VELOCITY, mixed, sampled},
};

/// Equal rows give products within this part of their diagonal, whatever order they were assembled in.
const ROUNDING: f64 = 1e-9;

/// They have no simple ratio, so that an entry in another component shows.
const AXIS_FACTORS: [f64; 3] = [1.0, std::f64::consts::SQRT_2, std::f64::consts::E];

pub(super) struct Nodes {
    pub dimensions: usize,
    /// This rank's velocities, node after node.
    rows: Vec<u32>,
    /// Each owned row's position among those, or `NONE`.
    positions: Vec<u32>,
}

impl Nodes {
    /// Hosts list a rank's velocities either node by node or axis by axis, so it tries both.
    pub fn find(matrix: &Rows, fields: &Fields, workers: &Workers) -> Result<Option<Self>> {
        let velocities = workers.positions(&fields.roles[..matrix.len()], |&role| role == VELOCITY);
        for (dimensions, is_by_node) in [(3, true), (3, false), (2, true), (2, false)] {
            if fields.halo.ranks.any(!velocities.len().is_multiple_of(dimensions))? {
                continue;
            }
            let count = velocities.len() / dimensions;
            let [node_step, axis_step] = if is_by_node { [dimensions, 1] } else { [1, count] };
            let listed = (0..count).flat_map(|node| (0..dimensions).map(move |at| node * node_step + at * axis_step));
            let (rows, mut positions) =
                (listed.map(|at| velocities[at]).collect::<Vec<u32>>(), vec![NONE; matrix.len()]);
            rows.iter().zip(0..).for_each(|(&row, position)| positions[row as usize] = position);
            let nodes = Self { dimensions, rows, positions };
            if nodes.have_equal_blocks(matrix, fields, workers)? {
                return Ok(Some(nodes));
            }
        }
        Ok(None)
    }

    /// The velocities of the node that has the velocity `row`.
    pub fn around(&self, row: u32) -> &[u32] {
        let first = self.positions[row as usize] as usize / self.dimensions * self.dimensions;
        &self.rows[first..first + self.dimensions]
    }

    /// The velocities that are not the first of their node.
    pub fn later(&self) -> impl Iterator<Item = u32> {
        self.rows.chunks(self.dimensions).flat_map(|node| &node[1..]).copied()
    }

    /// Compares the blocks' products with one random vector, as Freivalds (1977) does.
    fn have_equal_blocks(&self, matrix: &Rows, fields: &Fields, workers: &Workers) -> Result<bool> {
        let (halo, numbering, scales) = (&fields.halo, &*fields.halo, &fields.scales);
        let layout = Layout::new(halo.ranks, self.rows.len() / self.dimensions)?;
        let mut random = vec![0.0; matrix.len()];
        for (node, index) in self.rows.chunks(self.dimensions).zip(layout.owned) {
            let value = 1.0 + f64::from(mixed(index)) / f64::from(u32::MAX);
            node.iter().zip(AXIS_FACTORS).for_each(|(&row, factor)| random[row as usize] = factor * value);
        }
        let random = halo.filled(random)?;
        let product = |row: u32| {
            matrix.prefetch(row as usize);
            matrix.entries(row as usize).map(|(at, value)| value * random[numbering.local(at as u32)]).sum::<f64>()
        };
        let differs = |node: &[u32]| {
            let (first, size) = (product(node[0]), scales[node[0] as usize][1].powi(-2));
            let mut others = node.iter().zip(AXIS_FACTORS).skip(1);
            others.any(|(&row, factor)| (product(row) / factor - first).abs() > ROUNDING * size)
        };
        // The sample spares a wrong guess the whole pass.
        let is_wrong = sampled(fields, VELOCITY).any(|row| differs(self.around(row as u32)));
        let firsts = || workers.tabulate(self.rows.len() / self.dimensions, |node| self.rows[node * self.dimensions]);
        Ok(!halo.ranks.any(is_wrong)? && !halo.ranks.any(workers.any(&firsts(), |&row| differs(self.around(row))))?)
    }
}
