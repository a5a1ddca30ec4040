use super::{
    aggregation::Aggregates,
    relaxation::{Pass, Relaxation, Sweeps},
    transfer::Transfer,
    *,
};
use crate::{
    linalg::{simd::LEVEL, sparse::RowsBuilder},
    parallel::{Layout, Serial, Workers},
    testing::{difference, grains, seeded},
};
use proptest::prelude::*;

/// Diffusion through the pore voxels of a cube, held at zero before the first layer unless it `is_closed`.
/// Its entries need no rounding.
fn laplacian(side: i32, is_pore: impl Fn([i32; 3]) -> bool, is_closed: bool) -> Vec<Vec<(u32, f64)>> {
    let cube = (0..side.pow(3)).map(|at| [at % side, at / side % side, at / side / side]);
    let cells: Vec<[i32; 3]> = cube.filter(|&at| is_pore(at)).collect();
    let rows: std::collections::HashMap<[i32; 3], u32> =
        (0..cells.len()).map(|row| (cells[interleaved(row, cells.len())], row as u32)).collect();
    let row = |own: usize| {
        let at = cells[interleaved(own, cells.len())];
        let around =
            (0..6).map(|way| std::array::from_fn(|axis| at[axis] + i32::from(axis == way / 2) * [-1, 1][way % 2]));
        let mut entries: Vec<(u32, f64)> = around.filter_map(|next| Some((*rows.get(&next)?, -0.5))).collect();
        entries.push((own as u32, 0.5 * entries.len() as f64 + f64::from(at[0] == 0 && !is_closed)));
        entries
    };
    (0..cells.len()).map(row).collect()
}

fn matrix(rows: &[Vec<(u32, f64)>], workers: &Workers) -> PackedMatrix {
    let mut matrix = RowsBuilder::default();
    rows.iter().for_each(|row| matrix.push(row.iter().map(|&(column, value)| (column as usize, value))));
    PackedMatrix::from_rows(&matrix.finish(), workers).unwrap()
}

fn product(rows: &[Vec<(u32, f64)>], x: &[f64]) -> Vec<f64> {
    rows.iter().map(|row| row.iter().map(|&(column, value)| value * x[column as usize]).sum()).collect()
}

fn noise(length: usize) -> Vec<f64> {
    let mut random = fastrand::Rng::with_seed(9);
    (0..length).map(|_| random.f64() - 0.5).collect()
}

fn residual(matrix: &mut PackedMatrix, rhs: &[f64], x: &mut [f64], sweeps: usize, workers: &Workers) -> Vec<f64> {
    let (relaxation, mut left) = (Relaxation::new(matrix, 1.0, 0.0, workers), vec![f64::NAN; rhs.len()]);
    relaxation.sweep(matrix, rhs, x, Sweeps { pass: Pass::Forwards, count: sweeps }, Some(&mut left), workers).unwrap();
    left
}

#[test]
fn a_constant_stays_in_the_null_space_however_the_entries_round() {
    let (mut rows, workers) = (laplacian(45, |[x, y, z]| (x * y + z) % 7 > 0, true), Workers::new(2).unwrap());
    rows.iter_mut().flatten().for_each(|entry| entry.1 *= 0.6);
    let (mut matrix, zeros) = (matrix(&rows, &workers), vec![0.0; rows.len()]);
    assert!(matrix.slabs.len() > 1);
    let left = residual(&mut matrix, &zeros, &mut vec![1.0; rows.len()], 0, &workers);
    assert!(left.iter().all(|left| left.abs() < 1e-15));
}

#[test]
fn the_residual_that_follows_the_sweeps_is_that_of_their_result() {
    let (rows, workers) = (laplacian(45, |[x, y, z]| (x * y + z) % 7 > 0, false), Workers::new(2).unwrap());
    let (mut matrix, rhs) = (matrix(&rows, &workers), noise(rows.len()));
    assert!(matrix.slabs.len() > 1);
    for sweeps in 0..3 {
        let mut x: Vec<f64> = rhs.iter().rev().copied().collect();
        let left = residual(&mut matrix, &rhs, &mut x, sweeps, &workers);
        let found: Vec<f64> = rhs.iter().zip(left).map(|(rhs, left)| rhs - left).collect();
        assert!(difference(&found, &product(&rows, &x)) < 1e-14);
    }
}

#[test]
fn restriction_is_the_transpose_of_prolongation() {
    let (rows, workers) = (laplacian(45, grains([45; 3], 200, 3, 1), false), Workers::new(2).unwrap());
    let matrix = matrix(&rows, &workers);
    let aggregates = Aggregates::new(&Serial, &workers, &matrix, 0.45).unwrap();
    let (mut transfer, below) = Transfer::new(&Serial, &workers, &matrix, aggregates, None).unwrap();
    let (fine, coarse) = (noise(rows.len()), noise(below.rows()));
    let (mut prolonged, mut restricted) = (vec![0.0; fine.len()], vec![f64::NAN; coarse.len()]);
    transfer.prolong(&coarse, &mut prolonged, &workers, |x, value| *x = value).unwrap();
    transfer.restrict(&fine, &mut restricted, &workers).unwrap();
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    assert!((dot(&prolonged, &fine) / dot(&restricted, &coarse) - 1.0).abs() < 1e-11);
}

#[test]
fn the_coarse_matrix_is_galerkins_on_every_instruction_set() {
    // Slabs make ghosts, and the grains leave sealed pores and rows with no weight.
    let (rows, workers) = (laplacian(45, grains([45; 3], 900, 3, 1), false), Workers::new(1).unwrap());
    let matrix = matrix(&rows, &workers);
    assert!(matrix.slabs.len() > 1);
    for level in 0..3 {
        LEVEL.set(level);
        let aggregates = Aggregates::new(&Serial, &workers, &matrix, 0.45).unwrap();
        let (mut transfer, mut below) = Transfer::new(&Serial, &workers, &matrix, aggregates, None).unwrap();
        let (mut coarse, mut fine) = (noise(below.rows()), vec![0.0; rows.len()]);
        let mut expected = vec![f64::NAN; coarse.len()];
        transfer.prolong(&coarse, &mut fine, &workers, |x, value| *x = -value).unwrap();
        transfer.restrict(&product(&rows, &fine), &mut expected, &workers).unwrap();
        let found = residual(&mut below, &vec![0.0; coarse.len()], &mut coarse, 0, &workers);
        // Its entries are rounded to eight bits.
        assert!(difference(&found, &expected) < 0.5f64.powi(8), "{}", difference(&found, &expected));
    }
}

#[test]
fn right_hand_sides_side_by_side_get_what_each_gets_alone() {
    let (rows, workers) = (laplacian(45, grains([45; 3], 200, 3, 1), false), Workers::new(2).unwrap());
    for (level, depth, sweeps_first) in [(0, Depth::Four, true), (1, Depth::Two, false), (2, Depth::Four, false)] {
        LEVEL.set(level);
        let solve = |rhs: &[f64], depth| {
            let cycle = Cycle {
                sweeps: 2,
                sweeps_first,
                visits: [1, 1],
                strength: 0.45,
                is_lumped: false,
                damping: 0.0,
                depth,
            };
            let mut multigrid = Multigrid::new(&Serial, &workers, matrix(&rows, &workers), cycle).unwrap();
            let mut x = vec![f64::NAN; rhs.len()];
            multigrid.solve(rhs, &mut x, &workers).unwrap();
            x
        };
        let rhs = noise(rows.len() * depth.count());
        let all = solve(&rhs, depth);
        for first in 0..depth.count() {
            let [rhs, x] =
                [&rhs, &all].map(|all| all[first..].iter().step_by(depth.count()).copied().collect::<Vec<_>>());
            assert!(difference(&x, &solve(&rhs, Depth::One)) < 1e-12, "{depth:?}");
        }
    }
}

proptest! {
    #![proptest_config(seeded(16))]

    #[test]
    fn interleaving_twice_changes_nothing(count in 1..400usize) {
        prop_assert!((0..count).all(|index| interleaved(index, count) < count && interleaved(interleaved(index, count), count) == index));
    }

    #[test]
    fn products_are_exact_with_columns_further_apart_than_a_layer_reaches(seed: u64, count in 1..300usize, level in 0..3u8) {
        LEVEL.set(level);
        let (mut random, workers, total) = (fastrand::Rng::with_seed(seed), Workers::new(1).unwrap(), 300_000);
        let mut entry = |_| (random.u32(0..5) * 65_536 + random.u32(0..3), f64::from(random.i8(1..)) / 8.0);
        let rows: Vec<Vec<(u32, f64)>> = (0..count).map(|row| (0..row * 7 % 10).map(&mut entry).collect()).collect();
        let shape = Shape { rows: count, columns: &Layout::even(&Serial, total), is_square: false, width: 4 };
        let write = |index: usize, row: &mut Row, (): &mut ()| row.extend_if(rows[index].iter().map(|&(at, value)| (at, value, true)));
        let mut matrix = PackedMatrix::new(&Serial, &workers, shape, || (), write).unwrap();
        let (x, mut y): (Vec<f64>, _) = ((0..total as u32).map(f64::from).collect(), vec![f64::NAN; count]);
        matrix.multiply(&x, &mut y, &workers, |_, y, product| *y = product).unwrap();
        prop_assert_eq!(y, product(&rows, &x));
        let largest = rows.iter().map(|row| row.iter().fold(0.0, |most, entry| entry.1.max(most)));
        prop_assert_eq!(matrix.largest_entries(&workers), largest.collect::<Vec<f64>>());
    }

    #[test]
    fn each_cycle_halves_the_residual(seed: u64, count in 0..400usize, is_closed: bool, is_light: bool, level in 0..3u8) {
        LEVEL.set(level);
        let (rows, workers) = (laplacian(30, grains([30; 3], count, 3, seed), is_closed), Workers::new(1).unwrap());
        let mut multigrid = Multigrid::new(&Serial, &workers, matrix(&rows, &workers), Cycle { sweeps: 2, sweeps_first: true, visits: [2, 2], strength: 0.45, is_lumped: false, damping: 0.0, depth: Depth::One }).unwrap();
        prop_assert!(multigrid.sizes().len() > 1);
        let (rhs, mut x) = (product(&rows, &noise(rows.len())), vec![f64::NAN; rows.len()]);
        (0..12).for_each(|cycle| multigrid.run(&rhs, &mut x, Turn { is_first: cycle == 0, is_light }, &workers).unwrap());
        let left = difference(&product(&rows, &x), &rhs);
        prop_assert!(left < 0.5f64.powi(12), "{}", left);
    }

    #[test]
    fn a_lumped_level_serves_between_walls_nearly_as_well_as_galerkins(seed: u64, count in 0..400usize) {
        let (mut rows, workers) = (laplacian(30, grains([30; 3], count, 3, seed), true), Workers::new(2).unwrap());
        rows.iter_mut().for_each(|row| row.last_mut().unwrap().1 = 3.0);
        let rhs = vec![1.0; rows.len()];
        let cycles = |is_lumped| {
            let cycle = Cycle { sweeps: 2, sweeps_first: true, visits: [1, 1], strength: 0.45, is_lumped, damping: 0.0, depth: Depth::One };
            let (mut multigrid, mut x) = (Multigrid::new(&Serial, &workers, matrix(&rows, &workers), cycle).unwrap(), vec![0.0; rows.len()]);
            (1..40).find(|_| {
                multigrid.run(&rhs, &mut x, Turn { is_first: false, is_light: false }, &workers).unwrap();
                difference(&product(&rows, &x), &rhs) < 1e-6
            })
        };
        let (lumped, galerkin) = (cycles(true).unwrap(), cycles(false).unwrap());
        prop_assert!(2 * lumped <= 3 * galerkin, "{} against {}", lumped, galerkin);
    }
}
