use super::{
    Settings, Solver, StokesSolver, System,
    coded::{Coder, PAGE, WIDTH},
    iterate,
};
use crate::{
    Kind, Options, Result,
    image::Pores,
    linalg::gmres::dot,
    mac::{Domain, Grid, Load, Side},
    parallel::{Serial, Workers},
};
use std::rc::Rc;

#[test]
fn coded_rows_come_back_exactly_however_many_values_they_hold() {
    let mut random = fastrand::Rng::with_seed(1);
    for (distinct, columns) in [(1, 3), (4, 40 * PAGE + 7), (100_000, 5 * PAGE)] {
        let mut entry = || (random.u32(..columns as u32), (f64::from(random.u32(..distinct)) + 0.1).sin());
        let rows: Vec<Vec<(u32, f64)>> =
            (0..3000).map(|row| (0..row % (WIDTH + 1)).map(|_| entry()).collect()).collect();
        let mut coder = Coder::new(0);
        rows.iter().for_each(|row| coder.push(row, |column| column));
        let coded = coder.finish();
        let (mut ends, mut places) = (vec![0; coded.len()], vec![0; coded.entry_count()]);
        let mut values = vec![0.0; places.len()];
        coded.decode(5, |column| column, &mut ends, (&mut places, &mut values));
        assert!(places.into_iter().zip(values).eq(rows.iter().flatten().copied()));
        let starts = [5].iter().chain(&ends);
        assert!(starts.zip(&ends).map(|(start, end)| (end - start) as usize).eq(rows.iter().map(Vec::len)));

        let (x, mut product): (Vec<f64>, _) = ((0..columns).map(|_| random.f64()).collect(), vec![1.0; rows.len()]);
        coded.multiply(|column| x[column], &mut product);
        let expected = rows.iter().map(|row| row.iter().fold(0.0, |sum, &(at, value)| sum + value * x[at as usize]));
        assert!(expected.zip(product).all(|(expected, found)| (found - expected).abs() < 1e-14));
    }
}

/// Unknowns that a matrix swaps in pairs. Its first residual is orthogonal to its image, which stops the plain method.
struct Swaps(usize);

impl System for Swaps {
    fn rows(&self) -> usize {
        self.0
    }

    fn write_rhs(&self, rhs: &mut [f64]) {
        rhs.iter_mut().step_by(2).for_each(|entry| *entry = 1.0);
    }

    fn multiply(&self, x: &[f64], product: &mut [f64]) -> Result<()> {
        product.iter_mut().enumerate().for_each(|(row, entry)| *entry = (1 + row / 2 % 4) as f64 * x[row ^ 1]);
        Ok(())
    }

    fn precondition(&mut self, residual: &[f64], x: &mut [f64]) -> Result<()> {
        x.copy_from_slice(residual);
        Ok(())
    }
}

#[test]
fn an_indefinite_system_takes_one_iteration_for_each_eigenvalue_with_a_long_or_a_short_history() {
    for most_vectors in [200, 6] {
        let (settings, workers) = (Settings { most_vectors, ..Settings::default() }, Workers::new(1).unwrap());
        let flow = iterate(&mut Swaps(20_000), &Serial, &workers, &settings, None, &mut |_, _| {}).unwrap();
        assert!(flow.converged && flow.iterations == 8, "{:?}", flow.history);
        assert!((flow.x[5] - 1.0 / 3.0).abs() < 1e-8 && flow.x[4].abs() < 1e-8);
    }
}

#[test]
fn a_solve_that_is_cut_short_is_not_converged() {
    let (settings, workers) = (Settings { max_iterations: 5, ..Settings::default() }, Workers::new(1).unwrap());
    for accuracy in [None, Some(1e-3)] {
        let flow = iterate(&mut Swaps(8), &Serial, &workers, &settings, accuracy, &mut |_, _| {}).unwrap();
        assert!(!flow.converged && flow.iterations == 5 && flow.residual > 0.1);
    }
}

fn spheres() -> Grid {
    let (shape, sides) = ([26, 22, 20], [[Side::Open; 2], [Side::Periodic; 2], [Side::Wall; 2]]);
    let is_pore = |at: [usize; 3]| at.iter().map(|&at| (at % 9) as f64 - 4.0).map(|d| d * d).sum::<f64>() > 11.0;
    let pores = Pores::from_fn(shape, is_pore, &Serial).unwrap();
    Grid::new(pores, Domain::new(shape, [1.0; 3], sides), &Serial, &Default::default()).unwrap()
}

/// The relative residual of `x`, from the grid's own rows.
fn true_residual(grid: &Grid, load: &Load, x: &[f64]) -> f64 {
    let mut residual = vec![0.0; grid.unknowns()];
    grid.write_rhs(load, &mut residual);
    let (scale, mut rows) = (dot(&residual, &residual), residual.iter_mut());
    grid.for_each_stokes_row_in(grid.pores.block(), |row| {
        *rows.next().unwrap() -= row.iter().map(|&(at, value)| value * x[at as usize]).sum::<f64>();
    });
    (dot(&residual, &residual) / scale).sqrt()
}

#[test]
fn a_solve_that_stops_on_its_accuracy_reports_its_true_residual() {
    let (grid, load) = (spheres(), Load::pressure_drop(0, 1.0));
    for accuracy in [1e-2, 1e-5, 1e-12] {
        let mut solver = Solver::new(&grid, Rc::new(Serial), Settings::default()).unwrap();
        let flow = solver.solve(&load, Some(accuracy), &mut |_, _| {}).unwrap();
        let expected = true_residual(&grid, &load, &flow.x);
        assert!(flow.converged && (flow.residual - expected).abs() < 1e-14, "{} for {expected}", flow.residual);
    }
}

#[test]
fn every_method_solves_the_grid_s_own_rows_alike_on_any_threads_and_in_the_least_memory() {
    let (grid, load) = (spheres(), Load::pressure_drop(0, 1.0));
    let solve = |kind, threads, most_vectors| {
        let preconditioner = Options { kind, threads, ..Options::default() };
        let settings = Settings { preconditioner, most_vectors, ..Settings::default() };
        Solver::new(&grid, Rc::new(Serial), settings).unwrap().solve(&load, None, &mut |_, _| {}).unwrap()
    };
    for kind in [Kind::Multigrid, Kind::Boxes, Kind::Pores] {
        let [full, threaded, short] = [solve(kind, 1, 200), solve(kind, 3, 200), solve(kind, 1, 4)];
        assert!(full.x == threaded.x, "{kind}");
        assert!(short.converged && 2 * short.iterations <= 3 * full.iterations, "{kind}: {:?}", short.history);
        assert!(true_residual(&grid, &load, &short.x) <= 1e-9, "{kind}");
    }
}
