//! Anderson's (1965) acceleration of a fixed-point iteration x ← g(x). On a linear problem it has the iterates of GMRES.

use super::gmres::KrylovVector;
use crate::Result;
use std::collections::VecDeque;

/// A value of g and its step g(x) − x, or the difference of two such pairs.
type Pair<V> = [V; 2];

pub(crate) struct Anderson<V> {
    last: Option<Pair<V>>,
    /// Differences of earlier pairs, made orthogonal in their steps, with those steps' squared lengths.
    differences: VecDeque<(Pair<V>, f64)>,
    depth: usize,
}

impl<V: KrylovVector> Anderson<V> {
    /// It keeps two vectors for each of `depth` differences, and two more.
    pub fn new(depth: usize) -> Self {
        Self { last: None, differences: VecDeque::new(), depth }
    }

    /// Replaces a `value` of g and its `step` by their combination with the earlier ones that has the shortest step.
    /// The steps may leave out unknowns that are not to count.
    pub fn mix(&mut self, value: &mut V, step: &mut V) -> Result<()> {
        if self.differences.len() == self.depth {
            self.differences.pop_front();
        }
        if let Some([mut values, mut steps]) = self.last.replace([value.scaled(1.0)?, step.scaled(1.0)?]) {
            values.add(-1.0, value)?;
            steps.add(-1.0, step)?;
            self.project(&mut values, &mut steps)?;
            let square = steps.dot(&steps)?;
            self.differences.extend(square.is_normal().then_some(([values, steps], square)));
        }
        self.project(value, step)
    }

    fn project(&self, value: &mut V, step: &mut V) -> Result<()> {
        for ([values, steps], square) in &self.differences {
            let overlap = step.dot(steps)? / square;
            value.add(-overlap, values)?;
            step.add(-overlap, steps)?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_linear_iteration_that_diverges_is_solved_in_as_many_steps_as_it_has_unknowns() {
        let (gains, mut x, mut anderson) = ([-3.0, 0.5, 2.0], vec![0.0; 3], Anderson::new(3));
        for _ in 0..=gains.len() {
            let mut step: Vec<f64> = x.iter().zip(gains).map(|(x, gain)| gain * x + 1.0 - x).collect();
            x.add(1.0, &step).unwrap();
            anderson.mix(&mut x, &mut step).unwrap();
        }
        assert!(x.iter().zip(gains).all(|(x, gain)| (x * (1.0 - gain) - 1.0).abs() < 1e-12), "{x:?}");
    }
}
