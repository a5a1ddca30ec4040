//! The geometry of the samples.

use std::collections::HashSet;

/// The voxels of a box, with x running fastest.
pub fn voxels([x, y, z]: [i32; 3]) -> impl Iterator<Item = [i32; 3]> + Clone {
    (0..x * y * z).map(move |at| [at % x, at / x % y, at / x / y])
}

pub fn moved(mut at: [i32; 3], axis: usize, steps: i32) -> [i32; 3] {
    at[axis] += steps;
    at
}

/// A box with `grains` seeded balls of `radius` in it. It may have sealed pores.
pub fn grains(shape: [i32; 3], grains: usize, radius: i32, seed: u64) -> impl Fn([i32; 3]) -> bool {
    let mut random = fastrand::Rng::with_seed(seed);
    let centres: Vec<[i32; 3]> = (0..grains).map(|_| shape.map(|side| random.i32(0..side))).collect();
    move |at| {
        centres.iter().all(|centre| (0..3).map(|axis| (at[axis] - centre[axis]).pow(2)).sum::<i32>() > radius.pow(2))
    }
}

/// The pore voxels that can be reached from both ends of the x axis.
pub fn open_to_both_ends(shape: [i32; 3], is_pore: impl Fn([i32; 3]) -> bool) -> HashSet<[i32; 3]> {
    let [from_inlet, from_outlet] = [0, shape[0] - 1].map(|end| {
        let (mut reached, mut pending) = (HashSet::new(), Vec::from_iter(voxels(shape).filter(|at| at[0] == end)));
        while let Some(at) = pending.pop() {
            if (0..3).all(|axis| (0..shape[axis]).contains(&at[axis])) && is_pore(at) && reached.insert(at) {
                pending.extend((0..3).flat_map(|axis| [-1, 1].map(|step| moved(at, axis, step))));
            }
        }
        reached
    });
    &from_inlet & &from_outlet
}
