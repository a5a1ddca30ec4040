//! A whole coarse matrix, factored in double precision because it carries the conditioning of the whole sample.

use super::{Factor, Slack, Symbolic, Workspace, general_order};
use crate::{Error, Result, linalg::sparse::Rows};

pub(crate) struct Direct {
    order: Vec<u32>,
    scales: Vec<f64>,
    symbolic: Symbolic,
    factor: Factor<f64>,
    work: Vec<f64>,
}

impl Direct {
    /// Factors `matrix`, as a symmetric one if its scaled form is within `asymmetry` of its transpose.
    pub fn new(matrix: &Rows, asymmetry: f64) -> Result<Self> {
        let (symbolic, order) = Symbolic::new(matrix, &general_order(matrix));
        let mut matrix = matrix.permuted(&order);
        let diagonal = |row: usize| matrix.entries(row).find(|&(column, _)| column == row).map_or(1.0, |(_, v)| v);
        let scales: Vec<f64> = (0..matrix.len()).map(|row| 1.0 / diagonal(row).abs().sqrt()).collect();
        for (row, ends) in matrix.starts.windows(2).enumerate() {
            for entry in ends[0] as usize..ends[1] as usize {
                matrix.values.to_mut()[entry] *= scales[row] * scales[matrix.columns[entry] as usize];
            }
        }
        let slack = Slack { asymmetry, may_round: false };
        let factor = Factor::new(&symbolic, &matrix, slack, &mut Workspace::default())?
            .ok_or_else(|| Error::Internal("the coarse matrix does not fit its own pattern".into()))?;
        Ok(Self { work: vec![0.0; order.len() + symbolic.scratch_length()], order, scales, symbolic, factor })
    }

    pub fn len(&self) -> usize {
        self.order.len()
    }

    pub fn bytes(&self) -> usize {
        self.symbolic.bytes() + self.factor.bytes(&self.symbolic)
    }

    /// Overwrites the right-hand side `x` with the solution.
    pub fn solve(&mut self, x: &mut [f64]) {
        let (permuted, scratch) = self.work.split_at_mut(x.len());
        let unknowns = self.order.iter().map(|&unknown| unknown as usize).zip(&self.scales);
        permuted.iter_mut().zip(unknowns.clone()).for_each(|(value, (unknown, scale))| *value = x[unknown] * scale);
        self.factor.solve(&self.symbolic, permuted, scratch);
        permuted.iter().zip(unknowns).for_each(|(value, (unknown, scale))| x[unknown] = value * scale);
    }
}
