//! Multifrontal LDLᵀ and LU (Duff and Reid 1983) with static pivots: they are taken in the order of the analysis.
//!
//! LU treats the lower triangle and the transposed upper one as two "sides", each updated with the other's columns.
//! A symmetric matrix is the case where they are the same side.

use super::{
    dense::{extend_add, invert, triangle_start},
    multipliers::Multipliers,
    symbolic::{Supernode, Symbolic},
};
use crate::{
    Result,
    linalg::{
        simd::{Computed, Kernel, LANES, Line, Vector, dispatch},
        sparse::{Rows, grow, inverse},
    },
    memory::{Budget, Claim, mapped, reserve, zeroed},
};
use half::{f16, slice::HalfFloatSliceExt};
use std::{array::from_fn, ops::Range};

/// How one attempt at a factorisation treats its numbers.
#[derive(Clone, Copy)]
pub(super) struct Arithmetic {
    /// Whether large fronts multiply in single precision.
    pub is_single: bool,
    /// Pivots under this are perturbed.
    pub floor: f64,
}

/// The values of a factor, in the order in which a solve reads them.
///
/// A panel is the inverse of its diagonal block, in `inverses`, and the multipliers below it in bands of `LANES` rows,
/// each band column by column. The last band is packed, and every array is padded for reading it as whole vectors.
pub(crate) struct Numeric<T> {
    pub(super) inverses: Vec<T>,
    /// The multipliers of L, then those of Uᵀ unless they are the same.
    pub(super) sides: Vec<Vec<T>>,
    /// Whether a pivot was zero and its unknown pinned, as in a pore with no opening.
    pub is_singular: bool,
    /// The least magnitude of any other pivot, before it was perturbed.
    pub(super) smallest_pivot: f64,
}

/// Lines of multipliers that are worked on together, so that they stay in the second-level cache.
const CACHED_LINES: usize = 6144;

/// Narrower fronts gain nothing from multiplying in single precision.
const NARROWEST_SINGLE: usize = 24;

/// Memory that factorisations on one thread share.
#[derive(Default)]
pub(crate) struct Workspace {
    pub budget: Budget,
    /// For the columns and the stacks. The rest is small beside them.
    claim: Option<Claim>,
    /// For each side, the pivot columns of the front, and their multipliers in the bands at hand.
    columns: [Vec<Line>; 2],
    multipliers: [Multipliers; 2],
    /// A copy of a band of the columns, for a product that updates them.
    right: Vec<Line>,
    inverses: Vec<[[f64; LANES]; LANES]>,
    /// Each unknown's row in the front, padding included, and the last supernode whose front held it.
    place: Vec<(u32, u32)>,
    places: Vec<u32>,
    /// Updates from even and from odd depths of the tree, so that a front reads one stack and writes the other.
    stacks: [Vec<Line>; 2],
}

impl Workspace {
    pub fn new(budget: &Budget) -> Self {
        Self { budget: budget.clone(), ..Self::default() }
    }

    /// Makes room for the largest front and the tallest stacks of a factorisation with that many `sides`.
    fn prepare(&mut self, symbolic: &Symbolic, odd_depths: &[bool], sides: usize) -> Result<()> {
        let (mut widest, mut tops, mut tallest, mut end) = (0, [0; 2], [0; 2], 0);
        let (mut updates, mut later_rows): (Vec<Update>, _) = (Vec::new(), &symbolic.rows[..]);
        for (&supernode, &is_odd) in symbolic.supernodes.iter().zip(odd_depths) {
            let (front, (rows, rest)) = (Front::new(supernode, is_odd), later_rows.split_at(supernode.rows as usize));
            (end, later_rows) = (end + supernode.pivots, rest);
            while let Some(child) = updates.pop_if(|update| update.rows[0] < end) {
                tops[1 - front.stack] = child.start;
            }
            updates.extend((!rows.is_empty()).then_some(Update { rows, start: tops[front.stack] }));
            tops[front.stack] += sides * front.triangle;
            tallest[front.stack] = tallest[front.stack].max(tops[front.stack]);
            widest = widest.max(front.bands * front.width);
        }
        let lengths = [widest, if sides == 2 { widest } else { 0 }, tallest[0], tallest[1]];
        let mut arrays: Vec<_> = self.columns.iter_mut().chain(&mut self.stacks).zip(lengths).collect();
        let bytes =
            size_of::<Line>() * arrays.iter().map(|(array, length)| array.capacity().max(*length)).sum::<usize>();
        if self.claim.as_ref().is_none_or(|claim| claim.bytes() < bytes) {
            // Freed first, so that the system's count of what is free agrees with the claims.
            self.claim = None;
            arrays.iter_mut().for_each(|(array, length)| *length = std::mem::take(*array).capacity().max(*length));
            self.claim = Some(self.budget.claim(bytes)?);
        }
        arrays.into_iter().try_for_each(|(array, length)| reserve(array, length))
    }
}

/// What a supernode passes to its parent: a lower triangle per side, on its rows, from `start` in its stack.
struct Update<'a> {
    rows: &'a [u32],
    start: usize,
}

impl<T: Computed> Numeric<T> {
    /// Factors a matrix in the `order` of `symbolic`. Each side's columns are the rows of one of the `sources`.
    /// The result is `None` if it has an entry outside the analysed pattern.
    pub(super) fn new(
        symbolic: &Symbolic,
        sources: &[&Rows],
        order: &[u32],
        arithmetic: Arithmetic,
        workspace: &mut Workspace,
    ) -> Result<Option<Self>> {
        let odd_depths = &symbolic.odd_depths();
        workspace.prepare(symbolic, odd_depths, sources.len())?;
        let factor = Self {
            inverses: padded(symbolic.diagonal_entries)?,
            sides: sources.iter().map(|_| padded(symbolic.lower_entries)).collect::<Result<_>>()?,
            is_singular: false,
            smallest_pivot: f64::INFINITY,
        };
        workspace.place.clear();
        workspace.place.resize(symbolic.size, (0, u32::MAX));
        Ok(dispatch(Elimination {
            symbolic,
            odd_depths,
            sources,
            order,
            positions: &inverse(order),
            arithmetic,
            workspace,
            factor,
            inverses_end: 0,
            sides_end: 0,
        }))
    }
}

/// Room for `count` values of a factor.
pub(super) fn padded<T: Computed>(count: usize) -> Result<Vec<T>> {
    zeroed(count + LANES).map(mapped)
}

impl<T> Numeric<T> {
    pub fn bytes(&self) -> usize {
        self.sides.iter().chain([&self.inverses]).map(|values| size_of_val(&values[..])).sum()
    }
}

impl Numeric<f32> {
    /// The same factor in half precision.
    pub fn to_f16(&self) -> Result<Numeric<f16>> {
        let round = |values: &Vec<f32>| {
            let mut rounded = Vec::new();
            reserve(&mut rounded, values.len())?;
            rounded.resize(values.len(), f16::ZERO);
            rounded.convert_from_f32_slice(values);
            Ok(rounded)
        };
        let (inverses, sides) = (round(&self.inverses)?, self.sides.iter().map(round).collect::<Result<_>>()?);
        Ok(Numeric { inverses, sides, is_singular: self.is_singular, smallest_pivot: self.smallest_pivot })
    }
}

struct Elimination<'a, T> {
    symbolic: &'a Symbolic,
    odd_depths: &'a [bool],
    /// For each side, a matrix whose rows are that side's columns.
    sources: &'a [&'a Rows<'a>],
    /// Each pivot's row in those, and each row's pivot.
    order: &'a [u32],
    positions: &'a [u32],
    arithmetic: Arithmetic,
    workspace: &'a mut Workspace,
    factor: Numeric<T>,
    /// How much of `inverses` and of each side is written.
    inverses_end: usize,
    sides_end: usize,
}

/// The shape of a front. Its rows are the padding, the pivots, then the supernode's rows.
#[derive(Clone, Copy)]
struct Front {
    padding: usize,
    /// Padding and pivots: a multiple of `LANES`.
    width: usize,
    height: usize,
    panels: usize,
    bands: usize,
    /// The lines in one side of its update, and the stack that takes them.
    triangle: usize,
    stack: usize,
}

impl Front {
    fn new(supernode: Supernode, is_odd: bool) -> Self {
        let (padding, stack) = (supernode.padding(), usize::from(is_odd));
        let width = padding + supernode.pivots as usize;
        let height = width + supernode.rows as usize;
        let (panels, bands) = (width / LANES, height.div_ceil(LANES));
        Self { padding, width, height, panels, bands, triangle: triangle_start(bands - panels), stack }
    }

    /// The multipliers that the panels before this one store.
    #[inline(always)]
    fn entries_before(self, panel: usize) -> usize {
        let unpadded = LANES * panel * self.height - LANES * LANES * panel * (panel + 1) / 2;
        unpadded - if panel > 0 { self.padding * (self.height - LANES) } else { 0 }
    }
}

impl<T: Computed> Kernel for Elimination<'_, T> {
    type Output = Option<Numeric<T>>;

    #[inline(always)]
    fn run<V: Vector>(mut self) -> Self::Output {
        let (mut updates, mut tops): (Vec<Update>, _) = (Vec::new(), [0; 2]);
        let (mut first, mut later_rows) = (0, &self.symbolic.rows[..]);
        for ((&supernode, &is_odd), id) in self.symbolic.supernodes.iter().zip(self.odd_depths).zip(0..) {
            let (front, end) = (Front::new(supernode, is_odd), first + supernode.pivots);
            let (rows, rest) = later_rows.split_at(supernode.rows as usize);
            let place = &mut self.workspace.place[..];
            (first..end).zip(front.padding as u32..).for_each(|(pivot, at)| place[pivot as usize] = (at, id));
            rows.iter().zip(front.width as u32..).for_each(|(&row, at)| place[row as usize] = (at, id));
            let first_child = updates.iter().rposition(|update| update.rows[0] >= end).map_or(0, |other| other + 1);
            let (children, start) = (&updates[first_child..], tops[front.stack]);
            tops[front.stack] += self.sources.len() * front.triangle;
            grow(&mut self.workspace.stacks[front.stack], tops[front.stack]);

            self.assemble(front, first as usize, id, children)?;
            self.add_children::<V>(front, children, None);
            let is_single = self.arithmetic.is_single && front.width >= NARROWEST_SINGLE;
            let step = (CACHED_LINES / (3 * front.width * self.sources.len())).max(2) * if is_single { 6 } else { 3 };
            for top in (0..front.bands).step_by(step) {
                let bands = top..front.bands.min(top + step);
                for multipliers in &mut self.workspace.multipliers[..self.sources.len()] {
                    multipliers.reset(&bands, front.padding..front.width, is_single);
                }
                for panel in 0..bands.end.min(front.panels) {
                    self.eliminate::<V>(front, panel, bands.clone());
                }
                self.update::<V>(front, bands, start);
            }
            self.add_children::<V>(front, children, Some(start));

            tops[1 - front.stack] = children.first().map_or(tops[1 - front.stack], |child| child.start);
            updates.truncate(first_child);
            updates.extend((!rows.is_empty()).then_some(Update { rows, start }));
            self.sides_end += supernode.entries().1;
            (first, later_rows) = (end, rest);
        }
        Some(self.factor)
    }
}

impl<T: Computed> Elimination<'_, T> {
    /// Fills the pivot columns from the matrix, and finds the children's places in the front.
    /// It stays out of line, so that its loops have all the registers.
    #[inline(never)]
    fn assemble(&mut self, front: Front, first: usize, id: u32, children: &[Update]) -> Option<()> {
        let Workspace { columns, inverses, place, places, .. } = &mut *self.workspace;
        inverses.clear();
        places.clear();
        for child in children {
            places.extend(child.rows.iter().map(|&row| place[row as usize].0));
        }
        for (source, columns) in self.sources.iter().zip(columns) {
            columns.clear();
            grow(columns, front.bands * front.width);
            let (columns, place, positions) = (&mut columns[..], &place[..self.positions.len()], self.positions);
            for (pivot, column) in (first..).zip(front.padding..front.width) {
                self.order.get(pivot + LANES).inspect(|&&ahead| source.prefetch_row(ahead as usize));
                let entries = source.entries(self.order[pivot] as usize).map(|(row, value)| (positions[row], value));
                for (row, value) in entries.filter(|&(row, _)| row as usize >= pivot) {
                    let (place, owner) = place[row as usize];
                    if owner != id {
                        return None;
                    }
                    columns[place as usize / LANES * front.width + column].0[place as usize % LANES] += value;
                }
            }
        }
        Some(())
    }

    /// Adds the children's columns that are pivots here, or else the others, to the front's own update at `start`.
    #[inline(always)]
    fn add_children<V: Vector>(&mut self, front: Front, children: &[Update], start: Option<usize>) {
        let Workspace { columns, places, stacks: [even, odd], .. } = &mut *self.workspace;
        let (mine, theirs) = if front.stack == 0 { (even, odd) } else { (odd, even) };
        let mut rest = &places[..];
        for child in children {
            let (own, others) = rest.split_at(child.rows.len());
            let pivots = own.partition_point(|&place| (place as usize) < front.width);
            for (side, columns) in columns.iter_mut().enumerate().take(self.sources.len()) {
                let source = &theirs[child.start + side * triangle_start(own.len().div_ceil(LANES))..];
                match start {
                    None => extend_add::<V>(columns, |band| band * front.width, source, own, 0, 0..pivots),
                    Some(start) => {
                        let target = &mut mine[start + side * front.triangle..];
                        extend_add::<V>(target, triangle_start, source, own, front.width, pivots..own.len());
                    }
                }
            }
            rest = others;
        }
    }

    /// Updates some `bands` of one panel with the earlier panels, and stores their multipliers.
    #[inline(always)]
    #[allow(clippy::needless_range_loop)]
    fn eliminate<V: Vector>(&mut self, front: Front, panel: usize, bands: Range<usize>) {
        let Workspace { columns, multipliers, right, .. } = &mut *self.workspace;
        let (sides, width, offset, top) = (self.sources.len(), front.width, panel * LANES, bands.start.max(panel));
        for side in (0..sides).filter(|_| panel > 0) {
            right.clear();
            right.extend_from_slice(&columns[sides - 1 - side][panel * width..][..offset]);
            let start = |band: usize| band * width + offset;
            multipliers[side].subtract::<V, false>(&mut columns[side], start, top..bands.end, right);
        }
        let first = if panel == 0 { front.padding } else { 0 };
        if top == panel {
            self.invert_diagonal::<V>(front, panel, first);
        }

        let Workspace { columns, multipliers, inverses, .. } = &mut *self.workspace;
        let (inverse, top) = (&inverses[panel], top.max(panel + 1));
        let stored = self.sides_end + front.entries_before(panel) + (top - panel - 1) * LANES * (LANES - first);
        for side in 0..sides {
            // The upper side takes the transposed inverse.
            let factors = if side == 0 { inverse } else { &from_fn(|column| from_fn(|step| inverse[step][column])) };
            let mut stored = stored;
            for band in top..bands.end {
                let before = &columns[side][band * width + offset..][..LANES];
                let mut sums = [V::splat(0.0); LANES];
                for step in first..LANES {
                    let line = V::load(&before[step].0);
                    for column in 0..LANES {
                        sums[column] = sums[column].plus_product(line, V::splat(factors[column][step]));
                    }
                }
                multipliers[side].store(band, offset, &sums);
                // Whole vectors are stored, each over the last one's excess. The very last one must spare what follows,
                // which an earlier pass over a large front may have written.
                let rows = LANES.min(front.height - band * LANES);
                let values = &mut self.factor.sides[side][stored..];
                let length = rows * (LANES - first);
                let following =
                    values[length..].first_chunk::<LANES>().filter(|_| rows < LANES && bands.start > 0).copied();
                for column in 0..LANES {
                    // Padding columns land on the first real one, which then overwrites them.
                    values[column.saturating_sub(first) * rows..][..LANES].copy_from_slice(&T::store(sums[column]));
                }
                if let Some(following) = following {
                    values[length..][..LANES].copy_from_slice(&following);
                }
                stored += length;
            }
        }
    }

    /// Inverts and stores a panel's diagonal block, of which the rows and columns `first..` are in use.
    #[inline(always)]
    #[allow(clippy::needless_range_loop)]
    fn invert_diagonal<V: Vector>(&mut self, front: Front, panel: usize, first: usize) {
        let (columns, start) = (&self.workspace.columns, panel * (front.width + LANES));
        let (lower, upper) = (&columns[0][start..][..LANES], &columns[self.sources.len() - 1][start..][..LANES]);
        let mut inverse = [Line::default(); LANES];
        inverse.copy_from_slice(lower);
        for column in first..LANES {
            for row in first..column {
                inverse[column].0[row] = upper[row].0[column];
            }
        }
        let is_last = (panel + 1) * LANES == front.height;
        let smallest = invert::<V>(&mut inverse, first, self.arithmetic.floor, is_last);
        self.factor.smallest_pivot = self.factor.smallest_pivot.min(smallest);
        self.factor.is_singular |= is_last && inverse[LANES - 1].0[LANES - 1] == 0.0;
        // Whole vectors are stored, each over the last one's excess.
        let (stored, values) =
            (&mut self.factor.inverses[self.inverses_end..], bytemuck::cast_slice::<_, f64>(&inverse));
        let last = T::store(V::load(&inverse[LANES - 1].0));
        for column in first..LANES - 1 {
            let line = V::load(&values[column * LANES + first..].as_chunks().0[0]);
            stored[(column - first) * (LANES - first)..][..LANES].copy_from_slice(&T::store(line));
        }
        for row in first..LANES {
            stored[(LANES - 1 - first) * (LANES - first) + row - first] = last[row];
        }
        self.inverses_end += (LANES - first).pow(2);
        self.workspace.inverses.push(inverse.map(|line| line.0));
    }

    /// Writes some `bands` of the Schur complement of the pivots to the front's update at `start`.
    #[inline(always)]
    fn update<V: Vector>(&mut self, front: Front, bands: Range<usize>, start: usize) {
        let Workspace { columns, multipliers, stacks, .. } = &mut *self.workspace;
        let (sides, width) = (self.sources.len(), front.width);
        for side in 0..sides {
            let triangle = &mut stacks[front.stack][start + side * front.triangle..];
            for block in front.panels..bands.end {
                let start = |band: usize| triangle_start(band - front.panels) + (block - front.panels) * LANES;
                let right = &columns[sides - 1 - side][block * width..][..width];
                multipliers[side].subtract::<V, true>(triangle, start, block.max(bands.start)..bands.end, right);
            }
        }
    }
}
