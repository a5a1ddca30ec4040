//! The permeability along each axis, from solves on one grid or several. Fields are named as a report's keys.

use super::{
    extrapolation::extrapolate,
    passage::{Mesh, Passage},
    pattern::Pattern,
    sample::Sample,
};
use crate::{Error, Result, image::AXES};
use serde::Serialize;

/// In m².
const MILLIDARCY: f64 = 9.869233e-16;
/// Extrapolation needs three grids to remove errors of first and of second order.
const GRIDS: usize = 3;

/// A permeability in every unit that is known. All are null if there is no answer.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub(crate) struct Permeability {
    pub permeability_voxel2: Option<f64>,
    pub permeability_m2: Option<f64>,
    pub permeability_millidarcy: Option<f64>,
}

impl Permeability {
    /// From a value in the sample's own voxels, before any refinement.
    pub fn new(voxel2: Option<f64>, sample: &Sample) -> Self {
        let m2 = voxel2.zip(sample.voxel_size).map(|(value, size)| value * size * size);
        Self { permeability_voxel2: voxel2, permeability_m2: m2, permeability_millidarcy: m2.map(|m2| m2 / MILLIDARCY) }
    }
}

/// What one linear solve found.
pub(crate) struct AxisSolve {
    /// From [`Mesh::permeability`], unless the solve stopped short.
    pub column: Option<[f64; 3]>,
    pub pattern: Pattern,
    pub iterations: usize,
    pub residual: f64,
    /// Of the permeability, relative to it, if the solve stopped on that.
    pub estimated_error: Option<f64>,
}

/// The result along one axis.
#[derive(Serialize)]
pub(crate) struct Measurement {
    pub axis: &'static str,
    pub percolates: bool,
    pub converged: bool,
    #[serde(flatten)]
    pub permeability: Permeability,
    /// In m³/s, or in 2D for each metre of depth. See [`Self::set_flow_rate`].
    pub flow_rate: Option<f64>,
    #[serde(flatten)]
    pub pattern: Pattern,
    pub connected_porosity: f64,
    pub unknowns: usize,
    pub iterations: usize,
    pub residual: f64,
    /// What stopping early has left in the permeability, as a fraction of it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub estimated_error: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub extrapolated: Option<Limit>,
    /// The axis's column of the tensor, in voxel².
    #[serde(skip)]
    pub column: Option<[f64; 3]>,
}

impl Measurement {
    /// Finds the flow under a pressure drop in Pa and a viscosity in Pa·s, if the voxels' size is known.
    pub fn set_flow_rate(&mut self, sample: &Sample, axis: usize, pressure_drop: f64, viscosity: f64) {
        let length = sample.voxel_sides().map(|sides| sides[axis] * sample.pores.shape()[axis] as f64);
        let known = self.permeability.permeability_m2.zip(sample.cross_section(axis)).zip(length);
        self.flow_rate = known.map(|((m2, area), length)| m2 * area * pressure_drop / (viscosity * length));
    }
}

/// The permeability on an infinitely fine grid.
#[derive(Serialize)]
pub(crate) struct Limit {
    #[serde(flatten)]
    pub permeability: Permeability,
    /// The geometry whose permeability it is.
    pub limit_of: &'static str,
    pub uncertainty_voxel2: f64,
    /// Of the finest grid's value, relative to the limit.
    pub grid_error: f64,
    pub refinements: Vec<usize>,
    pub values_voxel2: Vec<f64>,
    #[serde(skip)]
    pub column: [f64; 3],
}

/// The refinements of the grids to solve on, in ascending order, given the finest if the user chose it.
pub(crate) fn refinements(finest: Option<usize>, extrapolate: bool) -> Result<Vec<usize>> {
    let grids = if extrapolate { GRIDS } else { 1 };
    let finest = finest.unwrap_or(grids);
    if extrapolate && finest == 1 {
        return Err(Error::Input("--extrapolate needs two grids: give --refine 2 or more".into()));
    }
    Ok((finest.saturating_sub(grids) + 1..=finest).collect())
}

impl Passage<'_> {
    /// Measures along `axes`, one of [`Sample::group_axes`], on the grid of each refinement. Collective.
    ///
    /// `solve` gets a mesh and the axes that percolate, and solves the Stokes equations for [`Mesh::load`] along each.
    pub fn measure(
        &self,
        axes: &[usize],
        refinements: &[usize],
        mut solve: impl FnMut(&Mesh, &[usize]) -> Result<Vec<AxisSolve>>,
    ) -> Result<Vec<Measurement>> {
        let open: Vec<usize> = axes.iter().copied().filter(|&axis| self.open[axis]).collect();
        let (mut solves, mut unknowns) = (<[Vec<AxisSolve>; 3]>::default(), 0);
        for &refine in refinements.iter().filter(|_| !open.is_empty()) {
            let mesh = self.mesh(refine)?;
            unknowns = mesh.grid.unknowns();
            open.iter().zip(solve(&mesh, &open)?).for_each(|(&axis, found)| solves[axis].push(found));
        }
        Ok(axes.iter().map(|&axis| self.summarise(axis, refinements, &solves[axis], unknowns)).collect())
    }

    /// A blocked axis has no solves, and a permeability of zero.
    fn summarise(&self, axis: usize, refinements: &[usize], solves: &[AxisSolve], unknowns: usize) -> Measurement {
        let columns: Option<Vec<[f64; 3]>> = solves.iter().map(|solve| solve.column).collect();
        let column = columns.as_ref().map(|columns| columns.last().copied().unwrap_or_default());
        let extrapolated = columns.filter(|columns| columns.len() > 1).map(|columns| {
            let values = [0, 1, 2].map(|row| columns.iter().map(|column| column[row]).collect::<Vec<_>>());
            // Smooth walls leave no error of first order, so theirs is a polynomial in the cell size's square.
            let is_smooth = self.sample.walls.are_smooth();
            let grids: Vec<_> = refinements.iter().map(|refine| refine.pow(if is_smooth { 2 } else { 1 })).collect();
            let limits = values.each_ref().map(|values| extrapolate(&grids, values));
            let (limit, uncertainty_voxel2) = limits[axis];
            Limit {
                permeability: Permeability::new(Some(limit), self.sample),
                limit_of: if is_smooth { "the smooth walls" } else { "the voxel steps" },
                uncertainty_voxel2,
                grid_error: columns[columns.len() - 1][axis] / limit - 1.0,
                refinements: refinements.to_vec(),
                values_voxel2: values[axis].clone(),
                column: limits.map(|(limit, _)| limit),
            }
        });
        let percolates = self.open[axis];
        Measurement {
            axis: AXES[axis],
            percolates,
            converged: column.is_some(),
            permeability: Permeability::new(column.map(|column| column[axis]), self.sample),
            flow_rate: None,
            pattern: solves.last().filter(|_| column.is_some()).map(|solve| solve.pattern).unwrap_or_default(),
            connected_porosity: if percolates { self.sample.share(self.pores.count()) } else { 0.0 },
            unknowns: if percolates { unknowns } else { 0 },
            iterations: solves.iter().map(|solve| solve.iterations).sum(),
            residual: solves.iter().map(|solve| solve.residual).max_by(f64::total_cmp).unwrap_or(0.0),
            estimated_error: solves.last().and_then(|solve| solve.estimated_error).filter(|_| column.is_some()),
            extrapolated,
            column,
        }
    }
}

/// Row `i`, column `j` is the flow along `i` for a force along `j`. `None` unless every axis has its column.
pub(crate) fn tensor(sample: &Sample, columns: impl Iterator<Item = Option<[f64; 3]>>) -> Option<Vec<Vec<f64>>> {
    let (size, columns) = (sample.pores.dimensions(), columns.flatten().collect::<Vec<_>>());
    (columns.len() == size).then(|| (0..size).map(|row| columns.iter().map(|column| column[row]).collect()).collect())
}
