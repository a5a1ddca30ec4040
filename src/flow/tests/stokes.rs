use super::*;
use crate::{
    flow::{Settings, Stokes, stokes::Solution},
    mac::Load,
    petsc::objects::with_petsc,
};
use std::{collections::BTreeMap, f64::consts::PI, sync::mpsc};

fn solve(grid: &Grid, load: &Load) -> Result<Solution> {
    let solution = Stokes::new(grid, &Settings::default())?.solve(load, &mut |_, _| {})?;
    assert!(solution.converged && solution.residual <= 1e-9, "residual {}", solution.residual);
    Ok(solution)
}

fn permeability(grid: &Grid, load: &Load) -> Result<[f64; 3]> {
    solve(grid, load)?.x.read(|x| grid.permeability(load, x))?
}

/// The scheme's exact answer between two walls: h²/12, and a sixth of a cell squared from the half-cell closure.
fn channel(height: f64, spacing: f64) -> f64 {
    height * height / 12.0 + spacing * spacing / 6.0
}

#[test]
fn a_channel_is_exact_however_it_is_driven_or_turned() {
    with_petsc(DIRECT, || {
        let cases = [
            ([9, 32, 1], [OPEN, WALLS, WALLS], Load::pressure_drop(0, 3.0), 0),
            ([32, 1, 1], [WALLS, OPEN, WALLS], Load::pressure_drop(1, 1.0), 1),
            ([1, 32, 1], [PERIODIC, WALLS, WALLS], Load::body_force(0, 2.0), 0),
            ([2, 32, 3], [SLIP, WALLS, OPEN], Load::pressure_drop(2, 1.0), 2),
            ([3, 2, 32], [PERIODIC, PERIODIC, WALLS], Load::body_force(1, 1.0), 1),
        ];
        for (shape, sides, load, axis) in cases {
            assert_near(permeability(&open_box(shape, sides)?, &load)?[axis], channel(32.0, 1.0), 1e-9);
        }
        let flattened = grid_on(Domain::new([5, 16, 1], [3.0, 0.5, 7.0], [OPEN, WALLS, WALLS]), |_| true)?;
        assert_near(permeability(&flattened, &Load::pressure_drop(0, 1.0))?[0], channel(8.0, 0.5), 1e-9);
        Ok(())
    });
}

#[test]
fn a_square_duct_converges_at_second_order() {
    with_petsc(DIRECT, || {
        let series: f64 = (1..200).step_by(2).map(|n| (n as f64 * PI / 2.0).tanh() / (n as f64).powi(5)).sum();
        let exact = (1.0 - 192.0 / PI.powi(5) * series) / 12.0;
        let error = |n: usize| {
            let duct = open_box([2, n, n], [OPEN, WALLS, WALLS])?;
            Ok(permeability(&duct, &Load::pressure_drop(0, 1.0))?[0] / (n * n) as f64 - exact)
        };
        assert_second_order(&[error(8)?, error(16)?, error(32)?]);
        Ok(())
    });
}

#[test]
fn a_moving_wall_gives_the_linear_profile_and_its_vorticity() {
    with_petsc(DIRECT, || {
        let grid = open_box([4, 8, 1], [PERIODIC, WALLS, WALLS])?;
        let load = Load::wall_velocity(|[_, y, _]| [if y > 0.0 { 4.0 } else { 0.0 }, 0.0, 0.0]);
        let field = grid.field(&load, &solve(&grid, &load)?.x)?;
        for y in 0..8 {
            let cell = field.cell([3, y, 0]).unwrap();
            assert_near(cell.velocity[0], (y as f64 + 0.5) / 2.0, 1e-9);
            assert_near(field.vorticity([3, y, 0]).unwrap()[2], -0.5, 1e-9);
        }
        Ok(())
    });
}

#[test]
fn an_inlet_delivers_its_flow_to_the_outflow() {
    with_petsc(DIRECT, || {
        let grid = open_box([40, 8, 1], [[Side::Wall, Side::Open], WALLS, WALLS])?;
        let load = Load::inlet(0, 2.0);
        let field = grid.field(&load, &solve(&grid, &load)?.x)?;
        let cell = |x, y| field.cell([x, y, 0]).unwrap();
        assert_near((0..8).map(|y| cell(39, y).velocity[0]).sum(), 16.0, 1e-9);
        assert_near(cell(30, 4).pressure, 9.5 * 2.0 / channel(8.0, 1.0), 1e-6);
        Ok(())
    });
}

#[test]
fn the_preconditioned_solve_agrees_with_a_direct_one() {
    for (shape, pitch) in [([72, 48, 1], 24), ([24, 12, 12], 12)] {
        let (sender, answers) = mpsc::channel();
        for words in [DIRECT, "-pc_plmm_threads 1"] {
            let sender = sender.clone();
            with_petsc(words, move || {
                let x = solve(&grains(shape, pitch)?, &Load::pressure_drop(0, 1.0))?.x;
                x.read(|x| sender.send(x.to_vec()).unwrap())
            });
        }
        let (direct, iterated) = (answers.recv().unwrap(), answers.recv().unwrap());
        assert!(direct.iter().zip(iterated).all(|(direct, iterated)| (direct - iterated).abs() < 1e-7));
    }
}

#[test]
fn the_matrix_is_symmetric_and_stores_no_zero_on_any_grid() {
    with_petsc("", || {
        let mut random = fastrand::Rng::with_seed(1);
        for case in 0..200 {
            let grid = random_grid(&mut random, 2 + case % 2)?;
            let matrix = grid.stokes_matrix()?;
            let entries = (0..grid.unknowns()).flat_map(|i| matrix.row(i).map(move |(j, value)| ((i, j), value)));
            let entries: BTreeMap<_, _> = entries.collect();
            for (&(i, j), &value) in &entries {
                assert_ne!(value, 0.0);
                assert_near(entries[&(j, i)], value, 1e-12);
            }
        }
        Ok(())
    });
}

#[test]
fn a_capped_solve_is_not_called_converged() {
    with_petsc("-pc_type none -ksp_max_it 7", || {
        let grid = grains([24, 16, 1], 8)?;
        let solution = Stokes::new(&grid, &Settings::default())?.solve(&Load::pressure_drop(0, 1.0), &mut |_, _| {})?;
        assert!(!solution.converged);
        assert_eq!((solution.iterations, solution.history.len()), (7, 8));
        assert_near(solution.history[7], solution.residual, 1e-6);
        Ok(())
    });
}
