use super::{on_ranks, voxels};
use crate::{
    image::{Pores, Sighting},
    parallel::{Collective, Serial},
};

/// Random waves, above zero in about half of space.
fn waves(seed: u64) -> impl Fn([usize; 3]) -> f64 + Sync {
    let mut random = fastrand::Rng::with_seed(seed);
    let waves: Vec<[f64; 4]> = (0..12).map(|_| [1.6, 1.6, 1.6, 7.0].map(|size| size * (random.f64() - 0.5))).collect();
    move |[x, y, z]| waves.iter().map(|[a, b, c, d]| (a * x as f64 + b * y as f64 + c * z as f64 + d).sin()).sum()
}

fn find(shape: [usize; 3], sides: [f64; 3], is_pore: impl Fn([usize; 3]) -> bool) -> Option<Sighting> {
    Pores::from_fn(shape, is_pore, &Serial).unwrap().find_cylinder(sides, &Serial).unwrap()
}

/// The cylinder must take in hardly any voxel outside the core, and leave out few within it.
#[track_caller]
fn assert_fits(found: Option<Sighting>, shape: [usize; 3], is_inside: impl Fn([usize; 3]) -> bool, case: &str) {
    let Sighting { cylinder, is_porous, .. } = found.expect(case);
    let count = |test: &dyn Fn([usize; 3]) -> bool| voxels(shape).filter(|&voxel| test(voxel)).count() as f64;
    let extra = count(&|voxel| cylinder.contains(voxel) && !is_inside(voxel)) / count(&is_inside);
    let lost = count(&|voxel| !cylinder.contains(voxel) && is_inside(voxel)) / count(&is_inside);
    assert!(is_porous && extra < 0.002 && lost < 0.07, "{case}: {cylinder}, {extra} extra, {lost} lost, {is_porous}");
}

#[test]
fn cores_are_found_along_any_axis_in_either_phase() {
    for seed in 0..24 {
        let mut random = fastrand::Rng::with_seed(seed);
        let (axis, field, level) = (seed as usize % 3, waves(seed), -2.5 * random.f64());
        let (shape, radius) = ([0; 3].map(|_| random.usize(44..52)), 14.0 + 10.0 * random.f64());
        let centre = shape.map(|side| side as f64 / 2.0 + 2.0 * random.f64() - 1.5);
        let offset =
            |voxel: [usize; 3], along: usize| if along == axis { 0.0 } else { voxel[along] as f64 - centre[along] };
        let is_inside = |voxel| (0..3).map(|along| offset(voxel, along)).fold(0.0, f64::hypot) < radius;
        let found = find(shape, [1.0; 3], |voxel| if is_inside(voxel) { field(voxel) < level } else { seed % 2 == 0 });
        assert_eq!(found.map(|found| found.is_bypassed), Some(seed % 2 == 0), "seed {seed}");
        assert_fits(found, shape, is_inside, &format!("seed {seed}"));
    }
}

#[test]
fn a_core_may_lean_lie_in_a_sleeve_or_among_specks_or_on_long_voxels() {
    let (shape, field) = ([64, 60, 64], waves(1));
    let radius = |[x, y, z]: [usize; 3], lean: f64| (x as f64 - 29.0 - lean * z as f64).hypot(y as f64 - 30.3);
    let rock = |voxel, lean| radius(voxel, lean) >= 21.0 || field(voxel) < -1.0;
    assert_fits(find(shape, [1.0; 3], |voxel| rock(voxel, 0.07)), shape, |voxel| radius(voxel, 0.07) < 21.0, "lean");

    let is_inside = |voxel| radius(voxel, 0.0) < 21.0;
    for gap in [0.0, 4.0] {
        let is_sleeve = |voxel| (21.0 + gap..25.0 + gap).contains(&radius(voxel, 0.0));
        assert_fits(find(shape, [1.0; 3], |voxel| rock(voxel, 0.0) && !is_sleeve(voxel)), shape, is_inside, "sleeve");
    }
    let is_speck = |[x, y, z]: [usize; 3]| fastrand::Rng::with_seed((x + 99 * y + 9999 * z) as u64).f64() < 0.02;
    assert_fits(find(shape, [1.0; 3], |voxel| rock(voxel, 0.0) != is_speck(voxel)), shape, is_inside, "specks");
    let doubled = |[x, y, z]: [usize; 3]| [x, 2 * y, z];
    let found = find([64, 30, 64], [1.0, 2.0, 1.0], |voxel| rock(doubled(voxel), 0.0));
    assert_fits(found, [64, 30, 64], |voxel| is_inside(doubled(voxel)), "long voxels");

    let alone = find(shape, [1.0; 3], |voxel| rock(voxel, 0.07)).unwrap().cylinder;
    let on_each = |ranks: &dyn Collective| {
        Pores::from_fn(shape, |voxel| rock(voxel, 0.07), ranks)?.find_cylinder([1.0; 3], ranks)
    };
    on_ranks(5, |ranks| assert_eq!(on_each(ranks).unwrap().unwrap().cylinder, alone));
}

#[test]
fn rock_pipes_balls_and_square_blocks_are_no_cores() {
    let (shape, field) = ([40, 40, 48], waves(2));
    let from =
        |voxel: [usize; 3], z: f64| (voxel[0] as f64 - 19.5).hypot(voxel[1] as f64 - 19.5).hypot(voxel[2] as f64 - z);
    let samples: [&dyn Fn([usize; 3]) -> bool; 7] = [
        &|voxel| field(voxel) < 0.0,
        &|voxel| field(voxel) < -4.0,
        &|voxel| from(voxel, voxel[2] as f64) < 17.0,
        &|voxel| from(voxel, voxel[2] as f64) < 14.0 + 3.0 * (voxel[2] as f64 / 4.0).sin(),
        &|voxel| from(voxel, 24.0) > 18.0,
        &|voxel| from(voxel, 12.0).min(from(voxel, 36.0)) > 12.0,
        &|voxel| voxel[..2].iter().any(|at| !(5..35).contains(at)) || field(voxel) < 0.0,
    ];
    for (index, is_pore) in samples.into_iter().enumerate() {
        assert!(!find(shape, [1.0; 3], is_pore).is_some_and(|found| found.is_porous), "sample {index}");
    }
}
