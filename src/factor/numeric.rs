//! Multifrontal block LDLᵀ and LU with static pivots.
//!
//! LU treats the lower triangle and the transposed upper one as two "sides", each updated with the other's columns.
//! A symmetric matrix is the case where they are the same side.

use super::{
    dense::{extend_add, invert, subtract_product, triangle_start},
    simd::{Kernel, LANES, Line, Stored, Vector, dispatch},
    symbolic::{Supernode, Symbolic},
};
use crate::sparse::Rows;

/// Why static pivoting could not factor a matrix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Breakdown {
    /// It has an entry outside the analysed pattern.
    Pattern,
    TinyPivot,
}

/// The values of a factor, in the order in which a solve reads them.
///
/// A panel is the inverse of its diagonal block, in `inverses`, and the multipliers below it in bands of `LANES` rows,
/// each band column by column. The last band is packed, and every array ends in slack for reading it as whole vectors.
pub(crate) struct Numeric<T> {
    pub(super) inverses: Vec<T>,
    /// The multipliers of L, then those of Uᵀ unless they are the same.
    pub(super) sides: Vec<Vec<T>>,
    /// Whether a pivot was zero and its unknown pinned, as in a pore with no opening.
    pub is_singular: bool,
}

/// Memory that factorisations on one thread share.
#[derive(Default)]
pub(crate) struct Workspace {
    /// For each side, the pivot columns of the front, and their multipliers.
    columns: [Vec<Line>; 2],
    multipliers: [Vec<Line>; 2],
    /// Each unknown's row in the front, padding included, and the last supernode whose front held it.
    place: Vec<(u32, u32)>,
    places: Vec<u32>,
    spare: Vec<Vec<Line>>,
}

/// What a supernode passes to its parent: a lower triangle per side, on its rows.
struct Update<'a> {
    rows: &'a [u32],
    triangles: Vec<Line>,
}

impl<T: Stored> Numeric<T> {
    /// Factors `matrix`, which is in the order of `symbolic`. `transpose` is `None` if it is symmetric.
    pub fn new(
        symbolic: &Symbolic,
        matrix: &Rows,
        transpose: Option<&Rows>,
        workspace: &mut Workspace,
    ) -> Result<Self, Breakdown> {
        let sources: Vec<&Rows> = transpose.into_iter().chain([matrix]).collect();
        let factor = Self {
            inverses: vec![T::zeroed(); symbolic.diagonal_entries + LANES],
            sides: sources.iter().map(|_| vec![T::zeroed(); symbolic.lower_entries + LANES]).collect(),
            is_singular: false,
        };
        workspace.place.clear();
        workspace.place.resize(symbolic.size, (0, u32::MAX));
        dispatch(Elimination { symbolic, sources: &sources, workspace, factor, stored: (0, 0) })
    }

    pub fn bytes(&self) -> usize {
        self.sides.iter().chain([&self.inverses]).map(|values| size_of_val(&values[..])).sum()
    }
}

struct Elimination<'a, T> {
    symbolic: &'a Symbolic,
    /// For each side, a matrix whose rows are that side's columns.
    sources: &'a [&'a Rows<'a>],
    workspace: &'a mut Workspace,
    factor: Numeric<T>,
    /// How much of `inverses` and of each side is written.
    stored: (usize, usize),
}

/// The shape of a front. Its rows are the padding, the pivots, then the supernode's rows.
#[derive(Clone, Copy)]
struct Front {
    padding: usize,
    /// Padding and pivots: a multiple of `LANES`.
    width: usize,
    height: usize,
    bands: usize,
}

impl Front {
    fn new(supernode: Supernode) -> Self {
        let width = supernode.padding() + supernode.pivots as usize;
        let height = width + supernode.rows as usize;
        Self { padding: supernode.padding(), width, height, bands: height.div_ceil(LANES) }
    }
}

impl<T: Stored> Kernel for Elimination<'_, T> {
    type Output = Result<Numeric<T>, Breakdown>;

    #[inline(always)]
    fn run<V: Vector>(mut self) -> Self::Output {
        let mut updates: Vec<Update> = Vec::new();
        let (mut first, mut later_rows) = (0, &self.symbolic.rows[..]);
        for (&supernode, id) in self.symbolic.supernodes.iter().zip(0..) {
            let (front, end) = (Front::new(supernode), first + supernode.pivots);
            let (rows, rest) = later_rows.split_at(supernode.rows as usize);
            for (unknown, place) in (first..end).chain(rows.iter().copied()).zip(front.padding as u32..) {
                self.workspace.place[unknown as usize] = (place, id);
            }
            let first_child = updates.iter().rposition(|update| update.rows[0] >= end).map_or(0, |other| other + 1);
            let children = &updates[first_child..];
            self.assemble::<V>(front, first as usize, id, children)?;
            for panel in 0..front.width / LANES {
                self.eliminate::<V>(front, panel)?;
            }
            let triangles = self.update::<V>(front, children);
            self.workspace.spare.extend(updates.drain(first_child..).map(|child| child.triangles));
            if rows.is_empty() {
                self.workspace.spare.push(triangles);
            } else {
                updates.push(Update { rows, triangles });
            }
            (first, later_rows) = (end, rest);
        }
        Ok(self.factor)
    }
}

impl<T: Stored> Elimination<'_, T> {
    /// Fills the pivot columns from the matrix and the children.
    #[inline(always)]
    fn assemble<V: Vector>(
        &mut self,
        front: Front,
        first: usize,
        id: u32,
        children: &[Update],
    ) -> Result<(), Breakdown> {
        let Workspace { columns, multipliers, place, places, .. } = &mut *self.workspace;
        places.clear();
        for child in children {
            places.extend(child.rows.iter().map(|&row| place[row as usize].0));
        }
        for (side, source) in self.sources.iter().enumerate() {
            let columns = &mut columns[side];
            columns.clear();
            columns.resize(front.bands * front.width, Line::default());
            grow(&mut multipliers[side], columns.len());
            for (pivot, column) in (first..).zip(front.padding..front.width) {
                for (row, value) in source.entries(pivot) {
                    let (place, owner) = (place[row].0 as usize, place[row].1);
                    if row >= pivot && owner != id {
                        return Err(Breakdown::Pattern);
                    }
                    // Entries of earlier pivots go to the diagonal as zeros, which spares a hard-to-predict branch.
                    let (place, value) = if row >= pivot { (place, value) } else { (column, 0.0) };
                    columns[place / LANES * front.width + column].0[place % LANES] += value;
                }
            }
            let mut rest = &places[..];
            for child in children {
                let (own, others) = rest.split_at(child.rows.len());
                let pivots = own.partition_point(|&place| (place as usize) < front.width);
                extend_add::<V>(columns, |band| band * front.width, child.side(side), (own, 0), 0..pivots);
                rest = others;
            }
        }
        Ok(())
    }

    /// Updates one panel with the earlier ones, inverts its diagonal block, and stores its multipliers.
    #[inline(always)]
    #[allow(clippy::needless_range_loop)]
    fn eliminate<V: Vector>(&mut self, front: Front, panel: usize) -> Result<(), Breakdown> {
        let Workspace { columns, multipliers, .. } = &mut *self.workspace;
        let (sides, width, offset) = (self.sources.len(), front.width, panel * LANES);
        if panel > 0 {
            for side in 0..sides {
                // The other side's finished rows are parked in the multipliers' free upper triangle.
                let right = &columns[sides - 1 - side][panel * width..][..offset];
                let parked = &mut multipliers[side][..offset];
                parked.copy_from_slice(right);
                let (left, depth) = ((&multipliers[side][..], width), front.padding..offset);
                let start = |band: usize| band * width + offset;
                subtract_product::<V, false>(&mut columns[side], start, panel..front.bands, left, left.0, depth);
            }
        }

        let first = if panel == 0 { front.padding } else { 0 };
        let (lower, upper) = (&columns[0][panel * width + offset..], &columns[sides - 1][panel * width + offset..]);
        let mut inverse = [Line::default(); LANES];
        inverse.copy_from_slice(&lower[..LANES]);
        for column in first..LANES {
            for row in first..column {
                inverse[column].0[row] = upper[row].0[column];
            }
        }
        let is_last = offset + LANES == front.height;
        if !invert::<V>(&mut inverse, first, is_last) {
            return Err(Breakdown::TinyPivot);
        }
        self.factor.is_singular |= is_last && inverse[LANES - 1].0[LANES - 1] == 0.0;
        for line in &inverse[first..] {
            for &value in &line.0[first..] {
                self.factor.inverses[self.stored.0] = T::narrow(value);
                self.stored.0 += 1;
            }
        }

        for side in 0..sides {
            let mut stored = &mut self.factor.sides[side][self.stored.1..];
            for band in panel + 1..front.bands {
                let (start, rows) = (band * width + offset, LANES.min(front.height - band * LANES));
                let (before, after) = (&columns[side][start..][..LANES], &mut multipliers[side][start..][..LANES]);
                let mut sums = [V::splat(0.0); LANES];
                for step in first..LANES {
                    let line = V::load(&before[step].0);
                    for column in 0..LANES {
                        let factor = if side == 0 { inverse[column].0[step] } else { inverse[step].0[column] };
                        sums[column] = sums[column].plus_product(line, V::splat(factor));
                    }
                }
                for column in 0..LANES {
                    after[column].0 = sums[column].lanes();
                }
                for line in &after[first..] {
                    let whole = &mut stored[..LANES];
                    for lane in 0..LANES {
                        whole[lane] = T::narrow(line.0[lane]);
                    }
                    stored = &mut stored[rows..];
                }
            }
        }
        self.stored.1 += (LANES - first) * (front.height - offset - LANES);
        Ok(())
    }

    /// The Schur complement of the pivots, with the rest of the children's updates.
    #[inline(always)]
    fn update<V: Vector>(&mut self, front: Front, children: &[Update]) -> Vec<Line> {
        let Workspace { columns, multipliers, places, spare, .. } = &mut *self.workspace;
        let (sides, width, above) = (self.sources.len(), front.width, front.width / LANES);
        let (bands, size) = (front.bands - above, triangle_start(front.bands - above));
        let mut triangles = spare.pop().unwrap_or_default();
        grow(&mut triangles, sides * size);
        for side in 0..sides {
            let triangle = &mut triangles[side * size..][..size];
            let left = (&multipliers[side][above * width..], width);
            for block in 0..bands {
                let right = &columns[sides - 1 - side][(above + block) * width..];
                let start = |band: usize| triangle_start(band) + block * LANES;
                subtract_product::<V, true>(triangle, start, block..bands, left, right, front.padding..width);
            }
            let mut rest = &places[..];
            for child in children {
                let (own, others) = rest.split_at(child.rows.len());
                let pivots = own.partition_point(|&place| (place as usize) < width);
                extend_add::<V>(triangle, triangle_start, child.side(side), (own, width), pivots..own.len());
                rest = others;
            }
        }
        triangles
    }
}

impl Update<'_> {
    #[inline(always)]
    fn side(&self, side: usize) -> &[Line] {
        &self.triangles[side * triangle_start(self.rows.len().div_ceil(LANES))..]
    }
}

#[inline(always)]
fn grow(lines: &mut Vec<Line>, length: usize) {
    if lines.len() < length {
        lines.resize(length, Line::default());
    }
}
