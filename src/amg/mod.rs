//! Smoothed-aggregation multigrid for one field's diffusion-like matrix. It knows nothing of flow.
//!
//! The method is from P. Vaněk, J. Mandel and M. Brezina, "Algebraic multigrid by smoothed aggregation for second and
//! fourth order elliptic problems", Computing 56 (1996). Matrices are rounded, but vectors are kept in double
//! precision, so that a cycle is linear in its input.

mod aggregation;
mod cycle;
mod depth;
mod draft;
mod ellpack;
mod galerkin;
mod interpolation;
mod lumped;
mod matrix;
mod product;
mod relaxation;
mod restriction;
mod row;
mod slab;
#[cfg(test)]
mod tests;
mod transfer;
mod transpose;
mod view;

pub(crate) use cycle::{Cycle, Multigrid, Turn};
pub(crate) use depth::Depth;
pub(crate) use draft::Shape;
pub(crate) use matrix::PackedMatrix;
pub(crate) use product::Product;
pub(crate) use row::Row;
pub(crate) use slab::interleaved;
