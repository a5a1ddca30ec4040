use super::{on_ranks, voxels};
use crate::{
    image::{Extent, Pores},
    parallel::Serial,
};
use std::collections::BTreeSet;

#[test]
fn blocks_are_compact_have_equal_pore_counts_and_are_all_that_a_rank_holds() {
    let graded: fn([usize; 3]) -> bool = |[x, y, z]| (x * 7 + y * 3 + z * 5) % 60 <= x;
    let fracture: fn([usize; 3]) -> bool = |[_, _, z]| z == 40;
    let cases = [([60; 3], graded), ([120, 120, 2], graded), ([200, 150, 1], graded), ([90, 90, 100], fracture)];
    for ((shape, is_pore), ranks) in cases.into_iter().flat_map(|case| [2, 7, 27].map(|ranks| (case, ranks))) {
        for (rank, pores) in on_ranks(ranks, |ranks| Pores::from_fn(shape, is_pore, ranks).unwrap()).iter().enumerate()
        {
            let own = pores.voxels(pores.block()).inspect(|&at| assert_eq!(pores.owner(at), rank)).count();
            let share = own as f64 * ranks as f64 / pores.count() as f64;
            assert!((0.85..1.15).contains(&share), "{share} of its due, with {ranks} ranks on {shape:?}");
            assert!(pores.held() <= pores.block().0.iter().map(|range| range.len() + 4).product());
            let mut sides =
                [0, 1, 2].map(|axis| BTreeSet::from_iter(pores.voxels(pores.block()).map(|at| at[axis])).len());
            sides.sort_unstable();
            assert!(sides[2] <= 4 * sides[1], "{:?} of {shape:?}", pores.block());
        }
    }
}

#[test]
fn values_come_back_in_image_order_from_any_blocks() {
    let mut random = fastrand::Rng::with_seed(3);
    for _ in 0..60 {
        let (shape, rounds) = ([random.usize(1..80), random.usize(1..7), random.usize(1..4)], random.usize(1..4));
        let whole = Pores::from_fn(shape, |_| random.bool(), &Serial).unwrap();
        let parts = on_ranks(random.usize(1..12), |ranks| {
            let pores = Pores::from_fn(shape, |at| whole.is_pore(at), ranks).unwrap();
            let append = |part: &Extent, items: &mut Vec<_>| items.extend(pores.voxels(part));
            let batches = (0..rounds).map(|round| pores.in_image_order(round, rounds, append, ranks).unwrap().1);
            (batches.flatten().collect::<Vec<_>>(), pores.packed_layers(ranks).unwrap())
        });
        let (ordered, packed): (Vec<_>, Vec<_>) = parts.into_iter().unzip();
        assert_eq!(ordered.concat(), voxels(shape).filter(|&at| whole.is_pore(at)).collect::<Vec<_>>());
        assert_eq!(packed.concat(), whole.packed_layers(&Serial).unwrap());
    }
}
