//! Restricts a residual and solves the coarse problem: on every rank while it is small, else by the host's solver.

use crate::{
    Result,
    linalg::{
        factor::Direct,
        sparse::{Rows, RowsBuilder},
    },
    methods::Context,
    parallel::{IndexSet, Layout, Replica, Scatter, Solver},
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
    Redundant { direct: Box<Direct>, whole: Replica },
    Distributed { solver: Box<dyn Solver>, gather: Box<dyn Scatter>, owned: Vec<f64> },
}

impl CoarseProblem {
    /// The problem with this rank's `rows` and `restriction`, less the `pinned` unknowns.
    pub fn new(
        layout: &Layout,
        rows: Rows,
        restriction: &Rows,
        pinned: &[u32],
        wanted: IndexSet,
        context: &Context,
    ) -> Result<Self> {
        let ranks = &*context.ranks;
        let pinned = IndexSet::new(ranks.gather(pinned)?.into_iter());
        let is_free = |unknown: usize| pinned.position(unknown as u32).is_none();
        let (mut matrix, mut weights) = (RowsBuilder::default(), RowsBuilder::default());
        for (row, unknown) in layout.owned.clone().map(|unknown| unknown as usize).enumerate() {
            let is_kept = is_free(unknown) && rows.entries(row).any(|(column, _)| column == unknown);
            let kept = rows.entries(row).filter(|&(column, _)| is_kept && is_free(column));
            matrix.push(kept.chain((!is_kept).then_some((unknown, 1.0))));
            weights.push(restriction.entries(row).filter(|_| is_kept));
        }
        drop(rows);
        let (matrix, size, owned) = (matrix.finish(), layout.total(), layout.owned.len());
        let method = if ranks.size() == 1 || size <= context.options.redundant_coarse_limit {
            let direct = Direct::new(&ranks.gather_rows(matrix)?, ASYMMETRY, &context.workers.budget)?.into();
            Method::Redundant { direct, whole: Replica::new(ranks, layout)? }
        } else {
            let gather = ranks.scatter(owned, &wanted.items)?;
            Method::Distributed { solver: ranks.coarse_solver(&matrix)?, gather, owned: vec![0.0; owned] }
        };
        let solution = vec![0.0; wanted.items.len()];
        Ok(Self { size, restriction: weights.finish(), wanted, rhs: vec![0.0; owned], solution, method })
    }

    /// Eq. 15: the wanted coarse unknowns, given the `residual` at each unknown of the patch.
    pub fn solve(&mut self, residual: impl Fn(usize) -> f64) -> Result<&[f64]> {
        for (row, value) in self.rhs.iter_mut().enumerate() {
            *value = self.restriction.entries(row).map(|(unknown, weight)| weight * residual(unknown)).sum();
        }
        match &mut self.method {
            Method::Redundant { direct, whole } => {
                let whole = whole.gather(&self.rhs)?;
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
