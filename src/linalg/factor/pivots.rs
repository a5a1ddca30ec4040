//! Delays each pressure in an elimination order until its pivot is safely away from zero.
//!
//! A pressure gets its pivot from the velocities that go before it, so enough of those must have gone. And a constant
//! pressure exerts no force inside a region, so of each set of pressures that those velocities join, one must wait.
//! On a staggered grid the second rule is that of de Niet and Wubs.

use crate::linalg::sparse::{DisjointSets, NONE, Rows};

/// In a scaled block, a pressure's squared gradient entries add up to one. It waits for this much of that.
const LEAST_WEIGHT: f64 = 0.3;

/// A smaller entry of the gradient, such as that of a penalised face beside a pore, joins nothing.
pub(super) const WEAK: f64 = 0.03;

/// A stabilised pressure with a larger diagonal needs no velocity for its pivot.
const LEAST_DIAGONAL: f64 = 1e-3;

/// `order`, with pressures moved later where they have to be.
pub(super) fn delay_pressures(matrix: &Rows, is_pressure: &[bool], order: &[u32]) -> Vec<u32> {
    let size = matrix.len();
    let mut sets = DisjointSets::new(size);
    // For each set, how many of its pressures are still to go, and the last of them if it is only waiting for company.
    let (mut remaining, mut held) = (vec![1u32; size], vec![NONE; size]);
    let (mut weights, mut is_light, mut is_done) = (vec![0.0; size], vec![false; size], vec![false; size]);
    let (mut delayed, mut ready) = (Vec::with_capacity(size), Vec::new());
    for &unknown in order {
        let row = unknown as usize;
        if !is_pressure[row] || matrix.entries(row).any(|(at, value)| at == row && value.abs() > LEAST_DIAGONAL) {
            delayed.push(unknown);
            is_done[row] = true;
        } else if weights[row] < LEAST_WEIGHT {
            is_light[row] = true;
        } else {
            ready.push(unknown);
        }
        let mut joined = NONE;
        for (pressure, value) in matrix.entries(row).filter(|&(at, _)| !is_pressure[row] && is_pressure[at]) {
            weights[pressure] += value * value;
            if weights[pressure] >= LEAST_WEIGHT && std::mem::take(&mut is_light[pressure]) {
                ready.push(pressure as u32);
            }
            let set = if value.abs() > WEAK { sets.root(pressure as u32) } else { joined };
            if joined == NONE {
                joined = set;
            } else if set != joined {
                let waiting = [set, joined].map(|set| std::mem::replace(&mut held[set as usize], NONE));
                ready.extend(waiting.into_iter().filter(|&pressure| pressure != NONE));
                let [smaller, larger] =
                    if remaining[set as usize] < remaining[joined as usize] { [set, joined] } else { [joined, set] };
                remaining[larger as usize] += remaining[smaller as usize];
                sets.attach(smaller, larger);
                joined = larger;
            }
        }
        for pressure in ready.drain(..) {
            let set = sets.root(pressure) as usize;
            if remaining[set] == 1 {
                held[set] = pressure;
            } else {
                remaining[set] -= 1;
                delayed.push(pressure);
                is_done[pressure as usize] = true;
            }
        }
    }
    delayed.extend(order.iter().filter(|&&unknown| !is_done[unknown as usize]));
    delayed
}
