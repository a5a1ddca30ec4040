//! `pores` and the paper's aPLMM on the discretisations of other codes.

use super::{applied, options};
use crate::{
    Kind,
    methods::plmm::{Group, MAY_CONDENSE},
    testing::{Element, Sample, Scheme, difference},
};
use std::collections::BTreeMap;

/// Limits the grids so that even a sample with no throats has several.
fn third(sample: &Sample) -> usize {
    sample.is_pressure.iter().filter(|&&is_pressure| is_pressure).count() / 3
}

fn iterations(sample: &Sample, kind: Kind, max_grid_cells: usize) -> usize {
    let mut engine = sample.engine(options(kind, max_grid_cells));
    assert!(engine.groups(sample).unwrap().contains(&Group::Interface(0)));
    sample.solve(&mut engine).1
}

#[test]
fn every_scheme_converges_on_several_grids() {
    for (scheme, seed) in Scheme::ALL.into_iter().zip(1..) {
        for (dimensions, reynolds) in [(2, 0.0), (2, 10.0), (3, 0.0), (3, 10.0)] {
            let sample = scheme.sample(dimensions, 6000, reynolds, seed);
            let [pores, paper] = [Kind::Pores, Kind::AplmmNs].map(|kind| iterations(&sample, kind, third(&sample)));
            assert!(pores <= 25 && paper <= 40, "{scheme:?} in {dimensions}D at Re {reynolds}: {pores} and {paper}");
        }
    }
}

#[test]
fn eight_times_the_unknowns_take_about_half_as_many_iterations_again() {
    let elements = [Element::TaylorHood, Element::CrouzeixRaviart].map(Scheme::Element);
    for scheme in [Scheme::Open, Scheme::Penalised, Scheme::Collocated].into_iter().chain(elements) {
        let samples = [8000, 64_000].map(|unknowns| scheme.sample(2, unknowns, 0.0, 3));
        for kind in [Kind::Pores, Kind::AplmmNs] {
            let [[coarse, fine], with_cycles] = [false, true].map(|has_cycles| {
                MAY_CONDENSE.set(has_cycles);
                samples.each_ref().map(|sample| iterations(sample, kind, third(sample)))
            });
            assert!(fine <= (3 * coarse).div_ceil(2), "{scheme:?}, {kind}: {coarse} and {fine}");
            // Cycles on the trace make an iteration dearer, so they must save many.
            let pays = |with: usize, without: usize| with == without || 3 * with <= 2 * without;
            assert!(pays(with_cycles[0], coarse) && pays(with_cycles[1], fine), "{scheme:?}: {with_cycles:?}");
        }
    }
}

#[test]
fn a_penalised_solid_leaves_the_methods_linear() {
    for (dimensions, kind) in [(2, Kind::Pores), (3, Kind::Pores), (2, Kind::AplmmNs), (3, Kind::AplmmNs)] {
        let sample = Scheme::Penalised.sample(dimensions, 8000, 0.0, 2);
        let mut engine = sample.engine(options(kind, third(&sample)));
        let mut random = fastrand::Rng::with_seed(4);
        let [a, b] = [0; 2].map(|_| sample.rhs.iter().map(|_| random.f64() - 0.5).collect::<Vec<f64>>());
        let sum = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a + 3.0 * b).collect::<Vec<f64>>();
        let [first, second, both] = [&a, &b, &sum(&a, &b)].map(|residual| applied(&sample, &mut engine, residual));
        let error = difference(&both, &sum(&first, &second));
        assert!(error < 1e-13, "{kind} in {dimensions}D: {error:e}");
    }
}

#[test]
fn round_off_with_no_mirror_image_finds_room_in_the_factors() {
    let clean = Sample::new([40, 30, 1], |_| true, 0.0, false);
    let (mut random, size) = (fastrand::Rng::with_seed(1), clean.rhs.len());
    let noisy_row = |row: usize| {
        let mut entries: BTreeMap<usize, f64> = clean.matrix.entries(row).collect();
        let stray = random.usize(row.saturating_sub(9)..size.min(row + 9));
        if clean.is_pressure[row] && !clean.is_pressure[stray] {
            entries.entry(stray).or_insert(1e-11);
        }
        entries
    };
    let noisy = Sample { matrix: (0..size).map(noisy_row).collect(), ..clean.clone() };
    let [expected, found] = [&clean, &noisy].map(|sample| sample.solve(&mut sample.engine(options(Kind::Pores, 0))).0);
    assert!(difference(&found, &expected) < 1e-7);
}
