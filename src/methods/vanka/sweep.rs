//! A *stretch* is a part of a chain of boxes, which one thread builds. Each box solves for its cells and all their
//! faces, given the unknowns around it.
//!
//! A face between two boxes takes its value from the later one alone. That spares a quarter of each inverse.

use super::{
    inverse::Dense,
    pages::Pages,
    scaled_rows::ScaledRows,
    tile::{PANEL, RESULT_FACTOR, Tile, VECTOR_FACTOR},
};
use crate::{
    linalg::{
        simd::{Kernel, LANES, Vector, dispatch, prefetch, prefetch_at},
        sparse::{Lists, NONE, grow},
    },
    memory::on_huge_pages,
    parallel::Workers,
    saddle::VELOCITY,
};
use half::f16;
use std::ops::Range;

/// A plan is built in up to so many stretches, of at least so many boxes.
const STRETCHES: usize = 4;
const LEAST_BOXES: usize = 256;

/// How far ahead of a sweep its lists are fetched, in their items.
const AHEAD: isize = 64;

/// A scaled entry under this is lost in half precision anyway.
const SLIGHT: f32 = 1e-4;

/// The unknowns of some boxes. In each, the faces that it leaves to later boxes come first, and its cells last.
#[derive(Default)]
pub(super) struct Plan {
    pub members: Lists,
    pub deferred: Vec<u32>,
}

impl Plan {
    /// The boxes of each stretch.
    pub fn stretches(&self) -> impl ExactSizeIterator<Item = Range<usize>> + use<> {
        let count = self.members.len();
        Workers::cut(0..count, count.div_ceil(STRETCHES).max(LEAST_BOXES))
    }
}

/// What is added to a velocity's diagonal, with as much of its old value on the right-hand side.
#[derive(Clone, Copy)]
pub(super) struct Damping {
    pub base: f32,
    /// Times what the row's other velocities weigh beyond the diagonal.
    pub per_excess: f32,
}

impl Damping {
    #[inline]
    fn of(self, system: &ScaledRows, row: usize) -> f32 {
        if self.base + self.per_excess == 0.0 || system.roles[row] != VELOCITY {
            return 0.0;
        }
        let all = || system.couplings(row, VELOCITY).map(|(_, value)| value.abs() as f32).sum::<f32>();
        self.base + if self.per_excess > 0.0 { self.per_excess * (all() - 2.0).max(0.0) } else { 0.0 }
    }
}

/// A box's rows go in bands of `LANES`. It starts at these places of a stretch's lists.
#[derive(Clone, Copy)]
struct BoxStarts {
    size: u32,
    deferred: u32,
    band: u32,
    coupling: u32,
    inverse: u32,
}

#[derive(Default)]
pub(super) struct Stretch {
    boxes: Vec<BoxStarts>,
    /// Each band's unknowns, and the most entries that one of its rows has outside the box.
    unknowns: Vec<[u32; LANES]>,
    widths: Vec<u32>,
    /// Those entries, one of each row at a time.
    columns: Vec<[u32; LANES]>,
    values: Vec<[f16; LANES]>,
    /// The rows of the inverses that are used, band by band, and in each band column by column.
    inverses: Vec<Tile>,
    /// The most bands in a box, and the length of the vectors.
    widest: usize,
    length: usize,
}

/// What one thread needs to build stretches.
#[derive(Default)]
pub(super) struct Workspace {
    /// Where each unknown's column starts in the current box's matrix, and its factor.
    places: Vec<(u32, f32)>,
    matrix: Dense,
    columns: Vec<[u32; LANES]>,
    values: Vec<[f32; LANES]>,
}

impl Stretch {
    /// Some of a plan's `boxes`, and the pages that they use.
    pub fn new(
        system: &ScaledRows,
        Plan { members, deferred }: &Plan,
        boxes: Range<usize>,
        damping: Damping,
        workspace: &mut Workspace,
    ) -> (Self, Pages) {
        let all = &members.items[members.range(boxes.start).start..members.range(boxes.end - 1).end];
        let boxes = boxes.map(|index| (&members[index], deferred[index]));
        let tiles = |(rows, deferred): (&[u32], u32)| {
            (rows.len() - deferred as usize).div_ceil(LANES) * rows.len().div_ceil(PANEL)
        };
        let inverses = on_huge_pages(Vec::with_capacity(boxes.clone().map(tiles).sum()));
        // With inertia, there is about a line of couplings for each row.
        let columns = on_huge_pages(Vec::with_capacity(all.len()));
        let values = on_huge_pages(Vec::with_capacity(all.len()));
        let mut stretch = Self { length: system.len(), columns, values, inverses, ..Self::default() };
        let mut pages = Pages::new(system.len());
        if workspace.places.is_empty() {
            workspace.places.extend(system.column_scales.iter().map(|&size| (NONE, size)));
        }
        let mut ahead = all.iter().skip(48);
        for (rows, deferred) in boxes {
            let [band, coupling, inverse] =
                [stretch.widths.len(), stretch.columns.len(), stretch.inverses.len()].map(|at| at as u32);
            stretch.boxes.push(BoxStarts { size: rows.len() as u32, deferred, band, coupling, inverse });
            stretch.widest = stretch.widest.max(rows.len().div_ceil(LANES));
            workspace.matrix.reset(rows.len());
            let starts = (0..).step_by(workspace.matrix.stride());
            rows.iter().zip(starts).for_each(|(&row, start)| workspace.places[row as usize].0 = start);
            for (band, first) in rows.chunks(LANES).zip((0..).step_by(LANES)) {
                ahead.by_ref().take(band.len()).for_each(|&row| system.prefetch(row as usize));
                stretch.extract(system, (band, first), damping, workspace);
            }
            rows.iter().for_each(|&row| workspace.places[row as usize].0 = NONE);
            pages.write(&rows[deferred as usize..]);

            workspace.matrix.invert(deferred as usize..rows.len(), &mut stretch.inverses);
        }
        pages.touch(all);
        pages.touch(stretch.columns.as_flattened());
        stretch.columns.shrink_to_fit();
        stretch.values.shrink_to_fit();
        (stretch, pages)
    }

    /// Splits a band of rows, from the box's `first`, into the box's own matrix and their couplings to the outside.
    fn extract(
        &mut self,
        system: &ScaledRows,
        (rows, first): (&[u32], usize),
        damping: Damping,
        workspace: &mut Workspace,
    ) {
        let Workspace { places, matrix, columns, values } = workspace;
        let (mut unknowns, mut width) = ([rows[0]; LANES], 0);
        columns.clear();
        values.clear();
        for (lane, &row) in (0..LANES).zip(rows) {
            let entries = system.row(row as usize);
            if columns.len() <= entries.0.len() {
                columns.resize(entries.0.len() + 1, [rows[0]; LANES]);
                grow(values, columns.len());
            }
            let weight = system.row_scales[row as usize].into();
            let mut count = split_row(entries, weight, places, matrix.row(first + lane), (columns, values, lane));
            let damping = damping.of(system, row as usize);
            if damping != 0.0 {
                matrix.row(first + lane)[places[row as usize].0 as usize] += damping;
                (columns[count][lane], values[count][lane], count) = (row, -damping, count + 1);
            }
            (columns[count][lane], values[count][lane]) = (row, 0.0);
            (width, unknowns[lane]) = (width.max(count), row);
        }
        self.unknowns.push(unknowns);
        self.widths.push(width as u32);
        self.columns.extend_from_slice(&columns[..width]);
        dispatch(ToF16 { singles: &values[..width], halves: &mut self.values });
    }

    /// Relaxes each box once.
    ///
    /// # Safety
    /// `x` is as long as `rhs`, and no other thread writes to its pages meanwhile, or reads those that it writes.
    pub unsafe fn sweep(&self, rhs: &[f64], x: *mut f64) {
        assert_eq!(rhs.len(), self.length);
        dispatch(Sweep { stretch: self, rhs, x });
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.boxes[..]) + 36 * self.widths.len() + 48 * self.values.len() + size_of_val(&self.inverses[..])
    }
}

/// Scales a row, and writes it to its box's matrix, or else to its lane of the couplings. Returns the number of those.
/// Every entry goes to both, since a branch on that would be mispredicted half of the time.
#[inline(never)]
fn split_row(
    (columns, values): (&[u32], &[f64]),
    weight: f64,
    places: &[(u32, f32)],
    inside: &mut [f32],
    (outer_columns, outer_values, lane): (&mut [[u32; LANES]], &mut [[f32; LANES]], usize),
) -> usize {
    let (outer_values, lane) = (&mut outer_values[..outer_columns.len()], lane % LANES);
    let (Some(spare), mut count) = (inside.len().checked_sub(1), 0) else { return 0 };
    for (&column, &value) in columns.iter().zip(values) {
        let (start, size) = places[column as usize];
        let value = (value * weight) as f32 * size;
        inside[(start as usize).min(spare)] = value;
        (outer_columns[count][lane], outer_values[count][lane]) = (column, value);
        // As integers, the bits of sizes are in their order.
        count += usize::from((start == NONE) & (value.to_bits() << 1 > SLIGHT.to_bits() << 1));
    }
    count
}

struct ToF16<'a> {
    singles: &'a [[f32; LANES]],
    halves: &'a mut Vec<[f16; LANES]>,
}

impl Kernel for ToF16<'_> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector>(self) {
        for singles in self.singles {
            self.halves.push(V::to_f16(singles));
        }
    }
}

struct Sweep<'a> {
    stretch: &'a Stretch,
    rhs: &'a [f64],
    x: *mut f64,
}

impl Kernel for Sweep<'_> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector>(self) {
        let Self { stretch, rhs, x } = self;
        let (zero, one) = (V::splat(0.0), V::splat(1.0));
        let mut room = vec![[0.0; LANES]; stretch.widest];
        for &BoxStarts { size, deferred, band, coupling, inverse } in &stretch.boxes {
            let (size, mut line, mut tile) = (size as usize, coupling as usize, inverse as usize);
            let bands = band as usize..band as usize + size.div_ceil(LANES);
            for (band, remainder) in bands.clone().zip(&mut room) {
                prefetch(&stretch.unknowns, band as isize + AHEAD / 2);
                if let Some(soon) = stretch.unknowns.get(band + LANES) {
                    soon.iter().for_each(|&unknown| prefetch(rhs, unknown as isize));
                }
                // SAFETY: unknowns and columns are those of the system, which both vectors cover, and the caller of
                // `Stretch::sweep` keeps other threads away from them.
                let [mut sum] = unsafe { V::gather(rhs.as_ptr().cast(), &stretch.unknowns[band]) };
                let lines = line..line + stretch.widths[band] as usize;
                for (columns, values) in stretch.columns[lines.clone()].iter().zip(&stretch.values[lines]) {
                    prefetch(&stretch.columns, line as isize + AHEAD);
                    prefetch(&stretch.values, line as isize + AHEAD);
                    // The inverses are fetched here too, so that memory is busy during the gathers.
                    prefetch(&stretch.inverses, (tile + line - coupling as usize) as isize + AHEAD);
                    if let Some(soon) = stretch.columns.get(line + AHEAD as usize / 2) {
                        [1, 6].into_iter().for_each(|lane| prefetch_at(x.wrapping_add(soon[lane] as usize)));
                    }
                    line += 1;
                    // SAFETY: as above.
                    let [neighbours] = unsafe { V::gather(x.cast(), columns) };
                    sum = sum.minus_product(V::widen_half(values), neighbours);
                }
                *remainder = zero.plus_product(sum, V::splat(VECTOR_FACTOR)).lanes();
            }
            let remainders = &room.as_flattened().as_chunks::<PANEL>().0[..size.div_ceil(PANEL)];
            for unknowns in stretch.unknowns[bands].as_flattened()[deferred as usize..size].chunks(LANES) {
                // Several sums, so that they do not wait for each other.
                let mut sums = [zero; PANEL];
                for (entries, remainders) in stretch.inverses[tile..].iter().zip(remainders) {
                    prefetch(&stretch.inverses, tile as isize + AHEAD);
                    tile += 1;
                    for part in 0..PANEL {
                        sums[part] = sums[part].plus_product(entries.column(part), V::splat(remainders[part]));
                    }
                }
                let sum = sums[0].plus_product(sums[1], one).plus_product(sums[2].plus_product(sums[3], one), one);
                let solution = zero.plus_product(sum, V::splat(RESULT_FACTOR));
                for (&unknown, value) in unknowns.iter().zip(solution.lanes()) {
                    // SAFETY: as above.
                    unsafe { *x.add(unknown as usize) = value };
                }
            }
        }
    }
}
