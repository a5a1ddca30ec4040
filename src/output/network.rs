//! The pore and throat network of a decomposition.

use super::export::label;
use crate::{Result, mac::Side, methods::plmm::Group, permeability::Mesh, world::World};
use serde::Serialize;
use std::{
    cmp::Reverse,
    collections::BTreeMap,
    f64::consts::{PI, TAU},
};

/// A primary grid. Lengths are in metres, or in voxels if their size is unknown; a 2D volume is an area.
#[derive(Serialize)]
pub(crate) struct Pore {
    label: i32,
    pub cells: usize,
    x: f64,
    y: f64,
    z: f64,
    volume: f64,
    /// Of the ball or disk with that volume.
    diameter: f64,
    throats: usize,
    inlet: bool,
    outlet: bool,
}

/// An interface. A 2D area is a width.
#[derive(Serialize)]
pub(crate) struct Throat {
    label: i32,
    /// The two pores with which it shares most faces.
    pore_1: Option<i32>,
    pore_2: Option<i32>,
    /// All that it touches.
    pores: Vec<i32>,
    pub cells: usize,
    x: f64,
    y: f64,
    z: f64,
    area: f64,
    diameter: f64,
    /// From the centre of one pore through its own to that of the other.
    length: Option<f64>,
    /// For programs in which a throat has two ends: from the first pore to each of the others.
    #[serde(skip)]
    #[cfg_attr(feature = "cli", expect(dead_code, reason = "only the Python package gives them"))]
    pub links: Vec<Link>,
}

/// The way through an interface from one pore to another.
#[derive(Serialize)]
pub(crate) struct Link {
    pores: [i32; 2],
    centre: [f64; 3],
    area: f64,
    length: f64,
}

/// Sums over the cells with one label, or over the faces between an interface and a pore, which add up over ranks.
type Sums<const K: usize, const N: usize> = BTreeMap<[i32; K], [f64; N]>;

/// Collective.
pub(crate) fn extract(mesh: &Mesh, groups: &[Group], axis: usize) -> Result<(Vec<Pore>, Vec<Throat>)> {
    let (shape, dimensions, spacing) = (mesh.grid.pores.shape(), mesh.grid.pores.dimensions(), mesh.spacing());
    let (sides, aspect) = (mesh.spacings(), mesh.sample.aspect);
    let cell: f64 = aspect[..dimensions].iter().product();
    let periods =
        [0, 1, 2].map(|axis| (mesh.grid.domain.sides[axis][0] == Side::Periodic).then_some(shape[axis] as f64));
    let (bodies, contacts) = survey(mesh, groups, periods, axis)?;
    let centre = |label: i32| {
        let [cells, _, _, moments @ ..] = bodies[&[label]];
        [0, 1, 2].map(|axis| match periods[axis] {
            // A body may straddle a periodic side, so its place there is a mean of angles.
            Some(period) => (moments[axis].atan2(moments[3 + axis]) / TAU * period).rem_euclid(period),
            None => moments[axis] / cells,
        })
    };
    let place = |label| {
        [0, 1, 2]
            .map(|axis| if axis < dimensions { mesh.origin()[axis] + sides[axis] * centre(label)[axis] } else { 0.0 })
    };
    let distance = |from, to| {
        let steps = (0..3).map(|axis| (centre(from)[axis] - centre(to)[axis]).abs());
        let shortest = steps.zip(periods).map(|(step, period)| period.map_or(step, |period| step.min(period - step)));
        shortest.zip(sides).map(|(step, side)| step * side).fold(0.0, f64::hypot)
    };

    let (mut pores, mut throats, mut coordination) = (Vec::new(), Vec::new(), BTreeMap::new());
    contacts.keys().for_each(|&[_, pore]| *coordination.entry(pore).or_insert(0) += 1);
    for (&[label], &[cells, inlet, outlet, ..]) in &bodies {
        let [x, y, z] = place(label);
        if label > 0 {
            let volume = cells * cell * spacing.powi(dimensions as i32);
            let (throats, diameter) = (coordination.get(&label).copied().unwrap_or(0), diameter(volume, dimensions));
            let (inlet, outlet) = (inlet > 0.0, outlet > 0.0);
            pores.push(Pore { label, cells: cells as usize, x, y, z, volume, diameter, throats, inlet, outlet });
            continue;
        }
        let mut touched: Vec<_> =
            contacts.range([label, 0]..=[label, i32::MAX]).map(|(&[_, pore], &faces)| (pore, faces)).collect();
        touched.sort_by_key(|&(_, [faces, ..])| Reverse(faces as usize));
        let face = |axis: usize| cell / aspect[axis];
        // The faces' normals add up to the area across the throat, without the excess of a staircase.
        let area_of = |(_, [_, normals @ ..]): &(i32, [f64; 4])| {
            let projected = (0..3).map(|axis| normals[axis] * face(axis)).fold(0.0, f64::hypot);
            projected * spacing.powi(dimensions as i32 - 1)
        };
        let least = (0..dimensions).map(face).fold(f64::INFINITY, f64::min) * spacing.powi(dimensions as i32 - 1);
        let area = touched.iter().map(area_of).fold(least, f64::max);
        let link = |other: &(i32, _)| Link {
            pores: [touched[0].0, other.0],
            centre: [x, y, z],
            area: if touched.len() == 2 { area } else { area_of(other).max(least) },
            length: distance(touched[0].0, label) + distance(label, other.0),
        };
        let links: Vec<_> = touched.iter().skip(1).map(link).collect();
        let pores: Vec<i32> = touched.iter().map(|&(pore, _)| pore).collect();
        let (pore_1, pore_2) = (pores.first().copied(), pores.get(1).copied());
        let length = links.first().map(|link| link.length);
        let diameter = diameter(area, dimensions - 1);
        throats.push(Throat {
            label,
            pore_1,
            pore_2,
            pores,
            cells: cells as usize,
            x,
            y,
            z,
            area,
            diameter,
            length,
            links,
        });
    }
    throats.reverse();
    Ok((pores, throats))
}

fn diameter(measure: f64, dimensions: usize) -> f64 {
    (measure / [1.0, PI / 4.0, PI / 6.0][dimensions - 1]).powf(1.0 / dimensions as f64)
}

/// For each label: its cells, those at the inlet and at the outlet, and the moments that place it.
/// For each interface and pore that touch: their faces, and the sum of those faces' normals.
fn survey(
    mesh: &Mesh,
    groups: &[Group],
    periods: [Option<f64>; 3],
    flow_axis: usize,
) -> Result<(Sums<1, 9>, Sums<2, 4>)> {
    let (pores, shape) = (&mesh.grid.pores, mesh.grid.pores.shape());
    let labels = mesh.grid.held(Vec::from_iter(groups.iter().copied().map(label)))?;
    let label_at = |voxel| mesh.grid.pressure_index(voxel).map_or(0, |index| labels[index]);

    let (mut bodies, mut contacts) = (Sums::new(), Sums::new());
    for (voxel, label) in
        pores.voxels(pores.block()).map(|voxel| (voxel, label_at(voxel))).filter(|&(_, label)| label != 0)
    {
        let is_at = |place| f64::from(periods[flow_axis].is_none() && voxel[flow_axis] == place);
        let mut sums = [1.0, is_at(0), is_at(shape[flow_axis] - 1), 0.0, 0.0, 0.0, 0.0, 0.0, 0.0];
        for axis in 0..pores.dimensions() {
            let centre = voxel[axis] as f64 + 0.5;
            (sums[3 + axis], sums[6 + axis]) =
                periods[axis].map_or((centre, 0.0), |period| (TAU * centre / period).sin_cos());
            let mut next = voxel;
            next[axis] = (voxel[axis] + 1) % shape[axis];
            let neighbour = if next[axis] == 0 && periods[axis].is_none() { 0 } else { label_at(next) };
            if label.signum() * neighbour.signum() < 0 {
                let mut face = [1.0, 0.0, 0.0, 0.0];
                face[1 + axis] = label.signum().into();
                add(&mut contacts, [label.min(neighbour), label.max(neighbour)], &face);
            }
        }
        add(&mut bodies, [label], &sums);
    }
    Ok((over_ranks(bodies), over_ranks(contacts)))
}

fn add<const K: usize, const N: usize>(sums: &mut Sums<K, N>, key: [i32; K], terms: &[f64]) {
    sums.entry(key).or_insert([0.0; N]).iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
}

fn over_ranks<const K: usize, const N: usize>(mine: Sums<K, N>) -> Sums<K, N> {
    let (keys, terms): (Vec<_>, Vec<_>) = mine.into_iter().unzip();
    let mut all = Sums::new();
    for (key, terms) in World.all_gather(&keys).into_iter().zip(World.all_gather(&terms)) {
        add(&mut all, key, &terms);
    }
    all
}
