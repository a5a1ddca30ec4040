use super::*;
use crate::{
    simd::LEVEL,
    testing::{difference, grains, seeded},
};
use proptest::prelude::*;

/// Diffusion through the pore voxels of a cube, held at zero before the first layer unless it `is_closed`.
fn laplacian(side: i32, is_pore: impl Fn([i32; 3]) -> bool, is_closed: bool) -> Vec<Vec<(u32, f64)>> {
    let cube = (0..side.pow(3)).map(|at| [at % side, at / side % side, at / side / side]);
    let cells: Vec<[i32; 3]> = cube.filter(|&at| is_pore(at)).collect();
    let rows: std::collections::HashMap<[i32; 3], u32> =
        (0..cells.len()).map(|row| (cells[woven(row, cells.len())], row as u32)).collect();
    let row = |own: usize| {
        let at = cells[woven(own, cells.len())];
        let around =
            (0..6).map(|way| std::array::from_fn(|axis| at[axis] + i32::from(axis == way / 2) * [-1, 1][way % 2]));
        let mut entries: Vec<(u32, f64)> = around.filter_map(|next| Some((*rows.get(&next)?, -0.3))).collect();
        entries.push((own as u32, 0.3 * entries.len() as f64 + f64::from(at[0] == 0 && !is_closed)));
        entries
    };
    (0..cells.len()).map(row).collect()
}

fn matrix(rows: &[Vec<(u32, f64)>], workers: &Workers) -> Matrix {
    let shape = Shape { rows: rows.len(), columns: &Layout::even(&Serial, rows.len()), is_square: true, width: 6 };
    Matrix::from_rows(shape, workers, |row| &rows[row]).unwrap()
}

fn product(rows: &[Vec<(u32, f64)>], x: &[f64]) -> Vec<f64> {
    rows.iter().map(|row| row.iter().map(|&(column, value)| value * x[column as usize]).sum()).collect()
}

fn noise(length: usize) -> Vec<f64> {
    let mut random = fastrand::Rng::with_seed(9);
    (0..length).map(|_| random.f64() - 0.5).collect()
}

#[test]
fn a_product_across_blocks_is_that_of_the_rows_and_keeps_a_constant_in_the_null_space() {
    let (rows, workers) = (laplacian(45, |[x, y, z]| (x * y + z) % 7 > 0, true), Workers::new(2).unwrap());
    let (mut matrix, mut y, x) = (matrix(&rows, &workers), vec![0.0; rows.len()], noise(rows.len()));
    assert!(matrix.blocks.len() > 1);
    matrix.multiply((&x, &mut y), &workers, |_, y, product| *y = product).unwrap();
    assert!(difference(&y, &product(&rows, &x)) < 1e-7);
    matrix.multiply((&vec![1.0; rows.len()], &mut y), &workers, |_, y, product| *y = product).unwrap();
    assert!(y.iter().all(|y| y.abs() < 1e-15));
}

proptest! {
    #![proptest_config(seeded(16))]

    #[test]
    fn weaving_twice_changes_nothing(count in 1..400usize) {
        prop_assert!((0..count).all(|index| woven(index, count) < count && woven(woven(index, count), count) == index));
    }

    #[test]
    fn each_cycle_halves_the_residual(seed: u64, count in 0..400usize, is_closed: bool, level in 0..3u8) {
        LEVEL.set(level);
        let (rows, workers) = (laplacian(30, grains([30; 3], count, 3, seed), is_closed), Workers::new(1).unwrap());
        let mut multigrid = Multigrid::new((&Serial, &workers), matrix(&rows, &workers), Cycle::W).unwrap();
        prop_assert!(multigrid.sizes().len() > 1);
        let (rhs, mut x) = (product(&rows, &noise(rows.len())), vec![f64::NAN; rows.len()]);
        multigrid.solve(&rhs, &mut x, &workers).unwrap();
        (1..12).for_each(|_| multigrid.improve(&rhs, &mut x, &workers).unwrap());
        let left = difference(&product(&rows, &x), &rhs);
        prop_assert!(left < 0.5f64.powi(12), "{}", left);
    }
}
