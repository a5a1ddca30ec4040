//! The fields and pictures of one solution or decomposition.

use super::{Folder, Panel, Picture, Scale, fields::Values};
use crate::{
    Result,
    image::{AXES, Plane, Pores, Slice},
    mac::{Cell, Field},
    methods::plmm::Group,
    permeability::Mesh,
    world::World,
};

/// What one unit of a solution's pressure and velocity is worth.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Scales {
    /// In Pa.
    pub pressure: f64,
    /// In m/s, or in voxels/s if their size is unknown.
    pub velocity: f64,
}

pub(crate) struct Export<'a> {
    pub mesh: &'a Mesh<'a>,
    /// That of the flow. The pictures show a slice that holds it, unless the user chose one.
    pub axis: usize,
    pub slice: Option<Slice>,
    /// Ends the name of each file.
    pub tag: &'a str,
    pub flow: Option<(&'a Field<'a>, Scales)>,
    /// The subdomain of each owned row.
    pub groups: Option<&'a [Group]>,
}

/// A primary grid's label counts up from 1, and an interface's down from −1. It is 0 where nothing flows.
pub(super) fn label(group: Group) -> i32 {
    match group {
        Group::Primary(index) => index as i32 + 1,
        Group::Interface(index) => -(index as i32) - 1,
        _ => 0,
    }
}

impl Export<'_> {
    /// The flow in one of this rank's voxels, in physical units. It is zero where nothing flows.
    pub fn cell(&self, voxel: [usize; 3]) -> Cell {
        let Some((field, scales)) = self.flow else { return Cell::default() };
        let cell = field.cell(voxel).unwrap_or_default();
        Cell { pressure: cell.pressure * scales.pressure, velocity: cell.velocity.map(|part| part * scales.velocity) }
    }

    fn vorticity(&self, voxel: [usize; 3]) -> [f64; 3] {
        let Some((field, scales)) = self.flow else { return [0.0; 3] };
        field.vorticity(voxel).unwrap_or_default().map(|part| part * scales.velocity / self.mesh.spacing())
    }

    /// The [`label`] of one of this rank's voxels.
    pub fn label(&self, voxel: [usize; 3]) -> i32 {
        let row = self.mesh.grid.pressure_index(voxel).map(|index| index - self.mesh.grid.layout.owned.start);
        self.groups.zip(row).map_or(0, |(groups, row)| label(groups[row]))
    }

    /// Writes `fields_{tag}.vti`, an `.npy` of each field, and the pictures. Collective.
    pub fn write(&self, folder: &Folder) -> Result<()> {
        let Self { mesh, tag, .. } = *self;
        let on_grid = |voxels: &Pores| voxels.refined(mesh.refine, &World)?.dealt_like(&mesh.grid.pores, &World);
        let (all_pores, core) =
            (on_grid(&mesh.sample.pores)?, mesh.sample.core.as_ref().map(|core| on_grid(&core.voxels)).transpose()?);
        let is_sample = |voxel| core.as_ref().is_none_or(|core| core.is_pore(voxel));
        let pressure = |voxel| self.cell(voxel).pressure;
        let velocity = |voxel| self.cell(voxel).velocity;
        let vorticity = |voxel| self.vorticity(voxel);
        let label = |voxel| self.label(voxel);
        let (is_pore, is_connected) = (|voxel| all_pores.is_pore(voxel), |voxel| mesh.grid.pores.is_pore(voxel));

        let mut fields = vec![("pore", Values::Mask(&is_pore)), ("connected", Values::Mask(&is_connected))];
        fields.extend(core.as_ref().map(|_| ("core", Values::Mask(&is_sample))));
        if self.flow.is_some() {
            fields.push(("pressure", Values::Scalar(&pressure)));
            fields.extend([("velocity", Values::Vector(&velocity)), ("vorticity", Values::Vector(&vorticity))]);
        }
        fields.extend(self.groups.map(|_| ("labels", Values::Label(&label))));
        folder.fields(tag, mesh, &fields)?;

        let plane = self.plane()?;
        let draw = |name: &str, unit: &str, scale, value: &dyn Fn([usize; 3]) -> f64| {
            let pixel = |voxel| match voxel {
                _ if is_connected(voxel) => value(voxel) as f32,
                _ if is_pore(voxel) => Panel::SEALED,
                _ if is_sample(voxel) => Panel::SOLID,
                _ => Panel::OUTSIDE,
            };
            let pixels = mesh.grid.pores.collect(plane.voxels(), pixel, &World)?;
            let panels = vec![Panel { label: format!("{name}, {unit}"), scale, pixels }];
            let title = format!("{name}, for flow along {}", AXES[self.axis]);
            let picture = Picture::of_plane(title, mesh.sample, plane, mesh.refine, panels);
            folder.picture(&format!("{}_{tag}.png", name.to_lowercase()), &picture)
        };
        if self.flow.is_some() {
            let unit = if mesh.sample.voxel_size.is_some() { "m/s" } else { "voxels/s" };
            draw("Speed", unit, Scale::Magnitude, &|voxel| velocity(voxel).into_iter().fold(0.0, f64::hypot))?;
            draw("Pressure", "Pa", Scale::Linear, &pressure)?;
        }
        if self.groups.is_some() {
            draw("Decomposition", "", Scale::Labels, &|voxel| label(voxel).into())?;
        }
        Ok(())
    }

    /// The plane that the user chose. Else the middle one, or the nearest with at least its share of connected pores.
    /// Collective.
    fn plane(&self) -> Result<Plane> {
        let (Mesh { sample, refine, grid, .. }, shape) = (self.mesh, self.mesh.grid.pores.shape());
        let Slice { normal, place } =
            self.slice.unwrap_or(Slice { normal: if self.axis == 2 { 1 } else { 2 }, place: None });
        if let Some(place) = place.filter(|_| shape[normal] > 1) {
            return Ok(Plane::new(shape, normal, (place - sample.origin[normal]) * refine + refine / 2));
        }
        let mut counts = vec![0; shape[normal]];
        grid.pores.voxels(grid.pores.block()).for_each(|voxel| counts[voxel[normal]] += 1);
        let counts = grid.ranks.sum_each(counts)?;
        let is_full = |&place: &usize| counts[place] as usize * shape[normal] >= grid.pores.count();
        let place = (0..shape[normal]).filter(is_full).min_by_key(|place| place.abs_diff(shape[normal] / 2));
        Ok(Plane::new(shape, normal, place.unwrap_or(0)))
    }
}
