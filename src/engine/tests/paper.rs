//! The paper's equations, transcribed with dense matrices, against what its types compute.

use super::{applied, options, posts};
use crate::{
    Kind, Options,
    methods::plmm::Group,
    testing::{Sample, difference},
};
use faer::{Mat, linalg::solvers::DenseSolveCore};

/// The paper's operators as dense matrices, equation by equation.
struct Paper {
    /// M_G⁻¹ without correction vectors, M_dp⁻¹, and the correction vectors of the right-hand side.
    coarse: Mat<f64>,
    smoother: Mat<f64>,
    corrections: Mat<f64>,
}

impl Paper {
    fn new(sample: &Sample, groups: &[Group], options: &Options) -> Self {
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

        // The cells within `width` steps of some unknowns' cells, and all their velocities.
        let touching = |set: &[usize], wanted: bool| {
            unknowns(&|at| is_pressure[at] == wanted && set.iter().any(|&other| a[(at, other)] != 0.0))
        };
        let dilated = |set: &[usize], width: usize| {
            let own: Vec<usize> = set.iter().copied().filter(|&at| is_pressure[at]).collect();
            let cells = (0..width).fold(own, |cells, _| touching(&touching(&cells, false), true));
            [touching(&cells, false), cells]
        };

        // Eq. 22: the geometric types build their coarse level with no inertia near the interfaces.
        let [near, _] = dilated(&interfaces.concat(), options.inertia_free_depth);
        let near: Vec<u32> = near.into_iter().map(|row| row as u32).collect();
        let source = if options.kind.is_geometric() { sample.without_inertia(&near).dense() } else { a.clone() };

        // Eqs. 7 and 11: the closure sums each row's outside velocities onto its diagonal.
        let mut closed = source.clone();
        for row in (0..size).filter(|&row| !is_pressure[row]) {
            let outside = unknowns(&|at| !is_pressure[at] && groups[at] != groups[row]);
            closed[(row, row)] += outside.into_iter().map(|at| source[(row, at)]).sum::<f64>();
        }
        let local = schwarz(&closed, &primaries);
        // Eq. 13a gives each interface one pressure, Eq. 16b has its shape vectors, and Eq. 18 puts them together.
        let q = Mat::from_fn(size, interfaces.len(), |at, j| f64::from(is_pressure[at] && interfaces[j].contains(&at)));
        let prolongation = &q - &local * (&source * &q);
        let coarse_matrix = q.transpose() * &source * &prolongation;
        let coarse = &prolongation * coarse_matrix.partial_piv_lu().inverse() * q.transpose();

        // Eqs. 20 and 21, with overlapping dual corrections averaged.
        let duals: Vec<_> =
            interfaces.iter().map(|interface| dilated(interface, options.dual_width).concat()).collect();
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
    let algebraic = [(Kind::AplmmS, 0.0, 1), (Kind::AplmmNs, 0.05, 2), (Kind::ApnmNs, 0.0, 1)];
    for (kind, wind, smoothing_stages) in algebraic.into_iter().chain([(Kind::Gplmm, 0.3, 1), (Kind::Gpnm, 0.3, 2)]) {
        let sample = posts([24, 14, 1], wind);
        let options = Options { dual_width: 2, inertia_free_depth: 1, smoothing_stages, ..options(kind, 90) };
        let mut engine = sample.engine(options.clone());
        let groups = engine.groups(&sample).unwrap();
        let (paper, a) = (Paper::new(&sample, &groups, &options), sample.dense());
        assert!(groups.contains(&Group::Interface(2)));
        if kind.is_geometric() {
            let algebraic = Paper::new(&sample, &groups, &Options { kind: Kind::AplmmNs, ..options });
            assert!((&algebraic.coarse - &paper.coarse).norm_max() > 0.01 * paper.coarse.norm_max());
        }

        // Eq. 5.
        let mut random = fastrand::Rng::with_seed(3);
        let residual: Vec<f64> = sample.rhs.iter().map(|_| random.f64() - 0.5).collect();
        let stage = |x: Mat<f64>, _| &x + &paper.smoother * (column(&residual) - &a * &x);
        let expected = (0..smoothing_stages).fold(&paper.coarse * column(&residual), stage);
        let mut x = applied(&sample, &mut engine, &residual);
        assert_close(&x, &expected, kind);

        // Eq. 23.
        let expected = &paper.corrections + &paper.coarse * (column(&sample.rhs) - &a * &paper.corrections);
        engine.coarse_solve(&sample, &sample.rhs, &mut x).unwrap();
        assert_close(&x, &expected, kind);
        engine.apply_coarse_level(&sample, &sample.rhs, &mut x).unwrap();
        assert_close(&x, &expected, kind);
    }
}
