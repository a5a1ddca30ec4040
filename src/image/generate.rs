//! Seeded synthetic samples.
//!
//! Each kind is a field that is low in the solid. Cutting it at a quantile gives the porosity asked for.

use super::{Pores, count_voxels, shape_text};
use crate::{Error, Result, parallel::Serial};
use fastrand::Rng;
use std::{collections::HashMap, f64::consts::PI};

/// What to generate. Packs and arrays repeat along every axis.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Geometry {
    /// 2D disordered pack of equal disks, like the paper's GLD4
    Disks,
    /// 2D disordered pack of unequal disks, like the paper's PD4
    Polydisks,
    /// 2D angular grains between throats of many widths, like the paper's Berea micromodel
    Micromodel,
    /// 3D disordered pack of spheres
    Spheres,
    /// 3D pack of blocky, elongated grains, like the paper's Granular
    Grains,
    /// The paper's 3D gyroid
    Gyroid,
    /// A slit along x, of half-width --radius
    Channel,
    /// A round 3D tube along x
    Tube,
    /// A slit that repeats along the diagonal from (0, 0) towards larger x and y
    TiltedChannel,
    /// One cell of a square array of cylinders, or with a 3D shape, of a cubic array of spheres
    Array,
}

/// A sample to generate. What is `None` takes the geometry's default.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Generator {
    pub geometry: Geometry,
    pub shape: Option<[usize; 3]>,
    /// In voxels: of a typical grain, of a tube, half a slit's width, or a quarter of the gyroid's period.
    pub radius: Option<f64>,
    pub porosity: Option<f64>,
    pub seed: u64,
}

type Point = [f64; 3];

impl Generator {
    pub fn new(geometry: Geometry) -> Self {
        Self { geometry, shape: None, radius: None, porosity: None, seed: 1 }
    }

    pub fn shape(&self) -> [usize; 3] {
        self.shape.unwrap_or(match self.geometry {
            Geometry::Disks | Geometry::Polydisks => [400, 200, 1],
            Geometry::Micromodel => [464, 368, 1],
            Geometry::Spheres | Geometry::Grains => [64; 3],
            Geometry::Gyroid => [48, 72, 48],
            Geometry::Channel => [128, 64, 1],
            Geometry::Tube => [64, 32, 32],
            Geometry::TiltedChannel | Geometry::Array => [128, 128, 1],
        })
    }

    pub fn build(&self) -> Result<Pores> {
        use Geometry::*;
        let shape = self.shape();
        count_voxels(shape)?;
        let is_flat = shape[2] == 1;
        if matches!((self.geometry, is_flat), (Disks | Polydisks | Micromodel, false) | (Spheres | Grains | Tube, true))
        {
            let wanted = if is_flat { "3D: give --shape NXxNYxNZ" } else { "2D: give --shape NXxNY" };
            return Err(Error::Input(format!("this geometry is {wanted}, not {}", shape_text(shape))));
        }
        let size = shape.map(|side| side as f64);
        let [nx, ny, nz] = size;
        let radius = |default: f64| self.radius.unwrap_or(default);
        let level = |at: f64| self.porosity.is_none().then_some(at as f32);
        let (field, level) = match self.geometry {
            Disks | Polydisks | Micromodel => (self.pack(radius(((nx * ny).sqrt() / 32.0).max(4.0)))?, None),
            Spheres | Grains => (self.pack(radius(((nx * ny * nz).cbrt() / 9.0).max(3.0)))?, None),
            Gyroid => {
                // The paper's sample is 1 cm long, and its wave number 12 per cm.
                let wave = PI / 2.0 / radius(nx * PI / 24.0);
                let term = |a: f64, b: f64| (wave * a).sin() * (wave * b).cos();
                (sample(shape, |[x, y, z]| term(x, y) + term(y, z) + term(z, x)), level(0.0))
            }
            Channel => (sample(shape, |[_, y, _]| -(y - ny / 2.0).abs()), level(-radius(ny / 4.0))),
            Tube => {
                let field = sample(shape, |[_, y, z]| -(y - ny / 2.0).hypot(z - nz / 2.0));
                (field, level(-radius(0.4 * ny.min(nz))))
            }
            TiltedChannel => {
                let spacing = nx * ny / nx.hypot(ny);
                let field = sample(shape, |[x, y, _]| -spacing * wrapped(y / ny - x / nx, 1.0).abs());
                (field, level(-radius(spacing / 4.0)))
            }
            Array => {
                // Off the grid's own symmetry, few voxels tie, so the porosity is met and errors fall smoothly.
                let centre = size.map(|side| if side > 1.0 { side / 2.0 + 0.29 } else { 0.5 });
                let field = sample(shape, |point| length([0, 1, 2].map(|axis| point[axis] - centre[axis])));
                (field, self.radius.and_then(level))
            }
        };
        let level = level.unwrap_or_else(|| quantile(field.clone(), 1.0 - self.porosity()));
        let mut values = field.into_iter();
        Pores::from_fn(shape, |_| values.next().is_some_and(|value| value >= level), &Serial)
    }

    fn porosity(&self) -> f64 {
        self.porosity.unwrap_or(match self.geometry {
            Geometry::Disks => 0.55,
            Geometry::Polydisks => 0.5,
            Geometry::Micromodel => 0.35,
            Geometry::Array => 0.7,
            _ => 0.4,
        })
    }

    /// The field of a pack: each voxel's distance from the nearest grain, in that grain's own measure.
    fn pack(&self, radius: f64) -> Result<Vec<f32>> {
        let shape = self.shape();
        let size = shape.map(|side| side as f64);
        let dimensions = if shape[2] == 1 { 2 } else { 3 };
        if radius < 1.0 || size[..dimensions].iter().any(|&side| side < 2.0 * radius) {
            let shape = shape_text(shape);
            return Err(Error::Input(format!(
                "--radius {radius} must be between 1 and half the shortest side of {shape}"
            )));
        }
        let mut random = Rng::with_seed(self.seed);
        let mut grains = Vec::new();
        let mut solid = (1.0 - self.porosity()) * size.iter().product::<f64>();
        while solid > 0.0 {
            let grain = Grain::draw(self.geometry, radius, size, &mut random);
            solid -= if dimensions == 2 { PI } else { 4.0 / 3.0 * PI * grain.radius } * grain.radius.powi(2);
            grains.push(grain);
        }
        // Disks keep a gap, since touching ones would block the plane.
        let gap = if dimensions == 2 {
            radius * ((0.72 / (1.0 - self.porosity())).sqrt() - 1.0).clamp(0.0, 0.6)
        } else {
            0.0
        };
        spread(&mut grains, size, 2.0 * gap);

        let mut nearest = vec![f32::MAX; shape.iter().product()];
        if self.geometry != Geometry::Micromodel {
            for grain in &grains {
                grain.visit(shape, 2.2, |voxel, offset| {
                    nearest[voxel] = nearest[voxel].min(grain.measure(offset) as f32)
                });
            }
            return Ok(nearest);
        }
        // Throats follow the borders between the grains' territories, and each grain keeps its own distance from them.
        let (mut second, mut setbacks) = (nearest.clone(), vec![0.0; nearest.len()]);
        for grain in &grains {
            let setback = (0.9 * radius * random.f64().powi(2)) as f32;
            grain.visit(shape, 5.0, |voxel, offset| {
                let distance = (length(offset) - grain.radius) as f32;
                second[voxel] = second[voxel].min(distance.max(nearest[voxel]));
                if distance < nearest[voxel] {
                    (nearest[voxel], setbacks[voxel]) = (distance, setback);
                }
            });
        }
        for ((first, second), setback) in nearest.iter_mut().zip(second).zip(setbacks) {
            *first = 1.6 * *first - second.min(4.0 * radius as f32) + setback;
        }
        Ok(nearest)
    }
}

struct Grain {
    centre: Point,
    radius: f64,
    /// The principal directions, each divided by its relative semi-axis; `None` for a ball.
    axes: Option<[Point; 3]>,
}

impl Grain {
    fn draw(geometry: Geometry, radius: f64, size: Point, random: &mut Rng) -> Self {
        let centre = size.map(|side| if side > 1.0 { side * random.f64() } else { 0.5 });
        let spread = match geometry {
            Geometry::Polydisks | Geometry::Micromodel => 0.55,
            Geometry::Grains => 0.25,
            _ => 0.0,
        };
        let radius = radius * (1.0 + spread * (2.0 * random.f64() - 1.0));
        let axes = (geometry == Geometry::Grains).then(|| {
            let mut direction = || {
                let (height, angle) = (2.0 * random.f64() - 1.0, 2.0 * PI * random.f64());
                let ring = (1.0 - height * height).sqrt();
                [ring * angle.cos(), ring * angle.sin(), height]
            };
            let first = direction();
            let second = cross(first, direction());
            let stretch = 1.1 + 0.4 * random.f64();
            [(first, stretch), (second, 1.0), (cross(first, second), 1.0 / stretch)]
                .map(|(axis, semi_axis)| axis.map(|part| part / (length(axis) * semi_axis)))
        });
        Self { centre, radius, axes }
    }

    /// 1 on the grain's surface, and proportional to the distance from its centre.
    fn measure(&self, offset: Point) -> f64 {
        let blocky = |axes: [Point; 3]| axes.iter().map(|&axis| dot(axis, offset).powi(4)).sum::<f64>().sqrt().sqrt();
        self.axes.map_or_else(|| length(offset), blocky) / self.radius
    }

    /// Visits the voxels within `reach` radii, with their offsets from the nearest copy of the centre.
    fn visit(&self, shape: [usize; 3], reach: f64, mut visit: impl FnMut(usize, Point)) {
        let [xs, ys, zs] = [0, 1, 2].map(|axis| {
            let offsets =
                (0..shape[axis]).map(|at| (at, wrapped(at as f64 + 0.5 - self.centre[axis], shape[axis] as f64)));
            offsets.filter(|(_, offset)| offset.abs() <= reach * self.radius).collect::<Vec<_>>()
        });
        for (z, dz) in zs {
            for &(y, dy) in &ys {
                xs.iter().for_each(|&(x, dx)| visit(x + shape[0] * (y + shape[1] * z), [dx, dy, dz]));
            }
        }
    }
}

/// Pushes grains apart, in a box that repeats, until they are `gap` apart or jammed.
fn spread(grains: &mut [Grain], size: Point, gap: f64) {
    let reach = 2.0 * grains.iter().map(|grain| grain.radius).fold(0.0, f64::max) + gap;
    let bins = size.map(|side| ((side / reach) as usize).max(1));
    for _ in 0..200 {
        let bin_of = |grain: &Grain| {
            [0, 1, 2].map(|axis| (grain.centre[axis] / size[axis] * bins[axis] as f64) as usize % bins[axis])
        };
        let homes: Vec<_> = grains.iter().map(bin_of).collect();
        let mut members: HashMap<[usize; 3], Vec<usize>> = HashMap::new();
        homes.iter().enumerate().for_each(|(grain, &bin)| members.entry(bin).or_default().push(grain));
        for (this, home) in homes.iter().enumerate() {
            let mut near: Vec<_> = (0..27)
                .map(|step| {
                    [0, 1, 2].map(|axis| (home[axis] + bins[axis] + step / [1, 3, 9][axis] % 3 - 1) % bins[axis])
                })
                .collect();
            near.sort_unstable();
            near.dedup();
            for &other in near.iter().filter_map(|bin| members.get(bin)).flatten().filter(|&&other| other > this) {
                let offset =
                    [0, 1, 2].map(|axis| wrapped(grains[other].centre[axis] - grains[this].centre[axis], size[axis]));
                let push = ((grains[this].radius + grains[other].radius + gap) / length(offset).max(1e-9) - 1.0) / 2.0;
                if push > 0.0 {
                    for (grain, push) in [(this, -push), (other, push)] {
                        let centre = &mut grains[grain].centre;
                        *centre = [0, 1, 2].map(|axis| (centre[axis] + push * offset[axis]).rem_euclid(size[axis]));
                    }
                }
            }
        }
    }
}

/// A function's values at the voxels' centres.
fn sample([nx, ny, nz]: [usize; 3], function: impl Fn(Point) -> f64) -> Vec<f32> {
    let centre = |voxel: usize| [voxel % nx, voxel / nx % ny, voxel / (nx * ny)].map(|at| at as f64 + 0.5);
    (0..nx * ny * nz).map(|voxel| function(centre(voxel)) as f32).collect()
}

/// The level below which the share of values is nearest to `share`; symmetric fields have many ties.
fn quantile(mut values: Vec<f32>, share: f64) -> f32 {
    let wanted = ((share * values.len() as f64).round() as usize).min(values.len() - 1);
    let level = *values.select_nth_unstable_by(wanted, f32::total_cmp).1;
    let miss = |level: f32| values.iter().filter(|&&value| value < level).count().abs_diff(wanted);
    if miss(level) <= miss(level.next_up()) { level } else { level.next_up() }
}

/// The shortest of an offset's copies.
fn wrapped(offset: f64, period: f64) -> f64 {
    offset - period * (offset / period).round()
}

fn dot(a: Point, b: Point) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

fn cross(a: Point, b: Point) -> Point {
    [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
}

fn length(vector: Point) -> f64 {
    dot(vector, vector).sqrt()
}
