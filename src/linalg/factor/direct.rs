//! A direct solver for a whole coarse matrix, which takes and returns vectors in the caller's order and units.

use super::{
    factorisation::{Factor, Properties, claim_copies, is_symmetric},
    numeric::Workspace,
    ordering::{general_order, saddle_point_order},
    symbolic::{Order, Symbolic},
};
use crate::{
    Error, Result,
    linalg::{simd::Computed, sparse::Rows},
    memory::Budget,
};

/// The factor is kept as `T`.
pub(crate) struct Direct<T = f64> {
    /// The unknowns in the order of elimination, each with its row scale and its column scale.
    order: Vec<(u32, [f64; 2])>,
    symbolic: Symbolic,
    factor: Factor<T>,
    work: Vec<f64>,
}

impl Direct {
    /// Factors `matrix`, as a symmetric one if its scaled form is within `asymmetry` of its transpose.
    /// It takes double precision, because such a matrix carries the conditioning of the whole sample.
    pub fn new(matrix: &Rows, asymmetry: f64, budget: &Budget) -> Result<Self> {
        let _copies = claim_copies(matrix.columns.len(), budget)?;
        let diagonal = |row: usize| matrix.entries(row).find(|&(column, _)| column == row).map_or(1.0, |(_, v)| v);
        let scales: Vec<_> = (0..matrix.len()).map(|row| [1.0 / diagonal(row).abs().sqrt(); 2]).collect();
        let values = (0..matrix.len()).flat_map(|row| matrix.entries(row).map(move |entry| (row, entry)));
        let values = values.map(|(row, (column, value))| value * (scales[row][0] * scales[column][1])).collect();
        let scaled = Rows { starts: matrix.starts[..].into(), columns: matrix.columns[..].into(), values };
        let properties = Properties { is_symmetric: is_symmetric(&scaled, asymmetry), allows_single: false };
        Self::ordered(&scaled, general_order(matrix).into(), &scales, properties, budget)
    }
}

impl Direct<f32> {
    /// Factors a velocity-pressure matrix that is already `scaled`, by the row and column `scales` of each unknown.
    pub fn saddle_point(
        scaled: &Rows,
        is_pressure: &[bool],
        scales: &[[f64; 2]],
        asymmetry: f64,
        budget: &Budget,
    ) -> Result<Self> {
        let _copies = claim_copies(scaled.columns.len(), budget)?;
        let order = saddle_point_order(scaled, is_pressure, |_, _| false);
        let properties = Properties { is_symmetric: is_symmetric(scaled, asymmetry), allows_single: true };
        Self::ordered(scaled, order, scales, properties, budget)
    }
}

impl<T: Computed> Direct<T> {
    fn ordered(
        scaled: &Rows,
        order: Order,
        scales: &[[f64; 2]],
        properties: Properties,
        budget: &Budget,
    ) -> Result<Self> {
        let (symbolic, order) = Symbolic::new(scaled, order);
        let factor = Factor::new(&symbolic, scaled, &order, properties, &mut Workspace::new(budget))?
            .ok_or_else(|| Error::Internal("the coarse matrix does not fit its own pattern".into()))?;
        let order: Vec<_> = order.into_iter().map(|unknown| (unknown, scales[unknown as usize])).collect();
        Ok(Self { work: vec![0.0; order.len() + symbolic.scratch_length()], order, symbolic, factor })
    }

    pub fn len(&self) -> usize {
        self.order.len()
    }

    pub fn bytes(&self) -> usize {
        let vectors = size_of_val(&self.order[..]) + size_of_val(&self.work[..]);
        self.symbolic.bytes() + self.factor.bytes(&self.symbolic) + vectors
    }

    /// Overwrites the right-hand side `x` with the solution.
    pub fn solve(&mut self, x: &mut [f64]) {
        let (ordered, scratch) = self.work.split_at_mut(x.len());
        ordered.iter_mut().zip(&self.order).for_each(|(value, &(at, [scale, _]))| *value = x[at as usize] * scale);
        self.factor.solve(&self.symbolic, ordered, scratch);
        ordered.iter().zip(&self.order).for_each(|(value, &(at, [_, scale]))| x[at as usize] = value * scale);
    }
}
