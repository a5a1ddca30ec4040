//! The fields and pictures of one solution or decomposition.

use super::{Folder, Picture, Scale, fields::Values};
use crate::{
    Result,
    image::{AXES, Pores},
    mac::Field,
    methods::plmm::Group,
    permeability::Mesh,
    world::World,
};

/// A picture shows every voxel of a slice up to this many a side, and samples larger ones.
const MOST_PIXELS: usize = 3000;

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
    /// The pictures show a slice that holds this axis.
    pub axis: usize,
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
    /// Writes `fields_{tag}.vti`, an `.npy` of each field, and the pictures. Collective.
    pub fn write(&self, folder: &Folder) -> Result<()> {
        let Self { mesh, tag, .. } = *self;
        let all_pores = mesh.sample.pores.refined(mesh.refine, &World)?.dealt_like(&mesh.grid.pores, &World)?;
        let (pressure_unit, velocity_unit) =
            self.flow.map_or((0.0, 0.0), |(_, scales)| (scales.pressure, scales.velocity));
        let cell = |voxel| self.flow.and_then(|(field, _)| field.cell(voxel)).unwrap_or_default();
        let pressure = |voxel| cell(voxel).pressure * pressure_unit;
        let velocity = |voxel| cell(voxel).velocity.map(|part| part * velocity_unit);
        let vorticity = |voxel| cell(voxel).vorticity.map(|part| part * velocity_unit / mesh.spacing());
        let label = |voxel| {
            let row = mesh.grid.pressure_index(voxel).map(|index| index - mesh.grid.layout.owned.start);
            self.groups.zip(row).map_or(0, |(groups, row)| label(groups[row]))
        };
        let (is_pore, is_connected) = (|voxel| all_pores.is_pore(voxel), |voxel| mesh.grid.pores.is_pore(voxel));

        let mut fields = vec![("pore", Values::Mask(&is_pore)), ("connected", Values::Mask(&is_connected))];
        if self.flow.is_some() {
            fields.push(("pressure", Values::Scalar(&pressure)));
            fields.extend([("velocity", Values::Vector(&velocity)), ("vorticity", Values::Vector(&vorticity))]);
        }
        fields.extend(self.groups.map(|_| ("labels", Values::Label(&label))));
        folder.fields(tag, mesh, &fields)?;

        let slice = Slice::fullest(mesh, &all_pores, self.axis)?;
        let draw = |name: &str, title: &str, scale, value: &dyn Fn([usize; 3]) -> f64| {
            folder.picture(&format!("{name}_{tag}.png"), &slice.picture(title, scale, value)?)
        };
        if self.flow.is_some() {
            let title = if mesh.sample.voxel_size.is_some() { "Speed, m/s" } else { "Speed, voxels/s" };
            draw("speed", title, Scale::Magnitude, &|voxel| velocity(voxel).into_iter().fold(0.0, f64::hypot))?;
            draw("pressure", "Pressure, Pa", Scale::Linear, &pressure)?;
        }
        if self.groups.is_some() {
            draw("decomposition", "Decomposition", Scale::Labels, &|voxel| label(voxel).into())?;
        }
        Ok(())
    }
}

/// A plane of voxels, with x to the right.
struct Slice<'a> {
    mesh: &'a Mesh<'a>,
    all_pores: &'a Pores,
    flow_axis: usize,
    /// The axis that points down, the one across the plane, and the plane's place along that.
    down: usize,
    normal: usize,
    place: usize,
}

impl<'a> Slice<'a> {
    /// The middle plane that holds `axis`, or the nearest one with at least its share of connected pores. Collective.
    fn fullest(mesh: &'a Mesh, all_pores: &'a Pores, axis: usize) -> Result<Self> {
        let (pores, shape) = (&mesh.grid.pores, mesh.grid.pores.shape());
        let (down, normal) = if axis == 2 { (2, 1) } else { (1, 2) };
        let mut counts = vec![0; shape[normal]];
        pores.runs(pores.block()).for_each(|run| counts[[0, run.y, run.z][normal]] += run.x.len() as u64);
        let counts = mesh.grid.ranks.sum_each(counts)?;
        let is_full = |&place: &usize| counts[place] as usize * shape[normal] >= pores.count();
        let place =
            (0..shape[normal]).filter(is_full).min_by_key(|place| place.abs_diff(shape[normal] / 2)).unwrap_or(0);
        Ok(Self { mesh, all_pores, flow_axis: axis, down, normal, place })
    }

    /// Only the first rank gets the pixels. Collective.
    fn picture(&self, title: &str, scale: Scale, value: &dyn Fn([usize; 3]) -> f64) -> Result<Picture> {
        let (pores, shape) = (&self.mesh.grid.pores, self.mesh.grid.pores.shape());
        let step = shape[0].max(shape[self.down]).div_ceil(MOST_PIXELS);
        let voxels = (0..shape[self.down]).step_by(step).flat_map(|row| {
            let [y, z] = if self.down == 1 { [row, self.place] } else { [self.place, row] };
            (0..shape[0]).step_by(step).map(move |x| [x, y, z])
        });
        let pixel = |voxel| match voxel {
            _ if pores.is_pore(voxel) => value(voxel) as f32,
            _ if self.all_pores.is_pore(voxel) => Picture::SEALED,
            _ => Picture::SOLID,
        };
        let mut caption = format!("x to the right, {} down, flow along {}", AXES[self.down], AXES[self.flow_axis]);
        if pores.dimensions() == 3 {
            let place = self.mesh.sample.origin[self.normal] + self.place / self.mesh.refine;
            caption += &format!(", slice {} = {place}", AXES[self.normal]);
        }
        let pixels = pores.collect(voxels, pixel, &World)?;
        Ok(Picture { title: title.into(), caption, scale, width: shape[0].div_ceil(step), pixels })
    }
}
