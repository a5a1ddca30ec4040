use super::{
    inverse::{Dense, PANEL},
    level::Boxes,
};
use crate::{
    linalg::simd::{LANES, LEVEL},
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
        let (mut dense, mut tiles, first) = (Dense::default(), Vec::new(), random.usize(0..size));
        dense.reset(size);
        for row in 0..size {
            let (entries, stride) = dense.row(row);
            (0..size).for_each(|column| entries[column * stride] = matrix[(row, column)] as f32);
        }
        LEVEL.set(level);
        dense.invert(first..size, &mut tiles);
        LEVEL.set(2);
        let expected = matrix.partial_piv_lu().inverse();
        for (row, column) in (0..size - first).flat_map(|row| (0..size).map(move |column| (row, column))) {
            let found = tiles[row / LANES * size.div_ceil(PANEL) + column / PANEL][column % PANEL][row % LANES];
            let expected = expected[(first + row, column)];
            prop_assert!((f64::from(found) - expected).abs() < 1e-3 * expected.abs() + 1e-5);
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
