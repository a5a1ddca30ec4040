//! The local problem of one primary or dual grid.

use super::{
    folding::{FarPoint, fold, stray_points},
    patch::System,
};
use crate::{
    Error, Result,
    linalg::{
        factor::{Factor, Symbolic, Tolerances, Workspace, is_symmetric, saddle_point_order},
        simd::{Batch, prefetch},
        sparse::{NONE, Rows, RowsBuilder},
    },
    parallel::IndexSet,
    saddle::{NEGLIGIBLE, PRESSURE, VELOCITY},
};

/// A block this near its transpose is symmetric, as far as its single-precision factor can tell.
const ASYMMETRY: f64 = 1e-8;

/// How many members ahead of a pass over them their data are fetched.
const AHEAD: usize = 96;

/// What one thread needs to factor grids.
pub(crate) struct Bench {
    /// Each of the patch's unknowns' position in the current grid.
    positions: Vec<u32>,
    workspace: Workspace,
    /// The largest grid that the workspace has served.
    served: usize,
}

impl Bench {
    pub fn new(unknowns: usize) -> Self {
        Self { positions: vec![NONE; unknowns], workspace: Workspace::default(), served: 0 }
    }

    /// Gives back the memory of much larger grids. Those come first, so it is free before the factors peak.
    fn fit(&mut self, unknowns: usize) {
        if self.served > (3 * unknowns).max(10_000) {
            (self.workspace, self.served) = Default::default();
        }
        self.served = self.served.max(unknowns);
    }
}

pub(crate) struct Grid {
    /// Its unknowns, in elimination order once it is analysed.
    pub members: Vec<u32>,
    /// Their row and column factors, kept here so that a solve reads them in sequence.
    scales: Vec<[f32; 2]>,
    symbolic: Option<Symbolic>,
    /// The far upwind points that the analysis left out.
    folded: usize,
    factor: Option<Factor<f32>>,
}

/// A grid's part of a matrix.
pub(crate) struct Block {
    /// Scaled, in the order of the members.
    pub matrix: Rows<'static>,
    /// The entries that couple to other unknowns, unscaled: the row's position, the column and the value.
    pub outside: Vec<(u32, u32, f64)>,
}

/// How a grid's block departs from the matrix, and how it is kept.
#[derive(Clone, Copy, Default)]
pub(crate) struct Recipe {
    /// The part of its couplings to outside velocities that moves to the diagonal. The paper's closure is one.
    pub closure: f64,
    /// Whether far upwind points may be folded where they would thicken a separator.
    pub may_fold: bool,
    /// Whether a large factor may be computed in single precision and kept in half.
    pub may_halve: bool,
}

/// Whether a factor is large enough for its size to matter more than the iteration that rounding it may cost.
fn is_bulky(symbolic: &Symbolic, unknowns: usize) -> bool {
    symbolic.entries(true) > 45 * unknowns
}

impl Grid {
    pub fn new(members: &[u32]) -> Self {
        Self { members: members.to_vec(), scales: Vec::new(), symbolic: None, folded: 0, factor: None }
    }

    pub fn len(&self) -> usize {
        self.members.len()
    }

    /// A member that a pass will reach some time after `position`, to prefetch for.
    #[inline]
    pub fn member_ahead(&self, position: usize) -> isize {
        self.members.get(position + AHEAD).map_or(0, |&member| member as isize)
    }

    /// Factors the grid's block. The last analysis serves again if the block still fits it.
    pub fn factor(&mut self, system: &System, recipe: Recipe, bench: &mut Bench) -> Result<Block> {
        self.factor = None;
        let mut block = self.extract(system, recipe, bench);
        bench.fit(self.len());
        // A given pressure next to it keeps a block from being singular.
        let is_held = block.outside.iter().any(|&(_, column, _)| system.roles[column as usize] == PRESSURE);
        let slack = Tolerances { asymmetry: ASYMMETRY, allows_single: recipe.may_halve && is_held };
        if let Some(symbolic) = &self.symbolic {
            let strays = if recipe.may_fold { stray_points(&block.matrix, symbolic.has_room()) } else { Vec::new() };
            // When the flow has turned, more far points fall outside the pattern than were meant to.
            if strays.len() <= self.folded + self.folded / 2 + self.len() / 50 {
                self.fold(system, &mut block, strays);
                self.factor = Factor::new(symbolic, &block.matrix, slack, &mut bench.workspace)?;
            }
        }
        if self.factor.is_none() {
            let symbolic = self.analyse(system, recipe, &mut block);
            let factor = Factor::new(symbolic, &block.matrix, slack, &mut bench.workspace)?;
            self.factor = Some(factor.ok_or_else(|| Error::Internal("a block does not fit its own pattern".into()))?);
        }
        self.scales = self.members.iter().map(|&member| system.scales[member as usize].map(|s| s as f32)).collect();
        Ok(block)
    }

    /// Rounds the factor of `block` to half precision, where that is allowed, pays, and leaves it accurate.
    pub fn shrink(&mut self, block: &Block, recipe: Recipe) {
        let Some((symbolic, factor)) = self.symbolic.as_ref().zip(self.factor.as_mut()) else { return };
        if recipe.may_halve && is_bulky(symbolic, self.members.len()) {
            factor.round_to_f16(symbolic, &block.matrix);
        }
    }

    /// The bytes that the grid will hold once it is factored.
    pub fn forecast(&mut self, system: &System, recipe: Recipe, bench: &mut Bench) -> usize {
        let mut block = self.extract(system, recipe, bench);
        let (size, is_symmetric) = (self.len(), is_symmetric(&block.matrix, ASYMMETRY));
        let symbolic = match &self.symbolic {
            Some(symbolic) => symbolic,
            None => self.analyse(system, recipe, &mut block),
        };
        let width = if recipe.may_halve && is_bulky(symbolic, size) { 2 } else { 4 };
        12 * size + symbolic.bytes() + width * symbolic.entries(is_symmetric)
    }

    fn extract(&self, system: &System, recipe: Recipe, Bench { positions, .. }: &mut Bench) -> Block {
        self.members.iter().zip(0..).for_each(|(&member, position)| positions[member as usize] = position);
        let entries = self.members.iter().map(|&member| system.matrix.row(member as usize).0.len()).sum();
        let (mut matrix, mut outside) = (RowsBuilder::with_capacity(self.len(), entries), Vec::new());
        for (row, position) in self.members.iter().map(|&member| member as usize).zip(0..) {
            let ahead = self.member_ahead(position as usize);
            system.matrix.prefetch_row(ahead as usize);
            prefetch(system.scales, ahead);
            let (weight, before) = (system.scales[row][0], outside.len());
            for (column, value) in system.matrix.entries(row) {
                let scaled = value * weight * system.scales[column][1];
                match positions[column] {
                    _ if scaled.abs() <= NEGLIGIBLE => {}
                    NONE if system.groups[column] == NONE => {}
                    NONE => outside.push((position, column as u32, value)),
                    inside => matrix.add(inside as usize, scaled),
                }
            }
            if recipe.closure != 0.0 && outside.len() > before && system.roles[row] == VELOCITY {
                let lumped = recipe.closure * system.closure(row, |column| positions[column] == NONE);
                matrix.add(position as usize, lumped * weight * system.scales[row][1]);
            }
            matrix.end_row();
        }
        self.members.iter().for_each(|&member| positions[member as usize] = NONE);
        Block { matrix: matrix.finish(), outside }
    }

    fn fold(&self, system: &System, block: &mut Block, points: Vec<FarPoint>) {
        if !points.is_empty() {
            block.matrix = fold(&block.matrix, &points, |position| system.scales[self.members[position] as usize][1]);
        }
    }

    /// Orders the members, and `block` with them.
    fn analyse(&mut self, system: &System, recipe: Recipe, block: &mut Block) -> &Symbolic {
        let is_pressure: Vec<bool> =
            self.members.iter().map(|&member| system.roles[member as usize] == PRESSURE).collect();
        let mut points = Vec::new();
        let order = saddle_point_order(&block.matrix, &is_pressure, |row, column| {
            let point = recipe.may_fold.then(|| FarPoint::at(&block.matrix, row, column)).flatten();
            point.map(|point| points.push(point)).is_some()
        });
        self.folded = points.len();
        self.fold(system, block, points);
        let (symbolic, order) = Symbolic::new(&block.matrix, &order);
        self.members = order.iter().map(|&position| self.members[position as usize]).collect();
        block.matrix = block.matrix.permuted(&order);
        let positions = crate::linalg::sparse::inverse(&order);
        block.outside.iter_mut().for_each(|(position, ..)| *position = positions[*position as usize]);
        self.symbolic.insert(symbolic)
    }

    /// The position here and the index in the trace of each member that is on it.
    pub fn rim(&self, trace: &IndexSet) -> Vec<[u32; 2]> {
        let found = |(&member, position)| Some([position, trace.position(member)? as u32]);
        self.members.iter().zip(0..).filter_map(found).collect()
    }

    /// Values by position, in another order of the same members.
    pub fn reordered(&self, values: &[f64], members: &[u32]) -> Vec<f64> {
        let (ranks, mut sorted) = (IndexSet::new(members.iter().copied()), vec![0.0; values.len()]);
        self.members.iter().zip(values).for_each(|(&member, &value)| sorted[ranks.locate(member)] = value);
        members.iter().map(|&member| sorted[ranks.locate(member)]).collect()
    }

    fn parts(&self) -> (&Symbolic, &Factor<f32>) {
        self.symbolic.as_ref().zip(self.factor.as_ref()).expect("a grid is factored before it is solved")
    }

    pub fn is_factored(&self) -> bool {
        self.factor.is_some()
    }

    pub fn is_singular(&self) -> bool {
        self.factor.as_ref().is_some_and(Factor::is_singular)
    }

    pub fn is_pivoted(&self) -> bool {
        matches!(self.factor, Some(Factor::Pivoted(_)))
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
        for (position, ((x, &member), [weight, _])) in x.iter_mut().zip(&self.members).zip(&self.scales).enumerate() {
            prefetch(&self.members, (position + 8 * AHEAD) as isize);
            prefetch(&self.scales, (position + 4 * AHEAD) as isize);
            prefetch(rhs, self.member_ahead(position));
            *x = rhs[member as usize] * f64::from(*weight);
        }
        extra.for_each(|(position, value)| x[position] += value * f64::from(self.scales[position][0]));
        let (symbolic, factor) = self.parts();
        factor.solve(symbolic, x, scratch);
        x.iter_mut().zip(&self.scales).for_each(|(x, [_, size])| *x *= f64::from(*size));
        x
    }

    /// Solves for a batch of right-hand sides, given as `(lane, position, value)` terms.
    /// Returns the solution of a lane at one of the positions that are `needed`.
    pub fn solve_batch(
        &self,
        terms: impl Iterator<Item = (usize, u32, f64)>,
        needed: impl Iterator<Item = u32>,
    ) -> impl Fn(usize, u32) -> f64 {
        let scale = |position: u32, side: usize| f64::from(self.scales[position as usize][side]);
        let (mut x, mut is_needed) = (vec![Batch::default(); self.len()], vec![false; self.len()]);
        terms.for_each(|(lane, position, value)| x[position as usize].0[lane] += (value * scale(position, 0)) as f32);
        needed.for_each(|position| is_needed[position as usize] = true);
        let (symbolic, factor) = self.parts();
        factor.solve_batch(symbolic, &mut x, &is_needed);
        move |lane, position| f64::from(x[position as usize].0[lane]) * scale(position, 1)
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
