//! Restricts a residual and solves the coarse problem: on every rank while it is small, else by the host's solver.

use crate::{
    Result,
    linalg::{
        factor::Direct,
        sparse::{Rows, RowsBuilder},
    },
    parallel::{Collective, IndexSet, Layout, Scatter, Solver},
};

/// Shape vectors are kept in single precision, so a coarse matrix this near its transpose is symmetric.
const ASYMMETRY: f64 = 1e-5;

pub(crate) struct CoarseProblem {
    pub size: usize,
    /// For each owned coarse unknown, the weights of the patch's residuals.
    restriction: Rows<'static>,
    /// The coarse unknowns that this rank reads. [`CoarseProblem::solve`] returns them in this order.
    pub wanted: IndexSet,
    rhs: Vec<f64>,
    solution: Vec<f64>,
    method: Method,
}

enum Method {
    Redundant { direct: Box<Direct>, gather: Option<Box<dyn Scatter>>, whole: Vec<f64> },
    Distributed { solver: Box<dyn Solver>, gather: Box<dyn Scatter>, owned: Vec<f64> },
}

impl CoarseProblem {
    /// The problem with this rank's `rows` and `restriction`, less the `pinned` unknowns.
    pub fn new(
        (ranks, layout): (&dyn Collective, &Layout),
        (rows, restriction): (&Rows, &Rows),
        pinned: &[u32],
        wanted: IndexSet,
        redundant_limit: usize,
    ) -> Result<Self> {
        let pinned = IndexSet::new(ranks.gather(pinned)?.into_iter());
        let is_free = |unknown: usize| pinned.position(unknown as u32).is_none();
        let (mut matrix, mut weights) = (RowsBuilder::default(), RowsBuilder::default());
        for (row, unknown) in layout.owned.clone().map(|unknown| unknown as usize).enumerate() {
            let is_kept = is_free(unknown) && rows.entries(row).any(|(column, _)| column == unknown);
            let kept = rows.entries(row).filter(|&(column, _)| is_kept && is_free(column));
            matrix.push(kept.chain((!is_kept).then_some((unknown, 1.0))));
            weights.push(restriction.entries(row).filter(|_| is_kept));
        }
        let (matrix, size, owned) = (matrix.finish(), layout.total(), layout.owned.len());
        let method = if ranks.size() == 1 {
            Method::Redundant { direct: Direct::new(&matrix, ASYMMETRY)?.into(), gather: None, whole: vec![0.0; size] }
        } else if size <= redundant_limit {
            let whole = ranks.gather_rows(matrix)?;
            let gather = Some(ranks.scatter(owned, &(0..size as u32).collect::<Vec<u32>>())?);
            Method::Redundant { direct: Direct::new(&whole, ASYMMETRY)?.into(), gather, whole: vec![0.0; size] }
        } else {
            let gather = ranks.scatter(owned, &wanted.items)?;
            Method::Distributed { solver: ranks.coarse_solver(&matrix)?, gather, owned: vec![0.0; owned] }
        };
        let solution = vec![0.0; wanted.items.len()];
        Ok(Self { size, restriction: weights.finish(), wanted, rhs: vec![0.0; owned], solution, method })
    }

    /// The wanted coarse unknowns for a residual on the patch.
    pub fn solve(&mut self, residual: &[f64]) -> Result<&[f64]> {
        self.rhs.iter_mut().enumerate().for_each(|(row, value)| *value = self.restriction.dot(row, residual));
        match &mut self.method {
            Method::Redundant { direct, gather, whole } => {
                match gather {
                    Some(gather) => gather.gather(&self.rhs, whole)?,
                    None => whole.copy_from_slice(&self.rhs),
                }
                direct.solve(whole);
                self.solution.iter_mut().zip(&self.wanted.items).for_each(|(y, &unknown)| *y = whole[unknown as usize]);
            }
            Method::Distributed { solver, gather, owned } => {
                solver.solve(&self.rhs, owned)?;
                gather.gather(owned, &mut self.solution)?;
            }
        }
        Ok(&self.solution)
    }

    pub fn solution(&self) -> &[f64] {
        &self.solution
    }

    pub fn is_distributed(&self) -> bool {
        matches!(self.method, Method::Distributed { .. })
    }

    pub fn bytes(&self) -> usize {
        let factor = match &self.method {
            Method::Redundant { direct, .. } => direct.bytes(),
            Method::Distributed { .. } => 0,
        };
        factor + self.restriction.bytes()
    }
}
