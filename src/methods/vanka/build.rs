//! Builds the levels, each from the matrix of the one above.

use super::{
    borrowed::Borrowed,
    coarse_matrix::coarse_matrix,
    coarsening::Coarsening,
    coarsest::CoarsestSolver,
    interpolation::Interpolation,
    lattice::Lattice,
    level::{Below, Boxes, Vectors},
    mesh::Mesh,
    order,
    orientation::{InheritedOrientation, Orientation},
    scaled_rows::ScaledRows,
    smoother::Smoother,
    sweep::Damping,
    weights::Transfer,
};
use crate::{
    Result,
    linalg::sparse::Rows,
    parallel::Workers,
    saddle::{Fields, Hints},
};

/// A level is factored if its rows, squared, are within this many times the finest level's. The factor then costs a
/// small part of the set-up.
const DIRECT: usize = 2000;

/// Every rank repeats the factor, so beyond two ranks it has about this many rows at most.
const MOST_REPEATED: usize = 10_000;

/// Levels grow with the number of ranks, and each further one doubles a cycle's messages. So beyond two ranks a level is
/// judged by its nominal rows, which fall by the usual factor, unless its true rows are over the limit by the leeway.
const USUAL_COARSENING: usize = 5;
const LEEWAY: usize = 4;

/// Coarse levels' ragged boxes overshoot without this. On the finest level it would cost a third more iterations.
const COARSE_DAMPING: f32 = 0.2;

/// With this, a sweep along the flow is as stable on central differences as on upwind ones, which it would only slow.
const CENTRAL_DAMPING: f32 = 0.5;

/// Boxes leave about a sixth of the rows. With more than this, no lattice was found.
const MOST_COARSE_SHARE: f64 = 0.35;

struct Builder<'a> {
    is_central: bool,
    needs_lattice: bool,
    /// The rows of a level that may be factored.
    most_factored: usize,
    /// Those of the level below the one that is being built.
    nominal_rows: usize,
    workers: &'a Workers,
}

impl Boxes {
    /// `None` if the matrix is not that of a staggered grid, or if it `needs_lattice` and its boxes are ragged.
    /// It `is_central` if faces depend on those downwind of them with the diagonal's sign.
    pub fn new(
        matrix: &Rows,
        fields: &Fields,
        is_central: bool,
        needs_lattice: bool,
        workers: &Workers,
    ) -> Result<Option<Self>> {
        let rows = fields.halo.layout.total();
        let (most_factored, nominal_rows) = ((DIRECT * rows).isqrt(), rows / USUAL_COARSENING);
        Builder { is_central, needs_lattice, most_factored, nominal_rows, workers }.level(matrix, fields, None)
    }
}

impl Builder<'_> {
    /// Whether the level below is the last.
    fn factors(&self, rows: usize, ranks: usize) -> bool {
        match ranks {
            ..=2 => rows <= self.most_factored,
            _ => self.nominal_rows.max(rows / LEEWAY) <= self.most_factored.min(MOST_REPEATED),
        }
    }

    /// Only the finest level inherits no orientation.
    fn level(&self, matrix: &Rows, fields: &Fields, inherited: Option<InheritedOrientation>) -> Result<Option<Boxes>> {
        let (ranks, workers) = (fields.halo.ranks, self.workers);
        let is_finest = inherited.is_none();
        let damping = Damping {
            base: if is_finest { 0.0 } else { COARSE_DAMPING },
            per_excess: if self.is_central { CENTRAL_DAMPING } else { 0.0 },
        };
        let (system, halo) = ScaledRows::new(matrix, fields, workers)?;
        let mesh = Mesh::new(&system, workers);
        let is_other = ranks.any(mesh.is_none())?;
        let Some(mesh) = mesh.filter(|_| !is_other) else { return Ok(None) };
        let mut orientation = match inherited {
            Some(inherited) => Orientation::inherited(&system, &mesh, inherited),
            None => Orientation::new(&system, &mesh, workers),
        };
        let lattice = Lattice::new(&system, &halo, &mesh, &mut orientation, workers)?;
        let plans = order::plans(&halo, &mesh, &lattice, &orientation.winds, &mesh.loose(&system, &halo)?, workers)?;

        let coarsening = Coarsening::new(&halo, &mesh, &orientation.sheets, &lattice, workers)?;
        let is_ragged = coarsening.layout.total() as f64 > MOST_COARSE_SHARE * halo.layout.total() as f64;
        if is_ragged && self.needs_lattice && is_finest {
            return Ok(None);
        }
        let (interpolation, coarse_halo) = Interpolation::new(&system, &halo, &mesh, &lattice, &coarsening, workers)?;
        let mut coarse = coarse_matrix(&coarsening, &system, &interpolation, &coarse_halo, workers)?;
        let interpolation = Transfer::new(interpolation.into_weights(&system.column_scales));
        let inherited = coarsening.inherited(&mesh, &orientation, &lattice);
        let (rows, coarse_rows, is_pressure) = (halo.layout.total(), coarsening.layout.total(), coarsening.is_pressure);
        drop((mesh, orientation, lattice, coarsening.parents));

        let has_stalled = 4 * coarse_rows > 3 * rows;
        let mut below = if self.factors(coarse_rows, ranks.size()) || has_stalled {
            Below::Coarsest(CoarsestSolver::new(ranks, coarse, &is_pressure)?.into())
        } else {
            let next = Builder { nominal_rows: self.nominal_rows / USUAL_COARSENING, ..*self };
            let hints = Hints { pressures: Some(&is_pressure), ..Hints::default() };
            let fields = Fields::new(ranks, workers, &coarse, hints)?;
            let Some(level) = next.level(&coarse, &fields, Some(inherited))? else { return Ok(None) };
            let numbering = &*coarse_halo;
            workers.update(coarse.columns.to_mut(), |_, column| *column = numbering.local(*column) as u32);
            Below::Level(level.into(), coarse)
        };
        let in_boxes = plans.iter().flat_map(|plan| &plan.members.items);
        let fine = Vectors::new(&halo, Borrowed::new(&halo, in_boxes.chain(&interpolation.weights.fine))?)?;
        let coarse = Vectors::new(&coarse_halo, Borrowed::new(&coarse_halo, &interpolation.weights.coarse)?)?;
        let last = &mut below.coarsest().system;
        let factor = || if is_finest { last.factor(&workers.budget) } else { Ok(()) };
        let smoother = Smoother::new(&system, &halo, plans, damping, workers, factor)?;
        let ScaledRows { row_scales, column_scales, .. } = system;
        Ok(Some(Boxes { rows, row_scales, column_scales, smoother, interpolation, fine, coarse, below }))
    }
}
