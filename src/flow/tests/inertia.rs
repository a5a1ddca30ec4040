use super::*;
use crate::{
    flow::{
        Clock, Curve, LinearSystem, Settings, Steady, Stepping, Transient,
        balance::Balance,
        equations::{Equations, Linearisation, Upwind},
        spectrum,
    },
    mac::{Field, Load},
    petsc::objects::{Vector, with_petsc},
};
use std::{env, f64::consts::PI, fs, path::Path};

fn random_vector(grid: &Grid, random: &mut fastrand::Rng) -> Result<Vector> {
    grid.vector(|x| x.fill_with(|| 4.0 * random.f64() - 2.0))
}

fn distance(a: &Vector, b: &Vector) -> Result<f64> {
    let mut difference = a.scaled(-1.0)?;
    difference.add(1.0, b)?;
    difference.norm()
}

fn steady<'a>(grid: &'a Grid, load: &Load) -> Result<Field<'a>> {
    let mut solver = Steady::new(grid, load, &Settings::default())?;
    let outcome = solver.reach(1.0, &mut |_| {})?;
    assert!(outcome.converged && outcome.residual <= 1e-9, "{outcome:?}");
    grid.field(load, solver.solution().unwrap())
}

/// Calls `check` on equations with every kind of side and load, and on a random state, direction and set of rows.
fn for_random_equations(mut check: impl FnMut(&Equations, &Vector, &Vector, &[bool]) -> Result<()>) -> Result<()> {
    let mut random = fastrand::Rng::with_seed(2);
    for case in 0..120 {
        let grid = random_grid(&mut random, 2 + case % 2)?;
        let load = Load { force: [1.0, -2.0, 0.5], ..Load::wall_velocity(|[x, y, z]| [1.0 + y, z - x, 0.3 * x - 1.0]) };
        let load = Load { is_total_pressure: case % 3 == 0, ..load };
        let (x, direction) = (random_vector(&grid, &mut random)?, random_vector(&grid, &mut random)?);
        let inertia_free: Vec<_> = (0..grid.unknowns()).map(|_| case % 4 < 2 && random.bool()).collect();
        check(&Equations::new(&grid, &load, Upwind::ThreePoint)?, &x, &direction, &inertia_free)?;
    }
    Ok(())
}

#[test]
fn the_jacobian_matches_finite_differences_in_2d_and_3d() {
    with_petsc("", || {
        for_random_equations(|equations, x, direction, inertia_free| {
            let (drive, shift, step) = (0.7, 3.0, 1e-6);
            let residual = |step: f64| {
                let (mut moved, mut residual) = (x.scaled(1.0)?, x.zeros_like()?);
                moved.add(step, direction)?;
                equations.residual(&moved, drive, inertia_free, &mut residual)?;
                equations.add_acceleration(&moved.scaled(shift)?, &mut residual)?;
                residual.scaled(0.5 / step)
            };
            let mut difference = residual(step)?;
            difference.add(1.0, &residual(-step)?)?;

            let (state, mut product) = (equations.state(x, drive)?, x.zeros_like()?);
            let about = Linearisation { inertia_free, ..Linearisation::exact(&state, shift) };
            equations.linearise(about, equations.jacobian.raw())?;
            equations.jacobian.multiply(direction, &mut product)?;
            assert!(distance(&product, &difference)? <= 1e-7 * product.norm()?);

            equations.derivative(&state, inertia_free, direction, &mut product)?;
            equations.add_acceleration(&direction.scaled(shift)?, &mut product)?;
            assert!(distance(&product, &difference)? <= 1e-7 * product.norm()?);
            Ok(())
        })
    });
}

#[test]
fn a_balanced_jacobian_is_the_same_system_and_is_kept_only_while_it_is_near() {
    with_petsc("", || {
        for_random_equations(|equations, x, direction, _| {
            if equations.masses().iter().all(|&mass| mass == 0.0) {
                return Ok(());
            }
            let (mut balance, state) = (Balance::new(equations)?, equations.state(x, 0.7)?);
            let times = |vector: &Vector, factors: &Vector| {
                let mut result = vector.scaled(1.0)?;
                factors
                    .read(|factors| result.write(|rows| rows.iter_mut().zip(factors).for_each(|(a, b)| *a *= b)))??;
                Result::Ok(result)
            };
            balance.leeway = 0.04;
            // The first matrix is new, the second is kept, and the third is too far from that.
            for (shift, errors) in [(30.0, 0.0..1e-12), (30.3, 1e-6..0.04), (300.0, 0.0..1e-12)] {
                balance.linearise(equations, state.clone(), shift)?;
                let ([rows, columns], mut balanced, mut exact) = (&balance.scaling, x.zeros_like()?, x.zeros_like()?);
                equations.jacobian.multiply(direction, &mut balanced)?;
                let direction = times(direction, columns)?;
                equations.derivative(&state, &[], &direction, &mut exact)?;
                equations.add_acceleration(&direction.scaled(shift)?, &mut exact)?;
                let error = distance(&balanced, &times(&exact, rows)?)? / balanced.norm()?;
                assert!(errors.contains(&error), "{error} at a shift of {shift}");
            }
            Ok(())
        })
    });
}

#[test]
fn the_modified_jacobian_is_the_modified_residual_and_is_stokes_in_the_free_rows() {
    with_petsc("", || {
        for_random_equations(|equations, wind, x, inertia_free| {
            let (state, mut product, mut residual) = (equations.state(wind, 0.7)?, x.zeros_like()?, x.zeros_like()?);
            let about = Linearisation { is_wind: true, inertia_free, ..Linearisation::exact(&state, 0.0) };
            equations.linearise(about, equations.jacobian.raw())?;
            equations.jacobian.multiply(x, &mut product)?;
            equations.stokes.multiply(x, &mut residual)?;
            equations.add_inertia(&state, &equations.state(x, 0.0)?, inertia_free, &mut residual)?;
            assert!(distance(&product, &residual)? <= 1e-12 * product.norm()?);
            for row in (0..inertia_free.len()).filter(|&row| inertia_free[row]) {
                assert!(equations.jacobian.row(row).filter(|entry| entry.1 != 0.0).eq(equations.stokes.row(row)));
            }
            Ok(())
        })
    });
}

#[test]
fn kovasznay_flow_converges_at_second_order_on_even_and_stretched_grids() {
    const REYNOLDS: f64 = 40.0;
    fn exact([x, y, _]: [f64; 3]) -> [f64; 3] {
        let rate = REYNOLDS / 2.0 - (REYNOLDS * REYNOLDS / 4.0 + 4.0 * PI * PI).sqrt();
        let (decay, phase) = ((rate * (x - 0.5)).exp(), 2.0 * PI * y);
        [1.0 - decay * phase.cos(), rate / (2.0 * PI) * decay * phase.sin(), 0.0].map(|u| REYNOLDS * u)
    }
    with_petsc(DIRECT, || {
        for stretch in [0.0, 0.3] {
            let error = |n: usize| {
                let wave = |k: usize| (2.0 * PI * (k as f64 + 0.5) / n as f64).cos();
                let widths = (0..n).map(|k| (1.0 + stretch * wave(k)) / n as f64).collect();
                let domain = Domain::stretched([widths, vec![1.0 / n as f64; n], vec![1.0]], [WALLS; 3]);
                let grid = grid_on(domain, |_| true)?;
                let field = steady(&grid, &Load::wall_velocity(exact))?;
                let squares = (0..n * n).map(|k| [k % n, k / n, 0]).map(|at| {
                    let (found, exact) = (field.cell(at).unwrap().velocity, exact(grid.domain.centre(at)));
                    (found[0] - exact[0]).powi(2) + (found[1] - exact[1]).powi(2)
                });
                Ok(squares.sum::<f64>().sqrt() / n as f64 / REYNOLDS)
            };
            let errors = [error(16)?, error(32)?, error(64)?];
            println!("Kovasznay, stretch {stretch}: {errors:?}");
            assert_second_order(&errors);
        }
        Ok(())
    });
}

/// Points (position, velocity) on the vertical and the horizontal centre line, from Ghia, Ghia and Shin (1982).
fn cavity_centre_lines() -> [Vec<(f64, f64)>; 2] {
    let Some(folder) = env::var_os("PLMM_DATA") else {
        eprintln!("PLMM_DATA is not set: skipping the whole centre lines, and checking their extremes");
        return [vec![(0.4531, -0.2109)], vec![(0.2344, 0.17527), (0.8047, -0.24533)]];
    };
    let text = fs::read_to_string(Path::new(&folder).join("ghia-cavity.dat")).unwrap();
    let rows = text.lines().filter(|line| !line.starts_with('#') && !line.trim().is_empty());
    let rows: Vec<Vec<f64>> = rows.map(|line| line.split_whitespace().map(|n| n.parse().unwrap()).collect()).collect();
    [0, 6].map(|column| rows[1..rows.len() - 1].iter().map(|row| (row[column], row[column + 1])).collect())
}

#[test]
fn the_lid_driven_cavity_matches_ghia_at_re_100() {
    with_petsc(DIRECT, || {
        const N: usize = 45;
        let (grid, lid) = (open_box([N, N, 1], [WALLS; 3])?, 100.0 / N as f64);
        let load = Load::wall_velocity(move |[_, y, _]| [if y == N as f64 { lid } else { 0.0 }, 0.0, 0.0]);
        let field = steady(&grid, &load)?;
        let mut worst = 0.0f64;
        for (axis, points) in cavity_centre_lines().into_iter().enumerate() {
            let at =
                |k: usize| field.cell(if axis == 0 { [N / 2, k, 0] } else { [k, N / 2, 0] }).unwrap().velocity[axis];
            for (position, published) in points {
                let place = position * N as f64 - 0.5;
                let found = at(place as usize) * (1.0 - place.fract()) + at(place as usize + 1) * place.fract();
                worst = worst.max((found / lid - published).abs());
            }
        }
        println!("cavity: {worst}");
        assert!(worst < 0.02, "{worst} of the lid speed");
        Ok(())
    });
}

/// The error after a shear wave has been carried and damped for a while, and the steps that took.
/// The wave is an eigenvector of the discrete equations, so their solution is known and only time steps add error.
fn shear_wave_error(stepping: Stepping) -> Result<(f64, usize)> {
    const N: usize = 16;
    let (wind, end, k) = (2.0, 4.0, 2.0 * PI / N as f64);
    let damping = 2.0 - 2.0 * k.cos() + wind * (1.5 - 2.0 * k.cos() + 0.5 * (2.0 * k).cos());
    let frequency = wind * (2.0 * k.sin() - 0.5 * (2.0 * k).sin());
    let grid = open_box([N, 4, 1], [PERIODIC; 3])?;
    let wave = |time: f64| {
        let across = |cell: usize| (-damping * time).exp() * (k * (cell % N) as f64 - frequency * time).sin();
        grid.vector(|x| x.chunks_mut(3).enumerate().for_each(|(cell, x)| x.copy_from_slice(&[wind, across(cell), 0.0])))
    };
    let mut run =
        Transient::new(&grid, &Load::default(), &Settings::default(), stepping, wave(0.0)?, Clock::default())?;
    let mut steps = 0;
    while run.clock().time < end {
        run.advance(0.0, end)?;
        steps += 1;
    }
    assert_eq!(run.clock().time, end);
    let mut error = wave(end)?;
    error.add(-1.0, run.solution())?;
    Ok((error.read(|error| error.chunks(3).map(|cell| cell[0].hypot(cell[1])).fold(0.0, f64::max))?, steps))
}

#[test]
fn time_steps_converge_at_second_order() {
    with_petsc(DIRECT, || {
        let error = |size| shear_wave_error(Stepping::Fixed(size)).map(|(error, _)| error);
        let errors = [error(0.2)?, error(0.1)?, error(0.05)?];
        println!("shear wave: {errors:?}");
        assert_second_order(&errors);
        Ok(())
    });
}

#[test]
fn adaptive_steps_follow_their_tolerance_or_cfl_number() {
    with_petsc(DIRECT, || {
        let (loose, tight) =
            (shear_wave_error(Stepping::Tolerance(1e-3))?, shear_wave_error(Stepping::Tolerance(1e-6))?);
        assert!(loose.0 < 0.03 && tight.0 < loose.0 / 30.0 && tight.1 < 15 * loose.1, "{loose:?} {tight:?}");
        // The wind crosses a cell in half a unit of time.
        assert_eq!(shear_wave_error(Stepping::Cfl(0.2))?.1, 40);
        Ok(())
    });
}

#[test]
fn a_transient_settles_on_the_steady_state() {
    with_petsc(DIRECT, || {
        let (grid, load, settings) = (grains([24, 16, 1], 8)?, Load::pressure_drop(0, 100.0), Settings::default());
        let mut steady = Steady::new(&grid, &load, &settings)?;
        assert!(steady.reach(2.0, &mut |_| {})?.converged);
        let mut run =
            Transient::new(&grid, &load, &settings, Stepping::Tolerance(1e-3), grid.zeros()?, Clock::default())?;
        for (drive, until) in [(1.0, 1.0), (2.0, 200.0)] {
            while run.clock().time < until {
                run.advance(drive, until)?;
            }
        }
        assert!(distance(run.solution(), steady.solution().unwrap())? < 1e-5 * run.solution().norm()?);
        Ok(())
    });
}

#[test]
fn the_steady_state_does_not_depend_on_the_path_to_it() {
    with_petsc(DIRECT, || {
        let (grid, load) = (grains([36, 24, 1], 12)?, Load::pressure_drop(0, 1.0));
        let mut direct = Steady::new(&grid, &load, &Settings::default())?;
        let mut gradual = Steady::new(&grid, &load, &Settings { inexact_newton: false, ..Settings::default() })?;
        assert!(direct.reach(200.0, &mut |_| {})?.converged);
        let mut permeabilities = Vec::new();
        for drive in [0.1, 20.0, 70.0, 200.0] {
            assert!(gradual.reach(drive, &mut |_| {})?.converged);
            permeabilities.push(gradual.solution().unwrap().read(|x| grid.permeability(&load.scaled(drive), x))??[0]);
        }
        assert!(permeabilities.is_sorted_by(|a, b| a > b) && permeabilities[3] < 0.8 * permeabilities[0]);
        let [direct, gradual] = [&direct, &gradual].map(|solver| solver.solution().unwrap());
        assert!(distance(direct, gradual)? < 1e-7 * direct.norm()?);
        Ok(())
    });
}

#[test]
fn the_force_on_the_grains_balances_a_body_force() {
    with_petsc(DIRECT, || {
        let is_pore = |[x, y, _]: [usize; 3]| !((4..8).contains(&x) && (3..7).contains(&y));
        let grid = grid_on(Domain::new([12, 10, 1], [1.0; 3], [PERIODIC; 3]), is_pore)?;
        let force = steady(&grid, &Load::body_force(0, 1e-7))?.force_on_grains()?;
        // The force acts on the control volumes of the faces: all but 5 × 4 of them.
        assert_near(force[0], 1e-7 * 100.0, 1e-6);
        assert_near(grid.reynolds_per_velocity()?.unwrap(), 16.0 / 16.0 * 120.0 / 104.0, 1e-12);
        assert_eq!(open_box([4, 4, 1], [OPEN, WALLS, WALLS])?.reynolds_per_velocity()?, None);
        Ok(())
    });
}

#[test]
fn a_time_step_adds_only_a_mass_term_to_the_jacobian() {
    with_petsc(DIRECT, || {
        let (grid, load) = (grains([16, 8, 8], 8)?, Load::pressure_drop(0, 1.0));
        let jacobian = LinearSystem::with_inertia(&grid, &load, 0, 10.0, f64::INFINITY)?;
        let step = LinearSystem::with_inertia(&grid, &load, 0, 10.0, 1.0)?;
        for row in 0..grid.unknowns() {
            for (steady, unsteady) in jacobian.matrix.row(row).zip(step.matrix.row(row)) {
                assert!(steady.1 != 0.0 && if steady.0 == row { unsteady.1 > steady.1 } else { unsteady == steady });
            }
        }
        assert_eq!(distance(&step.rhs, &LinearSystem::stokes(&grid, &load)?.rhs)?, 0.0);
        Ok(())
    });
}

#[test]
fn arnoldi_finds_the_largest_eigenvalues() {
    with_petsc("", || {
        // Pairs of unknowns, each turned by a radian and shrunk by its own factor.
        let mut start = Vector::zeros(400)?;
        start.write(|x| x.fill(1.0))?;
        let found = spectrum::largest(&start, 6, |x| {
            let mut y = x.scaled(1.0)?;
            y.write(|y| {
                for (k, pair) in y.chunks_mut(2).enumerate() {
                    let [cos, sin] = [1f64.cos(), 1f64.sin()].map(|part| part * 0.9f64.powi(k as i32));
                    pair.copy_from_slice(&[cos * pair[0] - sin * pair[1], sin * pair[0] + cos * pair[1]]);
                }
            })?;
            Ok(y)
        })?;
        assert_eq!(found.len(), 6);
        for (k, [real, imaginary]) in found.into_iter().enumerate() {
            assert_near(real.hypot(imaginary), 0.9f64.powi(k as i32 / 2), 1e-3);
            assert_near(imaginary.abs().atan2(real), 1.0, 1e-3);
        }
        Ok(())
    });
}
