//! Forward and backward substitution, for one right-hand side or for `LANES` at once.

use super::{
    numeric::Numeric,
    simd::{Kernel, LANES, Line, Stored, Vector, dispatch, prefetch},
    symbolic::{Supernode, Symbolic},
};

/// How far ahead of a sweep its values are fetched, in entries.
const LOOKAHEAD: isize = 512;

/// Calls `function::<V, T, WIDTH>` with a panel's width as a constant, so that its columns stay in registers.
macro_rules! with_width {
    ($width:expr, $function:ident($($argument:expr),*)) => {
        match $width {
            1 => $function::<V, T, 1>($($argument),*),
            2 => $function::<V, T, 2>($($argument),*),
            3 => $function::<V, T, 3>($($argument),*),
            4 => $function::<V, T, 4>($($argument),*),
            5 => $function::<V, T, 5>($($argument),*),
            6 => $function::<V, T, 6>($($argument),*),
            7 => $function::<V, T, 7>($($argument),*),
            _ => $function::<V, T, 8>($($argument),*),
        }
    };
}

impl Symbolic {
    /// The length of the scratch space of [`Numeric::solve`].
    pub fn scratch_length(&self) -> usize {
        self.largest_front + 2 * LANES
    }
}

impl<T: Stored> Numeric<T> {
    /// Overwrites the right-hand side `x` with the solution.
    pub fn solve(&self, symbolic: &Symbolic, x: &mut [f64], scratch: &mut [f64]) {
        dispatch(Solve { symbolic, factor: self, x, front: scratch });
    }

    /// The same, with one right-hand side in each lane.
    pub fn solve_lanes(&self, symbolic: &Symbolic, x: &mut [Line]) {
        dispatch(SolveLanes { symbolic, factor: self, x });
    }

    fn upper(&self) -> &[T] {
        &self.sides[self.sides.len() - 1]
    }
}

/// The start and width of each panel of a supernode.
#[inline(always)]
fn panels(supernode: Supernode) -> impl DoubleEndedIterator<Item = (usize, usize)> {
    let padding = supernode.padding();
    (0..(supernode.pivots as usize).div_ceil(LANES))
        .map(move |panel| if panel == 0 { (0, LANES - padding) } else { (panel * LANES - padding, LANES) })
}

#[inline(always)]
fn whole<T>(values: &[T]) -> &[T; LANES] {
    values.first_chunk().expect("factors and scratch space end in slack")
}

struct Solve<'a, T> {
    symbolic: &'a Symbolic,
    factor: &'a Numeric<T>,
    x: &'a mut [f64],
    front: &'a mut [f64],
}

impl<T: Stored> Kernel for Solve<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector>(self) {
        let Self { symbolic, factor, x, front } = self;
        let (mut inverses, mut lower) = (&factor.inverses[..], &factor.sides[0][..]);
        let (mut first, mut later_rows) = (0, &symbolic.rows[..]);
        for &supernode in &symbolic.supernodes {
            let (pivots, size) = (supernode.pivots as usize, (supernode.pivots + supernode.rows) as usize);
            let (rows, rest) = later_rows.split_at(supernode.rows as usize);
            prefetch(rest, 64);
            prefetch(inverses, 128);
            for (start, width) in panels(supernode) {
                let (own, below) = front[start..].split_at_mut(width);
                let (x, height) = (&mut x[first + start..], size - start - width);
                with_width!(width, forward(inverses, lower, x, (start > 0).then_some(own), below, height));
                (inverses, lower) = (&inverses[width * width..], &lower[width * height..]);
            }
            for (&row, &change) in rows.iter().zip(&front[pivots..]) {
                x[row as usize] += change;
            }
            (first, later_rows) = (first + pivots, rest);
        }

        let (mut end, mut earlier_rows) = (symbolic.lower_entries, &symbolic.rows[..]);
        for &supernode in symbolic.supernodes.iter().rev() {
            let (pivots, size) = (supernode.pivots as usize, (supernode.pivots + supernode.rows) as usize);
            let (rest, rows) = earlier_rows.split_at(earlier_rows.len() - supernode.rows as usize);
            (first, earlier_rows) = (first - pivots, rest);
            for (&row, value) in rows.iter().zip(&mut front[pivots..]) {
                *value = x[row as usize];
            }
            front[size..][..LANES].fill(0.0);
            for (start, width) in panels(supernode).rev() {
                let (own, below) = front[start..].split_at_mut(width);
                let height = size - start - width;
                end -= width * height;
                with_width!(width, backward(&factor.upper()[end..], &mut x[first + start..], own, below, height));
            }
        }
    }
}

/// Solves for a panel's pivots, and adds their effect to the `height` rows `below`. `changes` is what earlier
/// panels of the supernode did to the pivots; the first panel has none, and overwrites `below`.
#[inline(always)]
#[allow(clippy::needless_range_loop)]
fn forward<V: Vector, T: Stored, const WIDTH: usize>(
    inverse: &[T],
    mut multipliers: &[T],
    x: &mut [f64],
    changes: Option<&mut [f64]>,
    below: &mut [f64],
    height: usize,
) {
    let (x, inverse) = (&mut x[..WIDTH], &inverse[..WIDTH * (WIDTH - 1) + LANES]);
    let (mut pivots, mut solved) = ([V::splat(0.0); WIDTH], V::splat(0.0));
    for column in 0..WIDTH {
        pivots[column] = V::splat(x[column] + if let Some(changes) = &changes { changes[column] } else { 0.0 });
        solved = solved.plus_product(T::load(whole(&inverse[column * WIDTH..])), pivots[column]);
    }
    x.copy_from_slice(&solved.lanes()[..WIDTH]);
    let mut left = height;
    for band in &mut below.as_chunks_mut::<LANES>().0[..height.div_ceil(LANES)] {
        let rows = left.min(LANES);
        let mut sum = if changes.is_some() { V::load(band) } else { V::splat(0.0) };
        let tile = &multipliers[..rows * (WIDTH - 1) + LANES];
        for column in 0..WIDTH {
            if column % 2 == 0 {
                prefetch(multipliers, LOOKAHEAD + (column * LANES) as isize);
            }
            sum = sum.minus_product(T::load(whole(&tile[column * rows..])), pivots[column]);
        }
        *band = sum.lanes();
        (multipliers, left) = (&multipliers[rows * WIDTH..], left - rows);
    }
}

/// Corrects a panel's pivots for the `height` rows `below`, which are followed by zeros, and copies them to `own`.
#[inline(always)]
#[allow(clippy::needless_range_loop)]
fn backward<V: Vector, T: Stored, const WIDTH: usize>(
    mut multipliers: &[T],
    x: &mut [f64],
    own: &mut [f64],
    below: &[f64],
    height: usize,
) {
    let (mut sums, mut left) = ([V::splat(0.0); WIDTH], height);
    let behind = LOOKAHEAD.max((WIDTH * height) as isize);
    for band in &below.as_chunks::<LANES>().0[..height.div_ceil(LANES)] {
        let (rows, values) = (left.min(LANES), V::load(band));
        let tile = &multipliers[..rows * (WIDTH - 1) + LANES];
        for column in 0..WIDTH {
            if column % 2 == 0 {
                prefetch(multipliers, (column * LANES) as isize - behind);
            }
            sums[column] = sums[column].plus_product(T::load(whole(&tile[column * rows..])), values);
        }
        (multipliers, left) = (&multipliers[rows * WIDTH..], left - rows);
    }
    let (x, own) = (&mut x[..WIDTH], &mut own[..WIDTH]);
    for column in 0..WIDTH {
        x[column] -= sums[column].sum();
        own[column] = x[column];
    }
}

struct SolveLanes<'a, T> {
    symbolic: &'a Symbolic,
    factor: &'a Numeric<T>,
    x: &'a mut [Line],
}

impl<T: Stored> Kernel for SolveLanes<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector>(self) {
        let Self { symbolic, factor, x } = self;
        let mut front = Vec::with_capacity(symbolic.largest_front);
        let (mut inverses, mut lower) = (&factor.inverses[..], &factor.sides[0][..]);
        let (mut first, mut later_rows) = (0, &symbolic.rows[..]);
        for &supernode in &symbolic.supernodes {
            let (rows, rest) = later_rows.split_at(supernode.rows as usize);
            let pivots = first..first + supernode.pivots;
            // Shape vectors are driven from the rim, so most of the tree has nothing to pass up.
            if x[first as usize..pivots.end as usize].iter().all(|line| *line == Line::default()) {
                let (diagonal, below) = supernode.entries();
                (inverses, lower) = (&inverses[diagonal..], &lower[below..]);
            } else {
                list_front(&mut front, pivots.clone(), rows);
                for (start, width) in panels(supernode) {
                    let below = &front[start + width..];
                    with_width!(width, forward_lanes(inverses, lower, x, first as usize + start, below));
                    (inverses, lower) = (&inverses[width * width..], &lower[width * below.len()..]);
                }
            }
            (first, later_rows) = (pivots.end, rest);
        }

        let (mut end, mut earlier_rows) = (symbolic.lower_entries, &symbolic.rows[..]);
        for &supernode in symbolic.supernodes.iter().rev() {
            let (rest, rows) = earlier_rows.split_at(earlier_rows.len() - supernode.rows as usize);
            (first, earlier_rows) = (first - supernode.pivots, rest);
            list_front(&mut front, first..first + supernode.pivots, rows);
            for (start, width) in panels(supernode).rev() {
                let below = &front[start + width..];
                end -= width * below.len();
                with_width!(width, backward_lanes(&factor.upper()[end..], x, first as usize + start, below));
            }
        }
    }
}

#[inline(always)]
fn list_front(front: &mut Vec<u32>, pivots: std::ops::Range<u32>, rows: &[u32]) {
    front.clear();
    front.extend(pivots);
    front.extend_from_slice(rows);
}

/// A band of `rows` rows, widened so that single entries can be broadcast.
#[inline(always)]
fn widened<V: Vector, T: Stored, const WIDTH: usize>(values: &[T], rows: usize) -> [Line; WIDTH] {
    let mut tile = [Line::default(); WIDTH];
    for (column, line) in tile.iter_mut().enumerate() {
        line.0 = T::load::<V>(whole(&values[column * rows..])).lanes();
    }
    tile
}

#[inline(always)]
#[allow(clippy::needless_range_loop)]
fn forward_lanes<V: Vector, T: Stored, const WIDTH: usize>(
    inverse: &[T],
    multipliers: &[T],
    x: &mut [Line],
    first: usize,
    below: &[u32],
) {
    let mut pivots = [V::splat(0.0); WIDTH];
    for column in 0..WIDTH {
        pivots[column] = V::load(&x[first + column].0);
    }
    let inverse = widened::<V, T, WIDTH>(inverse, WIDTH);
    for row in 0..WIDTH {
        let mut sum = V::splat(0.0);
        for column in 0..WIDTH {
            sum = sum.plus_product(V::splat(inverse[column].0[row]), pivots[column]);
        }
        x[first + row].0 = sum.lanes();
    }
    for (band, rows) in below.chunks(LANES).enumerate() {
        let tile = widened::<V, T, WIDTH>(&multipliers[band * LANES * WIDTH..], rows.len());
        for (lane, &row) in rows.iter().enumerate() {
            let mut sum = V::load(&x[row as usize].0);
            for column in 0..WIDTH {
                sum = sum.minus_product(V::splat(tile[column].0[lane % LANES]), pivots[column]);
            }
            x[row as usize].0 = sum.lanes();
        }
    }
}

#[inline(always)]
#[allow(clippy::needless_range_loop)]
fn backward_lanes<V: Vector, T: Stored, const WIDTH: usize>(
    multipliers: &[T],
    x: &mut [Line],
    first: usize,
    below: &[u32],
) {
    let mut sums = [V::splat(0.0); WIDTH];
    for column in 0..WIDTH {
        sums[column] = V::load(&x[first + column].0);
    }
    for (band, rows) in below.chunks(LANES).enumerate() {
        let tile = widened::<V, T, WIDTH>(&multipliers[band * LANES * WIDTH..], rows.len());
        for (lane, &row) in rows.iter().enumerate() {
            let value = V::load(&x[row as usize].0);
            for column in 0..WIDTH {
                sums[column] = sums[column].minus_product(V::splat(tile[column].0[lane % LANES]), value);
            }
        }
    }
    for column in 0..WIDTH {
        x[first + column].0 = sums[column].lanes();
    }
}
