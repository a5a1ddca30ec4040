//! What a header says of a voxel's size and shape.

use crate::image::{
    AXES,
    units::{length_text, metres},
};
use std::fmt;

/// Axes are square if the cosine of their angle is below this, as headers round their directions.
const SQUARE: f64 = 5e-3;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Spacing {
    /// From x on, all in one unit. The last may be missing.
    pub sides: Vec<f64>,
    pub unit: Option<String>,
    /// The header's name for it.
    pub key: &'static str,
    /// The depth that a missing one may stand for.
    pub(super) omitted_depth: Option<f64>,
    /// Two axes that are not square to each other, and their angle in degrees.
    shear: Option<([usize; 2], f64)>,
}

impl Spacing {
    /// `units` has one for each side, or one for all, or none.
    pub(super) fn new(sides: Vec<f64>, units: &[&str], key: &'static str) -> Option<Self> {
        let units =
            units.iter().map(|unit| unit.trim().trim_matches('"')).map(Some).cycle().chain([None].into_iter().cycle());
        let (sides, units): (Vec<f64>, Vec<_>) =
            sides.into_iter().map(f64::abs).zip(units).filter(|(side, _)| side.is_normal()).unzip();
        // Sides in different units are compared in metres, as far as they are lengths.
        let in_metres: Vec<_> = sides.iter().zip(&units).map_while(|(&side, &unit)| metres(side, unit?)).collect();
        let (sides, unit) = match *units.first()? {
            first if units.iter().all(|&unit| unit == first) => (sides, first.filter(|unit| !unit.is_empty())),
            first if in_metres.is_empty() => (vec![sides[0]], first),
            _ => (in_metres, Some("m")),
        };
        Some(Self { sides, unit: unit.map(String::from), key, omitted_depth: None, shear: None })
    }

    /// From the step in space along each axis. Here the units are those of a step's components.
    pub(super) fn of_vectors(mut steps: Vec<Vec<f64>>, units: &[&str], key: &'static str) -> Option<Self> {
        let mut unit = units.first().copied();
        if units.iter().any(|&other| Some(other) != unit) {
            let convert = |step: &Vec<f64>| step.iter().zip(units).map(|(&part, unit)| metres(part, unit)).collect();
            let converted: Option<_> = steps.iter().map(convert).collect();
            unit = converted.is_some().then_some("m");
            steps = converted.unwrap_or(steps);
        }
        let sides = steps.iter().map(|step| step.iter().fold(0.0, |length: f64, &part| length.hypot(part))).collect();
        Self::new(sides, &Vec::from_iter(unit), key).map(|spacing| spacing.along(&steps))
    }

    /// The same, with axes that point in these directions.
    pub(super) fn along(self, directions: &[Vec<f64>]) -> Self {
        let dot = |a: usize, b: usize| directions[a].iter().zip(&directions[b]).map(|(a, b)| a * b).sum::<f64>();
        let pairs = [[0, 1], [0, 2], [1, 2]].into_iter().filter(|&[_, b]| b < directions.len());
        let mut cosines = pairs.map(|[a, b]| ([a, b], dot(a, b) / (dot(a, a) * dot(b, b)).sqrt()));
        let shear = cosines.find(|(_, cosine)| cosine.abs() > SQUARE);
        Self { shear: shear.map(|(axes, cosine)| (axes, cosine.clamp(-1.0, 1.0).acos().to_degrees())), ..self }
    }

    /// The first side in metres, if the header gives a metric unit.
    pub fn metres(&self) -> Option<f64> {
        metres(self.sides[0], self.unit.as_deref()?)
    }

    /// Why the voxels of an image of so many `dimensions` are no boxes, if they are not.
    pub(super) fn shear(&self, dimensions: usize) -> Option<String> {
        let ([a, b], angle) = self.shear.filter(|([_, b], _)| *b < dimensions)?;
        Some(format!("the header describes a shear: its {} and {} axes meet at {angle:.1}°, not 90°", AXES[a], AXES[b]))
    }

    /// The two readings of a header that leaves out the depth, if they differ.
    pub(super) fn doubt_of_depth(&self) -> Option<String> {
        let depth = self.omitted_depth.filter(|depth| (depth / self.sides[0] - 1.0).abs() > 1e-3)?;
        let in_metres = |side: f64| metres(side, self.unit.as_deref()?).map(length_text);
        let [x, y, z] = [self.sides[0], self.sides[self.sides.len() - 1], depth].map(in_metres);
        let (x, y, z) = (x?, y?, z?);
        let taken = if x == y { format!("cubes of {x}") } else { format!("{x} x {y} x {x}") };
        let flag =
            |depth: &str| format!("--voxel-size {}", format!("{x},{y},{depth}").replace(' ', "").replace('µ', "u"));
        Some(format!(
            "the header gives no depth, so voxels are taken for {taken}. But ImageJ leaves out a depth of {z}, so they \
             may be {x} x {y} x {z}: say which, with {} or {}",
            flag(&x),
            flag(&z)
        ))
    }
}

impl fmt::Display for Spacing {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let (sides, unit): (Vec<_>, _) = match self.unit.as_deref() {
            Some("m") => (self.sides.iter().map(|&side| length_text(side)).collect(), String::new()),
            unit => (
                self.sides.iter().map(|&side| (side as f32).to_string()).collect(),
                format!(" {}", unit.unwrap_or("with no unit")),
            ),
        };
        write!(formatter, "the header's {} is {}{unit}", self.key, sides.join(" x "))
    }
}
