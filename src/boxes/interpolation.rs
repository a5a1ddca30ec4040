//! From the coarse unknowns to the scaled fine ones, and by its transpose back.
//!
//! A coarse face gives its velocity to its members, and the faces inside a box carry it on so that every cell gets the
//! same divergence, as with Raviart-Thomas elements. A coarse flow that conserves mass then does so in each cell.

use super::{
    coarsening::Coarsening,
    lattice::{Lattice, MOST_CELLS},
    mesh::{Face, Mesh},
    system::System,
};
use crate::{
    Result,
    parallel::{Halo, Workers},
    sparse::{NONE, grow},
};

/// Boxes that one task works on.
const CHUNK: usize = 512;

/// An inner face's velocity below this is a rounded zero.
const ROUNDING: f64 = 1e-5;

/// Few fine unknowns have more weights.
const SHORT: usize = 4;

#[derive(Clone, Copy, Default)]
pub(super) struct Weight {
    pub fine: u32,
    pub coarse: u32,
    pub value: f32,
}

pub(super) struct Interpolation {
    /// Those that this rank's boxes found come first. Each fine unknown has all of its on one rank, in a row.
    weights: Vec<Weight>,
    found: usize,
    /// Where each fine unknown's start and end, once those from other ranks are in.
    spans: Vec<[u32; 2]>,
}

impl Interpolation {
    /// It comes with the halo that its coarse indices follow.
    pub fn new<'a>(
        (system, halo): (&System, &Halo<'a>),
        (mesh, lattice, coarsening): (&Mesh, &Lattice, &Coarsening),
        workers: &Workers,
    ) -> Result<(Self, Halo<'a>)> {
        let parts = workers.map_each((0..lattice.len()).step_by(CHUNK), |start| {
            let mut weigher = Weigher {
                system,
                mesh,
                lattice,
                parents: &coarsening.parents,
                weights: Vec::with_capacity(48 * CHUNK),
                sides: Vec::new(),
                links: Vec::new(),
            };
            (start..lattice.len().min(start + CHUNK)).for_each(|index| weigher.weigh(&lattice.cells[index]));
            weigher.weights
        });
        let mut weights = Vec::with_capacity(SHORT + parts.iter().map(Vec::len).sum::<usize>());
        parts.into_iter().for_each(|part| weights.extend(part));
        let mut all = Self { found: weights.len(), weights, spans: vec![[0; 2]; system.len()] };
        all.index(0);
        all.share(halo)?;
        let halo = Halo::new(halo.ranks, coarsening.layout.clone(), all.weights.iter().map(|weight| weight.coarse))?;
        all.weights.iter_mut().for_each(|weight| weight.coarse = halo.local(weight.coarse) as u32);
        all.weights.extend([Weight::default(); SHORT]);
        Ok((all, halo))
    }

    /// Records where the weights from `first` on are.
    fn index(&mut self, first: usize) {
        let mut start = first as u32;
        for row in self.weights[first..].chunk_by(|a, b| a.fine == b.fine) {
            self.spans[row[0].fine as usize] = [start, start + row.len() as u32];
            start += row.len() as u32;
        }
    }

    /// Brings in the weights that other ranks found for the unknowns here, by way of their owners.
    fn share(&mut self, halo: &Halo) -> Result<()> {
        let (ranks, layout) = (halo.ranks, &halo.layout);
        let packed = |weight: &Weight| [halo.global(weight.fine as usize), weight.coarse, weight.value.to_bits()];
        let unpacked = |[fine, coarse, bits]: [u32; 3]| Weight {
            fine: halo.local(fine) as u32,
            coarse,
            value: f32::from_bits(bits),
        };
        let foreign = (halo.owned()..self.spans.len()).flat_map(|ghost| self.row(ghost)).map(packed);
        let arrived = ranks.route(foreign.map(|weight| (layout.owner(weight[0]), weight)))?;
        self.weights.extend(arrived.into_iter().map(unpacked));
        self.index(self.found);
        let answer = |fine: u32, list: &mut Vec<[u32; 3]>| list.extend(self.row(layout.local(fine)).iter().map(packed));
        let (answers, first) = (ranks.look_up(halo.ghosts(), |fine| layout.owner(fine), answer)?, self.weights.len());
        self.weights.extend(answers.items.into_iter().map(unpacked));
        self.index(first);
        Ok(())
    }

    #[inline]
    pub fn row(&self, fine: usize) -> &[Weight] {
        let [start, end] = self.spans[fine];
        &self.weights[start as usize..end as usize]
    }

    /// Writes the terms of a fine row's product with the weights to `terms` from `count` on, and returns their end.
    #[inline(never)]
    pub fn expand(
        &self,
        entries: impl Iterator<Item = (usize, f64)>,
        terms: &mut Vec<(u32, f32)>,
        mut count: usize,
    ) -> usize {
        for (fine, value) in entries {
            let ([start, end], value) = (self.spans[fine].map(|at| at as usize), value as f32);
            // Writing a fixed number spares a loop whose length is hard to predict.
            let mut first = start;
            loop {
                grow(terms, count + SHORT);
                for (term, weight) in terms[count..][..SHORT].iter_mut().zip(&self.weights[first..][..SHORT]) {
                    *term = (weight.coarse, value * weight.value);
                }
                count += (end - first).min(SHORT);
                first += SHORT;
                if first >= end {
                    break;
                }
            }
        }
        count
    }

    /// This rank's own weights, which are all that a cycle needs.
    pub fn into_weights(mut self) -> Vec<Weight> {
        self.weights.truncate(self.found);
        self.weights
    }
}

type PerCell = [f64; MOST_CELLS];

struct Weigher<'a> {
    system: &'a System<'a>,
    mesh: &'a Mesh,
    lattice: &'a Lattice,
    parents: &'a [u32],
    weights: Vec<Weight>,
    /// The box's coarse faces, with what leaves each cell through them at a velocity of one.
    sides: Vec<(u32, PerCell)>,
    /// Its inner faces, with their cells' places.
    links: Vec<(Face, [usize; 2])>,
}

impl Weigher<'_> {
    /// Lists the weights of a box's cells, its inner faces, and its faces to later boxes.
    fn weigh(&mut self, cells: &[u32]) {
        let Self { system, mesh, lattice, parents, weights, sides, links } = self;
        let mut add = |fine: u32, coarse: u32, value: f64| {
            weights.push(Weight { fine, coarse, value: (value / system.sizes[fine as usize]) as f32 });
        };
        let own = lattice.global_box(cells[0]);
        sides.clear();
        links.clear();
        for (place, &cell) in cells.iter().enumerate() {
            add(cell, parents[cell as usize], 1.0);
            for &face in &mesh.faces[cell as usize] {
                let (other, parent, area) =
                    (mesh.across(face.index, cell), parents[face.index as usize], f64::from(face.area));
                let next = lattice.global_box(other);
                if next == own {
                    links.extend(
                        cells[..place].iter().position(|&cell| cell == other).map(|other| (face, [place, other])),
                    );
                } else if parent != NONE {
                    if next > own {
                        add(face.index, parent, area.signum());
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
            let conductance = f64::from(face.area).powi(2);
            for (own, other) in [(first, second), (second, first)] {
                laplacian[own][own] += conductance;
                laplacian[own][other] -= conductance;
            }
        }
        let inverse = grounded_inverse(laplacian, cells.len());
        for (_, outflows) in &mut *sides {
            let (mean, mut potential) = (outflows.iter().sum::<f64>() / cells.len() as f64, PerCell::default());
            for (column, outflow) in inverse.iter().zip(*outflows) {
                potential.iter_mut().zip(column).for_each(|(sum, entry)| *sum += entry * (mean - outflow));
            }
            *outflows = potential;
        }
        for &(face, [first, second]) in &*links {
            for (parent, potential) in &*sides {
                let velocity = f64::from(face.area) * (potential[first] - potential[second]);
                if velocity.abs() > ROUNDING {
                    add(face.index, *parent, velocity);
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
