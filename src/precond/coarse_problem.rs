//! Restricts a residual and solves the coarse problem: on every rank while it is small, else by the host's solver.

use crate::{
    Error, Result,
    factor::{Factor, Slack, Symbolic, Workspace, general_order},
    parallel::{Collective, IndexSet, Layout, Scatter, Solver},
    sparse::{Rows, RowsBuilder},
};

/// Shape vectors are kept in single precision, so a coarse matrix this near its transpose is symmetric.
const SLACK: Slack = Slack { asymmetry: 1e-5, may_round: false };

pub(super) struct CoarseProblem {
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
            Method::Redundant { direct: Direct::new(&matrix)?.into(), gather: None, whole: vec![0.0; size] }
        } else if size <= redundant_limit {
            let ends = ranks.gather(&matrix.starts.windows(2).map(|ends| ends[1] - ends[0]).collect::<Vec<u32>>())?;
            let starts = ends.into_iter().scan(0, |sum, length| Some(*sum + length).inspect(|&end| *sum = end));
            let whole = Rows {
                starts: [0].into_iter().chain(starts).collect(),
                columns: ranks.gather(&matrix.columns)?.into(),
                values: ranks.gather(&matrix.values)?.into(),
            };
            let gather = Some(ranks.scatter(owned, &(0..size as u32).collect::<Vec<u32>>())?);
            Method::Redundant { direct: Direct::new(&whole)?.into(), gather, whole: vec![0.0; size] }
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
            Method::Redundant { direct, .. } => direct.symbolic.bytes() + direct.factor.bytes(&direct.symbolic),
            Method::Distributed { .. } => 0,
        };
        factor + self.restriction.bytes()
    }
}

/// A factorisation in double precision, because the coarse matrix carries the conditioning of the whole sample.
struct Direct {
    order: Vec<u32>,
    scales: Vec<f64>,
    symbolic: Symbolic,
    factor: Factor<f64>,
    work: Vec<f64>,
}

impl Direct {
    fn new(matrix: &Rows) -> Result<Self> {
        let (symbolic, order) = Symbolic::new(matrix, &general_order(matrix));
        let mut matrix = matrix.permuted(&order);
        let diagonal = |row: usize| matrix.entries(row).find(|&(column, _)| column == row).map_or(1.0, |(_, v)| v);
        let scales: Vec<f64> = (0..matrix.len()).map(|row| 1.0 / diagonal(row).abs().sqrt()).collect();
        for (row, ends) in matrix.starts.windows(2).enumerate() {
            for entry in ends[0] as usize..ends[1] as usize {
                matrix.values.to_mut()[entry] *= scales[row] * scales[matrix.columns[entry] as usize];
            }
        }
        let factor = Factor::new(&symbolic, &matrix, SLACK, &mut Workspace::default())?
            .ok_or_else(|| Error::Internal("the coarse matrix does not fit its own pattern".into()))?;
        Ok(Self { work: vec![0.0; order.len() + symbolic.scratch_length()], order, scales, symbolic, factor })
    }

    fn solve(&mut self, x: &mut [f64]) {
        let (permuted, scratch) = self.work.split_at_mut(x.len());
        let unknowns = self.order.iter().map(|&unknown| unknown as usize).zip(&self.scales);
        permuted.iter_mut().zip(unknowns.clone()).for_each(|(value, (unknown, scale))| *value = x[unknown] * scale);
        self.factor.solve(&self.symbolic, permuted, scratch);
        permuted.iter().zip(unknowns).for_each(|(value, (unknown, scale))| x[unknown] = value * scale);
    }
}
