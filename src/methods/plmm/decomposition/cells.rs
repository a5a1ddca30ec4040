//! The cell graph: cells are the pressures, and two are neighbours when a velocity couples to both, or when they
//! couple to each other, as stabilised pressures do.
//!
//! Cells are dealt out evenly, whichever ranks hold their rows.

use super::{
    balances::Balances,
    faces::{Faces, Tie},
    mesh::{Counts, Mesh},
};
use crate::{
    Result,
    linalg::sparse::{Lists, NONE, Rows},
    memory::{filled, zeros},
    parallel::{Halo, Layout, Workers},
    saddle::{FIXED, Fields, PRESSURE},
};

/// Cells are numbered by `halo`. Lists by cell cover the owned ones.
pub(super) struct Cells<'a> {
    pub halo: Halo<'a>,
    pub workers: &'a Workers,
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
    pub fn new(matrix: &Rows, fields: &Fields<'a>, labels: Option<&[u32]>, workers: &'a Workers) -> Result<Self> {
        let (by_row, ranks) = (&fields.halo, fields.halo.ranks);
        let pressures = (0..matrix.len()).filter(|&row| fields.roles[row] == PRESSURE);
        let numbers = Layout::new(ranks, pressures.clone().count())?;
        let layout = Layout::even(ranks, numbers.total());
        let mut cell_of = filled(NONE, matrix.len());
        pressures.clone().zip(numbers.owned.clone()).for_each(|(row, cell)| cell_of[row] = cell);
        by_row.fill(&mut cell_of)?;
        let deal = |value: &dyn Fn(usize) -> u32| {
            ranks.route(pressures.clone().map(|row| (layout.owner(cell_of[row]), value(row))))
        };
        let rows = deal(&|row| by_row.global(row))?;
        let given_labels = ranks.any(labels.is_some())?.then(|| deal(&|row| labels.map_or(0, |labels| labels[row])));
        let given_labels = given_labels.transpose()?;

        let mut unbalanced = zeros(matrix.len());
        let Faces { rows: face_rows, ties, cells: mut face_cells } =
            Faces::new(matrix, fields, &cell_of, &layout, &mut unbalanced, workers)?;
        let Balances { feels_wall, is_dragged, links } =
            Balances::new(matrix, fields, &cell_of, &layout, unbalanced, workers)?;
        drop(cell_of);
        let halo = Halo::new(ranks, layout, face_cells.items.iter().copied().chain(links.iter().map(|link| link[1])))?;
        let numbering = &*halo;
        workers.update(&mut face_cells.items, |_, cell| *cell = numbering.local(*cell) as u32);
        let owned = halo.owned();
        let pairs = face_cells.iter().zip(0..).flat_map(|(cells, face)| cells.iter().map(move |&cell| (cell, face)));
        let faces: Lists = Lists::grouped(owned, pairs.filter(|&(cell, _)| (cell as usize) < owned));
        let links: Lists =
            Lists::grouped(owned, links.iter().map(|link| link.map(|cell| halo.local(cell) as u32).into()));

        let (neighbours, most_across) = neighbours(&faces, &face_cells, &links, halo.ghosts().len(), workers)?;
        let (mut counts, mut is_open) = (vec![0u32; owned], vec![false; owned]);
        workers.fill_both(&mut counts, &mut is_open, |cell| {
            let ties = faces[cell].iter().map(|&face| ties[face as usize]);
            (ties.clone().filter(|&tie| tie != Tie::Borrowed).count() as u32, ties.clone().any(|tie| tie == Tie::Open))
        });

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
            workers,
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

/// Each owned cell's neighbours, across its `faces` and then by its `links`; and the most that any has across faces.
fn neighbours(
    faces: &Lists,
    face_cells: &Lists,
    links: &Lists,
    ghosts: usize,
    workers: &Workers,
) -> Result<(Lists, usize)> {
    let marks = workers.per_thread(|| vec![NONE; faces.len() + ghosts]);
    let parts = workers.map(Workers::ranges(faces.len()), &marks, |cells, marks| {
        let (mut neighbours, mut most_across) = (Lists::default(), 0);
        for cell in cells {
            marks[cell] = cell as u32;
            let mut is_new = |other: &&u32| std::mem::replace(&mut marks[**other as usize], cell as u32) != cell as u32;
            let first = neighbours.items.len();
            for &face in &faces[cell] {
                neighbours.items.extend(face_cells[face as usize].iter().filter(&mut is_new));
            }
            most_across = most_across.max(neighbours.items.len() - first);
            neighbours.push(links[cell].iter().filter(is_new).copied());
        }
        Ok((neighbours, most_across))
    })?;
    let (parts, most_across): (_, Vec<usize>) = parts.into_iter().unzip();
    Ok((Lists::joined(parts), most_across.into_iter().max().unwrap_or(0)))
}
