//! What a set-up builds, and how its parts compose into a preconditioner.

use super::{
    block::triangular::BlockTriangular,
    coarse::closed_level::ClosedLevel,
    cycles::Cycles,
    local::{fixed::Fixed, patch::Patch},
    smoother::Smoother,
};
use crate::{
    Error, Result,
    methods::Context,
    parallel::{Operator, Workers},
};

pub(super) struct Levels {
    pub patch: Patch,
    pub fixed: Fixed,
    pub closed: Option<ClosedLevel>,
    pub smoother: Option<Smoother>,
    pub cycles: Option<Cycles>,
    pub block: Option<BlockTriangular>,
    /// A vector on the patch.
    buffer: Vec<f64>,
    /// A residual and its correction, as the host's vectors.
    work: [Vec<f64>; 2],
}

/// A step that approximates the inverse of the matrix.
#[derive(Clone, Copy)]
pub(super) enum Step {
    /// The paper's coarse level, less its correction vectors.
    Coarse,
    /// The correction vectors, as they are.
    Corrections,
    /// The correction vectors, each weighted to balance its grid's residual.
    #[cfg_attr(not(any(feature = "samples", test)), expect(dead_code))]
    BalancedCorrections,
    /// The smoother. In its first stage, that of `pores` begins with its own coarse level.
    Smooth(usize),
    Block,
}

impl Levels {
    pub fn new(patch: Patch) -> Self {
        let (fixed, closed, smoother, cycles, block, buffer, work) = Default::default();
        Self { patch, fixed, closed, smoother, cycles, block, buffer, work }
    }

    /// Eq. 5, `x` = M⁻¹ `residual`: the coarse level, then each stage of the smoother.
    pub fn apply(&mut self, matrix: &dyn Operator, residual: &[f64], x: &mut [f64], context: &Context) -> Result<()> {
        if self.block.is_some() {
            return self.take(Step::Block, residual, x, &context.workers);
        }
        if self.smoother.is_none() {
            return Err(Error::Input("a coarse-only preconditioner has no smoother, so it cannot be applied".into()));
        }
        let stages = (0..context.options.smoothing_stages).map(Step::Smooth);
        let steps = self.closed.is_some().then_some(Step::Coarse).into_iter().chain(stages);
        self.compose(steps, matrix, residual, x, &context.workers)
    }

    /// Whether some rank has to factor a grid for the correction vectors of `rhs`.
    pub fn needs_matrix(&mut self, rhs: &[f64]) -> Result<bool> {
        let rhs = self.fixed.remainder(&self.patch, rhs, &mut self.buffer)?;
        self.patch.ranks.any(self.closed.as_ref().is_some_and(|closed| closed.needs_matrix(rhs)))
    }

    /// Computes the correction vectors of `rhs`. `source` is the coarse level's matrix and its scales, if needed.
    pub fn set_corrections(
        &mut self,
        source: Option<(&dyn Operator, &[[f64; 2]])>,
        rhs: &[f64],
        workers: &Workers,
    ) -> Result<()> {
        let system = source.map(|(rows, scales)| self.patch.matrix(rows, rows.owned_rows()?, scales)).transpose()?;
        let rhs = self.fixed.remainder(&self.patch, rhs, &mut self.buffer)?;
        self.closed.as_mut().map_or(Ok(()), |closed| closed.set_corrections(rhs, system.as_ref(), workers))
    }

    /// Takes each step on the residual that the steps before it leave.
    pub fn compose(
        &mut self,
        steps: impl IntoIterator<Item = Step>,
        matrix: &dyn Operator,
        rhs: &[f64],
        x: &mut [f64],
        workers: &Workers,
    ) -> Result<()> {
        let [mut residual, mut correction] = std::mem::take(&mut self.work);
        for (index, step) in steps.into_iter().enumerate() {
            if index == 0 {
                self.take(step, rhs, x, workers)?;
                continue;
            }
            residual.resize(x.len(), 0.0);
            correction.resize(x.len(), 0.0);
            matrix.multiply(x, &mut residual)?;
            residual.iter_mut().zip(rhs).for_each(|(product, rhs)| *product = rhs - *product);
            self.take(step, &residual, &mut correction, workers)?;
            x.iter_mut().zip(&correction).for_each(|(x, correction)| *x += correction);
        }
        self.work = [residual, correction];
        Ok(())
    }

    fn take(&mut self, step: Step, residual: &[f64], x: &mut [f64], workers: &Workers) -> Result<()> {
        let Self { patch, fixed, buffer, .. } = self;
        let remainder = fixed.remainder(patch, residual, buffer)?;
        match (step, &mut self.closed, &mut self.smoother, &mut self.block) {
            (Step::Coarse, Some(closed), ..) => {
                closed.problem.solve(|unknown| remainder[unknown])?;
                patch.assemble(x, buffer, |x| closed.write(x))?;
            }
            (Step::Corrections | Step::BalancedCorrections, Some(closed), ..) => {
                let balanced = matches!(step, Step::BalancedCorrections).then(|| remainder.to_vec());
                patch.assemble(x, buffer, |x| closed.write_corrections(balanced.as_deref(), x))?;
            }
            (Step::Smooth(stage), _, Some(smoother), _) => {
                match &mut self.cycles {
                    Some(cycles) => cycles.correct(smoother, patch, remainder, workers)?,
                    None => smoother.correct(patch, remainder, stage == 0, workers)?,
                }
                patch.assemble(x, buffer, |x| smoother.write(x, workers))?;
            }
            (Step::Block, .., Some(block)) => {
                block.correct(patch, remainder, workers)?;
                patch.assemble(x, buffer, |x| block.write(patch, x))?;
            }
            _ => return Err(Error::Input("this preconditioner has no coarse level that can be applied alone".into())),
        }
        fixed.rows.solve(residual, x);
        Ok(())
    }
}
