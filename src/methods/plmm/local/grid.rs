//! The local problem of one primary or dual grid.

use super::{
    block::{AHEAD, LocalMatrix, member_ahead},
    folding::{FarPoint, stray_points},
    matrix::PatchMatrix,
};
use crate::{
    Error, Result,
    linalg::{
        factor::{Factor, Properties, Sweeps, Symbolic, Workspace, claim_copies, saddle_point_order},
        simd::{Batch, prefetch},
        sparse::NONE,
    },
    memory::{Budget, Claim, filled},
    parallel::IndexSet,
    saddle::PRESSURE,
};

/// A workspace is freed after a grid this many times the size of the current one, unless that was a small grid.
const OVERSIZE: usize = 3;
const SMALL_GRID: usize = 10_000;

/// With more entries per unknown, a factor's size matters more than the iteration that half precision may cost.
const BULKY: usize = 45;

/// Scaled gradient entries are about 0.4 among even cubes. One below this shows long cells, a jump in viscosity or
/// drag, or elements, where the errors of half precision cost up to three times the iterations.
const UNEVEN: f64 = 0.1;

/// What one thread needs to factor grids.
pub(crate) struct GridWorkspace {
    /// Each of the patch's unknowns' position in the current grid.
    positions: Vec<u32>,
    fronts: Workspace,
    /// The largest grid that the workspace has served.
    served: usize,
}

impl GridWorkspace {
    pub fn new(unknowns: usize, budget: &Budget) -> Self {
        Self { positions: filled(NONE, unknowns), fronts: Workspace::new(budget), served: 0 }
    }

    /// Gives back the memory of much larger grids. Those come first, so it is free before the factors peak.
    fn fit(&mut self, unknowns: usize) {
        if self.served > (OVERSIZE * unknowns).max(SMALL_GRID) {
            (self.fronts, self.served) = (Workspace::new(&self.fronts.budget), 0);
        }
        self.served = self.served.max(unknowns);
    }
}

pub(crate) struct Grid {
    /// Its unknowns, in elimination order once it is analysed.
    pub members: Vec<u32>,
    /// Their row and column scales, kept here so that a solve reads them in sequence.
    scales: Vec<[f32; 2]>,
    symbolic: Option<Symbolic>,
    /// The far upwind points that the analysis left out.
    folded: usize,
    /// Whether the factor is that of a block with some of them folded.
    pub is_folded: bool,
    factor: Option<Factor<f32>>,
}

/// How a grid's block departs from the matrix, and how it is kept.
#[derive(Clone, Copy, Default)]
pub(crate) struct LocalOptions {
    /// The part of its couplings to outside velocities that moves to the diagonal. The paper's closure is one.
    pub closure: f64,
    /// Whether far upwind points may be folded where they would thicken a separator.
    pub may_fold: bool,
    /// Whether a large factor may be computed in single precision and kept in half.
    pub may_round: bool,
}

impl Grid {
    pub fn new(members: &[u32]) -> Self {
        Self {
            members: members.to_vec(),
            scales: Vec::new(),
            symbolic: None,
            folded: 0,
            is_folded: false,
            factor: None,
        }
    }

    pub fn len(&self) -> usize {
        self.members.len()
    }

    /// Factors the grid's block. The last analysis serves again if the block still fits it.
    pub fn factor(
        &mut self,
        system: &PatchMatrix,
        options: LocalOptions,
        workspace: &mut GridWorkspace,
    ) -> Result<LocalMatrix> {
        self.factor = None;
        let (mut block, _copies) = self.extract(system, options, workspace)?;
        workspace.fit(self.len());
        // A given pressure next to it keeps a block from being singular.
        let is_held = block.outside.iter().any(|&(_, column, _)| system.roles[column as usize] == PRESSURE);
        let allows_single = options.may_round && is_held;
        let factor = |symbolic: &Symbolic, block: &LocalMatrix, workspace: &mut GridWorkspace| {
            let properties = Properties { is_symmetric: block.is_symmetric, allows_single };
            Factor::new(symbolic, &block.inside, &block.order, properties, &mut workspace.fronts)
        };
        if let Some(symbolic) = &self.symbolic {
            let strays = if options.may_fold { stray_points(&block.inside, symbolic.has_room()) } else { Vec::new() };
            // When the flow has turned, more far points fall outside the pattern than were meant to.
            if strays.len() <= self.folded + self.folded / 2 + self.len() / 50 {
                block.fold(system, &self.members, &strays);
                self.factor = factor(symbolic, &block, workspace)?;
            }
        }
        if self.factor.is_none() {
            self.factor = factor(self.analyse(system, options, &mut block), &block, workspace)?;
        }
        if self.factor.is_none() {
            // The block passed for symmetric, but an entry of round-off size lacks its mirror image.
            block = LocalMatrix { is_symmetric: false, ..self.extract(system, options, workspace)?.0 };
            let factor = factor(self.analyse(system, options, &mut block), &block, workspace)?;
            self.factor = Some(factor.ok_or_else(|| Error::Internal("a block does not fit its own pattern".into()))?);
        }
        self.is_folded = block.is_folded;
        self.scales = block.ordered_scales();
        Ok(block)
    }

    /// Rounds the factor of `block` to half precision, where that is allowed, pays, and leaves it accurate.
    pub fn shrink(&mut self, system: &PatchMatrix, block: &LocalMatrix, options: LocalOptions) {
        let Some((symbolic, factor)) = self.symbolic.as_ref().zip(self.factor.as_mut()) else { return };
        let mut cells = (0..self.members.len()).filter(|&at| system.roles[self.members[at] as usize] == PRESSURE);
        let is_even = |cell: usize| block.values(cell).iter().all(|value| value.abs() > UNEVEN);
        if options.may_round && symbolic.entries(true) > BULKY * self.members.len() && cells.all(is_even) {
            factor.round_to_f16(symbolic, (0..self.members.len()).map(|at| block.values(at).iter().sum()).collect());
        }
    }

    /// The bytes that the grid will hold once it is factored.
    pub fn forecast(
        &mut self,
        system: &PatchMatrix,
        options: LocalOptions,
        workspace: &mut GridWorkspace,
    ) -> Result<usize> {
        let (size, (mut block, _copies)) = (self.len(), self.extract(system, options, workspace)?);
        let symbolic = match &self.symbolic {
            Some(symbolic) => symbolic,
            None => self.analyse(system, options, &mut block),
        };
        let width =
            if options.may_round && system.mesh.is_staggered && symbolic.entries(true) > BULKY * size { 2 } else { 4 };
        Ok(12 * size + symbolic.bytes() + width * symbolic.entries(block.is_symmetric))
    }

    /// The block, and a claim on the memory that its copies will take.
    fn extract(
        &self,
        system: &PatchMatrix,
        options: LocalOptions,
        GridWorkspace { positions, fronts, .. }: &mut GridWorkspace,
    ) -> Result<(LocalMatrix, Claim)> {
        let entries = self.members.iter().map(|&member| system.rows.row(member as usize).0.len()).sum();
        let copies = claim_copies(entries, &fronts.budget)?;
        Ok((LocalMatrix::new(system, &self.members, entries, options.closure, positions), copies))
    }

    /// Orders the members, and tells `block` of that.
    fn analyse(&mut self, system: &PatchMatrix, options: LocalOptions, block: &mut LocalMatrix) -> &Symbolic {
        let is_pressure: Vec<bool> =
            self.members.iter().map(|&member| system.roles[member as usize] == PRESSURE).collect();
        let mut points = Vec::new();
        let order = saddle_point_order(&block.inside, &is_pressure, |row, column| {
            let point = options.may_fold.then(|| FarPoint::at(&block.inside, row, column)).flatten();
            point.map(|point| points.push(point)).is_some()
        });
        self.folded = points.len();
        block.fold(system, &self.members, &points);
        let (symbolic, order) = Symbolic::trusting(&block.inside, order, block.is_symmetric);
        self.members = order.iter().map(|&position| self.members[position as usize]).collect();
        block.reorder(order);
        self.symbolic.insert(symbolic)
    }

    /// The rim: each member that is on the trace, as its position here and its index there.
    pub fn rim(&self, trace: &IndexSet) -> Vec<[u32; 2]> {
        let found = |(&member, position)| Some([position, trace.position(member)? as u32]);
        self.members.iter().zip(0..).filter_map(found).collect()
    }

    /// Takes `values`, one for each member, to the order in which `members` lists the same unknowns.
    pub fn reordered(&self, values: &[f64], members: &[u32]) -> Vec<f64> {
        let (ranks, mut sorted) = (IndexSet::new(members.iter().copied()), vec![0.0; values.len()]);
        self.members.iter().zip(values).for_each(|(&member, &value)| sorted[ranks.locate(member)] = value);
        members.iter().map(|&member| sorted[ranks.locate(member)]).collect()
    }

    /// The members at some `positions`, as a grid with a factor of its own.
    pub(super) fn part(&self, positions: &[u32], symbolic: Symbolic, factor: Factor<f32>) -> Self {
        let (members, scales) =
            positions.iter().map(|&at| (self.members[at as usize], self.scales[at as usize])).unzip();
        Self { members, scales, symbolic: Some(symbolic), factor: Some(factor), ..Self::new(&[]) }
    }

    pub(super) fn parts(&self) -> (&Symbolic, &Factor<f32>) {
        self.symbolic.as_ref().zip(self.factor.as_ref()).expect("a grid is factored before it is solved")
    }

    pub fn is_factored(&self) -> bool {
        self.factor.is_some()
    }

    pub fn is_singular(&self) -> bool {
        self.factor.as_ref().is_some_and(Factor::is_singular)
    }

    pub fn is_pivoted(&self) -> bool {
        self.factor.as_ref().is_some_and(Factor::is_pivoted)
    }

    /// Frees the factor, and the analysis too unless it is likely to serve again.
    pub fn release(&mut self, keep_analysis: bool) {
        (self.factor, self.scales) = (None, Vec::new());
        self.symbolic.take_if(|_| !keep_analysis);
    }

    /// The length of the scratch space of [`Grid::solve`].
    pub fn scratch_length(&self) -> usize {
        self.len() + self.symbolic.as_ref().map_or(0, Symbolic::scratch_length)
    }

    /// Solves for `rhs`, which is on the patch, plus the `(position, value)` terms `extra`.
    /// Returns the solution by position.
    pub fn solve<'a>(
        &self,
        rhs: &[f64],
        extra: impl Iterator<Item = (usize, f64)>,
        scratch: &'a mut [f64],
    ) -> &'a [f64] {
        let (x, scratch) = scratch.split_at_mut(self.len());
        self.gather(rhs, x);
        extra.for_each(|(position, value)| x[position] += value * self.scale(position as u32, 0));
        self.sweep(Sweeps::Both, x, scratch);
        self.unscale(x);
        x
    }

    /// A member's row scale, or with `side` 1 its column scale.
    #[inline]
    pub(super) fn scale(&self, position: u32, side: usize) -> f64 {
        self.scales[position as usize][side].into()
    }

    /// Sets `x` to the members' part of `rhs`, scaled.
    pub(super) fn gather(&self, rhs: &[f64], x: &mut [f64]) {
        for (position, ((x, &member), [row_scale, _])) in x.iter_mut().zip(&self.members).zip(&self.scales).enumerate()
        {
            prefetch(&self.members, (position + 8 * AHEAD) as isize);
            prefetch(&self.scales, (position + 4 * AHEAD) as isize);
            prefetch(rhs, member_ahead(&self.members, position));
            *x = rhs[member as usize] * f64::from(*row_scale);
        }
    }

    pub(super) fn sweep(&self, sweeps: Sweeps, x: &mut [f64], scratch: &mut [f64]) {
        let (symbolic, factor) = self.parts();
        factor.sweep(symbolic, sweeps, x, scratch);
    }

    /// Takes a solution to the host's units.
    pub(super) fn unscale(&self, x: &mut [f64]) {
        x.iter_mut().zip(&self.scales).for_each(|(x, [_, column_scale])| *x *= f64::from(*column_scale));
    }

    /// Solves for a batch of right-hand sides, given as `(lane, position, value)` terms.
    /// Returns the solution of a lane at one of the positions that are `needed`.
    pub fn solve_batch(
        &self,
        terms: impl Iterator<Item = (usize, u32, f64)>,
        needed: impl Iterator<Item = u32>,
    ) -> impl Fn(usize, u32) -> f64 {
        let (mut x, mut is_needed) = (vec![Batch::default(); self.len()], vec![false; self.len()]);
        terms.for_each(|(lane, position, value)| {
            x[position as usize].0[lane] += (value * self.scale(position, 0)) as f32
        });
        needed.for_each(|position| is_needed[position as usize] = true);
        let (symbolic, factor) = self.parts();
        factor.solve_batch(symbolic, &mut x, &is_needed);
        move |lane, position| f64::from(x[position as usize].0[lane]) * self.scale(position, 1)
    }

    /// Multiplications to factor it, and values that a solve reads.
    pub fn work(&self) -> [f64; 2] {
        self.symbolic.as_ref().map_or([0.0; 2], |symbolic| [symbolic.products, symbolic.entries(false) as f64])
    }

    pub fn bytes(&self) -> usize {
        let values = self.symbolic.as_ref().zip(self.factor.as_ref()).map_or(0, |(s, factor)| factor.bytes(s));
        4 * self.len() + 8 * self.scales.len() + self.symbolic.as_ref().map_or(0, Symbolic::bytes) + values
    }
}
