use super::{RECEIVED, on_ranks, voxels};
use crate::{
    image::{Pores, Route},
    parallel::Serial,
};
use std::collections::{HashMap, HashSet};

/// The flowing voxels and the open axes, by a flood from each voxel in turn.
fn flood(pores: &Pores, route: Route) -> (HashSet<[usize; 3]>, [bool; 3]) {
    let (shape, mut seen, mut kept, mut open) = (pores.shape(), HashSet::new(), HashSet::new(), [false; 3]);
    for seed in voxels(shape).filter(|&voxel| pores.is_pore(voxel)) {
        if seen.contains(&seed) {
            continue;
        }
        let (mut unwrapped, mut stack) = (HashMap::from([(seed, seed.map(|at| at as i64))]), vec![seed]);
        let mut axes = [false; 3];
        while let Some(voxel) = stack.pop() {
            for (axis, step) in (0..pores.dimensions()).flat_map(|axis| [(axis, -1), (axis, 1)]) {
                let (mut next, mut place) = (voxel, unwrapped[&voxel]);
                place[axis] += step;
                next[axis] = place[axis].rem_euclid(shape[axis] as i64) as usize;
                let is_walled =
                    matches!(route, Route::Through { axis: flow, periodic_sides } if flow == axis || !periodic_sides);
                if pores.is_pore(next) && !(is_walled && next[axis] as i64 != place[axis]) {
                    let known = *unwrapped.entry(next).or_insert_with(|| {
                        stack.push(next);
                        place
                    });
                    (0..3).for_each(|axis| axes[axis] |= known[axis] != place[axis]);
                }
            }
        }
        if let Route::Through { axis, .. } = route {
            axes = [false; 3];
            axes[axis] = [0, shape[axis] - 1].iter().all(|&end| unwrapped.keys().any(|voxel| voxel[axis] == end));
        }
        kept.extend(unwrapped.keys().filter(|_| axes.contains(&true)));
        seen.extend(unwrapped.into_keys());
        (0..3).for_each(|axis| open[axis] |= axes[axis]);
    }
    (kept, open)
}

#[test]
fn blocks_find_what_a_flood_finds_on_any_number_of_ranks() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut outcomes = HashSet::new();
    for case in 0..400 {
        let shape = [
            random.usize(1..if case % 4 == 0 { 140 } else { 9 }),
            random.usize(1..20),
            random.usize(0..3) * random.usize(1..8) + 1,
        ];
        let porosity = 0.25 + 0.5 * random.f64();
        let pores = Pores::from_fn(shape, |_| random.f64() < porosity, &Serial).unwrap();
        let through = Route::Through { axis: random.usize(..pores.dimensions()), periodic_sides: random.bool() };
        let route = if case % 3 == 0 { Route::Periodic } else { through };
        let (expected, expected_axes) = flood(&pores, route);
        outcomes.insert(expected_axes);

        let ranks = random.usize(1..10);
        let results = on_ranks(ranks, |ranks| {
            let (kept, axes) =
                Pores::from_fn(shape, |at| pores.is_pore(at), ranks).unwrap().connected(route, ranks).unwrap();
            (kept.refined(2, ranks).unwrap(), axes)
        });
        for (fine, axes) in results {
            assert_eq!((axes, fine.count()), (expected_axes, expected.len() << pores.dimensions()), "case {case}");
            let held = fine.block().with_halo(fine.shape(), [true; 3]);
            for voxel in voxels(fine.shape()).filter(|&voxel| held.iter().any(|part| part.contains(voxel))) {
                assert_eq!(fine.is_pore(voxel), expected.contains(&voxel.map(|at| at / 2)), "case {case}");
            }
        }
    }
    assert!(outcomes.len() >= 6, "the cases are too alike");
}

#[test]
fn a_periodic_cluster_must_meet_itself() {
    // It touches the left and the right side, in different rows.
    let step =
        Pores::from_fn([6, 6, 1], |[x, y, _]| (y == 1 && x <= 3) || (x == 3 && y == 2) || (y == 3 && x >= 3), &Serial)
            .unwrap();
    let axes = |route| step.connected(route, &Serial).unwrap().1;
    assert_eq!(axes(Route::Through { axis: 0, periodic_sides: false }), [true, false, false]);
    assert_eq!(axes(Route::Periodic), [false; 3]);
}

#[test]
fn no_rank_hears_of_all_links() {
    // Straight tubes along each axis, which never touch: every one that crosses a cut is a link.
    let is_pore =
        |at: [usize; 3]| (0..3).any(|axis| at[(axis + 1) % 3].is_multiple_of(4) && at[(axis + 2) % 3] % 4 == 2);
    let most_received = |side: usize, ranks: usize| {
        let received = on_ranks(ranks, |ranks| {
            let pores = Pores::from_fn([side; 3], is_pore, ranks).unwrap();
            RECEIVED.set(0);
            let (kept, _) = pores.connected(Route::Through { axis: 0, periodic_sides: false }, ranks).unwrap();
            assert_eq!(3 * kept.count(), pores.count());
            RECEIVED.get()
        });
        received.into_iter().max().unwrap()
    };
    // The blocks keep their size, and there are twelve times as many links.
    let (few, many) = (most_received(64, 8), most_received(128, 64));
    assert!(many < 4 * few, "{few} bytes on 8 ranks, and {many} on 64");
}
