//! How to read an image, and what its file said.

use super::{spacing::Spacing, values::DataType};
use crate::image::{AXES, Core, Plane, Slice, Volume};
use std::{fmt, ops::Range, path::PathBuf, str::FromStr, sync::Arc};

/// Where an image is.
#[derive(Clone)]
pub(crate) enum Location {
    /// A file, a folder or an archive.
    File(PathBuf),
    /// An array with NumPy's `sides`, whose last index varies fastest unless it `is_fortran`.
    #[cfg_attr(feature = "cli", allow(dead_code, reason = "only the Python package has arrays"))]
    Memory {
        name: String,
        sides: Vec<usize>,
        is_fortran: bool,
        data_type: DataType,
        bytes: Arc<dyn AsRef<[u8]> + Send + Sync>,
    },
}

impl fmt::Display for Location {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::File(path) => path.display().fmt(formatter),
            Self::Memory { name, .. } => name.fmt(formatter),
        }
    }
}

impl fmt::Debug for Location {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

/// What tells the sample from the space round it.
#[derive(Clone, Debug)]
pub(crate) enum Mask {
    /// The cylinder that the image itself shows.
    Cylinder,
    /// An image, or one page for all, that is zero outside the sample.
    Image(Location),
}

/// The axes of an array, from the one that varies fastest in its file to the slowest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Order(pub(super) [usize; 3]);

impl Order {
    pub(super) const X_FASTEST: Self = Self([0, 1, 2]);
    pub(super) const Z_FASTEST: Self = Self([2, 1, 0]);
    /// Rows, columns and pages.
    pub(super) const MATLAB: Self = Self([1, 0, 2]);
    pub(super) const ALL: [Self; 6] =
        [Self::X_FASTEST, Self::Z_FASTEST, Self::MATLAB, Self([0, 2, 1]), Self([1, 2, 0]), Self([2, 0, 1])];

    /// As `--order` takes it.
    pub fn letters(self) -> String {
        self.0.map(|axis| AXES[axis]).concat()
    }

    pub(super) fn as_in_numpy(self) -> String {
        format!("indexed [{}]", [2, 1, 0].map(|at| AXES[self.0[at]]).join(", "))
    }

    pub(super) fn as_in_matlab(self) -> String {
        format!("indexed ({})", self.0.map(|axis| AXES[axis]).join(", "))
    }
}

impl FromStr for Order {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim().to_lowercase();
        let start = text.trim_end_matches("fastest").trim_end_matches(['-', '_', ' ']);
        let found = Self::ALL.into_iter().find(|order| !start.is_empty() && order.letters().starts_with(start));
        found.ok_or("it must be the axes from the fastest to the slowest, such as xyz or zyx")
    }
}

impl fmt::Display for Order {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match *self {
            Self::X_FASTEST | Self::Z_FASTEST => write!(formatter, "{} fastest", AXES[self.0[0]]),
            _ => write!(formatter, "the order {}", self.letters()),
        }
    }
}

/// What a file may hold several of, beside its voxels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Extra {
    Channel,
    Frame,
}

impl Extra {
    /// It is also the name of the flag that chooses one.
    pub fn name(self) -> &'static str {
        ["channel", "frame"][self as usize]
    }
}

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
    stored == typed || stored.is_nan() && typed.is_nan() || stored == f64::from(typed as f32) && stored.fract() != 0.0
}

/// How to read an image.
#[derive(Clone, Debug, Default)]
pub(crate) struct Request {
    /// Without one, reading fails with a list of the values.
    pub rule: Option<Rule>,
    /// The stored values that lie outside the sample.
    pub outside: Vec<f64>,
    pub mask: Option<Mask>,
    /// Along each axis, the first voxel to keep and the first to drop after those.
    pub crop: [(usize, Option<usize>); 3],
    pub shape: Option<[usize; 3]>,
    pub data_type: Option<DataType>,
    pub order: Option<Order>,
    /// The bytes that come before the values of a raw file.
    pub skip: Option<u64>,
    pub channel: Option<usize>,
    pub frame: Option<usize>,
    /// The sides that the user gave a voxel, which override a header's.
    pub voxel_sides: Vec<f64>,
    /// The planes whose values to keep.
    pub planes: Vec<Slice>,
    /// The file of an archive or folder, or the array of a file, where there are several.
    pub member: Option<String>,
    /// Whether to keep the values themselves, as grey levels or labels.
    pub keeps_values: bool,
    /// The bytes that this rank may take.
    pub memory: Option<f64>,
}

impl Request {
    pub(super) fn choice(&self, extra: Extra) -> Option<usize> {
        [self.channel, self.frame][extra as usize]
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
    /// The values of the crop, if they were asked for. They are NaN outside the sample.
    pub values: Option<Volume<f32>>,
    /// The planes that were asked for, each with the pixels that this rank read and their values.
    pub planes: Vec<(Plane, Vec<(u32, f32)>)>,
    /// The sample, if a mask or an outside value cut it from the image.
    pub core: Option<Core>,
    /// Choices that were made for the user.
    pub notes: Vec<String>,
    /// Signs that the answer will be wrong.
    pub warnings: Vec<String>,
}

impl Metadata {
    /// The crop's first voxel.
    pub fn origin(&self) -> [usize; 3] {
        self.crop.each_ref().map(|range| range.start)
    }

    pub(super) fn note(&mut self, note: impl Into<String>) {
        add_once(&mut self.notes, note.into());
    }

    pub(super) fn warn(&mut self, warning: impl Into<String>) {
        add_once(&mut self.warnings, warning.into());
    }
}

fn add_once(texts: &mut Vec<String>, text: String) {
    if !texts.contains(&text) {
        texts.push(text);
    }
}
