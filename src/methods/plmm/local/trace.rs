//! The trace: the interfaces, and the rims of the primary grids that couple to anything outside.
//!
//! A primary solve overwrites its whole grid, so between the stages of a preconditioner only the trace matters.

use super::{adder::Adder, matrix::PatchMatrix, patch::Patch};
use crate::{
    Result,
    linalg::sparse::{NONE, Rows, RowsBuilder},
    parallel::{IndexSet, Layout, Workers},
};

pub(crate) struct Trace {
    /// The patch's unknowns that are on the trace.
    pub unknowns: IndexSet,
    /// The matrix less the primary grids' blocks, on the trace. Rows that other ranks own are empty.
    pub coupling: Rows<'static>,
    pub is_on_interface: Vec<bool>,
    /// Adds up the ranks' copies. A single rank needs none.
    adder: Option<Adder>,
}

impl Trace {
    pub fn new(patch: &Patch, system: &PatchMatrix, workers: &Workers) -> Result<Self> {
        let groups = system.groups;
        let couplings = |row: usize| {
            let is_whole = system.is_on_interface(row);
            system.entries(row).filter(move |&(column, _)| is_whole || groups[column] != groups[row])
        };
        let mut is_coupled = workers.tabulate(patch.len(), |row| {
            let differs = |&column: &u32| groups[column as usize] != groups[row];
            (system.is_on_interface(row) || system.rows.row(row).0.iter().any(differs))
                && groups[row] != NONE
                && couplings(row).next().is_some()
        });
        (0..patch.len()).for_each(|row| is_coupled[row] = is_coupled[row] && patch.owns(row));
        let rows = (0..patch.len()).filter(|&row| is_coupled[row]);
        let touched: Vec<u32> =
            rows.flat_map(|row| couplings(row).map(|(column, _)| column).chain([row])).map(|at| at as u32).collect();
        let mut unknowns = IndexSet::new(touched.iter().copied());
        let mut adder = None;
        if patch.is_distributed() {
            (unknowns, adder) = agree(patch, &unknowns).map(|(all, adder)| (all, Some(adder)))?;
        }

        let mut coupling = RowsBuilder::with_capacity(unknowns.items.len(), touched.len());
        for row in unknowns.items.iter().map(|&row| row as usize) {
            if is_coupled[row] {
                couplings(row).for_each(|(column, value)| coupling.add(unknowns.locate(column as u32), value));
            }
            coupling.end_row();
        }
        let is_on_interface = unknowns.items.iter().map(|&unknown| system.is_on_interface(unknown as usize)).collect();
        Ok(Self { unknowns, coupling: coupling.finish(), is_on_interface, adder })
    }

    pub fn len(&self) -> usize {
        self.unknowns.items.len()
    }

    /// Replaces each value by its sum over the ranks.
    pub fn share(&self, values: &mut [f64]) -> Result<()> {
        self.adder.as_ref().map_or(Ok(()), |adder| adder.share(values))
    }

    pub fn bytes(&self) -> usize {
        self.coupling.bytes() + 5 * self.len()
    }
}

/// The patch's unknowns that any rank has on its trace, and the means to add up their copies.
fn agree(patch: &Patch, mine: &IndexSet) -> Result<(IndexSet, Adder)> {
    let (mut numbers, mut buffer) = (vec![0.0; patch.host_rows], Vec::new());
    patch.assemble(&mut numbers, &mut buffer, |marks| mine.items.iter().for_each(|&at| marks[at as usize] = 1.0))?;
    let layout = Layout::new(&*patch.ranks, numbers.iter().filter(|&&mark| mark > 0.0).count())?;
    for (mark, number) in numbers.iter_mut().filter(|mark| **mark > 0.0).zip(layout.owned.clone()) {
        *mark = f64::from(number) + 1.0;
    }
    let numbers = patch.gather(&numbers, &mut buffer)?;
    let unknowns = IndexSet::new((0..patch.len() as u32).filter(|&unknown| numbers[unknown as usize] > 0.0));
    let wanted: Vec<u32> = unknowns.items.iter().map(|&unknown| numbers[unknown as usize] as u32 - 1).collect();
    Ok((unknowns, patch.adder(&layout, &wanted)?))
}
