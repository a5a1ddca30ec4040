//! One approximate solve with the blocks of the matrix, in which each inverse is a cycle of multigrid.
//!
//! F is the velocity block, G the gradient, D the divergence and −C the pressure block. With the mobility W,
//! L = D W G + C is Darcy's law, which is the Schur complement on scales above a pore's. On smaller ones that tends to
//! one over the viscosity ν.

use super::{
    blocks::{Blocks, FACES},
    mobility::Mobility,
    momentum::Momentum,
    split::Split,
    viscous::Viscous,
};
use crate::{
    Result,
    amg::{Cycle, Depth, Multigrid, PackedMatrix, Product, Turn},
    linalg::sparse::Rows,
    parallel::Workers,
    saddle::{Fields, Grid, Survey},
};

/// Rows with more entries than this are those of quadratic velocities, or of continuous pressures.
const WIDE: usize = 12;

/// It keeps the sweeps on the velocities stable where inertia is differenced centrally.
const DAMPING: f32 = 0.55;

/// With more pressures than this, Darcy's law has so many levels that the finest must visit the next one twice too.
const DEEP: usize = 250_000;

/// The largest mobility, over that of a velocity on its own. A projection's rough error grows with it, so there it is at
/// most a duct's of 60 cells in width. Else a sample with hardly any wall would take a hundred iterations.
const MOST_MOBILE: f64 = 1e7;
const MOST_PROJECTED: f64 = 1500.0;

/// Where more of the velocities float, SIMPLER takes about as many iterations as the cheaper triangular step.
const MOST_FLOATING: f64 = 0.05;

/// SIMPLER's first pressure takes this share of the viscous term, since the residual's divergence is mostly the rough
/// error that the last projection left.
const EARLY_VISCOSITY: f64 = 0.4;

/// How SIMPLER projects the divergence out.
#[derive(Clone, Copy)]
struct Effort {
    /// The light cycles that find the pressure, and the share of its correction that the velocities take.
    cycles: usize,
    share: f64,
}

/// The next iteration takes out the divergence that is left. A smaller share leaves more of it, but less residual
/// in the momentum rows, since W G p₂ is a flow without viscosity.
const USUAL: Effort = Effort { cycles: 1, share: 0.92 };

/// A brief solve ends too soon for that, and its estimate of the accuracy feels any smooth divergence.
const THOROUGH: Effort = Effort { cycles: 2, share: 1.0 };

/// What differs between the two steps.
struct Tuning {
    /// A coupling is strong if it has this part of its row's strongest.
    strength: f64,
    /// Factors on the mobility and on the viscosity.
    mobility: f64,
    viscosity: f64,
}

const SIMPLER: Tuning = Tuning { strength: 0.45, mobility: 1.0, viscosity: 0.85 };

/// For a staggered grid on which more than `MOST_FLOATING` of the velocities float.
const TRIANGULAR_FLOATING: Tuning = Tuning { mobility: 0.6, viscosity: 1.0, ..SIMPLER };

/// The sum of the two limits overshoots between them, and the wide rows of elements need a lower threshold.
const TRIANGULAR: Tuning = Tuning { strength: 0.25, mobility: 0.5, viscosity: 0.9 };

/// The same for continuous pressures with no stabilisation. Their mass matrix has its own factor.
const TRIANGULAR_MASS: Tuning = Tuning { mobility: 0.7, ..TRIANGULAR };

/// The full stress tensor raises the viscosity that the pressure feels.
const TRIANGULAR_STRESS: Tuning = Tuning { strength: 0.25, mobility: 1.0, viscosity: 1.0 };

/// Where the pressures are few, their sweeps cost little and spare iterations. So they get one sweep if they are a
/// quarter of the unknowns, two if they are an eighth, and at most four.
const SWEEP_SHARE: usize = 4;

pub(super) struct Step {
    split: Split,
    momentum: Momentum,
    darcy: Multigrid,
    gradient: PackedMatrix,
    viscous: Viscous,
    /// SIMPLER needs F and G to commute, as they nearly do on a staggered grid. Other grids go without this.
    projection: Option<Projection>,
    /// The velocities, and then the pressures.
    solution: Vec<f64>,
}

struct Projection {
    divergence: PackedMatrix,
    mobilities: Vec<f32>,
    pressure: Vec<f64>,
    effort: Effort,
}

impl Step {
    pub fn new(matrix: Rows, mut fields: Fields, survey: Survey, is_brief: bool, workers: &Workers) -> Result<Self> {
        let Survey { grid, inertia, .. } = survey;
        let Blocks { split, momentum, sharing, gradient, divergence, stabilisation, is_stabilised, compliances } =
            Blocks::new(matrix, &mut fields, survey, workers)?;
        let [of_faces, of_cells] = compliances;
        let (ranks, Split { velocities, pressures, .. }) = (fields.halo.ranks, &split);
        let needs_mass = !is_stabilised && ranks.any(divergence.width() > WIDE)?;
        let tuning = match grid {
            Grid::Staggered => SIMPLER,
            Grid::StaggeredStress => TRIANGULAR_STRESS,
            Grid::Other if needs_mass => TRIANGULAR_MASS,
            Grid::Other => TRIANGULAR,
        };
        // On wide rows a second sweep costs more than it saves.
        let sweeps = if grid != Grid::Staggered && ranks.any(momentum.width() > WIDE)? { 1 } else { 2 };
        let cycle = Cycle {
            sweeps,
            sweeps_first: false,
            visits: [1, 1],
            strength: tuning.strength,
            is_lumped: is_brief && grid == Grid::Staggered,
            damping: DAMPING,
            depth: Depth::One,
        };
        let mut momentum = Momentum::new(ranks, workers, momentum, sharing, cycle)?;
        let mut mobility = Mobility::new(&mut momentum, &gradient, &split, &of_faces, &fields, workers)?;
        let commutes = grid == Grid::Staggered && mobility.floating < MOST_FLOATING;
        let tuning = if grid == Grid::Staggered && !commutes { TRIANGULAR_FLOATING } else { tuning };
        if grid == Grid::Other && inertia > 0.0 {
            mobility.slow_down(inertia, &of_faces, workers);
        }
        let most = if commutes { mobility.widest.min(MOST_PROJECTED) } else { MOST_MOBILE };
        let mobilities = mobility.bounded(tuning.mobility, most, &of_faces, workers);

        let product = Product { left: &divergence, weights: &mobilities, right: &gradient };
        let (laplacian, sweeps) = if let Some(stabilisation) = stabilisation {
            let per_pressure = fields.halo.layout.total() / pressures.layout.total().max(1);
            let sweeps = (per_pressure / SWEEP_SHARE).clamp(1, SWEEP_SHARE);
            (product.wide(ranks, workers, |term| term, &stabilisation)?, sweeps)
        } else {
            (product.compact(ranks, workers, FACES)?, 2)
        };
        let viscous = if needs_mass {
            Viscous::mass(ranks, of_faces, &divergence, &gradient, workers)?
        } else {
            drop(of_faces);
            Viscous::diagonal(of_cells, tuning.viscosity, workers)
        };
        let zeros = |length: usize| workers.tabulate(length, |_| 0.0);
        let effort = if is_brief { THOROUGH } else { USUAL };
        let projection =
            commutes.then(|| Projection { divergence, mobilities, pressure: zeros(pressures.len()), effort });
        // A second visit keeps the iterations from growing with the sample. From the second level it costs little.
        // On graded cells it takes half as many iterations again without the sweeps that come first.
        let cycle = Cycle {
            sweeps,
            sweeps_first: true,
            visits: [if pressures.layout.total() > DEEP { 2 } else { 1 }, 2],
            strength: tuning.strength,
            is_lumped: false,
            damping: 0.0,
            depth: Depth::One,
        };
        Ok(Self {
            darcy: Multigrid::new(ranks, workers, laplacian, cycle)?,
            solution: zeros(velocities.len() + pressures.len()),
            viscous,
            split,
            momentum,
            gradient,
            projection,
        })
    }

    /// Overwrites `x` with one step's result. Fixed rows get zeros.
    pub fn solve(&mut self, residual: &[f64], x: &mut [f64], workers: &Workers) -> Result<()> {
        // Until the end, `x` is room for the two fields' right-hand sides.
        let (force, rest) = x.split_at_mut(self.split.velocities.len());
        let room = [force, &mut rest[..self.split.pressures.len()]];
        let mut projection = self.projection.take();
        let outcome = match &mut projection {
            Some(projection) => self.project(projection, residual, room, workers),
            None => self.back_substitute(residual, room, workers),
        };
        self.projection = projection;
        outcome?;
        self.split.join(&self.solution, x, workers);
        Ok(())
    }

    /// The upper block triangular solve p = −(L⁻¹ + ν) r_p, u = F⁻¹ (r_u − G p), after Cahouet and Chabard (1988).
    fn back_substitute(&mut self, residual: &[f64], [force, q]: [&mut [f64]; 2], workers: &Workers) -> Result<()> {
        let Self { split, momentum, darcy, gradient, viscous, solution, .. } = self;
        let (u, p) = solution.split_at_mut(force.len());
        let [r_u, r_p] = [&split.velocities, &split.pressures].map(|field| field.reader(residual));
        workers.fill(q, move |cell| -r_p(cell));
        darcy.solve(q, p, workers)?;
        viscous.add(1.0, q, p, workers)?;
        gradient.multiply(p, force, workers, move |face, force, push| *force = r_u(face) - push)?;
        momentum.solve(force, u, workers)
    }

    /// SIMPLER: p₁ = L⁻¹ (D W r_u − r_p) − β ν r_p, u₁ = F⁻¹ (r_u − G p₁), q = D u₁ − r_p, p₂ = L⁻¹ q, and then
    /// u = u₁ − α W G p₂, p = p₁ + p₂ + ν q. The shares α and β are an [`Effort`]'s and [`EARLY_VISCOSITY`].
    fn project(
        &mut self,
        Projection { divergence, mobilities, pressure: second, effort }: &mut Projection,
        residual: &[f64],
        [force, q]: [&mut [f64]; 2],
        workers: &Workers,
    ) -> Result<()> {
        let Self { split, momentum, darcy, gradient, viscous, solution, .. } = self;
        let (u, p) = solution.split_at_mut(force.len());
        let [read_u, read_p] = [&split.velocities, &split.pressures].map(|field| field.reader(residual));
        let (mobilities, share) = (&mobilities[..], effort.share);
        let mobility = move |face: usize| f64::from(mobilities[face]);

        workers.fill_both(force, u, move |face| {
            let force = read_u(face);
            (force, mobility(face) * force)
        });
        // Until p₂ is found, its vector holds r_p.
        workers.fill(second, read_p);
        let r_p = &second[..];
        let excess = move |cell: usize, q: &mut f64, outflow: f64| *q = outflow - r_p[cell];
        divergence.multiply(u, q, workers, excess)?;
        darcy.solve(q, p, workers)?;
        viscous.add(-EARLY_VISCOSITY, r_p, p, workers)?;
        gradient.multiply(p, force, workers, |_, force, push| *force -= push)?;
        momentum.solve(force, u, workers)?;
        divergence.multiply(u, q, workers, excess)?;
        for cycle in 0..effort.cycles {
            darcy.run(q, second, Turn { is_first: cycle == 0, is_light: true }, workers)?;
        }
        let second = &second[..];
        gradient.multiply(second, u, workers, move |face, u, push| *u -= share * mobility(face) * push)?;
        workers.update(p, move |cell, p| *p += second[cell]);
        viscous.add(1.0, q, p, workers)
    }

    pub fn describe(&self) -> String {
        let step = if self.projection.is_some() { "SIMPLER" } else { "block triangular" };
        let (velocities, pressures) = (self.momentum.describe(), self.darcy.sizes());
        format!("multigrid levels: velocities {velocities}, pressures {pressures:?}\nstep: {step}")
    }

    pub fn bytes(&self) -> usize {
        let projection =
            self.projection.as_ref().map_or(0, |Projection { divergence, mobilities, pressure, .. }| {
                divergence.bytes() + 4 * mobilities.len() + 8 * pressure.len()
            });
        let vectors = 8 * self.solution.len() + self.viscous.bytes();
        self.split.bytes() + self.momentum.bytes() + self.darcy.bytes() + self.gradient.bytes() + projection + vectors
    }
}
