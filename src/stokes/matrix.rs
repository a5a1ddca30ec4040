//! A grid's Stokes matrix, as the host of a preconditioner.

use super::coded::{CodedRows, Coder};
use crate::{
    Error, Result,
    linalg::sparse::Rows,
    mac::Grid,
    memory::zeroed,
    methods::{Context, Host},
    parallel::{Layout, LocalIndices, Operator, Scatter},
    saddle::Hints,
};
use std::{cell::RefCell, mem::replace, ops::Range, rc::Rc};

/// Columns count the owned unknowns, and then the ghosts.
pub(super) struct Matrix<'a> {
    parts: Vec<CodedRows>,
    layout: &'a LocalIndices,
    context: Rc<Context>,
    /// A single rank needs none.
    scatter: Option<Box<dyn Scatter>>,
    ghosts: RefCell<Vec<f64>>,
    /// See [`Hints::is_brief`].
    pub is_brief: bool,
}

impl<'a> Matrix<'a> {
    pub fn new(grid: &'a Grid, context: Rc<Context>) -> Result<Self> {
        let Context { ranks, workers, .. } = &*context;
        let layout = &grid.layout;
        let (start, end) = (layout.owned.start as u32, layout.owned.end as u32);
        let column = move |local: u32| match local.wrapping_sub(start) {
            owned if owned < end - start => owned,
            _ => ghost_column(local, start..end),
        };
        let rows_in_part = layout.owned.len() / grid.parts().count().max(1);
        let parts = workers.map_each(grid.parts(), |part| {
            let mut coder = Coder::new(rows_in_part);
            grid.for_each_stokes_row_in(&part, |row| coder.push(row, column));
            coder.finish()
        });
        let wanted: Vec<u32> = layout.ghosts.iter().map(|&ghost| ghost as u32).collect();
        let scatter = (ranks.size() > 1).then(|| ranks.scatter(layout.owned.len(), &wanted)).transpose()?;
        Ok(Self { parts, layout, context, scatter, ghosts: vec![0.0; wanted.len()].into(), is_brief: false })
    }

    /// Cuts `whole` into a piece for each part, of the length that `length` gives it.
    fn pieces<'b, T>(&self, mut whole: &'b mut [T], length: fn(&CodedRows) -> usize) -> Vec<&'b mut [T]> {
        self.parts.iter().filter_map(|part| whole.split_off_mut(..length(part))).collect()
    }
}

/// The column of a local index that is not `owned`.
#[cold]
fn ghost_column(local: u32, owned: Range<u32>) -> u32 {
    if local < owned.start { owned.len() as u32 + local } else { local }
}

impl Operator for Matrix<'_> {
    /// Decodes them. They take six times the memory, so a set-up drops them as soon as it can.
    fn owned_rows(&self) -> Result<Rows<'_>> {
        let (layout, count) = (self.layout, self.parts.iter().map(CodedRows::entry_count).sum::<usize>());
        if count > u32::MAX as usize {
            return Err(Error::Memory(format!("one rank would hold {count} entries, over 2³² − 1: use more ranks")));
        }
        let (mut starts, mut columns, mut values) = (zeroed(layout.owned.len() + 1)?, zeroed(count)?, zeroed(count)?);
        let (first, first_ghost) = (layout.first as u32, layout.owned.len() as u32);
        let global =
            move |at: u32| at.checked_sub(first_ghost).map_or(first + at, |ghost| layout.ghosts[ghost as usize] as u32);
        let (ends, entries) = (self.pieces(&mut starts[1..], CodedRows::len), CodedRows::entry_count);
        let pieces = self.pieces(&mut columns, entries).into_iter().zip(self.pieces(&mut values, entries));
        let firsts = self.parts.iter().scan(0, |end, part| Some(replace(end, *end + part.entry_count() as u32)));
        let tasks = self.parts.iter().zip(Vec::from_iter(firsts)).zip(ends.into_iter().zip(pieces));
        self.context.workers.for_each(tasks, |((part, first), (ends, piece))| part.decode(first, global, ends, piece));
        Ok(Rows { starts: starts.into(), columns: columns.into(), values: values.into() })
    }

    fn fetch_rows(&self, wanted: &[u32]) -> Result<Rows<'_>> {
        let (rows, layout) = (self.owned_rows()?, Layout::new(&*self.context.ranks, self.layout.owned.len())?);
        self.context.ranks.fetch_rows(wanted, |row| layout.owner(row), |row| rows.entries(layout.local(row)))
    }

    fn multiply(&self, x: &[f64], product: &mut [f64]) -> Result<()> {
        let mut ghosts = self.ghosts.borrow_mut();
        self.scatter.as_ref().map_or(Ok(()), |scatter| scatter.gather(x, &mut ghosts))?;
        let ghosts = &ghosts[..];
        let entry = move |column: usize| x.get(column).copied().unwrap_or_else(|| ghosts[column - x.len()]);
        let parts = self.parts.iter().zip(self.pieces(product, CodedRows::len));
        self.context.workers.for_each(parts, |(part, product)| part.multiply(entry, product));
        Ok(())
    }
}

impl Host for Matrix<'_> {
    fn matrix(&self) -> &dyn Operator {
        self
    }

    fn hints(&self) -> Hints<'_> {
        Hints { is_symmetric: true, is_brief: self.is_brief, ..Hints::default() }
    }

    fn stokes_matrix(&self) -> Option<&dyn Operator> {
        None
    }

    /// With no inertia to remove, it is the matrix itself.
    fn modified_jacobian(&self, _inertia_free_rows: &[u32]) -> Result<Box<dyn Operator + '_>> {
        Ok(Box::new(self))
    }
}
