//! Gauss-Seidel sweeps. A row takes the values of its own slice and of other blocks from before their update.

use super::{
    block::{Block, load, store},
    matrix::Matrix,
};
use crate::{
    Result,
    parallel::Workers,
    simd::{Kernel, LANES, Vector, dispatch, prefetch},
};
use bytemuck::zeroed_vec;

pub(super) struct Relaxation {
    /// What each row's residual is multiplied by.
    steps: Vec<[f32; LANES]>,
}

/// Where a sweep starts from, and which way it goes.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Pass {
    FromZero,
    Forwards,
    Backwards,
}

impl Relaxation {
    pub fn new(matrix: &Matrix, workers: &Workers) -> Self {
        let (mut steps, blocks) = (zeroed_vec::<[f32; LANES]>(matrix.rows().div_ceil(LANES)), &matrix.blocks);
        workers.chunks(steps.as_flattened_mut(), matrix.block_rows, |index, steps| {
            let (block, count) = (&blocks[index], blocks[index].rows.len());
            for (row, step) in steps[..count].iter_mut().enumerate() {
                block.prefetch(row);
                let is_old = |column: usize| (column >= count) | (column / LANES == row / LANES);
                let lagged: f32 = block.row(row).map(|(at, value)| value.abs() * f32::from(is_old(at))).sum();
                let diagonal = block.diagonal_of(row);
                // A row that leans on old values is damped, or the sweep could diverge.
                let weight = diagonal.max(0.6 * (diagonal + f64::from(lagged)));
                *step = if diagonal > 0.0 { weight.recip() as f32 } else { 0.0 };
            }
        });
        Self { steps }
    }

    pub fn sweep(
        &self,
        matrix: &mut Matrix,
        (rhs, x): (&[f64], &mut [f64]),
        pass: Pass,
        workers: &Workers,
    ) -> Result<()> {
        let Matrix { blocks, block_rows, ghosts, .. } = matrix;
        if pass == Pass::FromZero {
            ghosts.values.fill(0.0);
        } else {
            ghosts.fetch(x)?;
        }
        let (blocks, ghosts) = (&*blocks, &ghosts.values);
        workers.chunks(x, *block_rows, |index, x| {
            let block = &blocks[index];
            let (rhs, steps) = (&rhs[block.rows.clone()], &self.steps[block.rows.start / LANES..]);
            dispatch(Sweep { block, steps, rhs, ghosts, x, pass });
        });
        Ok(())
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.steps[..])
    }
}

struct Sweep<'a> {
    block: &'a Block,
    steps: &'a [[f32; LANES]],
    rhs: &'a [f64],
    ghosts: &'a [f64],
    x: &'a mut [f64],
    pass: Pass,
}

impl Kernel for Sweep<'_> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector>(self) {
        let Self { block, steps, rhs, ghosts, x, pass } = self;
        if pass == Pass::FromZero {
            x.fill(0.0);
        }
        let (slices, direction) = (x.len().div_ceil(LANES), if pass == Pass::Backwards { -1 } else { 1 });
        for turn in 0..slices {
            let slice = if pass == Pass::Backwards { slices - 1 - turn } else { turn };
            let ahead = slice as isize + 12 * direction;
            prefetch(&block.diagonal, ahead);
            prefetch(steps, ahead);
            prefetch(rhs, ahead * LANES as isize);
            let (old, step) = (load::<V>(x, slice), V::widen(&steps[slice]));
            let own =
                old.plus_product(step, load::<V>(rhs, slice).minus_product(V::load(&block.diagonal[slice].0), old));
            let new = own.minus_product(step, block.product(slice, (x, ghosts), direction));
            store(x, slice, new);
        }
    }
}
