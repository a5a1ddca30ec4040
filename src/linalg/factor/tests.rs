use super::{
    faces::Faces, factorisation::Values, lattice::Lattice, ordering::general_order, pivoted::Pivoted, symbolic::Order,
    *,
};
use crate::{
    Error, Result,
    linalg::{
        simd::{Batch, Computed, LEVEL},
        sparse::{Rows, RowsBuilder},
    },
    memory::Budget,
    testing::{Sample, difference, grains, seeded},
};
use proptest::prelude::*;

/// Factors a matrix that is already in the order of `symbolic`.
fn try_factor<T: Computed>(
    symbolic: &Symbolic,
    matrix: &Rows,
    allows_single: bool,
    budget: &Budget,
) -> Result<Option<Factor<T>>> {
    let properties = Properties { is_symmetric: is_symmetric(matrix, 1e-12), allows_single };
    let order: Vec<u32> = (0..matrix.len() as u32).collect();
    Factor::new(symbolic, matrix, &order, properties, &mut Workspace::new(budget))
}

fn analysed(matrix: &Rows, order: impl Into<Order>) -> (Symbolic, Rows<'static>) {
    let (symbolic, order) = Symbolic::new(matrix, order.into());
    (symbolic, matrix.permuted(&order))
}

fn dissected(sample: &Sample) -> (Symbolic, Rows<'static>) {
    analysed(&sample.matrix, saddle_point_order(&sample.matrix, &sample.is_pressure, |_, _| false))
}

fn factored<T: Computed>(symbolic: &Symbolic, matrix: &Rows) -> Factor<T> {
    try_factor(symbolic, matrix, false, &Budget::default()).unwrap().unwrap()
}

/// The relative residual that `solve` leaves, for a right-hand side in the matrix's range.
fn residual_of(matrix: &Rows, solve: impl FnOnce(&mut [f64])) -> f64 {
    let product = |x: &[f64]| (0..matrix.len()).map(|row| matrix.dot(row, x)).collect::<Vec<_>>();
    let mut random = fastrand::Rng::with_seed(7);
    let rhs = product(&(0..matrix.len()).map(|_| random.f64() - 0.5).collect::<Vec<_>>());
    let mut x = rhs.clone();
    solve(&mut x);
    difference(&product(&x), &rhs)
}

fn residual<T: Computed>(factor: &Factor<T>, symbolic: &Symbolic, matrix: &Rows) -> f64 {
    residual_of(matrix, |x| factor.solve(symbolic, x, &mut vec![0.0; symbolic.scratch_length()]))
}

/// Overwrites the right-hand side `x` with the result of `steps` solves, each on the residual of the last.
fn refine(factor: &Factor<f32>, symbolic: &Symbolic, matrix: &Rows, x: &mut [f64], steps: usize) {
    let rhs = x.to_vec();
    x.fill(0.0);
    for _ in 0..steps {
        let mut change: Vec<f64> = rhs.iter().enumerate().map(|(row, value)| value - matrix.dot(row, x)).collect();
        factor.solve(symbolic, &mut change, &mut vec![0.0; symbolic.scratch_length()]);
        x.iter_mut().zip(change).for_each(|(x, change)| *x += change);
    }
}

fn batch_residual(factor: &Factor<f32>, symbolic: &Symbolic, matrix: &Rows) -> f64 {
    residual_of(matrix, |x| {
        let mut batches: Vec<Batch> =
            x.iter().map(|&x| Batch(std::array::from_fn(|lane| x as f32 * lane as f32))).collect();
        let mut one_needed = batches.clone();
        factor.solve_batch(symbolic, &mut batches, &vec![true; x.len()]);
        factor.solve_batch(symbolic, &mut one_needed, &(0..x.len()).map(|at| at == 1).collect::<Vec<_>>());
        assert_eq!(batches[1], one_needed[1]);
        x.iter_mut().zip(batches).for_each(|(x, batch)| *x = f64::from(batch.0[11]) / 11.0);
    })
}

fn from_dense<const N: usize>(rows: [[f64; N]; N]) -> Rows<'static> {
    rows.into_iter().map(|row| row.into_iter().enumerate().filter(|&(_, value)| value != 0.0)).collect()
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn mac_blocks_solve_with_static_pivots(
        seed: u64, is_flat: bool, is_closed: bool, wind in prop::sample::select(vec![0.0, 0.7]), level in 0..3u8,
    ) {
        LEVEL.set(level);
        let shape = if is_flat { [30, 24, 1] } else { [9, 8, 7] };
        let (symbolic, matrix) = dissected(&Sample::new(shape, grains(shape, 12, 2, seed), wind, is_closed));
        let factor = factored::<f64>(&symbolic, &matrix);
        prop_assert!(matches!(&factor.values, Values::Static(numeric) if numeric.sides.len() == 1 + usize::from(wind != 0.0)));
        prop_assert!(factor.is_singular() || !is_closed);
        prop_assert!(residual(&factor, &symbolic, &matrix) < 1e-11);
        let mut single = factored::<f32>(&symbolic, &matrix);
        prop_assert!(residual(&single, &symbolic, &matrix) < 1e-5);
        let rounding = matrix.len() as f64 * f64::from(f32::EPSILON);
        prop_assert!(batch_residual(&single, &symbolic, &matrix) < rounding);
        // Only 3D factors are ever rounded to f16.
        if !is_flat {
            single.round_to_f16(&symbolic, (0..matrix.len()).map(|row| matrix.row(row).1.iter().sum()).collect());
            prop_assert!(matches!(single.values, Values::Half(_)));
            // One solve is rough. What a preconditioner needs is that repeating it converges fast.
            let left = residual_of(&matrix, |x| refine(&single, &symbolic, &matrix, x, 8));
            prop_assert!(left < 1e-9, "{}", left);
        }
    }

    #[test]
    fn a_2d_block_is_cut_on_its_lattice_or_by_searches_as_its_numbering_allows(seed: u64, count in 0..150usize) {
        let sample = Sample::new([90, 70, 1], grains([90, 70, 1], count, 3, seed), 0.0, false);
        let mut order: Vec<u32> = (0..sample.rhs.len() as u32).filter(|&row| !sample.matrix.row(row as usize).0.is_empty()).collect();
        let mut renumbered = |sort: &dyn Fn(&mut [u32])| {
            sort(&mut order);
            let mut position = vec![0; sample.rhs.len()];
            order.iter().zip(0..).for_each(|(&row, at)| position[row as usize] = at);
            let entries = |&row: &u32| sample.matrix.entries(row as usize).filter(|entry| entry.1 != 0.0).map(|(at, value)| (position[at], value));
            let is_pressure: Vec<bool> = order.iter().map(|&row| sample.is_pressure[row as usize]).collect();
            let matrix: Rows = order.iter().map(entries).collect();
            let has_lattice = Lattice::new(&Faces::new(&matrix, &is_pressure).neighbours()).is_some();
            let (symbolic, matrix) = analysed(&matrix, saddle_point_order(&matrix, &is_pressure, |_, _| false));
            // Sealed pores make the block singular, so the right-hand side is in its range.
            assert!(residual(&factored::<f64>(&symbolic, &matrix), &symbolic, &matrix) < 1e-6);
            (has_lattice, symbolic.entries(true))
        };
        let by_rows = renumbered(&|_| ());
        let by_columns = renumbered(&|order| order.sort_by_key(|&row| sample.places[row as usize]));
        let shuffled = renumbered(&|order| fastrand::Rng::with_seed(seed).shuffle(order));
        prop_assert!(by_rows.0 && by_columns.0 && !shuffled.0);
        prop_assert!(by_rows.1.max(by_columns.1) < shuffled.1, "{:?}", [by_rows, by_columns, shuffled]);
    }

    #[test]
    fn the_ancestry_of_some_unknowns_solves_for_loads_on_them(
        seed: u64, wind in prop::sample::select(vec![0.0, 0.7]), count in 1..40usize,
    ) {
        let shape = [40, 30, 1];
        let (symbolic, matrix) = dissected(&Sample::new(shape, grains(shape, 12, 2, seed), wind, false));
        let (whole, mut random) = (factored::<f64>(&symbolic, &matrix), fastrand::Rng::with_seed(seed));
        let loaded = random.choose_multiple(0..matrix.len() as u32, count);
        let ancestry = Ancestry::new(&symbolic, loaded.iter().copied());
        prop_assert!(loaded.iter().all(|unknown| ancestry.unknowns.contains(unknown)));
        let on_part = |x: &[f64]| ancestry.unknowns.iter().map(|&at| x[at as usize]).collect::<Vec<f64>>();
        let (mut x, mut scratch) = (vec![0.0; matrix.len()], vec![0.0; symbolic.scratch_length()]);
        loaded.iter().for_each(|&at| x[at as usize] = random.f64() + 1.0);
        let mut y = on_part(&x);
        whole.part(&ancestry, &Budget::default()).unwrap().unwrap().solve(&ancestry.symbolic, &mut y, &mut scratch);
        for half in [Sweeps::Forward, Sweeps::Backward] {
            whole.sweep(&symbolic, half, &mut x, &mut scratch);
        }
        prop_assert!(ancestry.unknowns.len() < matrix.len() && difference(&y, &on_part(&x)) < 1e-13);
    }

    #[test]
    fn any_dominant_matrix_solves_in_minimum_degree_order(seed: u64, size in 1..200usize, degree in 0..6usize) {
        let (mut random, mut matrix) = (fastrand::Rng::with_seed(seed), RowsBuilder::default());
        for row in 0..size {
            let others = crate::linalg::sparse::sorted_set((0..degree).map(|_| random.usize(0..size)).filter(|&at| at != row));
            matrix.push(others.into_iter().map(|at| (at, random.f64() - 0.5)).chain([(row, 4.0)]));
        }
        let matrix = matrix.finish();
        let (symbolic, matrix) = analysed(&matrix, general_order(&matrix));
        prop_assert!(residual(&factored::<f64>(&symbolic, &matrix), &symbolic, &matrix) < 1e-13);
    }
}

#[test]
fn fronts_larger_than_the_cache_solve() {
    for wind in [0.0, 0.5] {
        let (symbolic, matrix) = dissected(&Sample::new([15, 15, 15], |_| true, wind, false));
        assert!(symbolic.largest_front > 600);
        assert!(residual(&factored::<f64>(&symbolic, &matrix), &symbolic, &matrix) < 1e-10);
        for level in 0..3 {
            LEVEL.set(level);
            let rounded = try_factor::<f32>(&symbolic, &matrix, true, &Budget::default());
            assert!(residual(&rounded.unwrap().unwrap(), &symbolic, &matrix) < 1e-4);
        }
    }
}

#[test]
fn a_zero_pivot_is_perturbed_to_precondition_and_pivoted_to_solve() {
    let matrix = from_dense([[0.0, 1.0, 0.0], [1.0, 0.0, 2.0], [0.0, 3.0, 1.0]]);
    let (symbolic, matrix) = analysed(&matrix, vec![0, 1, 2]);
    let (rough, exact) = (factored::<f32>(&symbolic, &matrix), factored::<f64>(&symbolic, &matrix));
    assert!(!rough.is_pivoted() && !rough.is_singular());
    assert!(residual_of(&matrix, |x| refine(&rough, &symbolic, &matrix, x, 8)) < 1e-14);
    assert!(exact.is_pivoted() && !exact.is_singular() && residual(&exact, &symbolic, &matrix) < 1e-14);
}

#[test]
fn the_fallback_survives_a_singular_block() {
    let matrix = from_dense([[0.0, 1.0, 0.0], [1.0, 0.0, 1.0], [0.0, 1.0, 0.0]]);
    let (symbolic, matrix) = analysed(&matrix, vec![0, 1, 2]);
    let factor = factored::<f64>(&symbolic, &matrix);
    assert!(factor.is_singular() && residual(&factor, &symbolic, &matrix) < 1e-6);
    assert!(
        factored::<f32>(&symbolic, &matrix).is_singular()
            && Pivoted::new(&matrix, 1e9, &Budget::default()).unwrap().0.is_singular
    );
}

#[test]
fn row_pivoting_takes_over_from_perturbed_pivots_within_its_bounds() {
    // A cyclic shift, in which each perturbed pivot multiplies the growth.
    let shift: Rows = (0..40).map(|row| [((row + 1) % 40, 1.0)]).collect();
    let (symbolic, matrix) = analysed(&shift, (0..40).collect::<Vec<_>>());
    let factor = factored::<f32>(&symbolic, &matrix);
    assert!(factor.is_pivoted() && residual(&factor, &symbolic, &matrix) < 1e-14);
    assert!(batch_residual(&factor, &symbolic, &matrix) < 1e-6);

    let (symbolic, block) = dissected(&Sample::new([8, 8, 8], |_| true, 0.0, false));
    let (_, claim) = Pivoted::new(&block, f64::INFINITY, &Budget::default()).unwrap();
    assert!(claim.bytes() > 8 * symbolic.entries(false));
    assert!(matches!(Pivoted::new(&block, f64::INFINITY, &Budget::new(claim.bytes())), Err(Error::Memory(_))));
    assert!(matches!(Pivoted::new(&block, symbolic.products, &Budget::default()), Err(Error::Numerical(_))));
}

#[test]
fn a_penalised_solid_needs_no_pivoting() {
    let (shape, is_pore) = ([10; 3], grains([10; 3], 40, 2, 3));
    let sample = Sample::new(shape, |_| true, 0.0, false);
    for drag in [1e4, 1e6, 1e8, 1e10] {
        let is_solid = |row: usize| !sample.is_pressure[row] && !is_pore(sample.places[row]);
        let diagonal = |row: usize| sample.matrix.entry(row, row as u32) + if is_solid(row) { drag } else { 0.0 };
        let scale = |row: usize| match sample.is_pressure[row] {
            true => sample.matrix.entries(row).map(|(face, _)| 1.0 / diagonal(face)).sum::<f64>().powf(-0.5),
            false => diagonal(row).powf(-0.5),
        };
        let scaled = |row: usize| {
            let entry =
                move |(at, value): (usize, f64)| (at, if at == row { 1.0 } else { value * scale(row) * scale(at) });
            sample.matrix.entries(row).map(entry)
        };
        let (symbolic, matrix) =
            dissected(&Sample { matrix: (0..sample.rhs.len()).map(scaled).collect(), ..sample.clone() });
        let factor = try_factor::<f32>(&symbolic, &matrix, true, &Budget::default()).unwrap().unwrap();
        let left = residual_of(&matrix, |x| refine(&factor, &symbolic, &matrix, x, 3));
        assert!(!factor.is_pivoted() && left < 1e-8, "{drag}: {left}");
    }
}

#[test]
fn a_factor_claims_its_values_and_scratch_space_until_it_is_dropped() {
    let (symbolic, matrix) = dissected(&Sample::new([9, 9, 9], |_| true, 0.5, false));
    let values = 4 * symbolic.entries(false);
    let factor = |budget: &Budget| try_factor::<f32>(&symbolic, &matrix, false, budget);
    assert!(matches!(factor(&Budget::new(values + symbolic.bytes() + 1000)), Err(Error::Memory(_))));
    let budget = Budget::new(10 * values);
    let kept = factor(&budget).unwrap().unwrap();
    assert!(kept.bytes(&symbolic) == values && budget.claim(9 * values).is_err());
    drop(kept);
    assert!(budget.claim(10 * values).is_ok());
}

#[test]
fn an_analysis_serves_new_values_and_refuses_a_wider_pattern() {
    let [stokes, slow, fast] = [0.0, 0.1, 2.0].map(|wind| Sample::new([24, 24, 1], |_| true, wind, false));
    let refactored = |analysed: &Sample| {
        let order = saddle_point_order(&analysed.matrix, &analysed.is_pressure, |_, _| false);
        let (symbolic, order) = Symbolic::new(&analysed.matrix, order);
        let matrix = fast.matrix.permuted(&order);
        let factor = try_factor::<f64>(&symbolic, &matrix, false, &Budget::default()).unwrap();
        factor.map(|factor| residual(&factor, &symbolic, &matrix))
    };
    assert!(refactored(&slow).unwrap() < 1e-11);
    let narrow = (0..stokes.rhs.len()).map(|row| stokes.matrix.entries(row).filter(|&(_, value)| value != 0.0));
    assert_eq!(refactored(&Sample { matrix: narrow.collect(), ..stokes }), None);
}
