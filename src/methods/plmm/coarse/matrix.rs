//! The coarse matrix R̂ Â P̂ of Eq. 18 and Remark 1. It needs only the trace, since R̂ is zero elsewhere.

use super::{
    modes::{Modes, test_weight},
    shapes::Shapes,
};
use crate::{
    Result,
    linalg::{
        simd::{LANES, Line},
        sparse::{Accumulator, Lists, Rows},
    },
    methods::plmm::local::{matrix::PatchMatrix, patch::Patch, trace::Trace},
    parallel::{IndexSet, Workers},
};

/// The C library keeps the memory of short lists once they are freed, so only this many exist at a time. In a speckled
/// image, those of all interfaces would be as large as the factors.
const INTERFACES_AT_ONCE: usize = 256;

/// Where an index of the trace finds its row of P: the shape vectors of a grid, and the row among them.
pub(crate) type Source<'a> = Option<(&'a Shapes, usize)>;

/// This rank's rows of the coarse matrix, with ascending columns.
pub(crate) fn coarse_matrix(
    patch: &Patch,
    system: &PatchMatrix,
    trace: &Trace,
    modes: &Modes,
    sources: &[Source],
    workers: &Workers,
) -> Result<Rows<'static>> {
    let unknowns = &trace.unknowns.items;
    let Trace { coupling, is_on_interface, .. } = trace;
    let own_row = |index: usize| sources[index].into_iter().flat_map(|(shapes, row)| shapes.row(row));
    let is_foreign = |&index: &u32| !is_on_interface[index as usize] && sources[index as usize].is_none();
    let foreign = IndexSet::new(coupling.columns.iter().copied().filter(is_foreign));
    let foreign_rows = patch.fetch_rows(foreign.items.iter().map(|&index| unknowns[index as usize]), |unknown| {
        own_row(trace.unknowns.locate(unknown as u32))
    })?;

    let tested = (0..trace.len()).filter(|&i| !modes.range(i).is_empty() && !coupling.row(i).0.is_empty());
    let firsts = IndexSet::new(tested.clone().map(|index| modes.range(index).start));
    let tested = Lists::grouped(firsts.items.len(), tested.map(|i| (firsts.locate(modes.range(i).start) as u32, i)));
    let scratch = workers.per_thread(|| (Accumulator::new(trace.len()), Accumulator::new(modes.layout.total())));
    let interface_terms = |rows: &[usize], (by_column, by_mode): &mut (Accumulator<Line>, Accumulator<Line>)| {
        for &row in rows {
            let weight = test_weight(system, unknowns[row]);
            for (column, value) in coupling.entries(row) {
                add(by_column, column, weight * value, &modes.values[row]);
                // In a primary row, the grid's own block times its shape vectors cancels the modes' load.
                if !is_on_interface[row] {
                    let loads = modes.at(column).map(|(mode, amplitude)| (mode, -weight * value * amplitude));
                    loads.for_each(|(mode, load)| add(by_mode, mode as usize, load, &modes.values[row]));
                }
            }
        }
        for (column, tests) in by_column.drain() {
            let mut test = |(mode, value): (usize, f64)| add(by_mode, mode, value, &tests);
            match foreign.position(column as u32) {
                Some(at) => foreign_rows.entries(at).for_each(test),
                None if is_on_interface[column] => modes.at(column).for_each(|(mode, v)| test((mode as usize, v))),
                None => own_row(column).for_each(test),
            }
        }
        let sums: Vec<(usize, Line)> = by_mode.drain().collect();
        let entries = modes
            .range(rows[0])
            .enumerate()
            .flat_map(|(lane, row)| sums.iter().map(move |(column, line)| (row, *column as u32, line.0[lane])));
        Ok(entries.collect::<Vec<_>>())
    };
    let mut terms = Vec::new();
    for batch in Vec::from_iter(tested.iter()).chunks(INTERFACES_AT_ONCE) {
        terms.extend(workers.map(batch.iter().copied(), &scratch, interface_terms)?.into_iter().flatten());
    }
    patch.ranks.sum_terms(&modes.layout, terms)
}

/// Adds `factor` times `line` to one sum.
#[inline]
fn add(sums: &mut Accumulator<Line>, index: usize, factor: f64, line: &Line) {
    let sum = sums.at(index);
    (0..LANES).for_each(|lane| sum.0[lane] += factor * line.0[lane]);
}
