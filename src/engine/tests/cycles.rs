//! The cycles that `pores` makes on the trace of a 2D sample.

use super::{assert_linear_on_any_threads, options};
use crate::{
    Kind, Options,
    engine::Engine,
    testing::{Sample, difference, grains, seeded},
};
use proptest::prelude::*;

fn has_cycles(engine: &Engine) -> bool {
    engine.summary().unwrap().description.contains("cycles on the trace")
}

/// Wide pores between round posts, which `seed` moves about.
fn wide_pores(seed: u64, wind: f64, is_closed: bool) -> Sample {
    let mut random = fastrand::Rng::with_seed(seed);
    let posts: Vec<[i32; 2]> =
        (0..15).map(|post| [post / 3, post % 3].map(|at| 40 * at + random.i32(-2..=2))).collect();
    let is_pore = |[x, y, _]: [i32; 3]| posts.iter().all(|[a, b]| (x - a).pow(2) + (y - b).pow(2) > 16 * 16);
    Sample::new([160, 80, 1], is_pore, wind, is_closed)
}

proptest! {
    #![proptest_config(seeded(8))]

    #[test]
    fn creeping_flow_takes_three_iterations_at_most_under_any_load(seed: u64, is_closed: bool) {
        let mut sample = wide_pores(seed, 0.0, is_closed);
        let mut engine = sample.engine(options(Kind::Pores, 0));
        prop_assert!(has_cycles(&engine) && sample.solve(&mut engine).1 <= 3);
        let mut random = fastrand::Rng::with_seed(seed);
        sample.rhs = sample.is_pressure.iter().map(|&is_pressure| if is_pressure { 0.0 } else { random.f64() }).collect();
        prop_assert!(sample.solve(&mut engine).1 <= 3);
    }
}

#[test]
fn a_fine_grained_sample_has_cycles_too() {
    let shape = [400, 300, 1];
    let sample = Sample::new(shape, grains(shape, 700, 5, 1), 0.0, false);
    let mut engine = sample.engine(options(Kind::Pores, 0));
    assert!(has_cycles(&engine) && sample.solve(&mut engine).1 <= 3);
}

#[test]
fn cycles_are_linear_and_the_same_on_any_threads() {
    assert_linear_on_any_threads(&wide_pores(1, 0.0, false), has_cycles);
}

#[test]
fn cycles_follow_the_matrix_as_inertia_comes_and_goes() {
    let [calm, windy] = [0.0, 2.0].map(|wind| wide_pores(2, wind, false));
    let mut engine = calm.engine(options(Kind::Pores, 0));
    for (sample, expected) in [(&windy, false), (&calm, true)] {
        engine.set_up(sample, true).unwrap();
        assert_eq!(has_cycles(&engine), expected);
        sample.solve(&mut engine);
    }
}

#[test]
fn factors_that_are_kept_for_a_drifted_matrix_make_no_cycles() {
    let first = wide_pores(4, 0.0, false);
    let mut engine = first.engine(options(Kind::Pores, 0));
    let mut iterations = |factor: f64| {
        let sample = first.changed(|row, column, value| if row == column { factor * value } else { value });
        engine.set_up(&sample, true).unwrap();
        (sample.solve(&mut engine).1, engine.summary().unwrap().factorisations)
    };
    let [same, _, afterwards] = [1.0, 1.005, 1.0].map(&mut iterations);
    assert!(same.0 <= 3 && afterwards.0 > 4 && afterwards.1 == 1, "{same:?} {afterwards:?}");
}

#[test]
fn too_little_memory_for_cycles_is_no_error() {
    let sample = wide_pores(3, 0.0, false);
    let limited = |memory_limit: usize| sample.try_engine(Options { memory_limit, ..options(Kind::Pores, 0) });
    let expected = sample.solve(&mut limited(0).unwrap()).0;
    let limits = (0..24).map(|step| (1e6 * 1.15f64.powi(step)) as usize);
    let mut engines: Vec<Engine> = limits.map(limited).skip_while(Result::is_err).map(Result::unwrap).collect();
    assert!(!has_cycles(&engines[0]) && engines.last().is_some_and(has_cycles));
    assert!(engines.iter_mut().all(|engine| difference(&sample.solve(engine).0, &expected) < 1e-7));
}
