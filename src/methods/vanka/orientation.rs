//! What the momentum rows tell of each face, in place of coordinates: its plane, and which way the fluid crosses it.

use super::{mesh::Mesh, scaled_rows::ScaledRows};
use crate::{
    linalg::sparse::{Accumulator, DisjointSets, Lists, NONE, grow},
    parallel::Workers,
    saddle::NEGLIGIBLE,
};
use std::{cmp::Reverse, hint::select_unpredictable};

/// Rows that one task surveys.
const CHUNK: usize = 8192;

/// The votes that are sure to be right, and the faces of a stack that may go by fewer.
const LEAST_VOTES: u32 = 12;
const SMALL_STACK: u32 = 500;

pub(super) struct Orientation {
    /// Each face's *sheet*: a connected set of faces in one plane of the grid.
    pub sheets: Vec<u32>,
    /// How much more a face depends on its first cell's other faces than on its second's, as a part of its diagonal.
    pub winds: Vec<f32>,
    /// Where each sheet is.
    pub planes: Vec<Plane>,
}

/// A place in a stack of parallel sheets, which is named for one of them.
#[derive(Clone, Copy)]
pub(super) struct Plane {
    pub stack: u32,
    pub height: i32,
}

/// What a coarse level takes from the one above, since its own couplings are too mixed to tell.
pub(super) struct InheritedOrientation {
    /// For fine faces: the global index of the coarse one, the sheet, and the wind.
    pub faces: Vec<(u32, u32, f32)>,
    pub planes: Vec<Plane>,
}

/// What some rows show.
#[derive(Default)]
struct Survey {
    /// Faces that are neighbours in a plane.
    beside: Vec<[u32; 2]>,
    /// Faces that seem to be the low and the high one of a cell.
    facing: Vec<[u32; 2]>,
}

impl Orientation {
    pub fn new(system: &ScaledRows, mesh: &Mesh, workers: &Workers) -> Self {
        let mut winds = vec![0.0; system.len()];
        let chunks = winds.chunks_mut(CHUNK).zip((0..).step_by(CHUNK));
        let surveys = workers.map_each(chunks, |(winds, first)| Survey::new(system, mesh, first, winds));
        let mut sets = DisjointSets::new(system.len());
        surveys.iter().flat_map(|survey| &survey.beside).for_each(|&[face, other]| sets.join(face, other));
        let (mut sheets, mut sizes) = (vec![NONE; system.len()], Vec::new());
        for face in (0..system.len()).filter(|&face| mesh.cells[face][0] != NONE) {
            let root = sets.root(face as u32) as usize;
            sheets[face] = if root == face { sizes.len() as u32 } else { sheets[root] };
            sizes.extend((root == face).then_some(0));
            sizes[sheets[face] as usize] += 1;
        }
        let facing = surveys.iter().flat_map(|survey| &survey.facing);
        let above = facing.map(|&[low, high]| (sheets[low as usize], sheets[high as usize]));
        Self { planes: stack(&Lists::grouped(sizes.len(), above), &sizes), sheets, winds }
    }

    pub fn inherited(
        system: &ScaledRows,
        mesh: &Mesh,
        InheritedOrientation { faces, planes }: InheritedOrientation,
    ) -> Self {
        let (mut sheets, mut winds) = (vec![NONE; system.len()], vec![0.0; system.len()]);
        for (face, sheet, wind) in faces {
            if let Some(face) = system.numbering.find(face).filter(|&face| mesh.cells[face][0] != NONE) {
                sheets[face] = sheet;
                winds[face] += wind / 4.0;
            }
        }
        Self { sheets, winds, planes }
    }
}

impl Survey {
    /// Reads the rows from `first` on, and writes their `winds`.
    ///
    /// Shear joins a face to its neighbours in the plane: theirs are the only couplings that are against the diagonal's
    /// sign and go through no cell. Of those that go through one, the opposite face's is nearly always the strongest.
    #[inline(never)]
    fn new(system: &ScaledRows, mesh: &Mesh, first: usize, winds: &mut [f32]) -> Self {
        let (cells, mut survey, mut count, mut pulls) = (&mesh.cells[..], Self::default(), 0, Vec::new());
        survey.beside.reserve(3 * winds.len());
        survey.facing.reserve(winds.len());
        for (wind, face) in winds.iter_mut().zip(first..).filter(|&(_, face)| cells[face][0] != NONE) {
            system.prefetch(face + 32);
            let [own, next] = cells[face];
            let next = if next == NONE { NONE - 1 } else { next };
            let pulls =
                against_diagonal(system.row(face), system.row_scales[face] * system.column_scales[face], &mut pulls);
            grow(&mut survey.beside, count + pulls.len());
            let (beside, mut excess, mut strongest) = (&mut survey.beside[..], 0.0, (0.0, NONE));
            for &(other, pull) in pulls {
                let [a, b] = cells[other as usize];
                let [in_own, in_next] = [own, next].map(|cell| (a == cell) | (b == cell));
                excess += pull * f32::from(i8::from(in_own) - i8::from(in_next));
                strongest = select_unpredictable((in_own != in_next) & (pull > strongest.0), (pull, other), strongest);
                beside[count] = [face as u32, other];
                // Each such pair is in both rows, and one is enough.
                count += usize::from((other < face as u32) & (a != NONE) & !in_own & !in_next);
            }
            *wind = excess;
            if let Some(shared) = cells.get(strongest.1 as usize) {
                let is_high = shared.contains(&own) == mesh.leaves_first[face];
                survey.facing.push(if is_high { [strongest.1, face as u32] } else { [face as u32, strongest.1] });
            }
        }
        survey.beside.truncate(count);
        survey
    }
}

/// The entries of a row that `scale` makes negative, with their sizes.
#[inline(always)]
fn against_diagonal<'a>(
    (columns, values): (&[u32], &[f64]),
    scale: f32,
    room: &'a mut Vec<(u32, f32)>,
) -> &'a [(u32, f32)] {
    grow(room, columns.len());
    let (room, mut count) = (&mut room[..], 0);
    for (&column, &value) in columns.iter().zip(values) {
        let pull = value * f64::from(-scale);
        room[count] = (column, pull as f32);
        count += usize::from(pull > NEGLIGIBLE);
    }
    &room[..count]
}

/// Stacks the sheets, given the one that each face takes to be above it. Pairs with more votes overrule the others.
fn stack(above: &Lists, sizes: &[u32]) -> Vec<Plane> {
    let (mut pairs, mut votes) = (Vec::new(), Accumulator::<u32>::new(above.len()));
    for (guesses, low) in above.iter().zip(0..) {
        guesses.iter().for_each(|&high| *votes.at(high as usize) += 1);
        pairs.extend(votes.drain().map(|(high, count)| (Reverse(count), low, high as u32)));
    }
    pairs.sort_unstable();
    let (mut sets, mut steps) = (DisjointSets::new(above.len()), Vec::new());
    let mut totals = sizes.to_vec();
    for (Reverse(count), low, high) in pairs {
        // Perpendicular sheets meet only along a line, so their votes are too few to tie two large stacks.
        let [a, b] = [low, high].map(|sheet| sets.root(sheet) as usize);
        let is_sure = count >= LEAST_VOTES.max(sizes[low as usize].min(sizes[high as usize]) / 4);
        if a != b && (is_sure || totals[a].min(totals[b]) <= SMALL_STACK) {
            sets.attach(a as u32, b as u32);
            totals[b] += totals[a];
            steps.extend([(low, (high, 1)), (high, (low, -1))]);
        }
    }
    let steps = Lists::grouped(above.len(), steps.iter().copied());
    let (mut planes, mut pending) = (vec![Plane { stack: NONE, height: 0 }; above.len()], Vec::new());
    for stack in 0..above.len() as u32 {
        pending.push((stack, 0));
        while let Some((sheet, height)) = pending.pop() {
            if planes[sheet as usize].stack == NONE {
                planes[sheet as usize] = Plane { stack, height };
                pending.extend(steps[sheet as usize].iter().map(|&(other, step)| (other, height + step)));
            }
        }
    }
    planes
}
