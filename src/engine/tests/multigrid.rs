//! The type `multigrid`.

use super::{assert_linear_on_any_threads, options, pack, posts};
use crate::{
    Kind,
    engine::Engine,
    testing::{Sample, difference, grains, seeded},
};
use proptest::prelude::*;

fn uses_multigrid(engine: &Engine) -> bool {
    engine.method() == Some(Kind::Multigrid)
}

#[test]
fn a_sample_with_hardly_any_wall_converges() {
    // Slip everywhere but at one face of each direction: every other row's diagonal balances its couplings.
    let open = Sample::new([26; 3], |_| true, 0.0, false);
    let diagonal = |row: usize| {
        let others = open.matrix.entries(row).filter(|&(at, _)| at != row && !open.is_pressure[at]);
        f64::from(open.places[row] == [13; 3]) - others.map(|(_, value)| value).sum::<f64>()
    };
    let sample = open.changed(|row, column, value| if row == column { diagonal(row) } else { value });
    let mut engine = sample.engine(options(Kind::Auto, 0));
    let iterations = sample.solve(&mut engine).1;
    assert!(uses_multigrid(&engine) && iterations <= 40, "{iterations}");
}

#[test]
fn the_order_of_the_rows_and_the_depth_of_the_sample_cost_few_iterations() {
    let count = |sample: &Sample| sample.solve(&mut sample.engine(options(Kind::Multigrid, 0))).1;
    let (cube, shape) = (pack(0.0), [150, 150, 4]);
    let mut order: Vec<u32> = (0..cube.rhs.len() as u32).collect();
    fastrand::Rng::with_seed(1).shuffle(&mut order);
    let flat = Sample::new(shape, grains(shape, 250, 4, 1), 0.0, false);
    let counts = [&cube, &cube.reordered(&order), &flat].map(count);
    assert!(counts.iter().all(|&count| count <= counts[0] + 3), "{counts:?}");
}

#[test]
fn each_step_clears_what_the_last_projection_left_with_no_krylov_method() {
    let shape = [44, 40, 36];
    let sample = Sample::new(shape, grains(shape, 150, 4, 3), 0.0, false);
    let (mut engine, rows) = (sample.engine(options(Kind::Multigrid, 0)), sample.rhs.len());
    let (mut x, mut change, mut product) = (vec![0.0; rows], vec![0.0; rows], vec![0.0; rows]);
    for _ in 0..12 {
        let residual: Vec<f64> = sample.rhs.iter().zip(&product).map(|(rhs, product)| rhs - product).collect();
        engine.apply(&sample, &residual, &mut change).unwrap();
        x.iter_mut().zip(&change).for_each(|(x, change)| *x += change);
        product = (0..rows).map(|row| sample.matrix.dot(row, &x)).collect();
    }
    let left = difference(&product, &sample.rhs);
    assert!(left < 1e-8, "{left}");
}

#[test]
fn the_coarse_solution_is_the_same_beside_multigrid() {
    let sample = posts([40, 27, 4], 0.0);
    let [expected, found] = [Kind::Pores, Kind::Multigrid].map(|kind| {
        let (mut engine, mut x) = (sample.engine(options(kind, 0)), vec![0.0; sample.rhs.len()]);
        engine.coarse_solve(&sample, &sample.rhs, &mut x).unwrap();
        assert_eq!(uses_multigrid(&engine), kind == Kind::Multigrid);
        sample.solve(&mut engine);
        x
    });
    assert!(difference(&found, &expected) < 1e-5);
}

#[test]
fn it_is_linear_and_threads_change_no_bit() {
    let shape = [44, 44, 44];
    let sample = Sample::new(shape, grains(shape, 120, 4, 2), 0.0, true);
    assert_linear_on_any_threads(&sample, uses_multigrid);
}

proptest! {
    #![proptest_config(seeded(16))]

    #[test]
    fn random_geometry_converges_with_sealed_pores_and_closed_boxes(seed: u64, count in 10..260usize, is_closed: bool, is_step: bool) {
        let shape = [24, 22, 20];
        let (wind, mass) = if is_step { (3.0, 15.0) } else { (0.0, 0.0) };
        let sample = Sample::new(shape, grains(shape, count, 3, seed), wind, is_closed).with_mass(mass);
        let (_, iterations) = sample.solve(&mut sample.engine(options(Kind::Multigrid, 0)));
        prop_assert!(iterations <= 20, "{}", iterations);
    }
}
