//! The velocities as faces between cells, on the ranks of those cells.

use super::balances::feels_constant;
use crate::{
    Result,
    linalg::sparse::{Lists, NONE, Rows, only_if},
    parallel::{Layout, Workers},
    saddle::{Fields, NEGLIGIBLE, PRESSURE, VELOCITY},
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
    /// The same pass sets `unbalanced` to the part of each momentum row's diagonal that its neighbours do not balance.
    pub fn new(
        matrix: &Rows,
        fields: &Fields,
        cell_of: &[u32],
        layout: &Layout,
        unbalanced: &mut [f32],
        workers: &Workers,
    ) -> Result<Self> {
        let (Fields { halo, roles, scales, .. }, numbering) = (fields, &*fields.halo);
        let (roles, scales, mut rest) = (&roles[..], &scales[..], unbalanced);
        let ranges = Workers::ranges(matrix.len()).filter_map(|rows| Some((rest.split_off_mut(..rows.len())?, rows)));
        let parts = workers.map_each(ranges, |(unbalanced, rows)| {
            let (mut faces, mut orphans) = (Self::default(), Vec::new());
            for (row, unbalanced) in rows.zip(unbalanced).filter(|&(row, _)| roles[row] == VELOCITY) {
                matrix.prefetch(row);
                let entries = matrix.entries(row).map(|(column, value)| (numbering.local(column as u32), value));
                let ([row_scale, column_scale], mut sum) = (scales[row], 0.0);
                let gradient = entries.filter(|&(column, value)| {
                    sum += only_if(roles[column] == VELOCITY, value);
                    roles[column] == PRESSURE && (value * row_scale * scales[column][1]).abs() > NEGLIGIBLE
                });
                let (before, cells) = (faces.cells.items.len(), &mut faces.cells.items);
                let gradient = gradient.inspect(|&(column, _)| cells.push(cell_of[column]));
                let tie = if feels_constant(gradient.map(|(_, value)| value)) { Tie::Open } else { Tie::Inner };
                if cells.len() == before {
                    orphans.push(row)
                } else {
                    faces.push(numbering.global(row), tie, &[])
                }
                *unbalanced = (sum * row_scale * column_scale) as f32;
            }
            (faces, orphans)
        });
        let (parts, orphans): (Vec<Self>, Vec<Vec<usize>>) = parts.into_iter().unzip();
        let (mut own, orphans) = (Self::joined(parts), orphans.concat());
        if halo.ranks.any(!orphans.is_empty())? {
            own.adopt(orphans, matrix, fields)?;
        }
        if halo.ranks.size() == 1 { Ok(own) } else { own.dealt(fields, layout) }
    }

    fn joined(parts: Vec<Self>) -> Self {
        let (rows, ties, cells): (Vec<_>, Vec<_>, _) =
            parts.into_iter().map(|part| (part.rows, part.ties, part.cells)).collect();
        Self { rows: rows.concat(), ties: ties.concat(), cells: Lists::joined(cells) }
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
