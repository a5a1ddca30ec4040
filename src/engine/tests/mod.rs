mod boxes;
mod multigrid;

use crate::{
    Error, Kind, Options,
    engine::Engine,
    linalg::sparse::RowsBuilder,
    methods::plmm::Group,
    testing::{Sample, difference, grains, seeded},
};
use faer::{Mat, linalg::solvers::DenseSolveCore};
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

/// The paper's operators as dense matrices, equation by equation.
struct Paper {
    /// M_G⁻¹ without correction vectors, M_dp⁻¹, and the correction vectors of the right-hand side.
    coarse: Mat<f64>,
    smoother: Mat<f64>,
    corrections: Mat<f64>,
}

impl Paper {
    fn new(sample: &Sample, groups: &[Group], dual_width: usize) -> Self {
        let (a, size, is_pressure) = (sample.dense(), groups.len(), &sample.is_pressure);
        let unknowns = |test: &dyn Fn(usize) -> bool| (0..size).filter(|&at| test(at)).collect::<Vec<usize>>();
        let members = |group: Group| Some(unknowns(&|at| groups[at] == group)).filter(|found| !found.is_empty());
        let primaries: Vec<_> = (0..).map_while(|grid| members(Group::Primary(grid))).collect();
        let interfaces: Vec<_> = (0..).map_while(|interface| members(Group::Interface(interface))).collect();
        let schwarz = |matrix: &Mat<f64>, grids: &[Vec<usize>]| {
            let mut sum = Mat::<f64>::zeros(size, size);
            for grid in grids {
                let count = grid.len();
                let inverse = Mat::from_fn(count, count, |i, j| matrix[(grid[i], grid[j])]).partial_piv_lu().inverse();
                (0..count * count)
                    .for_each(|k| sum[(grid[k / count], grid[k % count])] += inverse[(k / count, k % count)]);
            }
            sum
        };

        // The closure sums each row's outside velocities onto its diagonal. Q gives each interface one pressure.
        let mut closed = a.clone();
        for row in (0..size).filter(|&row| !is_pressure[row]) {
            let outside = unknowns(&|at| !is_pressure[at] && groups[at] != groups[row]);
            closed[(row, row)] += outside.into_iter().map(|at| a[(row, at)]).sum::<f64>();
        }
        let local = schwarz(&closed, &primaries);
        let q = Mat::from_fn(size, interfaces.len(), |at, j| f64::from(is_pressure[at] && interfaces[j].contains(&at)));
        let prolongation = &q - &local * (&a * &q);
        let coarse_matrix = q.transpose() * &a * &prolongation;
        let coarse = &prolongation * coarse_matrix.partial_piv_lu().inverse() * q.transpose();

        // A dual grid is dilated cells with all their velocities, and overlapping corrections are averaged.
        let touching = |set: &[usize], wanted: bool| {
            unknowns(&|at| is_pressure[at] == wanted && set.iter().any(|&other| a[(at, other)] != 0.0))
        };
        let dual = |interface: &Vec<usize>| {
            let own: Vec<usize> = interface.iter().copied().filter(|&at| is_pressure[at]).collect();
            let cells = (0..dual_width).fold(own, |cells, _| touching(&touching(&cells, false), true));
            [touching(&cells, false), cells].concat()
        };
        let duals: Vec<Vec<usize>> = interfaces.iter().map(dual).collect();
        let overlaps: Vec<usize> = (0..size).map(|at| duals.iter().filter(|dual| dual.contains(&at)).count()).collect();
        let summed = schwarz(&a, &duals);
        let dual = Mat::from_fn(size, size, |i, j| summed[(i, j)] / overlaps[i].max(1) as f64);
        let smoother = &dual + schwarz(&a, &primaries) * (Mat::<f64>::identity(size, size) - &a * &dual);
        Self { coarse, smoother, corrections: local * column(&sample.rhs) }
    }
}

fn column(values: &[f64]) -> Mat<f64> {
    Mat::from_fn(values.len(), 1, |row, _| values[row])
}

fn assert_close(found: &[f64], expected: &Mat<f64>, kind: Kind) {
    let difference = difference(found, expected.col_as_slice(0));
    assert!(difference < 1e-5, "{kind} differs by {difference:e}");
}

#[test]
fn the_papers_types_follow_its_equations() {
    for (kind, wind, smoothing_stages) in [(Kind::AplmmS, 0.0, 1), (Kind::AplmmNs, 0.05, 2), (Kind::ApnmNs, 0.0, 1)] {
        let sample = posts([24, 14, 1], wind);
        let mut engine = sample.engine(Options { dual_width: 2, smoothing_stages, ..options(kind, 90) });
        let (paper, a) = (Paper::new(&sample, &engine.groups(&sample).unwrap(), 2), sample.dense());
        assert!(engine.groups(&sample).unwrap().contains(&Group::Interface(2)));
        let mut random = fastrand::Rng::with_seed(3);
        let residual: Vec<f64> = sample.rhs.iter().map(|_| random.f64() - 0.5).collect();
        let stage = |x: Mat<f64>, _| &x + &paper.smoother * (column(&residual) - &a * &x);
        let expected = (0..smoothing_stages).fold(&paper.coarse * column(&residual), stage);
        let mut x = vec![0.0; residual.len()];
        engine.apply(&sample, &residual, &mut x).unwrap();
        assert_close(&x, &expected, kind);

        let expected = &paper.corrections + &paper.coarse * (column(&sample.rhs) - &a * &paper.corrections);
        engine.coarse_solve(&sample, &sample.rhs, &mut x).unwrap();
        assert_close(&x, &expected, kind);
        engine.apply_coarse_level(&sample, &sample.rhs, &mut x).unwrap();
        assert_close(&x, &expected, kind);
    }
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
        let [one, three] = [1, 3].map(|threads| {
            let mut x = vec![0.0; sample.rhs.len()];
            sample.engine(Options { threads, ..options(kind, 800) }).apply(&sample, &sample.rhs, &mut x).unwrap();
            x
        });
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
        let mut engine = Engine::new(std::rc::Rc::new(crate::parallel::Serial), limited).unwrap();
        assert!(matches!(engine.set_up(&sample, false), Err(Error::Memory(_))));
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
        let mut matrix = RowsBuilder::default();
        for row in 0..clean.rhs.len() {
            matrix.push(clean.matrix.entries(row).map(|(at, value)| (at, factor(row, 0) * value * factor(at, 1))));
        }
        let rhs = clean.rhs.iter().enumerate().map(|(row, value)| value * factor(row, 0)).collect();
        let messy = Sample { matrix: matrix.finish(), rhs, ..posts([50, 27, 1], 0.0) };
        let [expected, found] = [&clean, &messy].map(|sample| {
            let mut x = vec![0.0; sample.rhs.len()];
            sample.engine(options(kind, 0)).apply(sample, &sample.rhs, &mut x).unwrap();
            x
        });
        let found: Vec<f64> = found.iter().enumerate().map(|(at, value)| value * factor(at, 1)).collect();
        prop_assert!(difference(&found, &expected) < 1e-4);
    }
}
