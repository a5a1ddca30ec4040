//! The cell graph: cells are the pressures, and two are neighbours when a velocity couples to both, or when they
//! couple to each other, as stabilised pressures do.
//!
//! Cells are dealt out evenly, whichever ranks hold their rows.

use super::{
    balances::{Balances, feels_constant},
    mesh::{Counts, Mesh},
};
use crate::{
    Result,
    linalg::sparse::{Lists, NONE, Rows},
    parallel::{Halo, Layout, Workers},
    saddle::{FIXED, Fields, NEGLIGIBLE, PRESSURE, VELOCITY},
};

/// How a velocity is tied to its cells.
#[derive(Clone, Copy, PartialEq)]
enum Tie {
    /// A constant pressure exerts no force on it.
    Inner,
    /// It sees a given pressure, at an inlet, an outlet or a pin.
    Open,
    /// It has no pressure of its own, and borrows a neighbour's cell.
    Borrowed,
}

/// Cells are numbered by `halo`. Lists by cell cover the owned ones.
pub(super) struct Cells<'a> {
    pub halo: Halo<'a>,
    pub neighbours: Lists,
    /// The cells that have a ghost for a neighbour.
    pub border: Vec<u32>,
    /// The matrix row of each cell.
    pub rows: Vec<u32>,
    /// The host's own pores, if it gave any.
    pub given_labels: Option<Vec<u32>>,
    /// The velocities that touch an owned cell: their matrix rows and their cells.
    pub face_rows: Vec<u32>,
    pub face_cells: Lists,
    /// Each cell's velocities, as indices of the two lists above.
    pub faces: Lists,
    pub touches_wall: Vec<bool>,
    /// Whether a large drag stands for a solid there.
    pub is_solid: Vec<bool>,
    pub is_open: Vec<bool>,
    pub mesh: Mesh,
}

impl<'a> Cells<'a> {
    pub fn new(matrix: &Rows, fields: &Fields<'a>, labels: Option<&[u32]>, workers: &Workers) -> Result<Self> {
        let (by_row, ranks) = (&fields.halo, fields.halo.ranks);
        let pressures = (0..matrix.len()).filter(|&row| fields.roles[row] == PRESSURE);
        let numbers = Layout::new(ranks, pressures.clone().count())?;
        let layout = Layout::even(ranks, numbers.total());
        let mut cell_of = vec![NONE; matrix.len()];
        pressures.clone().zip(numbers.owned.clone()).for_each(|(row, cell)| cell_of[row] = cell);
        by_row.fill(&mut cell_of)?;
        let deal = |value: &dyn Fn(usize) -> u32| {
            ranks.route(pressures.clone().map(|row| (layout.owner(cell_of[row]), value(row))))
        };
        let rows = deal(&|row| by_row.global(row))?;
        let given_labels = ranks.any(labels.is_some())?.then(|| deal(&|row| labels.map_or(0, |labels| labels[row])));
        let given_labels = given_labels.transpose()?;
        let Balances { feels_wall, is_dragged, links } = Balances::new(matrix, fields, &cell_of, &layout, workers)?;

        let (mut face_rows, mut face_cells, mut ties) = (Vec::new(), Lists::default(), Vec::new());
        for message in ranks.exchange(describe_faces(matrix, fields, &cell_of, &layout)?)? {
            let mut rest = &message[..];
            while let [row, tie, count, tail @ ..] = rest {
                face_rows.push(*row);
                ties.push(*tie as u8);
                face_cells.push(tail[..*count as usize].iter().copied());
                rest = &tail[*count as usize..];
            }
        }
        drop(cell_of);
        let halo = Halo::new(ranks, layout, face_cells.items.iter().copied().chain(links.iter().map(|link| link[1])))?;
        face_cells.items.iter_mut().for_each(|cell| *cell = halo.local(*cell) as u32);
        let owned = halo.owned();
        let pairs = face_cells.iter().zip(0..).flat_map(|(cells, face)| cells.iter().map(move |&cell| (cell, face)));
        let faces: Lists = Lists::grouped(owned, pairs.filter(|&(cell, _)| (cell as usize) < owned));
        let links: Lists =
            Lists::grouped(owned, links.iter().map(|link| link.map(|cell| halo.local(cell) as u32).into()));

        let mut most_across = 0;
        let (mut neighbours, mut marks) = (Lists::default(), vec![NONE; owned + halo.ghosts().len()]);
        neighbours.items.reserve(faces.items.len());
        let (mut counts, mut is_open) = (vec![0u32; owned], vec![false; owned]);
        for (cell, faces) in faces.iter().enumerate() {
            marks[cell] = cell as u32;
            let mut is_new = |other: &&u32| std::mem::replace(&mut marks[**other as usize], cell as u32) != cell as u32;
            let first = neighbours.items.len();
            for &face in faces {
                counts[cell] += u32::from(ties[face as usize] != Tie::Borrowed as u8);
                is_open[cell] |= ties[face as usize] == Tie::Open as u8;
                neighbours.items.extend(face_cells[face as usize].iter().filter(&mut is_new));
            }
            most_across = most_across.max(neighbours.items.len() - first);
            neighbours.push(links[cell].iter().filter(is_new).copied());
        }

        let inner = (0..owned).filter(|&cell| !feels_wall[cell]);
        let counted = Counts {
            cells: owned,
            unknowns: fields.roles[..matrix.len()].iter().filter(|&&role| role != FIXED).count(),
            widest_face: face_cells.iter().map(<[u32]>::len).max().unwrap_or(0),
            most_faces: counts.iter().copied().max().unwrap_or(0) as usize,
            most_across,
            has_links: !links.items.is_empty(),
            neighbours: neighbours.items.len(),
            inner_cells: inner.clone().count(),
            inner_neighbours: inner.map(|cell| neighbours[cell].len()).sum(),
        };
        let mesh @ Mesh { is_staggered, most_faces, .. } = Mesh::new(ranks, counted)?;
        let is_wall = |cell: usize| if is_staggered { (counts[cell] as usize) < most_faces } else { feels_wall[cell] };
        // A crevice between real walls has much drag too, so only drag away from walls shows that there are solids.
        let has_solids = ranks.any((0..owned).any(|cell| is_dragged[cell] && !is_wall(cell)))?;
        let is_solid: Vec<bool> = is_dragged.into_iter().map(|is_dragged| has_solids && is_dragged).collect();
        let touches_wall: Vec<bool> = (0..owned).map(|cell| is_solid[cell] || is_wall(cell)).collect();
        let is_border = |&cell: &u32| neighbours[cell as usize].iter().any(|&other| other as usize >= owned);
        Ok(Self {
            border: if ranks.size() == 1 { Vec::new() } else { (0..owned as u32).filter(is_border).collect() },
            mesh,
            is_solid,
            halo,
            neighbours,
            rows,
            given_labels,
            face_rows,
            face_cells,
            faces,
            touches_wall,
            is_open,
        })
    }

    pub fn len(&self) -> usize {
        self.halo.owned()
    }

    #[inline]
    pub fn around(&self, cell: usize) -> impl Iterator<Item = usize> + Clone {
        self.neighbours[cell].iter().map(|&other| other as usize)
    }

    /// The matrix rows of a cell's velocities.
    pub fn velocities(&self, cell: usize) -> impl Iterator<Item = u32> {
        self.faces[cell].iter().map(|&face| self.face_rows[face as usize])
    }
}

/// For each rank, a record `row, tie, count, cells..` of each owned velocity that touches one of that rank's cells.
fn describe_faces(matrix: &Rows, fields: &Fields, cell_of: &[u32], layout: &Layout) -> Result<Vec<Vec<u32>>> {
    let Fields { halo, roles, scales } = fields;
    let mut messages = halo.ranks.mailboxes();
    let mut send = |row: usize, tie: Tie, cells: &[u32]| {
        let mut last = usize::MAX;
        for rank in cells.iter().map(|&cell| layout.owner(cell)) {
            if std::mem::replace(&mut last, rank) != rank {
                messages[rank].extend([halo.global(row), tie as u32, cells.len() as u32]);
                messages[rank].extend_from_slice(cells);
            }
        }
    };
    let (mut anchors, mut orphans, mut cells) = (vec![NONE; matrix.len()], Vec::new(), Vec::new());
    for row in (0..matrix.len()).filter(|&row| roles[row] == VELOCITY) {
        matrix.prefetch(row);
        cells.clear();
        let entries = matrix.entries(row).map(|(column, value)| (halo.local(column as u32), value));
        let gradient = entries.filter(|&(column, value)| {
            cell_of[column] != NONE && (value * scales[row][0] * scales[column][1]).abs() > NEGLIGIBLE
        });
        let is_open =
            feels_constant(gradient.inspect(|&(column, _)| cells.push(cell_of[column])).map(|(_, value)| value));
        match cells.first() {
            Some(&cell) => anchors[row] = cell,
            None => orphans.push(row),
        }
        send(row, if is_open { Tie::Open } else { Tie::Inner }, &cells);
    }
    // Ghost values and other extra unknowns go where their neighbours go.
    let mut has_spread = halo.ranks.any(!orphans.is_empty())?;
    while has_spread {
        halo.fill(&mut anchors)?;
        let nearest = |row: usize| {
            let coupled = matrix.entries(row).filter(|&(_, value)| value != 0.0);
            coupled.map(|(column, _)| anchors[halo.local(column as u32)]).min().filter(|&cell| cell != NONE)
        };
        let found: Vec<(usize, u32)> = orphans.iter().filter_map(|&row| Some((row, nearest(row)?))).collect();
        for &(row, cell) in &found {
            anchors[row] = cell;
            send(row, Tie::Borrowed, &[cell]);
        }
        orphans.retain(|&row| anchors[row] == NONE);
        has_spread = halo.ranks.any(!found.is_empty())?;
    }
    Ok(messages)
}
