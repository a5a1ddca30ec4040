//! Builds the levels, each from the matrix of the one above.

use super::{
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

/// Every rank repeats the factor, so beyond two ranks it has at most this many rows. The limit does not fall with more
/// ranks, since each further level doubles a cycle's messages.
const MOST_REPEATED: usize = 10_000;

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
        let affordable = (DIRECT * fields.halo.layout.total()).isqrt();
        let most_factored = if fields.halo.ranks.size() > 2 { affordable.min(MOST_REPEATED) } else { affordable };
        Builder { is_central, needs_lattice, most_factored, workers }.level(matrix, fields, None)
    }
}

impl Builder<'_> {
    /// Only the finest level inherits no orientation.
    fn level(&self, matrix: &Rows, fields: &Fields, inherited: Option<InheritedOrientation>) -> Result<Option<Boxes>> {
        let (ranks, workers) = (fields.halo.ranks, self.workers);
        let is_finest = inherited.is_none();
        let damping = Damping {
            base: if is_finest { 0.0 } else { COARSE_DAMPING },
            per_excess: if self.is_central { CENTRAL_DAMPING } else { 0.0 },
        };
        let (system, halo) = ScaledRows::new(matrix, fields, workers)?;
        let mesh = Mesh::new(&system);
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
        let below = if coarse_rows <= self.most_factored || has_stalled {
            Below::Coarsest(CoarsestSolver::new(ranks, coarse, &is_pressure, workers)?.into())
        } else {
            let hints = Hints { pressures: Some(&is_pressure), ..Hints::default() };
            let fields = Fields::new(ranks, workers, &coarse, hints)?;
            let Some(level) = self.level(&coarse, &fields, Some(inherited))? else { return Ok(None) };
            let numbering = &*coarse_halo;
            workers.update(coarse.columns.to_mut(), |_, column| *column = numbering.local(*column) as u32);
            Below::Level(level.into(), coarse)
        };
        let smoother = Smoother::new(&system, plans, damping, workers)?;
        let (fine, coarse) = (Vectors::new(&halo)?, Vectors::new(&coarse_halo)?);
        let ScaledRows { row_scales, column_scales, .. } = system;
        Ok(Some(Boxes { rows, row_scales, column_scales, smoother, interpolation, fine, coarse, below }))
    }
}
