use super::{
    inverse::Dense,
    level::Boxes,
    tile::{PANEL, RESULT_FACTOR, Tile, VECTOR_FACTOR},
};
use crate::{
    linalg::simd::{Kernel, LANES, LEVEL, Vector, dispatch},
    parallel::{Serial, Workers},
    saddle::{Fields, Hints},
    testing::{Sample, grains, seeded},
};
use faer::{Mat, linalg::solvers::DenseSolveCore};
use proptest::prelude::*;

fn boxes(sample: &Sample) -> Boxes {
    let workers = Workers::new(1).unwrap();
    let fields = Fields::new(&Serial, &workers, &sample.matrix, Hints::default()).unwrap();
    Boxes::new(&sample.matrix, &fields, false, false, &workers).unwrap().unwrap()
}

/// The rows of a box's inverse from `first` on, as they are stored.
fn inverse(matrix: &Mat<f64>, first: usize, level: u8) -> Mat<f64> {
    let (mut dense, mut tiles, size) = (Dense::default(), Vec::new(), matrix.nrows());
    dense.reset(size);
    for row in 0..size {
        let (stride, entries) = (dense.stride(), dense.row(row));
        (0..size).for_each(|column| entries[column * stride] = matrix[(row, column)] as f32);
    }
    LEVEL.set(level);
    dense.invert(first..size, &mut tiles);
    let found = Mat::from_fn(size - first, size, |row, column| {
        let tile = tiles[row / LANES * size.div_ceil(PANEL) + column / PANEL];
        dispatch(Column(tile, column % PANEL))[row % LANES] * VECTOR_FACTOR * RESULT_FACTOR
    });
    LEVEL.set(2);
    found
}

struct Column(Tile, usize);

impl Kernel for Column {
    type Output = [f64; LANES];

    #[inline(always)]
    fn run<V: Vector>(self) -> Self::Output {
        self.0.column::<V>(self.1).lanes()
    }
}

fn is_near(found: f64, expected: f64) -> bool {
    (found - expected).abs() < 1e-3 * expected.abs() + 1e-5
}

#[test]
fn an_open_block_is_halved_along_each_axis_on_every_level() {
    let unknowns = |[x, y, z]: [usize; 3]| x * y * z + (x + 1) * y * z + x * (y - 1) * z + x * y * (z - 1);
    let sample = Sample::new([48, 40, 32], |_| true, 2.0, false);
    assert_eq!(boxes(&sample).sizes(), [[48, 40, 32], [24, 20, 16], [12, 10, 8]].map(unknowns));
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn the_kept_rows_of_an_inverse_are_right_on_every_instruction_set(seed: u64, size in 1..70usize, level in 0..3u8) {
        let mut random = fastrand::Rng::with_seed(seed);
        let matrix = Mat::from_fn(size, size, |i, j| f64::from(i == j) + (random.f64() - 0.5) / (size as f64).sqrt());
        let first = random.usize(0..size);
        let (found, expected) = (inverse(&matrix, first, level), matrix.partial_piv_lu().inverse());
        for (row, column) in (0..size - first).flat_map(|row| (0..size).map(move |column| (row, column))) {
            prop_assert!(is_near(found[(row, column)], expected[(first + row, column)]));
        }
    }

    #[test]
    fn an_unknown_with_no_pivot_is_pinned_and_the_rest_are_solved_for(seed: u64, size in 2..50usize, level in 0..3u8) {
        let mut random = fastrand::Rng::with_seed(seed);
        let pinned = random.usize(1..size);
        let rest = Mat::from_fn(size - 1, size - 1, |i, j| f64::from(i == j) + (random.f64() - 0.5) / size as f64);
        // Its row and its column repeat the first ones.
        let place = |at: usize| if at == pinned { 0 } else { at - usize::from(at > pinned) };
        let found = inverse(&Mat::from_fn(size, size, |i, j| rest[(place(i), place(j))]), 0, level);
        let inverse = rest.partial_piv_lu().inverse();
        for (row, column) in (0..size).flat_map(|row| (0..size).map(move |column| (row, column))) {
            if row == pinned || column == pinned {
                prop_assert_eq!(found[(row, column)], 0.0);
            } else {
                prop_assert!(is_near(found[(row, column)], inverse[(place(row), place(column))]));
            }
        }
    }

    /// The cells that one coarse pressure reaches are a box.
    #[test]
    fn any_coarse_flow_has_one_divergence_in_all_the_cells_of_a_box(seed: u64, count in 5..60usize, is_closed: bool) {
        let shape = [15, 14, 12];
        let sample = Sample::new(shape, grains(shape, count, 3, seed), 1.0, is_closed);
        let (boxes, mut random) = (boxes(&sample), fastrand::Rng::with_seed(seed));
        let coarse: Vec<f64> = boxes.coarse.x.iter().map(|_| random.f64()).collect();
        let mut x = vec![0.0; sample.rhs.len()];
        boxes.interpolation.interpolate(&coarse, &mut x, &Workers::new(2).unwrap());
        x.iter_mut().zip(&boxes.column_scales).for_each(|(x, &size)| *x *= f64::from(size));
        let mut divergences = vec![None; coarse.len()];
        for (&cell, &own) in boxes.interpolation.weights.fine.iter().zip(&boxes.interpolation.weights.coarse) {
            if sample.is_pressure[cell as usize] {
                let divergence = sample.matrix.dot(cell as usize, &x);
                prop_assert!((divergence - *divergences[own as usize].get_or_insert(divergence)).abs() < 1e-4);
            }
        }
        prop_assert!(4 * divergences.iter().flatten().count() < sample.is_pressure.iter().filter(|&&is| is).count() * 3 / 2);
    }
}
