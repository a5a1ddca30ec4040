//! The staggered unknowns of a rank's block, and their numbers.
//!
//! Ranks number their pore cells in turn, each in image order. A cell has the velocities on its low faces, then those
//! on its high faces that lie on an open side, then its pressure.

use super::{Domain, Side};
use crate::{
    Error, Result,
    image::{Extent, PoreRun, Pores},
    parallel::{Collective, LocalIndices, Workers},
};
use bytemuck::Pod;
use std::{hint::select_unpredictable, sync::Arc};

/// The runs of pores whose faces one task finds.
const TASK_RUNS: usize = 1024;

/// A face of a cell: the low (0) or high (1) `end` along an axis.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Face {
    pub axis: usize,
    pub end: usize,
}

impl Face {
    /// The face with this place among a cell's six bits.
    pub fn of_bit(bit: usize) -> Self {
        let end = usize::from(bit >= 3);
        Self { axis: bit - 3 * end, end }
    }

    pub fn bit(self) -> u8 {
        1 << (3 * self.end + self.axis)
    }

    /// The index of the voxel across this face, in an array with the given strides.
    pub fn step(self, index: usize, strides: [usize; 3]) -> usize {
        index + 2 * self.end * strides[self.axis] - strides[self.axis]
    }
}

/// The unknowns that are numbered with one cell.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Unknowns {
    first: u32,
    faces: u8,
    /// False in the solid, even where a smooth wall cuts the cell.
    pub is_pore: bool,
}

impl Unknowns {
    /// The local index at which they start.
    pub fn first(self) -> u32 {
        self.first
    }

    /// A bit for each face whose velocity is among them.
    pub fn face_bits(self) -> u8 {
        self.faces
    }

    pub fn has(self, face: Face) -> bool {
        self.faces & face.bit() != 0
    }

    /// The local index that a face's velocity has, or would have.
    pub fn place_of(self, face: Face) -> u32 {
        self.first + count_faces(self.faces & (face.bit() - 1))
    }

    /// The local index of a face's velocity, if that is among them.
    pub fn velocity(self, face: Face) -> Option<u32> {
        self.has(face).then_some(self.place_of(face))
    }

    pub fn pressure(self) -> u32 {
        self.first + count_faces(self.faces)
    }

    fn count(self) -> usize {
        count_faces(self.faces) as usize + 1
    }

    /// The faces among them, in order.
    pub fn faces(self) -> impl Iterator<Item = Face> {
        set_bits(self.faces.into()).map(Face::of_bit)
    }
}

/// The ones among six bits, from a table, since plain x86-64 has no instruction for it.
#[inline(always)]
fn count_faces(faces: u8) -> u32 {
    const COUNTS: [u8; 64] = {
        let (mut counts, mut faces) = ([0; 64], 1);
        while faces < 64 {
            counts[faces] = faces.count_ones() as u8;
            faces += 1;
        }
        counts
    };
    COUNTS[usize::from(faces) % 64].into()
}

/// The places of the ones, from the lowest.
pub(super) fn set_bits(mut bits: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (bits != 0).then_some(bits.trailing_zeros() as usize);
        bits &= bits.wrapping_sub(1);
        lowest
    })
}

/// For one velocity, in fixed point: the gap to a smooth wall in each direction, and then the face's weight.
pub(super) type Walls = [u16; 7];

/// The marker-and-cell grid on a rank's block.
pub(crate) struct Grid {
    pub domain: Domain,
    /// The cells: the connected pores, and any solid voxels through which fluid passes along a smooth wall.
    pub pores: Pores,
    pub layout: LocalIndices,
    pub ranks: &'static (dyn Collective + Sync),
    pub(super) workers: Arc<Workers>,
    pub(super) interior: Extent,
    /// By [`Pores::held_index`]. Cells beyond a side that is not periodic are never numbered, and never asked for.
    cells: Vec<Unknowns>,
    /// For each velocity, by local index. It is empty unless the walls are smooth.
    pub(super) walls: Vec<Walls>,
    /// 1/k for each velocity, by local index. It is empty unless some cells are porous.
    pub(super) resistivity: Vec<f32>,
}

impl Grid {
    /// The grid whose walls are the faces of the voxels. Collective.
    pub fn new(
        pores: Pores,
        domain: Domain,
        ranks: &'static (dyn Collective + Sync),
        workers: &Arc<Workers>,
    ) -> Result<Self> {
        Self::number(pores, domain, |_, _| true, |_| true, ranks, workers)
    }

    /// Numbers the unknowns, with no velocity on a face that is not open. Collective.
    pub(super) fn number(
        pores: Pores,
        domain: Domain,
        is_open: impl Fn([usize; 3], Face) -> bool + Sync,
        is_pore: impl Fn([usize; 3]) -> bool + Sync,
        ranks: &'static (dyn Collective + Sync),
        workers: &Arc<Workers>,
    ) -> Result<Self> {
        assert_eq!(pores.shape(), domain.shape());
        let (block, mut cells) = (pores.block(), vec![Unknowns::default(); pores.held()]);
        let index = |at| pores.held_index(at).expect("the cell is a held pore");
        let runs: Vec<_> = pores.runs(block).map(|run| (index([run.x.start, run.y, run.z]), run)).collect();
        let describe = |at| (moving_faces(&pores, &domain, at, |face| is_open(at, face)), is_pore(at));
        let owned = number_runs(&runs, &mut cells, describe, workers);
        let sizes = ranks.gather(&[owned])?;
        let (first, total): (usize, usize) = (sizes[..ranks.rank()].iter().sum(), sizes.iter().sum());
        if total >= u32::MAX as usize {
            return Err(Error::Memory(format!("{total} unknowns are more than 32 bits can number: use --crop")));
        }

        // The owners of the cells in the halo give their numbers. Asked in image order, those ascend.
        let mut wanted = ranks.mailboxes();
        for part in block.with_halo(pores.shape(), domain.wraps()).into_iter().filter(|part| part != block) {
            pores.voxels(&part).filter(|&at| !block.contains(at)).for_each(|at| wanted[pores.owner(at)].push(at));
        }
        wanted.iter_mut().for_each(|cells| cells.sort_unstable_by_key(|&[x, y, z]| [z, y, x]));
        let answer = |at| {
            let cell = cells[index(at)];
            [first as u32 + cell.first, cell.faces.into(), cell.is_pore.into()]
        };
        let answers = ranks.exchange(wanted.clone())?.into_iter().map(|asked| asked.into_iter().map(answer).collect());
        let answers = ranks.exchange(answers.collect())?;

        let (mut ghosts, mut ghosts_before) = (Vec::new(), 0);
        for (&at, &[global, faces, is_pore]) in wanted.iter().flatten().zip(answers.iter().flatten()) {
            let (global, is_before) = (global as usize, (global as usize) < first);
            let cell = Unknowns {
                first: (ghosts.len() + if is_before { 0 } else { owned }) as u32,
                faces: faces as u8,
                is_pore: is_pore == 1,
            };
            cells[index(at)] = cell;
            ghosts.extend(global..global + cell.count());
            ghosts_before += if is_before { cell.count() } else { 0 };
        }
        for (start, run) in runs.iter().filter(|_| ghosts_before > 0) {
            cells[*start..][..run.x.len()].iter_mut().for_each(|cell| cell.first += ghosts_before as u32);
        }
        let layout = LocalIndices { owned: ghosts_before..ghosts_before + owned, first, ghosts, total };
        let (workers, interior) = (workers.clone(), interior(&domain, block));
        Ok(Self { domain, pores, layout, ranks, workers, interior, cells, walls: Vec::new(), resistivity: Vec::new() })
    }

    /// The number of unknowns on all ranks.
    pub fn unknowns(&self) -> usize {
        self.layout.total
    }

    /// The local index of a voxel's pressure, if it is a pore that this rank holds.
    pub fn pressure_index(&self, at: [usize; 3]) -> Option<usize> {
        self.cell(at).map(|cell| cell.pressure() as usize)
    }

    /// The owned rows of the cells in a box that is a part of one row of the block.
    pub fn rows_in(&self, part: &Extent) -> std::ops::Range<usize> {
        let mut cells = self.pores.voxels(part).filter_map(|at| self.cell(at));
        cells.next().map_or(0..0, |first| self.row(first.first)..self.row(cells.last().unwrap_or(first).pressure()) + 1)
    }

    /// The ghosts' entries of a vector, in the order of their local indices, given each rank's own rows. Collective.
    pub(super) fn ghosts<T: Pod>(&self, owned: &[T]) -> Result<Vec<T>> {
        let (firsts, mut wanted) = (self.ranks.gather(&[self.layout.first])?, self.ranks.mailboxes());
        self.layout.ghosts.iter().for_each(|&row| wanted[firsts.partition_point(|&first| first <= row) - 1].push(row));
        let answer = |rows: Vec<usize>| rows.into_iter().map(|row| owned[row - self.layout.first]).collect();
        Ok(self.ranks.exchange(self.ranks.exchange(wanted)?.into_iter().map(answer).collect())?.concat())
    }

    /// All entries of a vector that this rank holds, by local index, given each rank's own rows. Collective.
    pub fn held<T: Pod>(&self, owned: impl Into<Vec<T>>) -> Result<Vec<T>> {
        let owned = owned.into();
        let ghosts = self.ghosts(&owned)?;
        let (before, after) = ghosts.split_at(self.layout.owned.start);
        Ok(if ghosts.is_empty() { owned } else { [before, &owned, after].concat() })
    }

    /// The owned row of a local index.
    pub(super) fn row(&self, local: u32) -> usize {
        local as usize - self.layout.owned.start
    }

    /// A voxel's unknowns, if it is a pore that this rank holds.
    #[inline]
    pub(super) fn cell(&self, at: [usize; 3]) -> Option<Unknowns> {
        self.pores.held_index(at).map(|index| self.cells[index])
    }

    /// The same, with no unknowns for any other voxel. A branch on that would be mispredicted at every wall.
    #[inline(always)]
    pub(super) fn unknowns_at(&self, at: [usize; 3]) -> Unknowns {
        self.unknowns_in(self.pores.place(at).unwrap_or_default())
    }

    /// The same, from a voxel's [`Pores::place`].
    #[inline(always)]
    pub(super) fn unknowns_in(&self, (index, is_pore): (usize, bool)) -> Unknowns {
        let none = Unknowns::default();
        *select_unpredictable(is_pore, self.cells.get(index).unwrap_or(&none), &none)
    }

    /// Visits the block's pore cells in the order of their rows.
    pub(super) fn for_each_cell(&self, visit: impl FnMut([usize; 3], Unknowns)) {
        self.for_each_cell_in(self.pores.block(), visit);
    }

    /// The same for a part of the block.
    pub(super) fn for_each_cell_in(&self, part: &Extent, mut visit: impl FnMut([usize; 3], Unknowns)) {
        for run in self.pores.runs(part) {
            let first = self.pores.held_index([run.x.start, run.y, run.z]).expect("a run is of held pores");
            run.x.zip(&self.cells[first..]).for_each(|(x, &cell)| visit([x, run.y, run.z], cell));
        }
    }
}

/// Numbers from zero the unknowns of some `runs`, each with its place in `cells`, and returns their count. `describe`
/// gives a cell's faces and whether it is a pore.
fn number_runs(
    runs: &[(usize, PoreRun)],
    cells: &mut [Unknowns],
    describe: impl Fn([usize; 3]) -> (u8, bool) + Sync,
    workers: &Workers,
) -> usize {
    let described = workers.map_each(runs.chunks(TASK_RUNS), |runs| {
        let mut described = Vec::new();
        runs.iter().for_each(|(_, run)| described.extend(run.x.clone().map(|x| describe([x, run.y, run.z]))));
        described
    });
    let mut count = 0;
    for (runs, mut described) in runs.chunks(TASK_RUNS).zip(described.into_iter().map(Vec::into_iter)) {
        for (start, run) in runs {
            for (cell, (faces, is_pore)) in cells[*start..][..run.x.len()].iter_mut().zip(&mut described) {
                *cell = Unknowns { first: count as u32, faces, is_pore };
                count += cell.count();
            }
        }
    }
    count
}

/// The cells of a block that lie away from its sides. There are none unless the domain's cells are equal.
fn interior(domain: &Domain, block: &Extent) -> Extent {
    let is_uniform = domain.widths.iter().all(|widths| widths.iter().all(|&width| width == widths[0]));
    Extent(std::array::from_fn(|axis| match &block.0[axis] {
        _ if !is_uniform => 0..0,
        layers if axis >= domain.dimensions() => layers.clone(),
        // The second layer's velocities have a neighbour on the low side of the box.
        layers => (layers.start + 1).max(2)..layers.end.saturating_sub(1),
    }))
}

/// The faces whose velocities are numbered with a pore cell.
fn moving_faces(pores: &Pores, domain: &Domain, at: [usize; 3], is_open: impl Fn(Face) -> bool) -> u8 {
    let mut faces = 0;
    // A loop of fixed length is unrolled.
    for axis in (0..3).filter(|&axis| axis < domain.dimensions()) {
        for end in 0..2 {
            let moves = match domain.step(at, axis, end) {
                Some(next) => end == 0 && pores.is_pore(next),
                None => domain.sides[axis][end] == Side::Open,
            };
            faces |= Face { axis, end }.bit() * u8::from(moves && is_open(Face { axis, end }));
        }
    }
    faces
}
