//! From the coarse unknowns to the fine ones, and by its transpose back.
//!
//! A coarse face gives its velocity to its members, and the faces inside a box carry it on so that every cell gets the
//! same divergence, as with Raviart-Thomas elements. A coarse flow that conserves mass then does so in each cell.

use super::{
    coarsening::Coarsening,
    lattice::{Lattice, MOST_CELLS},
    mesh::{Face, Mesh},
    scaled_rows::ScaledRows,
    weights::Weights,
};
use crate::{
    Result,
    linalg::sparse::{NONE, grow},
    parallel::{Halo, Workers},
};
use std::ops::Range;

/// Boxes that one task works on.
const CHUNK: usize = 512;

/// An inner face's velocity below this is a rounded zero.
const ROUNDING: f32 = 1e-4;

/// Few fine unknowns have more weights.
const SHORT: usize = 8;

/// The terms of a sum of sparse rows, of which the first `count` are in use.
#[derive(Default)]
pub(super) struct Terms {
    columns: Vec<u32>,
    values: Vec<f32>,
    count: usize,
}

impl Terms {
    /// Takes the terms out.
    #[inline(always)]
    pub fn take(&mut self) -> impl ExactSizeIterator<Item = (usize, f64)> {
        let columns = &self.columns[..std::mem::take(&mut self.count)];
        columns.iter().zip(&self.values).map(|(&column, &value)| (column as usize, value.into()))
    }
}

pub(super) struct Interpolation {
    /// Those that this rank's boxes found come first. Each fine unknown has all of its on one rank, in a row.
    weights: Weights,
    found: usize,
    /// Where each fine unknown's start and end, once those from other ranks are in.
    spans: Vec<[u32; 2]>,
}

impl Interpolation {
    /// It comes with the halo that its coarse indices follow.
    pub fn new<'a>(
        system: &ScaledRows,
        halo: &Halo<'a>,
        mesh: &Mesh,
        lattice: &Lattice,
        coarsening: &Coarsening,
        workers: &Workers,
    ) -> Result<(Self, Halo<'a>)> {
        let parts = workers.map_each((0..lattice.len()).step_by(CHUNK), |start| {
            let mut lister = BoxWeights {
                mesh,
                lattice,
                parents: &coarsening.parents,
                weights: Weights::with_capacity(48 * CHUNK),
                sides: Vec::new(),
                links: Vec::new(),
            };
            (start..lattice.len().min(start + CHUNK)).for_each(|index| lister.weigh(&lattice.cells[index]));
            lister.weights
        });
        let mut weights = Weights::with_capacity(SHORT + parts.iter().map(Weights::len).sum::<usize>());
        parts.into_iter().for_each(|part| weights.append(part));
        let mut all = Self { found: weights.len(), weights, spans: vec![[0; 2]; system.len()] };
        all.index(0);
        all.share(halo)?;
        let halo = Halo::new(halo.ranks, coarsening.layout.clone(), all.weights.coarse.iter().copied())?;
        let numbering = &*halo;
        workers.update(&mut all.weights.coarse, |_, coarse| *coarse = numbering.local(*coarse) as u32);
        all.weights.resize(all.weights.len() + SHORT);
        Ok((all, halo))
    }

    /// Records where the weights from `first` on are.
    fn index(&mut self, first: usize) {
        let (mut last, mut start) = (NONE, 0);
        for (&fine, at) in self.weights.fine[first..].iter().zip(first as u32..) {
            start = if std::mem::replace(&mut last, fine) == fine { start } else { at };
            self.spans[fine as usize] = [start, at + 1];
        }
    }

    /// Brings in the weights that other ranks found for the unknowns here, by way of their owners.
    fn share(&mut self, halo: &Halo) -> Result<()> {
        let (ranks, layout) = (halo.ranks, &halo.layout);
        let foreign = (halo.owned()..self.spans.len()).flat_map(|ghost| self.packed(ghost, halo));
        self.unpack(ranks.route(foreign.map(|weight| (layout.owner(weight[0]), weight)))?, halo);
        let answer = |fine: u32, list: &mut Vec<[u32; 3]>| list.extend(self.packed(layout.local(fine), halo));
        self.unpack(ranks.look_up(halo.ghosts(), |fine| layout.owner(fine), answer)?.items, halo);
        Ok(())
    }

    fn packed(&self, fine: usize, halo: &Halo) -> impl Iterator<Item = [u32; 3]> {
        self.span(fine).map(move |at| [halo.global(fine), self.weights.coarse[at], self.weights.values[at].to_bits()])
    }

    fn unpack(&mut self, packed: Vec<[u32; 3]>, halo: &Halo) {
        let first = self.weights.len();
        for [fine, coarse, bits] in packed {
            self.weights.push(halo.local(fine) as u32, coarse, f32::from_bits(bits));
        }
        self.index(first);
    }

    #[inline]
    fn span(&self, fine: usize) -> Range<usize> {
        self.spans[fine][0] as usize..self.spans[fine][1] as usize
    }

    /// The one weight of a cell, or of a face between boxes.
    #[inline]
    pub fn sign(&self, fine: usize) -> f32 {
        self.weights.values[self.span(fine).start]
    }

    /// Adds the terms of a fine row's product with the weights, times `factor`.
    #[inline(never)]
    pub fn expand(&self, (columns, values): (&[u32], &[f64]), factor: f64, terms: &mut Terms) {
        let (coarse, weights, mut count) = (&self.weights.coarse[..], &self.weights.values[..], terms.count);
        for (&fine, &value) in columns.iter().zip(values) {
            let (Range { mut start, end }, value) = (self.span(fine as usize), (value * factor) as f32);
            // Writing a fixed number spares a loop whose length is hard to predict.
            loop {
                grow(&mut terms.columns, count + SHORT);
                grow(&mut terms.values, count + SHORT);
                terms.columns[count..count + SHORT].copy_from_slice(&coarse[start..start + SHORT]);
                let products: [f32; SHORT] = std::array::from_fn(|term| value * weights[start..start + SHORT][term]);
                terms.values[count..count + SHORT].copy_from_slice(&products);
                (count, start) = (count + (end - start).min(SHORT), start + SHORT);
                if start >= end {
                    break;
                }
            }
        }
        terms.count = count;
    }

    /// This rank's own weights, which are all that a cycle needs, for the scaled fine unknowns.
    pub fn into_weights(self, column_scales: &[f32]) -> Weights {
        let mut weights = self.weights;
        weights.resize(self.found);
        weights.values.iter_mut().zip(&weights.fine).for_each(|(value, &fine)| *value /= column_scales[fine as usize]);
        weights
    }
}

type PerCell = [f32; MOST_CELLS];

struct BoxWeights<'a> {
    mesh: &'a Mesh,
    lattice: &'a Lattice,
    parents: &'a [u32],
    weights: Weights,
    /// The box's coarse faces, with what leaves each cell through them at a velocity of one.
    sides: Vec<(u32, PerCell)>,
    /// Its inner faces, with their cells' places.
    links: Vec<(Face, [usize; 2])>,
}

impl BoxWeights<'_> {
    /// Lists the weights of a box's cells, its inner faces, and its faces to later boxes.
    fn weigh(&mut self, cells: &[u32]) {
        let Self { mesh, lattice, parents, weights, sides, links } = self;
        let own = lattice.global_box(cells[0]);
        sides.clear();
        links.clear();
        for (place, &cell) in cells.iter().enumerate() {
            weights.push(cell, parents[cell as usize], 1.0);
            for &face in &mesh.faces[cell as usize] {
                let (other, parent, area) = (mesh.across(face.index, cell), parents[face.index as usize], face.area);
                let next = lattice.global_box(other);
                if next == own {
                    links.extend(
                        cells[..place].iter().position(|&cell| cell == other).map(|other| (face, [place, other])),
                    );
                } else if parent != NONE {
                    if next > own {
                        weights.push(face.index, parent, area.signum());
                    }
                    let side = sides.iter().position(|side| side.0 == parent).unwrap_or_else(|| {
                        sides.push((parent, PerCell::default()));
                        sides.len() - 1
                    });
                    sides[side].1[place] += if next > own { area.abs() } else { -area.abs() };
                }
            }
        }

        // The smallest inner velocities that even out the divergence are the differences of a potential.
        let mut laplacian = [PerCell::default(); MOST_CELLS];
        for &(face, [first, second]) in &*links {
            let conductance = face.area.abs();
            for (own, other) in [(first, second), (second, first)] {
                laplacian[own][own] += conductance;
                laplacian[own][other] -= conductance;
            }
        }
        let inverse = grounded_inverse(laplacian, cells.len());
        for (_, outflows) in &mut *sides {
            let (mean, mut potential) = (outflows.iter().sum::<f32>() / cells.len() as f32, PerCell::default());
            for (column, outflow) in inverse.iter().zip(*outflows) {
                potential.iter_mut().zip(column).for_each(|(sum, entry)| *sum += entry * (mean - outflow));
            }
            *outflows = potential;
        }
        for &(face, [first, second]) in &*links {
            for (parent, potential) in &*sides {
                let velocity = face.area.signum() * (potential[first] - potential[second]);
                if velocity.abs() > ROUNDING {
                    weights.push(face.index, *parent, velocity);
                }
            }
        }
    }
}

/// The inverse of a connected graph's Laplacian, with the last of its `size` nodes held at zero.
fn grounded_inverse(mut matrix: [PerCell; MOST_CELLS], size: usize) -> [PerCell; MOST_CELLS] {
    let free = size - 1;
    matrix[free] = PerCell::default();
    matrix.iter_mut().for_each(|row| row[free] = 0.0);
    for step in 0..free {
        let reciprocal = 1.0 / std::mem::replace(&mut matrix[step][step], 1.0);
        let pivot_row = matrix[step].map(|entry| entry * reciprocal);
        for row in &mut matrix[..free] {
            let factor = std::mem::take(&mut row[step]);
            row.iter_mut().zip(pivot_row).for_each(|(entry, pivot)| *entry -= factor * pivot);
        }
        matrix[step] = pivot_row;
    }
    matrix
}
