//! Forward and backward substitution.

use super::{
    numeric::Numeric,
    symbolic::{Supernode, Symbolic},
};
use crate::linalg::simd::{Kernel, LANES, Line, Stored, Vector, dispatch, prefetch};

/// How far ahead of a sweep its multipliers, row indices and inverses are fetched, in entries.
const LOOKAHEAD: isize = 2048;
const ROWS_AHEAD: isize = 64;
const INVERSES_AHEAD: isize = 128;

/// Calls a function with a panel's width as its last, constant parameter, so that its columns stay in registers.
macro_rules! with_width {
    ($width:expr, $function:ident::<$($parameter:ty),*>($($argument:expr),*)) => {
        match $width {
            1 => $function::<$($parameter,)* 1>($($argument),*),
            2 => $function::<$($parameter,)* 2>($($argument),*),
            3 => $function::<$($parameter,)* 3>($($argument),*),
            4 => $function::<$($parameter,)* 4>($($argument),*),
            5 => $function::<$($parameter,)* 5>($($argument),*),
            6 => $function::<$($parameter,)* 6>($($argument),*),
            7 => $function::<$($parameter,)* 7>($($argument),*),
            _ => $function::<$($parameter,)* 8>($($argument),*),
        }
    };
}

pub(super) use with_width;

/// The halves of a solve to make.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Sweeps {
    Forward,
    Backward,
    Both,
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
        self.sweep(symbolic, Sweeps::Both, x, scratch);
    }

    pub fn sweep(&self, symbolic: &Symbolic, sweeps: Sweeps, x: &mut [f64], scratch: &mut [f64]) {
        dispatch(Solve { symbolic, factor: self, sweeps, x, front: scratch });
    }

    pub(super) fn upper(&self) -> &[T] {
        &self.sides[self.sides.len() - 1]
    }
}

/// The start and width of each panel of a supernode.
#[inline(always)]
pub(super) fn panels(supernode: Supernode) -> impl DoubleEndedIterator<Item = (usize, usize)> {
    let padding = supernode.padding();
    (0..(supernode.pivots as usize).div_ceil(LANES))
        .map(move |panel| if panel == 0 { (0, LANES - padding) } else { (panel * LANES - padding, LANES) })
}

#[inline(always)]
fn whole<T>(values: &[T]) -> &[T; LANES] {
    values.first_chunk().expect("factors and scratch space end in padding")
}

struct Solve<'a, T> {
    symbolic: &'a Symbolic,
    factor: &'a Numeric<T>,
    sweeps: Sweeps,
    x: &'a mut [f64],
    front: &'a mut [f64],
}

impl<T: Stored> Kernel for Solve<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector>(mut self) {
        if self.sweeps != Sweeps::Backward {
            self.forward::<V>();
        }
        if self.sweeps != Sweeps::Forward {
            self.backward::<V>();
        }
    }
}

impl<T: Stored> Solve<'_, T> {
    #[inline(always)]
    fn forward<V: Vector>(&mut self) {
        let (symbolic, factor, x, front) = (self.symbolic, self.factor, &mut *self.x, &mut *self.front);
        let (mut inverses, mut lower) = (&factor.inverses[..], &factor.sides[0][..]);
        let (mut first, mut later_rows) = (0, &symbolic.rows[..]);
        for &supernode in &symbolic.supernodes {
            let (pivots, size) = (supernode.pivots as usize, (supernode.pivots + supernode.rows) as usize);
            let (rows, rest) = later_rows.split_at(supernode.rows as usize);
            prefetch(rest, ROWS_AHEAD);
            prefetch(inverses, INVERSES_AHEAD);
            for (start, width) in panels(supernode) {
                let (own, below) = front[start..].split_at_mut(width);
                let (x, height) = (&mut x[first + start..], size - start - width);
                with_width!(width, forward::<V, T>(inverses, lower, x, (start > 0).then_some(own), below, height));
                (inverses, lower) = (&inverses[width * width..], &lower[width * height..]);
            }
            for (&row, &change) in rows.iter().zip(&front[pivots..]) {
                x[row as usize] += change;
            }
            (first, later_rows) = (first + pivots, rest);
        }
    }

    #[inline(always)]
    fn backward<V: Vector>(&mut self) {
        let (symbolic, factor, x, front) = (self.symbolic, self.factor, &mut *self.x, &mut *self.front);
        let (mut first, mut end, mut earlier_rows) = (symbolic.size, symbolic.lower_entries, &symbolic.rows[..]);
        for &supernode in symbolic.supernodes.iter().rev() {
            let (pivots, size) = (supernode.pivots as usize, (supernode.pivots + supernode.rows) as usize);
            let (rest, rows) = earlier_rows.split_at(earlier_rows.len() - supernode.rows as usize);
            (first, earlier_rows) = (first - pivots, rest);
            prefetch(rows, -2 * ROWS_AHEAD);
            for (&row, value) in rows.iter().zip(&mut front[pivots..]) {
                *value = x[row as usize];
            }
            front[size..][..LANES].fill(0.0);
            for (start, width) in panels(supernode).rev() {
                let (own, below) = front[start..].split_at_mut(width);
                let height = size - start - width;
                end -= width * height;
                with_width!(
                    width,
                    backward::<V, T>(&factor.upper()[end..], &mut x[first + start..], own, below, height)
                );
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
    multipliers: &[T],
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
    let (below, tiles) = (below.as_chunks_mut::<LANES>().0, whole_bands::<T, WIDTH>(multipliers, height));
    let adds = changes.is_some();
    for (band, tile) in below.iter_mut().zip(tiles) {
        let mut sum = if adds { V::load(band) } else { V::splat(0.0) };
        fetch(tile, LOOKAHEAD);
        for column in 0..WIDTH {
            sum = sum.minus_product(T::load(&tile[column]), pivots[column]);
        }
        *band = sum.lanes();
    }
    let (rows, packed) = (height % LANES, &multipliers[tiles.len() * LANES * WIDTH..]);
    if rows > 0 {
        let mut sum = if adds { V::load(&below[tiles.len()]) } else { V::splat(0.0) };
        for column in 0..WIDTH {
            sum = sum.minus_product(T::load(whole(&packed[column * rows..])), pivots[column]);
        }
        below[tiles.len()] = sum.lanes();
    }
}

/// The bands of a panel of `height` rows that are full.
#[inline(always)]
fn whole_bands<T, const WIDTH: usize>(multipliers: &[T], height: usize) -> &[[[T; LANES]; WIDTH]] {
    &multipliers.as_chunks::<LANES>().0.as_chunks::<WIDTH>().0[..height / LANES]
}

/// Asks for as many cache lines as a tile covers, `distance` entries on.
#[inline(always)]
fn fetch<T, const WIDTH: usize>(tile: &[[T; LANES]; WIDTH], distance: isize) {
    for line in 0..size_of_val(tile).div_ceil(size_of::<Line>()) {
        prefetch(&tile[0], distance + (line * size_of::<Line>() / size_of::<T>()) as isize);
    }
}

/// Corrects a panel's pivots for the `height` rows `below`, which are followed by zeros, and copies them to `own`.
#[inline(always)]
#[allow(clippy::needless_range_loop)]
fn backward<V: Vector, T: Stored, const WIDTH: usize>(
    multipliers: &[T],
    x: &mut [f64],
    own: &mut [f64],
    below: &[f64],
    height: usize,
) {
    let (below, tiles) = (below.as_chunks::<LANES>().0, whole_bands::<T, WIDTH>(multipliers, height));
    let (mut sums, behind) = ([V::splat(0.0); WIDTH], LOOKAHEAD.max((WIDTH * height) as isize));
    for (band, tile) in below.iter().zip(tiles) {
        fetch(tile, -behind);
        for column in 0..WIDTH {
            sums[column] = sums[column].plus_product(T::load(&tile[column]), V::load(band));
        }
    }
    let (rows, packed) = (height % LANES, &multipliers[tiles.len() * LANES * WIDTH..]);
    if rows > 0 {
        for column in 0..WIDTH {
            let values = T::load(whole(&packed[column * rows..]));
            sums[column] = sums[column].plus_product(values, V::load(&below[tiles.len()]));
        }
    }
    let (x, own) = (&mut x[..WIDTH], &mut own[..WIDTH]);
    for column in 0..WIDTH {
        x[column] -= sums[column].sum();
    }
    own.copy_from_slice(x);
}
