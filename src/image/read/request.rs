//! How to read an image, and what its file said.

use super::values::DataType;
use crate::image::{Volume, units};
use std::ops::Range;

/// Which stored values are pore.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Rule {
    Among(Vec<f64>),
    Below(f64),
    Not(Box<Rule>),
    Either(Box<[Rule; 2]>),
}

impl Rule {
    pub(super) fn is_pore(&self, value: f64) -> bool {
        match self {
            Self::Among(values) => values.iter().any(|&wanted| is_same(value, wanted)),
            Self::Below(threshold) => value < *threshold && !is_same(value, *threshold),
            Self::Not(rule) => !rule.is_pore(value),
            Self::Either(rules) => rules.iter().any(|rule| rule.is_pore(value)),
        }
    }
}

/// Whether a stored value is the one that the user typed, perhaps in single precision.
pub(super) fn is_same(stored: f64, typed: f64) -> bool {
    stored == typed || stored == f64::from(typed as f32) && stored.fract() != 0.0
}

/// How to read an image.
#[derive(Clone, Debug, Default)]
pub(crate) struct Request {
    /// Without one, reading fails with a list of the values.
    pub rule: Option<Rule>,
    /// Along each axis, the first voxel to keep and the first to drop after those.
    pub crop: [(usize, Option<usize>); 3],
    pub shape: Option<[usize; 3]>,
    pub data_type: Option<DataType>,
    /// The file of an archive or folder, or the array of a file, where there are several.
    pub member: Option<String>,
    /// Whether to keep the values themselves, as grey levels or labels.
    pub keeps_values: bool,
    /// The bytes that this rank may take.
    pub memory: Option<f64>,
}

/// What a header says of a voxel's sides.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Spacing {
    pub sides: Vec<f64>,
    pub unit: Option<String>,
    /// The header's name for it.
    pub key: &'static str,
}

impl Spacing {
    pub(super) fn new(sides: Vec<f64>, unit: Option<&str>, key: &'static str) -> Option<Self> {
        let sides: Vec<f64> = sides.into_iter().map(f64::abs).filter(|side| side.is_normal()).collect();
        (!sides.is_empty()).then(|| Self { sides, unit: unit.map(|unit| unit.trim_matches('"').into()), key })
    }

    /// The first side in metres, if the header gives a metric unit.
    pub fn metres(&self) -> Option<f64> {
        units::metres(self.sides[0], self.unit.as_deref()?)
    }
}

/// What a file said of its image.
#[derive(Debug, Default)]
pub(crate) struct Metadata {
    pub format: String,
    /// The shape before the crop.
    pub whole_shape: [usize; 3],
    pub crop: [Range<usize>; 3],
    pub spacing: Option<Spacing>,
    /// The values of the crop, if they were asked for.
    pub values: Option<Volume<f32>>,
    /// Choices that were made for the user, and doubts.
    pub notes: Vec<String>,
}

impl Metadata {
    /// Tells the user something once.
    pub(super) fn note(&mut self, note: impl Into<String>) {
        let note = note.into();
        if !self.notes.contains(&note) {
            self.notes.push(note);
        }
    }
}
