//! One step of SIMPLER, with Darcy's law for its pressure equation.
//!
//! F is the velocity block, G the gradient and D the divergence. The *mobility* W = F⁻¹1 is each face's velocity under
//! a unit pressure gradient, so L = D W G is Darcy's law with a permeability for each face. Then, as in SIMPLER,
//!
//! p₁ = L⁻¹ D W r_u,  u₁ = F⁻¹ (r_u − G p₁),  q = D u₁ − r_p,  p₂ = L⁻¹ q,  u = u₁ − W G p₂,  p = p₁ + p₂ + ν q.
//!
//! The viscosity ν is what the Schur complement tends to on scales below a pore's.

use super::split::Split;
use crate::{
    Kind, Options, Result,
    amg::{Cycle, Multigrid, PackedMatrix},
    linalg::sparse::Rows,
    parallel::Workers,
    saddle::{Fields, sample},
};
use bytemuck::zeroed_vec;

/// The faces of a cell in 3D.
const FACES: usize = 6;

/// The largest mobility, over that of a face on its own: that of a duct 60 cells wide. A projection's rough error grows
/// with the mobility, and a sample with hardly any wall would take a hundred iterations.
const MOST_MOBILE: f64 = 1500.0;

pub(super) struct Projection {
    split: Split,
    momentum: Multigrid,
    darcy: Multigrid,
    gradient: PackedMatrix,
    divergence: PackedMatrix,
    mobilities: Vec<f32>,
    viscosities: Vec<f32>,
    /// A right-hand side and a solution on the velocities, then one and two on the pressures.
    vectors: [Vec<f64>; 5],
}

impl Projection {
    /// For `auto` it is `None` if some velocity feels no pressure, as in a row that states a boundary condition.
    pub fn new(matrix: &Rows, fields: &Fields, options: &Options, workers: &Workers) -> Result<Option<Self>> {
        let (ranks, split) = (fields.halo.ranks, Split::new(fields, workers)?);
        let Split { velocities, pressures, .. } = &split;
        let mut vectors =
            [velocities, velocities, pressures, pressures, pressures].map(|field| zeroed_vec(field.len()));
        let [forces, flow, ..] = &mut vectors;

        // A momentum row also has its diagonal and two pressures.
        let lengths = sample(&fields.halo.layout).map(|row| matrix.row(row).0.len().saturating_sub(3));
        let width = lengths.fold(FACES, usize::max).min(3 * FACES);
        let [momentum, gradient] = split.momentum(matrix, fields, width, workers)?;
        let rows = gradient.view();
        workers.fill(forces, |face| rows.entries(face).fold(0.0, |most, (_, value)| value.abs().max(most)));
        if options.kind == Kind::Auto && ranks.any(workers.any(forces, |&force| force == 0.0))? {
            return Ok(None);
        }
        let mut momentum = Multigrid::new(ranks, workers, momentum, Cycle::V)?;
        momentum.solve(forces, flow, workers)?;
        let scales = &fields.scales;
        let mobilities = workers.tabulate(velocities.len(), |face| {
            let found = if forces[face] > 0.0 { flow[face] / forces[face] } else { 0.0 };
            let least = velocities.compliance(face, scales);
            found.max(least).min(MOST_MOBILE * least) as f32
        });

        let divergence = split.divergence(matrix, fields, FACES, workers)?;
        let laplacian = PackedMatrix::product(ranks, workers, &divergence, &mobilities, &gradient, FACES)?;
        Ok(Some(Self {
            darcy: Multigrid::new(ranks, workers, laplacian, Cycle::W)?,
            viscosities: workers.tabulate(pressures.len(), |cell| pressures.compliance(cell, scales) as f32),
            split,
            momentum,
            gradient,
            divergence,
            mobilities,
            vectors,
        }))
    }

    /// Overwrites `x` with one step's result. Fixed rows get zeros.
    pub fn solve(&mut self, residual: &[f64], x: &mut [f64], workers: &Workers) -> Result<()> {
        let Self { split, momentum, darcy, gradient, divergence, mobilities, viscosities, vectors, .. } = self;
        let (Split { velocities, pressures, .. }, [force, u, q, p, second]) = (&*split, vectors);
        let mobility = |face: usize| f64::from(mobilities[face]);

        workers.fill_both(force, u, |face| {
            let force = velocities.read(face, residual);
            (force, mobility(face) * force)
        });
        divergence.multiply(u, q, workers, |_, q, outflow| *q = outflow)?;
        darcy.solve(q, p, workers)?;
        gradient.multiply(p, force, workers, |_, force, push| *force -= push)?;
        momentum.solve(force, u, workers)?;
        divergence.multiply(u, q, workers, |cell, q, outflow| *q = outflow - pressures.read(cell, residual))?;
        darcy.solve(q, second, workers)?;
        // Viscosity magnifies the rough error of this solve by a pore's cross-section in cells. A mass term does not.
        if momentum.has_coarse_level() {
            darcy.improve(q, second, workers)?;
        }
        gradient.multiply(second, u, workers, |face, u, push| *u = velocities.unit * (*u - mobility(face) * push))?;
        workers.update(p, |cell, p| *p = pressures.unit * (*p + second[cell] + f64::from(viscosities[cell]) * q[cell]));
        split.join([u, p], x, workers);
        Ok(())
    }

    pub fn describe(&self) -> String {
        format!("multigrid levels: velocities {:?}, pressures {:?}", self.momentum.sizes(), self.darcy.sizes())
    }

    pub fn bytes(&self) -> usize {
        let doubles: usize = self.vectors.iter().map(Vec::len).sum();
        let vectors = 8 * doubles + 4 * (self.mobilities.len() + self.viscosities.len());
        let matrices = self.momentum.bytes() + self.darcy.bytes() + self.gradient.bytes() + self.divergence.bytes();
        self.split.bytes() + matrices + vectors
    }
}
