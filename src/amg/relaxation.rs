//! Gauss-Seidel sweeps. A row takes the values of its own slice from before their update, and those of other slabs
//! from before the first sweep. So a slab's sweeps and its residual can follow each other closely, and all but the
//! first find the matrix in the cache.

use super::{
    depth::DeepKernel,
    ellpack::{Bf16, only_if},
    matrix::PackedMatrix,
    slab::{Slab, load, store},
};
use crate::{
    Result,
    linalg::simd::{Kernel, LANES, Vector, dispatch, prefetch},
    memory::zeros,
    parallel::Workers,
};
use std::array::from_fn;

/// The slices that one sweep takes before the next has its turn. Turns of 16 slices make the sweeps a tenth slower.
const STRIDE: usize = 256;

/// How many slices ahead of a sweep its vectors are fetched.
const SLICES_AHEAD: isize = 16;

/// A row that leans on old values divides by at least this part of its diagonal plus their entries. Above a half, the
/// sweeps converge for any definite matrix, as with the l1 smoothers of Baker, Falgout, Kolev and Yang (2011).
const LAGGED_WEIGHT: f32 = 0.6;

pub(super) struct Relaxation {
    /// What each row's residual is multiplied by.
    steps: Vec<Bf16>,
}

pub(super) struct Sweeps {
    pub pass: Pass,
    pub count: usize,
}

/// Where the sweeps start from, and which way they go.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Pass {
    FromZero,
    Forwards,
    Backwards,
}

impl Relaxation {
    /// Each row takes `factor` times its step, but divides by at least `damping` times the size of its other entries.
    pub fn new(matrix: &PackedMatrix, factor: f32, damping: f32, workers: &Workers) -> Self {
        let (mut steps, slabs) = (zeros::<Bf16>(matrix.rows().div_ceil(LANES)), &matrix.slabs);
        workers.chunks(&mut steps, matrix.slab_rows / LANES, |index, steps| {
            dispatch(Steps { slab: &slabs[index], factor, damping, steps });
        });
        Self { steps }
    }

    /// Makes the sweeps, and then writes the `residual` if there is one. Those that go backwards leave none.
    pub fn sweep(
        &self,
        matrix: &mut PackedMatrix,
        rhs: &[f64],
        x: &mut [f64],
        Sweeps { pass, count }: Sweeps,
        mut residual: Option<&mut [f64]>,
        workers: &Workers,
    ) -> Result<()> {
        assert!(pass != Pass::Backwards || residual.is_none());
        let mut run = |job: Job, residual: Option<&mut [f64]>| {
            let PackedMatrix { slabs, slab_rows, ghosts, depth, .. } = matrix;
            if let Job::Sweeps(Pass::FromZero, _) = job {
                ghosts.values.fill(0.0);
            } else {
                ghosts.fetch(x, workers)?;
            }
            let length = *slab_rows * depth.count();
            let (ghosts, mut residuals) = (&ghosts.values, residual.unwrap_or_default().chunks_mut(length));
            let parts = slabs.iter().zip(x.chunks_mut(length)).map(|(slab, x)| (slab, x, residuals.next()));
            workers.for_each(parts, |(slab, x, residual)| {
                let (rhs, steps) = (&rhs[depth.of(&slab.rows)], &self.steps[slab.rows.start / LANES..]);
                depth.dispatch(Part { slab, steps, rhs, ghosts, x, residual, job });
            });
            Ok(())
        };
        // A slab's later sweeps still read old values across its border, so the border gets one more for each.
        if pass == Pass::Backwards {
            (1..count).try_for_each(|_| run(Job::Border, None))?;
        }
        run(Job::Sweeps(pass, count), residual.as_deref_mut())?;
        if residual.is_some() && count > 0 { run(Job::Border, residual) } else { Ok(()) }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.steps[..])
    }
}

/// Finds a slab's steps.
struct Steps<'a> {
    slab: &'a Slab,
    factor: f32,
    damping: f32,
    steps: &'a mut [Bf16],
}

impl Kernel for Steps<'_> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector>(self) {
        let Self { slab, factor, damping, steps } = self;
        let larger = |a: f32, b: f32| if a > b { a } else { b };
        for (slice, steps) in steps.iter_mut().enumerate() {
            let (own, owned) = ((slab.rows.start / LANES + slice) as u32, slab.owned as u32);
            let (mut diagonals, mut lagged, mut all) = (slab.sums[slice].lanes(), [0.0f32; LANES], [0.0f32; LANES]);
            for strip in slab.slice(slice) {
                strip.fetch_ahead(1);
                let (columns, values) = (strip.columns(), strip.values.lanes());
                let is_old = |lane: usize| (strip.base >= owned) | (columns[lane] / LANES as u32 == own);
                diagonals = from_fn(|lane| diagonals[lane] - values[lane]);
                lagged = from_fn(|lane| lagged[lane] + only_if(is_old(lane), values[lane].abs()));
                all = from_fn(|lane| all[lane] + values[lane].abs());
            }
            let weights: [f32; LANES] = from_fn(|lane| {
                let least = larger(LAGGED_WEIGHT * (diagonals[lane] + lagged[lane]), damping * all[lane]);
                larger(larger(diagonals[lane] / factor, least), f32::MIN_POSITIVE)
            });
            *steps = Bf16::new(from_fn(|lane| only_if(diagonals[lane] > 0.0, weights[lane].recip()).into()));
        }
    }
}

#[derive(Clone, Copy)]
enum Job {
    /// So many sweeps. The residual that they leave is not yet right in the slices that read ghosts.
    Sweeps(Pass, usize),
    /// For those slices alone: the residual if there is one, or else a sweep.
    Border,
}

/// One slab's part of a linear system, with all the matrix's ghosts.
struct Part<'a> {
    slab: &'a Slab,
    steps: &'a [Bf16],
    rhs: &'a [f64],
    ghosts: &'a [f64],
    x: &'a mut [f64],
    residual: Option<&'a mut [f64]>,
    job: Job,
}

impl DeepKernel for Part<'_> {
    #[inline(always)]
    fn run<V: Vector, const K: usize>(mut self) {
        let (slab, has_residual) = (self.slab, self.residual.is_some());
        assert_eq!(self.x.len(), slab.inside.len() * K);
        let Job::Sweeps(pass, count) = self.job else {
            return self.visit::<V, K>(slab.border.iter().map(|&slice| slice as usize), 1, has_residual);
        };
        if pass == Pass::FromZero {
            self.x.fill(0.0);
        }
        let (slices, lag, stages) = (slab.slices(), slab.reach, count + usize::from(has_residual));
        for front in (0..slices + (stages - 1) * lag).step_by(STRIDE) {
            for stage in 0..stages {
                let [start, end] = [front, front + STRIDE].map(|at| at.saturating_sub(stage * lag).min(slices));
                // Each kind of turn gets a loop of its own, with no choice left in it.
                match (pass, stage == count) {
                    (Pass::Backwards, _) => self.visit::<V, K>((slices - end..slices - start).rev(), -1, false),
                    (_, false) => self.visit::<V, K>(start..end, 1, false),
                    (_, true) => self.visit::<V, K>(start..end, 1, true),
                }
            }
        }
    }
}

impl Part<'_> {
    /// Finds the residual of each slice, and either keeps it or takes a step with it.
    #[inline(always)]
    fn visit<V: Vector, const K: usize>(
        &mut self,
        slices: impl Iterator<Item = usize>,
        direction: isize,
        is_kept: bool,
    ) {
        let Self { slab, steps, rhs, ghosts, .. } = *self;
        // With equal lengths, one check serves for all.
        let (x, steps, row_sums) = (&mut self.x[..rhs.len()], &steps[..slab.slices()], &slab.sums[..slab.slices()]);
        let residual =
            if is_kept { &mut self.residual.as_deref_mut().unwrap_or_default()[..rhs.len()] } else { &mut [] };
        let (multiplier, reach) = (slab.multiplier(), direction * (slab.reach * K) as isize);
        for slice in slices {
            let ahead = slice as isize + direction * SLICES_AHEAD;
            for part in (0..K as isize).map(|part| ahead * K as isize + part) {
                prefetch(rhs, part * LANES as isize);
                prefetch(x, (part + reach) * LANES as isize);
            }
            let whole = &row_sums[slice];
            // SAFETY: the slice has sums, `run` checked `x`, and the ghosts are the matrix's own.
            let (products, sums) = unsafe { multiplier.products::<V, K>(slice, x, ghosts, direction) };
            let (whole, others) = (whole.load::<V>().repeated::<K>(), sums.repeated::<K>());
            let steps = steps[slice].load::<V>().repeated::<K>();
            for (index, part) in (0..K).zip(slice * K..) {
                let own = load::<V>(x, part);
                let rest = load::<V>(rhs, part).minus_product(whole[index], own).plus_product(others[index], own);
                let rest = rest.minus_product(products[index], V::splat(1.0));
                if is_kept {
                    store(residual, part, rest);
                } else {
                    store(x, part, own.plus_product(steps[index], rest));
                }
            }
        }
    }
}
