//! The scaling that hides a host's signs and units.

use super::{
    inspection::{FIXED, Inspection, PRESSURE, Role, VELOCITY},
    sample::sample,
};
use crate::Result;

/// How a pressure couples to its velocities, each term divided by that velocity's diagonal.
#[derive(Clone, Copy, Default)]
pub(super) struct Coupling {
    divergence_squared: f64,
    gradient_squared: f64,
    pub product: f64,
    /// The largest entries of its divergence and of its gradient, as the host gave them.
    largest: [f64; 2],
}

/// A pressure whose entries are all below this part of the others' feels its velocities only through round-off.
const ROUND_OFF: f64 = 1e-11;

/// The most gradient entries that are read for one pressure. A staggered cell has no more.
const LOOKED_UP: usize = 7;

impl Coupling {
    /// The factors that make its Schur complement minus one, and its row the transpose of its column.
    fn scales(self) -> [f64; 2] {
        [self.product.signum() / self.divergence_squared.sqrt(), 1.0 / self.gradient_squared.sqrt()]
    }
}

/// The entries are finite, so this goes without the test for NaN that `f64::max` makes.
#[inline(always)]
fn larger(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

/// The factors of a row that is no pressure. Those of a velocity with no diagonal are zero.
pub(super) fn diagonal_scales(role: Role, diagonal: f64) -> [f64; 2] {
    let size = 1.0 / diagonal.abs().sqrt();
    match role {
        FIXED if diagonal == 0.0 => [0.0, 1.0],
        FIXED => [1.0 / diagonal, 1.0],
        _ if diagonal == 0.0 => [0.0; 2],
        _ => [size.copysign(diagonal), size],
    }
}

impl Inspection<'_> {
    /// The owned rows' factors. They are zero where the role does not hold.
    pub(super) fn scales(&self, roles: &[Role]) -> Result<Vec<[f64; 2]>> {
        let (coupling, diagonal, matrix) = (self.coupling(roles)?, &self.diagonal, self.matrix);
        let sampled = sample(&self.halo.layout).filter(|&row| roles[row] == PRESSURE).map(&coupling);
        let sampled = sampled.filter(|coupling| coupling.product != 0.0).map(|c| [c.largest, c.scales()]);
        let by_strength = |[a, _]: &[[f64; 2]; 2], [b, _]: &[[f64; 2]; 2]| (a[0] * a[1]).total_cmp(&(b[0] * b[1]));
        let strongest = self.halo.ranks.gather(sampled.max_by(by_strength).as_slice())?.into_iter().max_by(by_strength);
        let [largest, typical] = strongest.unwrap_or([[0.0; 2], [1.0; 2]]);
        let scales = self.workers.tabulate(matrix.len(), |row| {
            matrix.prefetch(row);
            if roles[row] != PRESSURE {
                return diagonal_scales(roles[row], diagonal[row]);
            }
            let coupling = coupling(row);
            let is_round_off = (0..2).all(|side| coupling.largest[side] < ROUND_OFF * largest[side]);
            let (scales, coupled) = if is_round_off || coupling.product == 0.0 {
                // Only its own diagonal is left, which does not tell a row's units from a column's.
                ([typical[0].copysign(-diagonal[row]), typical[1]], 0.0)
            } else {
                (coupling.scales(), 1.0)
            };
            // A stabilised pressure's own diagonal is a part of its Schur complement.
            let schur = coupled + (diagonal[row] * scales[0] * scales[1]).abs();
            if diagonal[row] == 0.0 {
                scales.map(|scale| coupled * scale)
            } else {
                scales.map(|scale| scale / schur.sqrt())
            }
        });
        Ok(scales)
    }

    /// A function from an owned pressure to its coupling.
    pub(super) fn coupling(&self, roles: &[Role]) -> Result<impl Fn(usize) -> Coupling + Sync> {
        let (halo, matrix) = (&**self.halo, self.matrix);
        let (diagonal, is_symmetric) = (&self.diagonal, self.is_symmetric);
        let gradient = |row: u32| {
            matrix.entries(halo.layout.local(row)).filter(|&(column, _)| roles[halo.local(column as u32)] == PRESSURE)
        };
        let ghosts = self.halo.ranks.fetch_rows(halo.ghosts(), |row| halo.layout.owner(row), gradient)?;
        let entry = move |velocity: usize, pressure: u32| match velocity.checked_sub(matrix.len()) {
            Some(ghost) => ghosts.entry(ghost, pressure),
            None => matrix.entry(velocity, pressure),
        };
        Ok(move |row: usize| {
            let mut sums = Coupling::default();
            // Its last velocity is usually a layer of cells ahead, where the next pressures will read too.
            if let Some(last) = matrix.row(row).0.last().filter(|_| !is_symmetric).map(|&column| halo.local(column)) {
                (last..matrix.len().min(last + 4)).for_each(|row| matrix.prefetch(row));
            }
            let terms = matrix.entries(row).map(|(column, divergence)| (halo.local(column as u32), divergence));
            let terms = terms.filter(|&(velocity, _)| roles[velocity] == VELOCITY && diagonal[velocity] != 0.0);
            let square = |(velocity, divergence): (usize, f64)| divergence * divergence / diagonal[velocity].abs();
            // Looking up a gradient entry is slow, so a long row's few largest stand for them all.
            let (mut whole, mut least) = (0.0, 0.0);
            if matrix.row(row).0.len() > LOOKED_UP {
                let (sum, most) = terms.clone().map(square).fold((0.0, 0.0), |(sum, most), s| (sum + s, s.max(most)));
                (whole, least) = (sum, most / LOOKED_UP as f64);
            }
            let mut count = 0;
            for (velocity, divergence) in terms.filter(|&term| least == 0.0 || square(term) >= least) {
                let gradient = if is_symmetric { divergence } else { entry(velocity, halo.global(row)) };
                let weight = 1.0 / diagonal[velocity];
                sums.divergence_squared += divergence * divergence * weight.abs();
                sums.gradient_squared += gradient * gradient * weight.abs();
                sums.largest = [larger(sums.largest[0], divergence.abs()), larger(sums.largest[1], gradient.abs())];
                sums.product += divergence * gradient * weight;
                count += usize::from(gradient != 0.0);
                if count == LOOKED_UP {
                    break;
                }
            }
            if whole > 0.0 && count > 0 {
                sums.gradient_squared *= whole / std::mem::replace(&mut sums.divergence_squared, whole);
            }
            sums
        })
    }
}
