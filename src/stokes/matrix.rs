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
use std::{cell::RefCell, rc::Rc};

/// Columns count the owned unknowns, and then the ghosts.
pub(super) struct Matrix<'a> {
    parts: Vec<CodedRows>,
    layout: &'a LocalIndices,
    context: Rc<Context>,
    /// A single rank needs none.
    scatter: Option<Box<dyn Scatter>>,
    ghosts: RefCell<Vec<f64>>,
}

impl<'a> Matrix<'a> {
    pub fn new(grid: &'a Grid, context: Rc<Context>) -> Result<Self> {
        let Context { ranks, workers, .. } = &*context;
        let (layout, first_ghost) = (&grid.layout, grid.layout.owned.len());
        let column = |local: u32| match local as usize {
            local if local < layout.owned.start => first_ghost + local,
            local if local < layout.owned.end => local - layout.owned.start,
            local => local,
        };
        let parts = workers.map_each(grid.parts(), |part| {
            let mut coder = Coder::new();
            grid.for_each_stokes_row_in(&part, |row| coder.push(row.iter().map(|&(at, v)| (column(at) as u32, v))));
            coder.finish()
        });
        let wanted: Vec<u32> = layout.ghosts.iter().map(|&ghost| ghost as u32).collect();
        let scatter = (ranks.size() > 1).then(|| ranks.scatter(layout.owned.len(), &wanted)).transpose()?;
        Ok(Self { parts, layout, context, scatter, ghosts: vec![0.0; wanted.len()].into() })
    }

    /// Cuts `whole` into a piece for each part, of the length that `length` gives it.
    fn pieces<'b, T>(&self, mut whole: &'b mut [T], length: fn(&CodedRows) -> usize) -> Vec<&'b mut [T]> {
        self.parts.iter().filter_map(|part| whole.split_off_mut(..length(part))).collect()
    }
}

impl Operator for Matrix<'_> {
    /// Decodes them. They take six times the memory, so a set-up drops them as soon as it can.
    fn owned_rows(&self) -> Result<Rows<'_>> {
        let (layout, count) = (self.layout, self.parts.iter().map(CodedRows::entry_count).sum::<usize>());
        if count > u32::MAX as usize {
            return Err(Error::Memory(format!("one rank would hold {count} entries, over 2³² − 1: use more ranks")));
        }
        let (mut starts, mut columns, mut values) = (zeroed(layout.owned.len() + 1)?, zeroed(count)?, zeroed(count)?);
        let lengths = self.parts.iter().flat_map(CodedRows::lengths);
        lengths.zip(&mut starts[1..]).fold(0u32, |before, (&length, end)| {
            *end = before + u32::from(length);
            *end
        });
        let first_ghost = layout.owned.len();
        let global = |at: usize| at.checked_sub(first_ghost).map_or(layout.first + at, |ghost| layout.ghosts[ghost]);
        let entries = CodedRows::entry_count;
        let pieces = self.pieces(&mut columns, entries).into_iter().zip(self.pieces(&mut values, entries));
        self.context.workers.for_each(self.parts.iter().zip(pieces), |(part, (columns, values))| {
            part.entries().enumerate().for_each(|(index, (column, value))| {
                (columns[index], values[index]) = (global(column as usize) as u32, value);
            });
        });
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
        Hints::default()
    }

    fn stokes_matrix(&self) -> Option<&dyn Operator> {
        None
    }

    /// With no inertia to remove, it is the matrix itself.
    fn modified_jacobian(&self, _inertia_free_rows: &[u32]) -> Result<Box<dyn Operator + '_>> {
        Ok(Box::new(self))
    }
}
