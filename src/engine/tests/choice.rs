//! What `auto` chooses, and when it thinks again.

use super::{applied, options, pack, posts};
use crate::{
    Kind, Options,
    engine::{Engine, Progress},
    testing::{Element, Sample, Scheme},
};

fn auto(sample: &Sample) -> Engine {
    sample.engine(options(Kind::Auto, 0))
}

fn view(engine: &Engine) -> String {
    engine.summary().unwrap().to_string()
}

#[test]
fn it_follows_the_matrix_from_creeping_flow_to_inertia_and_to_a_time_step() {
    let samples =
        [(pack(1e-9), Kind::Multigrid), (pack(2.0), Kind::Boxes), (pack(1.0).with_mass(5.0), Kind::Multigrid)];
    let mut engine = auto(&samples[0].0);
    for (sample, kind) in &samples {
        engine.set_up(sample, true).unwrap();
        assert_eq!(engine.method(), Some(*kind), "{}", view(&engine));
        assert!(sample.solve(&mut engine).1 <= 30);
    }
}

#[test]
fn it_thinks_again_when_inertia_matters_although_the_entries_hardly_change() {
    let [calm, windy] = [1e-9, 0.15].map(|wind| Sample::new([30, 26, 24], |_| true, wind, false));
    let mut engine = auto(&calm);
    assert_eq!(engine.method(), Some(Kind::Multigrid));
    engine.set_up(&windy, true).unwrap();
    assert_eq!(engine.method(), Some(Kind::Boxes), "{}", view(&engine));
}

#[test]
fn it_takes_multigrid_for_other_codes_creeping_flows_in_3d_and_says_why() {
    for scheme in [Scheme::Penalised, Scheme::EndRows, Scheme::Collocated, Scheme::Element(Element::CrouzeixRaviart)] {
        let view = view(&auto(&scheme.sample(3, 50_000, 0.0, 1)));
        assert!(view.starts_with("auto chose multigrid for") && view.contains("forecast for pores"), "{view}");
    }
}

#[test]
fn it_keeps_to_the_pores_in_2d_for_small_matrices_and_where_the_user_shapes_them() {
    for engine in
        [auto(&posts([400, 200, 1], 0.0)), auto(&posts([14, 9, 4], 0.0)), pack(0.0).engine(options(Kind::Auto, 2000))]
    {
        assert_eq!(engine.method(), Some(Kind::Pores), "{}", view(&engine));
    }
}

#[test]
fn a_trial_rules_out_sweeps_that_diverge_before_their_levels_are_built() {
    // With a diagonal that has lost most of the wind's part, each face magnifies what comes from upwind.
    let sample = pack(4.0).changed(|row, column, value| if row == column { value - 12.0 } else { value });
    let engine = auto(&sample);
    assert!(engine.method() == Some(Kind::Pores) && view(&engine).contains("in a trial"), "{}", view(&engine));
    assert_eq!(engine.summary().unwrap().factorisations, 1);
}

#[test]
fn a_method_that_would_not_fit_gives_way_to_one_that_does() {
    let sample = posts([400, 200, 1], 0.0);
    let engine = sample.engine(Options { memory_limit: 150 * sample.rhs.len(), ..options(Kind::Auto, 0) });
    assert!(engine.method() == Some(Kind::Multigrid) && view(&engine).contains("memory"), "{}", view(&engine));
}

#[test]
fn a_stalled_solve_falls_back_but_a_slow_start_or_a_rounding_floor_does_not() {
    let sample = pack(0.0);
    let mut engine = auto(&sample);
    let mut reconsider =
        |iterations, reduction| engine.reconsider(&sample, Progress { iterations, reduction, target: 1e-14 }).unwrap();
    assert_eq!([reconsider(2, 0.99), reconsider(100, 1e-13), reconsider(100, 0.1)], [false, false, true]);
    assert!(engine.method() != Some(Kind::Multigrid) && view(&engine).contains("on this matrix"), "{}", view(&engine));
    assert!(sample.solve(&mut engine).1 <= 30);
}

#[test]
fn a_host_that_only_applies_it_gets_the_fallback_at_its_next_set_up() {
    let sample = pack(0.0);
    let mut engine = auto(&sample);
    (0..201).for_each(|_| _ = applied(&sample, &mut engine, &sample.rhs));
    engine.set_up(&sample, true).unwrap();
    assert_ne!(engine.method(), Some(Kind::Multigrid));
}
