//! The velocities as faces between cells, on the ranks of those cells.

use super::balances::feels_constant;
use crate::{
    Result,
    linalg::sparse::{Lists, NONE, Rows},
    parallel::{Layout, Workers},
    saddle::{Fields, NEGLIGIBLE, VELOCITY},
};

/// How a velocity is tied to its cells.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Tie {
    /// A constant pressure exerts no force on it.
    Inner,
    /// It sees a given pressure, at an inlet, an outlet or a pin.
    Open,
    /// It has no pressure of its own, and borrows a neighbour's cell.
    Borrowed,
}

/// Each velocity's matrix row, its tie, and its cells by global number.
#[derive(Default)]
pub(super) struct Faces {
    pub rows: Vec<u32>,
    pub ties: Vec<Tie>,
    pub cells: Lists,
}

impl Faces {
    /// Those that touch a cell of this rank. `cell_of` gives each pressure's cell, and `layout` the cells' ranks.
    pub fn new(matrix: &Rows, fields: &Fields, cell_of: &[u32], layout: &Layout, workers: &Workers) -> Result<Self> {
        let (Fields { halo, roles, scales }, numbering) = (fields, &*fields.halo);
        let parts = workers.map_ranges(matrix.len(), |rows| {
            let (mut faces, mut orphans) = (Self::default(), Vec::new());
            for row in rows.filter(|&row| roles[row] == VELOCITY) {
                matrix.prefetch(row);
                let entries = matrix.entries(row).map(|(column, value)| (numbering.local(column as u32), value));
                let gradient = entries.filter(|&(column, value)| {
                    cell_of[column] != NONE && (value * scales[row][0] * scales[column][1]).abs() > NEGLIGIBLE
                });
                let (before, cells) = (faces.cells.items.len(), &mut faces.cells.items);
                let gradient = gradient.inspect(|&(column, _)| cells.push(cell_of[column]));
                let tie = if feels_constant(gradient.map(|(_, value)| value)) { Tie::Open } else { Tie::Inner };
                if cells.len() == before { orphans.push(row) } else { faces.push(numbering.global(row), tie, &[]) }
            }
            (faces, orphans)
        });
        let (mut own, mut orphans) = (Self::default(), Vec::new());
        for (faces, rows) in parts {
            own.rows.extend(faces.rows);
            own.ties.extend(faces.ties);
            own.cells.append(&faces.cells);
            orphans.extend(rows);
        }
        if halo.ranks.any(!orphans.is_empty())? {
            own.adopt(orphans, matrix, fields)?;
        }
        if halo.ranks.size() == 1 { Ok(own) } else { own.dealt(fields, layout) }
    }

    /// Ends a face, whose `cells` follow any that are already listed.
    fn push(&mut self, row: u32, tie: Tie, cells: &[u32]) {
        self.rows.push(row);
        self.ties.push(tie);
        self.cells.push(cells.iter().copied());
    }

    /// Adds the owned velocities that have no cell, such as ghost values. They go where their neighbours go.
    fn adopt(&mut self, mut orphans: Vec<usize>, matrix: &Rows, Fields { halo, .. }: &Fields) -> Result<()> {
        let mut anchors = vec![NONE; matrix.len()];
        self.rows.iter().zip(self.cells.iter()).for_each(|(&row, cells)| anchors[halo.local(row)] = cells[0]);
        loop {
            halo.fill(&mut anchors)?;
            let nearest = |row: usize| {
                let coupled = matrix.entries(row).filter(|&(_, value)| value != 0.0);
                coupled.map(|(column, _)| anchors[halo.local(column as u32)]).min().filter(|&cell| cell != NONE)
            };
            let found: Vec<(usize, u32)> = orphans.iter().filter_map(|&row| Some((row, nearest(row)?))).collect();
            for &(row, cell) in &found {
                anchors[row] = cell;
                self.push(halo.global(row), Tie::Borrowed, &[cell]);
            }
            orphans.retain(|&row| anchors[row] == NONE);
            if !halo.ranks.any(!found.is_empty())? {
                return Ok(());
            }
        }
    }

    /// Sends each face to the ranks of its cells, as a record `row, tie, count, cells..`.
    fn dealt(self, Fields { halo, .. }: &Fields, layout: &Layout) -> Result<Self> {
        let mut messages = halo.ranks.mailboxes();
        for ((&row, &tie), cells) in self.rows.iter().zip(&self.ties).zip(self.cells.iter()) {
            let mut last = usize::MAX;
            for rank in cells.iter().map(|&cell| layout.owner(cell)) {
                if std::mem::replace(&mut last, rank) != rank {
                    messages[rank].extend([row, tie as u32, cells.len() as u32]);
                    messages[rank].extend_from_slice(cells);
                }
            }
        }
        drop(self);
        let mut faces = Self::default();
        for message in halo.ranks.exchange(messages)? {
            let mut rest = &message[..];
            while let [row, tie, count, tail @ ..] = rest {
                let cells;
                (cells, rest) = tail.split_at(*count as usize);
                faces.push(*row, [Tie::Inner, Tie::Open, Tie::Borrowed][*tie as usize], cells);
            }
        }
        Ok(faces)
    }
}
