//! Multigrid on boxes, and when `auto` takes it.

use super::{assert_linear_on_any_threads, options, pack, posts};
use crate::{
    Error, Kind,
    engine::Engine,
    testing::{Sample, difference, grains, seeded},
};
use proptest::prelude::*;

fn uses_boxes(engine: &Engine) -> bool {
    engine.method() == Some(Kind::Boxes)
}

/// The iterations of `auto`, which must have taken boxes.
fn iterations(sample: &Sample) -> usize {
    let mut engine = sample.engine(options(Kind::Auto, 0));
    assert!(uses_boxes(&engine));
    sample.solve(&mut engine).1
}

#[test]
fn the_sweeps_follow_the_wind_whichever_way_the_rows_run() {
    let sample = pack(4.0);
    let reversed = sample.reordered(&(0..sample.rhs.len() as u32).rev().collect::<Vec<_>>());
    let [with, against] = [&sample, &reversed].map(iterations);
    assert!(with <= 20 && against <= with + 2, "{with} {against}");
}

#[test]
fn central_differences_converge_at_a_cell_peclet_number_of_eight() {
    let calm = pack(0.0);
    let step =
        |row: usize, column: usize| (0..3).map(|axis| calm.places[column][axis] - calm.places[row][axis]).sum::<i32>();
    let is_shear =
        |row: usize, column: usize, value: f64| value < 0.0 && !calm.is_pressure[row] && !calm.is_pressure[column];
    let central = calm.changed(|row, column, value| {
        value + if is_shear(row, column, value) { 4.0 * f64::from(step(row, column)) } else { 0.0 }
    });
    let count = iterations(&central);
    assert!(count <= 25, "{count}");
}

#[test]
fn outlet_faces_that_copy_their_neighbours_are_solved() {
    let sample = pack(1.0);
    let is_copy = |row: usize| sample.places[row][0] == 30 && sample.places[row][1] > 12;
    let is_behind = |row: usize, column: usize| sample.places[column][0] + 1 == sample.places[row][0];
    let copied = sample.changed(|row, column, value| match is_copy(row) {
        true if row == column => 1.0,
        true => -f64::from(is_behind(row, column) && !sample.is_pressure[column] && value < 0.0),
        false => value,
    });
    let [expected, found] = [Kind::Pores, Kind::Boxes].map(|kind| copied.solve(&mut copied.engine(options(kind, 0))).0);
    assert!(difference(&found, &expected) < 1e-6);
}

#[test]
fn a_matrix_that_is_not_staggered_is_refused_by_name() {
    let sample = posts([12, 9, 1], 0.0);
    let (cell, face) = (sample.is_pressure.iter().position(|&is| is).unwrap(), sample.rhs.len() / 2);
    let face = (face..).find(|&row| !sample.is_pressure[row] && sample.places[row][0] % 12 != 0).unwrap();
    let crowded_row = |row| sample.matrix.entries(row).chain((row == cell).then_some((face, 1.0)));
    let matrix = (0..sample.rhs.len()).map(crowded_row).collect();
    let outcome = Sample { matrix, ..sample }.try_engine(options(Kind::Boxes, 0));
    assert!(matches!(outcome, Err(Error::Input(text)) if text.contains("needs a staggered grid")));
}

#[test]
fn a_sample_of_one_sealed_box_is_solved() {
    let sample = Sample::new([2; 3], |_| true, 0.0, true);
    assert!(sample.solve(&mut sample.engine(options(Kind::Boxes, 0))).1 <= 4);
}

#[test]
fn it_is_linear_and_threads_change_no_bit() {
    let shape = [40, 40, 48];
    let sample = Sample::new(shape, grains(shape, 120, 4, 2), 2.0, true);
    assert_linear_on_any_threads(&sample, uses_boxes);
}

proptest! {
    #![proptest_config(seeded(16))]

    #[test]
    fn random_geometry_converges_with_sealed_pores_and_closed_boxes(seed: u64, count in 10..260usize, is_closed: bool, wind in 0.0..6.0) {
        let shape = [24, 22, 20];
        let sample = Sample::new(shape, grains(shape, count, 3, seed), wind, is_closed);
        let (_, iterations) = sample.solve(&mut sample.engine(options(Kind::Boxes, 0)));
        prop_assert!(iterations <= 25, "{}", iterations);
    }
}
