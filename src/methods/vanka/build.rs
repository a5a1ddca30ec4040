//! Builds the levels, each from the matrix of the one above.

use super::{
    bearings::{Bearings, Legacy},
    bottom::Bottom,
    coarsening::Coarsening,
    interpolation::Interpolation,
    lattice::Lattice,
    level::{Below, Boxes, Vectors},
    mesh::Mesh,
    order,
    run::Damping,
    smoother::Smoother,
    system::System,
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

/// Coarse levels' ragged boxes overshoot without this. On the finest level it would cost a third more iterations.
const COARSE_DAMPING: f32 = 0.2;

/// With this, a sweep along the flow is as stable on central differences as on upwind ones, which it would only slow.
const CENTRAL_DAMPING: f32 = 0.5;

struct Builder<'a> {
    is_central: bool,
    /// The rows of a level that may be factored.
    most_factored: usize,
    workers: &'a Workers,
}

impl Boxes {
    /// `None` if the matrix is not that of a staggered grid. It `is_central` if faces depend on those downwind of them
    /// with the diagonal's sign.
    pub fn new(matrix: &Rows, fields: &Fields, is_central: bool, workers: &Workers) -> Result<Option<Self>> {
        // Every rank repeats the factor. Up to four, they all have the same levels.
        let share = fields.halo.layout.total() / fields.halo.ranks.size().div_ceil(4);
        Builder { is_central, most_factored: (DIRECT * share).isqrt(), workers }.level(matrix, fields, None)
    }
}

impl Builder<'_> {
    /// Only the finest level has no `legacy`.
    fn level(&self, matrix: &Rows, fields: &Fields, legacy: Option<Legacy>) -> Result<Option<Boxes>> {
        let (ranks, workers) = (fields.halo.ranks, self.workers);
        let damping = Damping {
            base: if legacy.is_some() { COARSE_DAMPING } else { 0.0 },
            per_excess: if self.is_central { CENTRAL_DAMPING } else { 0.0 },
        };
        let (system, halo) = System::new(matrix, fields, workers)?;
        let mesh = Mesh::new(&system);
        let is_other = ranks.any(mesh.is_none())?;
        let Some(mesh) = mesh.filter(|_| !is_other) else { return Ok(None) };
        let has_unforced_faces = ranks.any(mesh.has_unforced_faces(&system))?;
        let mut bearings = match legacy {
            Some(legacy) => Bearings::inherited(&system, &mesh, legacy),
            None => Bearings::new(&system, &mesh, workers),
        };
        let lattice = Lattice::new((&system, &halo), &mesh, &mut bearings, workers)?;
        let plans = order::plans((&halo, &mesh, &lattice), (&bearings.winds, &mesh.loose(&system, &halo)?), workers)?;

        let coarsening = Coarsening::new(&halo, &mesh, &bearings.sheets, &lattice)?;
        let (interpolation, coarse_halo) =
            Interpolation::new((&system, &halo), (&mesh, &lattice, &coarsening), workers)?;
        let mut coarse = coarsening.matrix(&system, (&interpolation, &coarse_halo), workers)?;
        let interpolation = interpolation.into_weights(&system.sizes);
        let legacy = coarsening.legacy(&mesh, &bearings, &lattice);
        let (rows, coarse_rows, is_pressure) = (halo.layout.total(), coarsening.layout.total(), coarsening.is_pressure);
        drop((mesh, bearings, lattice, coarsening.parents));

        let has_stalled = 4 * coarse_rows > 3 * rows;
        let below = if coarse_rows <= self.most_factored || has_stalled {
            Below::Bottom(Bottom::new(ranks, coarse, &is_pressure, workers)?.into())
        } else {
            let hints = Hints { pressures: Some(&is_pressure), ..Hints::default() };
            let fields = Fields::new(ranks, workers, &coarse, hints)?;
            let Some(level) = self.level(&coarse, &fields, Some(legacy))? else { return Ok(None) };
            coarse.columns.to_mut().iter_mut().for_each(|column| *column = coarse_halo.local(*column) as u32);
            Below::Level(level.into(), coarse)
        };
        let smoother = Smoother::new(&system, plans, damping, workers)?;
        let (fine, coarse) = (Vectors::new(&halo)?, Vectors::new(&coarse_halo)?);
        let System { weights, sizes, .. } = system;
        Ok(Some(Boxes { rows, has_unforced_faces, weights, sizes, smoother, interpolation, fine, coarse, below }))
    }
}
