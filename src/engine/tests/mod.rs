mod boxes;
mod choice;
mod cycles;
mod grids;
mod hosts;
mod multigrid;
mod paper;

use crate::{
    Error, Kind, Options,
    engine::Engine,
    testing::{Sample, difference, grains, seeded},
};
use proptest::prelude::*;

fn options(kind: Kind, max_grid_cells: usize) -> Options {
    Options { kind, max_grid_cells, threads: 1, ..Options::default() }
}

/// Rows of square posts, which leave every pore open and walled.
fn posts(shape: [i32; 3], wind: f64) -> Sample {
    Sample::new(shape, |[x, y, _]| (x + 3) % 10 > 3 || (y + 2 + x / 10) % 9 > 4, wind, false)
}

/// Just large enough for `auto` to consider multigrid and boxes.
fn pack(wind: f64) -> Sample {
    let shape = [30, 26, 24];
    Sample::new(shape, grains(shape, 60, 3, 5), wind, false)
}

fn applied(sample: &Sample, engine: &mut Engine, residual: &[f64]) -> Vec<f64> {
    let mut x = vec![0.0; residual.len()];
    engine.apply(sample, residual, &mut x).unwrap();
    x
}

/// `auto` takes the expected method, which is linear and gives the same bits on one thread and on three.
fn assert_linear_on_any_threads(sample: &Sample, is_expected: fn(&Engine) -> bool) {
    let [mut one, mut three] = [1, 3].map(|threads| sample.engine(Options { threads, ..options(Kind::Auto, 0) }));
    let mut random = fastrand::Rng::with_seed(4);
    let noise: Vec<f64> = sample.rhs.iter().map(|_| random.f64() - 0.5).collect();
    let [first, second] = [&sample.rhs, &noise].map(|residual| applied(sample, &mut one, residual));
    assert!(is_expected(&one) && second == applied(sample, &mut three, &noise));
    let sum = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a + 3.0 * b).collect::<Vec<f64>>();
    assert!(difference(&applied(sample, &mut one, &sum(&sample.rhs, &noise)), &sum(&first, &second)) < 1e-11);
}

#[test]
fn every_type_reaches_the_direct_solution() {
    for sample in [posts([30, 18, 1], 0.0), posts([30, 18, 1], 0.3), posts([14, 9, 4], 0.3)] {
        let direct = sample.direct();
        for (kind, _) in Kind::NAMES {
            assert!(difference(&sample.solve(&mut sample.engine(options(kind, 100))).0, &direct) < 1e-7, "{kind}");
        }
    }
}

#[test]
fn coarse_levels_cut_the_iterations() {
    let sample = posts([200, 36, 1], 0.0);
    let count = |kind| sample.solve(&mut sample.engine(options(kind, 0))).1;
    let [auto, paper, smoother] = [Kind::Auto, Kind::AplmmS, Kind::Smoother].map(count);
    assert!(auto <= paper && 2 * paper < smoother, "{auto} {paper} {smoother}");
}

#[test]
fn threads_change_no_bit() {
    let sample = posts([40, 27, 12], 0.2);
    for kind in [Kind::Auto, Kind::AplmmNs, Kind::Bplmm] {
        let engine = |threads| sample.engine(Options { threads, ..options(kind, 800) });
        let [one, three] = [1, 3].map(|threads| applied(&sample, &mut engine(threads), &sample.rhs));
        assert!(one == three, "{kind}");
    }
}

#[test]
fn auto_refactors_only_when_that_pays() {
    let [first, near, far] = [0.5, 0.505, 3.0].map(|wind| posts([60, 27, 1], wind));
    let mut engine = first.engine(options(Kind::Auto, 0));
    first.solve(&mut engine);
    let mut factorisations = |sample: &Sample| {
        engine.set_up(sample, true).unwrap();
        sample.solve(&mut engine);
        engine.summary().unwrap().factorisations
    };
    assert_eq!([&near, &first, &far].map(&mut factorisations), [1, 1, 2]);
    // Too small a change to refactor for at once, but its extra iterations add up.
    let drifted = posts([60, 27, 1], 3.4);
    let counts: Vec<usize> = (0..20).map(|_| factorisations(&drifted)).collect();
    assert_eq!((counts[0], counts[19]), (2, 3));
}

#[test]
fn factors_that_cannot_fit_are_refused() {
    let sample = posts([30, 18, 1], 0.0);
    for kind in [Kind::Auto, Kind::Multigrid, Kind::Boxes] {
        let limited = Options { memory_limit: 1000, ..options(kind, 0) };
        assert!(matches!(sample.try_engine(limited), Err(Error::Memory(_))));
    }
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn random_geometry_converges_with_sealed_pores_and_closed_boxes(seed: u64, is_flat: bool, is_closed: bool, is_auto: bool) {
        let (shape, count, radius) = if is_flat { ([70, 50, 1], 50, 4) } else { ([16, 14, 12], 36, 3) };
        let sample = Sample::new(shape, grains(shape, count, radius, seed), 0.0, is_closed);
        let (_, iterations) = sample.solve(&mut sample.engine(options(if is_auto { Kind::Auto } else { Kind::AplmmS }, 300)));
        prop_assert!(iterations <= 40, "{}", iterations);
    }

    #[test]
    fn signs_and_units_of_the_blocks_change_nothing(signs: [bool; 4], exponents in [-9..9, -9..9, -9..9, -9..9], kind in 0..3usize) {
        let kind = [Kind::Auto, Kind::Multigrid, Kind::Boxes][kind];
        let clean = posts([50, 27, 1], 0.0);
        let factor = |at: usize, side: usize| {
            let block = 2 * side + usize::from(clean.is_pressure[at]);
            3f64.powi(2 * exponents[block]) * if signs[block] { -1.0 } else { 1.0 }
        };
        let rhs = clean.rhs.iter().enumerate().map(|(row, value)| value * factor(row, 0)).collect();
        let messy = Sample { rhs, ..clean.changed(|row, column, value| factor(row, 0) * value * factor(column, 1)) };
        let [expected, found] = [&clean, &messy].map(|sample| applied(sample, &mut sample.engine(options(kind, 0)), &sample.rhs));
        let found: Vec<f64> = found.iter().enumerate().map(|(at, value)| value * factor(at, 1)).collect();
        prop_assert!(difference(&found, &expected) < 1e-4);
    }
}
