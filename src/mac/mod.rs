//! The marker-and-cell (MAC) grid of Harlow and Welch (1965): its unknowns, its walls and its rows.
//!
//! It knows nothing of PETSc or MPI. A vector is the slice of the rows that a rank owns.

mod assembly;
mod brinkman;
mod domain;
mod field;
mod grid;
mod inertia;
mod inflow;
mod interior;
mod measures;
mod parts;
mod stencil;
mod survey;
mod walls;

pub(crate) use assembly::merge_columns;
pub(crate) use domain::{Domain, Load, Side};
pub(crate) use field::{Cell, Field};
pub(crate) use grid::Grid;
pub(crate) use inertia::Inertia;
pub(crate) use survey::Survey;
