//! The matrices of other codes.

use super::options;
use crate::{
    Kind,
    parallel::{Serial, Workers},
    saddle::{Fields, Grid, Hints, PRESSURE, Survey},
    testing::{Element, Sample, Scheme, Staggered, difference},
};

fn fields<'a>(sample: &Sample) -> Fields<'a> {
    Fields::new(&Serial, &Workers::new(1).unwrap(), &sample.matrix, Hints::default()).unwrap()
}

fn each_scheme() -> impl Iterator<Item = (Scheme, usize)> {
    Scheme::ALL.into_iter().flat_map(|scheme| [(scheme, 2), (scheme, 3)])
}

/// The iterations of `multigrid`, which must have coarse levels.
fn iterations(sample: &Sample) -> usize {
    let mut engine = sample.engine(options(Kind::Multigrid, 0));
    let view = &engine.summary().unwrap().description;
    assert!(view[..view.find(']').unwrap()].contains(','), "{view}");
    sample.solve(&mut engine).1
}

#[test]
fn each_scheme_is_recognised() {
    for (scheme, dimensions) in each_scheme() {
        let sample = scheme.sample(dimensions, 6000, 0.0, 1);
        let fields = fields(&sample);
        assert!(fields.roles.iter().zip(&sample.is_pressure).all(|(&role, &is)| role != PRESSURE || is), "{scheme:?}");
        let grid = match scheme {
            Scheme::FullStress => Grid::StaggeredStress,
            Scheme::Collocated | Scheme::Element(_) | Scheme::ElementStress(_) => Grid::Other,
            _ => Grid::Staggered,
        };
        let survey = Survey::new(&sample.matrix, &fields).unwrap();
        assert_eq!((scheme, survey.grid, survey.dimensions), (scheme, grid, dimensions));
    }
}

#[test]
fn multigrid_solves_each_scheme_with_and_without_inertia() {
    for (scheme, dimensions) in each_scheme() {
        let counts = [0.0, 5.0].map(|reynolds| iterations(&scheme.sample(dimensions, 8000, reynolds, 2)));
        let is_staggered = !matches!(scheme, Scheme::Collocated | Scheme::Element(_) | Scheme::ElementStress(_));
        let most = if is_staggered && scheme != Scheme::FullStress { [22, 52] } else { [50, 90] };
        assert!(counts[0] <= most[0] && counts[1] <= most[1], "{scheme:?} in {dimensions}D: {counts:?}");
    }
}

#[test]
fn components_share_their_levels_only_where_every_row_of_their_blocks_is_equal() {
    let shares = |sample: &Sample| {
        sample.engine(options(Kind::Multigrid, 0)).summary().unwrap().description.contains("for each of")
    };
    for (scheme, dimensions) in each_scheme() {
        let sample = scheme.sample(dimensions, 8000, 0.0, 4);
        let has_equal_blocks = matches!(scheme, Scheme::Collocated | Scheme::Element(_));
        assert_eq!(shares(&sample), has_equal_blocks, "{scheme:?} in {dimensions}D");
        if has_equal_blocks {
            let velocities: Vec<u32> = (0..).zip(&sample.is_pressure).filter(|row| !row.1).map(|row| row.0).collect();
            let odd = velocities[velocities.len() / 3] as usize;
            let uneven = sample.changed(|row, at, value| if [row, at] == [odd; 2] { 1.001 * value } else { value });
            let [shared, apart] = [&sample, &uneven].map(iterations);
            assert!(!shares(&uneven) && shared <= apart + 2, "{scheme:?} in {dimensions}D: {shared} and {apart}");

            let by_axis = (0..dimensions).flat_map(|axis| velocities[axis..].iter().step_by(dimensions).copied());
            let pressures = (0..).zip(&sample.is_pressure).filter(|row| *row.1).map(|row| row.0);
            let order: Vec<u32> = by_axis.chain(pressures).collect();
            assert!(shares(&Sample { inertia: sample.matrix.clone(), ..sample }.reordered(&order)), "{scheme:?}");
        }
    }
}

#[test]
fn a_viscous_fluid_that_floats_on_a_thin_one_costs_few_iterations() {
    // In each duct, 9 cells wide, a viscous core has a film of two cells round it, or a viscous drop does. With the
    // mobilities taken as they are, SIMPLER needs 115 and 66 iterations.
    let is_pore = |[_, y, z]: [i32; 3]| y % 10 < 9 && z % 10 < 9;
    let is_core = |[_, y, z]: [i32; 3]| (2..7).contains(&(y % 10)) && (2..7).contains(&(z % 10));
    let is_drop = |at @ [x, y, z]: [i32; 3]| is_core(at) && (8..16).contains(&x) && y.max(z) < 10;
    let cases: [(&dyn Fn([i32; 3]) -> bool, _, _); 2] = [(&is_core, "triangular", 55), (&is_drop, "SIMPLER", 20)];
    for (is_viscous, step, most) in cases {
        let viscosity = &|at| if is_viscous(at) { 1e3 } else { 1.0 };
        let sample = Staggered { viscosity, ..Staggered::new([48, 19, 19], &is_pore, 0.0) }.sample();
        let mut engine = sample.engine(options(Kind::Multigrid, 0));
        let has_step = engine.summary().unwrap().description.contains(step);
        let iterations = sample.solve(&mut engine).1;
        assert!(has_step && iterations <= most, "{step}: {has_step}, {iterations} iterations");
    }
}

#[test]
fn multigrid_agrees_with_a_direct_solve() {
    for scheme in [Scheme::Collocated, Scheme::ElementStress(Element::TaylorHood)] {
        let sample = scheme.sample(2, 900, 1.0, 3);
        assert!(difference(&sample.solve(&mut sample.engine(options(Kind::Multigrid, 0))).0, &sample.direct()) < 1e-6);
    }
}

#[test]
fn pressures_that_outnumber_the_velocities_are_found_and_scaled_by_their_own_diagonal() {
    let narrow = |[x, y, z]: [i32; 3]| (y % 4 < 3 && z % 4 < 3) || x % 3 == 1;
    let sample = crate::testing::elements(Element::P1P1, [12, 7, 11], narrow, 0.0, false);
    assert!(2 * sample.is_pressure.iter().filter(|&&is| is).count() > sample.rhs.len());
    let Fields { roles, scales, .. } = fields(&sample);
    for row in (0..roles.len()).filter(|&row| sample.is_pressure[row]) {
        let scaled = sample.matrix.entry(row, row as u32) * scales[row][0] * scales[row][1];
        assert!(roles[row] == PRESSURE && (-1.0 - 1e-12..-0.1).contains(&scaled), "{scaled}");
    }
}
