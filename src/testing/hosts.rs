//! A small matrix of each kind of discretisation that other codes use.

use super::{
    elements::{Element, elements},
    sample::Sample,
    volumes::{Staggered, collocated},
    voxels::{grains, open_to_both_ends},
};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scheme {
    /// Staggered, with solids that are only a large drag.
    Penalised,
    Brinkman,
    ViscosityJump,
    Graded,
    EndRows,
    FullStress,
    /// Staggered, around a single grain.
    Open,
    Collocated,
    Element(Element),
    /// With the symmetric gradient.
    ElementStress(Element),
}

impl Scheme {
    pub const ALL: [Self; 14] = [
        Self::Penalised,
        Self::Brinkman,
        Self::ViscosityJump,
        Self::Graded,
        Self::EndRows,
        Self::FullStress,
        Self::Open,
        Self::Collocated,
        Self::Element(Element::TaylorHood),
        Self::Element(Element::Mini),
        Self::Element(Element::P1P1),
        Self::Element(Element::CrouzeixRaviart),
        Self::ElementStress(Element::TaylorHood),
        Self::ElementStress(Element::Q2Q1),
    ];

    /// A seeded pack with about so many `unknowns`, at this `reynolds` number on a grain's radius.
    pub fn sample(self, dimensions: usize, unknowns: usize, reynolds: f64, seed: u64) -> Sample {
        let per_voxel = match self {
            Self::Element(element) | Self::ElementStress(element) => match element {
                Element::TaylorHood | Element::Q2Q1 => [6.0, 14.0],
                Element::Mini => [5.0, 15.0],
                Element::CrouzeixRaviart => [5.5, 26.0],
                Element::P1P1 => [2.2, 2.5],
            },
            Self::Penalised | Self::Brinkman | Self::Open => [3.0, 4.0],
            _ => [2.2, 2.8],
        }[dimensions - 2];
        let side = (unknowns as f64 / per_voxel).powf(1.0 / dimensions as f64).round() as i32;
        let (shape, radius) = if dimensions == 2 { ([side, side, 1], side / 10) } else { ([side; 3], side / 5) };
        let is_grain_free = grains(shape, if self == Self::Open { 1 } else { 10 }, radius, seed);
        let pores = open_to_both_ends(shape, &is_grain_free);
        let (is_pore, wind) = (|at: [i32; 3]| pores.contains(&at), reynolds / f64::from(radius));
        let grid = Staggered::new(shape, &is_pore, wind);
        let filled =
            |drag: f64| Staggered { is_pore: &|_| true, drag: &|at| drag * f64::from(!is_pore(at)), ..grid }.sample();
        match self {
            Self::Penalised => filled(1e9),
            Self::Brinkman => filled(3.0),
            Self::ViscosityJump => {
                Staggered { viscosity: &|[x, y, _]| if 3 * x + y > 2 * side { 1e3 } else { 1.0 }, ..grid }.sample()
            }
            Self::Graded => {
                Staggered { width: &|at| 4f64.powf(f64::from(at) / f64::from(side) - 0.5), ..grid }.sample()
            }
            Self::EndRows => Staggered { has_end_rows: true, ..grid }.sample(),
            Self::FullStress => Staggered { is_full_stress: true, ..grid }.sample(),
            Self::Open => grid.sample(),
            Self::Collocated => collocated(shape, is_pore, wind),
            Self::Element(element) => elements(element, shape, is_pore, wind, false),
            Self::ElementStress(element) => elements(element, shape, is_pore, wind, true),
        }
    }
}
