//! What a set-up builds, and how its parts compose into a preconditioner.

use super::{
    block::triangular::BlockTriangular,
    coarse::closed_level::ClosedLevel,
    local::{
        fixed::Fixed,
        grid::Grid,
        patch::{Patch, System},
    },
    smoother::Smoother,
};
use crate::{
    Error, Options, Result,
    parallel::{Operator, Workers},
};

pub(super) struct Levels {
    pub patch: Patch,
    pub fixed: Fixed,
    pub closed: Option<ClosedLevel>,
    pub smoother: Option<Smoother>,
    pub block: Option<BlockTriangular>,
    /// The primary and dual grids, until a smoother takes them.
    pub grids: [Vec<Grid>; 2],
    /// A vector on the patch.
    buffer: Vec<f64>,
    /// A residual and its correction, as the host's vectors.
    work: [Vec<f64>; 2],
}

/// A step that approximates the inverse of the matrix.
#[derive(Clone, Copy)]
enum Step {
    Coarse,
    /// The correction vectors, balanced against the residual or as they are.
    Corrections {
        are_balanced: bool,
    },
    Smooth {
        with_coarse: bool,
    },
}

impl Levels {
    pub fn new(patch: Patch, grids: [Vec<Grid>; 2]) -> Self {
        let (buffer, work) = Default::default();
        Self { patch, fixed: Fixed::default(), closed: None, smoother: None, block: None, grids, buffer, work }
    }

    /// `x` = M⁻¹ `residual`: the coarse level, then each stage of the smoother.
    pub fn apply(
        &mut self,
        matrix: &dyn Operator,
        (residual, x): (&[f64], &mut [f64]),
        (options, workers): (&Options, &Workers),
    ) -> Result<()> {
        if let Some(block) = &mut self.block {
            block.correct(&self.patch, self.fixed.remainder(&self.patch, residual, &mut self.buffer)?, workers)?;
            self.patch.assemble(x, &mut self.buffer, |x| block.write(&self.patch, x))?;
            self.fixed.rows.solve(residual, x);
            return Ok(());
        }
        if self.smoother.is_none() {
            return Err(Error::Input("a coarse-only preconditioner has no smoother, so it cannot be applied".into()));
        }
        let stages = (0..options.smoothing_stages).map(|stage| Step::Smooth { with_coarse: stage == 0 });
        self.compose(
            self.closed.is_some().then_some(Step::Coarse).into_iter().chain(stages),
            matrix,
            residual,
            x,
            workers,
        )
    }

    /// `x` = P (R A P)⁻¹ R `residual`, where P includes the correction vectors of the last coarse solution.
    #[cfg(any(feature = "cli", test))]
    pub fn apply_coarse(
        &mut self,
        matrix: &dyn Operator,
        residual: &[f64],
        x: &mut [f64],
        workers: &Workers,
    ) -> Result<()> {
        self.compose([Step::Corrections { are_balanced: true }, Step::Coarse], matrix, residual, x, workers)
    }

    /// Whether some rank has to factor a grid for the correction vectors of `rhs`.
    pub fn needs_matrix(&mut self, rhs: &[f64]) -> Result<bool> {
        let rhs = self.fixed.remainder(&self.patch, rhs, &mut self.buffer)?;
        self.patch.ranks.any(self.closed.as_ref().is_some_and(|closed| closed.needs_matrix(rhs)))
    }

    /// The coarse solution for `rhs`. `coarse_matrix` is what the coarse level was built from, if it is needed.
    pub fn coarse_solve(
        &mut self,
        matrix: &dyn Operator,
        coarse_matrix: Option<(&dyn Operator, &[[f64; 2]])>,
        (rhs, x): (&[f64], &mut [f64]),
        workers: &Workers,
    ) -> Result<()> {
        let system: Option<System> =
            coarse_matrix.map(|(rows, scales)| self.patch.system(rows, rows.owned_rows()?, scales)).transpose()?;
        if let Some(closed) = &mut self.closed {
            closed.set_corrections(
                self.fixed.remainder(&self.patch, rhs, &mut self.buffer)?,
                system.as_ref(),
                workers,
            )?;
        }
        drop(system);
        self.compose([Step::Corrections { are_balanced: false }, Step::Coarse], matrix, rhs, x, workers)
    }

    /// Takes each step on the residual that the steps before it leave.
    fn compose(
        &mut self,
        steps: impl IntoIterator<Item = Step>,
        matrix: &dyn Operator,
        residual: &[f64],
        x: &mut [f64],
        workers: &Workers,
    ) -> Result<()> {
        let [mut left, mut correction] = std::mem::take(&mut self.work);
        for (index, step) in steps.into_iter().enumerate() {
            if index == 0 {
                self.take(step, residual, x, workers)?;
                continue;
            }
            left.resize(x.len(), 0.0);
            correction.resize(x.len(), 0.0);
            matrix.multiply(x, &mut left)?;
            left.iter_mut().zip(residual).for_each(|(left, whole)| *left = whole - *left);
            self.take(step, &left, &mut correction, workers)?;
            x.iter_mut().zip(&correction).for_each(|(x, correction)| *x += correction);
        }
        self.work = [left, correction];
        Ok(())
    }

    fn take(&mut self, step: Step, residual: &[f64], x: &mut [f64], workers: &Workers) -> Result<()> {
        let Self { patch, fixed, buffer, .. } = self;
        let remainder = fixed.remainder(patch, residual, buffer)?;
        match (step, &mut self.closed, &mut self.smoother) {
            (Step::Coarse, Some(closed), _) => {
                closed.correct(remainder)?;
                patch.assemble(x, buffer, |x| closed.write(x))?;
            }
            (Step::Corrections { are_balanced }, Some(closed), _) => {
                let weights = closed.correction_weights(are_balanced.then_some(remainder));
                patch.assemble(x, buffer, |x| closed.write_corrections(&weights, x))?;
            }
            (Step::Smooth { with_coarse }, _, Some(smoother)) => {
                smoother.correct(patch, remainder, with_coarse, workers)?;
                patch.assemble(x, buffer, |x| smoother.write(x, workers))?;
            }
            _ => return Err(Error::Input("this preconditioner has no coarse level that can be applied alone".into())),
        }
        fixed.rows.solve(residual, x);
        Ok(())
    }
}
