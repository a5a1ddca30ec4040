//! The matrix of the next level.

use super::{
    coarsening::Coarsening,
    interpolation::{Interpolation, Terms},
    scaled_rows::ScaledRows,
};
use crate::{
    Result,
    linalg::{
        sparse::{Rows, RowsBuilder},
        sums::Sums,
    },
    parallel::{Halo, Workers},
};

/// Rows that one task computes.
const CHUNK: usize = 2048;

/// The most that a coarse face's other velocities may weigh, in diagonals. Where the flow slows down, Newton's terms
/// take from the diagonal, the more the larger the cells, until the sweeps diverge.
const MOST_COUPLED: f64 = 2.0;

/// The owned rows of the coarse matrix. A face's row sums those of its members, and doubles their viscous and
/// inertial terms to stand for the inner faces. The Galerkin product would have twice the entries.
pub(super) fn coarse_matrix(
    coarsening: &Coarsening,
    system: &ScaledRows,
    interpolation: &Interpolation,
    halo: &Halo,
    workers: &Workers,
) -> Result<Rows<'static>> {
    let (members, numbering) = (&coarsening.members, &**halo);
    let is_pressure = halo.filled(coarsening.is_pressure.iter().map(|&mark| u8::from(mark)))?;
    let scratch = workers.per_thread(|| (Sums::new(is_pressure.len(), workers.count()), Terms::default(), Vec::new()));
    let parts = workers.map((0..members.len()).step_by(CHUNK), &scratch, |start, (sums, terms, entries)| {
        let mut rows = RowsBuilder::with_capacity(CHUNK, 16 * CHUNK);
        let mut ahead = members.items[members.range(start).start..].iter().skip(16);
        for own in start..members.len().min(start + CHUNK) {
            let is_face = is_pressure[own] == 0;
            for member in members[own].iter().map(|&member| member as usize) {
                ahead.next().into_iter().for_each(|&row| system.prefetch(row as usize));
                let factor = interpolation.sign(member) * system.row_scales[member] / system.column_scales[member];
                interpolation.expand(system.row(member), factor.into(), terms);
            }
            sums.add(1.0, terms.take());
            entries.extend(sums.drain().filter(|&(_, value)| value != 0.0));
            let others = entries.iter().filter(|&&(column, _)| column != own && is_pressure[column] == 0);
            let least = others.map(|(_, value)| value.abs()).sum::<f64>() / MOST_COUPLED;
            for (column, value) in &mut *entries {
                if is_face && is_pressure[*column] == 0 {
                    *value = 2.0 * if *column == own { value.abs().max(least) } else { *value };
                }
                *column = numbering.global(*column) as usize;
            }
            entries.sort_unstable_by_key(|entry| entry.0);
            rows.push(entries.drain(..));
        }
        Ok(rows.finish())
    })?;
    let mut matrix = RowsBuilder::with_capacity(members.len(), parts.iter().map(|part| part.columns.len()).sum());
    parts.into_iter().for_each(|part| matrix.append(&part));
    Ok(matrix.finish())
}
