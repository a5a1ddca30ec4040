use super::{on_ranks, voxels};
use crate::{
    image::{Pores, Route},
    parallel::{Serial, Workers},
};

const ALONG_X: Route = Route::Through { axis: 0, periodic_sides: false };

#[test]
fn a_tally_counts_each_face_once_on_any_ranks_and_any_grid() {
    let mut random = fastrand::Rng::with_seed(5);
    for _ in 0..80 {
        let shape = [random.usize(1..80), random.usize(1..9), random.usize(1..4)];
        let whole = Pores::from_fn(shape, |_| random.f64() < 0.7, &Serial).unwrap();
        let (dimensions, axis) = (whole.dimensions(), random.usize(..whole.dimensions()));
        let through = Route::Through { axis, periodic_sides: random.bool() };
        let route = if random.f64() < 0.3 { Route::Periodic } else { through };
        let tally = whole.tally(route, &Serial, &Workers::default()).unwrap();

        let is_open = |along: usize| route != Route::Periodic && along == axis;
        let velocities = |at: [usize; 3], along: usize| {
            let (mut next, is_last) = (at, at[along] + 1 == shape[along]);
            next[along] = (at[along] + 1) % shape[along];
            let is_linked = whole.is_pore(next) && (!is_last || route.wraps(along));
            [is_linked, is_open(along) && at[along] == 0, is_open(along) && is_last]
                .into_iter()
                .filter(|&is| is)
                .count()
        };
        let cells = voxels(shape).filter(|&at| whole.is_pore(at));
        let expected: usize = cells.flat_map(|at| (0..dimensions).map(move |along| velocities(at, along))).sum();
        assert_eq!(tally.velocities(), expected as f64, "{shape:?} {route:?}");

        let parts = on_ranks(random.usize(2..9), |ranks| {
            Pores::from_fn(shape, |at| whole.is_pore(at), ranks)
                .unwrap()
                .tally(route, ranks, &Workers::new(2).unwrap())
                .unwrap()
        });
        assert!(parts.iter().all(|part| *part == tally), "{shape:?} {route:?}");
        let (fine, scaled) =
            (whole.refined(2, &Serial).unwrap().tally(route, &Serial, &Workers::default()).unwrap(), tally.refined(2));
        assert_eq!([fine.unknowns(), fine.walls], [scaled.unknowns(), scaled.walls]);
        assert!(dimensions == 3 || fine.euler_number == scaled.euler_number);
    }
}

#[test]
fn a_tally_finds_the_grains_the_channels_and_the_width() {
    let tally = |is_pore: fn([usize; 3]) -> bool, route| {
        Pores::from_fn([70, 30, 1], is_pore, &Serial).unwrap().tally(route, &Serial, &Workers::default()).unwrap()
    };
    let posts = |[x, y, _]: [usize; 3]| !((4..7).contains(&(x % 10)) && (4..7).contains(&(y % 10)));
    assert_eq!(tally(posts, ALONG_X).euler_number, 1.0 - 21.0);
    assert_eq!(tally(posts, Route::Periodic).euler_number, -21.0);
    let slits = tally(|[_, y, _]| y % 6 < 4, ALONG_X);
    assert_eq!([slits.euler_number, slits.pore_width()], [5.0, 8.0]);
}
