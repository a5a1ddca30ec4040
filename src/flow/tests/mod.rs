//! Tests of the discretisation and the drivers, against exact solutions and direct solves.

mod inertia;
mod stokes;

use crate::{
    Result,
    image::Pores,
    mac::{Domain, Grid, Side},
    petsc::objects::World,
};

/// PETSc options for a direct solve, which accepts a free pressure level.
const DIRECT: &str = "-pc_type lu -pc_factor_mat_solver_type mumps -mat_mumps_icntl_14 200 -mat_mumps_icntl_24 1 \
                      -mat_mumps_icntl_7 0";

const WALLS: [Side; 2] = [Side::Wall; 2];
const OPEN: [Side; 2] = [Side::Open; 2];
const SLIP: [Side; 2] = [Side::Slip; 2];
const PERIODIC: [Side; 2] = [Side::Periodic; 2];

fn grid_on(domain: Domain, is_pore: impl FnMut([usize; 3]) -> bool) -> Result<Grid> {
    Grid::new(Pores::from_fn(domain.shape(), is_pore, &World)?, domain, &World, &Default::default())
}

fn open_box(shape: [usize; 3], sides: [[Side; 2]; 3]) -> Result<Grid> {
    grid_on(Domain::new(shape, [1.0; 3], sides), |_| true)
}

/// A small stretched grid with scattered solid voxels and sides of any kind.
fn random_grid(random: &mut fastrand::Rng, dimensions: usize) -> Result<Grid> {
    let counts = [random.usize(1..7), random.usize(1..7), if dimensions == 2 { 1 } else { random.usize(2..6) }];
    let widths = counts.map(|count| (0..count).map(|_| 0.5 + random.f64()).collect());
    let kinds = [OPEN, WALLS, SLIP, PERIODIC, [Side::Wall, Side::Open], [Side::Open, Side::Slip]];
    let sides = [(); 3].map(|()| kinds[random.usize(..kinds.len())]);
    grid_on(Domain::stretched(widths, sides), |_| random.f64() < 0.8)
}

/// Staggered disks or spheres, `pitch` voxels apart, with flow along x.
fn grains(shape: [usize; 3], pitch: usize) -> Result<Grid> {
    grid_on(Domain::new(shape, [1.0; 3], [OPEN, WALLS, WALLS]), |[x, y, z]| {
        let offset = |at: usize| (at % pitch) as f64 + 0.5 - pitch as f64 / 2.0;
        let depth = if shape[2] == 1 { 0.0 } else { offset(z) };
        offset(x).hypot(offset(y + x / pitch * (pitch / 2))).hypot(depth) > 0.33 * pitch as f64
    })
}

#[track_caller]
fn assert_near(value: f64, expected: f64, tolerance: f64) {
    assert!((value - expected).abs() <= tolerance * expected.abs(), "{value} is not within {tolerance} of {expected}");
}

/// Checks that each error is a quarter of the one before.
#[track_caller]
fn assert_second_order(errors: &[f64]) {
    assert!(errors.windows(2).all(|pair| (1.8..2.3).contains(&(pair[0] / pair[1]).log2())), "errors {errors:?}");
}
