//! The coarse matrix R A P, from the trace alone: elsewhere A P is zero, or R is.

use super::{
    modes::{Modes, test_weight},
    shapes::Shapes,
};
use crate::{
    Result,
    linalg::{
        simd::{LANES, Line},
        sparse::{Accumulator, Lists, Rows, RowsBuilder},
    },
    methods::plmm::local::{
        patch::{Patch, System},
        trace::Trace,
    },
    parallel::{Collective, IndexSet, Layout, Workers},
};

/// Where an index of the trace finds its row of P: the shape vectors of a grid, and the row among them.
pub(crate) type Source<'a> = Option<(&'a Shapes, usize)>;

/// This rank's rows of the coarse matrix, with ascending columns.
pub(crate) fn coarse_matrix(
    (patch, system): (&Patch, &System),
    (trace, modes): (&Trace, &Modes),
    sources: &[Source],
    workers: &Workers,
) -> Result<Rows<'static>> {
    let (ranks, unknowns) = (&*patch.ranks, &trace.unknowns.items);
    let Trace { coupling, is_on_interface, .. } = trace;
    let own_row = |index: usize| sources[index].into_iter().flat_map(|(shapes, row)| shapes.row(row));
    let is_foreign = |&index: &u32| !is_on_interface[index as usize] && sources[index as usize].is_none();
    let foreign = IndexSet::new(coupling.columns.iter().copied().filter(is_foreign));
    let rows: Vec<u32> = foreign.items.iter().map(|&index| patch.global(unknowns[index as usize] as usize)).collect();
    let foreign_rows = ranks.look_up(
        &rows,
        |row| patch.owner(row),
        |row, list| {
            list.extend(own_row(trace.unknowns.locate(patch.local(row) as u32)).map(|(mode, v)| [f64::from(mode), v]));
        },
    )?;

    let tested = (0..trace.len()).filter(|&i| !modes.range(i).is_empty() && !coupling.row(i).0.is_empty());
    let firsts = IndexSet::new(tested.clone().map(|index| modes.range(index).start));
    let tested = Lists::grouped(firsts.items.len(), tested.map(|i| (firsts.locate(modes.range(i).start) as u32, i)));
    let scratch = workers.per_thread(|| (Accumulator::new(trace.len()), Accumulator::new(modes.layout.total())));
    let parts = workers.map(tested.iter(), &scratch, |rows, (by_column, by_mode)| {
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
            let mut test = |(mode, value): (u32, f64)| add(by_mode, mode as usize, value, &tests);
            match foreign.position(column as u32) {
                Some(at) => foreign_rows[at].iter().for_each(|&[mode, value]| test((mode as u32, value))),
                None if is_on_interface[column] => modes.at(column).for_each(test),
                None => own_row(column).for_each(test),
            }
        }
        let sums: Vec<(usize, Line)> = by_mode.drain().collect();
        let entries = modes
            .range(rows[0])
            .enumerate()
            .flat_map(|(lane, row)| sums.iter().map(move |(column, line)| term(row, *column, line.0[lane])));
        Ok(entries.collect::<Vec<[u64; 2]>>())
    })?;

    assemble(ranks, &modes.layout, parts.into_iter().flatten())
}

/// A term of the coarse matrix, packed for sending.
pub(crate) fn term(row: u32, column: usize, value: f64) -> [u64; 2] {
    [u64::from(row) << 32 | column as u64, value.to_bits()]
}

/// Adds up all ranks' terms, and returns this rank's rows with ascending columns.
pub(crate) fn assemble(
    ranks: &dyn Collective,
    layout: &Layout,
    terms: impl Iterator<Item = [u64; 2]>,
) -> Result<Rows<'static>> {
    let terms = terms.filter(|&[_, bits]| f64::from_bits(bits) != 0.0);
    let entries = ranks.route(terms.map(|term| (layout.owner((term[0] >> 32) as u32), term)))?;
    let by_row = entries.iter().map(|&[at, bits]| (layout.local((at >> 32) as u32) as u32, (at as u32, bits)));
    let (mut matrix, mut sums) = (RowsBuilder::default(), Accumulator::new(layout.total()));
    for entries in Lists::grouped(layout.owned.len(), by_row).iter() {
        entries.iter().for_each(|&(column, bits)| sums.add(column as usize, f64::from_bits(bits)));
        let mut row: Vec<(usize, f64)> = sums.drain().collect();
        row.sort_unstable_by_key(|&(column, _)| column);
        matrix.push(row);
    }
    Ok(matrix.finish())
}

/// Adds `factor` times `line` to one sum.
#[inline]
fn add(sums: &mut Accumulator<Line>, index: usize, factor: f64, line: &Line) {
    let sum = sums.at(index);
    (0..LANES).for_each(|lane| sum.0[lane] += factor * line.0[lane]);
}
